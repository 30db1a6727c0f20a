//! Months in a few seconds: hundreds of kills, a full disk, and a thousand jobs.

use super::{LONG, RUN, is_too_slow, primes};
use crate::support::reference::{ll, mersenne, prp, res64};
use crate::support::{Scratch, wait_until};
use num_bigint::BigUint;
use serde_json::{Value, json};
use std::time::Duration;

/// A line for the prime p, of a kind that goes by `turn`, and what its result must hold.
pub fn case(p: u32, turn: usize) -> (String, Value) {
    let aid = format!("{p:032X}");
    match turn % 5 {
        0 => (format!("Test={p}"), json!({"worktype": "LL", "res64": res64(&ll(p, p - 2))})),
        1 => (format!("DoubleCheck={p},70,1"), json!({"worktype": "LL", "res64": res64(&ll(p, p - 2))})),
        2 => (format!("PRP={aid},1,2,{p},-1"), json!({"worktype": "PRP-3", "res64": res64(&prp(p)), "aid": aid})),
        3 => (format!("Pminus1=1,2,{p},-1,300,20000"), json!({"worktype": "P-1", "b1": 300})),
        _ => {
            let is_factor = |q: &u32| mersenne(p) % q == BigUint::ZERO && !primes(*q..=*q).is_empty();
            let factors: Vec<String> =
                (1..1 << 22).step_by(2 * p as usize).filter(is_factor).map(|q| q.to_string()).collect();
            (
                format!("Factor={aid},{p},1,22"),
                json!({"worktype": "TF", "factors": (!factors.is_empty()).then_some(factors)}),
            )
        }
    }
}

/// Expects one result for each case, as `case` foresaw it, with true factors, and the proof that it names.
pub fn assert_is_right(scratch: &Scratch, mut results: Vec<Value>, expected: &[(u32, Value)]) {
    results.sort_by_key(|result| result["exponent"].as_u64());
    assert_eq!(
        results.iter().map(|it| it["exponent"].clone()).collect::<Vec<_>>(),
        expected.iter().map(|it| it.0).collect::<Vec<_>>()
    );
    for (result, (p, wanted)) in results.iter().zip(expected) {
        wanted
            .as_object()
            .unwrap()
            .iter()
            .for_each(|(key, value)| assert_eq!(&result[key], value, "{key} of {result}"));
        for factor in result["factors"].as_array().into_iter().flatten() {
            assert_eq!(mersenne(*p) % factor.as_str().unwrap().parse::<BigUint>().unwrap(), BigUint::ZERO);
        }
        if let Some(power) = result["proof"]["power"].as_u64() {
            scratch.run(&format!("verify proof/{p}-{power}.proof")).succeeds();
        }
    }
}

#[test]
fn hundreds_of_kills_lose_no_result_and_repeat_none() {
    if is_too_slow() {
        return;
    }
    let mut random = fastrand::Rng::with_seed(5);
    let (scratch, mut exponents) = (Scratch::with_work("# stays\r\nECM=stays\r\n"), primes(200..=20_000).into_iter());
    let (mut expected, mut kills) = (Vec::new(), 0);
    let run = "run --exit-when-done --workers 2 --threads 2 --proof-power 2 --checkpoint-every 2ms";
    while kills < 300 {
        // Work is added as it runs out, so that the kills meet work on a machine of any speed.
        if expected.len() < scratch.results().len() + 3 {
            let cases: Vec<_> = exponents.by_ref().take(10).map(|p| (p, case(p, random.usize(..)))).collect();
            scratch.command("add").args(cases.iter().map(|(_, (line, _))| line)).output().unwrap();
            expected.extend(cases.into_iter().map(|(p, (_, result))| (p, result)));
        }
        let mut running = scratch.spawn(run);
        // Some die at a random time after the start, and some just after a result is written.
        let (before, aimed) = (scratch.read("results.txt").len(), random.bool());
        wait_until("it runs", || running.has_ended() || running.stderr().contains("Worker 2"));
        wait_until("a result", || !aimed || running.has_ended() || scratch.read("results.txt").len() > before);
        std::thread::sleep(Duration::from_micros(random.u64(..if aimed { 1000 } else { 10_000 })));
        kills += usize::from(running.stop(libc::SIGKILL).code.is_none());
    }
    scratch.run(run).succeeds();
    assert_is_right(&scratch, scratch.results(), &expected);
    assert!(scratch.results().iter().all(|it| it["worktype"] != "PRP-3" || it["proof"]["power"] == 2));
    assert_eq!(scratch.read("worktodo.txt"), "# stays\r\nECM=stays\r\n");
    let is_litter = |file: &String| file.starts_with("checkpoints/") || file.ends_with(".lck");
    assert_eq!(scratch.files().into_iter().filter(is_litter).collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn a_torn_result_is_done_again_on_a_line_of_its_own() {
    let scratch = Scratch::with_work("Test=127\n");
    scratch.write("results.txt", "{\"status\":\"P\",\"exponent\":127,\"worktype\":\"LL\",\"res\0\0\0");
    scratch.run(RUN).succeeds();
    assert_eq!(
        (scratch.read("results.txt").lines().count(), &scratch.json("results 127")["status"]),
        (2, &json!("prime"))
    );
}

#[test]
fn a_later_test_s_checkpoint_is_not_taken_for_litter() {
    let scratch = Scratch::with_work(&format!("Test={LONG}\n"));
    let running = scratch.spawn(RUN);
    scratch.wait_for_status("it works", |status| status["jobs"][0]["iteration"].as_u64() > Some(0));
    running.stop(libc::SIGHUP).succeeds();
    let result = json!({"status": "P", "exponent": LONG, "worktype": "LL", "timestamp": "1997-08-24 00:00:00"});
    scratch.write("results.txt", result.to_string());
    scratch.run(RUN).succeeds();
    assert!(scratch.read("worktodo.txt").is_empty() && scratch.path(&format!("checkpoints/ll-{LONG}.ckpt")).exists());
}

#[test]
fn a_result_that_cannot_be_written_keeps_its_line_until_it_can() {
    let scratch = Scratch::with_work("Test=127\n");
    std::os::unix::fs::symlink("/dev/full", scratch.path("results.txt")).unwrap();
    scratch.run(RUN).fails(1, "No space left");
    let running = scratch.spawn("run --threads 1");
    scratch.wait_for_status("it complains", |status| {
        status["problems"][0].as_str().is_some_and(|it| it.contains("No space left"))
    });
    assert_eq!(scratch.read("worktodo.txt"), "Test=127\n");
    std::fs::remove_file(scratch.path("results.txt")).unwrap();
    wait_until("the line is gone", || scratch.read("worktodo.txt").is_empty());
    assert_eq!((scratch.exponents_done(), running.stderr().matches("No space left").count()), (vec![127], 1));
}

#[test]
fn a_thousand_jobs_leak_nothing() {
    if is_too_slow() {
        return;
    }
    let scratch = Scratch::new();
    let running = scratch.spawn("run --threads 1 --proof-power 1");
    let process = std::path::PathBuf::from(format!("/proc/{}", running.child.id()));
    let mut jobs = 0;
    // Kibibytes of memory, open files and threads, after so many more jobs.
    let mut usage_after = |count: usize| {
        let kinds =
            ["Test=@,521", "PRP=@,1,2,607,-1", "Test=@,3217", "Pminus1=@,1,2,1279,-1,100,1000", "Factor=@,2203,1,25"];
        let line = |job: usize| kinds[job % 5].replace('@', &format!("{:032X}", job + 1)) + "\n";
        scratch.replace("worktodo.txt", (jobs..jobs + count).map(line).collect::<String>());
        jobs += count;
        wait_until("they are done", || scratch.read("worktodo.txt").is_empty());
        scratch.wait_for_status("it is idle", |status| status["state"] == "idle");
        let status = std::fs::read_to_string(process.join("status")).unwrap();
        let memory = status.lines().find_map(|line| line.strip_prefix("RssAnon:")).unwrap();
        let count = |folder: &str| std::fs::read_dir(process.join(folder)).unwrap().count();
        (memory.trim_end_matches("kB").trim().parse::<usize>().unwrap(), count("fd"), count("task"))
    };
    let early = usage_after(200);
    let late = (0..4).map(|_| usage_after(200)).last().unwrap();
    eprintln!("KiB, files and threads: {early:?} after 200 jobs, {late:?} after 1000");
    assert_eq!(scratch.results().len(), 1000);
    assert!(late.0 < early.0 + 1024 && late.1 <= early.1 + 2 && late.2 <= early.2 + 1);
}
