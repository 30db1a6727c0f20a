//! Between residues and the big-integer library. Its long calls belong in `Session::wait_for`.

use eciton_core::{Modulus, Residue};
use malachite_base::num::arithmetic::traits::PowerOf2;
use malachite_base::num::basic::traits::One;
use malachite_base::num::conversion::traits::PowerOf2Digits;
pub use malachite_nz::natural::Natural;

/// 2^p − 1.
pub fn mersenne(exponent: u32) -> Natural {
    Natural::power_of_2(exponent.into()) - Natural::ONE
}

/// 2^b ± 1.
pub fn number(modulus: Modulus) -> Natural {
    mersenne(modulus.bits()) + Natural::from(if matches!(modulus, Modulus::Fermat(_)) { 2u8 } else { 0 })
}

/// `value`, reduced.
pub fn residue(modulus: Modulus, value: &Natural) -> Residue {
    Residue::from_le_bytes(modulus, &PowerOf2Digits::<u8>::to_power_of_2_digits_asc(value, 8))
}

/// The value of a residue.
pub fn natural(residue: &Residue) -> Natural {
    Natural::from_power_of_2_digits_asc(64, residue.words().iter().copied()).expect("a word has 64 bits")
}
