//! The lines of `worktodo.txt` that wait, are skipped, or are finished and due for removal.

use super::lock::Locks;
use super::work_file::{ADD_FILE, WORK_FILE, WorkFile};
use crate::gimps::assignment::Assignment;
use anyhow::{Context, Result};
use std::collections::{HashMap, HashSet, VecDeque};
use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

/// Each finished line, and each second, pays for rewriting this much of the file.
const BYTES_EARNED: usize = 4096;
/// A file of new lines that is younger may still be being written.
const SETTLING_TIME: Duration = Duration::from_millis(200);

/// Refuses a line that is well formed, but cannot be done.
pub type Check = fn(&Assignment) -> Result<()>;

/// A line that can be done.
#[derive(Clone)]
pub struct Entry {
    /// Without the blanks around it.
    pub line: String,
    pub assignment: Assignment,
}

/// The work file, as `run` goes through it. Taking or finishing a line costs the same however many there are.
pub struct Queue {
    file: WorkFile,
    check: Check,
    /// In the file's order, those being worked on included.
    pub waiting: VecDeque<Entry>,
    /// The lines that cannot be done, or that failed.
    pub skipped: HashMap<String, Trouble>,
    /// Lines that are still to be taken out of the file, and since when.
    finished: HashSet<String>,
    finished_since: Instant,
}

impl Queue {
    /// An empty one, until it is refreshed.
    pub fn new(folder: &Path, check: Check) -> Self {
        Self {
            file: WorkFile::new(folder, WORK_FILE),
            check,
            waiting: VecDeque::new(),
            skipped: HashMap::new(),
            finished: HashSet::new(),
            finished_since: Instant::now(),
        }
    }

    /// Follows an edit, and says whether there was one.
    pub fn refresh(&mut self) -> Result<bool> {
        self.file.refresh()
    }

    /// Parses every line again, those set aside too. Returns a report of each that is newly found to be bad.
    pub fn reload(&mut self) -> Vec<Trouble> {
        let mut reported = std::mem::take(&mut self.skipped);
        let mut troubles: Vec<Trouble> = Vec::new();
        self.waiting.clear();
        for (number, line) in (1..).zip(self.file.text.whole_lines().map(str::trim)) {
            self.skipped.extend(reported.remove_entry(line));
            match Assignment::parse(line).and_then(|parsed| parsed.iter().try_for_each(self.check).map(|()| parsed)) {
                Ok(Some(assignment)) if !self.finished.contains(line) => {
                    self.waiting.push_back(Entry { line: line.to_owned(), assignment });
                }
                Err(cause) if !self.skipped.contains_key(line) => {
                    let trouble = Trouble { number, line: line.to_owned(), cause: format!("{cause:#}") };
                    self.skipped.insert(line.to_owned(), trouble.clone());
                    troubles.push(trouble);
                }
                _ => {}
            }
        }
        troubles
    }

    /// Leaves a line alone until the next reload. Returns a report, unless it has had one.
    pub fn set_aside(&mut self, line: &str, cause: String) -> Option<Trouble> {
        self.stop_waiting(line);
        let number = self.file.text.whole_lines().position(|it| it.trim() == line)? + 1;
        let trouble = Trouble { number, line: line.to_owned(), cause };
        self.skipped.insert(line.to_owned(), trouble.clone()).is_none().then_some(trouble)
    }

    /// The first few reports of skipped lines, among those that `is_current` accepts.
    pub fn problems(&self, is_current: impl Fn(&str) -> bool) -> Vec<String> {
        let current = self.skipped.values().filter(|trouble| is_current(&trouble.line));
        let mut first: Vec<&Trouble> = current.take(1000).collect();
        first.sort_by_key(|trouble| trouble.number);
        first.iter().take(5).map(|trouble| format!("{}: {}", trouble.excerpt(), trouble.cause)).collect()
    }

    /// Marks a line for removal.
    pub fn finish(&mut self, line: &str) {
        self.skipped.remove(line);
        self.stop_waiting(line);
        if self.finished.is_empty() {
            self.finished_since = Instant::now();
        }
        self.finished.insert(line.to_owned());
    }

    fn stop_waiting(&mut self, line: &str) {
        self.waiting.iter().position(|entry| entry.line == line).map(|index| self.waiting.remove(index));
    }

    /// Whether finished lines are to be removed: at once from a small file or if `urgent`, else in batches.
    pub fn removal_is_due(&self, urgent: bool) -> bool {
        let earned = (self.finished.len() + self.finished_since.elapsed().as_secs() as usize) * BYTES_EARNED;
        !self.finished.is_empty() && (urgent || earned >= self.file.text.content.len())
    }

    /// Takes the finished lines out of the file, whose lock the caller holds.
    pub fn remove_finished(&mut self) -> Result<()> {
        let mut text = self.file.text.clone();
        text.content = self.file.text.whole_lines().filter(|line| !self.finished.contains(line.trim())).collect();
        if text.content.len() == self.file.text.content.len() || self.file.replace(text)? {
            self.finished.clear();
        }
        Ok(())
    }

    /// Moves the lines of `worktodo.add` to the end of the work file, whose lock the caller holds.
    pub fn take_additions(&mut self, locks: &mut Locks) -> Result<bool> {
        let mut additions = WorkFile::new(self.file.path.parent().unwrap_or(Path::new(".")), ADD_FILE);
        let age = additions.path.metadata().and_then(|it| it.modified()).ok().and_then(|it| it.elapsed().ok());
        if age.is_some_and(|age| age < SETTLING_TIME) || !locks.take(ADD_FILE)? || !additions.refresh()? {
            return Ok(false);
        }
        let taken = self.file.append(additions.text.whole_lines())?;
        // After a crash or a late write the file is taken again, which adds no line twice.
        if taken && !additions.refresh()? {
            fs::remove_file(&additions.path).with_context(|| format!("cannot remove {}", additions.path.display()))?;
        }
        Ok(taken)
    }
}

/// A line that cannot be done, and why.
#[derive(Clone)]
pub struct Trouble {
    pub number: usize,
    pub line: String,
    pub cause: String,
}

impl Trouble {
    fn excerpt(&self) -> String {
        self.line.chars().take(100).map(|letter| if letter.is_control() { '?' } else { letter }).collect()
    }
}

impl std::fmt::Display for Trouble {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{WORK_FILE} line {} is kept but skipped: {}: {}", self.number, self.excerpt(), self.cause)
    }
}
