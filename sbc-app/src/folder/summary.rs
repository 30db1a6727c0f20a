//! What the results of one number come to.

use super::ledger::{self, Finding, Record};
use crate::gimps::assignment::Goal;
use eciton_core::Modulus;
use serde::Serialize;
use std::collections::BTreeSet;
use std::fmt;

/// All that is known of one number.
#[derive(Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Summary {
    number: String,
    exponent: Option<u32>,
    pub status: Standing,
    factors: Vec<String>,
    /// What is left after the factors, if it was tested.
    cofactor: Option<Standing>,
    res64: Option<String>,
    factored_bits: Option<u32>,
    b1: Option<u64>,
    b2: Option<u64>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Standing {
    Prime,
    ProbablePrime,
    Composite,
    Factored,
    /// Results disagree.
    Conflict,
    Open,
}

impl Summary {
    pub fn new(number: Modulus, records: &[Record]) -> Self {
        let all_factors = records.iter().flat_map(|record| record.factors.iter().chain(&record.known_factors));
        let by_size: BTreeSet<(usize, &String)> = all_factors.map(|factor| (factor.len(), factor)).collect();
        let factors: Vec<String> = by_size.into_iter().map(|(_, factor)| factor.clone()).collect();
        let tests = |known_factors: usize| -> Vec<(Goal, bool, Option<u64>)> {
            let relevant = records.iter().filter(|record| record.known_factors.len() == known_factors);
            let test = |record: &Record| match record.finding {
                Finding::Test { goal, prime, res64 } => Some((goal, prime, res64.filter(|_| !prime))),
                _ => None,
            };
            relevant.filter_map(test).collect()
        };
        let whole = tests(0);
        let lowest = records.iter().filter_map(|record| match record.finding {
            Finding::TrialFactoring { from_bits, .. } => Some(from_bits),
            _ => None,
        });
        let bounds = records.iter().filter_map(|record| match record.finding {
            Finding::PMinus1 { b1, b2 } => Some((b1, b2)),
            _ => None,
        });
        let (b1, b2): (Option<u64>, Option<u64>) = bounds.max().unzip();
        Self {
            number: number.to_string(),
            exponent: matches!(number, Modulus::Mersenne(_)).then(|| number.bits()),
            status: match (verdict(&whole), factors.is_empty()) {
                (verdict, true) => verdict.unwrap_or(Standing::Open),
                (Some(Standing::Prime | Standing::ProbablePrime), false) => Standing::Conflict,
                (_, false) => Standing::Factored,
            },
            cofactor: verdict(&tests(factors.len())).filter(|_| !factors.is_empty()),
            factors,
            res64: whole.last().and_then(|test| test.2).map(|res64| format!("{res64:016X}")),
            factored_bits: lowest.min().map(|bits| ledger::depth(records.iter(), bits)),
            b1,
            b2,
        }
    }
}

/// What tests of one number come to, given as their kind, whether they said prime, and their residue.
fn verdict(tests: &[(Goal, bool, Option<u64>)]) -> Option<Standing> {
    let disagree =
        |a: &(Goal, bool, Option<u64>), b: &(Goal, bool, Option<u64>)| a.1 != b.1 || a.0 == b.0 && a.2 != b.2;
    Some(match tests.first()? {
        _ if tests.iter().any(|a| tests.iter().any(|b| disagree(a, b))) => Standing::Conflict,
        (_, false, _) => Standing::Composite,
        _ if tests.iter().all(|test| test.0 == Goal::Prp) => Standing::ProbablePrime,
        _ => Standing::Prime,
    })
}

impl fmt::Display for Standing {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Prime => "prime",
            Self::ProbablePrime => "probable prime",
            Self::Composite => "composite",
            Self::Factored => "factored",
            Self::Conflict => "CONFLICT: its results disagree",
            Self::Open => "open",
        })
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_open = self.status == Standing::Open;
        let details: [Option<String>; 6] = [
            (!self.factors.is_empty()).then(|| self.factors.join(", ")),
            self.cofactor.map(|cofactor| format!("cofactor {cofactor}")),
            self.res64.as_ref().map(|res64| format!("Res64 {res64}")),
            self.factored_bits.filter(|_| is_open).map(|bits| format!("no factor up to 2^{bits}")),
            self.b1.zip(self.b2).filter(|_| is_open).map(|(b1, b2)| format!("P-1 done with B1 {b1}, B2 {b2}")),
            (is_open && self.factored_bits.is_none() && self.b1.is_none()).then(|| "nothing known here".into()),
        ];
        let details: Vec<String> = details.into_iter().flatten().collect();
        formatter.write_str(format!("{:<11} {:<10} {}", self.number, self.status, details.join("; ")).trim_end())
    }
}
