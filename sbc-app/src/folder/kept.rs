//! `kept/`: what `--keep` stores of finished work, for later jobs on the same number. Each is a checkpoint.

use super::Checkpoint;
use crate::base::durable;
use anyhow::{Context, Result};
use std::path::{Path, PathBuf};

/// `kept/<name>.<ending>`. A name is spelt like a job's, such as `pm1-86243`.
pub fn path(dir: &Path, name: &str, ending: &str) -> PathBuf {
    dir.join("kept").join(format!("{name}.{ending}"))
}

/// Replaces what was kept under that name.
pub fn save(dir: &Path, name: &str, checkpoint: &Checkpoint) -> Result<()> {
    let path = path(dir, name, "ckpt");
    durable::rename(&durable::write_aside(&path, |file| checkpoint.write(file))?, &path)
}

/// `None` if nothing is kept under that name. A file that is unsound is an error.
pub fn load(dir: &Path, name: &str) -> Result<Option<Checkpoint>> {
    let path = path(dir, name, "ckpt");
    path.exists().then(|| Checkpoint::read(&path).with_context(|| format!("cannot use {}", path.display()))).transpose()
}

/// What follows `prefix` in each name that begins with it.
pub fn endings(dir: &Path, prefix: &str) -> impl Iterator<Item = String> {
    let files = std::fs::read_dir(dir.join("kept")).into_iter().flatten().flatten();
    files.filter_map(move |file| Some(file.file_name().to_str()?.strip_prefix(prefix)?.strip_suffix(".ckpt")?.into()))
}
