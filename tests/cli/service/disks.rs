//! The set-ups that owners have: other disks, containers, terminals that close, limits, and Mlucas's leftovers.

use super::{LONG, RUN, is_too_slow};
use crate::support::{Running, Scratch, golden, program, wait_until};
use serde_json::json;
use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};
use tempfile::TempDir;

impl Scratch {
    /// Starts the program on the made-up board, after a line of shell, itself after `launcher`.
    pub fn after(&self, launcher: &str, setup: &str, arguments: &str) -> Running {
        let mut command = std::process::Command::new("env");
        command.args(launcher.split_whitespace()).args(["sh", "-c", &format!("{setup} && exec \"$@\""), "sh"]);
        command.args(program()).args(arguments.split_whitespace()).current_dir(self.path(""));
        command.env_remove("ECITON_DIR").env_remove("MLUCAS_PATH").env_remove("NOTIFY_SOCKET");
        Running::start(command.env("ECITON_SYSTEM_ROOT", self.path("root")).stdin(std::process::Stdio::null()))
    }

    /// Whether a file can be mounted, in a namespace that ends with the program. It says so if not.
    pub fn can_mount(&self) -> bool {
        let can = self.after("unshare -rm", "mount --bind . .", "--version").wait().code == Some(0);
        if !can {
            eprintln!("skipped: this user may not mount files");
        }
        can
    }

    /// Makes `name` a link to a folder in memory, which is another disk unless the scratch folder is there too.
    pub fn link_to_another_disk(&self, name: &str) -> TempDir {
        let other = TempDir::new_in("/dev/shm").or_else(|_| TempDir::new()).unwrap();
        if other.path().metadata().unwrap().dev() == self.path("").metadata().unwrap().dev() {
            eprintln!("skipped in part: there is no second disk");
        }
        symlink(other.path(), self.path(name)).unwrap();
        other
    }
}

#[test]
fn checkpoints_and_proofs_may_be_on_another_disk() {
    for name in ["checkpoints", "proof"] {
        let scratch = Scratch::with_work("PRP=1,2,521,-1\nTest=127\n");
        let _other = scratch.link_to_another_disk(name);
        scratch.run(&format!("{RUN} --proof-power 2 --checkpoint-every 1ms")).succeeds();
        scratch.run("prp 607 --proof-power 2").succeeds();
        assert_eq!((scratch.exponents_done(), scratch.read("worktodo.txt")), (vec![521, 127], String::new()));
        let kept: Vec<_> = scratch.files().into_iter().filter(|file| file.contains('/')).collect();
        assert_eq!(kept, ["proof/521-2.proof", "proof/607-2.proof"]);
        scratch.run("verify proof/521-2.proof").succeeds();
        assert!(scratch.path(name).is_symlink());
    }
}

#[test]
fn a_proof_that_cannot_be_moved_waits_and_holds_back_nothing() {
    let scratch = Scratch::with_work("PRP=1,2,521,-1\nTest=127\n");
    symlink("unmounted/proof", scratch.path("proof")).unwrap();
    let run = format!("{RUN} --proof-power 2");
    assert!(scratch.run(&run).succeeds().stderr.contains("the proof waits"));
    assert_eq!((scratch.exponents_done(), scratch.read("worktodo.txt")), (vec![521, 127], String::new()));
    fs::create_dir_all(scratch.path("unmounted/proof")).unwrap();
    scratch.run(&run).succeeds();
    scratch.run("verify proof/521-2.proof").succeeds();
}

#[test]
fn a_job_does_not_start_afresh_because_its_disk_is_missing() {
    let scratch = Scratch::with_work("Test=127\n");
    symlink("/unmounted/checkpoints", scratch.path("checkpoints")).unwrap();
    [RUN, "ll 127"].iter().for_each(|command| scratch.run(command).fails(1, "mount its disk"));
}

#[test]
fn files_may_be_mounted_in_their_places() {
    let scratch = Scratch::new();
    if !scratch.can_mount() {
        return;
    }
    let files = [
        ("worktodo.txt", "Test=31\n# kept\n"),
        ("worktodo.add", "Test=61\n"),
        ("results.txt", ""),
        ("tuning.toml", ""),
        ("metrics", ""),
    ];
    for (name, text) in files {
        scratch.write(&format!("host/{name}"), text);
        scratch.write(name, "");
    }
    let mount = "for file in $(ls host); do mount --bind host/$file $file; done";
    for command in
        ["add 89", RUN, "status --prometheus-file metrics", "self-test --fft 1K --threads 1 --time-budget 1ms"]
    {
        scratch.after("unshare -rm", mount, command).wait().succeeds();
    }
    assert_eq!(scratch.json("results host")["prime"], 3);
    assert_eq!([scratch.read("host/worktodo.txt"), scratch.read("host/worktodo.add")], ["# kept\n", ""]);
    assert!(
        scratch.read("host/tuning.toml").contains("radices") && scratch.read("host/metrics").contains("eciton_alive")
    );
    assert!(!scratch.files().iter().any(|file| file.ends_with(".tmp") || file.ends_with(".journal")));
}

#[test]
fn a_rewrite_in_place_that_was_cut_off_loses_no_line() {
    // The journal takes Test=31 from before Test=607 and Test=89. The cut has left a line that nobody wrote.
    let scratch = Scratch::with_work("Test=61\nTest=607\nTest=89\nTest=127\n");
    fs::copy(golden("worktodo.v1.journal"), scratch.path("worktodo.txt.journal")).unwrap();
    scratch.run(RUN).succeeds();
    assert_eq!((scratch.exponents_done(), scratch.read("worktodo.txt")), (vec![607, 89, 127], String::new()));
}

#[test]
fn a_signal_that_was_ignored_stays_ignored() {
    let scratch = Scratch::new();
    let mut running = scratch.after("nohup", "trap '' INT", "run --threads 1");
    scratch.wait_for_status("it is idle", |status| status["state"] == "idle");
    [libc::SIGHUP, libc::SIGINT].into_iter().for_each(|signal| running.signal(signal));
    scratch.run(&format!("add 127 Test={LONG}")).succeeds();
    wait_until("it goes on", || {
        running.has_ended() || scratch.json("status")["jobs"][0]["iteration"].as_u64() > Some(0)
    });
    running.stop(libc::SIGUSR1).succeeds();
    assert!(scratch.exponents_done() == [127] && scratch.path(&format!("checkpoints/ll-{LONG}.ckpt")).exists());
}

#[test]
fn a_file_with_nearly_the_right_name_is_pointed_out() {
    let scratch = Scratch::with_work("");
    let names = ["worktodo.ini", "WorkToDo.txt", "worktodo.txt.txt", "worktodo-0.txt", "Worktodo.ADD", "Eciton.toml"];
    names.iter().chain(&["worktodo.txt.bak"]).for_each(|name| scratch.write(name, "Test=127\n"));
    symlink("worktodo.txt", scratch.path("WORKTODO.TXT")).unwrap();
    for said in [scratch.run(RUN).succeeds().stderr.clone(), scratch.run("status").stdout] {
        assert!(names.iter().all(|name| said.contains(&format!("{name} is not read"))), "{said}");
        assert_eq!(said.matches("is not read").count(), names.len());
    }
}

#[test]
fn mlucas_path_is_expanded_without_a_shell() {
    let scratch = Scratch::new();
    let add = |path: &str, exponent: u32| {
        let mut command = scratch.command(&format!("add {exponent}"));
        Running::start(command.env("HOME", scratch.path("my home")).env("MLUCAS_PATH", path)).wait()
    };
    for (path, exponent) in [("$HOME/x/", 31), ("${HOME}/x/", 61), ("~/x/", 89)] {
        add(path, exponent).succeeds();
    }
    for (path, cause) in [("$NO_SUCH_NAME/x/", "not set"), ("$(pwd)/x/", "no commands"), ("~pi/x/", "your own")] {
        add(path, 127).fails(2, cause);
    }
    assert_eq!(scratch.read("my home/x/worktodo.txt"), "Test=31\nTest=61\nTest=89\n");
    assert!(scratch.files().iter().all(|file| file.starts_with("my home/x/")));
}

#[test]
fn only_eciton_s_own_lines_leave_a_stat_file() {
    let scratch = Scratch::with_work(&format!("Test={LONG}\n"));
    let (name, start) = (format!("p{LONG}.stat"), format!("[2024-01-02 03:04:05] M{LONG}"));
    let theirs =
        format!("{start} Iter# = 10000 [ 0.34% complete] clocks = 00:01:00.000 [  6.0000 msec/iter] Res64: 0.\n");
    let (theirs, ours) = (theirs.repeat(3000), format!("{start}: eciton using FFT length 160K\n").repeat(9000));
    scratch.write(&name, [&theirs[..], &ours, &theirs].concat());
    let size = scratch.read(&name).len();
    let running = scratch.spawn(RUN);
    wait_until("it is shortened", || scratch.read(&name).len() < size);
    running.stop(libc::SIGTERM).succeeds();
    assert_eq!(scratch.read(&name).matches(&theirs).count(), 2);
}

#[test]
fn every_limit_on_memory_counts() {
    let board = Scratch::new();
    board.write("root/proc/meminfo", "MemAvailable: 9000 kB\nCommitLimit: 9000 kB\nCommitted_AS: 1000 kB\n");
    board.write("root/proc/self/cgroup", "4:memory:/docker/x\n0::/a/b\n");
    for (file, text, available) in [
        ("sys/fs/cgroup/memory/docker/x/memory.limit_in_bytes", "9223372036854771712", 9000 << 10),
        ("proc/sys/vm/overcommit_memory", "2", 8000 << 10),
        ("sys/fs/cgroup/memory/docker/memory.limit_in_bytes", "7000000", 7_000_000),
        ("sys/fs/cgroup/memory/docker/memory.stat", "total_cache 5000000\ntotal_rss 1000000", 6_000_000),
        ("sys/fs/cgroup/a/memory.max", "5000000", 5_000_000),
        ("sys/fs/cgroup/a/b/memory.high", "4000000", 4_000_000),
    ] {
        board.write(&format!("root/{file}"), text);
        assert_eq!(board.on_board("board --json").wait().last_json()["memory-available"], available, "{file}");
    }
}

#[test]
fn a_ulimit_gives_a_refusal_and_no_abort() {
    if is_too_slow() {
        return;
    }
    let scratch = Scratch::new();
    symlink("/", scratch.path("root")).unwrap();
    for limit in ["ulimit -v 200000", "ulimit -d 200000"] {
        scratch.after("", limit, "prp 140000041 --threads 2").wait().fails(1, "of memory");
    }
    // Nothing plans the memory of a line of input.
    scratch.write("long", "7".repeat(30 << 20));
    scratch.after("", "ulimit -d 20000 && exec < long", "is-prime").wait().fails(1, "memory");
}

#[test]
fn a_pi_3_plus_throttles_at_its_soft_limit() {
    let pi = Scratch::new();
    pi.write("root/sys/class/thermal/thermal_zone0/type", "cpu-thermal\n");
    pi.write("root/sys/class/thermal/thermal_zone0/temp", "62000\n");
    for (model, config, expected) in [
        ("3 Model B Rev 1.2", "", json!([false, 80.0])),
        ("3 Model B Plus Rev 1.3", "temp_soft_limit=70\n", json!([false, 70.0])),
        ("3 Model B Plus Rev 1.3", "#temp_soft_limit=70\n", json!([true, 60.0])),
    ] {
        pi.write("root/sys/firmware/devicetree/base/model", format!("Raspberry Pi {model}\0"));
        pi.write("root/boot/firmware/config.txt", config);
        let status = pi.on_board("status --json").wait().last_json();
        assert_eq!(json!([status["throttled"], status["throttles-at"]]), expected);
    }
    assert!(pi.on_board("status").wait().stdout.contains("62.0 °C, THROTTLED (from 60 °C)"));
}

#[test]
fn the_unit_yields_to_sessions_as_well_as_to_services() {
    let unit = include_str!("../../../cross/package/eciton.service");
    assert!(
        ["Slice=-.slice", "CPUWeight=1", "Nice=19"].iter().all(|setting| unit.lines().any(|line| line == *setting))
    );
}

#[test]
fn a_queued_line_takes_under_100_bytes() {
    if is_too_slow() {
        return;
    }
    // The peak in kB, once the file has been read, shortened and added to.
    let peak = |count: u32| {
        let lines: String = (0..count).map(|tag| format!("Test=3,75,1 # the line {tag:09}\n")).collect();
        let scratch = Scratch::with_work(&format!("Test={:032},31\nTest={LONG}\n{lines}", 1));
        scratch.write("worktodo.add", "Test=61\n");
        let running = scratch.spawn("run --threads 1");
        wait_until("it is rewritten", || scratch.read("worktodo.txt").starts_with(&format!("Test={LONG}")));
        wait_until("it is added to", || !scratch.path("worktodo.add").exists());
        let status = fs::read_to_string(format!("/proc/{}/status", running.child.id())).unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
        line.trim_end_matches("kB").trim().parse::<u32>().unwrap()
    };
    let (short, long) = (peak(0), peak(100_000));
    assert!(long < short + 100 * 100_000 / 1024, "{short} kB and {long} kB");
}
