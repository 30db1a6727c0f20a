//! A request for P−1: its bounds, and the memory that they need.

mod job;

use super::memory::{available_registers, stage2_bytes};
use super::{OTHER_WORK, advise};
use crate::base::known_factors::known_factors;
use crate::base::output::size;
use crate::base::{bad_argument, require};
use crate::folder::Claim;
use crate::gimps::outcome::{Errors, Outcome};
use crate::job::Session;
use anyhow::{Result, ensure};
use eciton_core::factoring::{Bounds, Prospect, Stage2};
use eciton_core::{Modulus, Plan, Residue};
use job::{Pm1Job, State};

pub const WORKTYPE: &str = "P-1";
const MAX_B1: u64 = 1_000_000_000;
const MAX_B2: u64 = 1_000_000_000_000;
/// The memory of a GCD, in residues.
const GCD_RESIDUES: u64 = 18;

/// A bound that is not given is chosen from the other fields. A B2 of B1, 1 or 0 means no stage 2.
#[derive(Clone, Debug, PartialEq)]
pub struct Pm1 {
    pub exponent: u32,
    pub b1: Option<u64>,
    pub b2: Option<u64>,
    /// `None` is as far as pays.
    pub factored_bits: Option<u32>,
    pub tests_saved: f64,
    /// In decimal. They are not reported again.
    pub known_factors: Vec<String>,
}

impl Pm1 {
    pub fn check(&self) -> Result<()> {
        require(self.exponent >= 2, "the exponent must be 2 or more")?;
        require(self.modulus().is_supported(), eciton_core::Error::UnsupportedModulus)?;
        require(self.b1.is_none_or(|b1| (3..=MAX_B1).contains(&b1)), format_args!("B1 goes from 3 to {MAX_B1}"))?;
        require(
            self.b2.is_none_or(|b2| b2 <= 1 || (self.b1.unwrap_or(3)..=MAX_B2).contains(&b2)),
            format_args!("B2 goes from B1, which means no stage 2, to {MAX_B2}"),
        )?;
        require((0.0..=100.0).contains(&self.tests_saved), "the tests saved go from 0 to 100")?;
        known_factors(self.exponent, &self.known_factors).map(drop).map_err(bad_argument)
    }

    /// It spells what was asked, so that the same request finds the checkpoint, and its bounds, again.
    pub fn name(&self) -> String {
        let spelt = |letter: &str, bound: Option<u64>| bound.map_or(String::new(), |bound| format!("-{letter}{bound}"));
        format!("pm1-{}{}{}", self.exponent, spelt("", self.b1), spelt("to", self.b2))
    }

    pub fn run(&self, session: &Session<'_>, claim: &Claim) -> Result<Outcome> {
        if let Some(outcome) = Outcome::implied(WORKTYPE, self.exponent) {
            return Ok(outcome);
        }
        let plan = session.plan(self.modulus())?;
        // What the first GCD frees must not stay on top of stage 2's budget.
        crate::board::allocator::return_freed_blocks();
        session.drive(claim, self.modulus(), |checkpoint| {
            let (state, residues): (State, Vec<Residue>) = match checkpoint {
                Some(saved) => match saved.state() {
                    Ok(state) if saved.worktype == WORKTYPE && saved.modulus == self.modulus() => {
                        (state, saved.residues)
                    }
                    _ => return Ok(session.refuse(OTHER_WORK)),
                },
                None => {
                    let Bounds { b1, b2 } = self.bounds(available_registers(&plan, session), session)?;
                    (State { b1, b2, done: 0, errors: Errors::default() }, vec![Residue::from_u64(self.modulus(), 1)])
                }
            };
            self.check_memory(&plan, state, session)?;
            if self.b1.is_none() || self.b2.is_none() {
                session.log(format_args!("P-1 with B1 {}, B2 {}", state.b1, state.b2));
            }
            Pm1Job::new(self, session, state, residues).map(Some)
        })
    }

    fn modulus(&self) -> Modulus {
        Modulus::Mersenne(self.exponent)
    }

    fn bounds(&self, registers: usize, session: &Session<'_>) -> Result<Bounds> {
        if let (Some(b1), Some(b2)) = (self.b1, self.b2) {
            return Ok(Bounds { b1, b2: b2.max(b1) });
        }
        let (exponent, tests_saved) = (self.exponent, if self.tests_saved > 0.0 { self.tests_saved } else { 1.0 });
        let factored_bits = match self.factored_bits {
            Some(bits) => bits,
            None => advise(exponent, 0, tests_saved, session)?.bits,
        };
        let prospect = Prospect { exponent, factored_bits, tests_saved };
        Ok(match self.b2 {
            Some(..=1) => prospect.pm1_bounds(None, None, 0),
            b2 => prospect.pm1_bounds(self.b1, b2, registers),
        })
    }

    /// Refuses now what would fail after days.
    fn check_memory(&self, plan: &Plan, state: State, session: &Session<'_>) -> Result<()> {
        let registers: usize = if state.b2 > state.b1 { Stage2::MIN_REGISTERS } else { 1 };
        let gcd = GCD_RESIDUES * self.modulus().residue_bytes() as u64;
        // Multiplying out the exponent of stage 1 takes about two bytes for each unit of B1.
        let needed = stage2_bytes(plan, registers, session).max(gcd).max(2 * state.b1);
        ensure!(
            needed <= session.settings.memory,
            "P-1 of {} needs {} of memory, and has {}; free some, or raise --memory",
            self.modulus(),
            size(needed),
            size(session.settings.memory)
        );
        Ok(())
    }
}
