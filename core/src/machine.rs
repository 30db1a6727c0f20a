//! The register machine: all that the number theory knows of the transform.

use crate::{Error, Modulus, Residue};

/// The number of a register, from 0.
pub type Register = usize;

/// The [`Machine::check_every`] at which the self-check costs no time. It then misses one wrong value in 30,000 or
/// fewer, at lengths up to 4096K.
pub const CHECK_INTERVAL: u32 = 16;

/// The map x → factor·x + addend·2^bit, which costs nothing after a squaring.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Affine {
    /// From −3 to 3.
    pub factor: i8,
    /// Any value.
    pub addend: i8,
    /// Below [`Modulus::bits`].
    pub bit: u32,
}

impl Affine {
    /// x → x.
    pub const IDENTITY: Self = Self::times(1);

    /// x → factor·x.
    pub const fn times(factor: i8) -> Self {
        Self { factor, addend: 0, bit: 0 }
    }

    /// x → x + addend·2^bit.
    pub const fn plus(addend: i8, bit: u32) -> Self {
        Self { factor: 1, addend, bit }
    }
}

/// Registers that hold numbers modulo one [`Modulus`].
///
/// A register out of range, one register in two roles, or a misused prepared register is a bug in the caller,
/// and may panic.
pub trait Machine {
    /// The number that the arithmetic is modulo.
    fn modulus(&self) -> Modulus;

    /// Sets the number of registers. New ones hold 0; those dropped give their memory back.
    fn resize(&mut self, registers: usize) -> Result<(), Error>;

    /// to ← value.
    fn load(&mut self, to: Register, value: &Residue);

    /// The value of `from`. Like `load`, it costs several squarings.
    fn store(&mut self, from: Register) -> Residue;

    /// to ← from.
    fn copy(&mut self, to: Register, from: Register);

    /// to ← to + from.
    fn add(&mut self, to: Register, from: Register);

    /// to ← to − from.
    fn subtract(&mut self, to: Register, from: Register);

    /// x ← map(x).
    fn apply(&mut self, x: Register, map: Affine);

    /// x ← then(x²).
    fn square(&mut self, x: Register, then: Affine);

    /// As [`square`](Self::square), a little slower. False if the result differs from its shadow, which is the sum of
    /// its weighted digits. Always true unless the machine [is self-checking](Self::is_self_checking).
    #[must_use]
    fn square_with_sum_check(&mut self, x: Register, then: Affine) -> bool;

    /// Makes `x` a cheaper operand, at a quarter of the cost of a squaring.
    ///
    /// Until it is loaded or copied over, it can only be copied or multiplied by.
    fn prepare(&mut self, x: Register);

    /// to ← to·by. It costs a squaring if `by` is prepared, and a quarter more if not.
    fn multiply(&mut self, to: Register, by: Register);

    /// to ← to·(a − b), for prepared `a` and `b`, with the cost and the round-off of a squaring.
    fn multiply_by_difference(&mut self, to: Register, a: Register, b: Register);

    /// The largest distance of an output word from an integer since the last call.
    ///
    /// It is 0.5 if a word was NaN or too large to round. Above 0.4 the registers cannot be trusted.
    fn take_roundoff(&mut self) -> f64;

    /// to ← then(a·b), for prepared `a` and `b`, which may be the same. It costs three quarters of a squaring.
    fn set_product(&mut self, to: Register, a: Register, b: Register, then: Affine) {
        self.load(to, &Residue::from_u64(self.modulus(), 1));
        self.multiply(to, a);
        self.multiply(to, b);
        self.apply(to, then);
    }

    /// to ← a·b − c·d, for four prepared registers that all differ. It has the round-off of a squaring, and costs less.
    fn set_cross_product(&mut self, to: Register, [a, b]: [Register; 2], [c, d]: [Register; 2]) {
        let [first, second] = [(a, b, 1), (c, d, -1)].map(|(x, y, sign)| {
            self.set_product(to, x, y, Affine::times(sign));
            self.store(to).signed_words()
        });
        let mut carry: u128 = 0;
        let words = first.iter().zip(second).map(|(&first, second)| {
            carry = (carry >> 64) + u128::from(first) + u128::from(second);
            carry as u64
        });
        self.load(to, &Residue::from_signed_words(self.modulus(), words.collect()));
    }

    /// Whether the machine has [`convolve`](Self::convolve) and [`finish`](Self::finish). If not, they panic.
    fn can_convolve(&self) -> bool {
        false
    }

    /// sums\[i\] ← Σ a\[j\]·b\[first + i − j\], for prepared `a` and `b`, at about a squaring for each term of their product.
    ///
    /// A register may be listed twice in `a` and `b`, and a sum may replace it. Sums of n products need ¼·log₂ n bits a
    /// word spare. So that no call is long, it takes one for each `part` from 0, until one returns true.
    fn convolve(&mut self, _a: &[Register], _b: &[Register], _first: usize, _sums: &[Register], _part: usize) -> bool {
        panic!("this machine cannot convolve")
    }

    /// Makes an ordinary register of a sum that [`convolve`](Self::convolve) left. Nothing else may read one.
    fn finish(&mut self, _sum: Register) {
        panic!("this machine cannot convolve")
    }

    /// Whether each register has a *shadow*: its value modulo a small prime, kept up apart from its digits.
    ///
    /// A value is then trustworthy once [`store`](Self::store) has returned it and [`take_fault`](Self::take_fault)
    /// is false, whatever the round-off below 0.5. An error in an operand spoils the shadow of its products too.
    fn is_self_checking(&self) -> bool {
        false
    }

    /// Lets a self-checking machine compare a value with its shadow, and measure its round-off, after only one product
    /// in so many, evenly spread. At first it does so after each. `store` always does.
    fn check_every(&mut self, _products: u32) {}

    /// Whether a value has differed from its shadow since the last call.
    fn take_fault(&mut self) -> bool {
        false
    }

    /// Changes `x` but not its shadow, as a flipped bit would, and with no trace in the round-off. It tries the checks.
    fn damage(&mut self, x: Register) {
        self.apply(x, Affine::plus(1, 0));
    }

    /// How many squarings and other products the machine has made, if it counts them.
    fn products(&self) -> Option<u64> {
        None
    }
}
