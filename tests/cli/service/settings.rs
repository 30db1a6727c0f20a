//! `eciton.toml`, and Mlucas's spellings.

use super::{LONG, RUN, is_too_slow};
use crate::support::reference::{ll, res64, squarings};
use crate::support::{Running, Scratch, golden, wait_until};

#[test]
fn a_wrong_setting_is_named() {
    let scratch = Scratch::new();
    for (text, words) in [
        ("wrokers = 2", "`wrokers`; is it `workers`?"),
        ("colour = false", "`colour`"),
        ("workers = 0", "`workers` has a wrong value"),
        ("checkpoint_every = 30", "with its unit"),
        ("temperature-limit = 170", "Celsius"),
        ("[run]\nworkers = 1", "no sections"),
        ("\nled = ACT", "line 2"),
        (&"#".repeat(2 << 20), "the limit is"),
    ] {
        scratch.write("eciton.toml", text);
        scratch.run(RUN).fails(2, words);
    }
}

#[test]
fn stored_settings_work_and_the_command_line_wins() {
    let scratch = Scratch::with_work("PRP=1,2,89,-1\n");
    scratch.write("eciton.toml", std::fs::read(golden("eciton.toml")).unwrap());
    scratch.on_board("run --shift 7").wait().succeeds();
    assert_eq!(scratch.results()[0]["shift-count"], 14);
    assert_eq!(scratch.read("hooked"), scratch.read("results.txt"));
    assert!(scratch.read("eciton.prom").contains("eciton_alive 0\n"));
}

#[test]
fn mlucas_flags_do_what_they_do_there() {
    let scratch = Scratch::new();
    let timed = scratch.json("-m 22679 -iters 100 -fft 2 -shift 0 -nthread 1");
    assert_eq!((timed["res64"].as_str(), timed["fft-length"].as_u64()), (Some(&*res64(&ll(22679, 100))), Some(2048)));
    assert_eq!(scratch.json("--dir . -prp -m 1009 -iters 50")["res64"], res64(&squarings(1009, 3u8.into(), 50)));
    assert_eq!(scratch.json("-f 4 -shift 0")["status"], "P");
    assert_eq!(scratch.json("-f 10 -iters 5")["res64"], format!("{:016X}", 3u64.pow(32)));
    assert!(scratch.run("-s m -cpu 0:3 --help").succeeds().stdout.contains("eciton self-test"));
    for (arguments, words) in
        [("-m 127 -prp 4", "base 4"), ("-s huge", "tiny"), ("-m", "needs a value"), ("-core 3:2", "lo[:hi")]
    {
        scratch.run(arguments).fails(2, words);
    }
    scratch.write("there/worktodo.txt", "Test=127\n");
    let cpu = scratch.json("board")["cpus"][0].clone();
    let mut command = scratch.command(&format!("-cpu {cpu}:{cpu} -maxalloc 50 --exit-when-done"));
    Running::start(command.env("MLUCAS_PATH", "there/")).wait().succeeds();
    assert!(scratch.read("there/results.txt").contains(r#""status":"P""#));
}

#[test]
fn check_interval_counts_iterations() {
    if is_too_slow() {
        return;
    }
    let scratch = Scratch::with_work(&format!("Test={LONG}\n"));
    scratch.write("mlucas.ini", "LowMem = 1\r\nCheckInterval = 1000 # or so\r\nCheckInterval = 7\r\n");
    let running = scratch.spawn(RUN);
    let checkpoint = format!("checkpoints/ll-{LONG}.previous.ckpt");
    wait_until("it has saved twice", || scratch.path(&checkpoint).exists());
    running.stop(libc::SIGKILL);
    assert_eq!(scratch.json(&format!("inspect {checkpoint}"))["iteration"].as_u64().unwrap() % 1000, 0);
    scratch.write("mlucas.ini", "CheckInterval = 10,000");
    scratch.run(RUN).fails(2, "CheckInterval");
}

#[test]
fn a_line_and_a_command_with_the_same_options_are_the_same_job() {
    let (queued, direct) = (Scratch::with_work("PRP=1,2,1019,-1,\"2039\"\n"), Scratch::new());
    let options = "--shift 77 --proof-power 2 --inject-fault 500 --simd scalar --threads 1";
    let mut results = [
        queued.json(&format!("run --exit-when-done {options}")),
        direct.json(&format!("prp 1019 --factors 2039 {options}")),
    ];
    results.iter_mut().for_each(|result| result["timestamp"] = "".into());
    assert_eq!((&results[0], &results[0]["errors"]["gerbicz"]), (&results[1], &1.into()));
    let refusal = direct.run("prp 1019 --factors 2041").stderr;
    queued.run("add PRP=1,2,1019,-1,\"2041\"").fails(2, refusal.trim().trim_start_matches("error: "));
}

#[test]
fn the_number_of_workers_follows_the_self_test() {
    let scratch = Scratch::with_cores(&[super::board::A72; 4]);
    let tuning = std::fs::read_to_string(golden("tuning.v1.toml")).unwrap();
    scratch.write("tuning.toml", tuning.replace("workers = 1", "workers = 4"));
    let workers = |options: &str| {
        scratch
            .on_board(&format!("run --exit-when-done --simd scalar {options}"))
            .wait()
            .stderr
            .matches("Worker ")
            .count()
    };
    assert_eq!((workers(""), workers("--workers 2")), (4, 2));
}
