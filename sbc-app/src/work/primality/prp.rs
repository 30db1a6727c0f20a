//! The probable-prime test: the squarings, then the proof, then the verdict on the number or on its cofactor.

use super::chain::{Chain, End};
use super::prover::Prover;
use super::with_residue;
use crate::base::bignum::{self, Natural};
use crate::base::known_factors::known_factors;
use crate::base::stop::Stopped;
use crate::folder::Claim;
use crate::gimps::outcome::Outcome;
use crate::job::Session;
use anyhow::{Context, Result, ensure};
use eciton_core::{Residue, primality};
use malachite_base::num::arithmetic::traits::{DivisibleBy, ModPowerOf2, Square};
use malachite_base::num::basic::traits::One;
use malachite_base::num::logic::traits::BitIterable;

pub fn run(session: &Session<'_>, claim: &Claim, chain: &Chain, factors: &[String]) -> Result<(End, Outcome)> {
    let factors = known_factors(chain.total, factors)?;
    let prover = Prover::new(session, claim.proof_folder(), chain.total);
    let end = chain.run(session, claim, Some(&prover))?;
    let save = || claim.save(&chain.checkpoint_at(chain.total, end.value.clone(), end.shift, end.errors));
    if claim.has_checkpoint()
        && let Err(error) = save()
    {
        session.log(format_args!("warning: {error:#}; going on"));
    }
    let conclude = || {
        let outcome = verdict(session, &end.value, 3, &factors)?;
        let proof = prover.prove(&end.value, &factors)?;
        Ok(Outcome { proof, ..outcome })
    };
    let concluded: Result<Outcome> = conclude();
    if concluded.as_ref().is_err_and(|error| error.is::<Stopped>()) {
        if !claim.has_checkpoint() {
            save()?;
        }
        session.log("stopped after the last iteration; the same command finishes the work");
    }
    Ok((end, concluded?))
}

/// What x_p = base^(2^p) says of 2^p − 1, or of its cofactor.
pub fn verdict(session: &Session<'_>, last: &Residue, base: u16, factors: &[Natural]) -> Result<Outcome> {
    let exponent = last.modulus().bits();
    let judge = || {
        let residue = primality::prp_residue(last, base).context("the base shares a factor with the number")?;
        let (value, product): (Natural, Natural) = (bignum::natural(&residue), factors.iter().product());
        let is_prime = session.wait_for(move || is_cofactor_prime(exponent, value, base, &product))?;
        anyhow::Ok((residue, is_prime))
    };
    // No check covers these last steps, so they are done twice.
    let (residue, is_prime) = judge()?;
    ensure!(judge()? == (residue.clone(), is_prime), "the verdict changed on repetition; check the memory, and rerun");
    let outcome = with_type_1(Outcome::new(&format!("PRP-{base}"), exponent), &residue, is_prime);
    let known_factors: Vec<String> = factors.iter().map(Natural::to_string).collect();
    Ok(Outcome { residue_type: Some(if factors.is_empty() { 1 } else { 5 }), known_factors, ..outcome })
}

pub fn with_type_1(outcome: Outcome, residue: &Residue, is_prime: bool) -> Outcome {
    let word = |index: usize| format!("{:016X}", residue.words().get(index).unwrap_or(&0));
    let res2048: String = (0..32).rev().map(word).collect();
    Outcome { residue_type: Some(1), res2048: Some(res2048), ..with_residue(outcome, residue, is_prime) }
}

/// N/F is a probable prime when base^(N−1) ≡ base^(F−1) modulo N/F: when F times their difference is 0 modulo N.
fn is_cofactor_prime(exponent: u32, residue: Natural, base: u16, product: &Natural) -> bool {
    let fold = |value: Natural| (&value >> exponent) + value.mod_power_of_2(exponent.into());
    let power = (product - Natural::ONE)
        .bits()
        .rev()
        .fold(Natural::ONE, |power, bit| fold(fold(power.square() * Natural::from(if bit { base } else { 1 }))));
    let difference = if power > residue { power - residue } else { residue - power };
    (difference * product).divisible_by(bignum::mersenne(exponent))
}
