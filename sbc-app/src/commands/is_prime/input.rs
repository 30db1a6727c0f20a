//! Numbers on standard input, one a line, each answered as soon as it arrives.

use crate::base::text::Text;
use crate::base::{BadArgument, bad_argument, output};
use anyhow::{Context, Result};
use std::io::{self, BufRead, IsTerminal, Read, StdinLock};

/// The largest number, with separators, in UTF-16.
const MAX_LINE_BYTES: u64 = 32 << 20;

/// Calls `answer` on each line but blank ones and comments. A line that it refuses does not stop the others.
pub fn for_each_line(answer: impl Fn(&str) -> Result<()>) -> Result<()> {
    let mut input = io::stdin().lock();
    if input.is_terminal() {
        output::log("Type one number a line, and Ctrl-D to end.");
    }
    let (mut line_number, mut refused): (u64, u64) = (0, 0);
    while let Some(text) = next_lines(&mut input).with_context(|| format!("cannot read line {}", line_number + 1))? {
        for line in text.whole_lines().map(str::trim) {
            line_number += 1;
            if line.is_empty() || line.starts_with('#') {
                continue;
            }
            match answer(line) {
                Err(error) if error.is::<BadArgument>() => {
                    output::alert(format_args!("error: line {line_number}: {error:#}"));
                    refused += 1;
                }
                answered => answered?,
            }
        }
    }
    match (line_number, refused) {
        (0, _) => Err(bad_argument("there is no number: give one as N, or one a line on standard input")),
        (_, 0) => Ok(()),
        _ => Err(bad_argument(format_args!("{refused} of {line_number} lines were refused"))),
    }
}

/// The text up to the next line feed. UTF-16 cannot be cut at a byte, so it is read whole.
fn next_lines(input: &mut StdinLock<'_>) -> Result<Option<Text>> {
    let is_wide: bool = matches!(input.fill_buf()?, [0 | 0xFE | 0xFF, ..] | [_, 0, ..]);
    let mut limited = input.take(MAX_LINE_BYTES + 1);
    let mut bytes: Vec<u8> = Vec::new();
    let length = if is_wide { limited.read_to_end(&mut bytes)? } else { limited.read_until(b'\n', &mut bytes)? };
    if length as u64 > MAX_LINE_BYTES {
        return Err(bad_argument("it is too long: the limit is 32 MiB for a line, or for the whole input in UTF-16"));
    }
    (length > 0).then(|| Text::decode(&bytes).map_err(bad_argument)).transpose()
}
