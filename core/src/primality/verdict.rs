//! What the last of a run of squarings says.

use crate::residue::add_at;
use crate::{Modulus, Residue};
use sha3::{Digest, Sha3_256};

/// GIMPS's type 1 residue b^(N−1), from x_p = b^(N+1). It is 1 for a probable prime.
///
/// `None` if the base shares a factor with N = 2^p − 1.
pub fn prp_residue(last: &Residue, base: u16) -> Option<Residue> {
    divide(&divide(last, base.into())?, base.into())
}

/// value/divisor modulo 2^p − 1: adds the multiple of the modulus that makes the division exact.
fn divide(value: &Residue, divisor: u64) -> Option<Residue> {
    let Modulus::Mersenne(p) = value.modulus() else { return None };
    let power: u64 = (0..u32::BITS).rev().fold(1, |power, bit| ((power * power) << (p >> bit & 1)) % divisor);
    let (rest, modulus): (u64, u64) = (value.remainder(divisor), power + divisor - 1);
    (0..divisor).find(|inverse| inverse * modulus % divisor == 1)?;
    let multiple: i64 = (0..divisor).find(|multiple| (rest + multiple * modulus).is_multiple_of(divisor))? as i64;
    let mut words = value.signed_words();
    add_at(&mut words, multiple, p);
    add_at(&mut words, -multiple, 0);
    let mut carry: u128 = 0;
    for word in words.iter_mut().rev() {
        let dividend: u128 = carry << 64 | u128::from(*word);
        (*word, carry) = ((dividend / u128::from(divisor)) as u64, dividend % u128::from(divisor));
    }
    Some(Residue::from_signed_words(value.modulus(), words))
}

/// Pépin's test: for m > 0, F_m is prime exactly when 3^((F − 1)/2) = −1, which takes 2^m − 1 squarings of 3.
pub fn is_minus_one(value: &Residue) -> bool {
    let mut words = value.signed_words();
    add_at(&mut words, 1, 0);
    super::is_zero(&Residue::from_signed_words(value.modulus(), words))
}

/// The answer to a Cert assignment, from its last value: the SHA3-256 of the bytes, reversed as PrimeNet prints it.
pub fn cert_hash(last: &Residue) -> [u8; 32] {
    let mut hash: [u8; 32] = Sha3_256::digest(last.to_le_bytes()).into();
    hash.reverse();
    hash
}
