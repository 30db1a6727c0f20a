//! One piece of work, whether it comes from the command line or the work file.

use crate::cli::Context;
use crate::job::{Claim, Session, Settings, record};
use crate::outcome::Outcome;
use crate::service::Watcher;
use crate::{factoring, primality};
use anyhow::Result;
use std::path::PathBuf;

#[derive(Clone, Debug, PartialEq)]
pub enum Task {
    Test(primality::Test),
    Factoring(factoring::Task),
}

impl Task {
    /// Refuses, quickly and as a bad argument, what cannot be done on any machine.
    pub fn check(&self) -> Result<()> {
        match self {
            Self::Test(test) => test.check(),
            Self::Factoring(task) => task.check(),
        }
    }

    /// The stem of its files in `checkpoints/`, such as `ll-86243`. It has no dot.
    pub fn name(&self) -> String {
        match self {
            Self::Test(test) => test.name(),
            Self::Factoring(task) => task.name(),
        }
    }

    /// Does the work, from its checkpoint if it has one, on a claim to its [`name`](Self::name).
    ///
    /// It prints, publishes and removes nothing: the caller does that, once the outcome is durably recorded.
    pub fn run(&self, session: &Session<'_>, claim: &Claim) -> Result<Outcome> {
        self.check()?;
        match self {
            Self::Test(test) => test.run(session, claim),
            Self::Factoring(task) => task.run(session, claim),
        }
    }

    /// Does it as a direct command.
    pub fn run_directly(self, settings: Settings, context: &Context) -> Result<()> {
        self.run_and_tell(settings, |outcome| context.report(outcome, &outcome.to_json()))
    }

    /// Does it, and hands the outcome to `tell`. Only a run that reached a checkpoint is recorded in `results.txt`.
    pub fn run_and_tell(self, settings: Settings, tell: impl FnOnce(&Outcome) -> Result<()>) -> Result<()> {
        let dir: PathBuf = settings.dir.clone();
        self.check()?;
        let claim: Claim = Claim::take(&dir, &self.name())?;
        let watcher: Watcher = Watcher::new(&settings, &self.name());
        let mut outcome: Outcome = self.run(&Session::new(settings, &watcher)?, &claim)?;
        // Whichever of the two fails, the other still tells the result.
        let recorded: Result<()> = match claim.has_checkpoint() {
            true => record(&dir, &claim, std::slice::from_mut(&mut outcome)),
            false => Ok(()),
        };
        let reported: Result<()> = tell(&outcome);
        recorded?;
        claim.publish_proof()?;
        claim.remove_checkpoints();
        drop(std::fs::remove_dir(dir.join("checkpoints")));
        reported
    }
}
