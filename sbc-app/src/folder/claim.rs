//! One job's files in `checkpoints/`, and the lock that keeps a second program away from them.

use super::Checkpoint;
use crate::base::{durable, output};
use anyhow::{Result, bail};
use std::cell::Cell;
use std::fs::{self, File, TryLockError};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

const NEWEST: &str = "ckpt";
const PREVIOUS: &str = "previous.ckpt";
const ANCHOR: &str = "checked.ckpt";

/// The right to a job's files. The kernel releases it if the program dies.
pub struct Claim {
    dir: PathBuf,
    name: String,
    lock: Option<(File, PathBuf)>,
    resumes: bool,
    has_saved: Cell<bool>,
}

/// Another program, or another worker, is doing that job.
#[derive(Debug)]
pub struct Taken(String);

impl std::fmt::Display for Taken {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{} is already running in this folder; stop it, or give another --dir", self.0)
    }
}

impl std::error::Error for Taken {}

impl Claim {
    /// The file that the holder of a claim keeps locked.
    pub fn lock_path(dir: &Path, name: &str) -> PathBuf {
        dir.join(format!(".{name}.lock"))
    }

    /// It may be [`Taken`]. In a folder that cannot be written there is no lock, and nothing to protect.
    pub fn take(dir: &Path, name: &str) -> Result<Self> {
        // The job would start again from nothing, and save nothing.
        if let Some(target) = dir.join("checkpoints").read_link().ok().filter(|_| !dir.join("checkpoints").exists()) {
            bail!("checkpoints is a link to {}, which is missing; mount its disk, or make it", target.display());
        }
        let mut claim: Self =
            Self { dir: dir.into(), name: name.into(), lock: None, resumes: false, has_saved: false.into() };
        let path = Self::lock_path(dir, name);
        while claim.lock.is_none() {
            let file =
                match fs::create_dir_all(dir).and_then(|()| File::options().append(true).create(true).open(&path)) {
                    Ok(file) => file,
                    Err(error) => {
                        output::log(format_args!("warning: cannot write in {}: {error}", dir.display()));
                        break;
                    }
                };
            if let Err(TryLockError::WouldBlock) = file.try_lock() {
                // `status` looks at a lock by sharing it for a moment.
                if file.try_lock_shared().is_ok() {
                    continue;
                }
                return Err(Taken(name.into()).into());
            }
            // The last holder may have removed the file between our opening and locking it.
            if file.metadata().map_or(true, |metadata| metadata.nlink() > 0) {
                claim.lock = Some((file, path.clone()));
            }
        }
        let resumes = claim.checkpoints().next().is_some();
        claim.resumes = resumes;
        Ok(claim)
    }

    /// The folder that it is in.
    pub fn dir(&self) -> &Path {
        &self.dir
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// `checkpoints/<name>.<ending>`.
    pub fn path(&self, ending: &str) -> PathBuf {
        self.dir.join("checkpoints").join(format!("{}.{ending}", self.name))
    }

    /// The checkpoints that exist, newest first.
    pub fn checkpoints(&self) -> impl Iterator<Item = PathBuf> {
        [NEWEST, PREVIOUS, ANCHOR].map(|ending| self.path(ending)).into_iter().filter(|path| path.exists())
    }

    /// Whether an earlier run left a checkpoint.
    pub fn resumes(&self) -> bool {
        self.resumes
    }

    /// Whether the job had a checkpoint, or has run long enough to try to write one.
    pub fn has_checkpoint(&self) -> bool {
        self.resumes || self.has_saved.get()
    }

    /// Saves a checkpoint. The older ones are touched only once it is whole on the disk.
    pub fn save(&self, checkpoint: &Checkpoint) -> Result<()> {
        self.has_saved.set(true);
        let (newest, previous, anchor) = (self.path(NEWEST), self.path(PREVIOUS), self.path(ANCHOR));
        let aside = durable::write_aside(&newest, |file| checkpoint.write(file))?;
        if newest.exists() {
            durable::rename(&newest, &previous)?;
        }
        durable::rename(&aside, &newest)?;
        if checkpoint.is_anchor {
            durable::rename(&durable::write_aside(&anchor, |file| checkpoint.write(file))?, &anchor)?;
            drop(fs::remove_file(previous));
        }
        Ok(())
    }

    /// The folder of the residues that a proof is built from, and of the proof until it is published.
    pub fn proof_folder(&self) -> PathBuf {
        self.path("residues")
    }

    /// Moves the job's verified proof, if it has one, into `proof/`, and removes the rest. Record the result first.
    ///
    /// A proof that cannot be moved there waits in `checkpoints/`, for [`publish_waiting_proofs`].
    pub fn close(&self) {
        let mut is_clear = true;
        for proof in proofs_in(&self.proof_folder()) {
            if let Err(error) = move_into(&proof, &self.dir.join("proof")) {
                output::log(format_args!("warning: {error:#}; the proof waits in checkpoints/"));
                is_clear &= move_into(&proof, &self.dir.join("checkpoints")).is_ok();
            }
        }
        if is_clear {
            self.remove_checkpoints();
        }
    }

    /// Removes all that the job kept. What cannot be removed does no harm.
    pub fn remove_checkpoints(&self) {
        drop(fs::remove_dir_all(self.proof_folder()));
        for ending in [ANCHOR, PREVIOUS, NEWEST] {
            for suffix in [".tmp", ".bad", ""] {
                drop(fs::remove_file(self.path(&format!("{ending}{suffix}"))));
            }
        }
    }
}

fn proofs_in(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let paths = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    paths.filter(|path| path.extension() == Some("proof".as_ref()))
}

fn move_into(file: &Path, folder: &Path) -> Result<()> {
    durable::rename(file, &folder.join(file.file_name().unwrap_or_default()))
}

/// Tries again to move the proofs that could not be moved when their jobs ended.
pub fn publish_waiting_proofs(dir: &Path) -> Result<()> {
    proofs_in(&dir.join("checkpoints")).try_for_each(|proof| move_into(&proof, &dir.join("proof")))
}

impl Drop for Claim {
    fn drop(&mut self) {
        if let Some((_, path)) = &self.lock {
            drop(fs::remove_file(path));
        }
    }
}
