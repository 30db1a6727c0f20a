//! x_i = x_0^(2^i) under the Gerbicz check: the work of a PRP test, of Pépin's test, of a Cert and of a verification.
//!
//! From a trusted u = x_a and in blocks of L squarings, let d = x_a·x_(a+L) ⋯ x_(b−L). Then d·x_b = u·d^(2^L), which
//! costs L squarings to test. If it holds, x_b becomes the next u. The blocks shrink to land exactly on the last
//! iteration, so that every squaring is covered and the answer is itself a checked value.
//!
//! Any other power of a base a is reached by multiplying by a after the squarings that its bits name. With r the L bits
//! of each block, the check becomes Li's: d·x_b = u·d^(2^L)·a^Σr.

use super::{Event, Fault, is_zero, shift_after, take_roundoff, unshift};
use crate::{Affine, Machine, Register, Residue};
use alloc::vec::Vec;

const X: Register = 0;
const PRODUCT: Register = 1;
const SPARE: Register = 2;
const BASE: Register = 3;

/// The most squarings between checks. With L its square root, the checks add 2.25/L = 0.3%.
const LONGEST_SPAN: u32 = 500_000;
/// A check that is brought forward still waits for so many blocks, which bounds its cost.
const FEWEST_BLOCKS: u32 = 16;

/// The stretch between two checks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Schedule {
    /// The a above: the iteration of the last check.
    pub start: u32,
    /// The b above: the iteration of the next.
    pub end: u32,
    /// The L above.
    pub block: u32,
    /// The shift at `start`.
    pub shift: u32,
}

/// All that is needed to go on, on any machine.
#[derive(Clone, Debug)]
pub struct Snapshot {
    /// The i of x_i.
    pub iteration: u32,
    /// The stretch that it is in.
    pub schedule: Schedule,
    /// x_i, unshifted. If the stretch has begun, u and d follow, as they stand in the registers.
    pub residues: Vec<Residue>,
}

/// Squarings in progress.
pub struct Squarings {
    total: u32,
    iteration: u32,
    schedule: Schedule,
    /// The squarings between checks: quartered by a fault, doubled by a pass.
    span: u32,
    /// The squarings of d done so far, at the end of a stretch.
    checked: u32,
    /// u, shifted. Nothing else would notice a change in it, so it has a checksum.
    trusted: (Residue, u64),
    power: Option<Power>,
}

/// The multiplications among the squarings.
struct Power {
    base: u32,
    exponent: Residue,
    /// During a check, Σr: its L low bits, and what is left of the rest.
    sum: Option<(Vec<bool>, u32)>,
}

impl Power {
    fn bit(&self, at: u32) -> bool {
        self.exponent.words()[at as usize / 64] >> (at % 64) & 1 == 1
    }

    fn load(&self, machine: &mut dyn Machine) {
        machine.load(BASE, &Residue::from_u64(machine.modulus(), self.base.into()));
        machine.prepare(BASE);
    }

    fn multiply(&self, machine: &mut dyn Machine, x: Register) {
        if self.base == 3 { machine.apply(x, Affine::times(3)) } else { machine.multiply(x, BASE) }
    }

    /// The sum of the blocks of bits from `low` up to `high`.
    fn sum_of_blocks(&self, low: u32, high: u32, block: u32) -> (Vec<bool>, u32) {
        let mut carry = 0;
        let bits = (low..low + block).map(|column| {
            let ones = carry + (column..high).step_by(block as usize).filter(|&at| self.bit(at)).count() as u32;
            carry = ones / 2;
            ones % 2 == 1
        });
        (bits.collect(), carry)
    }
}

impl Squarings {
    /// The registers that it uses.
    pub const REGISTERS: usize = 3;

    /// Goes from `value`, which is x_iteration and is taken on trust, to x_total.
    pub fn start(machine: &mut dyn Machine, iteration: u32, value: &Residue, shift: u32, total: u32) -> Self {
        let shift = shift_after(value.modulus(), shift, 0);
        let schedule = Schedule { start: iteration, end: iteration, block: 1, shift };
        let trusted = seal_shifted(value, shift);
        let mut squarings = Self { total, iteration, schedule, span: LONGEST_SPAN, checked: 0, trusted, power: None };
        squarings.begin_stretch(machine);
        squarings
    }

    /// Goes on from a snapshot, unless it contradicts itself.
    pub fn resume(machine: &mut dyn Machine, snapshot: Snapshot, total: u32) -> Option<Self> {
        let Snapshot { iteration, schedule, mut residues } = snapshot;
        let Schedule { start, end, block, shift } = schedule;
        if iteration > total || residues.iter().any(|value| value.modulus() != machine.modulus() || is_zero(value)) {
            return None;
        }
        if let [value] = &residues[..] {
            return Some(Self::start(machine, iteration, value, shift, total));
        }
        let in_order = start < iteration && iteration <= end && end <= total && shift < machine.modulus().bits();
        if residues.len() != 3 || !in_order || !(end - start).is_multiple_of(block) {
            return None;
        }
        let trusted = seal(residues.swap_remove(1));
        let squarings = Self { total, iteration, schedule, span: LONGEST_SPAN, checked: 0, trusted, power: None };
        machine.load(X, &residues[0].shifted(squarings.shift()));
        machine.load(PRODUCT, &residues[1]);
        Some(squarings)
    }

    /// Makes the last value x_0^(2^total)·`base`^e, with e the low `total` bits of `exponent`. It takes one more
    /// register, and is to follow each [`start`](Self::start) and [`resume`](Self::resume).
    pub fn times_power(mut self, machine: &mut dyn Machine, base: u32, exponent: Residue) -> Self {
        self.power.insert(Power { base, exponent, sum: None }).load(machine);
        self
    }

    /// The state, for [`resume`](Self::resume).
    pub fn snapshot(&self, machine: &mut dyn Machine) -> Result<Snapshot, Fault> {
        let trusted = self.unseal()?;
        let residues: Vec<Residue> = match self.iteration == self.schedule.start {
            true => [unshift(trusted, self.schedule.shift)].into(),
            false => [self.value(machine), trusted, machine.store(PRODUCT)].into(),
        };
        take_roundoff(machine)?;
        if residues.iter().any(is_zero) {
            return Err(Fault::Impossible);
        }
        Ok(Snapshot { iteration: self.iteration, schedule: self.schedule, residues })
    }

    /// The i of x_i.
    pub fn iteration(&self) -> u32 {
        self.iteration
    }

    /// The iteration that [`go_back`](Self::go_back) goes to.
    pub fn last_checked(&self) -> u32 {
        self.schedule.start
    }

    /// The shift of x_i.
    pub fn shift(&self) -> u32 {
        shift_after(self.trusted.0.modulus(), self.schedule.shift, self.iteration - self.schedule.start)
    }

    /// Whether x_total is reached and checked.
    pub fn is_finished(&self) -> bool {
        self.schedule.start == self.total
    }

    /// x_i, which may not be checked yet.
    pub fn value(&self, machine: &mut dyn Machine) -> Residue {
        unshift(machine.store(X), self.shift())
    }

    /// The last checked value: x_total, once finished.
    pub fn checked_value(&self) -> Result<Residue, Fault> {
        let value = unshift(self.unseal()?, self.schedule.shift);
        self.vouch_for(core::slice::from_ref(&value)).map(|()| value)
    }

    /// Checks the one of a [`Snapshot`]'s residues that will be taken on trust. Call it once a CRC protects them.
    pub fn vouch_for(&self, residues: &[Residue]) -> Result<(), Fault> {
        let trusted = match residues {
            [value] => Some(value.shifted(self.schedule.shift)),
            _ => residues.get(1).cloned(),
        };
        if trusted.is_some_and(|trusted| seal(trusted).1 == self.trusted.1) { Ok(()) } else { Err(Fault::Memory) }
    }

    /// As [`go_back`](Self::go_back), and with another shift, so that a word which rounded wrongly does not again.
    pub fn go_back_shifted(&mut self, machine: &mut dyn Machine, more: u32) -> Result<(), Fault> {
        let shift = shift_after(machine.modulus(), self.schedule.shift + more % machine.modulus().bits(), 0);
        (self.trusted, self.schedule.shift) = (seal_shifted(&self.checked_value()?, shift), shift);
        self.go_back(machine)
    }

    /// One squaring, of x or for a check. After a fault, only [`go_back`](Self::go_back) may follow.
    pub fn step(&mut self, machine: &mut dyn Machine) -> Result<Event, Fault> {
        let Schedule { start, end, block, .. } = self.schedule;
        if self.iteration == end {
            return self.check(machine);
        }
        if self.iteration > start && (self.iteration - start).is_multiple_of(block) {
            machine.multiply(PRODUCT, X);
        }
        // A small value takes about log2(bits) squarings to fill every word.
        let margin = machine.modulus().bits().ilog2() + 2;
        if self.iteration < margin || self.total - self.iteration <= margin {
            square_carefully(machine, self.iteration);
        } else {
            machine.square(X, Affine::IDENTITY);
        }
        self.iteration += 1;
        if let Some(power) = self.power.as_ref().filter(|power| power.bit(self.total - self.iteration)) {
            power.multiply(machine, X);
        }
        Ok(Event::Squared { iteration: self.iteration, roundoff: take_roundoff(machine)? })
    }

    fn check(&mut self, machine: &mut dyn Machine) -> Result<Event, Fault> {
        let Schedule { start, end, block, .. } = self.schedule;
        if self.checked == 0 && self.power.as_ref().is_none_or(|power| power.sum.is_none()) {
            machine.copy(SPARE, PRODUCT);
            if let Some(power) = &mut self.power {
                // A base that had changed in its register would otherwise vouch for itself.
                power.load(machine);
                power.sum = Some(power.sum_of_blocks(self.total - end, self.total - start, block));
            }
        }
        if self.checked < block {
            let multiplies = match self.power.as_mut().and_then(|power| power.sum.as_mut()) {
                Some((_, rest @ 1..)) => {
                    *rest -= 1;
                    true
                }
                sum => {
                    self.checked += 1;
                    machine.square(SPARE, Affine::IDENTITY);
                    sum.is_some_and(|(bits, _)| bits[(block - self.checked) as usize])
                }
            };
            self.power.iter().filter(|_| multiplies).for_each(|power| power.multiply(machine, SPARE));
            return take_roundoff(machine).map(|_| Event::Checking);
        }
        // The copy that will be trusted is the one tested, not the register that it came from.
        let candidate = seal(machine.store(X));
        machine.load(X, &self.trusted.0);
        machine.multiply(SPARE, X);
        machine.load(X, &candidate.0);
        machine.multiply(PRODUCT, X);
        let (product, other) = (machine.store(PRODUCT), machine.store(SPARE));
        take_roundoff(machine)?;
        if is_zero(&product) || product != other {
            return Err(Fault::Gerbicz);
        }
        self.schedule = Schedule { start: self.iteration, shift: self.shift(), ..self.schedule };
        self.trusted = candidate;
        self.span = LONGEST_SPAN.min(2 * self.span);
        self.begin_stretch(machine);
        Ok(Event::Checked { iteration: self.iteration })
    }

    /// Returns to the last checked value, on this machine or another, and checks sooner from there.
    pub fn go_back(&mut self, machine: &mut dyn Machine) -> Result<(), Fault> {
        self.unseal()?;
        self.span = (self.span.min(self.schedule.end - self.schedule.start) / 4).max(FEWEST_BLOCKS.pow(2));
        self.begin_stretch(machine);
        Ok(())
    }

    /// Brings the next check forward.
    pub fn check_soon(&mut self) {
        let Schedule { start, end, block, .. } = self.schedule;
        self.schedule.end = end.min(start + (self.iteration - start).div_ceil(block).max(FEWEST_BLOCKS) * block);
    }

    /// Adds 1 to x_i, to try the checks.
    pub fn inject_fault(&self, machine: &mut dyn Machine) {
        machine.apply(X, Affine::plus(1, self.shift()));
    }

    fn begin_stretch(&mut self, machine: &mut dyn Machine) {
        let start = self.schedule.start;
        let span = self.span.min(self.total - start);
        let block = span.isqrt().max(1);
        self.schedule = Schedule { end: start + span / block * block, block, ..self.schedule };
        (self.iteration, self.checked) = (start, 0);
        machine.load(X, &self.trusted.0);
        machine.copy(PRODUCT, X);
        if let Some(power) = &mut self.power {
            power.sum = None;
            power.load(machine);
        }
    }

    fn unseal(&self) -> Result<Residue, Fault> {
        let (copy, checksum) = seal(self.trusted.0.clone());
        if checksum == self.trusted.1 { Ok(copy) } else { Err(Fault::Memory) }
    }
}

fn seal(value: Residue) -> (Residue, u64) {
    let checksum: u64 = value.words().iter().fold(0, |sum, &word| mix(sum ^ word));
    (value, checksum)
}

/// The shift is undone again, since nothing later could notice an error in it.
fn seal_shifted(value: &Residue, shift: u32) -> (Residue, u64) {
    loop {
        let sealed = seal(value.shifted(shift));
        if unshift(sealed.0.clone(), shift) == *value {
            return sealed;
        }
    }
}

/// A bijection that scatters the bits of a word.
fn mix(word: u64) -> u64 {
    let word: u64 = word.wrapping_add(1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    let word: u64 = (word ^ word >> 32).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    word ^ word >> 32
}

/// x ← (x + r)(x − r) + r², for a random r. Runs of equal digits in x would add up coherently, and swell the round-off.
fn square_carefully(machine: &mut dyn Machine, seed: u32) {
    let modulus = machine.modulus();
    let words = (0..modulus.bits().div_ceil(64)).map(|index| mix(u64::from(seed) << 32 | u64::from(index)));
    let random = Residue::from_signed_words(modulus, words.chain([0]).collect());
    machine.load(SPARE, &random);
    machine.add(X, SPARE);
    machine.apply(SPARE, Affine::times(-2));
    machine.add(SPARE, X);
    machine.multiply(X, SPARE);
    machine.load(SPARE, &random);
    machine.square(SPARE, Affine::IDENTITY);
    machine.add(X, SPARE);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Modulus;
    use crate::{Hardware, Plan, SingleThread};

    #[test]
    fn a_change_in_the_trusted_value_is_never_built_on() {
        let modulus = Modulus::Mersenne(521);
        let mut machine = Plan::new(modulus, &Hardware::default()).unwrap().build(3, &SingleThread).unwrap();
        let mut squarings = Squarings::start(&mut *machine, 0, &Residue::from_u64(modulus, 3), 0, 521);
        squarings.trusted.0 = Residue::from_u64(modulus, 7);
        let fault = (0..600).find_map(|_| squarings.step(&mut *machine).err());
        assert_eq!(fault, Some(Fault::Gerbicz));
        assert_eq!(squarings.go_back(&mut *machine), Err(Fault::Memory));
        assert_eq!(squarings.snapshot(&mut *machine).err(), Some(Fault::Memory));
    }
}
