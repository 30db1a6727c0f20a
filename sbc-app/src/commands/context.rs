//! What every command is given: its folder, and the form of its answers.

use crate::base::output;
use crate::base::stop::Stopped;
use anyhow::{Context as _, Result};
use serde::Serialize;
use std::fmt;
use std::io::{self, ErrorKind, Write};
use std::path::PathBuf;

// What every command is given.
#[derive(Clone, clap::Args)]
pub struct Context {
    /// Folder of the checkpoints, results and settings [default: MLUCAS_PATH, or the current one]
    #[arg(long, global = true, env = "ECITON_DIR", default_value_os_t = default_dir(), hide_default_value = true)]
    #[arg(display_order = 100)]
    pub dir: PathBuf,
    /// Print JSON, one object a line, the outcome last
    #[arg(long, global = true, display_order = 100)]
    pub json: bool,
    /// Print only answers and errors: no progress, log or warnings
    #[arg(short, long, global = true, display_order = 100)]
    pub quiet: bool,
}

fn default_dir() -> PathBuf {
    std::env::var_os("MLUCAS_PATH").filter(|path| !path.is_empty()).map_or(".".into(), PathBuf::from)
}

impl Context {
    /// Prints one answer, in the form that was asked for.
    pub fn report(&self, text: impl fmt::Display, json: &impl Serialize) -> Result<()> {
        if self.json { print(serde_json::to_string(json)?) } else { print(text) }
    }
}

/// Prints a line of the answer. If the reader has gone, as `head` does, that is [`Stopped`].
pub fn print(line: impl fmt::Display) -> Result<()> {
    let lines: Vec<_> = line.to_string().split('\n').map(output::escaped).collect();
    match output::without_bars(|| writeln!(io::stdout(), "{}", lines.join("\n"))) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Err(Stopped.into()),
        written => written.context("cannot write to standard output"),
    }
}
