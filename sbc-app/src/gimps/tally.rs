//! What several tests of one number come to: like is compared with like, and the majority stands.

use super::number::Number;
use super::record::{Finding, Form, Record};
use crate::base::bignum::Natural;
use crate::base::output::quoted;
use malachite_base::num::arithmetic::traits::DivisibleBy;
use std::collections::BTreeSet;

/// One run of a test.
#[derive(Clone, Copy)]
pub struct Run<'a> {
    /// The [plain](Form::plain) one.
    pub form: Form,
    pub prime: bool,
    /// Only of a composite.
    pub res64: Option<u64>,
    pub record: &'a Record,
}

/// The tests of a number, or of the cofactor that some known factors leave.
pub struct Tally<'a> {
    number: &'a Number,
    pub known: &'a [Natural],
    /// Those that no majority contradicts, in the order that they were read.
    pub standing: Vec<Run<'a>>,
    pub outvoted: Vec<Run<'a>>,
    /// Those of the standing that contradict one another.
    pub disputed: Vec<Run<'a>>,
}

impl Run<'_> {
    fn contradicts(&self, other: &Self) -> bool {
        let residues = self.res64.zip(other.res64).filter(|_| self.form == other.form);
        self.prime != other.prime || residues.is_some_and(|(own, theirs)| own != theirs)
    }

    /// How some runs ended, each ending once.
    pub fn endings(runs: &[Self]) -> Vec<String> {
        let words = |run: &Self| match (run.res64, run.prime) {
            (Some(res64), _) => format!("{} Res64 {res64:016X}", run.form),
            (None, prime) => format!("{} {}", run.form, if prime { "prime" } else { "composite" }),
        };
        runs.iter().map(words).collect::<BTreeSet<_>>().into_iter().collect()
    }
}

impl<'a> Tally<'a> {
    /// One for each set of known factors that was tested, the whole number's first.
    pub fn all(number: &'a Number, records: &'a [Record]) -> impl Iterator<Item = Self> {
        let tests = records.iter().filter(|record| matches!(record.finding, Finding::Test { .. }));
        tests.map(Record::known).collect::<BTreeSet<_>>().into_iter().map(|known| Self::new(number, records, known))
    }

    fn new(number: &'a Number, records: &'a [Record], known: &'a [Natural]) -> Self {
        let run = |record: &'a Record| match record.finding {
            Finding::Test { form, prime, res64 } if record.known() == known => {
                Some(Run { form: form.plain(number, known.is_empty()), prime, res64: res64.filter(|_| !prime), record })
            }
            _ => None,
        };
        let runs: Vec<_> = records.iter().filter_map(run).collect();
        // Only runs that end alike support one another: any error at all makes a test say composite.
        let support = |run: &Run<'_>| {
            let is_alike = |other: &&Run<'_>| (other.form, other.res64) == (run.form, run.res64) && run.res64.is_some();
            runs.iter().filter(|other| run.prime && other.prime || is_alike(other)).count().max(1)
        };
        let votes: Vec<_> = runs.iter().map(|run| (*run, support(run))).collect();
        let (mut standing, mut outvoted) = (Vec::new(), Vec::new());
        for &(run, own) in &votes {
            let loses = votes.iter().any(|(other, theirs)| *theirs > own && other.contradicts(&run));
            if loses { outvoted.push(run) } else { standing.push(run) }
        }
        let disputed = standing.iter().filter(|run| standing.iter().any(|it| it.contradicts(run))).copied().collect();
        Self { number, known, standing, outvoted, disputed }
    }

    /// Whether a second run has ended as this one did. One with the same shift would repeat a fault of the program.
    pub fn is_matched(&self, run: &Run<'_>) -> bool {
        let is_apart = |other: &Record| {
            let may_shift = matches!(self.number, Number::Mersenne(_));
            !(std::ptr::eq(other, run.record) || may_shift && other.shift.is_some() && other.shift == run.record.shift)
        };
        let is_alike = |it: &&Run<'_>| (it.form, it.prime, it.res64) == (run.form, run.prime, run.res64);
        (run.prime || run.res64.is_some()) && self.standing.iter().filter(is_alike).any(|it| is_apart(it.record))
    }

    /// Whether a factor is known that these tests did not divide out.
    pub fn is_outdated(&self, records: &[Record]) -> bool {
        let product: Natural = self.known.iter().product();
        records.iter().flat_map(|it| it.found().iter().chain(it.known())).any(|it| !(&product).divisible_by(it))
    }

    /// The sides of a dispute, and the command that settles it in a folder.
    pub fn dispute(&self, folder: &str) -> Option<String> {
        let sides = Some(Run::endings(&self.disputed).join(" against ")).filter(|sides| !sides.is_empty())?;
        let Some(line) = self.settling_line() else { return Some(sides) };
        let place = (folder != ".").then(|| format!(" --dir={}", quoted(folder)));
        Some(format!("{sides}; settle it with `eciton add {}{}`", quoted(&line), place.unwrap_or_default()))
    }

    /// The work line whose result would settle a dispute, if there is a dispute and eciton can do that line.
    pub fn settling_line(&self) -> Option<String> {
        let run = self.disputed.iter().find(|run| run.res64.is_some()).or(self.disputed.first())?;
        let (_, _, n, c) = self.number.parts();
        let list: Vec<_> = self.known.iter().map(Natural::to_string).collect();
        let factors = if list.is_empty() { String::new() } else { format!(",\"{}\"", list.join(",")) };
        Some(match (run.form, self.number) {
            (_, Number::Other(_)) => return None,
            (Form::Prp { base, residue_type }, _) => {
                let residue_type = if residue_type == 0 { 5 } else { residue_type };
                format!("PRPDC=1,2,{n},{c},99,0,{base},{residue_type}{factors}")
            }
            _ if !list.is_empty() => format!("PRPDC=1,2,{n},{c}{factors}"),
            (_, Number::Fermat(m)) => format!("Fermat,Test={m}"),
            (_, Number::Mersenne(p)) => format!("DoubleCheck={p}"),
        })
    }
}
