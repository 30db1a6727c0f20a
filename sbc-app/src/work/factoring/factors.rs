//! From the divisors that a search finds to the factors that are reported: verified, prime, and not the number itself.

use crate::base::bignum::{Natural, mersenne};
use crate::gimps::outcome::{Outcome, Verdict};
use crate::work::integer::is_probable_prime;
use anyhow::{Result, ensure};
use eciton_core::factoring::primes;
use malachite_base::num::arithmetic::traits::{Gcd, ModPow, ModPowAssign};
use malachite_base::num::basic::traits::{One, Two};
use malachite_base::num::logic::traits::SignificantBits;

/// Up to this exponent, [`all_factors`] takes milliseconds.
pub const FULLY_FACTORED: u32 = 127;

/// The proper divisors among these, in order, each checked by other arithmetic than found it.
pub fn verified(exponent: u32, mut divisors: Vec<Natural>) -> Result<Vec<Natural>> {
    divisors.sort();
    divisors.dedup();
    for divisor in &divisors {
        ensure!(
            *divisor > 2u32 && Natural::TWO.mod_pow(Natural::from(exponent), divisor) == 1u32,
            "{divisor} was found, but does not divide M{exponent}; check the cooling and the power supply"
        );
    }
    divisors.retain(|divisor| divisor.significant_bits() < u64::from(exponent));
    Ok(divisors)
}

/// The result line of a search that found these factors.
pub fn outcome(worktype: &str, exponent: u32, factors: &[Natural]) -> Outcome {
    Outcome {
        status: Some(if factors.is_empty() { Verdict::NoFactor } else { Verdict::Factored }),
        factors: factors.iter().map(Natural::to_string).collect(),
        ..Outcome::new(worktype, exponent)
    }
}

/// The prime factors of 2^p − 1, for a prime p up to [`FULLY_FACTORED`].
pub fn all_factors(exponent: u32) -> Vec<Natural> {
    split(mersenne(exponent), exponent, 1 << 20)
}

/// The prime factors 2kp + 1 of a divisor, given that all but one have a k with no prime above `bound`.
pub fn split(divisor: Natural, exponent: u32, bound: u64) -> Vec<Natural> {
    if divisor == 1u32 {
        return Vec::new();
    }
    let bases = (3..35).take_while(|_| !is_probable_prime(&divisor));
    match bases.map_while(|base| separate(&divisor, exponent, base, bound)).find(|part| *part != divisor) {
        Some(part) => [&divisor / &part, part].into_iter().flat_map(|part| split(part, exponent, bound)).collect(),
        None => vec![divisor],
    }
}

/// P−1 modulo `number`, with a GCD after every prime: the factors that fall first, or `None` if none falls.
///
/// When all fall on one prime, that prime moves to the front. Then only equal orders give `number` itself.
fn separate(number: &Natural, exponent: u32, base: u32, bound: u64) -> Option<Natural> {
    let mut start = (Natural::from(base) % number).mod_pow(Natural::from(exponent), number);
    loop {
        let mut x = start.clone();
        let powers = primes(2..=bound).flat_map(|prime| std::iter::repeat_n(prime, u64::MAX.ilog(prime) as usize));
        let (prime, part) = [1].into_iter().chain(powers).find_map(|prime| {
            x.mod_pow_assign(Natural::from(prime), number);
            Some((prime, (&x + number - Natural::ONE).gcd(number))).filter(|(_, part)| *part != 1u32)
        })?;
        if part != *number || prime == 1 {
            return Some(part);
        }
        start.mod_pow_assign(Natural::from(prime), number);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_small_mersenne_number_splits_into_primes() {
        for exponent in primes(2..=FULLY_FACTORED.into()).map(|exponent| exponent as u32) {
            let factors = all_factors(exponent);
            assert!(factors.iter().all(is_probable_prime), "{exponent}");
            assert_eq!(factors.into_iter().product::<Natural>(), mersenne(exponent));
        }
    }

    #[test]
    fn a_false_factor_is_refused() {
        assert!(verified(11, vec![23u32.into(), 67u32.into()]).is_err());
        assert_eq!(verified(11, [2047u32, 89, 23, 89].map(Natural::from).into()).unwrap(), [23u32, 89]);
    }
}
