//! The Jacobi check of an LL residue: a second opinion, which owes nothing to the transform or to its shadow.

use crate::base::bignum;
use crate::job::Call;
use anyhow::Result;
use eciton_core::Residue;
use eciton_core::primality::{Fault, Jacobi, LucasLehmer, Sealed};
use malachite_base::num::arithmetic::traits::JacobiSymbol;
use std::convert::Infallible;
use std::sync::Arc;

/// Below this, the symbol takes a few milliseconds, and needs neither a thread nor an announcement.
pub const LONG_BITS: u32 = 100_000;

/// Answers how many tries failed before one passed.
pub type Check = Call<Result<u32, Fault>>;

pub fn start(residue: Arc<Sealed>, bits: u32) -> Result<Check> {
    let check = move || check(&residue, &mut Malachite);
    if bits < LONG_BITS { Ok(Call::answered(check())) } else { Call::start(check) }
}

/// A failure costs checkpoints, so it must come twice: the first may be an error in the symbol itself.
pub fn check(residue: &Sealed, jacobi: &mut impl Jacobi<Error = Infallible>) -> Result<u32, Fault> {
    for failures in 0..2 {
        if LucasLehmer::passes_jacobi(residue.value()?, jacobi) == Ok(true) {
            return Ok(failures);
        }
    }
    Err(Fault::Jacobi)
}

struct Malachite;

impl Jacobi for Malachite {
    type Error = Infallible;

    fn symbol(&mut self, value: Residue) -> Result<i8, Infallible> {
        let (exponent, number) = (value.modulus().bits(), bignum::natural(&value));
        drop(value);
        Ok(number.jacobi_symbol(bignum::mersenne(exponent)))
    }
}
