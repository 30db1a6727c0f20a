//! The primality tests, their error checks and the PRP proof, as small state machines on a [`Machine`].
//!
//! Each takes one step a call, so the caller decides when to save, show progress or stop.

mod lucas_lehmer;
pub mod proof;
mod sealed;
mod squarings;
mod verdict;

pub use lucas_lehmer::{Jacobi, LucasLehmer, lucas_lehmer};
pub use sealed::Sealed;
pub use squarings::{Schedule, Snapshot, Squarings};
pub use verdict::{cert_hash, is_minus_one, prp_residue};

use crate::{Machine, Modulus, Residue};

/// The most round-off that is trusted, on a machine that does not check itself.
pub const MAX_ROUNDOFF: f64 = 0.4;

/// What a test has to tell.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Event {
    /// An iteration is done.
    Squared {
        /// How many are done in all.
        iteration: u32,
        /// The round-off of this one.
        roundoff: f64,
    },
    /// A check is under way.
    Checking,
    /// A check has vouched for everything up to an iteration.
    Checked {
        /// That iteration.
        iteration: u32,
    },
    /// The test is over.
    Finished {
        /// The number tested.
        modulus: Modulus,
        /// The verdict.
        is_prime: bool,
        /// The low 64 bits of the last residue.
        res64: u64,
    },
}

/// Why the registers can no longer be trusted.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Fault {
    /// The round-off passed [`MAX_ROUNDOFF`], and no self-check vouches for the result.
    #[error("round-off error of {0:.3}")]
    Roundoff(f64),
    /// The outputs of a squaring do not sum to the square of the sum of its inputs.
    #[error("the sum check failed")]
    Sum,
    /// The sequence cannot take this value here.
    #[error("the residue is impossible")]
    Impossible,
    /// (s − 2 | N) is +1.
    #[error("the Jacobi check failed")]
    Jacobi,
    /// The product of the residues does not follow their recurrence.
    #[error("the Gerbicz check failed")]
    Gerbicz,
    /// The value to go back to has changed in memory.
    #[error("the last checked residue has changed in memory")]
    Memory,
    /// A value differs from its shadow, or from what was loaded or stored.
    #[error("the self-check failed")]
    Shadow,
    /// The iteration, the shift and the machine's count of products contradict one another.
    #[error("the iteration or the shift has changed in memory")]
    Sequence,
}

/// The round-off since it was last taken, if the machine has seen no error in that time.
///
/// A self-checking machine may see an error some products late, so call this after a `store`, before using the value.
pub fn take_roundoff(machine: &mut dyn Machine) -> Result<f64, Fault> {
    match (machine.take_roundoff(), machine.take_fault()) {
        (roundoff, false) if roundoff <= MAX_ROUNDOFF || roundoff < 0.5 && machine.is_self_checking() => Ok(roundoff),
        (roundoff, _) if roundoff <= MAX_ROUNDOFF => Err(Fault::Shadow),
        (roundoff, _) => Err(Fault::Roundoff(roundoff)),
    }
}

/// A register holds its value times 2^shift, so that two runs of one test square different numbers.
///
/// Each squaring doubles the shift, modulo p. Modulo a Fermat number it would soon vanish, so there it is 0.
pub fn shift_after(modulus: Modulus, shift: u32, squarings: u32) -> u32 {
    let Modulus::Mersenne(p) = modulus else { return 0 };
    let p: u64 = p.into();
    let power: u64 = (0..u32::BITS).rev().fold(1, |power, bit| ((power * power) << (squarings >> bit & 1)) % p);
    (power * u64::from(shift) % p) as u32
}

/// The value that stands in a register as `shifted`.
pub fn unshift(shifted: Residue, shift: u32) -> Residue {
    if shift == 0 { shifted } else { shifted.shifted(shifted.modulus().bits() - shift) }
}

fn is_zero(value: &Residue) -> bool {
    value.words().iter().all(|&word| word == 0)
}
