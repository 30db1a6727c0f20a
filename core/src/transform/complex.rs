//! Complex numbers in vector lanes, with the real and imaginary parts apart so that arithmetic never shuffles.

use crate::simd::{MAX_LANES, Vector};
use core::ops::{Add, Mul, Sub};

/// As it lies in memory: `LANES` real parts, then their imaginary parts.
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Complex<V> {
    pub(super) re: V,
    pub(super) im: V,
}

impl<V: Vector> Complex<V> {
    #[inline(always)]
    pub(super) fn new(re: V, im: V) -> Self {
        Self { re, im }
    }

    #[inline(always)]
    pub(super) fn zero() -> Self {
        Self::new(V::splat(0.0), V::splat(0.0))
    }

    #[inline(always)]
    pub(super) fn splat(pair: &[f64; 2]) -> Self {
        let [re, im] = V::splat_pair(pair);
        Self::new(re, im)
    }

    /// i·conj(self). It costs nothing, and any transform between two swaps is its conjugate.
    #[inline(always)]
    pub(super) fn swapped(self) -> Self {
        Self::new(self.im, self.re)
    }

    /// self + other and self − other.
    #[inline(always)]
    pub(super) fn plus_minus(self, other: Self) -> (Self, Self) {
        (self + other, self - other)
    }

    /// self + i·other and self − i·other.
    #[inline(always)]
    pub(super) fn plus_minus_i(self, other: Self) -> (Self, Self) {
        (Self::new(self.re - other.im, self.im + other.re), Self::new(self.re + other.im, self.im - other.re))
    }

    /// self + other·factor, for a real factor.
    #[inline(always)]
    pub(super) fn add_scaled(self, other: Self, factor: V) -> Self {
        Self::new(other.re.mul_add(factor, self.re), other.im.mul_add(factor, self.im))
    }

    /// self − other·factor, for a real factor.
    #[inline(always)]
    pub(super) fn sub_scaled(self, other: Self, factor: V) -> Self {
        Self::new(other.re.neg_mul_add(factor, self.re), other.im.neg_mul_add(factor, self.im))
    }

    /// self + a·b·i^QUARTERS.
    #[inline(always)]
    pub(super) fn add_product<const QUARTERS: usize>(self, a: Self, b: Self) -> Self {
        let Self { re, im } = self;
        match QUARTERS {
            0 => Self::new(a.re.mul_add(b.re, a.im.neg_mul_add(b.im, re)), a.im.mul_add(b.re, a.re.mul_add(b.im, im))),
            1 => Self::new(
                a.im.neg_mul_add(b.re, a.re.neg_mul_add(b.im, re)),
                a.re.mul_add(b.re, a.im.neg_mul_add(b.im, im)),
            ),
            2 => Self::new(
                a.re.neg_mul_add(b.re, a.im.mul_add(b.im, re)),
                a.im.neg_mul_add(b.re, a.re.neg_mul_add(b.im, im)),
            ),
            _ => Self::new(a.im.mul_add(b.re, a.re.mul_add(b.im, re)), a.re.neg_mul_add(b.re, a.im.mul_add(b.im, im))),
        }
    }

    /// self·exp(iθ) by three shears, given tan(θ/2) and sin θ: one operation fewer than a product, and all in place.
    #[inline(always)]
    pub(super) fn sheared(self, by: Self) -> Self {
        let re = self.im.neg_mul_add(by.re, self.re);
        let im = re.mul_add(by.im, self.im);
        Self::new(im.neg_mul_add(by.re, re), im)
    }
}

impl<V: Vector> Add for Complex<V> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self::new(self.re + other.re, self.im + other.im)
    }
}

impl<V: Vector> Sub for Complex<V> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self::new(self.re - other.re, self.im - other.im)
    }
}

impl<V: Vector> Mul for Complex<V> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self::new(self.im.neg_mul_add(other.im, self.re * other.re), self.im.mul_add(other.re, self.re * other.im))
    }
}

/// Transposes each square of `LANES` vectors.
#[inline(always)]
pub(super) fn transposed<V: Vector>(mut x: [Complex<V>; MAX_LANES]) -> [Complex<V>; MAX_LANES] {
    let (mut re, mut im) = ([x[0].re; MAX_LANES], [x[0].im; MAX_LANES]);
    for i in 0..MAX_LANES {
        (re[i], im[i]) = (x[i].re, x[i].im);
    }
    for square in 0..MAX_LANES / V::LANES {
        V::transpose(&mut re[square * V::LANES..]);
        V::transpose(&mut im[square * V::LANES..]);
    }
    for i in 0..MAX_LANES {
        x[i] = Complex::new(re[i], im[i]);
    }
    x
}
