//! Stopping on a signal. The handler only sets a flag; the work saves at its next step and unwinds as [`Stopped`].

use anyhow::Result;
use signal_hook::consts::{SIGALRM, SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGUSR2, SIGXCPU, SIGXFSZ};
use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock, Once};

static REQUESTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// The work was asked to stop, and did. It makes the exit status 0.
#[derive(Debug)]
pub struct Stopped;

impl fmt::Display for Stopped {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("stopped")
    }
}

impl std::error::Error for Stopped {}

/// From now on the signals that would end the program only set the flag, so the caller must look at it.
pub fn catch_signals() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        for signal in
            [SIGINT, SIGTERM, SIGHUP, SIGALRM, SIGUSR1, SIGUSR2, SIGXCPU].into_iter().filter(|&it| !is_ignored(it))
        {
            signal_hook::flag::register(signal, Arc::clone(&REQUESTED)).expect("these signals can be caught");
        }
        // A limit on file size then fails the write, like a full disk, instead of killing the program.
        signal_hook::flag::register(SIGXFSZ, Arc::default()).expect("this signal can be caught");
    });
}

/// `nohup`, and a script that starts a program with `&`, leave a signal ignored so that it does not stop the program.
fn is_ignored(signal: i32) -> bool {
    // SAFETY: the structure may be all zeros, and with no new action the call only fills it in.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_IGN
    }
}

/// Whether a signal has come.
pub fn requested() -> bool {
    REQUESTED.load(Ordering::Relaxed)
}

/// [`Stopped`] if a signal has come.
pub fn check() -> Result<()> {
    if requested() { Err(Stopped.into()) } else { Ok(()) }
}
