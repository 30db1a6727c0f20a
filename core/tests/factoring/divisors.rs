//! No divisor is missed or invented, at any size of factor, exponent or range.

use crate::FULL;
use eciton_core::Backend;
use eciton_core::factoring::{MAX_FACTOR_BITS, Search, divisors_by_differences, primes, screen};
use num_bigint::BigUint;
use std::ops::Range;
use std::sync::LazyLock;

pub fn backends() -> impl Iterator<Item = Backend> {
    static BACKENDS: LazyLock<Vec<Backend>> = LazyLock::new(|| {
        let (here, lacking): (Vec<_>, Vec<_>) = Backend::ALL.iter().partition(|backend| backend.is_available());
        eprintln!("skipped, as this CPU lacks them: {lacking:?}");
        here
    });
    BACKENDS.iter().copied()
}

fn divides(q: u128, p: u32) -> bool {
    match q >> 63 {
        0 => (0..32).rev().fold(1, |x, bit| ((x * x) << (p >> bit & 1)) % q) == 1,
        _ => BigUint::from(2u8).modpow(&p.into(), &q.into()) == 1u8.into(),
    }
}

fn brute_force(p: u32, ks: Range<u128>) -> Vec<u128> {
    ks.map(|k| 2 * k * u128::from(p) + 1).filter(|&q| divides(q, p)).collect()
}

fn search(p: u32, ks: Range<u128>, backend: Backend) -> Vec<u128> {
    let search = Search::new(p, ks, backend);
    let mut found: Vec<u128> = (0..search.parts()).flat_map(|part| search.divisors(part)).collect();
    found.sort();
    found
}

fn exponents(from: u32, to: u32) -> Vec<u32> {
    primes(from.into()..=to.into()).map(|p| p as u32).collect()
}

/// The ranges hold the exponents at which each kernel takes one more squaring, and the largest.
#[test]
fn both_sieves_agree_with_brute_force() {
    let (reach, end) = if FULL { (3500, 700) } else { (300, 100) };
    let around = |p: u32| exponents(p - reach, p.saturating_add(reach));
    for list in [exponents(5, reach), around(48 << 20), around(60 << 20), around(u32::MAX)] {
        let expected: Vec<Vec<u128>> = list.iter().map(|&p| brute_force(p, 1..end)).collect();
        let pairs: Vec<(u32, u128)> =
            list.iter().zip(&expected).flat_map(|(&p, divisors)| divisors.iter().map(move |&q| (p, q))).collect();
        assert!(!pairs.is_empty());
        for backend in backends() {
            assert_eq!(screen(&list, 1..end as u32, backend), pairs, "{backend}");
            for (&p, divisors) in list.iter().zip(&expected) {
                assert_eq!(&search(p, 1..end, backend), divisors, "{p} on {backend}");
            }
        }
    }
}

/// With this many k the screen takes wider limbs, and the search sieves by patterns.
#[test]
fn long_ranges_agree_with_brute_force() {
    for (list, end) in [(exponents(5, 60), 700_000), (exponents(u32::MAX - 70, u32::MAX), 2_200_000)] {
        let end = if FULL { end } else { 5000 };
        let known: Vec<(u32, u128)> =
            list.iter().flat_map(|&p| brute_force(p, 1..5000).into_iter().map(move |q| (p, q))).collect();
        for backend in backends() {
            let along: Vec<(u32, u128)> =
                list.iter().flat_map(|&p| search(p, 1..end, backend).into_iter().map(move |q| (p, q))).collect();
            assert!(known.iter().all(|pair| along.contains(pair)) && along.iter().all(|&(p, q)| divides(q, p)));
            assert_eq!(screen(&list, 1..end as u32, backend), along, "{backend}");
        }
    }
}

/// Products of small factors give divisors of every size, so each limb and kernel boundary is crossed.
#[test]
fn a_divisor_of_every_size_is_found_anywhere_in_a_range() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut by_size: Vec<Vec<(u32, u128)>> = vec![Vec::new(); MAX_FACTOR_BITS as usize];
    let (width, end) = if FULL { (10_000, 10_000) } else { (500, 500) };
    for from in (3..32).map(|bits| 1 << bits).chain([86_000_000, u32::MAX - width]) {
        for found in screen(&exponents(from, from + width), 1..end, Backend::best()).chunk_by(|a, b| a.0 == b.0) {
            let (p, mut products) = (found[0].0, vec![1u128]);
            for &(_, q) in found {
                let more = products.iter().flat_map(|product| product.checked_mul(q));
                products.extend(more.filter(|&q| q >> MAX_FACTOR_BITS == 0 && divides(q, p)).collect::<Vec<_>>());
            }
            products[1..].iter().for_each(|&q| by_size[q.ilog2() as usize].push((p, q)));
        }
    }
    for (size, pairs) in by_size.iter_mut().enumerate().skip(6) {
        assert!(!FULL || !pairs.is_empty(), "no divisor of {} bits", size + 1);
        random.shuffle(pairs);
        for (&(p, q), backend) in
            pairs.iter().take(if FULL { 3 } else { 2 }).flat_map(|pair| backends().map(move |it| (pair, it)))
        {
            let k = q / (2 * u128::from(p));
            let below = k.saturating_sub(random.u128(..if FULL { 20_000 } else { 2000 })).max(1);
            for ks in [k..k + 1, below..k + 1, k..k + 500, below..k + 500] {
                assert!(search(p, ks.clone(), backend).contains(&q), "{q} of M{p} in {ks:?} on {backend}");
            }
            assert!(!search(p, below..k, backend).contains(&q) && !search(p, k + 1..k + 500, backend).contains(&q));
        }
    }
}

#[test]
fn the_longest_range_has_no_gap_at_either_end() {
    let (p, q) = (103, 3976656429941438590393u128);
    let (k, length) = (q / 206, if FULL { Search::MAX_LENGTH.into() } else { 1 << 20 });
    for first in [k, k + 1 - length] {
        assert_eq!(search(p, first..first + length, Backend::best()), [q]);
    }
}

#[test]
fn differences_agree_with_brute_force() {
    for p in exponents(2, 127) {
        for ks in [1..3000, 1_445_000..1_446_000, 1 << 50..(1 << 50) + 9] {
            let number = (1 << p) - 1;
            let expected: Vec<u128> = brute_force(p, ks.clone()).into_iter().flat_map(|q| [q, number / q]).collect();
            assert_eq!(divisors_by_differences(p, ks), expected, "{p}");
        }
    }
}
