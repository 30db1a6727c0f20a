//! How a running job is watched and steered: by the terminal for a direct command, by the service otherwise.

use crate::base::output::{self, Meter};
use crate::gimps::outcome::Errors;
use std::cell::RefCell;

/// Where a job is.
#[derive(Clone, Copy, Debug, Default)]
pub struct Progress {
    /// Such as `LL`, `PRP`, `proof` or `stage 1`. Speed and time left are measured within one stage.
    pub stage: &'static str,
    pub done: u64,
    pub total: u64,
    /// In words; 0 without a transform.
    pub fft_length: u32,
    pub shift: u32,
    /// The largest so far.
    pub roundoff: f64,
    pub errors: Errors,
}

/// Where a job is whose units would mean nothing to its owner.
#[derive(Clone, Debug)]
pub struct Place {
    /// Such as `at 2^65.31 of 2^70`.
    pub words: String,
    /// In those units, which may be too many for [`Progress::total`].
    pub left: f64,
}

/// A job's progress, with what the driver has measured.
#[derive(Clone, Debug, Default)]
pub struct Status {
    /// Such as `M86243`.
    pub number: String,
    pub progress: Progress,
    pub place: Option<Place>,
    /// Lately, for one unit of `done`.
    pub seconds_each: Option<f64>,
    /// Of the last checkpoint.
    pub res64: Option<u64>,
    pub cpus: Vec<usize>,
    pub need: Need,
}

/// How many cores a job can use just now.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Need {
    #[default]
    Parallel,
    /// One: it is in a long call, such as a GCD.
    Alone,
    /// One, and for the rest of its life.
    Ending,
}

impl Status {
    pub fn fraction(&self) -> f64 {
        self.progress.done as f64 / self.progress.total.max(1) as f64
    }

    pub fn seconds_left(&self) -> Option<f64> {
        let left = self.progress.total.saturating_sub(self.progress.done) as f64;
        Some(self.seconds_each? * self.place.as_ref().map_or(left, |place| place.left))
    }
}

/// What an observer wants of the job.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Directive {
    Continue,
    /// Bring the next error check forward.
    CheckSoon,
    /// Rest briefly, then ask again.
    Pause,
    /// Save, and end as on a signal.
    Cancel,
}

/// Called on the job's own thread.
pub trait Observer {
    /// About five times a second, also while the job is paused or waits for a long call.
    fn poll(&self, status: &Status) -> Directive;

    /// The job's cores, if the observer deals them out.
    fn cpus(&self) -> Option<Vec<usize>> {
        None
    }

    /// The job has begun or resumed.
    fn started(&self, _status: &Status) {}

    /// A checkpoint was written.
    fn saved(&self, _status: &Status) {}

    /// Something that the owner should be able to read later.
    fn log(&self, line: &str) {
        output::log(line);
    }
}

/// Shows progress on standard error.
#[derive(Default)]
pub struct Console(RefCell<Option<Meter>>);

impl Observer for Console {
    fn poll(&self, status: &Status) -> Directive {
        let Progress { stage, done, total, fft_length, errors, .. } = status.progress;
        let mut detail = status.place.as_ref().map_or(format!("{done}/{total}"), |place| place.words.clone());
        if let Some(seconds) = status.seconds_each.filter(|_| fft_length > 0) {
            detail += &format!(", {:.3} ms/iter", 1e3 * seconds);
        }
        if errors.total() > 0 {
            detail += &format!(", errors: {}", errors.total());
        }
        let title = format!("{} {stage}", status.number);
        self.0.borrow_mut().get_or_insert_with(Meter::new).show(
            title,
            status.fraction(),
            detail,
            status.seconds_left(),
        );
        Directive::Continue
    }
}
