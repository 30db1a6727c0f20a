//! AutoPrimeNet's locks: whoever creates the empty file `X.lck` may change X, until it deletes that file.
//!
//! Such a lock does not say who holds it, so one left by a crash would stand for ever. Two kinds are cleared: any
//! older than the boot, and eciton's own. Those are created read-only, and only while a kernel lock is held, which
//! ends with its process: a read-only one that is met while holding the kernel lock has no owner.

use crate::base::output::log;
use crate::board;
use anyhow::{Context, Result};
use std::fs::{self, File, Metadata, TryLockError};
use std::io::ErrorKind;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

/// The locks held in one folder. Dropping it releases them.
pub struct Locks {
    folder: PathBuf,
    held: Vec<PathBuf>,
    _kernel_lock: File,
}

impl Locks {
    /// `None` while another eciton is changing the folder's files.
    pub fn open(folder: &Path) -> Result<Option<Self>> {
        let path = folder.join(".queue.lock");
        // It may belong to another user, and reading is enough to lock it on a local disk.
        let opened = File::options().append(true).create(true).open(&path).or_else(|e| File::open(&path).or(Err(e)));
        let file = opened.with_context(|| format!("cannot write in {}", folder.display()))?;
        match file.try_lock() {
            Ok(()) => Ok(Some(Self { folder: folder.to_owned(), held: Vec::new(), _kernel_lock: file })),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error).with_context(|| format!("cannot lock {}", path.display())),
        }
    }

    /// Takes the lock of a file if it is free or abandoned. It never waits.
    pub fn take(&mut self, file: &str) -> Result<bool> {
        let path = self.folder.join(format!("{file}.lck"));
        if self.held.contains(&path) {
            return Ok(true);
        }
        if path.metadata().is_ok_and(|lock| is_abandoned(&lock)) && fs::remove_file(&path).is_ok() {
            log(format_args!("Cleared {file}.lck, which a crash or a power cut left behind"));
        }
        match File::options().write(true).create_new(true).mode(0o444).open(&path) {
            Ok(_) => self.held.push(path),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => return Ok(false),
            Err(error) => return Err(error).with_context(|| format!("cannot create {}", path.display())),
        }
        Ok(true)
    }
}

impl Drop for Locks {
    fn drop(&mut self) {
        self.held.iter().rev().for_each(|path| drop(fs::remove_file(path)));
    }
}

fn is_abandoned(lock: &Metadata) -> bool {
    lock.permissions().readonly() || lock.modified().is_ok_and(|made| Some(made) < board::boot_time())
}
