//! The Lucas-Lehmer job. No check sees every error here, so it keeps two states to go back to.
//!
//! The *good* state is the last that passed the cheap checks, and answers a round-off error. The *anchor* is the last
//! that passed the Jacobi check, and answers a failure of that.

use super::{End, count, first_shift};
use crate::base::bignum;
use crate::folder::{Checkpoint, Claim};
use crate::gimps::outcome::Errors;
use crate::job::{Job, Progress, Session, Step, Transform};
use anyhow::{Result, ensure};
use eciton_core::primality::{Fault, Jacobi, LucasLehmer};
use eciton_core::{Machine, Modulus, Residue};
use malachite_base::num::arithmetic::traits::JacobiSymbol;
use std::rc::Rc;
use std::time::{Duration, Instant};

pub const WORKTYPE: &str = "LL";

/// The iterations that are redone to confirm a prime. No state inside them is kept.
const LAST_STRETCH: u32 = 100;
/// A Jacobi check waits so many times its own duration: normally, and when it is brought forward.
const PATIENCE: u32 = 100;
const PATIENCE_IN_A_HURRY: u32 = 5;
/// A slow board's time for a Jacobi symbol, until it has been measured.
const JACOBI_TIME_A_BIT: Duration = Duration::from_micros(8);
const LEAST_JACOBI_INTERVAL: Duration = Duration::from_secs(15 * 60);

/// The memory beside the register: mostly malachite's, for the Jacobi symbol.
pub fn other_bytes(modulus: Modulus) -> u64 {
    22 * modulus.residue_bytes() as u64
}

pub fn checkpoint(iteration: u32, value: Residue, shift: u32, errors: Errors) -> Checkpoint {
    Checkpoint::new(WORKTYPE, value.modulus(), iteration.into(), &(errors, shift), vec![value])
}

pub fn run(session: &Session<'_>, claim: &Claim, modulus: Modulus) -> Result<End> {
    // Errors found in checkpoints that are then refused still count.
    let mut errors: Option<Errors> = None;
    session.drive(claim, modulus, |checkpoint| Ll::start(session, claim, modulus, checkpoint, &mut errors))
}

struct State {
    iteration: u32,
    shift: u32,
    value: Residue,
}

impl State {
    fn load(&self, machine: &mut dyn Machine) -> LucasLehmer {
        LucasLehmer::resume(machine, self.iteration, &self.value, self.shift)
    }

    fn read(mut checkpoint: Checkpoint, modulus: Modulus) -> Result<(Self, Errors)> {
        ensure!(checkpoint.worktype == WORKTYPE && checkpoint.modulus == modulus, "it is of another test");
        let (errors, shift): (Errors, u32) = checkpoint.state()?;
        let value = checkpoint.residues.pop().filter(|value| *value != Residue::from_u64(modulus, 0));
        match (value, u32::try_from(checkpoint.iteration)) {
            (Some(value), Ok(iteration)) if iteration <= modulus.bits() - 2 => {
                Ok((Self { iteration, shift, value }, errors))
            }
            _ => Err(Fault::Impossible.into()),
        }
    }
}

struct Ll<'a> {
    session: &'a Session<'a>,
    claim: &'a Claim,
    transform: Transform<'a>,
    test: LucasLehmer,
    total: u32,
    good: Rc<State>,
    anchor: Rc<State>,
    anchor_is_saved: bool,
    last_jacobi: Instant,
    jacobi_time: Duration,
    in_a_hurry: bool,
    inject_fault: Option<u32>,
    errors: Errors,
    roundoff: f64,
}

impl<'a> Ll<'a> {
    fn start(
        session: &'a Session<'a>,
        claim: &'a Claim,
        modulus: Modulus,
        checkpoint: Option<Checkpoint>,
        errors: &mut Option<Errors>,
    ) -> Result<Option<Self>> {
        let mut transform: Transform<'a> = Transform::new(session, session.plan(modulus)?, 1, other_bytes(modulus))?;
        let anchor_is_saved = checkpoint.as_ref().is_none_or(|checkpoint| checkpoint.is_anchor);
        let seed =
            || State { iteration: 0, shift: first_shift(session, modulus), value: Residue::from_u64(modulus, 4) };
        let (state, saved_errors) = match checkpoint.map(|checkpoint| State::read(checkpoint, modulus)) {
            None => (seed(), Errors::default()),
            Some(Ok(read)) => read,
            Some(Err(error)) => return Ok(session.refuse(error)),
        };
        let (errors, good) = (errors.get_or_insert(saved_errors), Rc::new(state));
        let mut job: Self = Self {
            test: good.load(&mut *transform.machine),
            total: modulus.bits() - 2,
            anchor: Rc::clone(&good),
            last_jacobi: Instant::now(),
            jacobi_time: JACOBI_TIME_A_BIT * modulus.bits(),
            in_a_hurry: false,
            inject_fault: session.settings.inject_fault,
            errors: *errors,
            roundoff: 0.0,
            session,
            claim,
            transform,
            good,
            anchor_is_saved,
        };
        while job.good.iteration > 0 {
            match job.check_good_state().map_err(anyhow::Error::downcast) {
                Ok(()) => break,
                Err(Ok(fault @ Fault::Roundoff(_))) => job.go_back(fault)?,
                Err(Ok(fault)) => {
                    count(errors, fault);
                    return Ok(session.refuse(fault));
                }
                Err(Err(error)) => return Err(error),
            }
        }
        Ok(Some(job))
    }

    fn advance(&mut self) -> Result<Step<End>> {
        let next = self.test.iteration() + 1;
        let is_counted = |count: u64| u64::from(next).is_multiple_of(count);
        if !self.anchor_is_saved {
            self.anchor_is_saved = true;
            return Ok(Step::Save);
        } else if self.test.is_finished() {
            return self.finish().map(Step::Done);
        } else if next + LAST_STRETCH > self.total {
            self.square(false)?;
        } else if self.is_jacobi_due() {
            self.renew_good_state()?;
            self.check_good_state()?;
            self.session.log(format_args!("the Jacobi check passed at iteration {next}"));
            return Ok(Step::Save);
        } else if next + LAST_STRETCH == self.total
            || self.session.settings.save_every_iterations.is_some_and(is_counted)
        {
            self.renew_good_state()?;
        } else {
            self.square(false)?;
        }
        Ok(Step::Continue)
    }

    fn is_jacobi_due(&self) -> bool {
        let least = self.session.settings.save_every.unwrap_or(LEAST_JACOBI_INTERVAL);
        let interval = (self.jacobi_time * PATIENCE).max(least);
        self.last_jacobi.elapsed() >= if self.in_a_hurry { self.jacobi_time * PATIENCE_IN_A_HURRY } else { interval }
    }

    fn square(&mut self, sum_check: bool) -> Result<(), Fault> {
        let machine: &mut dyn Machine = &mut *self.transform.machine;
        let roundoff = if sum_check { self.test.step_with_sum_check(machine)? } else { self.test.step(machine)? };
        self.roundoff = self.roundoff.max(roundoff);
        if self.inject_fault.take_if(|iteration| *iteration == self.test.iteration()).is_some() {
            self.test.inject_fault(machine);
        }
        Ok(())
    }

    /// One more iteration, under every cheap check, becomes the good state.
    fn renew_good_state(&mut self) -> Result<(), Fault> {
        self.square(true)?;
        let value: Residue = self.test.residue(&mut *self.transform.machine)?;
        self.good = Rc::new(State { iteration: self.test.iteration(), shift: self.test.shift(), value });
        Ok(())
    }

    /// The Jacobi check, which makes the good state the anchor.
    ///
    /// It is made one iteration on, because only from there does an error leave the symbol fixed. Otherwise a state
    /// could pass, and yet all that follows from it fail.
    fn check_good_state(&mut self) -> Result<()> {
        let machine: &mut dyn Machine = &mut *self.transform.machine;
        let mut ahead = self.good.load(machine);
        if !ahead.is_finished() {
            ahead.step(machine)?;
        }
        let value = ahead.residue(machine)?;
        // A stop during the long call must find the register in order.
        self.test = self.good.load(machine);
        self.check_jacobi(&value)?;
        self.anchor = Rc::clone(&self.good);
        Ok(())
    }

    fn check_jacobi(&mut self, value: &Residue) -> Result<()> {
        let start = Instant::now();
        self.session.report(self.progress())?;
        let passes = LucasLehmer::passes_jacobi(value, &mut Malachite(self.session))?;
        (self.jacobi_time, self.last_jacobi, self.in_a_hurry) = (start.elapsed(), Instant::now(), false);
        if passes { Ok(()) } else { Err(Fault::Jacobi.into()) }
    }

    fn finish(&mut self) -> Result<End> {
        let value: Residue = self.test.residue(&mut *self.transform.machine)?;
        self.check_jacobi(&value)?;
        let fft_length = self.transform.fft_length();
        if value == Residue::from_u64(value.modulus(), 0) {
            self.confirm(&value)?;
        }
        Ok(End { value, shift: self.test.shift(), fft_length, errors: self.errors })
    }

    /// Cleared memory looks like a prime, so the last stretch is redone at another length and shift.
    fn confirm(&mut self, zero: &Residue) -> Result<()> {
        if self.transform.lengthen()? {
            let length = self.transform.fft_length() / 1024;
            self.session.log(format_args!("the residue is 0; confirming that at FFT length {length}K"));
        }
        let (good, machine): (&State, &mut dyn Machine) = (&self.good, &mut *self.transform.machine);
        let mut again = LucasLehmer::resume(machine, good.iteration, &good.value, good.shift + 1);
        while !again.is_finished() {
            again.step(machine)?;
            self.session.poll()?;
        }
        if again.residue(machine)? == *zero { Ok(()) } else { Err(Fault::Impossible.into()) }
    }

    fn go_back(&mut self, fault: Fault) -> Result<()> {
        count(&mut self.errors, fault);
        if fault == Fault::Jacobi {
            self.good = Rc::clone(&self.anchor);
            // Saving the anchor again replaces the checkpoints that are now in doubt.
            self.anchor_is_saved = !self.claim.has_checkpoint();
        }
        self.transform
            .failed(format_args!("{fault} at iteration {}", self.test.iteration()), self.good.iteration.into())?;
        (self.test, self.roundoff) = (self.good.load(&mut *self.transform.machine), 0.0);
        Ok(())
    }
}

impl Job for Ll<'_> {
    type Output = End;

    fn step(&mut self) -> Result<Step<End>> {
        self.advance().or_else(|error| self.go_back(error.downcast()?).map(|()| Step::Continue))
    }

    fn progress(&self) -> Progress {
        Progress {
            stage: WORKTYPE,
            done: self.test.iteration().into(),
            total: self.total.into(),
            fft_length: self.transform.fft_length(),
            shift: self.test.shift(),
            roundoff: self.roundoff,
            errors: self.errors,
        }
    }

    fn checkpoint(&mut self) -> Result<Option<Checkpoint>> {
        let iteration = self.test.iteration();
        if iteration > self.good.iteration && iteration + LAST_STRETCH < self.total {
            self.renew_good_state().or_else(|fault| self.go_back(fault))?;
        }
        let mut saved = checkpoint(self.good.iteration, self.good.value.clone(), self.good.shift, self.errors);
        saved.is_anchor = Rc::ptr_eq(&self.good, &self.anchor);
        Ok(Some(saved))
    }

    fn check_soon(&mut self) {
        self.in_a_hurry = true;
    }
}

/// Malachite's subquadratic symbol, on a thread that a stop abandons.
struct Malachite<'a>(&'a Session<'a>);

impl Jacobi for Malachite<'_> {
    type Error = anyhow::Error;

    fn symbol(&mut self, value: Residue) -> Result<i8> {
        let (exponent, number) = (value.modulus().bits(), bignum::natural(&value));
        drop(value);
        self.0.wait_for(move || number.jacobi_symbol(bignum::mersenne(exponent)))
    }
}
