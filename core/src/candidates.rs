//! Which radix sets are worth trying at a length, ranked by a rough model of their cost.
//!
//! Costs are for one word, in hundredths of a typical iteration. They come from timing each radix on x86 and from a
//! cycle model on NEON; `tests/bench/tuning.py` shows how close the first guess comes to the tuned speed.

use crate::radices::{BLOCK_WORDS, Levels, SHORT_WORDS, product};
use crate::{Backend, Hardware, Length, Radices};
use alloc::vec::Vec;

/// The carry, and the blocks at the bottom of the rows.
const FIXED_COST: f64 = 55.0;
/// The same for a short length, with the level across its 15 rows, and what it gains for each doubling beyond 1K.
const SHORT_COST: [f64; 2] = [48.0, 5.0];
const STRIPS: [u8; 4] = [8, 16, 32, 64];

/// How many sets to offer that differ in more than strip and prefetch distance.
const SHAPES: usize = 4;

/// What differs between back ends.
struct Prices {
    /// A level there and back, from radix 2 up. They jump where the values no longer fit in registers.
    levels: [f64; 12],
    /// Each doubling of a row beyond the cache. A board then goes to slow memory, and an x86 to a third level.
    row_overflow: f64,
    /// The same for a strip.
    strip_overflow: f64,
    /// Each halving of a strip from a whole block.
    narrow_strip: f64,
}

const ARM: Prices = Prices {
    levels: [8.0, 10.0, 9.0, 11.0, 10.0, 13.0, 11.0, 18.0, 15.0, 22.0, 14.0, 25.0],
    row_overflow: 12.0,
    strip_overflow: 12.0,
    narrow_strip: 1.5,
};
const AVX512: Prices = Prices {
    levels: [6.0, 7.0, 7.0, 9.0, 9.0, 11.0, 9.0, 15.0, 13.0, 18.0, 13.0, 24.0],
    row_overflow: 3.0,
    strip_overflow: 3.0,
    narrow_strip: 2.5,
};
const AVX2: Prices = Prices {
    levels: [7.0, 8.0, 7.0, 11.0, 11.5, 15.0, 10.2, 17.0, 13.5, 22.0, 13.5, 26.0],
    strip_overflow: 0.25,
    ..AVX512
};

fn prices(hardware: &Hardware) -> &'static Prices {
    match hardware.backend {
        Backend::Avx2 => &AVX2,
        Backend::Avx512 => &AVX512,
        Backend::Neon | Backend::Scalar => &ARM,
    }
}

fn levels_cost(levels: &[u8], hardware: &Hardware) -> f64 {
    levels.iter().map(|&radix| prices(hardware).levels[usize::from(radix) - 2]).sum()
}

/// The cost of an iteration.
pub(crate) fn cost(radices: &Radices, hardware: &Hardware) -> u64 {
    let words = f64::from(radices.length().words());
    if radices.length().is_short() {
        let fixed = SHORT_COST[0] + SHORT_COST[1] * libm::log2(words / 1024.0).max(0.0);
        return ((fixed + levels_cost(&radices.rows, hardware)) * words) as u64;
    }
    let (rows, columns) = (product(&radices.columns) as f64, 64.0 * product(&radices.rows) as f64);
    let strip: f64 = radices.strip.into();
    // The row or strip in hand should share the cache with the one being prefetched.
    let overflow = |numbers: f64| libm::log2(2.0 * 16.0 * numbers / hardware.cache_bytes as f64).max(0.0);
    let prices = prices(hardware);
    let cache = prices.row_overflow * overflow(columns)
        + prices.strip_overflow * overflow(rows * strip)
        + prices.narrow_strip * libm::log2(64.0 / strip);
    // The spare row, the cells that settle carries, and the last strip, which one worker finishes alone.
    let edges: f64 = 100.0 / rows + (700.0 + 20.0 * strip) / columns;
    let levels = levels_cost(&radices.columns, hardware) + levels_cost(&radices.rows, hardware);
    ((FIXED_COST + levels + cache + edges) * words) as u64
}

/// The cheapest levels that multiply to `n`, from `radices`, which are in descending order.
fn cheapest_levels(n: u32, radices: &[u8], hardware: &Hardware) -> Option<Levels> {
    if n == 1 {
        return Some(Levels::new());
    }
    let ending_in = |(index, &radix): (usize, &u8)| {
        let rest: u32 = n.is_multiple_of(radix.into()).then(|| n / u32::from(radix))?;
        let mut levels = cheapest_levels(rest, &radices[index..], hardware)?;
        levels.push(radix).ok().map(|()| levels)
    };
    let choices = radices.iter().enumerate().filter_map(ending_in);
    choices.min_by(|a, b| levels_cost(a, hardware).total_cmp(&levels_cost(b, hardware)))
}

/// For each number of rows, the cheapest set. The cheapest of all comes first.
pub(crate) fn ranked(length: Length, hardware: &Hardware) -> Vec<Radices> {
    if length.is_short() {
        let levels = cheapest_levels(length.words() / SHORT_WORDS, &[8, 7, 6, 5, 4, 3, 2], hardware);
        return levels.and_then(Radices::short).into_iter().collect();
    }
    let blocks = length.words() / BLOCK_WORDS;
    let with_rows = |rows: u32| {
        let mut columns = cheapest_levels(rows / 8, &[8, 4], hardware)?;
        columns.push(8).ok()?;
        columns.reverse();
        let rows = cheapest_levels(blocks / rows, &[13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2], hardware)?;
        let sets = STRIPS.into_iter().filter_map(|strip| Radices::new(columns.clone(), rows.clone(), strip, 1));
        sets.min_by_key(|set| cost(set, hardware))
    };
    let mut sets: Vec<Radices> = (3..=blocks.trailing_zeros()).filter_map(|e| with_rows(1 << e)).collect();
    sets.sort_by_cached_key(|set| cost(set, hardware));
    sets
}

impl Radices {
    /// The sets worth timing at a length, most promising first. There is always one.
    pub fn candidates(length: Length, hardware: &Hardware) -> Vec<Self> {
        let mut sets = ranked(length, hardware);
        sets.truncate(SHAPES);
        let Self { columns, rows, strip, .. } = sets[0].clone();
        let variations = [(strip * 2, 1), (strip / 2, 1), (strip, 0), (strip, 2)];
        let varied =
            variations.into_iter().filter_map(|(s, prefetch)| Self::new(columns.clone(), rows.clone(), s, prefetch));
        sets.splice(sets.len().min(2)..sets.len().min(2), varied);
        sets
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Modulus, Plan};
    use alloc::string::ToString;

    #[test]
    fn every_length_has_several_sets_that_parse_as_they_print() {
        for (backend, cache_bytes) in [(Backend::Neon, 128 << 10), (Backend::Avx2, 1 << 20), (Backend::Scalar, 0)] {
            for length in Length::all() {
                let sets = Radices::candidates(length, &Hardware { backend, cache_bytes });
                assert!(sets.len() >= 3, "{length}");
                for set in sets {
                    assert_eq!(set.length(), length);
                    assert_eq!(set.to_string().parse(), Ok(set));
                }
            }
        }
    }

    #[test]
    fn malformed_sets_are_refused() {
        let huge = "8,8,8,8,8,8,8,8/13,13,13,13,13,13,13,13/s8p1";
        for text in
            ["", "8", "4/8/s8p1", "8,2/8/s8p1", "8/14/s8p1", "8/8/s0p1", "8/8/s8p9", "8/5,5/s8p1", "8/,/s8p1", huge]
        {
            assert!(text.parse::<Radices>().is_err(), "{text}");
        }
        assert_eq!(" 8, 8/8,4/S16P1".parse::<Radices>().unwrap().to_string(), "8,8/8,4/s16p1");
    }

    #[test]
    fn a_plan_holds_its_number_with_little_padding() {
        let mut random = fastrand::Rng::with_seed(1);
        let exponents = (0..100).map(|_| 2f64.powf(18.0 + 12.0 * random.f64()) as u32);
        for modulus in exponents.chain([Modulus::MAX_EXPONENT]).map(Modulus::Mersenne).chain([Modulus::Fermat(30)]) {
            let limit = Plan::new(modulus, &Hardware::default()).unwrap().radices().unwrap().length().max_exponent();
            assert!((modulus.bits()..modulus.bits() / 5 * 6).contains(&limit), "{modulus}: {limit}");
        }
    }
}
