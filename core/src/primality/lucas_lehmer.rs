//! The Lucas-Lehmer test: s_0 = 4, s_(i+1) = s_i² − 2, and for p > 2, 2^p − 1 is prime exactly when s_(p−2) = 0.

use super::{Event, Fault, Sealed, is_zero, shift_after, take_roundoff, unshift};
use crate::residue::add_at;
use crate::{Affine, Machine, Register, Residue};

const S: Register = 0;

/// Computes Jacobi symbols. At full size that takes a subquadratic algorithm, which a big-integer library has.
pub trait Jacobi {
    /// Why there is no answer.
    type Error;

    /// (value | its modulus).
    fn symbol(&mut self, value: Residue) -> Result<i8, Self::Error>;
}

/// A test in progress, in register 0 of a machine modulo a Mersenne number.
#[derive(Clone, Copy, Debug)]
pub struct LucasLehmer {
    exponent: u32,
    iteration: u32,
    shift: u32,
    origin: Origin,
}

/// Where the test was started or resumed: a second record, which the running counts must follow from.
#[derive(Clone, Copy, Debug)]
struct Origin {
    iteration: u32,
    shift: u32,
    products: u64,
}

impl LucasLehmer {
    /// Begins at s_0, held as s_0·2^shift.
    pub fn start(machine: &mut dyn Machine, shift: u32) -> Self {
        let test = Self::at(machine, 0, shift);
        machine.load(S, &Residue::from_u64(machine.modulus(), 0));
        machine.apply(S, Affine::plus(4, test.shift));
        test
    }

    /// Goes on from `value`, which is s_iteration.
    pub fn resume(machine: &mut dyn Machine, iteration: u32, value: &Residue, shift: u32) -> Self {
        let test = Self::at(machine, iteration, shift);
        machine.load(S, &value.shifted(test.shift));
        test
    }

    /// Goes on from a sealed s_i, and checks that it has reached the register unchanged.
    pub fn unseal(machine: &mut dyn Machine, sealed: &Sealed, shift: u32) -> Result<Self, Fault> {
        let test = Self::at(machine, sealed.iteration() as u32, shift);
        sealed.load(machine, S, test.shift).map(|()| test)
    }

    fn at(machine: &dyn Machine, iteration: u32, shift: u32) -> Self {
        let exponent = machine.modulus().bits();
        let origin = Origin { iteration, shift: shift % exponent, products: machine.products().unwrap_or(0) };
        Self { exponent, iteration, shift: origin.shift, origin }
    }

    /// The i of s_i.
    pub fn iteration(&self) -> u32 {
        self.iteration
    }

    /// The shift of s_i.
    pub fn shift(&self) -> u32 {
        self.shift
    }

    /// Whether s_(p−2) is reached.
    pub fn is_finished(&self) -> bool {
        self.iteration >= self.exponent - 2
    }

    /// One iteration. Returns its round-off.
    pub fn step(&mut self, machine: &mut dyn Machine) -> Result<f64, Fault> {
        machine.square(S, self.advance()?);
        take_roundoff(machine)
    }

    /// One iteration, with the sum check.
    pub fn step_with_sum_check(&mut self, machine: &mut dyn Machine) -> Result<f64, Fault> {
        let holds = machine.square_with_sum_check(S, self.advance()?);
        let roundoff = take_roundoff(machine)?;
        if holds { Ok(roundoff) } else { Err(Fault::Sum) }
    }

    /// (s·2^h)² − 2·2^(2h) = (s² − 2)·2^(2h).
    fn advance(&mut self) -> Result<Affine, Fault> {
        if self.shift >= self.exponent {
            return Err(Fault::Sequence);
        }
        self.iteration += 1;
        self.shift = (2 * self.shift).min((2 * self.shift).wrapping_sub(self.exponent));
        Ok(Affine::plus(-2, self.shift))
    }

    /// Adds 1 to s_i, as a true operation, which only the Jacobi check can see. [`Machine::damage`] tries the shadow.
    pub fn inject_fault(&self, machine: &mut dyn Machine) {
        machine.apply(S, Affine::plus(1, self.shift));
    }

    /// s_i, unless it has failed the self-check or is [impossible](Self::check_possible).
    pub fn residue(&self, machine: &mut dyn Machine) -> Result<Residue, Fault> {
        let stored = machine.store(S);
        if machine.take_fault() {
            return Err(Fault::Shadow);
        } else if is_repeating(&stored) {
            return Err(Fault::Impossible);
        }
        let value = unshift(stored, self.shift);
        self.check_possible(&value).map(|()| value)
    }

    /// s_i, if it passes the self-check, and i and the shift are right too.
    ///
    /// The machine must have made no product but the test's since the test was started or resumed.
    pub fn seal(&self, machine: &mut dyn Machine) -> Result<Sealed, Fault> {
        self.check_sequence(machine)?;
        let sealed = Sealed::store(machine, S, self.shift, self.iteration.into())?;
        self.check_sequence(machine).map(|()| sealed)
    }

    fn check_sequence(&self, machine: &dyn Machine) -> Result<(), Fault> {
        let (done, modulus) = (self.iteration.wrapping_sub(self.origin.iteration), machine.modulus());
        let holds = self.exponent == modulus.bits()
            && self.shift == shift_after(modulus, self.origin.shift, done)
            && machine.products().is_none_or(|products| products.wrapping_sub(self.origin.products) == done.into());
        if holds { Ok(()) } else { Err(Fault::Sequence) }
    }

    /// Refuses as s_i what cleared or overwritten memory leads to: 0 before the end, ±2, or one word repeated.
    pub fn check_possible(&self, value: &Residue) -> Result<(), Fault> {
        let ones: u32 = value.words().iter().map(|word| word.count_ones()).sum();
        let is_possible = match (ones, value.res64() & 3) {
            (0, _) => self.is_finished(),
            (1, 2) => false,
            (_, 1) if ones + 1 == self.exponent => false,
            _ => !is_repeating(value),
        };
        if is_possible { Ok(()) } else { Err(Fault::Impossible) }
    }

    /// The Jacobi check of s_i, for i ≥ 1. An error fails it half the time.
    ///
    /// s_i − 2 = 12·(s_0 ⋯ s_(i−2))², so the symbol is (12 | N) = −1, or 0 once a factor of N has divided an s_j.
    pub fn passes_jacobi<J: Jacobi>(value: &Residue, jacobi: &mut J) -> Result<bool, J::Error> {
        let mut words = value.signed_words();
        add_at(&mut words, -2, 0);
        Ok(jacobi.symbol(Residue::from_signed_words(value.modulus(), words))? != 1)
    }
}

/// A whole test, with no recovery from faults. Returns s_(p−2), or 0 for the prime M2, which the rule leaves out.
pub fn lucas_lehmer(machine: &mut dyn Machine, shift: u32, mut tell: impl FnMut(Event)) -> Result<Residue, Fault> {
    let mut test = LucasLehmer::start(machine, shift);
    while !test.is_finished() {
        let roundoff = test.step(machine)?;
        tell(Event::Squared { iteration: test.iteration, roundoff });
    }
    test.check_sequence(machine)?;
    let value = if test.exponent == 2 { Residue::from_u64(machine.modulus(), 0) } else { test.residue(machine)? };
    tell(Event::Finished { modulus: value.modulus(), is_prime: is_zero(&value), res64: value.res64() });
    Ok(value)
}

/// Whether the whole words are all the same. Shifted, a true small value has zeros or ones in them all.
fn is_repeating(value: &Residue) -> bool {
    match value.words() {
        [first, middle @ .., _top] if !middle.is_empty() && *first != 0 && *first != u64::MAX => {
            middle.iter().all(|word| word == first)
        }
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Hardware, Modulus, Plan, SingleThread};

    #[test]
    fn a_flipped_bit_in_any_count_is_seen() {
        let plan = Plan::new(Modulus::Mersenne(127), &Hardware::default()).unwrap();
        let fields: [fn(&mut LucasLehmer) -> &mut u32; 5] = [
            |test| &mut test.iteration,
            |test| &mut test.shift,
            |test| &mut test.exponent,
            |test| &mut test.origin.iteration,
            |test| &mut test.origin.shift,
        ];
        // With a shift of 0, only the machine's count can vouch for the iteration.
        for (field, shift) in fields.into_iter().flat_map(|field| [(field, 0), (field, 5)]) {
            for bit in 0..32 {
                let machine = &mut *plan.build(1, &SingleThread).unwrap();
                let mut test = LucasLehmer::start(machine, shift);
                assert!(test.step(machine).is_ok() && test.seal(machine).is_ok());
                *field(&mut test) ^= 1 << bit;
                let sealed = test.step(machine).and_then(|_| test.seal(machine));
                assert_eq!(sealed.err(), Some(Fault::Sequence), "bit {bit} of {test:?}");
            }
        }
    }
}
