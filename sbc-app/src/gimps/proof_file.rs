//! The PRP proof file of GIMPS, version 2: lines of text, then B and the middles as little-endian bytes.

use crate::base::bignum::Natural;
use crate::base::known_factors::{MAX_FACTOR_DIGITS, known_factors};
use anyhow::{Context, Result, bail, ensure};
use eciton_core::primality::proof::MAX_POWER;
use eciton_core::{Modulus, Residue};
use md5::{Digest, Md5};
use std::io::{BufRead, Read};
use std::ops::RangeInclusive;

pub const VERSION: u32 = 2;
pub const HASH_BITS: u8 = 64;

pub struct Header {
    pub hash_bits: u8,
    pub power: u8,
    pub base: u16,
    pub exponent: u32,
    pub factors: Vec<Natural>,
}

/// The header of one of our own proofs.
pub fn header_text(exponent: u32, power: u8, factors: &[Natural]) -> String {
    let factors: String = factors.iter().map(|factor| format!("/{factor}")).collect();
    format!("PRP PROOF\nVERSION={VERSION}\nHASHSIZE={HASH_BITS}\nPOWER={power}\nNUMBER=M{exponent}{factors}\n")
}

/// Reads a proof once through, so that its MD5 is of the very bytes that were verified.
pub struct Reader<R> {
    file: R,
    md5: Md5,
    header_bytes: u64,
}

impl<R: BufRead> Reader<R> {
    /// Checks the header, and that the file has exactly the length that it implies.
    pub fn open(file: R, length: u64) -> Result<(Header, Self)> {
        let mut reader = Self { file, md5: Md5::new(), header_bytes: 0 };
        let header = reader.header()?;
        let residue_bytes = Modulus::Mersenne(header.exponent).residue_bytes() as u64;
        let expected = reader.header_bytes + (u64::from(header.power) + 1) * residue_bytes;
        ensure!(length >= expected, "it is cut short: {length} bytes of {expected}");
        ensure!(length == expected, "it is too long: {length} bytes where its header implies {expected}");
        Ok((header, reader))
    }

    fn header(&mut self) -> Result<Header> {
        ensure!(self.line().is_ok_and(|line| line == "PRP PROOF"), "it does not begin with the line PRP PROOF");
        number::<u32>(&self.line()?, "VERSION", VERSION..=VERSION)?;
        let hash_bits: u8 = number(&self.line()?, "HASHSIZE", 32..=HASH_BITS)?;
        let mut line = self.line()?;
        ensure!(!line.contains('x'), "it is several partial proofs in a row (POWER=kxm), which eciton cannot verify");
        let power: u8 = number(&line, "POWER", 1..=MAX_POWER)?;
        line = self.line()?;
        let mut base: u16 = 3;
        if line.starts_with("BASE=") {
            base = number(&line, "BASE", 3..=u16::MAX)?;
            line = self.line()?;
        }
        let mut parts = line.split('/');
        let exponent: u32 =
            number(&parts.next().unwrap_or("").replacen("=M", "=", 1), "NUMBER", 3..=Modulus::MAX_EXPONENT)?;
        ensure!(line.starts_with("NUMBER=M"), "it is not about a Mersenne number");
        let factors = known_factors(exponent, &parts.map(String::from).collect::<Vec<String>>())?;
        Ok(Header { hash_bits, power, base, exponent, factors })
    }

    fn line(&mut self) -> Result<String> {
        let mut bytes: Vec<u8> = Vec::new();
        (&mut self.file).take(2 * MAX_FACTOR_DIGITS as u64 + 32).read_until(b'\n', &mut bytes)?;
        self.md5.update(&bytes);
        self.header_bytes += bytes.len() as u64;
        Ok(String::from_utf8_lossy(bytes.strip_suffix(b"\n").context("its header is cut short or too long")?).into())
    }

    /// The next residue. Neither 0 nor an unreduced number can be part of a true proof.
    pub fn residue(&mut self, modulus: Modulus) -> Result<Residue> {
        let mut bytes: Vec<u8> = vec![0; modulus.residue_bytes()];
        self.file.read_exact(&mut bytes)?;
        self.md5.update(&bytes);
        let residue = Residue::from_le_bytes(modulus, &bytes);
        ensure!(
            residue.to_le_bytes() == bytes && bytes.iter().any(|&byte| byte != 0),
            "a residue in it is 0 or out of range"
        );
        Ok(residue)
    }

    pub fn md5(self) -> String {
        self.md5.finalize().iter().map(|byte| format!("{byte:02x}")).collect()
    }
}

fn number<T: std::str::FromStr + PartialOrd + std::fmt::Display>(
    line: &str,
    key: &str,
    range: RangeInclusive<T>,
) -> Result<T> {
    match line.strip_prefix(key).and_then(|rest| rest.strip_prefix('=')?.parse().ok()) {
        Some(value) if range.contains(&value) => Ok(value),
        _ => {
            let shown: String = line.chars().take(40).collect();
            bail!("its header has {shown:?} where a {key} from {} to {} belongs", range.start(), range.end())
        }
    }
}
