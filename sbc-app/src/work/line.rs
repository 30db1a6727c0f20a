//! From a work line to the tasks that it asks for.

use super::Task;
use super::factoring::{Pm1, Trial};
use super::primality::Test;
use crate::gimps::assignment::{Assignment, Goal};
use anyhow::{Result, ensure};
use eciton_core::Modulus;
use eciton_core::factoring::is_prime;

/// Refuses a line whose job the command line would refuse, or would answer without working.
pub fn check(line: &Assignment) -> Result<()> {
    if let Modulus::Mersenne(p) = line.number {
        ensure!(is_prime(p.into()), "the exponent {p} is not prime, so neither is 2^{p} - 1");
    }
    last_step(line, line.bits + 1).check()
}

/// The line's primality test or certificate, if it has one.
pub fn test(line: &Assignment) -> Option<Test> {
    let (Modulus::Mersenne(exponent) | Modulus::Fermat(exponent)) = line.number;
    match line.goal {
        Goal::LucasLehmer => Some(Test::Ll { exponent }),
        Goal::Prp => Some(Test::Prp { exponent, factors: line.known_factors.clone() }),
        Goal::Cert { squarings } => Some(Test::Cert { exponent, squarings }),
        Goal::Pepin => Some(Test::Pepin { index: exponent }),
        Goal::TrialFactoring { .. } | Goal::PMinus1 => None,
    }
}

/// The task that ends the line. `advised_bits` ends a trial factoring that names no depth.
pub fn last_step(line: &Assignment, advised_bits: u32) -> Task {
    match (test(line), line.goal) {
        (Some(test), _) => Task::Test(test),
        (None, Goal::TrialFactoring { to_bits }) => trial(line, to_bits.unwrap_or(advised_bits)),
        (None, _) => pm1(line),
    }
}

pub fn trial(line: &Assignment, to_bits: u32) -> Task {
    let stops_at_factor = test(line).is_some() && line.known_factors.is_empty();
    let trial = Trial::bits(line.number.bits(), line.bits, to_bits);
    Task::Trial(Trial { stops_at_factor, ..trial })
}

pub fn pm1(line: &Assignment) -> Task {
    Task::Pm1(Pm1 {
        exponent: line.number.bits(),
        b1: line.b1,
        b2: line.b2,
        factored_bits: Some(line.bits),
        tests_saved: line.tests_saved,
        known_factors: line.known_factors.clone(),
    })
}
