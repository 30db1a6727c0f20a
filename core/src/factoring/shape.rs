//! What a polynomial stage 2 costs, in squarings, and so which stride and window suit a memory.

use super::stage2::Layout;
use crate::candidates::{cost, ranked};
use crate::{Backend, Hardware, Length, Plan};
use libm::log2;

/// The product, the two registers of the rise, and the bend.
const FIXED_REGISTERS: usize = 4;
/// The primes that a stride may have.
const PRIMES: [u64; 6] = [2, 3, 5, 7, 11, 13];
/// A value takes two products for its g, a `finish`, and the product with it, mostly out of cache.
const VALUE_COST: f64 = 4.8;
/// The system has to map and clear a register before its first use.
const REGISTER_COST: f64 = 2.0;
/// How much faster a short length is, word for word.
const SHORT_SPEED: f64 = 1.3;
/// A longer window would save little, and leave the caches far behind.
const MAX_WINDOW: usize = 1 << 15;
/// What each register adds to the list of operations, and to each worker's scratch for a convolution.
const LIST_BYTES: u64 = 512;
const SCRATCH_BYTES: u64 = 3 << 10;

/// The lengths worth trying, from that of stage 1. A short one cannot convolve.
fn lengths(least: Length) -> impl Iterator<Item = Length> {
    Length::all().filter(move |&length| length >= least).take(5)
}

/// The bits a word that a length has spare.
fn spare_bits(length: Length, bits: u32, backend: Backend) -> f64 {
    (f64::from(length.max_exponent_on(backend)) - f64::from(bits)) / f64::from(length.words())
}

/// A term of a convolution of that length.
fn term_cost(length: f64) -> f64 {
    (0.13 * log2(length)).max(0.8) + (length / 4096.0).min(1.5)
}

pub(super) struct Shape {
    pub stride: u64,
    /// The n of φ(D)/2, and the registers for g.
    pub babies: usize,
    pub window: usize,
    pub cost: f64,
}

impl Shape {
    /// See [`Polynomial::choose`](super::Polynomial::choose). Radix sets differ in padding, and so in how many fit.
    pub fn fastest(
        first: &Plan,
        hardware: &Hardware,
        workers: usize,
        bytes: u64,
        from: u64,
        to: u64,
    ) -> Option<(Plan, Self)> {
        let fit = |plan: &Plan, extra: u64| {
            let [none, one] = [0, 1].map(|registers| plan.memory_bytes(registers, workers));
            (bytes.saturating_sub(none) / (one - none + extra)).min(1 << 16) as usize
        };
        let sets = lengths(first.radices()?.length()).flat_map(|length| ranked(length, hardware));
        let others = sets.filter_map(|set| Plan::with_radices(first.modulus(), first.backend(), set).ok());
        let rated = [first.clone()].into_iter().chain(others).filter_map(|plan| {
            let length = Some(plan.radices()?.length()).filter(|length| !length.is_short())?;
            let spare = spare_bits(length, plan.modulus().bits(), plan.backend());
            let shape = Self::best(spare, fit(&plan, LIST_BYTES + SCRATCH_BYTES * workers as u64), from, to)?;
            Some((shape.cost * cost(plan.radices()?, hardware) as f64, plan, shape))
        });
        let (time, plan, shape) = rated.min_by(|a, b| a.0.total_cmp(&b.0))?;
        let pairing = Layout::best(from, to, fit(first, 0)).cost * cost(first.radices()?, hardware) as f64;
        (time < pairing).then_some((plan.sparing(shape.spare_bits()), shape))
    }

    /// The least cost on any hardware, roughly, in the memory and the squarings of stage 1's length.
    pub fn least_cost(bits: u32, registers: usize, from: u64, to: u64) -> Option<f64> {
        let first = Length::short().chain(Length::all()).filter(|length| length.max_exponent() >= bits).min()?;
        let costs = lengths(first).filter(|length| bits >= 2 * length.words()).filter_map(|length| {
            let (longer, spare) =
                (f64::from(length.words()) / f64::from(first.words()), spare_bits(length, bits, Backend::Neon));
            let shape = Self::best(spare, (registers as f64 / longer) as usize, from, to)?;
            Some(shape.cost * longer * if first.is_short() { SHORT_SPEED } else { 1.0 })
        });
        costs.min_by(f64::total_cmp)
    }

    /// The cheapest for the primes above `from`, if any fits the registers and the spare bits.
    pub fn best(spare_bits: f64, registers: usize, from: u64, to: u64) -> Option<Self> {
        let multiples = |(unit, count): (u64, u64)| (1..=count).map(move |k| k * unit);
        let strides = [(30, 12), (210, 16), (2310, 16), (30030, 2)].into_iter().flat_map(multiples);
        let shapes = strides.filter_map(|stride| Self::new(stride, from, to, registers));
        shapes.filter(|shape| shape.spare_bits() <= spare_bits).min_by(|a, b| a.cost.total_cmp(&b.cost))
    }

    fn new(stride: u64, from: u64, to: u64, registers: usize) -> Option<Self> {
        let primes = PRIMES.into_iter().filter(|&prime| stride.is_multiple_of(prime));
        let babies = primes.clone().fold(stride, |count, prime| count / prime * (prime - 1)) as usize / 2;
        let room = registers.saturating_sub(FIXED_REGISTERS + babies + 1).min(MAX_WINDOW);
        // No value serves a prime of the stride.
        if room <= 2 * babies || primes.max() > Some(from) {
            return None;
        }
        let values = nearest(to.max(from + 1), stride) + 1 - nearest(from + 1, stride);
        // Beyond this, one more register costs more than the overlap of windows that it saves.
        let worth = libm::sqrt(4.0 / REGISTER_COST * babies as f64 * values as f64) as u64;
        let windows = values.div_ceil(worth.min((room - 2 * babies) as u64));
        let window = 2 * babies + values.div_ceil(windows) as usize;
        let (n, length) = (babies as f64, window as f64);
        let setup = stride as f64 / 10.0 + n * (10.0 + (1.0 + 2.0 * term_cost(n)) * log2(n)) + 6.0 * log2(to as f64);
        let cost = setup
            + REGISTER_COST * (n + length)
            + VALUE_COST * values as f64
            + windows as f64 * length * term_cost(length);
        Some(Self { stride, babies, window, cost })
    }

    /// A word sums 2n + 1 products before it is rounded, so its error grows as √n, and a bit a word is worth 4 times.
    fn spare_bits(&self) -> f64 {
        log2(2.0 * self.babies as f64) / 4.0
    }

    pub fn registers(&self) -> usize {
        FIXED_REGISTERS + self.babies + 1 + self.window
    }

    /// The numbers below D/2 that are prime to D.
    pub fn baby_steps(&self) -> impl Iterator<Item = u64> + use<> {
        let stride = self.stride;
        (1..stride / 2).filter(move |j| PRIMES.iter().all(|&r| !stride.is_multiple_of(r) || !j.is_multiple_of(r)))
    }
}

/// The m for which mD is nearest to a number.
pub(super) fn nearest(number: u64, stride: u64) -> u64 {
    (number + stride / 2) / stride
}
