//! The probable-prime tests: Fermat, Miller-Rabin, and Baillie-PSW, which no known composite passes.

use super::finding::Finding;
use super::forecast::warn_if_long;
use malachite_base::num::arithmetic::traits::{CheckedSqrt, JacobiSymbol, Mod, ModPow, ModSquare, Parity, Square};
use malachite_base::num::basic::traits::{One, Zero};
use malachite_base::num::logic::traits::{BitIterable, SignificantBits};
use malachite_nz::integer::Integer;
use malachite_nz::natural::Natural;

/// Below this size an exponentiation takes seconds at most, on any board.
const QUICK_BITS: u64 = 10_000;
/// The cost of Baillie-PSW, in modular exponentiations.
const BAILLIE_PSW_POWERS: f64 = 3.5;

/// Fermat's test: a prime has base^(n − 1) = 1. No base may be a multiple of `n`.
pub fn fermat(n: &Natural, bases: &[u64]) -> Finding {
    forecast("Fermat's test", n, bases.len() as f64);
    first_witness(bases, |base| power(base, n - Natural::ONE, n) == 1u32)
}

/// The strong test. No base may be a multiple of `n`.
pub fn miller_rabin(n: &Natural, bases: &[u64]) -> Finding {
    if n.even() && *n != 2u32 {
        return Finding::Factor(2u32.into());
    }
    forecast("the Miller-Rabin test", n, bases.len() as f64);
    first_witness(bases, |base| is_strong_probable_prime(n, base))
}

/// The strong test to base 2, then the strong Lucas test, for an odd `n` with no small factor.
pub fn baillie_psw(n: &Natural) -> Finding {
    forecast("the Baillie-PSW test", n, BAILLIE_PSW_POWERS);
    if !is_strong_probable_prime(n, 2) {
        return Finding::Witness(2);
    }
    // The Lucas test would search a square for its parameter without end.
    match n.checked_sqrt() {
        Some(root) => Finding::Factor(root),
        None if is_strong_lucas_probable_prime(n) => Finding::ProbablePrime,
        None => Finding::Composite,
    }
}

fn forecast(method: &str, n: &Natural, powers: f64) {
    if n.significant_bits() > QUICK_BITS {
        let full_size = n / Natural::from(3u32);
        warn_if_long(method, powers * n.significant_bits() as f64, || (&full_size).mod_square(n));
    }
}

fn first_witness(bases: &[u64], passes: impl Fn(u64) -> bool) -> Finding {
    bases.iter().find(|&&base| !passes(base)).map_or(Finding::ProbablePrime, |&base| Finding::Witness(base))
}

fn power(base: u64, exponent: Natural, n: &Natural) -> Natural {
    (Natural::from(base) % n).mod_pow(exponent, n)
}

/// With n − 1 = d·2^s, a prime has base^d = 1, or base^(d·2^r) = −1 for some r < s.
fn is_strong_probable_prime(n: &Natural, base: u64) -> bool {
    let minus_one = n - Natural::ONE;
    let s = minus_one.trailing_zeros().unwrap_or(0);
    let first = power(base, &minus_one >> s, n);
    first == 1u32
        || std::iter::successors(Some(first), |x| Some(x.mod_square(n))).take(s as usize).any(|x| x == minus_one)
}

/// With n + 1 = d·2^s, a prime has U(d) = 0, or V(d·2^r) = 0 for some r < s.
///
/// Selfridge's parameters: D is the first of 5, −7, 9, … with (D/n) = −1, P = 1 and Q = (1 − D)/4.
/// Modulo x² − x + Q, x^k = a·x + b has U(k) = a and V(k) = a + 2b.
fn is_strong_lucas_probable_prime(n: &Natural) -> bool {
    let plus_one = n + Natural::ONE;
    let s = plus_one.trailing_zeros().unwrap_or(0);
    let n: Integer = n.into();
    let mut discriminant: i64 = 5;
    while Integer::from(discriminant).jacobi_symbol(&n) != -1 {
        discriminant = -discriminant - 2 * discriminant.signum();
    }
    let q: Integer = ((1 - discriminant) / 4).into();
    let square = |(a, b): &(Integer, Integer)| {
        let b_squared = b.square();
        (((a + b).square() - &b_squared).mod_op(&n), (b_squared - &q * a.square()).mod_op(&n))
    };
    let at_d = (plus_one >> s).bits().rev().fold((Integer::ZERO, Integer::ONE), |x, bit| {
        let (a, b) = square(&x);
        if bit { (&a + b, -(&q * a)) } else { (a, b) }
    });
    let is_zero = |x: &Integer| x % &n == 0;
    is_zero(&at_d.0)
        || std::iter::successors(Some(at_d), |x| Some(square(x)))
            .take(s as usize)
            .any(|(a, b)| is_zero(&(a + (b << 1))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lucas_test_passes_the_primes_and_the_published_pseudoprimes_alone() {
        let is_prime = |n: u64| (2..=n.isqrt()).all(|divisor| !n.is_multiple_of(divisor));
        let wrong: Vec<u64> = (3..60_000u64)
            .step_by(2)
            .filter(|&n| n.isqrt().pow(2) != n && is_strong_lucas_probable_prime(&n.into()) != is_prime(n))
            .collect();
        // OEIS A217255.
        assert_eq!(wrong, [5459, 5777, 10877, 16109, 18971, 22499, 24569, 25199, 40309, 58519]);
    }
}
