//! The carry of one word: unweight, round, split into a balanced digit and a carry, weight again, and add up for the shadow.
//!
//! Adding [`MAGIC`] rounds to an integer, and adding half of it to a multiple of ½. So a word may come halved, with its
//! carry, and nothing else has to know.

use super::engine::Scaling;
use super::shadow::{Shadows, Tally};
use crate::simd::Vector;

/// Doubles within 2^51 of this are one apart.
pub(super) const MAGIC: f64 = (3u64 << 51) as f64;

/// The kind of kernel that only carries.
pub(super) const PLAIN: usize = 0;
/// Also multiplies by the factor.
pub(super) const SCALED: usize = 1;
/// Also adds up the digits, and measures the round-off.
pub(super) const THOROUGH: usize = 2;

pub(super) fn kind(scaling: Scaling) -> usize {
    if scaling.thorough { THOROUGH } else { usize::from(scaling.factor != 1.0) }
}

/// How many carries a sum may take before it is reduced. [`Shadows::new`] counts on these.
pub(super) const fn span(kind: usize) -> usize {
    if kind == PLAIN { 16 } else { 8 }
}

/// The constants of a word.
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Factors<V> {
    /// Makes it an integer.
    pub(super) inverse: V,
    /// 2^−width.
    pub(super) inverse_base: V,
    /// Multiplies −digit/2^width.
    pub(super) weight: V,
    /// The weight of the next word in the shadow.
    pub(super) shadow: V,
}

/// A carry on its way along a row in each lane.
#[derive(Clone, Copy)]
pub(super) struct Chain<V> {
    /// The carry plus the magic.
    pub(super) biased: V,
    pub(super) magic: V,
}

/// A [`Tally`] in the making.
#[derive(Clone, Copy)]
pub(super) struct Sums<V> {
    pub(super) carries: V,
    digits: V,
    roundoff: V,
}

impl<V: Vector> Chain<V> {
    /// One word in 7 operations, if `PLAIN`. `magic` gives that of the next word from this one's.
    #[inline(always)]
    pub(super) fn step<const KIND: usize>(
        &mut self,
        word: V,
        factors: Factors<V>,
        magic: impl FnOnce(V) -> V,
        factor: V,
        sums: &mut Sums<V>,
    ) -> V {
        let Factors { inverse, inverse_base, weight, shadow } = factors;
        let mut whole = word.mul_add(inverse, if KIND == PLAIN { self.biased } else { self.magic }) - self.magic;
        if KIND == THOROUGH {
            let error = word.neg_mul_add(inverse, whole).add_bits(V::splat(MAGIC).sub_bits(self.magic));
            sums.roundoff = sums.roundoff.max_distance(error, V::splat(0.0));
        }
        if KIND != PLAIN {
            whole = whole.mul_add(factor, self.biased - self.magic);
        }
        self.magic = magic(self.magic);
        let (carry, fraction);
        if V::MUL_ADD_OVERWRITES {
            let scaled = whole * inverse_base;
            self.biased = scaled + self.magic;
            carry = self.biased - self.magic;
            fraction = carry - scaled;
        } else {
            self.biased = whole.mul_add(inverse_base, self.magic);
            carry = self.biased - self.magic;
            fraction = whole.neg_mul_add(inverse_base, carry);
        }
        let weighted = (fraction * weight).pinned();
        sums.carries = carry.mul_add(shadow, sums.carries).pinned();
        if KIND == THOROUGH {
            sums.digits = fraction.mul_add(shadow, sums.digits);
        }
        weighted
    }
}

impl<V: Vector> Sums<V> {
    #[inline(always)]
    pub(super) fn zero() -> Self {
        Self { carries: V::splat(0.0), digits: V::splat(0.0), roundoff: V::splat(0.0) }
    }

    #[inline(always)]
    pub(super) fn merged<const KIND: usize>(parts: &[Self]) -> Self {
        let mut all = parts[0];
        for part in &parts[1..] {
            all.carries = all.carries + part.carries;
            if KIND == THOROUGH {
                all.digits = all.digits + part.digits;
                all.roundoff = all.roundoff.max_distance(part.roundoff, V::splat(0.0));
            }
        }
        all
    }

    /// Reduces the sums of one [`span`], and adds them times `weight`.
    #[inline(always)]
    pub(super) fn gather<const KIND: usize>(&mut self, part: Self, weight: V, shadows: &Shadows) {
        self.carries = reduced(part.carries, shadows).mul_add(weight, self.carries);
        if KIND == THOROUGH {
            self.digits = reduced(part.digits * V::splat(shadows.base), shadows).mul_add(weight, self.digits);
            self.roundoff = self.roundoff.max_distance(part.roundoff, V::splat(0.0));
        }
    }

    /// Adds up the lanes.
    #[inline(always)]
    pub(super) fn tally<const KIND: usize>(mut self, shadows: &Shadows) -> Tally {
        let carries = reduced(self.carries, shadows).lanes().iter().sum::<f64>();
        let mut tally = Tally { carries: carries as i64, ..Tally::default() };
        if KIND == THOROUGH {
            tally.digits = reduced(self.digits, shadows).lanes().iter().sum::<f64>() as i64;
            tally.roundoff = self.roundoff.lanes().iter().fold(0.0, |most: f64, &lane| most.max(lane)).min(0.5);
        }
        // `as` has turned NaN into 0, and anything huge into what would overflow later.
        if carries.abs() < SANE_SUM && tally.digits.unsigned_abs() < SANE_SUM as u64 {
            tally
        } else {
            Tally { roundoff: 0.5, ..Tally::default() }
        }
    }
}

/// No sum of reduced lanes is this large.
const SANE_SUM: f64 = (1 << 24) as f64;

#[inline(always)]
fn reduced<V: Vector>(sum: V, shadows: &Shadows) -> V {
    let prime = shadows.prime as f64;
    (sum * V::splat(1.0 / prime)).round().neg_mul_add(V::splat(prime), sum)
}
