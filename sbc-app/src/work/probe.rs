//! One checked and timed run of a plan, for the self-test.
//!
//! It needs no table of residues. If 61 divides p, then q = 2^61 − 1 divides 2^p − 1, so a Lucas-Lehmer residue modulo
//! q must follow s → s² − 2 modulo q, which one machine word can track. The transform does not care that p is composite.

use anyhow::Result;
use eciton_core::primality::{Fault, LucasLehmer, MAX_ROUNDOFF};
use eciton_core::{Backend, Executor, Length, Machine, Modulus, Plan, Residue};
use std::time::{Duration, Instant};

const Q_BITS: u32 = 61;
const Q: u64 = (1 << Q_BITS) - 1;
/// Timed however short the time.
const FEWEST_ITERATIONS: u32 = 3;
/// Past both of these, more iterations add nothing.
const ENOUGH_ITERATIONS: u32 = 30;
const ENOUGH_TIME: Duration = Duration::from_millis(30);

/// The number that a length is tried on: an odd multiple of 61, as large as every back end takes there.
pub fn modulus(length: Length) -> Modulus {
    let limit = Modulus::MAX_EXPONENT.min(length.max_exponent_on(Backend::Scalar));
    Modulus::Mersenne(Q_BITS * ((limit / Q_BITS - 1) | 1))
}

pub struct Probe {
    /// Of the median iteration, which a passing disturbance does not move.
    pub seconds: f64,
    pub roundoff: f64,
    /// By the residue and by the sum check.
    pub is_right: bool,
}

impl Probe {
    /// Starts from a full-width value, calls `poll` before each iteration, and takes about `time` at most.
    pub fn run(
        plan: &Plan,
        executor: &dyn Executor,
        time: Duration,
        inject_fault: Option<u32>,
        poll: &dyn Fn() -> Result<()>,
    ) -> Result<Self> {
        let (start, modulus) = (Instant::now(), plan.modulus());
        let machine: &mut dyn Machine = &mut *plan.build(1, executor)?;
        let seed = random(modulus);
        let mut expected = seed.remainder(Q);
        let mut test = LucasLehmer::resume(machine, 0, &seed, 0);
        drop(seed);
        let mut probe = Self { seconds: 0.0, roundoff: 0.0, is_right: true };
        let (mut times, mut timed, mut is_last): (Vec<Duration>, Duration, bool) = (Vec::new(), Duration::ZERO, false);
        while !is_last {
            poll()?;
            let is_enough = test.iteration() >= ENOUGH_ITERATIONS && timed >= ENOUGH_TIME;
            is_last = test.iteration() >= FEWEST_ITERATIONS.max(inject_fault.unwrap_or(0))
                && (is_enough || start.elapsed() >= time);
            let before = Instant::now();
            match if is_last { test.step_with_sum_check(machine) } else { test.step(machine) } {
                Ok(roundoff) | Err(Fault::Roundoff(roundoff)) => probe.roundoff = probe.roundoff.max(roundoff),
                Err(_) => probe.is_right = false,
            }
            times.push(before.elapsed());
            timed += before.elapsed();
            expected = ((u128::from(expected).pow(2) + u128::from(Q - 2)) % u128::from(Q)) as u64;
            if inject_fault == Some(test.iteration()) {
                test.inject_fault(machine);
            }
        }
        probe.is_right &= machine.store(0).remainder(Q) == expected;
        times.sort();
        Ok(Self { seconds: times[(times.len() - 1) / 2].as_secs_f64(), ..probe })
    }

    pub fn is_usable(&self) -> bool {
        self.is_right && self.roundoff <= MAX_ROUNDOFF
    }
}

fn random(modulus: Modulus) -> Residue {
    let mut bytes: Vec<u8> = vec![0; modulus.residue_bytes() - 1];
    fastrand::Rng::with_seed(modulus.bits().into()).fill(&mut bytes);
    Residue::from_le_bytes(modulus, &bytes)
}
