//! Shares a search among a team and shows its progress, with an answer that does not depend on the team's size.

use crate::base::output::Meter;
use eciton_core::Executor;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

const SECONDS_BETWEEN_REPORTS: f64 = 0.5;

/// The least hit of `probe` over `steps`. A later step must give a larger hit.
pub fn first_hit(
    title: &str,
    team: &dyn Executor,
    steps: Range<u64>,
    probe: impl Fn(u64) -> Option<u64> + Sync,
) -> Option<u64> {
    const NONE: u64 = u64::MAX;
    let (next, least): (AtomicU64, AtomicU64) = (steps.start.into(), NONE.into());
    // Steps are taken in order and always finished, so every step before a hit is probed.
    team.run(&|worker| {
        let (start, mut reported, mut meter): (Instant, f64, Option<Meter>) = (Instant::now(), 0.0, None);
        while least.load(Ordering::Relaxed) == NONE {
            let step = next.fetch_add(1, Ordering::Relaxed);
            if step >= steps.end {
                break;
            }
            let seconds = start.elapsed().as_secs_f64();
            if worker == 0 && seconds > reported + SECONDS_BETWEEN_REPORTS {
                let done = step as f64 / steps.end as f64;
                meter.get_or_insert_with(Meter::new).show(title, done, "done", Some(seconds / done - seconds));
                reported = seconds;
            }
            if let Some(hit) = probe(step) {
                least.fetch_min(hit, Ordering::Relaxed);
            }
        }
    });
    Some(least.into_inner()).filter(|&hit| hit != NONE)
}
