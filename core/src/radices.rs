//! Radix sets, and how one is spelled.

use crate::{Error, Length};
use alloc::{format, string::String, vec::Vec};
use core::{fmt, str::FromStr};

/// The radices of one tree, from the top down.
pub(crate) type Levels = heapless::Vec<u8, 8>;

/// The words that a set with no levels would transform: one block of 64 complex numbers.
pub(crate) const BLOCK_WORDS: u32 = 128;
/// The same for a short length: one leaf in each of 15 rows.
pub(crate) const SHORT_WORDS: u32 = 60;
/// Rows and strips are numbered in 16 bits.
const MAX_ROWS: u32 = 1 << 15;
const MAX_STRIPS: u32 = (1 << 16) - 1;

/// One way to lay out a transform. It prints as it parses: `8,8,8/8,8/s16p1`.
///
/// That is: the column radices (8, then any of 4 and 8); the row radices (2 to 13) above the blocks of 64; the columns
/// in a strip (8, 16, 32 or 64); and how many rows or strips ahead to prefetch (0 to 4).
///
/// A short length has only the radices (2 to 8) between its 15 rows and their leaves of four words: `15/4,3`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Radices {
    pub(crate) columns: Levels,
    pub(crate) rows: Levels,
    pub(crate) strip: u8,
    pub(crate) prefetch: u8,
    length: Length,
}

pub(crate) fn product(levels: &[u8]) -> u64 {
    levels.iter().map(|&radix| u64::from(radix)).product()
}

impl Radices {
    pub(crate) fn new(columns: Levels, rows: Levels, strip: u8, prefetch: u8) -> Option<Self> {
        let valid: bool = columns.first() == Some(&8)
            && columns.iter().all(|radix| [4, 8].contains(radix))
            && rows.iter().all(|radix| (2..=13).contains(radix))
            && [8, 16, 32, 64].contains(&strip)
            && prefetch <= 4
            && product(&columns) <= MAX_ROWS.into()
            && product(&rows) * 64 / u64::from(strip) <= MAX_STRIPS.into();
        let words = valid.then(|| product(&columns) * product(&rows) * u64::from(BLOCK_WORDS))?;
        let length: Length = Length::from_words(words.try_into().ok()?)?;
        Some(Self { columns, rows, strip, prefetch, length })
    }

    pub(crate) fn short(rows: Levels) -> Option<Self> {
        let words = rows.iter().all(|radix| (2..=8).contains(radix)).then(|| SHORT_WORDS * product(&rows) as u32)?;
        let length = Length::from_words(words).filter(|length| length.is_short())?;
        Some(Self { columns: Levels::new(), rows, strip: 0, prefetch: 0, length })
    }

    /// The length that it transforms.
    pub fn length(&self) -> Length {
        self.length
    }
}

impl fmt::Display for Radices {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let list = |levels: &[u8]| levels.iter().map(|radix| format!("{radix}")).collect::<Vec<String>>().join(",");
        let Self { columns, rows, strip, prefetch, .. } = self;
        if self.length.is_short() {
            return formatter.pad(&format!("15/{}", list(rows)));
        }
        formatter.pad(&format!("{}/{}/s{strip}p{prefetch}", list(columns), list(rows)))
    }
}

impl FromStr for Radices {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let list = |text: &str| {
            let mut levels = Levels::new();
            for radix in text.split(',').filter(|_| !text.is_empty()) {
                levels.push(radix.parse().ok()?).ok()?;
            }
            Some(levels)
        };
        let parse = || {
            let text: String = text.split_whitespace().collect::<String>().to_ascii_lowercase();
            let (columns, rest) = text.split_once('/')?;
            if columns == "15" {
                return Self::short(list(rest)?);
            }
            let (rows, rest) = rest.split_once("/s")?;
            let (strip, prefetch) = rest.split_once('p')?;
            Self::new(list(columns)?, list(rows)?, strip.parse().ok()?, prefetch.parse().ok()?)
        };
        parse().ok_or(Error::InvalidRadices)
    }
}
