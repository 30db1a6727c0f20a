//! The primality of any integer.

pub mod aks;
pub mod division;
pub mod expression;
pub mod finding;
mod forecast;
pub mod probable;
mod search;

use finding::Finding;
use malachite_base::num::logic::traits::SignificantBits;
use malachite_nz::natural::Natural;

/// Whether the default method finds no fault with `n`: a proof below 2^64, Baillie-PSW above.
pub fn is_probable_prime(n: &Natural) -> bool {
    matches!(quick_test(n).1, Finding::Prime | Finding::ProbablePrime)
}

/// The default method, and its name.
pub fn quick_test(n: &Natural) -> (&'static str, Finding) {
    // A few divisors a bit cost little beside an exponentiation.
    let limit = 16 * n.significant_bits();
    match u64::try_from(n) {
        Ok(0 | 1) => ("definition", Finding::BelowTwo),
        Ok(word) if eciton_core::factoring::is_prime(word) => ("deterministic", Finding::Prime),
        word => match division::small_factor(n, limit) {
            Some(factor) => ("trial", Finding::Factor(factor.into())),
            None if word.is_ok() => ("deterministic", Finding::Composite),
            None => ("baillie-psw", probable::baillie_psw(n)),
        },
    }
}
