//! Chooses the test that suits a number, or takes the one asked for, and reports its finding.

use crate::base::bad_argument;
use crate::board::{Demand, Roster, Team};
use crate::commands::context::Context;
use crate::commands::direct;
use crate::gimps::outcome::Verdict;
use crate::job::Settings;
use crate::work::Task;
use crate::work::integer::expression::{Expression, abridged};
use crate::work::integer::finding::Finding;
use crate::work::integer::{aks, division, probable, quick_test};
use crate::work::primality::Test;
use anyhow::{Context as _, Result, ensure};
use eciton_core::Modulus;
use malachite_base::num::logic::traits::{CountOnes, SignificantBits};
use malachite_nz::natural::Natural;
use serde_json::{Value, json};
use std::cell::OnceCell;
use std::fmt;
use std::sync::Mutex;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Method {
    Trial,
    Fermat,
    MillerRabin,
    Aks,
}

/// Held while a Mersenne or Fermat number is in its own test, which saves a checkpoint before it stops.
pub static MUST_SAVE: Mutex<()> = Mutex::new(());

pub struct Tester<'a> {
    method: Option<Method>,
    bases: Vec<u64>,
    settings: Settings,
    team: OnceCell<(Team, Roster)>,
    context: &'a Context,
}

impl<'a> Tester<'a> {
    pub fn new(method: Option<Method>, bases: Vec<u64>, settings: Settings, context: &'a Context) -> Self {
        Self { method, bases, settings, team: OnceCell::new(), context }
    }

    pub fn answer(&self, text: &str) -> Result<()> {
        let expression = Expression::new(text);
        let tell = |(method, finding): (&'static str, Finding)| {
            let answer = Answer { number: expression.name(), method, finding };
            self.context.report(&answer, &answer.to_json())
        };
        let own_test = |modulus: Option<Modulus>| modulus.filter(|_| self.method.is_none());
        if let Some(modulus) = own_test(expression.spelled_modulus()) {
            return self.run_own_test(modulus, tell);
        }
        let refuse = |error: anyhow::Error| bad_argument(format_args!("cannot test {:?}: {error}", abridged(text)));
        let n = expression.evaluate().and_then(|n| self.admit(n)).map_err(refuse)?;
        match own_test(as_modulus(&n)) {
            Some(modulus) => self.run_own_test(modulus, tell),
            None => tell(self.test(&n)?),
        }
    }

    fn admit(&self, n: Natural) -> Result<Natural> {
        let too_large = matches!(self.method, Some(Method::Aks)) && n.significant_bits() > aks::MAX_BITS;
        ensure!(!too_large, "it is too large for AKS, which would take years: the limit is {} bits", aks::MAX_BITS);
        Ok(n)
    }

    fn test(&self, n: &Natural) -> Result<(&'static str, Finding)> {
        // A multiple of n says nothing of n.
        let useful = |base: &u64| !u64::try_from(n).is_ok_and(|n| base.is_multiple_of(n));
        let bases: Vec<u64> = self.bases.iter().copied().filter(useful).collect();
        Ok(match self.method.filter(|_| *n > 1u32) {
            Some(Method::Trial) => ("trial", division::test(n, self.team()?)),
            Some(Method::Aks) => ("aks", aks::test(n, self.team()?)),
            Some(Method::Fermat) if !bases.is_empty() => ("fermat", probable::fermat(n, &bases)),
            Some(Method::MillerRabin) if !bases.is_empty() => ("miller-rabin", probable::miller_rabin(n, &bases)),
            _ => quick_test(n),
        })
    }

    fn team(&self) -> Result<&Team> {
        if let Some((team, _)) = self.team.get() {
            return Ok(team);
        }
        let (mut roster, threads) = (Roster::default(), self.settings.cpus.len());
        let cpus = roster.cpus(Demand { pool: self.settings.pool.clone(), least: threads, most: threads });
        let team = Team::new(&cpus).context("cannot start the threads; try fewer with --threads")?;
        Ok(&self.team.get_or_init(|| (team, roster)).0)
    }

    fn run_own_test(&self, modulus: Modulus, tell: impl FnOnce((&'static str, Finding)) -> Result<()>) -> Result<()> {
        let (method, test) = match modulus {
            Modulus::Mersenne(exponent) => ("lucas-lehmer", Test::Ll { exponent }),
            Modulus::Fermat(index) => ("pepin", Test::Pepin { index, factors: Vec::new() }),
        };
        let _must_save = MUST_SAVE.lock();
        direct::run_and_tell(&Task::Test(test), self.settings.clone(), |outcome| {
            tell(match (outcome.status, outcome.factors.first().and_then(|factor| factor.parse().ok())) {
                (Some(Verdict::Prime), _) => (method, Finding::Prime),
                (_, Some(factor)) => (method, Finding::Factor(factor)),
                (_, None) => (method, Finding::Composite),
            })
        })
    }
}

/// `n` as a Mersenne or Fermat number, however it was written. One that fits a word has a quicker proof.
fn as_modulus(n: &Natural) -> Option<Modulus> {
    let (bits, ones) = (u32::try_from(n.significant_bits()).ok()?, n.count_ones());
    let is_fermat = || ones == 2 && n.trailing_zeros() == Some(0) && (bits - 1).is_power_of_two();
    let modulus = match ones == u64::from(bits) {
        true => Modulus::Mersenne(bits),
        false => is_fermat().then(|| Modulus::Fermat((bits - 1).ilog2()))?,
    };
    (bits > 64).then_some(modulus)
}

/// One line of output.
struct Answer {
    /// As it was written.
    number: String,
    method: &'static str,
    finding: Finding,
}

impl Answer {
    fn to_json(&self) -> Value {
        let status = match self.finding {
            Finding::Prime => "prime",
            Finding::ProbablePrime => "probable-prime",
            _ => "composite",
        };
        let mut json = json!({"number": self.number, "status": status, "method": self.method});
        match &self.finding {
            Finding::Factor(factor) => json["factor"] = factor.to_string().into(),
            Finding::Witness(base) => json["witness"] = base.to_string().into(),
            _ => {}
        }
        json
    }
}

impl fmt::Display for Answer {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verdict: String = match &self.finding {
            Finding::Prime => "prime".into(),
            Finding::ProbablePrime => "a probable prime".into(),
            Finding::Factor(factor) => format!("composite: it has the factor {factor}"),
            Finding::Witness(base) => format!("composite: {base} is a witness"),
            Finding::Composite => "composite".into(),
            Finding::BelowTwo => "not prime".into(),
        };
        write!(formatter, "{} is {verdict} ({})", abridged(&self.number), self.method)
    }
}
