//! Everything at once, seeded. `ECITON_SOAK_FAULTS` sets the number of faults, and `ECITON_SOAK_SEED` the seed.
//!
//! The service runs under `nohup`, with its checkpoints on another disk, and half the time with its work file mounted.

use super::board::A72;
use super::crashes::{assert_is_right, case};
use super::{LONG, is_too_slow, primes};
use crate::support::{Running, Scratch, wait_until};
use serde_json::{Value, json};
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::{FileExt, symlink};
use std::time::{Duration, SystemTime};

const RUN: &str = "run --workers 3 --proof-power 2 --checkpoint-every 2ms --temperature-limit 70";
const THERMOMETER: &str = "root/sys/class/thermal/thermal_zone0/temp";
const FAULTS: [fn(&mut Soak); 13] = [
    |soak| soak.restart(libc::SIGKILL, |_| {}),
    |soak| soak.restart(libc::SIGTERM, |_| {}),
    |soak| soak.restart(libc::SIGKILL, Soak::damage_a_checkpoint),
    |soak| soak.restart(libc::SIGKILL, |soak| soak.append("results.txt", "\n{\"status\":\"P\",\"expo\0\0")),
    |soak| soak.restart(libc::SIGKILL, Soak::leave_a_lock),
    |soak| soak.service.signal(libc::SIGHUP),
    Soak::fill_the_disk,
    Soak::hold_a_lock,
    Soak::reorder_the_queue,
    Soak::unmount_the_proofs,
    Soak::start_a_neighbour,
    |soak| soak.for_a_while(THERMOMETER, "90000", "50000"),
    |soak| soak.for_a_while("root/sys/fs/cgroup/memory/memory.limit_in_bytes", "4096", "9223372036854771712"),
];

struct Soak {
    service: Running,
    board: Scratch,
    can_mount: bool,
    random: fastrand::Rng,
}

impl Soak {
    fn start(&mut self, arguments: &str) -> Running {
        match self.can_mount && self.random.bool() {
            true => self.board.after("nohup unshare -rm", "mount --bind worktodo.txt worktodo.txt", arguments),
            false => self.board.after("nohup", "true", arguments),
        }
    }

    fn linger(&mut self) {
        std::thread::sleep(Duration::from_millis(self.random.u64(..150)));
    }

    fn append(&self, name: &str, text: &str) {
        File::options()
            .append(true)
            .create(true)
            .open(self.board.path(name))
            .unwrap()
            .write_all(text.as_bytes())
            .unwrap();
    }

    fn restart(&mut self, signal: i32, meanwhile: fn(&mut Self)) {
        assert!(!self.service.has_ended(), "{}", self.service.stderr());
        self.service.signal(signal);
        wait_until("it ends", || self.service.has_ended());
        meanwhile(self);
        self.service = self.start(RUN);
        self.wait_until_it_runs();
    }

    fn wait_until_it_runs(&mut self) {
        wait_until("it runs", || self.service.has_ended() || self.service.stderr().contains("Worker 3"));
    }

    fn damage_a_checkpoint(&mut self) {
        let files: Vec<_> = self.board.files().into_iter().filter(|file| file.ends_with(".ckpt")).collect();
        self.random.choice(files).inspect(|file| self.board.write(file, "ECITONCK and no more of it"));
    }

    fn leave_a_lock(&mut self) {
        let lock = self.board.path(["worktodo.txt.lck", "results.txt.lck"][self.random.usize(..2)]);
        drop(File::create_new(lock).and_then(|lock| lock.set_modified(SystemTime::UNIX_EPOCH)));
    }

    fn for_a_while(&mut self, file: &str, bad: &str, good: &str) {
        self.board.replace(file, bad);
        self.linger();
        self.board.replace(file, good);
    }

    /// A limit on the size of files, which cuts a write short as a full disk does.
    fn fill_the_disk(&mut self) {
        let most = if self.random.bool() { 200 } else { self.board.read("results.txt").len() as u64 + 200 };
        for bytes in [self.random.u64(..most), u64::MAX] {
            let limit = libc::rlimit64 { rlim_cur: bytes, rlim_max: u64::MAX };
            // SAFETY: the child has not been reaped, and the structure is valid.
            unsafe {
                libc::prlimit64(self.service.child.id() as i32, libc::RLIMIT_FSIZE, &limit, std::ptr::null_mut())
            };
            self.linger();
        }
    }

    /// Does something as AutoPrimeNet would, under a file's lock.
    fn locked(&mut self, name: &str, action: impl FnOnce(&mut Self)) {
        let lock = self.board.path(&format!("{name}.lck"));
        wait_until("the lock is free", || File::create_new(&lock).is_ok());
        action(self);
        fs::remove_file(lock).expect("a live lock is left alone");
    }

    /// The clock steps forward by years meanwhile.
    fn hold_a_lock(&mut self) {
        let name = ["worktodo.txt", "results.txt"][self.random.usize(..2)];
        self.locked(name, |soak| soak.for_a_while("root/proc/stat", "btime 9000000000", "btime 1000"));
    }

    fn reorder_the_queue(&mut self) {
        self.locked("worktodo.txt", |soak| {
            let text = soak.board.read("worktodo.txt");
            let mut lines: Vec<_> = text.split_inclusive('\n').chain(["# edited\n"]).collect();
            soak.random.shuffle(&mut lines);
            let file = File::options().write(true).open(soak.board.path("worktodo.txt")).unwrap();
            file.write_all_at(lines.concat().as_bytes(), 0).unwrap();
        });
    }

    fn unmount_the_proofs(&mut self) {
        fs::rename(self.board.path("disk"), self.board.path("away")).unwrap();
        self.linger();
        fs::rename(self.board.path("away"), self.board.path("disk")).unwrap();
    }

    fn start_a_neighbour(&mut self) {
        let _neighbour = self.board.on_board(&format!("ll {LONG} --dir neighbour --threads 1"));
        self.linger();
    }

    /// In one of three ways, and sometimes after a false result that would settle it.
    fn queue(&mut self, p: u32, line: &str) {
        if self.random.usize(..4) == 0 {
            let lie =
                json!({"status": "F", "exponent": p, "worktype": "TF", "factors": [(2 * p + 3).to_string()], "lie": 1});
            self.locked("results.txt", |soak| soak.append("results.txt", &format!("\n{lie}\n")));
        }
        match self.random.usize(..4) {
            0 => self.locked("worktodo.add", |soak| soak.append("worktodo.add", &format!("{line}\n"))),
            1 => self.locked("worktodo.txt", |soak| soak.append("worktodo.txt", &format!("{line}\n"))),
            _ => _ = self.start(&format!("add {line}")).wait().succeeds(),
        }
    }
}

#[test]
fn through_every_fault_each_result_is_right_and_recorded_once() {
    if is_too_slow() {
        return;
    }
    let setting = |name: &str, usual: u64| std::env::var(name).map_or(usual, |text| text.parse().expect(name));
    let board = Scratch::with_cores(&[A72; 4]);
    let _checkpoints = board.link_to_another_disk("checkpoints");
    symlink("disk/proof", board.path("proof")).unwrap();
    for (file, text) in [
        ("worktodo.txt", "# stays\n"),
        ("worktodo.ini", "Test=31\n"),
        ("disk/proof/.keep", ""),
        ("root/proc/stat", "btime 1000"),
        ("root/sys/class/thermal/thermal_zone0/type", "cpu-thermal"),
        (THERMOMETER, "50000"),
    ] {
        board.write(file, text);
    }
    let random = fastrand::Rng::with_seed(setting("ECITON_SOAK_SEED", 15));
    let mut soak = Soak { service: board.after("nohup", "true", RUN), can_mount: board.can_mount(), board, random };
    wait_until("it has seen the clock", || !soak.board.read(".queue.lock").is_empty());
    let (mut exponents, mut expected, mut deck) = (primes(200..=100_000).into_iter(), Vec::new(), Vec::new());
    for _ in 0..setting("ECITON_SOAK_FAULTS", 39) {
        if deck.is_empty() {
            deck = FAULTS.to_vec();
            soak.random.shuffle(&mut deck);
        }
        let p = exponents.next().expect("there are exponents for 9,000 faults");
        let (line, result) = case(p, soak.random.usize(..));
        soak.queue(p, &line);
        expected.push((p, result));
        soak.linger();
        deck.pop().unwrap()(&mut soak);
    }
    let Soak { service, board, .. } = soak;
    service.stop(libc::SIGKILL);
    board.on_board(&format!("{RUN} --exit-when-done")).wait().succeeds();
    let text = board.read("results.txt");
    let results = text.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
    let results: Vec<_> = results.filter(|result| result["lie"].is_null()).collect();
    // A full disk costs a proof some of its power.
    let powers: Vec<_> =
        results.iter().filter(|it| it["worktype"] == "PRP-3").map(|it| &it["proof"]["power"]).collect();
    eprintln!("{} of {} proofs have their full power", powers.iter().filter(|&&it| it == 2).count(), powers.len());
    assert_is_right(&board, results, &expected);
    let left = board.read("worktodo.txt");
    assert!(left.contains("# stays\n") && left.lines().all(|line| line.starts_with('#')), "{left}");
}
