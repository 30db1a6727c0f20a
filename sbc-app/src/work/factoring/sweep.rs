//! One exponent's way through a range of k, on every core, in steps short enough to stop between.

use super::factors::{self, FULLY_FACTORED};
use crate::base::bignum::Natural;
use crate::job::Session;
use crate::work::integer::is_probable_prime;
use anyhow::Result;
use eciton_core::Executor;
use eciton_core::factoring::{Search, divisors_by_differences};
use serde::{Deserialize, Serialize};
use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

/// Long enough to sieve efficiently on a slow board, and short enough for a prompt stop.
const STEP: Duration = Duration::from_millis(250);

/// How candidates are tried.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Sieve,
    Differences,
}

/// Checkpoints hold this, so its layout is fixed.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Sweep {
    pub exponent: u32,
    /// The k whose factors are wanted.
    pub wanted: Range<u128>,
    /// The k still to try.
    pub left: Range<u128>,
    pub divisors: Vec<u128>,
}

/// How many k a step takes on this machine.
pub struct Pace(pub u128);

/// The least k with 2kp + 1 at or above 2^bits.
pub fn first_k(exponent: u32, bits: u32) -> u128 {
    ((1u128 << bits) - 1).div_ceil(2 * u128::from(exponent)).max(1)
}

/// Calls `task` on each index below `count`, as the workers come free, and gives all that it gave, in any order.
pub fn share<T: Send>(team: &dyn Executor, count: usize, task: impl Fn(usize) -> Vec<T> + Sync) -> Vec<T> {
    let (next, all): (AtomicUsize, Mutex<Vec<T>>) = Default::default();
    team.run(&|_| {
        let indices = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        let own: Vec<T> = indices.take_while(|&index| index < count).flat_map(&task).collect();
        all.lock().expect("a panic aborts").extend(own);
    });
    all.into_inner().expect("a panic aborts")
}

impl Pace {
    pub const START: Self = Self(1 << 20);

    /// Notes that so many k were done since `start`.
    pub fn note(&mut self, done: u128, start: Instant) {
        let speedup = STEP.div_duration_f64(start.elapsed());
        self.0 = ((done as f64 * speedup) as u128).clamp(1 << 12, 4 * self.0);
    }
}

impl Sweep {
    /// A small number has few factors, however long the range: the sieve gives way to a full factorisation, and
    /// differences stop at the square root, as they give each quotient too.
    pub fn new(exponent: u32, wanted: Range<u128>, method: Method) -> Self {
        let mut sweep: Self = Self { exponent, left: wanted.clone(), wanted, divisors: Vec::new() };
        let length = sweep.left.end - sweep.left.start;
        match method {
            Method::Sieve if exponent <= FULLY_FACTORED && length > 1 << 24 => {
                sweep.left.start = sweep.left.end;
                sweep.divisors.extend(factors::all_factors(exponent).iter().flat_map(u128::try_from));
            }
            Method::Differences if length > first_k(exponent, exponent.div_ceil(2)) => {
                sweep.left = 1..first_k(exponent, exponent.div_ceil(2));
            }
            _ => {}
        }
        sweep
    }

    /// The size of the next candidate, and of the last.
    pub fn place(&self) -> String {
        let bits = |k: u128| (2.0 * k as f64 * f64::from(self.exponent)).log2();
        let last = format!("{:.2}", bits(self.left.end));
        format!("at 2^{:.2} of 2^{}", bits(self.left.start), last.trim_end_matches(".00"))
    }

    /// Tries the next k, and gives their number.
    pub fn step(&mut self, method: Method, pace: &mut Pace, session: &Session<'_>) -> u128 {
        let (exponent, first, start) = (self.exponent, self.left.start, Instant::now());
        let length: u128 = (self.left.end - first).min(pace.0).min(Search::MAX_LENGTH.into());
        let backend = session.settings.hardware.backend;
        self.divisors.extend(match method {
            Method::Sieve => {
                let search = Search::new(exponent, first..first + length, backend);
                share(&session.team, search.parts(), |part| search.divisors(part))
            }
            Method::Differences => {
                let cut = |part: usize| first + length * part as u128 / 1024;
                share(&session.team, 1024, |part| divisors_by_differences(exponent, cut(part)..cut(part + 1)))
            }
        });
        self.left.start += length;
        pace.note(length, start);
        length
    }

    /// The prime factors in the range. The primes of a composite divisor are smaller, and are found where they lie.
    pub fn factors(&self) -> Result<Vec<Natural>> {
        let is_wanted = |divisor: &&u128| self.wanted.contains(&(*divisor / (2 * u128::from(self.exponent))));
        let divisors: Vec<Natural> = self.divisors.iter().filter(is_wanted).map(|&divisor| divisor.into()).collect();
        Ok(factors::verified(self.exponent, divisors)?.into_iter().filter(is_probable_prime).collect())
    }
}
