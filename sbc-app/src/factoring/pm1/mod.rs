//! P−1 as a job: stage 1, a GCD, stage 2 in the memory at hand, and a GCD again.

use super::{OTHER_WORK, advise, factors, require};
use crate::bignum::{Natural, mersenne, natural};
use crate::cli::bad_argument;
use crate::job::{Checkpoint, Claim, Job, Progress, Session, Step, Transform};
use crate::outcome::{Errors, Outcome};
use crate::output::size;
use crate::primality::known_factors;
use anyhow::{Result, ensure};
use eciton_core::factoring::{Bounds, Prospect, Stage1, Stage2};
use eciton_core::primality::{Fault, take_roundoff};
use eciton_core::{Modulus, Plan, Residue};
use malachite_base::num::arithmetic::traits::{DivisibleBy, Gcd};
use malachite_base::num::basic::traits::One;
use malachite_base::num::conversion::traits::PowerOf2Digits;
use serde::{Deserialize, Serialize};

pub const WORKTYPE: &str = "P-1";
const MAX_B1: u64 = 1_000_000_000;
const MAX_B2: u64 = 1_000_000_000_000;
/// Stage 2 counts its progress in this many numbers, which take about one product.
const PRODUCT_SPAN: u64 = 20;
/// The memory beside the registers, and that of a GCD, in residues.
const SPARE_RESIDUES: u64 = 6;
const GCD_RESIDUES: u64 = 18;
/// No larger Mersenne number is so smooth that all its factors fall, so there a product of 0 is an error.
const MAX_SMOOTH_EXPONENT: u32 = 2048;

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

/// Checkpoints hold this, so its layout is fixed. Their residues are x and, in stage 2, the product.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct State {
    b1: u64,
    b2: u64,
    /// The squarings done in stage 1, or the number up to which stage 2 has covered the primes.
    done: u64,
    errors: Errors,
}

enum Stage {
    One(Stage1),
    Two(Box<Stage2>),
}

struct Pm1Job<'a> {
    pm1: &'a Pm1,
    session: &'a Session<'a>,
    /// The last sound state, to go back to.
    state: State,
    residues: Vec<Residue>,
    /// `None` before a stage and during its GCD, which needs the memory.
    running: Option<(Transform<'a>, Stage)>,
    total: u64,
    fft_length: u32,
    roundoff: f64,
}

/// The registers that the session's memory holds, beside what else P−1 needs.
pub fn available_registers(plan: &Plan, session: &Session<'_>) -> usize {
    let bytes = |registers: usize| stage2_bytes(plan, registers, session);
    (session.settings.memory.saturating_sub(bytes(0)) / (bytes(1) - bytes(0))).min(1 << 16) as usize
}

pub fn stage2_bytes(plan: &Plan, registers: usize, session: &Session<'_>) -> u64 {
    plan.memory_bytes(registers, session.settings.cpus.len()) + SPARE_RESIDUES * plan.modulus().residue_bytes() as u64
}

impl Pm1 {
    pub fn check(&self) -> Result<()> {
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
        let plan: Plan = session.plan(self.modulus())?;
        // What the first GCD frees must not stay on top of stage 2's budget.
        crate::allocator::return_freed_blocks();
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
            let mut job: Pm1Job<'_> =
                Pm1Job { pm1: self, session, state, residues, running: None, total: 0, fft_length: 0, roundoff: 0.0 };
            job.begin_stage()?;
            Ok(Some(job))
        })
    }

    fn modulus(&self) -> Modulus {
        Modulus::Mersenne(self.exponent)
    }

    fn bounds(&self, registers: usize, session: &Session<'_>) -> Result<Bounds> {
        if let (Some(b1), Some(b2)) = (self.b1, self.b2) {
            return Ok(Bounds { b1, b2: b2.max(b1) });
        }
        let (exponent, tests_saved): (u32, f64) =
            (self.exponent, if self.tests_saved > 0.0 { self.tests_saved } else { 1.0 });
        let factored_bits: u32 = match self.factored_bits {
            Some(bits) => bits,
            None => advise(exponent, 0, tests_saved, session)?.bits,
        };
        let prospect: Prospect = Prospect { exponent, factored_bits, tests_saved };
        Ok(match self.b2 {
            Some(..=1) => prospect.pm1_bounds(None, None, 0),
            b2 => prospect.pm1_bounds(self.b1, b2, registers),
        })
    }

    /// Refuses now what would fail after days.
    fn check_memory(&self, plan: &Plan, state: State, session: &Session<'_>) -> Result<()> {
        let registers: usize = if state.b2 > state.b1 { Stage2::MIN_REGISTERS } else { 1 };
        let gcd: u64 = GCD_RESIDUES * self.modulus().residue_bytes() as u64;
        // Multiplying out the exponent of stage 1 takes about two bytes for each unit of B1.
        let needed: u64 = stage2_bytes(plan, registers, session).max(gcd).max(2 * state.b1);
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

impl<'a> Pm1Job<'a> {
    fn is_in_stage2(&self) -> bool {
        self.residues.len() > 1
    }

    fn done(&self) -> u64 {
        match &self.running {
            Some((_, Stage::One(stage))) => stage.done(),
            Some((_, Stage::Two(stage))) => stage.covered(),
            None => self.state.done,
        }
    }

    fn begin_stage(&mut self) -> Result<()> {
        let (State { b1, b2, done, .. }, exponent): (State, u32) = (self.state, self.pm1.exponent);
        let plan: Plan = self.session.plan(self.pm1.modulus())?;
        let transform: Transform<'a> = Transform::new(self.session, plan, 1, 0)?;
        let stage1: Option<Stage1> = match self.is_in_stage2() {
            true => None,
            false => Some(self.session.wait_for(move || {
                let power: Natural = Stage1::terms(exponent, b1).map(Natural::from).product();
                Stage1::new(power.to_power_of_2_digits_asc(64))
            })?),
        };
        self.total = stage1.as_ref().map_or(b2, Stage1::total);
        self.fft_length = transform.fft_length();
        if done < self.total { self.load(transform, stage1) } else { Ok(()) }
    }

    /// Runs on from the last sound state.
    fn load(&mut self, mut transform: Transform<'a>, stage1: Option<Stage1>) -> Result<()> {
        let (State { b2, done, .. }, x): (State, &Residue) = (self.state, &self.residues[0]);
        let stage: Stage = if let Some(mut stage) = stage1 {
            stage.resume(&mut *transform.machine, done, x);
            Stage::One(stage)
        } else {
            let available: usize = available_registers(transform.plan(), self.session);
            ensure!(available >= Stage2::MIN_REGISTERS, "stage 2 needs more memory at this length; raise --memory");
            let registers: usize = Stage2::registers(done, b2, available);
            transform.machine.resize(registers)?;
            Stage::Two(Stage2::new(&mut *transform.machine, registers, x, self.residues[1].clone(), done, b2).into())
        };
        self.fft_length = transform.fft_length();
        self.running = Some((transform, stage));
        Ok(())
    }

    fn go_back(&mut self, fault: Fault) -> Result<()> {
        let Some((mut transform, stage)) = self.running.take() else { return Ok(()) };
        transform.failed(fault, self.state.done)?;
        self.load(transform, if let Stage::One(stage) = stage { Some(stage) } else { None })
    }

    /// Whether the round-off since the last call was safe. If not, the job has gone back.
    fn check_roundoff(&mut self) -> Result<bool> {
        match self.running.as_mut().map_or(Ok(0.0), |(transform, _)| take_roundoff(&mut *transform.machine)) {
            Ok(roundoff) => {
                self.roundoff = self.roundoff.max(roundoff);
                Ok(true)
            }
            Err(fault) => {
                self.state.errors.roundoff += 1;
                self.go_back(fault).map(|()| false)
            }
        }
    }

    /// Makes the present state the one to go back to, if it is sound, and goes back if not.
    fn keep(&mut self) -> Result<()> {
        let done: u64 = self.done();
        let residue: Option<Residue> = match &mut self.running {
            Some((transform, Stage::One(_))) => Some(transform.machine.store(0)),
            Some((transform, Stage::Two(stage))) => stage.product(&mut *transform.machine),
            None => None,
        };
        let (Some(residue), true) = (residue, self.check_roundoff()?) else { return Ok(()) };
        let may_be_zero: bool = self.pm1.exponent <= MAX_SMOOTH_EXPONENT;
        if !may_be_zero && residue.words().iter().all(|&word| word == 0) {
            self.state.errors.residue += 1;
            return self.go_back(Fault::Impossible);
        }
        self.residues.pop();
        self.residues.push(residue);
        self.state.done = done;
        Ok(())
    }

    /// The new prime factors that the last residue reveals.
    fn factors(&self) -> Result<Vec<Natural>> {
        let (exponent, b2): (u32, u64) = (self.pm1.exponent, self.state.b2);
        let known: Vec<Natural> = known_factors(exponent, &self.pm1.known_factors)?;
        let multiple: Natural = match &self.residues[..] {
            [_, product] => natural(product),
            residues => natural(&residues[0]) + mersenne(exponent) - Natural::ONE,
        };
        let mut primes: Vec<Natural> = self.session.wait_for(move || {
            // The partner of the last prime lies beyond B2.
            factors::split(multiple.gcd(mersenne(exponent)), exponent, b2 + (1 << 16))
        })?;
        primes.retain(|prime| !known.iter().any(|known| known.divisible_by(prime)));
        factors::verified(exponent, primes)
    }
}

impl Job for Pm1Job<'_> {
    type Output = Outcome;

    fn step(&mut self) -> Result<Step<Outcome>> {
        if let Some((transform, stage)) = &mut self.running {
            match stage {
                Stage::One(stage) => stage.step(&mut *transform.machine),
                Stage::Two(stage) => stage.step(&mut *transform.machine),
            }
            if self.check_roundoff()? && self.done() == self.total {
                self.keep()?;
                self.running.take_if(|_| self.state.done == self.total);
            }
            return Ok(Step::Continue);
        }
        let (factors, State { b1, b2, errors, .. }): (Vec<Natural>, State) = (self.factors()?, self.state);
        if factors.is_empty() && b2 > b1 && !self.is_in_stage2() {
            self.state.done = b1;
            self.residues.push(Residue::from_u64(self.pm1.modulus(), 1));
            return self.begin_stage().map(|()| Step::Continue);
        }
        Ok(Step::Done(Outcome {
            known_factors: self.pm1.known_factors.clone(),
            b1: Some(b1),
            b2: self.is_in_stage2().then_some(b2),
            fft_length: Some(self.fft_length),
            error_code: Some(errors.code()),
            ..factors::outcome(WORKTYPE, self.pm1.exponent, &factors)
        }))
    }

    fn progress(&self) -> Progress {
        let (stage, unit): (&str, u64) = if self.is_in_stage2() { ("stage 2", PRODUCT_SPAN) } else { ("stage 1", 1) };
        Progress {
            stage,
            done: self.done() / unit,
            total: self.total / unit,
            fft_length: self.fft_length,
            roundoff: self.roundoff,
            errors: self.state.errors,
            ..Progress::default()
        }
    }

    fn checkpoint(&mut self) -> Result<Option<Checkpoint>> {
        self.keep()?;
        Ok(Some(Checkpoint::new(WORKTYPE, self.pm1.modulus(), self.state.done, &self.state, self.residues.clone())))
    }
}
