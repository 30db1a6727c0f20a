//! Montgomery squaring in one or two signed limbs of 48 bits, held in doubles and multiplied exactly by FMA.
//!
//! With B = 2^48, adding 1.5·2^52·B rounds a product below 8B² to a multiple of B, and a second FMA gives what was
//! rounded off. While q is below R/8, |x| settles below 0.6q and its low limb below 1.9B, so 2x₀² is within that bound.

use super::powers::{BATCH, Candidates, Powers};
use crate::simd::{MAX_LANES, Vector};
use core::marker::PhantomData;
use core::ops::{Add, Mul, Sub};

const LIMB: u32 = 48;
const BASE: f64 = (1u64 << LIMB) as f64;
const ROUNDER: f64 = BASE * (3u64 << 51) as f64;
/// One squaring is a long chain, so it goes in two halves, and this many vectors side by side. More would spill.
const CHAINS: usize = 2;

#[repr(align(64))]
pub(super) struct Floats<V, const LIMBS: usize> {
    x: [[f64; BATCH]; LIMBS],
    q: [[f64; BATCH]; LIMBS],
    /// −1/q mod B.
    inverse: [f64; BATCH],
    /// The top of column 1, between the halves of a squaring, while x₀ holds the rest of it.
    high: [f64; BATCH],
    vector: PhantomData<V>,
}

#[derive(Clone, Copy)]
struct Wide<V>([V; CHAINS]);

macro_rules! chainwise {
    ($($operator:ident $name:ident),*) => {$(
        impl<V: Vector> $operator for Wide<V> {
            type Output = Self;

            #[inline(always)]
            fn $name(mut self, other: Self) -> Self {
                for chain in 0..CHAINS {
                    self.0[chain] = self.0[chain].$name(other.0[chain]);
                }
                self
            }
        }
    )*};
}
chainwise!(Add add, Sub sub, Mul mul);

impl<V: Vector> Wide<V> {
    const LANES: usize = CHAINS * V::LANES;

    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self([V::splat(value); CHAINS])
    }

    #[inline(always)]
    fn from_fn(first: usize, value: impl Fn(usize) -> f64) -> Self {
        let mut wide = Self::splat(0.0);
        for (chain, vector) in wide.0.iter_mut().enumerate() {
            let mut values = [0.0; MAX_LANES];
            for (lane, slot) in values[..V::LANES].iter_mut().enumerate() {
                *slot = value(first + chain * V::LANES + lane);
            }
            *vector = V::read(&values);
        }
        wide
    }

    #[inline(always)]
    fn read(values: &[f64; BATCH], first: usize) -> Self {
        Self::from_fn(first, |lane| values[lane])
    }

    #[inline(always)]
    fn write(self, values: &mut [f64; BATCH], first: usize) {
        for chain in 0..CHAINS {
            self.0[chain].write(&mut values[first + chain * V::LANES..]);
        }
    }

    #[inline(always)]
    fn mul_add(mut self, factor: Self, addend: Self) -> Self {
        for chain in 0..CHAINS {
            self.0[chain] = self.0[chain].mul_add(factor.0[chain], addend.0[chain]);
        }
        self
    }

    /// The product as a multiple of B, added to `high`, which includes the rounder; and the rest, within ±B/2.
    #[inline(always)]
    fn split(self, factor: Self, high: Self) -> (Self, Self) {
        let sum = self.mul_add(factor, high);
        (sum, self.mul_add(factor, high - sum))
    }

    /// The product mod B.
    #[inline(always)]
    fn low_product(self, factor: Self) -> Self {
        self.split(factor, Self::splat(ROUNDER)).1
    }
}

impl<V: Vector, const LIMBS: usize> Powers for Floats<V, LIMBS> {
    const WIDTH: u32 = LIMB * LIMBS as u32;
    const MAX_BITS: u32 = Self::WIDTH - 3;

    #[inline(always)]
    fn new(candidates: &Candidates, shift: u32) -> Self {
        let zeros = [[0.0; BATCH]; LIMBS];
        let mut powers = Self { x: zeros, q: zeros, inverse: [0.0; BATCH], high: [0.0; BATCH], vector: PhantomData };
        powers.x[0] = [(1u64 << shift) as f64; BATCH];
        let (rounder, two) = (Wide::<V>::splat(ROUNDER), Wide::<V>::splat(2.0));
        let base_low = Wide::<V>::splat((candidates.base % (1 << LIMB)) as i64 as f64);
        let base_high = Wide::<V>::splat((candidates.base >> LIMB) as i64 as f64);
        for first in (0..BATCH).step_by(Wide::<V>::LANES) {
            let exponent = Wide::<V>::from_fn(first, |lane| candidates.exponents[lane].into());
            let offset = Wide::<V>::from_fn(first, |lane| (candidates.offsets[lane] as i32).into());
            let (high, low) = exponent.split(offset + offset, rounder);
            let (high, low) = (low + base_low).split(Wide::splat(1.0), high);
            low.write(&mut powers.q[0], first);
            if LIMBS > 1 {
                (high - rounder).mul_add(Wide::splat(1.0 / BASE), base_high).write(&mut powers.q[1], first);
            }
            // −q is −1/q to three bits, and each of Newton's steps doubles them.
            let mut inverse = Wide::<V>::splat(0.0) - low;
            for _ in 0..4 {
                inverse = inverse.low_product(inverse.low_product(low) + two);
            }
            inverse.write(&mut powers.inverse, first);
        }
        powers
    }

    #[inline(always)]
    fn square(&mut self, doubled: impl Fn(usize) -> bool) {
        let (rounder, down) = (Wide::<V>::splat(ROUNDER), Wide::<V>::splat(1.0 / BASE));
        for first in (0..BATCH).step_by(Wide::<V>::LANES) {
            let scale = Wide::<V>::from_fn(first, |lane| if doubled(lane) { 2.0 } else { 1.0 });
            let inverse = Wide::<V>::read(&self.inverse, first);
            let (x0, q0) = (Wide::<V>::read(&self.x[0], first), Wide::<V>::read(&self.q[0], first));
            // Column 0: x₀² + m₀q₀, a multiple of B.
            let (high, column) = x0.split(x0 * scale, rounder);
            let m0 = column.low_product(inverse);
            let carry = m0.mul_add(q0, column) - (rounder - high);
            if LIMBS == 1 {
                (carry * down).write(&mut self.x[0], first);
                continue;
            }
            // Column 1: 2x₀x₁ + m₀q₁ + m₁q₀, a multiple of B.
            let (x1, q1) = (Wide::<V>::read(&self.x[1], first), Wide::<V>::read(&self.q[1], first));
            let (high, cross) = (x0 * scale).split(x1 + x1, rounder);
            let (high, reduction) = m0.split(q1, high);
            let column = carry.mul_add(down, cross) + reduction;
            column.write(&mut self.x[0], first);
            (high - rounder).write(&mut self.high, first);
        }
        if LIMBS == 1 {
            return;
        }
        for first in (0..BATCH).step_by(Wide::<V>::LANES) {
            let scale = Wide::<V>::from_fn(first, |lane| if doubled(lane) { 2.0 } else { 1.0 });
            let (column, x1) = (Wide::<V>::read(&self.x[0], first), Wide::<V>::read(&self.x[1], first));
            let (q0, q1) = (Wide::<V>::read(&self.q[0], first), Wide::<V>::read(&self.q[1], first));
            let m1 = column.low_product(Wide::read(&self.inverse, first));
            let carry = m1.mul_add(q0, column) + Wide::read(&self.high, first);
            // Columns 2 and 3: x₁² + m₁q₁.
            let (high, square) = x1.split(x1 * scale, rounder);
            let (high, reduction) = m1.split(q1, high);
            (carry.mul_add(down, square) + reduction).write(&mut self.x[0], first);
            high.mul_add(down, Wide::splat(-ROUNDER / BASE)).write(&mut self.x[1], first);
        }
    }

    #[inline(always)]
    fn may_be_one(&self, lane: usize) -> bool {
        self.x[0][lane] + if LIMBS > 1 { self.x[1][lane] * BASE } else { 0.0 } == 1.0
    }
}
