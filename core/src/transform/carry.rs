//! The carry of a strip, with weights that are made on the way. `weights` has the algebra.
//!
//! Carries run along rows, so the lanes are turned into rows for it by a transpose.

use super::chain::{Chain, Factors, MAGIC, PLAIN, SCALED, Sums, THOROUGH, span};
use super::engine::Scaling;
use super::memory::{CELL, LINE, Place};
use super::shadow::{Shadows, Tally};
use super::weights::{ColumnWeights, PerRow, TILE, TileWeights};
use crate::simd::Vector;

/// The vectors of rows that are carried side by side, since each is one long chain of dependent operations.
const CHAINS: usize = 2;
/// The lowest bit of a double's exponent. It is set in [1, 2) and in [`MAGIC`], and clear in [2, 4) and in half of it.
const WRAP_BIT: u64 = 1 << 52;

/// Some tiles of a strip.
pub(super) struct Carry<'a> {
    pub(super) strip: Place,
    pub(super) part_spacing: usize,
    /// Where each tile starts.
    pub(super) tiles: &'a [usize],
    pub(super) rows: &'a [TileWeights],
    pub(super) columns: &'a [ColumnWeights],
    /// As in [`Chain::biased`]: into the strip before the call, and out of it after.
    pub(super) carries: &'a mut [PerRow],
    pub(super) scaling: Scaling,
    pub(super) shadows: &'a Shadows,
    /// The doubles from here to the strip to prefetch.
    pub(super) ahead: usize,
}

/// One for each kind. Each needs the tiles held.
pub(super) type Kernels = [unsafe fn(&mut Carry) -> Tally; 3];

pub(super) fn kernels<V: Vector>() -> Kernels {
    [carry::<V, PLAIN>, carry::<V, SCALED>, carry::<V, THOROUGH>]
}

/// `LANES` rows.
#[derive(Clone, Copy)]
struct Rows<V> {
    weight: V,
    inverse: V,
    chain: Chain<V>,
    sums: Sums<V>,
}

/// [`MAGIC`], halved if `wrapped` shows a wrap. NEON does that in one operation by overwriting an `old` one.
#[inline(always)]
fn magic<V: Vector>(old: V, wrapped: V) -> V {
    (if V::MUL_ADD_OVERWRITES { old } else { V::splat(MAGIC) }).insert_bits(wrapped, V::splat(f64::from_bits(WRAP_BIT)))
}

/// # Safety
/// The tiles are held.
unsafe fn carry<V: Vector, const KIND: usize>(carry: &mut Carry) -> Tally {
    V::enter(
        #[inline(always)]
        move || {
            let Carry { strip, part_spacing, tiles, rows, columns, scaling, ahead, .. } = *carry;
            let (rescale, factor, shadows) = (V::splat(scaling.rescale), V::splat(scaling.factor), *carry.shadows);
            let mut total = Sums::zero();
            for ((&tile, weights), carries) in tiles.iter().zip(rows).zip(&mut *carry.carries) {
                for group in 0..TILE / (CHAINS * V::LANES) {
                    let lane = |chain: usize| (group * CHAINS + chain) * V::LANES;
                    let chain = Chain { biased: factor, magic: factor };
                    let mut rows = [Rows { weight: factor, inverse: factor, chain, sums: Sums::zero() }; CHAINS];
                    for (i, rows) in rows.iter_mut().enumerate() {
                        let biased = V::read(&carries[lane(i)..]);
                        rows.weight = V::read(&weights.weight[lane(i)..]);
                        rows.inverse = V::read(&weights.inverse[lane(i)..]) * rescale;
                        rows.chain = Chain { biased, magic: magic(V::splat(MAGIC), biased) };
                    }
                    let mut place = strip.at(tile + lane(0) / 2 * part_spacing);
                    for columns in columns.chunks(span(KIND)) {
                        for columns in columns.chunks_exact(V::LANES) {
                            for part in 0..CHAINS * V::LANES / 2 {
                                for line in 0..(2 * V::LANES).div_ceil(LINE) {
                                    place.at(ahead.wrapping_add(part * part_spacing + line * LINE)).prefetch::<V>();
                                }
                            }
                            // SAFETY: the caller holds the tile.
                            unsafe { square::<V, KIND>(place, part_spacing, &mut rows, columns, factor) };
                            place = place.at(2 * V::LANES);
                        }
                        for (i, rows) in rows.iter_mut().enumerate() {
                            total.gather::<KIND>(rows.sums, V::read(&weights.shadow[lane(i)..]), &shadows);
                            rows.sums = Sums::zero();
                        }
                    }
                    for (i, rows) in rows.iter().enumerate() {
                        rows.chain.biased.write(&mut carries[lane(i)..]);
                    }
                }
            }
            total.tally::<KIND>(&shadows)
        },
    )
}

/// Carries each chain through `LANES` columns.
///
/// # Safety
/// The tile is held.
#[inline(always)]
unsafe fn square<V: Vector, const KIND: usize>(
    place: Place,
    part_spacing: usize,
    rows: &mut [Rows<V>; CHAINS],
    columns: &[ColumnWeights],
    factor: V,
) {
    let row = |lane: usize| place.at(lane / 2 * part_spacing + lane % 2 * V::LANES);
    let mut words = [[factor; CELL]; CHAINS];
    for (i, words) in words.iter_mut().enumerate() {
        for (lane, word) in words[..V::LANES].iter_mut().enumerate() {
            // SAFETY: the caller holds the tile.
            *word = unsafe { row(i * V::LANES + lane).load() };
        }
        V::transpose(words);
    }
    for c in 0..V::LANES {
        let ([weight, inverse], [inverse_base, shadow]) =
            (V::splat_pair(&columns[c][0]), V::splat_pair(&columns[c][1]));
        for (rows, words) in rows.iter_mut().zip(&mut words) {
            let factors =
                Factors { inverse: rows.inverse * inverse, inverse_base, weight: rows.weight * weight, shadow };
            words[c] = rows.chain.step::<KIND>(
                words[c],
                factors,
                #[inline(always)]
                |old| magic(old, factors.weight),
                factor,
                &mut rows.sums,
            );
        }
    }
    for (i, words) in words.iter_mut().enumerate() {
        V::transpose(words);
        for (lane, &word) in words[..V::LANES].iter().enumerate() {
            // SAFETY: as above.
            unsafe { row(i * V::LANES + lane).store(word) };
        }
    }
}
