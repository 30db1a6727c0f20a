//! The bottom of a row: blocks of 64 complex numbers go down to their leaves, are multiplied there, and come back up.
//!
//! One level splits a block mod x^64 − w into *pieces*, and `piece` does the rest.
//!
//! There are too many blocks for a table of their twiddles. But w is a factor of the row times a factor of the
//! block's position, and so is each power of it that is needed.

use super::butterfly;
use super::complex::Complex;
use super::leaf::{self, LEAF};
use super::memory::{BLOCK, LINE, Place};
use super::parts::{Parts, get_all, set_all};
use super::piece::{self, FINISH, MULTIPLY, MULTIPLY_BY_DIFFERENCE, PREPARE, PRODUCT, Pieces, SQUARE, Twiddles};
use super::powers::Powers;
use super::transposing::Transposing;
use super::tree::{Blocks, Direction};
use crate::simd::Vector;

/// The largest radix.
const MOST_BLOCKS: usize = 13;

/// The way through the levels above a kernel.
pub(super) fn direction(kind: usize) -> Direction {
    match kind {
        PREPARE => Direction::Forward,
        PRODUCT | FINISH => Direction::Inverse,
        _ => Direction::Both,
    }
}

/// Neighbouring blocks of a row.
pub(super) struct Bottom<'a> {
    pub(super) blocks: &'a Blocks,
    /// The first block of each prepared operand.
    pub(super) operands: [Place; 2],
    /// The powers of the row's factor, less 1.
    pub(super) row: &'a Powers,
    /// The powers of each block's factor.
    pub(super) positions: &'a [Powers],
    /// The doubles from here to the row to prefetch, if any.
    pub(super) ahead: Option<usize>,
}

/// A kernel of each kind. Each needs its blocks and operands held.
pub(super) type Kernels = [unsafe fn(&Bottom); 6];

pub(super) fn kernels<V: Vector>() -> Kernels {
    [
        bottom::<V, PREPARE>,
        bottom::<V, FINISH>,
        bottom::<V, SQUARE>,
        bottom::<V, MULTIPLY>,
        bottom::<V, MULTIPLY_BY_DIFFERENCE>,
        bottom::<V, PRODUCT>,
    ]
}

/// # Safety
/// The blocks and the operands are held.
unsafe fn bottom<V: Vector, const KIND: usize>(bottom: &Bottom) {
    V::enter(
        #[inline(always)]
        move || {
            let Bottom { blocks, operands, row, positions, ahead } = *bottom;
            let ahead = ahead.unwrap_or(0);
            // Each step is done to all the blocks, so that none has to wait for the one before it.
            let mut all = heapless::Vec::<Twiddles, MOST_BLOCKS>::new();
            for position in positions {
                assert!(all.push(Twiddles::new::<V>(position, row)).is_ok());
            }
            let blocks = || {
                all.iter().enumerate().map(|(i, twiddles)| {
                    let at = i * blocks.spacing;
                    (blocks.first.at(at), [operands[0].at(at), operands[1].at(at)], twiddles)
                })
            };
            // Each loop has its share of the prefetches: a burst of them would stall.
            let used = KIND.saturating_sub(SQUARE).min(2);
            // SAFETY: the caller holds the blocks and the operands' blocks.
            unsafe {
                for (block, [a, b], twiddles) in blocks().filter(|_| direction(KIND) != Direction::Inverse) {
                    split::<V, false>(block, twiddles, &[a.at(ahead), b.at(ahead)][..used]);
                }
                for (block, [a, b], twiddles) in blocks() {
                    for lot in 0..2 * BLOCK / piece::span::<V>() {
                        let offset = lot * piece::span::<V>();
                        for line in (offset..offset + piece::span::<V>()).step_by(LINE) {
                            block.at(ahead.wrapping_add(line)).prefetch::<V>();
                        }
                        piece::multiply::<V, KIND>(block.at(offset), [a.at(offset), b.at(offset)], twiddles, lot);
                    }
                }
                for (block, [a, b], twiddles) in blocks().filter(|_| direction(KIND) != Direction::Forward) {
                    split::<V, true>(block, twiddles, &[a.at(ahead), b.at(ahead)][..used]);
                }
            }
        },
    );
}

/// The level between a block and its pieces. Each direction prefetches half of every block `to_come`.
///
/// # Safety
/// The block is held.
#[inline(always)]
unsafe fn split<V: Vector, const INVERSE: bool>(block: Place, twiddles: &Twiddles, to_come: &[Place]) {
    let (part, step) = (2 * BLOCK / piece::count::<V>(), 2 * V::LANES);
    for at in (0..part).step_by(step) {
        for later in to_come {
            for line in (at * BLOCK / part..(at + step) * BLOCK / part).step_by(LINE) {
                later.at(usize::from(INVERSE) * BLOCK + line).prefetch::<V>();
            }
        }
        // SAFETY: the caller holds the block.
        unsafe {
            let (first, twiddle) = (
                block.at(at),
                #[inline(always)]
                |t| twiddles.of_block(t),
            );
            if const { piece::count::<V>() == 4 } {
                butterfly::complex::<V, 4, INVERSE, false>(&mut first.parts(part), twiddle);
            } else if INVERSE {
                butterfly::complex::<V, 8, true, false>(
                    &mut Transposing::<V, Pieces, false>::new(first, part),
                    twiddle,
                );
            } else {
                butterfly::complex::<V, 8, false, false>(
                    &mut Transposing::<V, Pieces, true>::new(first, part),
                    twiddle,
                );
            }
        }
    }
}

/// The w of a block's leaves, `LANES` in each of the first few.
pub(super) type LeafRoots<V> = [Complex<V>; BLOCK / LEAF];

#[inline(always)]
pub(super) fn leaf_roots<V: Vector>([position, row]: [&Powers; 2]) -> LeafRoots<V> {
    let (twiddles, mut roots) = (Twiddles::new::<V>(position, row), [Complex::zero(); BLOCK / LEAF]);
    for (vector, root) in roots[..BLOCK / LEAF / V::LANES].iter_mut().enumerate() {
        *root = twiddles.of_leaves(vector);
    }
    roots
}

/// to ← to·by, for two prepared blocks, which stay at their leaves.
///
/// # Safety
/// Both are held.
#[inline(always)]
pub(super) unsafe fn multiply_leaves<V: Vector>(to: Place, by: Place, roots: &LeafRoots<V>) {
    for (vector, &w) in roots[..BLOCK / LEAF / V::LANES].iter().enumerate() {
        let step = 2 * V::LANES;
        // SAFETY: the caller's promise.
        let (mut own, by) =
            unsafe { (to.at(LEAF * step * vector).parts(step), by.at(LEAF * step * vector).parts(step)) };
        let product = leaf::multiply::<V, false>(
            get_all(&own, 0),
            #[inline(always)]
            |t| by.get(t),
            w,
        );
        set_all(&mut own, 0, product);
    }
}
