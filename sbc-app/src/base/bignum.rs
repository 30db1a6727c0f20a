//! Between residues and the big-integer library. Its long calls belong in `Session::wait_for`.

use eciton_core::Residue;
use malachite_base::num::arithmetic::traits::PowerOf2;
use malachite_base::num::basic::traits::One;
use malachite_base::num::conversion::traits::PowerOf2Digits;
pub use malachite_nz::natural::Natural;

/// 2^p − 1.
pub fn mersenne(exponent: u32) -> Natural {
    Natural::power_of_2(exponent.into()) - Natural::ONE
}

/// The value of a residue.
pub fn natural(residue: &Residue) -> Natural {
    Natural::from_power_of_2_digits_asc(64, residue.words().iter().copied()).expect("a word has 64 bits")
}
