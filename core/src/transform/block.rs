//! The bottom of a row: blocks of 64 complex numbers go down to their leaves, are multiplied there, and come back up.
//!
//! A block mod x^64 − w splits by radix 8 into cells. Lanes then become cells, by a transpose. Each cell splits by
//! radix 4 into pairs mod x² − ρ·i^q, which are multiplied directly: that saves a level each way.
//!
//! There are too many blocks for a table of their twiddles. But w is a factor of the row times a factor of the
//! block's position, and so is each power of it that is needed.

use super::butterfly;
use super::complex::{Complex, transposed};
use super::memory::{BLOCK, CELL, LINE, Place, Strided};
use super::parts::{Parts, get_all, pinned, set_all};
use super::tree::{Blocks, Direction};
use super::turn::Turn;
use crate::simd::Vector;

/// w^(t/32) for t from 1 to 3, for the cells; a gap; w^(t/8) for t from 0 to 7, for the block.
const POWERS: usize = 12;
const EIGHTHS: usize = 4;

/// The real and imaginary parts of some numbers, apart.
#[derive(Clone, Copy)]
#[repr(C, align(32))]
pub(super) struct Planar<const N: usize>([[f64; N]; 2]);

pub(super) type Powers = Planar<POWERS>;

impl<const N: usize> Planar<N> {
    const ZERO: Self = Self([[0.0; N]; 2]);

    #[inline(always)]
    fn lanes<V: Vector>(&self, from: usize) -> Complex<V> {
        Complex::new(V::read(&self.0[0][from..]), V::read(&self.0[1][from..]))
    }

    #[inline(always)]
    fn splat<V: Vector>(&self, index: usize) -> Complex<V> {
        let [re, im] = &self.0;
        let (re, im): ([V; 2], [V; 2]) =
            (V::splat_pair(&re.as_chunks().0[index / 2]), V::splat_pair(&im.as_chunks().0[index / 2]));
        Complex::new(re[index % 2], im[index % 2])
    }
}

/// The powers of one factor of w, each through `evaluate`.
pub(super) fn powers(w: Turn, evaluate: fn(Turn) -> [f64; 2]) -> Powers {
    let mut powers: Powers = Planar::ZERO;
    for i in 0..POWERS {
        let power = if i < EIGHTHS { w.power(i + 1, 32) } else { w.power(i - EIGHTHS, 8) };
        [powers.0[0][i], powers.0[1][i]] = evaluate(power);
    }
    powers
}

/// What the position of cell k adds to its twiddle t + 1.
const CELL_FACTORS: [Planar<8>; 3] = {
    let (mut factors, mut i): ([Planar<8>; 3], usize) = ([Planar::ZERO; 3], 0);
    while i < 3 * 8 {
        let (t, k): (usize, usize) = (i / 8, i % 8);
        [factors[t].0[0][k], factors[t].0[1][k]] = Turn::ZERO.root(k, 8).power(t + 1, 4).cos_sin();
        i += 1;
    }
    factors
};

/// The kernel that stops at the leaves, and leaves them transposed for use as an operand.
pub(super) const PREPARE: usize = 0;
pub(super) const SQUARE: usize = 1;
/// Multiplies by the first operand.
pub(super) const MULTIPLY: usize = 2;
/// Multiplies by the first operand less the second.
pub(super) const MULTIPLY_BY_DIFFERENCE: usize = 3;
/// Starts at the leaves, with the product of both operands.
pub(super) const PRODUCT: usize = 4;
/// Starts at the leaves, as they lie.
pub(super) const FINISH: usize = 5;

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

/// The kernels, indexed by the constants above. Each needs its blocks and operands held.
pub(super) type Kernels = [unsafe fn(&Bottom); 6];

pub(super) fn kernels<V: Vector>() -> Kernels {
    [
        bottom::<V, PREPARE>,
        bottom::<V, SQUARE>,
        bottom::<V, MULTIPLY>,
        bottom::<V, MULTIPLY_BY_DIFFERENCE>,
        bottom::<V, PRODUCT>,
        bottom::<V, FINISH>,
    ]
}

/// # Safety
/// The blocks and the operands are held.
unsafe fn bottom<V: Vector, const KIND: usize>(bottom: &Bottom) {
    V::enter(
        #[inline(always)]
        move || {
            let Bottom { blocks, mut operands, row, positions, ahead } = *bottom;
            let (mut block, spacing, ahead): (Place, usize, usize) = (blocks.first, blocks.spacing, ahead.unwrap_or(0));
            for position in positions {
                let powers = product::<V>(position, row);
                // Each loop has its share of the prefetches: a burst of them would stall.
                let to_come =
                    &[operands[0].at(ahead), operands[1].at(ahead)][..(KIND % FINISH).saturating_sub(SQUARE).min(2)];
                // SAFETY: the caller holds the block and the operands' blocks.
                unsafe {
                    if KIND < PRODUCT {
                        eighths::<V, false>(block, &powers, to_come);
                    }
                    for cell in (0..BLOCK / CELL).step_by(V::LANES) {
                        let offset: usize = 2 * CELL * cell;
                        for line in (offset..offset + 2 * CELL * V::LANES).step_by(LINE) {
                            block.at(ahead.wrapping_add(line)).prefetch::<V>();
                        }
                        let mut twiddles: [Complex<V>; 4] = [Complex::zero(); 4];
                        for t in 0..3 {
                            twiddles[t + 1] = CELL_FACTORS[t].lanes(cell) * powers.splat(t);
                        }
                        cells::<V, KIND>(block.at(offset), [operands[0].at(offset), operands[1].at(offset)], &twiddles);
                    }
                    if KIND != PREPARE {
                        eighths::<V, true>(block, &powers, to_come);
                    }
                }
                (block, operands) = (block.at(spacing), [operands[0].at(spacing), operands[1].at(spacing)]);
            }
        },
    );
}

/// z·(1 + ε) as z + z·ε: ε is small, so this rounds only once to speak of.
#[inline(always)]
fn product<V: Vector>(z: &Powers, epsilon: &Powers) -> Powers {
    let mut product: Powers = Planar::ZERO;
    for vector in 0..POWERS.div_ceil(V::LANES) {
        let from = (vector * V::LANES).min(POWERS - V::LANES);
        let power: Complex<V> = z.lanes(from) + z.lanes(from) * epsilon.lanes(from);
        power.re.write(&mut product.0[0][from..]);
        power.im.write(&mut product.0[1][from..]);
    }
    product
}

/// The radix-8 level between a block and its cells. Each direction prefetches half of every block `to_come`.
///
/// # Safety
/// The block is held.
#[inline(always)]
unsafe fn eighths<V: Vector, const INVERSE: bool>(block: Place, powers: &Powers, to_come: &[Place]) {
    for vector in 0..CELL / V::LANES {
        for later in to_come {
            for line in vector * V::LANES..(vector + 1) * V::LANES {
                later.at(usize::from(INVERSE) * BLOCK + line * LINE).prefetch::<V>();
            }
        }
        // SAFETY: the caller holds the block.
        let mut parts = unsafe { block.at(2 * V::LANES * vector).parts(2 * CELL) };
        // Splats that the compiler hoisted would only be spilt.
        let powers = if V::FEW_REGISTERS { core::hint::black_box(powers) } else { powers };
        butterfly::complex::<V, 8, INVERSE, false>(
            &mut parts,
            #[inline(always)]
            |t| powers.splat(EIGHTHS + t),
        );
    }
}

/// Takes `LANES` cells to their leaves and back.
///
/// # Safety
/// The cells are held, and so are those of the operands that `KIND` uses.
#[inline(always)]
unsafe fn cells<V: Vector, const KIND: usize>(place: Place, operands: [Place; 2], twiddles: &[Complex<V>; 4]) {
    let step: usize = 2 * V::LANES;
    // SAFETY: `LANES` cells are as many doubles as CELL complex vectors, which the caller holds.
    let (mut own, operands) = unsafe { (place.parts(step), [operands[0].parts(step), operands[1].parts(step)]) };
    if KIND == FINISH {
        let x = to_cells(quarters::<V, true>(get_all(&own, 0), twiddles));
        return set_all(&mut own, 0, x);
    }
    let mut x: [Complex<V>; CELL] = if KIND == PRODUCT {
        get_all(&operands[1], 0)
    } else {
        quarters::<V, false>(to_coefficients(get_all(&own, 0)), twiddles)
    };
    if KIND == PREPARE {
        return set_all(&mut own, 0, x);
    }
    pair::<V, KIND, 0>(&mut x, &operands, twiddles[1]);
    pair::<V, KIND, 2>(&mut x, &operands, twiddles[1]);
    pair::<V, KIND, 1>(&mut x, &operands, twiddles[1]);
    pair::<V, KIND, 3>(&mut x, &operands, twiddles[1]);
    set_all(&mut own, 0, to_cells(quarters::<V, true>(x, twiddles)));
}

/// The ρ of a block's cells, `LANES` in each of the first few.
pub(super) type LeafRoots<V> = [Complex<V>; BLOCK / CELL];

#[inline(always)]
pub(super) fn leaf_roots<V: Vector>([position, row]: [&Powers; 2]) -> LeafRoots<V> {
    let mut roots = [product::<V>(position, row).splat(0); BLOCK / CELL];
    for (vector, root) in roots[..BLOCK / CELL / V::LANES].iter_mut().enumerate() {
        *root = CELL_FACTORS[0].lanes(vector * V::LANES) * *root;
    }
    roots
}

/// to ← to·by, for two prepared blocks, which stay at their leaves.
///
/// # Safety
/// Both are held.
#[inline(always)]
pub(super) unsafe fn multiply_leaves<V: Vector>(to: Place, by: Place, roots: &LeafRoots<V>) {
    for (vector, &rho) in roots[..BLOCK / CELL / V::LANES].iter().enumerate() {
        let (offset, step) = (2 * CELL * V::LANES * vector, 2 * V::LANES);
        // SAFETY: the caller's promise.
        let (mut own, by) = unsafe { (to.at(offset).parts(step), [by.at(offset).parts(step), by.parts(step)]) };
        let mut x: [Complex<V>; CELL] = get_all(&own, 0);
        pair::<V, MULTIPLY, 0>(&mut x, &by, rho);
        pair::<V, MULTIPLY, 1>(&mut x, &by, rho);
        pair::<V, MULTIPLY, 2>(&mut x, &by, rho);
        pair::<V, MULTIPLY, 3>(&mut x, &by, rho);
        set_all(&mut own, 0, x);
    }
}

/// The radix-4 level between a cell and its pairs.
#[inline(always)]
fn quarters<V: Vector, const INVERSE: bool>(x: [Complex<V>; CELL], twiddles: &[Complex<V>; 4]) -> [Complex<V>; CELL] {
    let (mut a, mut b) = ([x[0], x[2], x[4], x[6]], [x[1], x[3], x[5], x[7]]);
    butterfly::complex::<V, 4, INVERSE, false>(&mut a, |t| twiddles[t]);
    butterfly::complex::<V, 4, INVERSE, false>(&mut b, |t| twiddles[t]);
    let ([a0, a1, a2, a3], [b0, b1, b2, b3]) = (a, b);
    [a0, b0, a1, b1, a2, b2, a3, b3]
}

/// (a + bx)(c + dx) = (ac + w·bd) + (ad + bc)x mod x² − w, for pair Q, whose w is ρ·i^Q.
///
/// c and d are loaded only now, from the operands `y`, so that they are not spilt meanwhile.
#[inline(always)]
fn pair<V: Vector, const KIND: usize, const Q: usize>(x: &mut [Complex<V>], y: &[Strided; 2], rho: Complex<V>) {
    let [a, b] = [x[2 * Q], x[2 * Q + 1]];
    let [ac, bd, middle] = if KIND == SQUARE {
        let twice_a = a + a;
        let a_squared = Complex::new(a.im.neg_mul_add(a.im, a.re * a.re), twice_a.re * a.im);
        let b_squared = Complex::new(b.im.neg_mul_add(b.im, b.re * b.re), (b.re + b.re) * b.im);
        [a_squared, b_squared, twice_a * b]
    } else {
        let [mut c, mut d]: [Complex<V>; 2] = get_all(&y[0], 2 * Q);
        if KIND == MULTIPLY_BY_DIFFERENCE {
            (c, d) = (c - y[1].get(2 * Q), d - y[1].get(2 * Q + 1));
        }
        [a * c, b * d, (a * d).add_product::<0>(b, c)]
    };
    let product = [ac.add_product::<Q>(bd, rho), middle];
    [x[2 * Q], x[2 * Q + 1]] = if KIND == SQUARE { product } else { pinned(product) };
}

/// From `LANES` cells as they lie in memory to their coefficients, with a cell in each lane.
#[inline(always)]
fn to_coefficients<V: Vector>(cells: [Complex<V>; CELL]) -> [Complex<V>; CELL] {
    let mut x = cells;
    for i in 0..CELL {
        x[i] = cells[in_memory::<V>(i)];
    }
    transposed(x)
}

#[inline(always)]
fn to_cells<V: Vector>(coefficients: [Complex<V>; CELL]) -> [Complex<V>; CELL] {
    let x = transposed(coefficients);
    let mut cells = x;
    for i in 0..CELL {
        cells[in_memory::<V>(i)] = x[i];
    }
    cells
}

/// Vector i of the squares to transpose is vector i / LANES of cell i % LANES.
#[inline(always)]
fn in_memory<V: Vector>(i: usize) -> usize {
    i % V::LANES * (CELL / V::LANES) + i / V::LANES
}
