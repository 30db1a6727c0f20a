//! How the core borrows threads without knowing what a thread is.

/// A fixed team of workers.
///
/// The core shares out the work itself, as workers come free, so they may differ in speed.
pub trait Executor {
    /// The size of the team, at least 1.
    fn workers(&self) -> usize;

    /// How many of the first workers run side by side for now. The work is dealt to those, and the others find it done.
    fn threads(&self) -> usize {
        self.workers()
    }

    /// Calls `task(i)` once for each `i` below [`workers`](Self::workers), and returns when all calls have.
    ///
    /// The calls never wait for each other, so one thread may make several, in any order.
    fn run(&self, task: &(dyn Fn(usize) + Sync));
}

/// The calling thread alone.
#[derive(Clone, Copy, Debug, Default)]
pub struct SingleThread;

impl Executor for SingleThread {
    fn workers(&self) -> usize {
        1
    }

    fn run(&self, task: &(dyn Fn(usize) + Sync)) {
        task(0);
    }
}
