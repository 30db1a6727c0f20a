//! What `results.txt` says of each number. It is the only record of what is done, so a crash cannot put two at odds.

use crate::gimps::assignment::{Assignment, Goal};
use anyhow::{Context, Result};
use eciton_core::Modulus;
use serde_json::Value;
use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader, ErrorKind, Read, Seek, SeekFrom};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::SystemTime;

/// Longer lines are not results.
const MAX_LINE: u64 = 1 << 20;

/// The results read so far.
#[derive(Default)]
pub struct Ledger {
    records: BTreeMap<(bool, u32), Vec<Record>>,
    /// The file that `follow` last read, and how far.
    followed: (u64, u64),
    /// The lines that begin a JSON object but gave no result.
    pub unread_lines: usize,
}

/// What matters of one result line.
#[derive(Debug, PartialEq)]
pub struct Record {
    pub finding: Finding,
    pub aid: Option<String>,
    pub double_check: bool,
    pub factors: Vec<String>,
    pub known_factors: Vec<String>,
    pub time: Option<SystemTime>,
}

/// What a job showed, beside factors.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Finding {
    Test { goal: Goal, prime: bool, res64: Option<u64> },
    Cert { squarings: u32 },
    TrialFactoring { from_bits: u32, to_bits: u32 },
    Shard { from_bits: u32, to_bits: u32, index: u32, count: u32 },
    PMinus1 { b1: u64, b2: u64 },
    Other,
}

impl Ledger {
    /// Adds the results in a file from `offset` on, and returns the end of its last whole line.
    ///
    /// Results are ASCII, so dropping zeros and looking for the braces reads any encoding, even a mixture.
    pub fn read(&mut self, path: &Path, mut offset: u64) -> Result<u64> {
        let mut read = || -> std::io::Result<()> {
            let mut file = BufReader::new(File::open(path)?);
            file.seek(SeekFrom::Start(offset))?;
            let mut line: Vec<u8> = Vec::new();
            while file.by_ref().take(MAX_LINE).read_until(b'\n', &mut line)? > 0 {
                if line.ends_with(b"\n") || line.len() as u64 == MAX_LINE {
                    offset = file.stream_position()?;
                }
                line.retain(|&byte| byte != 0 && byte.is_ascii());
                let start: usize = line.iter().position(|&byte| byte == b'{').unwrap_or(line.len());
                let results = serde_json::Deserializer::from_slice(&line[start..]).into_iter::<Value>();
                let understood = results.map_while(Result::ok).filter(|result| self.insert(result)).count();
                self.unread_lines += usize::from(understood == 0 && start < line.len());
                line.clear();
            }
            Ok(())
        };
        match read() {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(0),
            outcome => outcome.map(|()| offset).with_context(|| format!("cannot read {}", path.display())),
        }
    }

    /// Reads what was appended since the last call, or starts afresh if the file was cut or replaced.
    pub fn follow(&mut self, path: &Path) -> Result<()> {
        let (inode, size) = path.metadata().map_or((0, 0), |file| (file.ino(), file.len()));
        if inode != self.followed.0 || size < self.followed.1 {
            *self = Self::default();
        }
        if size > self.followed.1 {
            self.followed = (inode, self.read(path, self.followed.1)?);
        }
        Ok(())
    }

    /// Adds a result, unless it is known already. False if it is not of a Mersenne or Fermat number.
    pub fn insert(&mut self, result: &Value) -> bool {
        let Some((number, mut record)) = Record::from_json(result) else { return false };
        let records = self.records.entry(key(number)).or_default();
        // The last shard of a range to arrive stands for the whole.
        if let Finding::Shard { from_bits, to_bits, index: own, count } = record.finding {
            let is_in =
                |index: u32| records.iter().any(|it| it.finding == Finding::Shard { from_bits, to_bits, index, count });
            if (0..count).all(|index| index == own || is_in(index)) {
                record.finding = Finding::TrialFactoring { from_bits, to_bits };
            }
        }
        if !records.contains(&record) {
            records.reserve_exact(1);
            records.push(record);
        }
        true
    }

    /// The numbers that have results, in order.
    pub fn numbers(&self) -> impl Iterator<Item = Modulus> {
        self.records.keys().map(|&(fermat, n)| if fermat { Modulus::Fermat(n) } else { Modulus::Mersenne(n) })
    }

    /// The results of one number.
    pub fn of(&self, number: Modulus) -> &[Record] {
        self.records.get(&key(number)).map_or(&[], Vec::as_slice)
    }

    /// The results that count for a line: PrimeNet wants its own for each assignment.
    pub fn for_line<'a>(&'a self, line: &'a Assignment) -> impl Iterator<Item = &'a Record> + Clone {
        self.of(line.number).iter().filter(|record| line.aid.is_none() || line.aid == record.aid)
    }

    /// The result that leaves nothing of a line to do.
    pub fn completion<'a>(&'a self, line: &'a Assignment) -> Option<&'a Record> {
        self.for_line(line).find(|record| record.answers(line) || record.ends_by_factor(line))
    }
}

/// How deep trial factoring reaches without a gap, given that `bits` were done before these records.
pub fn depth<'a>(records: impl Iterator<Item = &'a Record> + Clone, bits: u32) -> u32 {
    let deeper = |&bits: &u32| {
        records.clone().find_map(|record| match record.finding {
            Finding::TrialFactoring { from_bits, to_bits } if (from_bits..to_bits).contains(&bits) => Some(to_bits),
            _ => None,
        })
    };
    std::iter::successors(Some(bits), deeper).last().unwrap_or(bits)
}

/// A number in a form that can be sorted and hashed.
pub fn key(number: Modulus) -> (bool, u32) {
    match number {
        Modulus::Mersenne(p) => (false, p),
        Modulus::Fermat(m) => (true, m),
    }
}

impl Record {
    fn from_json(result: &Value) -> Option<(Modulus, Self)> {
        let text = |key: &str| result[key].as_str();
        let number = |key: &str| result[key].as_u64().or_else(|| text(key)?.parse().ok());
        let small = |key: &str| u32::try_from(number(key)?).ok();
        let list = |key: &str| -> Vec<String> {
            let items = result[key].as_array().into_iter().flatten();
            items.map(|it| it.as_str().map_or_else(|| it.to_string(), str::to_owned)).collect()
        };
        let test = |goal: Goal| {
            let prime = text("status").filter(|status| ["P", "C"].contains(status))? == "P";
            Some(Finding::Test { goal, prime, res64: text("res64").and_then(|hex| u64::from_str_radix(hex, 16).ok()) })
        };
        let finding = || match text("worktype")? {
            "LL" => test(Goal::LucasLehmer),
            "PRP-3" => test(Goal::Prp),
            "Pepin" => test(Goal::Pepin),
            "Cert" => Some(Finding::Cert { squarings: small("squarings")? }),
            "TF" if result["shard"].is_string() => {
                let (index, count) = text("shard")?.split_once('/')?;
                let (index, count): (u32, u32) = (index.parse().ok()?, count.parse().ok()?);
                Some(Finding::Shard { from_bits: small("bitlo")?, to_bits: small("bithi")?, index, count })
            }
            "TF" if result["rangecomplete"] != false => {
                Some(Finding::TrialFactoring { from_bits: small("bitlo")?, to_bits: small("bithi")? })
            }
            "P-1" | "PM1" => {
                let b1: u64 = number("b1").or(number("B1"))?;
                Some(Finding::PMinus1 { b1, b2: number("b2").or(number("B2")).unwrap_or(0).max(b1) })
            }
            _ => None,
        };
        let modulus: Modulus = match (small("exponent"), number("c")) {
            (Some(p), None) => Modulus::Mersenne(p),
            _ => Modulus::Fermat(small("n").filter(|n| n.is_power_of_two() && number("c") == Some(1))?.ilog2()),
        };
        let record = Self {
            finding: finding().unwrap_or(Finding::Other),
            aid: text("aid").map(str::to_uppercase),
            double_check: result["double-check"] == true,
            factors: list("factors"),
            known_factors: list("known-factors"),
            time: text("timestamp").and_then(|it| humantime::parse_rfc3339_weak(it).ok()),
        };
        Some((modulus, record))
    }

    /// Whether this is the result of the line's own job.
    fn answers(&self, line: &Assignment) -> bool {
        match (self.finding, line.goal) {
            (Finding::Test { goal, .. }, _) => {
                let same_factors = self.known_factors.len() == line.known_factors.len()
                    && line.known_factors.iter().all(|factor| self.known_factors.contains(factor));
                goal == line.goal && same_factors && (self.double_check || !line.double_check || line.aid.is_some())
            }
            (Finding::Cert { squarings }, goal) => goal == Goal::Cert { squarings },
            (Finding::TrialFactoring { from_bits, to_bits }, Goal::TrialFactoring { to_bits: wanted }) => {
                from_bits <= line.bits && to_bits >= wanted.unwrap_or(line.bits + 1)
            }
            (Finding::PMinus1 { b1, b2 }, Goal::PMinus1) => Some(b1) >= line.b1 && Some(b2) >= line.b2,
            _ => false,
        }
    }

    /// A new factor makes a test pointless, and factoring for the sake of one. It also ends the search that found it.
    fn ends_by_factor(&self, line: &Assignment) -> bool {
        let is_new = self.factors.iter().any(|factor| !line.known_factors.contains(factor));
        is_new
            && match line.goal {
                Goal::LucasLehmer | Goal::Prp => line.known_factors.is_empty() || line.wants_factoring(),
                // It may have stopped short of the line's bounds.
                Goal::PMinus1 => matches!(self.finding, Finding::PMinus1 { .. }),
                Goal::TrialFactoring { .. } => line.aid.is_some(),
                Goal::Cert { .. } | Goal::Pepin => false,
            }
    }
}
