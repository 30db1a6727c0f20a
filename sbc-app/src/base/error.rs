//! Errors in what the user asked for.

use anyhow::Result;
use std::fmt;

/// An error in what the user asked for. It makes the exit status 2, under any added context.
#[derive(Debug)]
pub struct BadArgument(String);

impl fmt::Display for BadArgument {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl std::error::Error for BadArgument {}

/// A [`BadArgument`]. The message names the cause and the remedy.
pub fn bad_argument(message: impl fmt::Display) -> anyhow::Error {
    BadArgument(format!("{message:#}")).into()
}

/// A bad argument unless `holds`.
pub fn require(holds: bool, message: impl fmt::Display) -> Result<()> {
    if holds { Ok(()) } else { Err(bad_argument(message)) }
}
