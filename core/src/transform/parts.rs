//! Where a butterfly finds its values and leaves them: in memory, or in an array that stands for registers.
//!
//! A butterfly gets each value as late as it can, and sets each as early. The compiler keeps that order, and so spills
//! far fewer.

use super::complex::Complex;
use crate::simd::Vector;

pub(super) trait Parts<V> {
    fn get(&self, t: usize) -> Complex<V>;

    fn set(&mut self, t: usize, value: Complex<V>);
}

impl<V: Vector, const R: usize> Parts<V> for [Complex<V>; R] {
    #[inline(always)]
    fn get(&self, t: usize) -> Complex<V> {
        self[t]
    }

    #[inline(always)]
    fn set(&mut self, t: usize, value: Complex<V>) {
        self[t] = value;
    }
}

#[inline(always)]
pub(super) fn set_both<V: Vector>(x: &mut impl Parts<V>, j: usize, k: usize, values: (Complex<V>, Complex<V>)) {
    x.set(j, values.0);
    x.set(k, values.1);
}

/// The N parts from `first` on.
#[inline(always)]
pub(super) fn get_all<V: Vector, const N: usize>(x: &impl Parts<V>, first: usize) -> [Complex<V>; N] {
    let mut values: [Complex<V>; N] = [Complex::zero(); N];
    for (t, value) in values.iter_mut().enumerate() {
        *value = x.get(first + t);
    }
    values
}

#[inline(always)]
pub(super) fn set_all<V: Vector, const N: usize>(x: &mut impl Parts<V>, first: usize, values: [Complex<V>; N]) {
    for (t, &value) in values.iter().enumerate() {
        x.set(first + t, value);
    }
}

/// See [`Vector::pinned`].
#[inline(always)]
pub(super) fn pinned<V: Vector, const N: usize>(mut values: [Complex<V>; N]) -> [Complex<V>; N] {
    for value in &mut values {
        *value = Complex::new(value.re.pinned(), value.im.pinned());
    }
    values
}
