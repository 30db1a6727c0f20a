//! The forms of a PRP test. A double-check must repeat the first test's, or its residue cannot match.
//!
//! With N = 2^n ± 1, base a, and C the cofactor that the known factors leave:
//!
//! | Type | Without known factors | With them |
//! |---|---|---|
//! | 1 | a^(N−1) | a^(C−1) mod C |
//! | 2 | a^((N−1)/2) | a^(C−1) mod C too, as in Prime95 |
//! | 3 | a^(2^n) | as type 1 |
//! | 4 | a^(2^(n−1)) | as type 2 |
//! | 5 | as type 1 | a^(N−1) mod N |

use crate::base::bignum::Natural;
use crate::base::known_factors::{factors_of, remainder};
use anyhow::{Result, ensure};
use eciton_core::Modulus;
use malachite_base::num::arithmetic::traits::Gcd;

/// A PRP test of a number, or of its cofactor.
#[derive(Clone, Debug, PartialEq)]
pub struct Prp {
    pub number: Modulus,
    /// In decimal.
    pub factors: Vec<String>,
    pub base: u32,
    /// As it is reported.
    pub residue_type: u8,
    /// It must then take nothing from an earlier test.
    pub is_double_check: bool,
}

impl Prp {
    /// A base or a type of 0 is the usual one.
    pub fn new(number: Modulus, factors: Vec<String>, base: u32, residue_type: u8) -> Self {
        let residue_type = match (residue_type, factors.is_empty()) {
            (0 | 5, true) | (3, false) => 1,
            (0, false) => 5,
            (4, false) => 2,
            (other, _) => other,
        };
        Self { number, factors, base: if base == 0 { 3 } else { base }, residue_type, is_double_check: false }
    }

    /// Whether the base is raised to C − 1, and not just squared.
    pub fn is_on_cofactor(&self) -> bool {
        !self.factors.is_empty() && self.residue_type != 5
    }

    /// Whether GIMPS takes a proof of it.
    pub fn has_proof(&self) -> bool {
        [1, 5].contains(&self.residue_type) && !self.is_on_cofactor()
    }

    /// The number 3 is prime, but out of reach of base 3.
    pub fn is_of_three(&self) -> bool {
        self.base == 3 && matches!(self.number, Modulus::Mersenne(2) | Modulus::Fermat(0))
    }

    pub fn worktype(&self) -> String {
        format!("PRP-{}", self.base)
    }

    /// `9973`, `F14` or `9973-base5`: what its files are named after.
    pub fn stem(&self) -> String {
        let base = if self.base == 3 { String::new() } else { format!("-base{}", self.base) };
        format!("{}{base}", self.number.to_string().trim_start_matches('M'))
    }

    /// Refuses a form that is none, or that could say nothing. Gives the factors.
    pub fn check(&self) -> Result<Vec<Natural>> {
        let Self { number, base, .. } = *self;
        let factors = factors_of(number, &self.factors)?;
        ensure!(
            (1..=5).contains(&self.residue_type),
            "the residue type must be from 1 to 5; known factors go in quotes"
        );
        ensure!(!base.is_power_of_two(), "every Mersenne and Fermat number passes in base {base}; take another base");
        let shared = remainder(number, &base.into()).gcd(Natural::from(base));
        ensure!(shared == 1u8 || self.is_of_three(), "{shared} divides {number}, so base {base} cannot test it");
        Ok(factors)
    }

    /// The shortest work line that asks for it.
    pub fn line(&self) -> String {
        let is_usual = self.base == 3 && self.has_proof();
        let form = if is_usual { String::new() } else { format!(",99,0,{},{}", self.base, self.residue_type) };
        format!("PRP={}{form}{}", number_fields(self.number), factors_field(&self.factors))
    }
}

/// A work line's k,b,n,c.
pub fn number_fields(number: Modulus) -> String {
    format!("1,2,{},{}", number.bits(), if matches!(number, Modulus::Fermat(_)) { 1 } else { -1 })
}

/// The end of a work line, from its comma on.
pub fn factors_field(factors: &[String]) -> String {
    if factors.is_empty() { String::new() } else { format!(",\"{}\"", factors.join(",")) }
}
