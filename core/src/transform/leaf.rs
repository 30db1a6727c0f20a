//! The product at a leaf of the tree: four complex coefficients mod x⁴ − w, multiplied directly, with a leaf in each lane.
//!
//! For a square that takes fewer operations than one more level down and up.

use super::complex::Complex;
use super::parts::{Parts, get_all, pinned};
use crate::simd::Vector;

/// The coefficients of a leaf.
pub(super) const LEAF: usize = 4;

/// to ← a², in 52 operations.
#[inline(always)]
pub(super) fn square<V: Vector>(to: &mut impl Parts<V>, a: [Complex<V>; LEAF], w: Complex<V>) {
    let [a0, a1, a2, a3] = a;
    let [wa2, wa3] = pinned([w * a2, w * a3]);
    // z² from z and 2z.
    let squared = |z: Complex<V>, twice: Complex<V>| Complex::new(z.im.neg_mul_add(z.im, z.re * z.re), twice.re * z.im);
    let (twice_a0, twice_a1) = (a0 + a0, a1 + a1);
    to.set(0, squared(a0, twice_a0).add_product::<0>(wa2, a2).add_product::<0>(twice_a1, wa3));
    to.set(2, squared(a1, twice_a1).add_product::<0>(twice_a0, a2).add_product::<0>(wa3, a3));
    to.set(3, (twice_a0 * a3).add_product::<0>(twice_a1, a2));
    to.set(1, (twice_a0 * a1).add_product::<0>(wa3 + wa3, a2));
}

/// to ← a·b, in 76 operations.
#[inline(always)]
pub(super) fn multiply<V: Vector>(to: &mut impl Parts<V>, mut a: [Complex<V>; LEAF], b: &impl Parts<V>, w: Complex<V>) {
    let b: [Complex<V>; LEAF] = get_all(b, 0);
    // From the top down, each coefficient has one more term that wraps around.
    for k in (0..LEAF).rev() {
        let mut sum = a[0] * b[k];
        for t in 1..LEAF {
            sum = sum.add_product::<0>(a[t], b[(LEAF + k - t) % LEAF]);
        }
        to.set(k, sum);
        if k > 0 {
            a[k] = a[k] * w;
        }
    }
}
