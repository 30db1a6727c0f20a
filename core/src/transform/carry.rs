//! The carry of a strip, with weights that are made on the way. `weights` has the algebra.
//!
//! Carries run along rows, and `tile` has put a row in each lane.

use super::chain::{
    ALL_STAGES, Chain, Factors, MAGIC, PLAIN, SCALED, Stage, Sums, THOROUGH, Word, advance, magic, span,
};
use super::engine::Scaling;
use super::memory::{CELL, LINE, Place};
use super::shadow::{Shadows, Tally};
use super::tile::{self, TILE};
use super::transposing::Order;
use super::unroll::each;
use super::weights::{ColumnWeights, PerRow, TileWeights};
use crate::simd::Vector;

/// The vectors of rows that are carried side by side, since each is one long chain of dependent operations.
const CHAINS: usize = 2;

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

/// The rows that are carried side by side.
struct Rows<V> {
    weights: [V; CHAINS],
    inverses: [V; CHAINS],
    chains: [(Chain<V>, Sums<V>); CHAINS],
    factor: V,
    part_spacing: usize,
    ahead: usize,
}

/// # Safety
/// The tiles are held.
unsafe fn carry<V: Vector, const KIND: usize>(carry: &mut Carry) -> Tally {
    V::enter(
        #[inline(always)]
        move || {
            let Carry { strip, part_spacing, tiles, rows, columns, scaling, ahead, .. } = *carry;
            let (rescale, factor, shadows) = (V::splat(scaling.rescale), V::splat(scaling.factor), carry.shadows);
            let (mut total, mut sums) = (Sums::zero(), [Sums::zero(); TILE]);
            for ((&tile, weights), carries) in tiles.iter().zip(rows).zip(&mut *carry.carries) {
                for (number, columns) in columns.chunks(span(KIND)).enumerate() {
                    for first in (0..TILE).step_by(CHAINS * V::LANES) {
                        let chains = [(Chain { biased: factor, magic: factor }, Sums::zero()); CHAINS];
                        let mut rows = Rows {
                            weights: [factor; CHAINS],
                            inverses: [factor; CHAINS],
                            chains,
                            factor,
                            part_spacing,
                            ahead,
                        };
                        each!(i < CHAINS => {
                            let lanes = |of: &PerRow| V::read(&of[first + i * V::LANES..]);
                            (rows.weights[i], rows.inverses[i]) = (lanes(&weights.weight), lanes(&weights.inverse) * rescale);
                            rows.chains[i].0 = Chain { biased: lanes(carries), magic: magic(V::splat(MAGIC), lanes(carries)) };
                        });
                        let mut place =
                            strip.at(tile + tile::Rows::offset(first, number * span(KIND), V::LANES, part_spacing));
                        for cell in columns.as_chunks().0 {
                            // SAFETY: the caller holds the tile.
                            unsafe { rows.carry::<KIND>(place, cell) };
                            place = place.at(2 * CELL);
                        }
                        each!(i < CHAINS => {
                            rows.chains[i].0.biased.write(&mut carries[first + i * V::LANES..]);
                            sums[first / V::LANES + i].set::<KIND>(rows.chains[i].1);
                        });
                    }
                    total.gather::<KIND>(&sums[..TILE / V::LANES], Some(&weights.shadow), shadows);
                }
            }
            total.tally::<KIND>(shadows)
        },
    )
}

impl<V: Vector> Rows<V> {
    /// Carries through one cell. On a core that runs in order, the words before and after fill each word's waits.
    ///
    /// # Safety
    /// The cell is held, in each of the rows.
    #[inline(always)]
    unsafe fn carry<const KIND: usize>(&mut self, cell: Place, columns: &[ColumnWeights; CELL]) {
        let (spacing, factor) = (self.part_spacing, self.factor);
        let at = |chain: usize, column: usize| cell.at(tile::Rows::offset(chain * V::LANES, column, V::LANES, spacing));
        let blank =
            Word::new(factor, Factors { inverse: factor, inverse_base: factor, weight: factor, shadow: factor });
        let mut words = [[blank; CHAINS]; CELL];
        macro_rules! stages {
            ($c:expr, $stages:expr) => {
                advance::<V, KIND, true, CHAINS, _>($stages, &mut self.chains, &mut words[$c], factor)
            };
        }
        macro_rules! fetch {
            ($c:expr) => {
                let [[weight, inverse], [inverse_base, shadow]] = [splats(&columns[$c][0]), splats(&columns[$c][1])];
                each!(i < CHAINS => {
                    words[$c][i].factors = Factors { inverse, inverse_base, weight, shadow };
                    if (2 * V::LANES * $c + V::LANES * i) % LINE < V::LANES {
                        let line = (CHAINS * V::LANES * $c + V::LANES * i) / LINE;
                        cell.at(self.ahead.wrapping_add(tile::Rows::offset(line & !1, 0, V::LANES, spacing) + line % 2 * LINE)).prefetch::<V>();
                    }
                });
            };
        }
        macro_rules! load {
            ($c:expr, $count:expr) => {
                each!(i < CHAINS => {
                    let mut values = [factor; 2];
                    // SAFETY: the caller's promise.
                    each!(k < $count => values[k] = unsafe { at(i, $c + k).load() });
                    each!(k < $count => words[$c + k][i] = Word::new(values[k].fenced(), words[$c + k][i].factors));
                })
            };
        }
        macro_rules! weigh {
            ($c:expr) => {
                each!(i < CHAINS => words[$c][i].factors.inverse = (self.inverses[i] * words[$c][i].factors.inverse).fenced());
                each!(i < CHAINS => words[$c][i].factors.weight = (self.weights[i] * words[$c][i].factors.weight).fenced());
            };
        }
        macro_rules! store {
            ($c:expr) => {
                // SAFETY: the caller's promise.
                each!(i < CHAINS => unsafe { at(i, $c).store(words[$c][i].value) })
            };
        }
        if !V::IN_ORDER {
            return each!(c < CELL => {
                fetch!(c);
                load!(c, 1);
                weigh!(c);
                stages!(c, ALL_STAGES);
                store!(c);
            });
        }
        fetch!(0);
        load!(0, 2);
        weigh!(0);
        each!(c < CELL => {
            if c + 1 < CELL { fetch!(c + 1); }
            if c > 0 && c % 2 == 0 { load!(c, 2); }
            if c > 0 { stages!(c - 1, [Stage::Carry]); }
            stages!(c, [Stage::Unweight]);
            if c + 1 < CELL { weigh!(c + 1); }
            if c > 0 { stages!(c - 1, [Stage::Shadow]); }
            stages!(c, [Stage::Round]);
            if c > 0 { stages!(c - 1, [Stage::Digit]); }
            stages!(c, [Stage::Scale]);
            if c > 0 { stages!(c - 1, [Stage::Weight]); }
            stages!(c, [Stage::Split]);
            if c > 0 && c % 2 == 0 { store!(c - 2); store!(c - 1); }
        });
        stages!(CELL - 1, [Stage::Carry, Stage::Digit, Stage::Shadow, Stage::Weight]);
        store!(CELL - 2);
        store!(CELL - 1);
    }
}

/// Two splats, which an in-order core loads here and no later.
#[inline(always)]
fn splats<V: Vector>(pair: &[f64; 2]) -> [V; 2] {
    if V::IN_ORDER { V::splat_pair(&V::read(pair).fenced().lanes().as_chunks().0[0]) } else { V::splat_pair(pair) }
}
