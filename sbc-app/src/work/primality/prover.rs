//! Keeps the residues that a proof needs, and builds the proof from them.
//!
//! Whatever goes wrong here only lowers the power; the test itself goes on. The power in force is the highest whose
//! residues are all on the disk, so it needs no saving.

use super::chain::Keeper;
use super::verify;
use super::workshop::Workshop;
use crate::base::bignum::Natural;
use crate::base::durable;
use crate::base::stop::Stopped;
use crate::board;
use crate::folder::Checkpoint;
use crate::gimps::outcome::ProofSummary;
use crate::gimps::proof_file::{self, HASH_BITS};
use crate::job::Session;
use anyhow::{Context, Result, ensure};
use eciton_core::primality::proof::{self, Transcript};
use eciton_core::{Modulus, Residue};
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::fmt::Display;
use std::fs;
use std::path::{Path, PathBuf};

/// The power that balances building a proof against verifying it: one more for each fourfold exponent, as in Prime95.
pub fn proof_power(exponent: u32) -> u8 {
    (4 * u64::from(exponent) / 406).checked_ilog(4).unwrap_or(0) as u8
}

pub struct Prover<'a> {
    session: &'a Session<'a>,
    folder: PathBuf,
    modulus: Modulus,
    power: Cell<u8>,
    /// The level of each iteration whose residue is kept.
    levels: RefCell<BTreeMap<u32, u8>>,
}

impl<'a> Prover<'a> {
    /// Takes `--proof-power` if the disk holds it, or else the advised power if half the disk does.
    pub fn new(session: &'a Session<'a>, folder: PathBuf, exponent: u32) -> Self {
        let asked = session.settings.proof_power;
        let wanted = asked.unwrap_or(proof_power(exponent)).min(proof::MAX_POWER);
        let points = |level: u8| proof::points(exponent, level).into_iter().map(move |point| (point, level));
        let levels: BTreeMap<u32, u8> = (0..wanted).rev().flat_map(points).collect();
        let prover: Self =
            Self { session, folder, modulus: Modulus::Mersenne(exponent), power: wanted.into(), levels: levels.into() };
        prover.lower_unless("the exponent is too small", |point| point <= exponent);
        let kept = prover.files().len() as u64;
        let room = prover.room().saturating_add(kept) / if asked.is_some() { 1 } else { 2 };
        prover.lower(room.checked_ilog2().unwrap_or(0) as u8, "the disk is short of room");
        prover
    }

    /// Leaves a verified proof of x_p in the folder, if any power still gives one.
    pub fn prove(&self, last: &Residue, factors: &[Natural]) -> Result<Option<ProofSummary>> {
        let mut has_failed = false;
        loop {
            self.remove(|path| {
                path.extension().is_some_and(|extension| extension != "residue" && extension != "middle")
            });
            match self.attempt(last, factors) {
                Err(error) if !error.is::<Stopped>() => {
                    // The first failure may be a passing fault in the building; a second points to a residue.
                    self.session.log(format_args!("cannot make the proof: {error:#}"));
                    self.remove(|path| path.extension().is_some_and(|extension| extension == "middle"));
                    self.lower(self.power().saturating_sub(has_failed.into()), "the proof failed again");
                    has_failed = true;
                }
                proved => return proved,
            }
        }
    }

    fn attempt(&self, last: &Residue, factors: &[Natural]) -> Result<Option<ProofSummary>> {
        if self.power() > 0 {
            self.build_middles(last)?;
        }
        let (exponent, power) = (self.modulus.bits(), self.power());
        if power == 0 {
            return Ok(None);
        }
        let path = self.folder.join(format!("{exponent}-{power}.proof"));
        let aside: PathBuf = durable::write_aside(&path, |file| {
            file.write_all(proof_file::header_text(exponent, power, factors).as_bytes())?;
            file.write_all(&last.to_le_bytes())?;
            (0..power).try_for_each(|level| {
                file.write_all(
                    &self.read(&self.middle_path(level), level.into()).map_err(std::io::Error::other)?.to_le_bytes(),
                )
            })
        })?;
        let (_, proven, summary) = verify::verify(self.session, &aside, &self.folder)?;
        ensure!(proven == *last, "it proves another residue");
        durable::rename(&aside, &path)?;
        Ok(Some(summary))
    }

    /// Each middle is saved, so that a stop loses at most the one in hand. A middle does not depend on the power.
    fn build_middles(&self, last: &Residue) -> Result<()> {
        let mut workshop = Workshop::new(self.session, self.modulus, self.power(), (64 << self.power()) * 2 / 3)?;
        let mut transcript = Transcript::new(last, HASH_BITS);
        let read = |point: u32| self.read(&self.path(point), point).context(Damaged(point));
        for level in 0..self.power() {
            let path = self.middle_path(level);
            let built: Result<Residue> = self.read(&path, level.into()).or_else(|_| {
                let middle = workshop
                    .retry(|machine, host| transcript.next_middle(machine, host, self.modulus.bits(), &read))?;
                write(&path, &Checkpoint::new("proof middle", self.modulus, level.into(), &(), vec![middle.clone()]))?;
                Ok(middle)
            });
            match built {
                Err(error) if error.is::<Damaged>() => {
                    self.lower(level, error);
                    break;
                }
                built => transcript.add(&built?),
            };
        }
        Ok(())
    }

    fn lower_unless(&self, reason: &str, is_sound: impl Fn(u32) -> bool) {
        let unsound =
            self.levels.borrow().iter().filter(|&(&point, _)| !is_sound(point)).map(|(_, &level)| level).min();
        self.lower(unsound.unwrap_or(u8::MAX), reason);
    }

    /// Frees the disk of the levels from `power` up.
    fn lower(&self, power: u8, reason: impl Display) {
        if power < self.power() {
            self.power.set(power);
            self.levels.borrow_mut().retain(|_, level| *level < power);
            let point = |path: &Path| {
                path.file_stem()?.to_str()?.parse().ok().filter(|_| path.extension() == Some("residue".as_ref()))
            };
            self.remove(|path| point(path).is_some_and(|point| !self.wants(point)));
            match power {
                0 => self.session.log(format_args!("{reason:#}; there will be no proof")),
                _ => self.session.log(format_args!("{reason:#}; the proof power drops to {power}")),
            }
        }
    }

    /// How many more residues the disk takes, leaving room for three checkpoints, the middles and the proof.
    fn room(&self) -> u64 {
        let free = board::free_disk(&self.session.settings.dir).unwrap_or(u64::MAX);
        (free / self.modulus.residue_bytes() as u64).saturating_sub(10 + 2 * u64::from(self.power()))
    }

    fn path(&self, iteration: u32) -> PathBuf {
        self.folder.join(format!("{iteration}.residue"))
    }

    fn middle_path(&self, level: u8) -> PathBuf {
        self.folder.join(format!("{level}.middle"))
    }

    fn read(&self, path: &Path, number: u32) -> Result<Residue> {
        let mut file = Checkpoint::read(path)?;
        ensure!(file.modulus == self.modulus && file.iteration == u64::from(number), "it belongs elsewhere");
        file.residues.pop().context("it is empty")
    }

    fn files(&self) -> Vec<PathBuf> {
        fs::read_dir(&self.folder).into_iter().flatten().flatten().map(|entry| entry.path()).collect()
    }

    fn remove(&self, is_doomed: impl Fn(&Path) -> bool) {
        self.files().iter().filter(|path| is_doomed(path)).for_each(|path| drop(fs::remove_file(path)));
    }
}

impl Keeper for Prover<'_> {
    fn power(&self) -> u8 {
        self.power.get()
    }

    /// Gives up the levels that lack a residue which the test has passed.
    fn resume_at(&self, iteration: u32) {
        self.lower_unless("a residue is missing", |point| point > iteration || self.path(point).exists());
    }

    fn wants(&self, iteration: u32) -> bool {
        self.levels.borrow().contains_key(&iteration)
    }

    /// Stores a residue, at the cost of the highest levels if the disk is full.
    fn keep(&self, iteration: u32, value: Residue) {
        let file: Checkpoint = Checkpoint::new("proof residue", self.modulus, iteration.into(), &(), vec![value]);
        while self.wants(iteration) {
            let written = match self.room() {
                0 => Err(anyhow::anyhow!("the disk is nearly full")),
                _ => write(&self.path(iteration), &file),
            };
            let Err(error) = written else { return };
            self.lower(self.power() - 1, error);
        }
    }
}

fn write(path: &Path, file: &Checkpoint) -> Result<()> {
    durable::rename(&durable::write_aside(path, |writer| file.write(writer))?, path)
}

#[derive(Debug)]
struct Damaged(u32);

impl Display for Damaged {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "the stored residue of iteration {} is unusable", self.0)
    }
}
