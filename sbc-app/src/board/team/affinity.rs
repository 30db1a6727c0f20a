//! Which CPUs a thread may run on, and whether it is getting any.

use std::os::unix::thread::JoinHandleExt;
use std::thread::JoinHandle;
use std::time::Duration;

/// A set of CPUs.
pub struct Mask(libc::cpu_set_t);

impl Mask {
    const BITS: usize = 8 * size_of::<Self>();

    fn empty() -> Self {
        // SAFETY: a CPU set is an array of integers.
        Self(unsafe { std::mem::zeroed() })
    }

    /// The calling thread's.
    pub fn current() -> Option<Self> {
        let mut mask = Self::empty();
        // SAFETY: the size is the mask's own.
        (unsafe { libc::sched_getaffinity(0, size_of::<Self>(), &mut mask.0) } == 0).then_some(mask)
    }
}

/// A thread of this process, which has not been joined yet.
#[derive(Clone, Copy)]
pub struct Handle(usize);

impl Handle {
    pub fn current() -> Self {
        // SAFETY: it has no preconditions.
        Self(unsafe { libc::pthread_self() } as usize)
    }

    pub fn of(thread: &JoinHandle<()>) -> Self {
        Self(thread.as_pthread_t() as usize)
    }

    /// Moves it at once, even if it is waiting for its turn on another CPU. A refusal leaves it where it was.
    pub fn confine(self, mask: &Mask) {
        // SAFETY: the thread has not been joined, and the size is the mask's own.
        unsafe { libc::pthread_setaffinity_np(self.0 as libc::pthread_t, size_of::<Mask>(), &mask.0) };
    }

    pub fn pin(self, cpu: usize) {
        let mut mask = Mask::empty();
        if cpu < Mask::BITS {
            // SAFETY: the bit is inside the mask.
            unsafe { libc::CPU_SET(cpu, &mut mask.0) };
            self.confine(&mask);
        }
    }

    /// How long it has run.
    pub fn cpu_time(self) -> Option<Duration> {
        // SAFETY: the thread has not been joined, and both structures are integers for the calls to fill in.
        unsafe {
            let (mut clock, mut time) = (0, std::mem::zeroed());
            let is_known = libc::pthread_getcpuclockid(self.0 as libc::pthread_t, &mut clock) == 0
                && libc::clock_gettime(clock, &mut time) == 0;
            is_known.then(|| Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
        }
    }
}

/// The CPU that the calling thread is on.
pub fn current_cpu() -> Option<usize> {
    // SAFETY: it has no preconditions.
    unsafe { libc::sched_getcpu() }.try_into().ok()
}

/// The CPUs that the calling thread may run on. Ask before making a team, which narrows them to one.
pub fn allowed_cpus() -> Vec<usize> {
    let Some(mask) = Mask::current() else { return vec![0] };
    // SAFETY: every bit asked for is inside the mask.
    (0..Mask::BITS).filter(|&cpu| unsafe { libc::CPU_ISSET(cpu, &mask.0) }).collect()
}
