//! `--shard I/N`: one of N parts of a job, which together leave no gap and no overlap.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    index: u32,
    pub count: u32,
}

impl Shard {
    pub const WHOLE: Self = Self { index: 0, count: 1 };

    /// Items are dealt out in turn, which evens out a cost that drifts from one to the next.
    pub fn owns(self, item: u64) -> bool {
        item % u64::from(self.count) == u64::from(self.index)
    }

    /// Its unbroken part of a range shorter than 2^96.
    pub fn part(self, whole: Range<u128>) -> Range<u128> {
        let length = whole.end.saturating_sub(whole.start);
        let cut = |index: u32| whole.start + length * u128::from(index) / u128::from(self.count);
        cut(self.index)..cut(self.index + 1)
    }

    /// What it adds to the name of a job.
    pub fn suffix(self) -> String {
        if self == Self::WHOLE { String::new() } else { format!("-{}of{}", self.index, self.count) }
    }
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = |(index, count): (&str, &str)| index.trim().parse().ok().zip(count.trim().parse().ok());
        match text.split_once('/').and_then(parse) {
            Some((index, count)) if index < count => Ok(Self { index, count }),
            _ => Err("write I/N with I from 0 to N - 1, such as 0/4 for the first of four"),
        }
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}/{}", self.index, self.count)
    }
}
