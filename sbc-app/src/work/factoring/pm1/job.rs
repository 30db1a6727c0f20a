//! P−1 as a job: stage 1, a GCD, stage 2 in the memory at hand, and a GCD again.

use super::{Pm1, WORKTYPE};
use crate::base::bignum::{Natural, mersenne, natural};
use crate::base::known_factors::known_factors;
use crate::folder::Checkpoint;
use crate::gimps::outcome::{Errors, Outcome};
use crate::job::{Job, Progress, Session, Step, Transform};
use crate::work::factoring::factors;
use crate::work::factoring::memory::available_registers;
use anyhow::{Result, ensure};
use eciton_core::Residue;
use eciton_core::factoring::{Stage1, Stage2};
use eciton_core::primality::{Fault, take_roundoff};
use malachite_base::num::arithmetic::traits::{DivisibleBy, Gcd};
use malachite_base::num::basic::traits::One;
use malachite_base::num::conversion::traits::PowerOf2Digits;
use serde::{Deserialize, Serialize};

/// Stage 2 counts its progress in this many numbers, which take about one product.
const PRODUCT_SPAN: u64 = 20;
/// No larger Mersenne number is so smooth that all its factors fall, so there a product of 0 is an error.
const MAX_SMOOTH_EXPONENT: u32 = 2048;

/// Checkpoints hold this, so its layout is fixed. Their residues are x and, in stage 2, the product.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct State {
    pub b1: u64,
    pub b2: u64,
    /// The squarings done in stage 1, or the number up to which stage 2 has covered the primes.
    pub done: u64,
    pub errors: Errors,
}

enum Stage {
    One(Stage1),
    Two(Box<Stage2>),
}

pub struct Pm1Job<'a> {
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

impl<'a> Pm1Job<'a> {
    pub fn new(pm1: &'a Pm1, session: &'a Session<'a>, state: State, residues: Vec<Residue>) -> Result<Self> {
        let mut job = Self { pm1, session, state, residues, running: None, total: 0, fft_length: 0, roundoff: 0.0 };
        job.begin_stage()?;
        Ok(job)
    }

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
        let (State { b1, b2, done, .. }, exponent) = (self.state, self.pm1.exponent);
        let plan = self.session.plan(self.pm1.modulus())?;
        let transform = Transform::new(self.session, plan, 1, 0)?;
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
        let (State { b2, done, .. }, x) = (self.state, &self.residues[0]);
        let stage: Stage = if let Some(mut stage) = stage1 {
            stage.resume(&mut *transform.machine, done, x);
            Stage::One(stage)
        } else {
            let available = available_registers(transform.plan(), self.session);
            ensure!(available >= Stage2::MIN_REGISTERS, "stage 2 needs more memory at this length; raise --memory");
            let registers = Stage2::registers(done, b2, available);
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
        let done = self.done();
        let residue: Option<Residue> = match &mut self.running {
            Some((transform, Stage::One(_))) => Some(transform.machine.store(0)),
            Some((transform, Stage::Two(stage))) => stage.product(&mut *transform.machine),
            None => None,
        };
        let (Some(residue), true) = (residue, self.check_roundoff()?) else { return Ok(()) };
        let may_be_zero = self.pm1.exponent <= MAX_SMOOTH_EXPONENT;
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
        let (exponent, b2) = (self.pm1.exponent, self.state.b2);
        let known = known_factors(exponent, &self.pm1.known_factors)?;
        let multiple = match &self.residues[..] {
            [_, product] => natural(product),
            residues => natural(&residues[0]) + mersenne(exponent) - Natural::ONE,
        };
        let mut primes = self.session.wait_for(move || {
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
        let (factors, State { b1, b2, errors, .. }) = (self.factors()?, self.state);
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
        let (stage, unit) = if self.is_in_stage2() { ("stage 2", PRODUCT_SPAN) } else { ("stage 1", 1) };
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
