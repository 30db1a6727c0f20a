//! The machine that a job runs on: chosen, fitted into memory, and exchanged when errors repeat.

use super::{Session, Tuning};
use crate::base::bad_argument;
use crate::base::output::size;
use anyhow::{Context, Result, ensure};
use eciton_core::{Length, Machine, Modulus, Plan, Radices};

/// So many failures from one starting point end the job.
const MAX_FAILURES: u32 = 6;

/// A machine, with what is needed to replace it.
pub struct Transform<'a> {
    pub machine: Box<dyn Machine + 'a>,
    session: &'a Session<'a>,
    plan: Plan,
    registers: usize,
    other_bytes: u64,
    /// Where the job last went back to, and how often.
    failures: (u64, u32),
}

impl Session<'_> {
    /// The plan that `--fft` and `--radices` ask for, or else the tuned one, or else the best guess.
    pub fn plan(&self, modulus: Modulus) -> Result<Plan> {
        let guess = Plan::new(modulus, &self.settings.hardware).map_err(bad_argument)?;
        let radices = match (self.settings.radices.clone(), self.settings.fft) {
            (Some(radices), Some(length)) if radices.length() != length => {
                return Err(bad_argument(format!("--radices {radices} is for {}, not {length}", radices.length())));
            }
            (Some(radices), _) => radices,
            (None, Some(length)) => self.radices_at(length),
            (None, None) if guess.radices().is_none() => return Ok(guess),
            (None, None) => return Ok(Tuning::load(&self.settings).improve(guess)),
        };
        let length = radices.length();
        Plan::with_radices(modulus, self.settings.hardware.backend, radices).map_err(|error| {
            let remedy = guess.radices().map_or(String::new(), |best| format!("use {}, or ", best.length()));
            bad_argument(format!("{modulus} at {length}: {error}; {remedy}leave out --fft and --radices"))
        })
    }

    fn radices_at(&self, length: Length) -> Radices {
        let tuned = Tuning::load(&self.settings).radices(length);
        tuned.unwrap_or_else(|| Radices::candidates(length, &self.settings.hardware).swap_remove(0))
    }
}

impl<'a> Transform<'a> {
    /// Builds the machine, unless memory cannot hold it beside the `other_bytes` that the job needs.
    pub fn new(session: &'a Session<'a>, plan: Plan, registers: usize, other_bytes: u64) -> Result<Self> {
        let needed = plan.memory_bytes(registers, session.settings.cpus.len()) + other_bytes;
        let refusal = || format!("{} needs {} of memory", plan.modulus(), size(needed));
        ensure!(
            needed <= session.settings.memory,
            "{}, and {} is available; free some, or take a smaller number",
            refusal(),
            size(session.settings.memory)
        );
        let machine: Box<dyn Machine + 'a> = plan.build(registers, &session.team).with_context(refusal)?;
        Ok(Self { machine, session, plan, registers, other_bytes, failures: (0, 0) })
    }

    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// In words; 0 for a number that is multiplied without a transform.
    pub fn fft_length(&self) -> u32 {
        self.plan.radices().map_or(0, |radices| radices.length().words())
    }

    /// Notes an error that sends the job back to `back_to`. The caller must then load every register afresh.
    ///
    /// What repeats is not the hardware, so from the second time on the length is raised.
    pub fn failed(&mut self, cause: impl std::fmt::Display, back_to: u64) -> Result<()> {
        let (last, count) = self.failures;
        self.failures = (back_to.max(last), if back_to <= last { count + 1 } else { 1 });
        self.session.log(format_args!("{cause}; going back to iteration {back_to}"));
        ensure!(
            self.failures.1 < MAX_FAILURES,
            "{}: {cause}, and retrying does not help; check the cooling and the power supply, and run `eciton self-test`",
            self.plan.modulus()
        );
        self.machine.take_roundoff();
        if self.failures.1 > 1 && self.lengthen()? {
            self.session.log(format_args!("the error repeated; changing to FFT length {}K", self.fft_length() / 1024));
        }
        Ok(())
    }

    /// Changes to the next length that works, if there is one. The registers are lost.
    pub fn lengthen(&mut self) -> Result<bool> {
        let (modulus, session) = (self.plan.modulus(), self.session);
        let enough = |length: &Length| length.words() > self.fft_length() && length.max_exponent() >= modulus.bits();
        let plan = |length: Length| Plan::with_radices(modulus, self.plan.backend(), session.radices_at(length)).ok();
        let Some(longer) = Length::all().filter(enough).take(8).find_map(plan) else { return Ok(false) };
        self.machine.resize(0)?;
        *self = Self { failures: self.failures, ..Self::new(session, longer, self.registers, self.other_bytes)? };
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::job::{Directive, Observer, Settings, Status};

    struct Silent;

    impl Observer for Silent {
        fn poll(&self, _status: &Status) -> Directive {
            Directive::Continue
        }

        fn log(&self, _line: &str) {}
    }

    #[test]
    fn a_failure_that_repeats_changes_the_length_and_at_last_ends_the_job() {
        let folder = tempfile::tempdir().unwrap();
        let settings = Settings::new(folder.path(), vec![0], eciton_core::Backend::best());
        let session = Session::new(settings, &Silent).unwrap();
        let mut transform = Transform::new(&session, session.plan(Modulus::Mersenne(9941)).unwrap(), 1, 0).unwrap();
        let first = transform.fft_length();
        (0..20).for_each(|back_to| transform.failed("a passing fault", back_to).unwrap());
        assert_eq!(transform.fft_length(), first);
        transform.failed("a lasting fault", 19).unwrap();
        assert!(transform.fft_length() > first);
        assert!((2..MAX_FAILURES).any(|_| transform.failed("a lasting fault", 19).is_err()));
    }
}
