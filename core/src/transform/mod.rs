//! The machine that multiplies by a weighted transform in doubles. `docs/transform.md` explains the design.

mod block;
mod butterfly;
mod carry;
mod columns;
mod complex;
mod layout;
mod memory;
mod parts;
mod passes;
mod rows;
mod shares;
mod sweep;
#[cfg(test)]
mod tests;
mod tree;
mod turn;
mod weights;

use crate::residue::{add_at, window};
use crate::simd::{Generic, Vector};
use crate::{Affine, Error, Executor, Machine, Modulus, Radices, Register, Residue};
use alloc::{vec, vec::Vec};
use columns::{Columns, Scaling, Words};
use layout::Layout;
use memory::{Buffer, Place};
use passes::Passes;
use rows::Product;
use weights::{Positions, Weights};

/// The sums may differ by this share of the outputs' root sum of squares. Rounding alone accounts for about 2^−51.
const SUM_TOLERANCE: f64 = 1.0 / (1u64 << 45) as f64;

/// Builds a [`Transform`] with no registers, on any back end.
pub(crate) struct Build<'a, 'b> {
    pub(crate) modulus: Modulus,
    pub(crate) radices: &'b Radices,
    pub(crate) executor: &'a dyn Executor,
}

impl<'a> Generic for Build<'a, '_> {
    type Output = Result<Transform<'a>, Error>;

    fn run<V: Vector>(self) -> Self::Output {
        Ok(Transform {
            modulus: self.modulus,
            passes: Passes::new::<V>(self.modulus, self.radices, self.executor)?,
            register_span: Layout::new(self.radices).register_span(),
            registers: Vec::new(),
        })
    }
}

/// The bytes that a transform allocates. The tables come to less than 3% of a register, and 64 KiB.
pub(crate) fn memory_bytes(radices: &Radices, registers: usize, workers: usize) -> u64 {
    let layout: Layout = Layout::new(radices);
    let (register, row): (u64, u64) = (8 * layout.register_span() as u64, 8 * layout.row_span as u64);
    register * registers as u64 + row * workers as u64 + register / 32 + (64 << 10)
}

struct Storage {
    buffer: Buffer,
    prepared: bool,
}

pub(crate) struct Transform<'a> {
    modulus: Modulus,
    passes: Passes<'a>,
    register_span: usize,
    registers: Vec<Storage>,
}

impl Transform<'_> {
    fn place(&mut self, register: Register, prepared: bool) -> Place {
        let storage: &mut Storage = &mut self.registers[register];
        assert_eq!(storage.prepared, prepared, "whether register {register} is prepared");
        storage.buffer.place()
    }

    fn pair(&mut self, to: Register, from: Register) -> [&mut Storage; 2] {
        self.registers.get_disjoint_mut([to, from]).expect("two different registers")
    }

    fn multiply_rows(&mut self, x: Register, product: Product) {
        let place: Place = self.place(x, false);
        // SAFETY: `&mut self` holds every register, and the callers take operands only from other ones.
        unsafe { self.passes.multiply_rows(place, product) }
    }

    /// Carries `x`, and applies `map` on the way.
    fn carry(&mut self, x: Register, after_product: bool, map: Affine) {
        assert!(map.factor.abs() <= 3 && map.bit < self.modulus.bits(), "{map:?} is out of range");
        if map.factor != 1 && map.addend != 0 {
            self.carry(x, after_product, Affine::times(map.factor));
            return self.carry(x, false, Affine::plus(map.addend, map.bit));
        }
        let weights: &Weights = &self.passes.tables.columns.weights;
        let rescale: f64 = if after_product { 1.0 } else { weights.without_product };
        let word: usize = weights.positions.word_at(map.bit);
        let amount: f64 = libm::scalbn(map.addend.into(), (map.bit - weights.positions.of(word)) as i32);
        let (place, scaling): (Place, Scaling) = (self.place(x, false), Scaling { rescale, factor: map.factor.into() });
        // SAFETY: `&mut self` holds every register.
        unsafe { self.passes.carry(place, scaling, (map.addend != 0).then_some((word, amount))) }
    }

    /// Carries `x`, showing `visit` each word as [`Words::for_each`] does.
    fn visit(&mut self, x: Register, after_product: bool, mut visit: impl FnMut(usize, usize, &mut f64, f64)) {
        let rescale: f64 = if after_product { 1.0 } else { self.passes.tables.columns.weights.without_product };
        let (place, scaling): (Place, Scaling) = (self.place(x, false), Scaling { rescale, factor: 1.0 });
        // SAFETY: `&mut self` holds every register.
        unsafe { self.passes.carry_and_visit(place, scaling, &mut |words: &mut Words| words.for_each(&mut visit)) }
    }

    /// to ← to + sign·from. The column transform is linear, so the halves that rest can be added as they are.
    fn add_signed(&mut self, to: Register, from: Register, sign: f64) {
        let [sum, term] = self.pair(to, from);
        assert!(!term.prepared, "register {from} is prepared");
        sum.buffer.doubles().iter_mut().zip(term.buffer.doubles()).for_each(|(sum, term)| *sum += sign * *term);
        self.carry(to, false, Affine::IDENTITY);
    }
}

impl Machine for Transform<'_> {
    fn modulus(&self) -> Modulus {
        self.modulus
    }

    fn resize(&mut self, registers: usize) -> Result<(), Error> {
        self.registers.truncate(registers);
        while self.registers.len() < registers {
            self.registers.push(Storage { buffer: Buffer::zeroed(self.register_span)?, prepared: false });
        }
        Ok(())
    }

    fn load(&mut self, to: Register, value: &Residue) {
        assert_eq!(value.modulus(), self.modulus);
        self.registers[to].buffer.doubles().fill(0.0);
        self.registers[to].prepared = false;
        let positions: Positions = self.passes.tables.columns.weights.positions;
        let bits: u32 = self.modulus.bits();
        self.visit(to, false, |_, number, word, inverse| {
            let (start, end): (u32, u32) = (positions.of(number), positions.of(number + 1));
            // The last word also takes the bit above the top, which a Fermat residue may have.
            let width: u32 = end - start + u32::from(end == bits);
            *word = (window(value.words(), start.into()) & ((1 << width) - 1)) as f64 / inverse;
        });
    }

    fn store(&mut self, from: Register) -> Residue {
        let columns: &Columns = &self.passes.tables.columns;
        let (positions, row_length): (Positions, usize) = (columns.weights.positions, columns.count());
        let mut borrows: Vec<i64> = vec![0; weights::TILE * columns.tiles()];
        let mut words: Vec<u64> = vec![0; self.modulus.bits() as usize / 64 + 2];
        self.visit(from, false, |row, number, word, inverse| {
            let (start, end): (u32, u32) = (positions.of(number), positions.of(number + 1));
            // Balanced digits fit 32 bits. Anything else is reported as round-off, and only has to be harmless here.
            let digit: i64 = i64::from((*word * inverse + 0.5f64.copysign(*word)) as i32) + borrows[row];
            let field: u128 = ((digit & ((1 << (end - start)) - 1)) as u128) << (start % 64);
            borrows[row] = digit >> (end - start);
            words[start as usize / 64] |= field as u64;
            words[start as usize / 64 + 1] |= (field >> 64) as u64;
        });
        for (row, &borrow) in borrows.iter().enumerate() {
            add_at(&mut words, borrow, positions.of((row + 1) * row_length));
        }
        Residue::from_signed_words(self.modulus, words)
    }

    fn copy(&mut self, to: Register, from: Register) {
        let [copy, original] = self.pair(to, from);
        copy.buffer.doubles().copy_from_slice(original.buffer.doubles());
        copy.prepared = original.prepared;
    }

    fn add(&mut self, to: Register, from: Register) {
        self.add_signed(to, from, 1.0);
    }

    fn subtract(&mut self, to: Register, from: Register) {
        self.add_signed(to, from, -1.0);
    }

    fn apply(&mut self, x: Register, map: Affine) {
        self.carry(x, false, map);
    }

    fn square(&mut self, x: Register, then: Affine) {
        self.multiply_rows(x, Product::Square);
        self.carry(x, true, then);
    }

    fn square_with_sum_check(&mut self, x: Register, then: Affine) -> bool {
        if self.modulus.wrap() < 0 {
            self.square(x, then);
            return true;
        }
        let (mut inputs, mut outputs, mut squares): (Sum, Sum, f64) = (Sum::default(), Sum::default(), 0.0);
        let place: Place = self.place(x, false);
        // SAFETY: `&mut self` holds every register.
        unsafe { self.passes.tables.rows.visit_first_row(place, |word| inputs.add(word)) };
        self.multiply_rows(x, Product::Square);
        self.visit(x, true, |_, _, &mut word, _| {
            outputs.add(word);
            squares += word * word;
        });
        if then != Affine::IDENTITY {
            self.apply(x, then);
        }
        let expected: f64 = self.passes.tables.columns.weights.gain * inputs.total * inputs.total;
        (outputs.total - expected).abs() <= SUM_TOLERANCE * (libm::sqrt(squares) + expected)
    }

    fn prepare(&mut self, x: Register) {
        self.multiply_rows(x, Product::Prepare);
        self.registers[x].prepared = true;
    }

    fn multiply(&mut self, to: Register, by: Register) {
        let [_, Storage { buffer, prepared }] = self.pair(to, by);
        let operand: Place = buffer.place();
        let product: Product = if *prepared { Product::ByPrepared(operand) } else { Product::ByUnprepared(operand) };
        self.multiply_rows(to, product);
        self.carry(to, true, Affine::IDENTITY);
    }

    fn multiply_by_difference(&mut self, to: Register, a: Register, b: Register) {
        let product: Product = Product::ByDifference(self.place(a, true), self.place(b, true));
        self.multiply_rows(to, product);
        self.carry(to, true, Affine::IDENTITY);
    }

    fn take_roundoff(&mut self) -> f64 {
        core::mem::take(&mut self.passes.roundoff)
    }
}

/// Kahan's compensated sum.
#[derive(Default)]
struct Sum {
    total: f64,
    excess: f64,
}

impl Sum {
    fn add(&mut self, value: f64) {
        let term: f64 = value - self.excess;
        let total: f64 = self.total + term;
        (self.total, self.excess) = (total, total - self.total - term);
    }
}
