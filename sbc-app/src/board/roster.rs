//! Lets the ecitons of one machine keep off each other's cores, whatever their folders and users.
//!
//! Each shows its demand as read locks on bytes of one folder of `/sys`. Those need no rights, block nothing, and end
//! with their process. The i-th number n of `least, most, pool…` is the byte at process·2^32 + i·2^16 + n.
//! Where they do not work, a program divides the cores as if it were alone.

use super::cpu_list::MAX_CPUS;
use super::division::{Demand, divide};
use super::system;
use std::collections::BTreeMap;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

const LOOK_EVERY: Duration = Duration::from_secs(1);

/// The demands of all, as this program last saw them.
#[derive(Default)]
pub struct Roster {
    board: Option<File>,
    /// By process, this one included.
    demands: BTreeMap<u32, Demand>,
    last_look: Option<Instant>,
    cpus: Vec<usize>,
}

impl Roster {
    /// The cores that are this program's for now.
    pub fn cpus(&mut self, demand: Demand) -> Vec<usize> {
        let own = std::process::id();
        let is_due = self.last_look.is_none_or(|time| time.elapsed() >= LOOK_EVERY);
        if self.demands.get(&own) != Some(&demand) {
            self.board = ["sys/devices/system/cpu", ""].into_iter().find_map(|it| File::open(system::path(it)).ok());
            for (index, &number) in (0..).zip([demand.least, demand.most].iter().chain(&demand.pool)) {
                self.ask(libc::F_OFD_SETLK, libc::F_RDLCK, i64::from(own) << 32 | index << 16 | number as i64, 1);
            }
        } else if !is_due {
            return self.cpus.clone();
        }
        if is_due {
            (self.demands, self.last_look) = (self.others(), Some(Instant::now()));
        }
        self.demands.insert(own, demand);
        let demands: Vec<Demand> = self.demands.values().cloned().collect();
        self.cpus = divide(&demands).swap_remove(self.demands.range(..own).count());
        self.cpus.clone()
    }

    /// The kernel names one lock in a range, so the parts before and after that are asked about in turn.
    fn others(&self) -> BTreeMap<u32, Demand> {
        let (mut bytes, mut ranges) = (Vec::new(), vec![(0, i64::MAX)]);
        while let Some((from, to)) = ranges.pop() {
            let found = (from < to).then(|| self.ask(libc::F_OFD_GETLK, libc::F_WRLCK, from, to - from)).flatten();
            if let Some(Lock { start, length: 1, .. }) = found.filter(|lock| i32::from(lock.kind) != libc::F_UNLCK) {
                bytes.push(start);
                ranges.extend([(from, start), (start + 1, to)]);
            }
        }
        bytes.sort_unstable();
        let demand = |bytes: &[i64]| {
            let numbers: Vec<usize> = bytes.iter().map(|byte| (*byte as usize & 0xFFFF).min(MAX_CPUS)).collect();
            let (&[least, most], pool) = numbers.split_first_chunk()?;
            Some(((bytes[0] >> 32) as u32, Demand { pool: pool.into(), least, most }))
        };
        bytes.chunk_by(|a, b| a >> 32 == b >> 32).filter_map(demand).collect()
    }

    /// `fcntl`, with 64-bit offsets on every target.
    fn ask(&self, command: i32, kind: i32, start: i64, length: i64) -> Option<Lock> {
        #[cfg(target_pointer_width = "64")]
        use libc::SYS_fcntl as FCNTL;
        #[cfg(target_pointer_width = "32")]
        use libc::SYS_fcntl64 as FCNTL;
        let mut lock = Lock { kind: kind as i16, whence: 0, start, length, process: 0 };
        // SAFETY: the file is open, and both commands take a pointer to such a structure.
        (unsafe { libc::syscall(FCNTL, self.board.as_ref()?.as_raw_fd(), command, &raw mut lock) } == 0).then_some(lock)
    }
}

/// The kernel's `flock64`.
#[repr(C)]
struct Lock {
    kind: i16,
    whence: i16,
    start: i64,
    length: i64,
    process: i32,
}
