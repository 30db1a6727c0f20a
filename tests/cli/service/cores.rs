//! Cores follow the work: among the jobs of one service, and among programs.

use super::board::A72;
use super::{LONG, is_too_slow};
use crate::support::{Running, Scratch, wait_until};
use serde_json::{Value, json};
use std::collections::BTreeSet;

impl Scratch {
    /// Waits until the running jobs of a folder have these cores.
    #[track_caller]
    fn wait_for_cores(&self, folder: &str, cores: Value) -> Value {
        let mut status = Value::Null;
        wait_until(&format!("the cores are {cores}"), || {
            status = self.json(&format!("status --dir {folder}"));
            let running = status["jobs"].as_array().unwrap().iter().filter(|job| job["state"] == "working");
            running.map(|job| job["cpus"].clone()).collect::<Value>() == cores
        });
        status
    }
}

#[test]
fn the_cores_are_divided_again_whenever_a_job_starts_or_ends() {
    let board = Scratch::with_cores(&[A72; 4]);
    let running = board.on_board("run --workers 4");
    let mut iteration = None;
    for (others, cores) in [
        ("", json!([[0, 1, 2, 3]])),
        ("Test=3021377\nTest=1398269\n", json!([[0, 1], [2], [3]])),
        ("Test=3021377\n", json!([[0, 1], [2, 3]])),
        ("", json!([[0, 1, 2, 3]])),
    ] {
        board.replace("worktodo.txt", format!("Test={LONG}\n{others}"));
        let job = &board.wait_for_cores(".", cores)["jobs"][0];
        assert!(job["iteration"].as_u64() >= iteration && job["errors"] == 0, "{job}");
        iteration = job["iteration"].as_u64();
    }
    assert!(!running.stop(libc::SIGTERM).succeeds().stderr.contains("resuming"));
    let saved = board.json(&format!("inspect checkpoints/ll-{LONG}.ckpt"));
    let steady = board.json(&format!("ll {LONG} --threads 1 --iterations {}", saved["iteration"]));
    assert_eq!(saved["res64"], steady["res64"]);
}

#[test]
fn programs_in_different_folders_make_room_for_each_other() {
    let board = Scratch::with_cores(&[A72; 4]);
    ["a", "b"].iter().for_each(|folder| board.write(&format!("{folder}/worktodo.txt"), format!("Test={LONG}\n")));
    let _service = board.on_board("run --dir a");
    board.wait_for_cores("a", json!([[0, 1, 2, 3]]));
    let direct = board.on_board(&format!("ll {LONG} --dir b --cpus 0,2"));
    board.wait_for_cores("b", json!([[0, 2]]));
    board.wait_for_cores("a", json!([[1, 3]]));
    direct.stop(libc::SIGKILL);
    board.wait_for_cores("a", json!([[0, 1, 2, 3]]));
    let _direct = board.on_board(&format!("ll {LONG} --dir b"));
    wait_until("each has two of its own", || {
        let mut cores =
            ["a", "b"].map(|folder| board.json(&format!("status --dir {folder}"))["jobs"][0]["cpus"].to_string());
        cores.sort();
        cores == ["[0,1]", "[2,3]"]
    });
}

#[test]
fn two_programs_of_one_thread_are_pinned_to_different_cores() {
    let scratch = Scratch::new();
    scratch.write("root/a roster of its own", "");
    if scratch.on_board("board --json").wait().last_json()["cpus"][1].is_null() {
        return eprintln!("skipped: there is one core");
    }
    scratch.write("a/worktodo.txt", format!("Test={LONG}\n"));
    let programs =
        ["run --dir a".into(), format!("prp {LONG} --dir b")].map(|it| scratch.on_board(&(it + " --threads 1")));
    let pins = |program: &Running| -> BTreeSet<usize> {
        let threads = std::fs::read_dir(format!("/proc/{}/task", program.child.id())).unwrap().flatten();
        let statuses = threads.filter_map(|thread| std::fs::read_to_string(thread.path().join("status")).ok());
        statuses
            .filter_map(|it| it.lines().find_map(|it| it.strip_prefix("Cpus_allowed_list:")?.trim().parse().ok()))
            .collect()
    };
    wait_until("they are apart", || {
        let [first, second] = programs.each_ref().map(pins);
        first.len() == 1 && second.len() == 1 && first != second
    });
}

#[test]
fn a_quota_of_time_limits_the_threads() {
    let board = Scratch::with_cores(&[A72; 4]);
    let cores = |options: &str| board.on_board(&format!("board --json {options}")).wait().last_json()["cpus"].clone();
    board.write("root/sys/fs/cgroup/cpu.max", "max 100000\n");
    board.write("root/sys/fs/cgroup/cpu/cpu.cfs_period_us", "100000\n");
    board.write("root/sys/fs/cgroup/cpu/cpu.cfs_quota_us", "300000\n");
    assert_eq!(cores(""), json!([0, 1, 2]));
    board.write("root/sys/fs/cgroup/cpu.max", "150000 100000\n");
    assert_eq!((cores(""), cores("--cpus 0-3")), (json!([0, 1]), json!([0, 1, 2, 3])));
}

#[test]
fn the_next_job_starts_beside_a_last_gcd() {
    if is_too_slow() {
        return;
    }
    let board = Scratch::with_cores(&[A72; 4]);
    board.write("worktodo.txt", format!("Pminus1=1,2,57885161,-1,3,3\nTest={LONG}\nTest=3021377\n"));
    let _running = board.on_board("run --workers 1");
    wait_until("both are at work", || {
        assert!(board.results().is_empty(), "the GCD had the board to itself");
        let jobs = board.json("status")["jobs"].as_array().unwrap().clone();
        jobs.iter().map(|job| job["cpus"].clone()).collect::<Value>() == json!([[0], [1, 2, 3]])
    });
}
