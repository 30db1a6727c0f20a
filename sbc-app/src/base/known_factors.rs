//! The factors that a request, a work line or a proof says are known already.

use super::bignum::Natural;
use anyhow::{Context, Result, ensure};
use malachite_base::num::arithmetic::traits::ModPow;
use malachite_base::num::basic::traits::Two;
use malachite_base::num::logic::traits::SignificantBits;

/// Of all the known factors together.
pub const MAX_FACTOR_DIGITS: usize = 20_000;

/// The factors, if they and their product divide 2^p − 1 and leave a cofactor.
pub fn known_factors(exponent: u32, texts: &[String]) -> Result<Vec<Natural>> {
    let digits: usize = texts.iter().map(String::len).sum();
    ensure!(digits <= MAX_FACTOR_DIGITS, "the factors have {digits} digits; the limit is {MAX_FACTOR_DIGITS}");
    let divides = |divisor: &Natural| (Natural::TWO % divisor).mod_pow(Natural::from(exponent), divisor) == 1u8;
    let parse = |text: &String| {
        let factor: Option<Natural> = text.trim().parse().ok().filter(|factor| *factor > 1u8);
        let factor = factor.with_context(|| format!("{text:?} is not a factor: write each in decimal, above 1"))?;
        ensure!(divides(&factor), "{factor} does not divide M{exponent}; correct it or leave it out");
        Ok(factor)
    };
    let factors: Vec<Natural> = texts.iter().map(parse).collect::<Result<_>>()?;
    if !factors.is_empty() {
        let product: Natural = factors.iter().product();
        ensure!(divides(&product), "the product of the factors does not divide M{exponent}; give each only once");
        ensure!(
            product.significant_bits() < u64::from(exponent),
            "the factors leave no cofactor; leave out the largest"
        );
        ensure!(exponent % 2 == 1, "3 divides M{exponent}, so base 3 cannot test it; the exponent must be odd");
    }
    Ok(factors)
}
