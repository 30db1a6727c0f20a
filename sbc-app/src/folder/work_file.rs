//! A work file that people and other programs edit too: changed so that every other byte of it survives.

use crate::base::durable;
use crate::base::text::Text;
use anyhow::{Result, ensure};
use std::collections::HashSet;
use std::fs::{self, File, Metadata};
use std::io::{Read, Seek, SeekFrom, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

pub const WORK_FILE: &str = "worktodo.txt";
pub const ADD_FILE: &str = "worktodo.add";
const MAX_BYTES: u64 = 32 << 20;
pub const MAX_LINES: usize = 1_000_000;

/// A work file, as last read or written.
pub struct WorkFile {
    pub path: PathBuf,
    pub text: Text,
    stamp: Option<Stamp>,
    /// The file that the last rewrite replaced: a shell's `>>` may have opened it just before.
    replaced: Option<File>,
}

/// Inode, size, and the time of the last change.
type Stamp = (u64, u64, i64, i64);

fn stamp(file: Metadata) -> Stamp {
    (file.ino(), file.len(), file.mtime(), file.mtime_nsec())
}

impl WorkFile {
    /// An empty one, until it is refreshed.
    pub fn new(folder: &Path, name: &str) -> Self {
        Self { path: folder.join(name), text: Text::default(), stamp: None, replaced: None }
    }

    /// Reads the file if it has changed, and says whether it had.
    pub fn refresh(&mut self) -> Result<bool> {
        self.rescue_late_lines()?;
        let now = self.path.metadata().ok().map(stamp);
        if now == self.stamp {
            return Ok(false);
        }
        let text = Text::read(&self.path, MAX_BYTES)?;
        ensure!(
            text.whole_lines().count() <= MAX_LINES,
            "{} has over {MAX_LINES} lines: split it",
            self.path.display()
        );
        (self.text, self.stamp) = (text, now);
        Ok(true)
    }

    /// Adds the lines that the file lacks. As `replace`, it is false if the file changed meanwhile.
    pub fn append<'a>(&mut self, lines: impl Iterator<Item = &'a str>) -> Result<bool> {
        let present: HashSet<&str> = self.text.whole_lines().map(str::trim).collect();
        let mut text = self.text.clone();
        lines.map(str::trim).filter(|line| !present.contains(line)).for_each(|line| text.push_line(line));
        self.replace(text)
    }

    /// Writes new content durably. It is false, and nothing is written, if someone has changed the file since it was read.
    pub fn replace(&mut self, text: Text) -> Result<bool> {
        let bytes = text.encode();
        let fits = bytes.len() as u64 <= MAX_BYTES && text.whole_lines().count() <= MAX_LINES;
        ensure!(fits, "{} would pass its limit of {MAX_LINES} lines or {MAX_BYTES} bytes", self.path.display());
        let target = self.path.canonicalize().unwrap_or_else(|_| self.path.clone());
        let aside = durable::write_aside(&target, |file| file.write_all(&bytes))?;
        let written = stamp(aside.metadata()?);
        let mut old = File::open(&target).ok();
        if let Some(old) = &mut old {
            old.seek(SeekFrom::Start(self.stamp.map_or(0, |stamp| stamp.1)))?;
            // `sudo eciton add` must not take the file from the service.
            let owner = old.metadata()?;
            drop(std::os::unix::fs::chown(&aside, Some(owner.uid()), Some(owner.gid())));
        }
        if target.metadata().ok().map(stamp) != self.stamp {
            drop(fs::remove_file(&aside));
            return Ok(false);
        }
        durable::rename(&aside, &target)?;
        (self.text, self.stamp, self.replaced) = (text, Some(written), old);
        self.rescue_late_lines().map(|()| true)
    }

    fn rescue_late_lines(&mut self) -> Result<()> {
        let mut late: Vec<u8> = Vec::new();
        if self.replaced.as_mut().is_some_and(|old| old.read_to_end(&mut late).is_ok_and(|bytes| bytes > 0)) {
            File::options().append(true).create(true).open(&self.path)?.write_all(&late)?;
        }
        Ok(())
    }
}
