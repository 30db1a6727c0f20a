//! The Agrawal-Kayal-Saxena proof, with the bound of Bernstein's "Proving primality after AKS", theorem 4.1.
//!
//! Let n be a primitive root modulo the prime r, with no factor up to (s + 1)², and let
//!
//! ```text
//! C(2s, i) · C(d, i) · C(2s − i, j) · C(r − 2 − d, j)  ≥  n^⌈√((r − 1)/3)⌉      for some d, i and j.
//! ```
//!
//! If b^(n − 1) = 1 and (x + b)^n = x^n + b modulo n and x^r − 1 for each b from 2 to s + 1, n is a power of a prime.
//! At x = 1 the congruence for b reads (b + 1)^n = b + 1, so checking it from b = 1 covers the first condition too.

use super::division;
use super::finding::Finding;
use super::forecast::warn_if_long;
use super::search::first_hit;
use eciton_core::Executor;
use eciton_core::factoring::is_prime;
use malachite_base::num::arithmetic::traits::{ModPowerOf2, Square};
use malachite_base::num::basic::traits::One;
use malachite_base::num::conversion::traits::PowerOf2Digits;
use malachite_base::num::factorization::traits::ExpressAsPower;
use malachite_base::num::logic::traits::{BitIterable, SignificantBits};
use malachite_nz::natural::Natural;

/// At this size a polynomial fills 20 MB, and a proof takes years.
pub const MAX_BITS: u64 = 2048;

/// The work is s·r^1.2 and the bound makes r fall as 1/(3.6 + log₂(s/r))², which puts the least work near this s/r.
const MAX_BASES_A_DEGREE: u64 = 6;

/// Proves or disproves an `n` from 2 up.
pub fn test(n: &Natural, team: &dyn Executor) -> Finding {
    if let Some((root, _)) = n.express_as_power() {
        return Finding::Factor(root);
    }
    let (r, s) = parameters(n);
    let limit = (s + 1).pow(2);
    if *n <= u128::from(limit).pow(2) {
        return division::test(n, team);
    }
    let ring = Ring::new(n, r, s + 1);
    let factor = division::small_factor(n, limit).or_else(|| {
        let full_size = ring.pack((0..r).map(|_| n / Natural::from(3u32)));
        let steps = ((s + 1) * n.significant_bits()) as f64 / team.workers() as f64;
        warn_if_long("the AKS test", steps, || ring.reduce((&full_size).square()));
        division::least_factor(n, limit, team)
    });
    match factor {
        Some(factor) => Finding::Factor(factor.into()),
        None => first_hit("AKS", team, 1..s + 2, |b| (!ring.congruence_holds(b)).then_some(b))
            .map_or(Finding::Prime, Finding::Witness),
    }
}

/// An r and an s that meet the bound. There are none for a square, which is a primitive root of nothing.
fn parameters(n: &Natural) -> (u64, u64) {
    // The bound fails below about bits²/110.
    let mut r = (n.significant_bits().pow(2) / 128).max(3);
    while !(is_prime(r) && is_primitive_root(n, r) && meets_bound(n, r, MAX_BASES_A_DEGREE * r)) {
        r += 1;
    }
    let (mut too_few, mut enough): (u64, u64) = (0, MAX_BASES_A_DEGREE * r);
    while enough - too_few > 1 {
        let s = too_few.midpoint(enough);
        if meets_bound(n, r, s) { enough = s } else { too_few = s }
    }
    (r, enough)
}

fn remainder(n: &Natural, r: u64) -> u64 {
    u64::try_from(&(n % Natural::from(r))).expect("a remainder is below its divisor")
}

fn is_primitive_root(n: &Natural, r: u64) -> bool {
    let n = remainder(n, r);
    n != 0 && std::iter::successors(Some(n), |power| Some(power * n % r)).take(r as usize - 2).all(|power| power != 1)
}

/// In logarithms, with a bit to spare for their rounding. C(a, i)·C(b, i) is largest at i = ab/(a + b).
fn meets_bound(n: &Natural, r: u64, s: u64) -> bool {
    let choose = |from: u64, count: u64| (0..count).map(|k| ((from - k) as f64 / (k + 1) as f64).log2()).sum::<f64>();
    let d = (r - 1) / 2;
    let i = 2 * s * d / (2 * s + d);
    let j = (2 * s - i) * (r - 2 - d) / (2 * s - i + r - 2 - d);
    let exponent = ((r - 1).div_ceil(3) - 1).isqrt() + 1;
    choose(2 * s, i) + choose(d, i) + choose(2 * s - i, j) + choose(r - 2 - d, j)
        > (n.significant_bits() * exponent + 1) as f64
}

/// Polynomials modulo n and x^r − 1, each held as its value at x = 2^slot: Kronecker substitution.
struct Ring<'a> {
    n: &'a Natural,
    r: u64,
    slot: u64,
}

impl<'a> Ring<'a> {
    /// A slot holds a coefficient of a square times x + b, which is below r·n²·(b + 1).
    fn new(n: &'a Natural, r: u64, largest_b: u64) -> Self {
        Self { n, r, slot: 2 * n.significant_bits() + (r * (largest_b + 1)).significant_bits() }
    }

    fn pack(&self, coefficients: impl Iterator<Item = Natural>) -> Natural {
        Natural::from_power_of_2_digits_asc(self.slot, coefficients).expect("a slot is wider than n")
    }

    /// Reduces a polynomial of degree below 2r.
    fn reduce(&self, polynomial: Natural) -> Natural {
        let width = self.r * self.slot;
        let wrapped = (&polynomial >> width) + polynomial.mod_power_of_2(width);
        let coefficients: Vec<Natural> = wrapped.to_power_of_2_digits_asc(self.slot);
        self.pack(coefficients.into_iter().map(|coefficient| coefficient % self.n))
    }

    /// Whether (x + b)^n = x^n + b.
    fn congruence_holds(&self, b: u64) -> bool {
        let b: Natural = b.into();
        let power = self.n.bits().rev().fold(Natural::ONE, |power, bit| {
            let square = power.square();
            self.reduce(if bit { (&square << self.slot) + square * &b } else { square })
        });
        power == self.reduce((Natural::ONE << (remainder(self.n, self.r) * self.slot)) + b)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use num_bigint::BigUint;

    #[test]
    fn the_parameters_meet_the_theorem() {
        let choose = |from: u64, count: u64| (0..count).fold(BigUint::from(1u8), |c, k| c * (from - k) / (k + 1));
        for n in [1_000_000_007, (1 << 61) - 1, (1 << 64) - 59, (1u128 << 89) - 1] {
            let (r, s) = parameters(&n.into());
            let powers: std::collections::HashSet<_> =
                (1..r).map(|k| BigUint::from(n).modpow(&k.into(), &r.into())).collect();
            assert_eq!(powers.len() as u64, r - 1, "{n} is no primitive root of {r}");
            let d = (r - 1) / 2;
            let pairs = (d * 3 / 4..=d).flat_map(|i| (d * 3 / 4..=r - 2 - d).map(move |j| (i, j)));
            let best =
                pairs.map(|(i, j)| choose(2 * s, i) * choose(d, i) * choose(2 * s - i, j) * choose(r - 2 - d, j));
            assert!(best.max().unwrap() >= BigUint::from(n).pow(((r - 1) as f64 / 3.0).sqrt().ceil() as u32));
        }
    }

    #[test]
    fn the_congruence_is_that_of_the_binomial_theorem() {
        for (n, r, b) in (3..200u64).flat_map(|n| [(n, 3, 1), (n, 5, 2), (n, 7, 200)]) {
            let mut power = vec![0; r];
            power[0] = 1;
            for _ in 0..n {
                power = (0..r).map(|k| (power[k] * b + power[(k + r - 1) % r]) % n).collect();
            }
            let expected = (0..r).map(|k| (u64::from(k == n as usize % r) + if k == 0 { b } else { 0 }) % n);
            assert_eq!(Ring::new(&n.into(), r as u64, b).congruence_holds(b), expected.eq(power), "{n} {r} {b}");
        }
    }
}
