//! A team of threads, one pinned to each given CPU, that the core shares work among.
//!
//! A pass of a small transform lasts microseconds, so a thread spins briefly before it sleeps.

use eciton_core::Executor;
use std::marker::PhantomData;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle, Thread};
use std::time::{Duration, Instant};

const SPIN: Duration = Duration::from_micros(200);

type Routine<'a> = &'a (dyn Fn(usize) + Sync);

/// The thread that makes a team is its worker 0, and stays pinned until the team is dropped.
pub struct Team {
    shared: Arc<Shared>,
    helpers: Vec<JoinHandle<()>>,
    inherited_mask: Option<libc::cpu_set_t>,
    stays_on_its_thread: PhantomData<*const ()>,
}

struct Shared {
    /// `None` in a new round dismisses the helpers.
    task: Mutex<Option<Routine<'static>>>,
    round: AtomicUsize,
    busy: AtomicUsize,
    leader: Thread,
}

impl Team {
    /// One worker for each entry of `cpus`, which may repeat. A worker that cannot be pinned runs unpinned.
    pub fn new(cpus: &[usize]) -> std::io::Result<Self> {
        let shared: Arc<Shared> =
            Arc::new(Shared { task: Mutex::new(None), round: 0.into(), busy: 0.into(), leader: thread::current() });
        let mut team: Self =
            Self { shared, helpers: Vec::new(), inherited_mask: current_mask(), stays_on_its_thread: PhantomData };
        for (worker, &cpu) in cpus.iter().enumerate().skip(1) {
            let shared = Arc::clone(&team.shared);
            team.helpers.push(thread::Builder::new().spawn(move || shared.serve(worker, cpu))?);
        }
        if let Some(&cpu) = cpus.first() {
            pin(cpu);
        }
        Ok(team)
    }

    fn start_round(&self, task: Option<Routine<'static>>) {
        *self.shared.task() = task;
        self.shared.busy.store(self.helpers.len(), Ordering::Relaxed);
        self.shared.round.fetch_add(1, Ordering::Release);
        self.helpers.iter().for_each(|helper| helper.thread().unpark());
    }
}

impl Executor for Team {
    fn workers(&self) -> usize {
        self.helpers.len() + 1
    }

    fn run(&self, task: Routine<'_>) {
        if self.helpers.is_empty() {
            return task(0);
        }
        // SAFETY: the helpers use the task only while `busy` is not 0, which this call outlasts: a panic aborts.
        self.start_round(Some(unsafe { std::mem::transmute::<Routine<'_>, Routine<'static>>(task) }));
        run_or_abort(task, 0);
        wait_until(|| self.shared.busy.load(Ordering::Acquire) == 0);
        *self.shared.task() = None;
    }
}

impl Drop for Team {
    fn drop(&mut self) {
        self.start_round(None);
        self.helpers.drain(..).for_each(|helper| drop(helper.join()));
        if let Some(mask) = &self.inherited_mask {
            set_mask(mask);
        }
    }
}

impl Shared {
    fn task(&self) -> MutexGuard<'_, Option<Routine<'static>>> {
        self.task.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn serve(&self, worker: usize, cpu: usize) {
        pin(cpu);
        let mut round: usize = 0;
        loop {
            wait_until(|| self.round.load(Ordering::Acquire) != round);
            round = round.wrapping_add(1);
            let Some(task) = *self.task() else { return };
            run_or_abort(task, worker);
            if self.busy.fetch_sub(1, Ordering::Release) == 1 {
                self.leader.unpark();
            }
        }
    }
}

/// The others would wait for ever for a worker that unwound.
fn run_or_abort(task: Routine<'_>, worker: usize) {
    if std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| task(worker))).is_err() {
        std::process::abort();
    }
}

fn wait_until(done: impl Fn() -> bool) {
    let start = Instant::now();
    while !done() {
        if start.elapsed() < SPIN { std::hint::spin_loop() } else { thread::park() }
    }
}

fn empty_mask() -> libc::cpu_set_t {
    // SAFETY: a CPU set is an array of integers.
    unsafe { std::mem::zeroed() }
}

fn current_mask() -> Option<libc::cpu_set_t> {
    let mut mask = empty_mask();
    // SAFETY: the size is the mask's own.
    (unsafe { libc::sched_getaffinity(0, size_of_val(&mask), &mut mask) } == 0).then_some(mask)
}

fn set_mask(mask: &libc::cpu_set_t) {
    // SAFETY: the size is the mask's own.
    unsafe { libc::sched_setaffinity(0, size_of_val(mask), mask) };
}

fn pin(cpu: usize) {
    let mut mask = empty_mask();
    if cpu < 8 * size_of_val(&mask) {
        // SAFETY: the bit is inside the mask.
        unsafe { libc::CPU_SET(cpu, &mut mask) };
        set_mask(&mask);
    }
}

/// The CPUs that the calling thread may run on. Ask before making a team, which narrows them to one.
pub fn allowed_cpus() -> Vec<usize> {
    let Some(mask) = current_mask() else { return vec![0] };
    // SAFETY: every bit asked for is inside the mask.
    (0..8 * size_of_val(&mask)).filter(|&cpu| unsafe { libc::CPU_ISSET(cpu, &mask) }).collect()
}
