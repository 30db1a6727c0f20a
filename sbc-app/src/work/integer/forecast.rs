//! Says so before a method takes more than an hour, judging by a timed sample of its work.

use crate::base::output;
use std::time::Instant;

const HOUR: f64 = 3600.0;
const DAY: f64 = 24.0 * HOUR;
const YEAR: f64 = 365.25 * DAY;

/// Runs `sample`, and warns if `samples` of them would take over an hour.
pub fn warn_if_long<T>(method: &str, samples: f64, sample: impl Fn() -> T) {
    // The least of three, so that a busy moment raises no false alarm; the later ones only where they could matter.
    let mut seconds = f64::INFINITY;
    for _ in 0..3 {
        let start = Instant::now();
        std::hint::black_box(sample());
        seconds = seconds.min(start.elapsed().as_secs_f64() * samples);
        if !(HOUR..YEAR).contains(&seconds) {
            break;
        }
    }
    let time = match seconds {
        ..HOUR => return,
        ..DAY => format!("about {:.1} hours", seconds / HOUR),
        ..YEAR => format!("about {:.1} days", seconds / DAY),
        _ if seconds < 1e6 * YEAR => format!("about {:.0} years", seconds / YEAR),
        _ => "over a million years".to_owned(),
    };
    output::log(format_args!("warning: {method} will take more than an hour if the number is prime: {time}"));
}
