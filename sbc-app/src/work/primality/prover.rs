//! Keeps the residues that a proof needs, and builds the proof from them.
//!
//! Whatever goes wrong here only lowers the power; the test itself goes on. The power in force is the highest whose
//! residues are all on the disk, so it needs no saving. Only an imported test has a shape of its own.

use super::chain::Keeper;
use super::verify;
use super::workshop::Workshop;
use crate::base::durable;
use crate::base::stop::Stopped;
use crate::board;
use crate::folder::Checkpoint;
use crate::gimps::outcome::{Errors, ProofSummary};
use crate::gimps::proof_file::{Header, Shape};
use crate::gimps::prp_form::Prp;
use crate::gimps::savefile::prime95_name;
use crate::job::Session;
use anyhow::{Context, Result, ensure};
use eciton_core::primality::proof::{self, Transcript};
use eciton_core::{Modulus, Residue};
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::fmt::Display;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// The power that balances building a proof against verifying it: one more for each fourfold exponent, as in Prime95.
pub fn proof_power(exponent: u32) -> u8 {
    (4 * u64::from(exponent) / 406).checked_ilog(4).unwrap_or(0) as u8
}

/// The files that a proof is built from.
pub struct Store {
    pub folder: PathBuf,
    pub number: Modulus,
}

/// One of them.
#[derive(Clone, Copy)]
pub enum Piece {
    /// The value of an iteration.
    Residue(u32),
    /// Of a part and a level.
    Middle(u8, u8),
}

impl Piece {
    fn kind_and_place(self) -> (&'static str, u32) {
        match self {
            Self::Residue(iteration) => ("residue", iteration),
            Self::Middle(part, level) => ("middle", 16 * u32::from(part) + u32::from(level)),
        }
    }
}

impl Store {
    pub fn write(&self, piece: Piece, value: Residue) -> Result<()> {
        let (kind, place) = piece.kind_and_place();
        write(
            &self.path(piece),
            &Checkpoint::new(&format!("proof {kind}"), self.number, place.into(), &(), vec![value]),
        )
    }

    pub fn set_shape(&self, shape: Shape) -> Result<()> {
        write(&self.folder.join("proof.shape"), &Checkpoint::new("proof shape", self.number, 0, &shape, Vec::new()))
    }

    fn shape(&self) -> Option<Shape> {
        Checkpoint::read(&self.folder.join("proof.shape")).and_then(|file| file.state()).ok()
    }

    fn path(&self, piece: Piece) -> PathBuf {
        let (kind, place) = piece.kind_and_place();
        self.folder.join(format!("{place}.{kind}"))
    }

    fn read(&self, piece: Piece) -> Result<Residue> {
        let (mut file, place) = (Checkpoint::read(&self.path(piece))?, piece.kind_and_place().1);
        ensure!(file.modulus == self.number && file.iteration == u64::from(place), "it belongs elsewhere");
        file.residues.pop().context("it is empty")
    }

    /// Removes the files that `is_doomed` picks by their stem and their extension.
    fn remove(&self, is_doomed: impl Fn(&str, &str) -> bool) {
        let picks = |path: &PathBuf| Some(is_doomed(path.file_stem()?.to_str()?, path.extension()?.to_str()?));
        files(&self.folder)
            .iter()
            .filter(|path| picks(path) == Some(true))
            .for_each(|path| drop(fs::remove_file(path)));
    }
}

pub struct Prover<'a> {
    session: &'a Session<'a>,
    prp: &'a Prp,
    store: Store,
    shape: Cell<Shape>,
    /// The level of each iteration whose residue is kept, and the piece that it is wanted for.
    levels: RefCell<BTreeMap<u32, (u8, Piece)>>,
}

impl<'a> Prover<'a> {
    /// Takes `--proof-power` or an imported power if the disk holds it, or else the advised power if half the disk does.
    pub fn new(session: &'a Session<'a>, folder: PathBuf, prp: &'a Prp) -> Self {
        let (number, store) = (prp.number, Store { folder, number: prp.number });
        let imported = store.shape();
        let asked = session.settings.proof_power.or(imported.map(|shape| shape.power));
        let power = asked.unwrap_or(proof_power(number.bits())).min(proof::MAX_POWER);
        let shape = Shape { power, ..imported.unwrap_or(Shape::plain(power)) };
        let mut levels = BTreeMap::new();
        for (level, part) in (0..power).rev().flat_map(|level| (0..shape.parts).map(move |part| (level, part))) {
            let (start, points) = (shape.start(number, part), proof::points(shape.span(number), level));
            levels.extend(points.iter().map(|point| (start + point, (level, Piece::Middle(part, level)))));
            levels.extend((part > 0).then_some((start, (0, Piece::Residue(start)))));
        }
        let prover = Self { session, prp, store, shape: shape.into(), levels: levels.into() };
        prover.lower_unless("the exponent is too small", |point, _| point <= number.bits());
        let kept = files(&prover.store.folder).len() as u64;
        let room = prover.room().saturating_add(kept) / if asked.is_some() { u64::from(shape.parts) } else { 2 };
        prover.lower(room.checked_ilog2().unwrap_or(0) as u8, "the disk is short of room");
        prover
    }

    /// Leaves a verified proof of x_n in the folder, if any power still gives one.
    pub fn prove(&self, last: &Residue, errors: &mut Errors) -> Result<Option<ProofSummary>> {
        let mut has_failed = false;
        loop {
            self.store.remove(|_, kind| !["residue", "middle", "shape"].contains(&kind));
            match self.attempt(last, errors) {
                Err(error) if !error.is::<Stopped>() => {
                    // The first failure may be a passing fault in the building; a second points to a residue.
                    self.session.log(format_args!("cannot make the proof: {error:#}"));
                    // The middles of an imported part cannot be made again.
                    let is_ours = |place: u8| self.store.path(self.first_point(place / 16)).exists();
                    self.store.remove(|place, kind| kind == "middle" && place.parse().is_ok_and(is_ours));
                    self.lower(self.power().saturating_sub(has_failed.into()), "the proof failed again");
                    has_failed = true;
                }
                proved => return proved,
            }
        }
    }

    fn first_point(&self, part: u8) -> Piece {
        let (shape, number) = (self.shape.get(), self.prp.number);
        Piece::Residue(shape.start(number, part.min(shape.parts)) + shape.span(number).div_ceil(2))
    }

    fn attempt(&self, last: &Residue, errors: &mut Errors) -> Result<Option<ProofSummary>> {
        let (parts, number) = (self.shape.get().parts, self.prp.number);
        let end = |part: u8| match self.shape.get().start(number, part + 1) {
            point if point < number.bits() => self.store.read(Piece::Residue(point)),
            _ => Ok(last.clone()),
        };
        for part in (0..parts).take_while(|_| self.power() > 0) {
            self.build_middles(part, &end(part)?, errors)?;
        }
        if self.power() == 0 {
            return Ok(None);
        }
        let header = Header { shape: self.shape.get(), prp: self.prp.clone() };
        let (proven, summary) = publish(self.session, &self.store.folder, &header, errors, |file| {
            let part = |part| {
                let middles = (0..self.power()).map(move |level| self.store.read(Piece::Middle(part, level)));
                [end(part)].into_iter().chain(middles)
            };
            (0..parts).flat_map(part).try_for_each(|it| file.write_all(&proof::bytes(&it.map_err(io::Error::other)?)))
        })?;
        ensure!(proven == *last, "it proves another residue");
        Ok(Some(summary))
    }

    /// Each middle is saved, so that a stop loses at most the one in hand. A middle does not depend on the power.
    fn build_middles(&self, part: u8, end: &Residue, errors: &mut Errors) -> Result<()> {
        let (shape, number) = (self.shape.get(), self.prp.number);
        let mut workshop = Workshop::new(self.session, number, shape.power, (64 << shape.power) * 2 / 3, errors)?;
        let mut transcript = Transcript::new(end, shape.hash_bits);
        let start = shape.start(number, part);
        let read = |point: u32| self.store.read(Piece::Residue(start + point)).context(Damaged(start + point));
        for level in 0..shape.power {
            let built: Result<Residue> = self.store.read(Piece::Middle(part, level)).or_else(|_| {
                let middle =
                    workshop.retry(|machine, host| transcript.next_middle(machine, host, shape.span(number), &read))?;
                self.store.write(Piece::Middle(part, level), middle.clone()).map(|()| middle)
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

    fn lower_unless(&self, reason: &str, is_sound: impl Fn(u32, Piece) -> bool) {
        let level_if_unsound = |(&point, &(level, piece))| (!is_sound(point, piece)).then_some(level);
        let unsound = self.levels.borrow().iter().filter_map(level_if_unsound).min();
        self.lower(unsound.unwrap_or(u8::MAX), reason);
    }

    /// Frees the disk of the levels from `power` up.
    fn lower(&self, power: u8, reason: impl Display) {
        if power < self.power() {
            self.shape.set(Shape { power, ..self.shape.get() });
            self.levels.borrow_mut().retain(|_, (level, _)| *level < power);
            self.store.remove(|point, kind| kind == "residue" && point.parse().is_ok_and(|point| !self.wants(point)));
            match power {
                0 => self.session.log(format_args!("{reason:#}; there will be no proof")),
                _ => self.session.log(format_args!("{reason:#}; the proof power drops to {power}")),
            }
        }
    }

    /// How many more residues the disk takes, leaving room for three checkpoints, the middles and the proof.
    fn room(&self) -> u64 {
        let free = board::free_disk(&self.store.folder).unwrap_or(u64::MAX);
        let middles = u64::from(self.power() * self.shape.get().parts);
        (free / self.prp.number.residue_bytes() as u64).saturating_sub(10 + 2 * middles)
    }
}

impl Keeper for Prover<'_> {
    fn power(&self) -> u8 {
        self.shape.get().power
    }

    /// Gives up the levels that lack a residue which the test has passed.
    fn resume_at(&self, iteration: u32) {
        let has = |piece: Piece| self.store.path(piece).exists();
        self.lower_unless("a residue is missing", |point, it| {
            point > iteration || has(Piece::Residue(point)) || has(it)
        });
    }

    fn wants(&self, iteration: u32) -> bool {
        self.levels.borrow().contains_key(&iteration)
    }

    /// Stores a residue, at the cost of the highest levels if the disk is full.
    fn keep(&self, iteration: u32, value: Residue) {
        while self.wants(iteration) {
            let written: Result<()> = match self.room() {
                0 => Err(anyhow::anyhow!("the disk is nearly full")),
                _ => self.store.write(Piece::Residue(iteration), value.clone()),
            };
            let Err(error) = written else { return };
            self.lower(self.power() - 1, error);
        }
    }
}

/// x_n from a proof that an earlier test of the number left, here or in Prime95. Under a new header it is this test's.
pub fn borrow(
    session: &Session<'_>,
    prp: &Prp,
    folder: &Path,
    errors: &mut Errors,
) -> Result<Option<(Residue, ProofSummary)>> {
    let (dir, own_name) = (&session.settings.dir, format!("{}-", prp.stem()));
    let is_named = |path: &PathBuf| path.file_name().is_some_and(|name| name.to_string_lossy().starts_with(&own_name));
    let prime95 = dir.join(prime95_name('p', prp.number) + ".proof");
    for path in files(&dir.join("proof")).into_iter().filter(is_named).chain([prime95]) {
        let Ok((Header { shape, prp: theirs }, reader)) = verify::open(&path) else { continue };
        if (theirs.number, theirs.base) == (prp.number, prp.base) {
            session.log(format_args!("verifying {}, to take the last residue from it", path.display()));
            let header = Header { shape, prp: prp.clone() };
            match publish(session, folder, &header, errors, |file| io::copy(&mut reader.body(), file).map(drop)) {
                Err(error) if !error.is::<Stopped>() => session.log(format_args!("it is left unused: {error:#}")),
                proven => return proven.map(Some),
            }
        }
    }
    Ok(None)
}

/// Writes a proof in `folder`, where it gets its name once it is verified.
fn publish(
    session: &Session<'_>,
    folder: &Path,
    header: &Header,
    errors: &mut Errors,
    body: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<(Residue, ProofSummary)> {
    let path = folder.join(format!("{}-{}.proof", header.prp.stem(), header.shape));
    let aside = durable::write_aside(&path, |file| write!(file, "{header}").and_then(|()| body(file)))?;
    let (proven, summary) = verify::verify(session, &aside, folder, errors)?;
    durable::rename(&aside, &path).map(|()| (proven, summary))
}

fn files(folder: &Path) -> Vec<PathBuf> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path()).collect()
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
