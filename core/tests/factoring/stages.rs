//! Stage 2 leaves out no prime, in any memory and from any stop, and the advised bounds are the best.

use crate::FULL;
use eciton_core::factoring::{Bounds, Prospect, Stage2, primes};
use eciton_core::{Affine, Error, Machine, Modulus, Register, Residue};

const MODULUS: Modulus = Modulus::Mersenne(127);

/// A register holds the n of x^n, and whether it is prepared. Each factor x^a − x^b of the product is noted as a − b.
#[derive(Default)]
struct Logarithms {
    registers: Vec<(u128, bool)>,
    differences: Vec<u128>,
}

#[rustfmt::skip]
impl Machine for Logarithms {
    fn modulus(&self) -> Modulus { MODULUS }
    fn resize(&mut self, registers: usize) -> Result<(), Error> {
        self.registers.resize(registers, (0, false));
        Ok(())
    }
    fn load(&mut self, to: Register, value: &Residue) { self.registers[to] = (value.res64().ilog2().into(), false) }
    fn copy(&mut self, to: Register, from: Register) { self.registers[to] = self.registers[from] }
    fn square(&mut self, x: Register, _: Affine) { self.multiply(x, x) }
    fn prepare(&mut self, x: Register) { assert!(!std::mem::replace(&mut self.registers[x].1, true)) }
    fn multiply(&mut self, to: Register, by: Register) {
        assert!(!self.registers[to].1);
        self.registers[to].0 += self.registers[by].0;
    }
    fn multiply_by_difference(&mut self, to: Register, a: Register, b: Register) {
        assert!(!self.registers[to].1 && self.registers[a].1 && self.registers[b].1);
        self.differences.push(self.registers[a].0.abs_diff(self.registers[b].0));
    }
    fn store(&mut self, _: Register) -> Residue { unreachable!() }
    fn add(&mut self, _: Register, _: Register) { unreachable!() }
    fn subtract(&mut self, _: Register, _: Register) { unreachable!() }
    fn apply(&mut self, _: Register, _: Affine) { unreachable!() }
    fn square_with_sum_check(&mut self, _: Register, _: Affine) -> bool { unreachable!() }
    fn take_roundoff(&mut self) -> f64 { unreachable!() }
}

/// Runs until `stops` says so, checking every claim of coverage. Gives the last, and the number of products.
fn run(from: u64, b2: u64, available: usize, stops: impl Fn(u64) -> bool) -> (u64, usize) {
    let (mut machine, registers) = (Logarithms::default(), Stage2::registers(from, b2, available));
    assert!(registers <= available);
    machine.resize(registers).unwrap();
    let [one, x] = [1, 2].map(|value| Residue::from_u64(MODULUS, value));
    let mut stage = Stage2::new(&mut machine, registers, &x, one, from, b2);
    let mut unchecked = primes(from + 1..=b2).peekable();
    while !stops(stage.covered()) {
        stage.step(&mut machine);
        while let Some(prime) = unchecked.next_if(|&prime| prime <= stage.covered()) {
            let is_served = machine.differences.iter().rev().any(|difference| difference % u128::from(prime) == 0);
            assert!(is_served, "{prime} of ({from}, {b2}] in {registers} registers");
        }
    }
    assert!(!machine.differences.contains(&0));
    (stage.covered(), machine.differences.len())
}

#[test]
fn stage_2_covers_every_prime_with_a_resume_at_every_boundary() {
    let mut random = fastrand::Rng::with_seed(2);
    for b1 in (3..14).chain([100, 104, 105, 106, 1154, 20_000, 999_999_990_000]) {
        for available in [6, 7, 9, 13, 30, 101, 2000] {
            let b2 = b1 + random.u64(1..if FULL && b1 < 1 << 20 { 30_000 } else { 400 });
            assert_eq!(run(b1, b2, available, |covered| covered == b2).0, b2);
            let mut reached = b1;
            while reached < b2.min(b1 + 2000) {
                reached = run(reached, b2, random.usize(6..=available), |covered| covered > reached).0;
            }
        }
    }
}

#[test]
fn more_memory_pairs_more_primes() {
    let (b1, b2) = (20_000, if FULL { 600_000 } else { 200_000 });
    let count = primes(b1 + 1..=b2).count() as f64;
    let [few, many] = [12, 101].map(|available| run(b1, b2, available, |covered| covered == b2).1 as f64 / count);
    assert!(few < 0.9 && many < 0.66, "{few} and {many} products a prime");
}

#[test]
fn no_other_bounds_gain_much_more_than_the_advised_ones() {
    for (exponent, factored_bits) in [(5_000_011, 60), (86_000_009, 70), (140_000_041, 76)] {
        for (tests_saved, registers) in [(1.0, 2), (1.0, 12), (1.0, 90), (2.0, 400), (1.3, 5000)] {
            let prospect = Prospect { exponent, factored_bits, tests_saved };
            let best = prospect.pm1_bounds(None, None, registers);
            let gain = prospect.pm1_gain(best, registers);
            assert_eq!(best.b2 > best.b1, registers >= Stage2::MIN_REGISTERS);
            for (b1, ratio) in (10..24).flat_map(|bits| [1, 5, 10, 20, 40, 100, 400].map(|ratio| (1 << bits, ratio))) {
                let other = Bounds { b1, b2: if best.b2 > best.b1 { b1 * ratio } else { b1 } };
                assert!(prospect.pm1_gain(other, registers) < 1.01 * gain, "{other:?} beats {best:?} for {prospect:?}");
            }
        }
    }
}
