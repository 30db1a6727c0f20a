//! The newest results of a folder and its primes, in words. They come from the ledger, so a false line shows no prime.

use crate::folder::ledger::Ledger;
use crate::folder::summary::{Standing, Summary};
use crate::gimps::number::Number;
use crate::gimps::record::{Finding, Form, Record};
use crate::job::live::unix_time;
use std::path::Path;

#[derive(Clone, Default)]
pub struct Latest {
    /// The newest first.
    pub newest: Vec<Told>,
    /// By exponent, those that no result contradicts.
    pub primes: Vec<(u32, Told)>,
}

/// One result.
#[derive(Clone)]
pub struct Told {
    /// In seconds since 1970; 0 if it has no date.
    pub time: u64,
    pub number: String,
    /// Such as `is composite`.
    pub verdict: String,
    pub method: String,
    pub is_prime: bool,
    pub has_factor: bool,
}

impl Latest {
    pub const KEPT: usize = 5;

    pub fn new(ledger: &Ledger) -> Self {
        let (mut newest, mut primes) = (Vec::<(&Number, &Record)>::new(), Vec::new());
        for number in ledger.numbers() {
            let records = ledger.of(number);
            for record in records {
                newest.insert(newest.partition_point(|other| other.1.time() > record.time()), (number, record));
                newest.truncate(Self::KEPT);
            }
            let claims = records.iter().filter(|it| matches!(it.finding, Finding::Test { prime: true, .. }));
            let best = claims.min_by_key(|it| !matches!(it.finding, Finding::Test { form: Form::LucasLehmer, .. }));
            let standing = || Summary::new(number, records, Path::new(".")).status;
            if let (Number::Mersenne(exponent), Some(record)) = (number, best)
                && matches!(standing(), Standing::Prime | Standing::ProbablePrime)
            {
                primes.push((*exponent, Told::new(number, record)));
            }
        }
        Self { newest: newest.into_iter().map(|(number, record)| Told::new(number, record)).collect(), primes }
    }
}

impl Told {
    fn new(number: &Number, record: &Record) -> Self {
        let none = "gave no factor";
        let (verdict, method) = match record.finding {
            Finding::Test { form: form @ Form::Prp { .. }, prime: true, .. } => {
                ("is a probable prime", form.to_string())
            }
            Finding::Test { form, prime: true, .. } => ("is prime", form.to_string()),
            Finding::Test { form, res64, .. } => {
                ("is composite", res64.map_or(form.to_string(), |res64| format!("{form}, Res64 {res64:016X}")))
            }
            Finding::Cert { .. } => ("is certified", "Cert".into()),
            Finding::TrialFactoring { from_bits, to_bits } | Finding::Shard { from_bits, to_bits, .. } => {
                (none, format!("trial factoring, {from_bits} to {to_bits} bits"))
            }
            Finding::PMinus1 { b1, b2, .. } => (none, format!("P-1, B1 {b1}, B2 {b2}")),
            Finding::PPlus1 { b1, b2, .. } => (none, format!("P+1, B1 {b1}, B2 {b2}")),
            Finding::Ecm { b1, curves, .. } => (none, format!("ECM, B1 {b1}, curves: {curves}")),
            Finding::Other => (none, "factoring".into()),
        };
        let is_cofactor = matches!(record.finding, Finding::Test { .. }) && !record.known().is_empty();
        let factors: Vec<String> = record.found().iter().map(ToString::to_string).collect();
        Self {
            time: unix_time(record.time()),
            number: format!("{}{number}", if is_cofactor { "The cofactor of " } else { "" }),
            verdict: match factors.as_slice() {
                [] => verdict.into(),
                [factor] => format!("has the factor {factor}"),
                _ => format!("has the factors {}", factors.join(", ")),
            },
            method,
            is_prime: matches!(record.finding, Finding::Test { prime: true, .. }),
            has_factor: !factors.is_empty(),
        }
    }
}
