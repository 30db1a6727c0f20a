//! What the last value of a PRP test says of the number, or of its cofactor.

use crate::base::bignum::{self, Natural};
use crate::gimps::outcome::{Outcome, Verdict};
use crate::gimps::prp_form::Prp;
use crate::job::Session;
use anyhow::{Result, ensure};
use eciton_core::{Modulus, Residue};
use malachite_base::num::arithmetic::traits::{DivisibleBy, ModInverse, ModNeg, ModPowerOf2, Square};
use malachite_base::num::basic::traits::One;
use malachite_base::num::logic::traits::BitIterable;

/// The result of a test that ended on `last`.
pub fn verdict(session: &Session<'_>, prp: &Prp, last: &Residue) -> Result<Outcome> {
    let factors = prp.check()?;
    let (form, product): (Prp, Natural) = (prp.clone(), factors.iter().product());
    let (residue, is_prime) = twice(session, last, move |last| judge(&form, &product, last))?;
    let low = bignum::residue(Modulus::Mersenne(2049), &residue.mod_power_of_2(2048));
    Ok(Outcome {
        residue_type: Some(prp.residue_type),
        res2048: Some(low.words()[..32].iter().rev().map(|word| format!("{word:016X}")).collect()),
        known_factors: factors.iter().map(Natural::to_string).collect(),
        ..answer(&prp.worktype(), prp.number, low.res64(), is_prime)
    })
}

/// Suyama's test, from Pépin's residue: whether the cofactor is a probable prime.
pub fn suyama(session: &Session<'_>, pepin: &Residue, factors: &[Natural]) -> Result<bool> {
    let (modulus, product): (Modulus, Natural) = (pepin.modulus(), factors.iter().product());
    twice(session, pepin, move |pepin| is_cofactor_prime(modulus, pepin.square(), 3, &product))
}

/// The result line of a test, so far as all kinds have it alike.
pub fn answer(worktype: &str, number: Modulus, res64: u64, is_prime: bool) -> Outcome {
    let status = Some(if is_prime { Verdict::Prime } else { Verdict::Composite });
    Outcome { status, res64: Some(format!("{res64:016X}")), ..Outcome::of(worktype, number) }
}

/// No check covers these last steps, so they are done twice.
fn twice<T: PartialEq + Send + 'static>(
    session: &Session<'_>,
    last: &Residue,
    work: impl FnOnce(Natural) -> T + Clone + Send + 'static,
) -> Result<T> {
    let once = || {
        let (work, value) = (work.clone(), bignum::natural(last));
        session.wait_for(move || work(value))
    };
    let first = once()?;
    ensure!(once()? == first, "the verdict changed on repetition; check the memory, and rerun");
    Ok(first)
}

/// The residue to report, and whether it is that of a probable prime.
fn judge(prp: &Prp, product: &Natural, last: Natural) -> (Natural, bool) {
    let (number, is_halved) = (bignum::number(prp.number), prp.residue_type.is_multiple_of(2));
    let is_unit = |value: &Natural, number: &Natural| *value == 1u8 || is_halved && value + Natural::ONE == *number;
    if prp.is_of_three() {
        return (Natural::ONE, true);
    } else if prp.is_on_cofactor() {
        let cofactor = number / product;
        let residue = last % &cofactor;
        let is_prime = is_unit(&residue, &cofactor);
        return (residue, is_prime);
    }
    // 2^n is N + 1 for a Mersenne number, so the squarings have gone one or two factors of the base too far.
    let excess = if matches!(prp.number, Modulus::Fermat(_)) { 0 } else { 2 - u8::from(is_halved) };
    let power = (0..excess).fold(last.clone(), |value, _| divide(value, &prp.base.into(), &number));
    let is_prime = match prp.residue_type {
        5 => is_cofactor_prime(prp.number, power.clone(), prp.base, product),
        _ => is_unit(&power, &number),
    };
    (if matches!(prp.residue_type, 3 | 4) { last } else { power }, is_prime)
}

/// value/divisor modulo `number`: adds the multiple of the number that makes the division exact.
fn divide(value: Natural, divisor: &Natural, number: &Natural) -> Natural {
    let inverse = (number % divisor).mod_inverse(divisor).expect("the base has been checked");
    let multiple = (&value % divisor).mod_neg(divisor) * inverse % divisor;
    (value + multiple * number) / divisor
}

/// N/F is a probable prime when base^(N−1) ≡ base^(F−1) modulo N/F: when F times their difference is 0 modulo N.
fn is_cofactor_prime(modulus: Modulus, residue: Natural, base: u32, product: &Natural) -> bool {
    let (number, bits) = (bignum::number(modulus), u64::from(modulus.bits()));
    // The quotients that are left are small, which makes these divisions cheap.
    let reduce = |value: Natural| {
        let high = (&value >> bits) % &number;
        let high = if matches!(modulus, Modulus::Fermat(_)) { high.mod_neg(&number) } else { high };
        (high + value.mod_power_of_2(bits)) % &number
    };
    let step = |power: Natural, bit: bool| reduce(power.square() * Natural::from(if bit { base } else { 1 }));
    let power = (product - Natural::ONE).bits().rev().fold(Natural::ONE, step);
    ((power + reduce(residue).mod_neg(&number)) * product).divisible_by(&number)
}
