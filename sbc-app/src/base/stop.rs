//! Stopping on a signal. The handler only sets a flag; the work saves at its next step and unwinds as [`Stopped`].

use anyhow::Result;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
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

/// From now on SIGINT, SIGTERM and SIGHUP only set the flag, so the caller must look at it.
pub fn catch_signals() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        for signal in [SIGINT, SIGTERM, SIGHUP] {
            signal_hook::flag::register(signal, Arc::clone(&REQUESTED)).expect("these signals can be caught");
        }
        // A limit on file size then fails the write, like a full disk, instead of killing the program.
        signal_hook::flag::register(SIGXFSZ, Arc::default()).expect("this signal can be caught");
    });
}

/// Whether a signal has come.
pub fn requested() -> bool {
    REQUESTED.load(Ordering::Relaxed)
}

/// [`Stopped`] if a signal has come.
pub fn check() -> Result<()> {
    if requested() { Err(Stopped.into()) } else { Ok(()) }
}
