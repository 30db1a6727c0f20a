//! Trial division, on a wheel that skips the multiples of the primes up to 13: four divisors in five.

use super::finding::Finding;
use super::forecast::warn_if_long;
use super::search::first_hit;
use eciton_core::Executor;
use malachite_base::num::arithmetic::traits::{DivisibleBy, FloorSqrt};
use malachite_base::num::conversion::traits::SaturatingFrom;
use malachite_base::num::logic::traits::SignificantBits;
use malachite_nz::natural::Natural;
use std::sync::LazyLock;

const HUB: [u64; 6] = [2, 3, 5, 7, 11, 13];
const TURN: u64 = 2 * 3 * 5 * 7 * 11 * 13;

/// The numbers from 2 to `TURN` + 1 that no prime of the hub divides.
static SPOKES: LazyLock<Vec<u64>> =
    LazyLock::new(|| (2..TURN + 2).filter(|spoke| HUB.iter().all(|prime| spoke % prime != 0)).collect());

/// Divides `n`, from 2 up, by everything up to its square root.
pub fn test(n: &Natural, team: &dyn Executor) -> Finding {
    // No machine reaches 2^64 divisors, so a larger root may saturate.
    let root = if n.significant_bits() > 128 { u64::MAX } else { u64::saturating_from(&n.floor_sqrt()) };
    let factor = small_factor(n, root).or_else(|| {
        let turns = (n.significant_bits() as f64 / 2.0).exp2() / TURN as f64;
        if root > TURN {
            warn_if_long("trial division", turns / team.workers() as f64, || factor_in_turn(n, 1, u64::MAX));
        }
        least_factor(n, root, team)
    });
    factor.map_or(Finding::Prime, |factor| Finding::Factor(factor.into()))
}

/// The least factor of `n` up to `limit`, within the wheel's first turn.
pub fn small_factor(n: &Natural, limit: u64) -> Option<u64> {
    first_divisor(n, HUB.iter().chain(SPOKES.iter()).copied().take_while(|&divisor| divisor <= limit))
}

/// The least factor up to `limit` of an `n` that has no [`small_factor`].
pub fn least_factor(n: &Natural, limit: u64, team: &dyn Executor) -> Option<u64> {
    first_hit("trial division", team, 1..limit.div_ceil(TURN), |turn| factor_in_turn(n, turn, limit))
}

fn factor_in_turn(n: &Natural, turn: u64, limit: u64) -> Option<u64> {
    first_divisor(n, SPOKES.iter().map(|spoke| turn * TURN + spoke).take_while(|&divisor| divisor <= limit))
}

fn first_divisor(n: &Natural, mut divisors: impl Iterator<Item = u64>) -> Option<u64> {
    match u64::try_from(n) {
        Ok(word) => divisors.find(|&divisor| word.is_multiple_of(divisor)),
        Err(_) => divisors.find(|&divisor| n.divisible_by(Natural::from(divisor))),
    }
}
