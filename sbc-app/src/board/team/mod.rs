//! A team of threads, one pinned to each given CPU, that the core shares work among.
//!
//! A pass of a small transform lasts microseconds, so a thread spins briefly before it sleeps. But at nice 19 on a core
//! that another program keeps busy, a thread waits a fifth of a second for each turn. Three rules keep the team going:
//!
//! - The leader, which made the team, takes back any share that its helper has not begun.
//! - If a helper loses its core in the middle of a share, the leader lends its own until that share is done.
//! - If the leader loses its core, an idle helper changes places with it.
//!
//! So a busy core ends up with a helper, which gives what it can, and is back in full as soon as the core is free.

mod affinity;

pub use affinity::allowed_cpus;

use affinity::{Handle, Mask, current_cpu};
use eciton_core::Executor;
use std::marker::PhantomData;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU8};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle, Thread};
use std::time::{Duration, Instant};

const SPIN: Duration = Duration::from_micros(200);
/// A sleeper looks at the thread that it waits for after `SPIN`, and then ever more rarely, down to this.
const LONGEST_NAP: Duration = Duration::from_secs(1);

// The states of a seat. The leader alone offers a share and takes it back; the helper alone takes and finishes it.
const IDLE: u8 = 0;
/// Idle, and the helper needs waking.
const ASLEEP: u8 = 1;
const OFFERED: u8 = 2;
const TAKEN: u8 = 3;
/// Taken, and the leader needs waking.
const AWAITED: u8 = 4;
const DISMISSED: u8 = 5;

type Task<'a> = &'a (dyn Fn(usize) + Sync);

/// The thread that makes a team stays pinned until the team is dropped.
pub struct Team {
    helpers: Vec<(Arc<Seat>, JoinHandle<()>)>,
    inherited_mask: Option<Mask>,
    stays_on_its_thread: PhantomData<*const ()>,
}

/// All that passes between the leader and one helper, in one cache line.
#[derive(Default)]
#[repr(align(128))]
struct Seat {
    state: AtomicU8,
    task: AtomicPtr<Task<'static>>,
    /// Whether the helper has been moved to the leader's core.
    is_guest: AtomicBool,
}

struct Leader {
    thread: Thread,
    handle: Handle,
    /// Its `stat` in `/proc`.
    stat: PathBuf,
    cpu: Mutex<usize>,
}

impl Team {
    /// One worker for each entry of `cpus`, which may repeat. A worker that cannot be pinned runs unpinned.
    pub fn new(cpus: &[usize]) -> std::io::Result<Self> {
        let mut team = Self { helpers: Vec::new(), inherited_mask: Mask::current(), stays_on_its_thread: PhantomData };
        let Some(&first) = cpus.first() else { return Ok(team) };
        let stat = Path::new("/proc").join(std::fs::read_link("/proc/thread-self").unwrap_or_default()).join("stat");
        let leader = Arc::new(Leader { thread: thread::current(), handle: Handle::current(), stat, cpu: first.into() });
        // Nobody changes places until all have theirs.
        let seating = leader.cpu.lock();
        for (worker, &cpu) in cpus.iter().enumerate().skip(1) {
            let seat = Arc::new(Seat::default());
            let (own_seat, leader) = (Arc::clone(&seat), Arc::clone(&leader));
            let helper = thread::Builder::new().spawn(move || own_seat.serve(worker, cpu, &leader))?;
            Handle::of(&helper).pin(cpu);
            team.helpers.push((seat, helper));
        }
        drop(seating);
        leader.handle.pin(first);
        Ok(team)
    }
}

impl Executor for Team {
    fn workers(&self) -> usize {
        self.helpers.len() + 1
    }

    fn run(&self, task: Task<'_>) {
        if self.helpers.is_empty() {
            return task(0);
        }
        for (seat, helper) in &self.helpers {
            seat.task.store((&raw const task).cast_mut().cast(), Relaxed);
            if seat.state.swap(OFFERED, Release) == ASLEEP {
                helper.thread().unpark();
            }
        }
        run_or_abort(task, 0);
        for (worker, (seat, _)) in (1..).zip(&self.helpers) {
            if seat.state.load(Relaxed) == OFFERED && seat.change(OFFERED, IDLE) {
                run_or_abort(task, worker);
            }
        }
        for (seat, helper) in &self.helpers {
            let mut wait = Wait::on(Handle::of(helper));
            while matches!(seat.state.load(Acquire), TAKEN | AWAITED) {
                if wait.finds_it_starved(|| seat.fall_asleep(TAKEN, AWAITED)) {
                    lend_core(helper);
                    seat.is_guest.store(true, Release);
                }
            }
        }
    }
}

impl Drop for Team {
    fn drop(&mut self) {
        for (seat, helper) in self.helpers.drain(..) {
            lend_core(&helper);
            seat.state.store(DISMISSED, Release);
            helper.thread().unpark();
            drop(helper.join());
        }
        if let Some(mask) = &self.inherited_mask {
            Handle::current().confine(mask);
        }
    }
}

impl Seat {
    /// Whether the state was `from`, and is now `to`.
    fn change(&self, from: u8, to: u8) -> bool {
        self.state.compare_exchange(from, to, AcqRel, Acquire).is_ok()
    }

    /// Whether the state is now `asleep`, which it may have been already.
    fn fall_asleep(&self, awake: u8, asleep: u8) -> bool {
        self.change(awake, asleep) || self.state.load(Relaxed) == asleep
    }

    fn serve(&self, worker: usize, mut cpu: usize, leader: &Leader) {
        let mut wait = Wait::on(leader.handle);
        loop {
            if self.is_guest.load(Relaxed) && self.is_guest.swap(false, Acquire) {
                Handle::current().pin(cpu);
            }
            match self.state.load(Relaxed) {
                DISMISSED => return,
                OFFERED if self.change(OFFERED, TAKEN) => {
                    // SAFETY: `run`, which holds the task, outlasts the state `TAKEN`: a panic aborts.
                    run_or_abort(unsafe { *self.task.load(Relaxed) }, worker);
                    if self.state.swap(IDLE, Release) == AWAITED {
                        leader.thread.unpark();
                    }
                    wait = Wait::on(leader.handle);
                }
                _ if wait.finds_it_starved(|| self.fall_asleep(IDLE, ASLEEP)) && leader.is_runnable() => {
                    cpu = leader.move_to(cpu);
                    Handle::current().pin(cpu);
                }
                _ => {}
            }
        }
    }
}

impl Leader {
    /// It sleeps when the job is paused, or waits for a disk.
    fn is_runnable(&self) -> bool {
        let stat = std::fs::read_to_string(&self.stat).unwrap_or_default();
        stat.rsplit_once(") ").is_some_and(|(_, fields)| fields.starts_with('R'))
    }

    /// Gives the CPU that is left free, which is `cpu` itself if another helper is moving it.
    fn move_to(&self, cpu: usize) -> usize {
        let Ok(mut own) = self.cpu.try_lock() else { return cpu };
        self.handle.pin(cpu);
        std::mem::replace(&mut own, cpu)
    }
}

/// One thread's wait for another.
struct Wait {
    other: Handle,
    start: Option<Instant>,
    nap: Duration,
}

impl Wait {
    fn on(other: Handle) -> Self {
        Self { other, start: None, nap: SPIN }
    }

    /// Spins for a moment, or else takes a nap and says whether the other thread hardly ran in it.
    fn finds_it_starved(&mut self, ask_to_be_woken: impl Fn() -> bool) -> bool {
        if self.start.get_or_insert_with(Instant::now).elapsed() < SPIN {
            std::hint::spin_loop();
            return false;
        }
        if !ask_to_be_woken() {
            return false;
        }
        let (start, before) = (Instant::now(), self.other.cpu_time());
        thread::park_timeout(self.nap);
        if start.elapsed() < self.nap {
            *self = Self::on(self.other);
            return false;
        }
        self.nap = LONGEST_NAP.min(2 * self.nap);
        self.other.cpu_time().zip(before).is_some_and(|(after, before)| 8 * (after - before) < start.elapsed())
    }
}

/// Moves a thread to the caller's core.
pub fn lend_core(helper: &JoinHandle<()>) {
    current_cpu().into_iter().for_each(|cpu| Handle::of(helper).pin(cpu));
}

/// The others would wait for ever for a worker that unwound.
fn run_or_abort(task: Task<'_>, worker: usize) {
    if std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| task(worker))).is_err() {
        std::process::abort();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::sync::atomic::AtomicU32;

    fn two_cpus() -> Option<[usize; 2]> {
        let pair = allowed_cpus().first_chunk().copied();
        pair.or_else(|| (eprintln!("skipped: it takes two cores"), None).1)
    }

    /// The limit is one that only a hang reaches.
    fn until(mut condition: impl FnMut() -> bool) -> bool {
        let start = Instant::now();
        std::iter::repeat(()).take_while(|()| start.elapsed().as_secs() < 300).any(|()| condition())
    }

    #[test]
    fn each_share_is_run_once_and_by_the_leader_if_its_helper_is_away() {
        let cpus: Vec<usize> = allowed_cpus().into_iter().take(2).cycle().take(5).collect();
        let (team, leader) = (Team::new(&cpus).unwrap(), thread::current().id());
        let (runs, taken_back): ([AtomicU32; 5], AtomicBool) = Default::default();
        for round in 1..=20_000 {
            team.run(&|worker| {
                runs[worker].fetch_add(1, Relaxed);
                taken_back.fetch_or(worker > 0 && thread::current().id() == leader, Relaxed);
            });
            assert!(runs.iter().all(|count| count.load(Relaxed) == round));
            if round % 1000 == 0 {
                thread::sleep(3 * SPIN);
            }
        }
        assert!(taken_back.into_inner());
    }

    #[test]
    fn a_helper_that_stalls_in_a_share_is_lent_the_leaders_core() {
        let Some(cpus) = two_cpus() else { return };
        let (team, [has_begun, was_moved]) = (Team::new(&cpus).unwrap(), [false; 2].map(AtomicBool::new));
        team.run(&|worker| {
            if worker == 0 {
                return assert!(until(|| has_begun.load(Relaxed)));
            }
            let home = allowed_cpus();
            has_begun.store(true, Relaxed);
            was_moved.store(until(|| (thread::sleep(20 * SPIN), allowed_cpus() != home).1), Relaxed);
        });
        assert!(was_moved.into_inner());
    }

    #[test]
    fn the_leader_leaves_a_busy_core() {
        let Some(cpus) = two_cpus() else { return };
        let (team, is_over) = (Team::new(&cpus).unwrap(), AtomicBool::new(false));
        thread::scope(|scope| {
            scope.spawn(|| (Handle::current().pin(cpus[0]), until(|| is_over.load(Relaxed))));
            let has_left = until(|| (team.run(&|_| {}), allowed_cpus() == [cpus[1]]).1);
            is_over.store(true, Relaxed);
            assert!(has_left);
        });
    }
}
