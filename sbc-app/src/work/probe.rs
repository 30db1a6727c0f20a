//! One checked and timed run of a plan, for the self-test.
//!
//! It needs no table of residues. If 61 divides p, then q = 2^61 − 1 divides 2^p − 1, so a Lucas-Lehmer residue modulo
//! q must follow s → s² − 2 modulo q, which one machine word can track. The transform does not care that p is composite.

use anyhow::Result;
use eciton_core::primality::{Fault, LucasLehmer, MAX_ROUNDOFF};
use eciton_core::{Backend, CHECK_INTERVAL, Executor, Length, Machine, Modulus, Plan, Residue};
use std::time::{Duration, Instant};

const Q_BITS: u32 = 61;
const Q: u64 = (1 << Q_BITS) - 1;
/// Timed however short the time.
const FEWEST_ITERATIONS: u32 = 3;
/// Past both of these, more iterations add nothing.
const ENOUGH_ITERATIONS: u32 = 30;
const ENOUGH_TIME: Duration = Duration::from_millis(30);

/// The number that a length is tried on: an odd multiple of 61, within a quarter of a bit a word of its limit.
///
/// At the limit itself a word may round wrongly, which would be taken for a fault of the hardware.
pub fn modulus(length: Length) -> Modulus {
    let limit = Modulus::MAX_EXPONENT.min(length.max_exponent_on(Backend::Scalar) - length.words() / 4);
    Modulus::Mersenne(Q_BITS * ((limit / Q_BITS - 1) | 1))
}

/// A Lucas-Lehmer residue modulo q.
pub struct Tracker(u64);

impl Tracker {
    pub fn new(seed: &Residue) -> Self {
        Self(seed.remainder(Q))
    }

    pub fn step(&mut self) {
        self.0 = ((u128::from(self.0).pow(2) + u128::from(Q - 2)) % u128::from(Q)) as u64;
    }

    /// Whether register 0 agrees with this, and with its own shadow.
    pub fn agrees(&self, machine: &mut dyn Machine) -> bool {
        machine.store(0).remainder(Q) == self.0 && !machine.take_fault()
    }
}

pub struct Probe {
    /// Of the median iteration, which a passing disturbance does not move.
    pub seconds: f64,
    pub roundoff: f64,
    /// By the residue and by the self-check.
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
        let mut expected = Tracker::new(&seed);
        let mut test = LucasLehmer::resume(machine, 0, &seed, 0);
        drop(seed);
        let mut probe = Self { seconds: 0.0, roundoff: 0.0, is_right: true };
        let (mut times, mut timed, mut is_last): (Vec<Duration>, Duration, bool) = (Vec::new(), Duration::ZERO, false);
        while !is_last {
            poll()?;
            let is_enough = test.iteration() >= ENOUGH_ITERATIONS && timed >= ENOUGH_TIME;
            is_last = test.iteration() >= FEWEST_ITERATIONS.max(inject_fault.unwrap_or(0))
                && (is_enough || start.elapsed() >= time);
            // The iterations are those of a test, but the last measures its round-off however few they are.
            machine.check_every(if is_last { 1 } else { CHECK_INTERVAL });
            let before = Instant::now();
            match test.step(machine) {
                Ok(roundoff) | Err(Fault::Roundoff(roundoff)) => probe.roundoff = probe.roundoff.max(roundoff),
                Err(_) => probe.is_right = false,
            }
            times.push(before.elapsed());
            timed += before.elapsed();
            expected.step();
            if inject_fault == Some(test.iteration()) {
                machine.damage(0);
            }
        }
        probe.is_right &= expected.agrees(machine);
        times.sort();
        Ok(Self { seconds: times[(times.len() - 1) / 2].as_secs_f64(), ..probe })
    }

    pub fn is_usable(&self) -> bool {
        self.is_right && self.roundoff <= MAX_ROUNDOFF
    }
}

/// A value that fills every word.
pub fn random(modulus: Modulus) -> Residue {
    let mut bytes: Vec<u8> = vec![0; modulus.residue_bytes() - 1];
    fastrand::Rng::with_seed(modulus.bits().into()).fill(&mut bytes);
    Residue::from_le_bytes(modulus, &bytes)
}
