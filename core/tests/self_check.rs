//! The self-check through the public interface: every operation agrees with num-bigint, and damage always shows.

use eciton_core::primality::{Fault, LucasLehmer, Sealed};
use eciton_core::{Affine, CHECK_INTERVAL, Hardware, Machine, Modulus, Plan, Residue, SingleThread};
use num_bigint::{BigInt, Sign};

fn machine(modulus: Modulus) -> Box<dyn Machine> {
    let mut machine = Plan::new(modulus, &Hardware::default()).unwrap().build(5, &SingleThread).unwrap();
    machine.check_every(CHECK_INTERVAL);
    machine
}

fn number(modulus: Modulus) -> BigInt {
    (BigInt::from(1) << modulus.bits()) + if matches!(modulus, Modulus::Fermat(_)) { 1 } else { -1 }
}

fn residue(modulus: Modulus, value: &BigInt) -> Residue {
    let n = number(modulus);
    Residue::from_le_bytes(modulus, &((value % &n + &n) % &n).to_bytes_le().1)
}

/// Operation number `index` on registers 0 to 2, into register 0, and the same in integers.
fn operate(machine: &mut dyn Machine, index: usize, map: Affine, [x, a, b]: &[BigInt; 3]) -> BigInt {
    let mapped = |value: BigInt| value * map.factor + (BigInt::from(map.addend) << map.bit);
    if index >= 6 {
        [1, 2].into_iter().for_each(|register| machine.prepare(register));
    }
    match index {
        0 => machine.square(0, map),
        1 => machine.apply(0, map),
        2 => machine.copy(0, 1),
        3 => machine.add(0, 1),
        4 => machine.subtract(0, 1),
        5 => machine.multiply(0, 1),
        6 => machine.multiply_by_difference(0, 1, 2),
        7 => machine.set_product(0, 1, 2, map),
        _ => {
            [(3, 1), (4, 2)].into_iter().for_each(|(copy, original)| machine.copy(copy, original));
            machine.set_cross_product(0, [1, 3], [2, 4]);
        }
    }
    let results =
        [mapped(x * x), mapped(x.clone()), a.clone(), x + a, x - a, x * a, x * (a - b), mapped(a * b), a * a - b * b];
    results[index].clone()
}

#[test]
fn tiny_numbers_are_exact_and_their_damage_shows() {
    let mut random = fastrand::Rng::with_seed(1);
    let mersenne = [2, 3, 31, 61, 63, 64, 65, 122, 127, 128, 129, 255, 383].map(Modulus::Mersenne);
    for modulus in mersenne.into_iter().chain((0..=7).map(Modulus::Fermat)) {
        let machine = &mut *machine(modulus);
        for round in 0..200 {
            let values = [(); 3].map(|()| match random.u8(..3) {
                0 => number(modulus) - random.u8(..3),
                _ => BigInt::from_bytes_le(Sign::Plus, &[(); 64].map(|()| random.u8(..))),
            });
            let map = Affine { factor: random.i8(-3..=3), addend: random.i8(..), bit: random.u32(..modulus.bits()) };
            (0..3).for_each(|register| machine.load(register, &residue(modulus, &values[register])));
            let expected = residue(modulus, &operate(machine, round % 9, map, &values));
            assert_eq!((machine.store(0), machine.take_fault()), (expected, false), "{modulus}, round {round}");
            if modulus.bits() > 8 {
                (0..3).for_each(|register| machine.load(register, &Residue::from_u64(modulus, 40 + register as u64)));
                machine.damage(usize::from(round % 9 > 1));
                operate(machine, round % 9, Affine::IDENTITY, &values);
                assert!(machine.take_fault(), "{modulus}, round {round}");
            }
        }
    }
}

#[test]
fn shifting_multiplies_by_a_power_of_two() {
    let mut random = fastrand::Rng::with_seed(2);
    for modulus in [2, 63, 64, 65, 127, 128, 521].map(Modulus::Mersenne).into_iter().chain([Modulus::Fermat(7)]) {
        let value = BigInt::from_bytes_le(Sign::Plus, &[(); 80].map(|()| random.u8(..)));
        for shift in 0..2 * modulus.bits() + 2 {
            assert_eq!(residue(modulus, &value).shifted(shift), residue(modulus, &(&value << shift)));
        }
    }
}

#[test]
fn no_damaged_value_is_sealed() {
    for modulus in [127, 2203, 86243].map(Modulus::Mersenne) {
        let seed = Sealed::new(Residue::from_u64(modulus, 4), 0);
        let expected = (0..20).fold(BigInt::from(4), |s, _| (&s * &s - 2) % number(modulus));
        let machine = &mut *machine(modulus);
        for damaged in 0..=21 {
            let mut test = LucasLehmer::unseal(machine, &seed, 7 * damaged).unwrap();
            let sealed = (1..=20).try_for_each(|iteration| {
                test.step(machine)?;
                (iteration == damaged).then(|| machine.damage(0));
                Ok(())
            });
            match sealed.and_then(|()| test.seal(machine)) {
                Ok(sealed) if damaged % 21 == 0 => assert_eq!(sealed.value(), Ok(&residue(modulus, &expected))),
                other => assert!(damaged % 21 != 0 && other.err() == Some(Fault::Shadow), "{modulus}, {damaged}"),
            }
        }
    }
}
