//! Reads the LL and PRP savefiles of Mlucas, Prime95 and PRPLL, and checks their sums.

use super::assignment::Goal;
use anyhow::{Context, Result, bail, ensure};
use eciton_core::{Modulus, Residue};

/// Prime95 keeps up to four residues in a file.
pub const MAX_BYTES: u64 = Modulus::MAX_EXPONENT as u64 / 2 + 4096;
const PRIME95_LL: u32 = 0x2C73_30A8;
const PRIME95_PRP: u32 = 0x87F2_A91B;
const OTHER_BASE: &str = "only PRP tests by plain squarings in base 3 can go on here";
const DAMAGED: &str = "its checksum is wrong: it is damaged, so try the program's backup copy";

/// The state of a test in another program.
pub struct Savefile {
    pub program: &'static str,
    pub goal: Goal,
    /// The squarings done.
    pub iteration: u32,
    /// Without its shift.
    pub value: Residue,
    /// Present if `value` is not the residue but the Gerbicz product that leads to it.
    pub product: Option<Product>,
}

/// With C the product, the residue is 3·C^(2^block − 1), and ends in `res64`.
pub struct Product {
    pub block: u32,
    pub res64: u64,
}

impl Savefile {
    /// Tells the program by the first bytes. Mlucas keeps the exponent in the file's `name`.
    pub fn parse(bytes: &[u8], name: &str) -> Result<Self> {
        let file = match bytes.first_chunk::<4>() {
            Some(b"OWL ") => prpll(bytes),
            Some(&magic) if [PRIME95_LL, PRIME95_PRP].contains(&u32::from_le_bytes(magic)) => prime95(bytes),
            Some([1 | 2, 1, ..]) => mlucas(bytes, name),
            _ => bail!("it is not an LL or PRP savefile of Mlucas, Prime95 or PRPLL"),
        }?;
        let p = file.value.modulus().bits();
        let last = if file.goal == Goal::Prp { p } else { p - 2 };
        ensure!(file.iteration <= last, "its iteration, {}, is past the end of the test", file.iteration);
        Ok(file)
    }
}

/// Takes little-endian fields off the front, and adds them up as Prime95 does.
struct Fields<'a> {
    rest: &'a [u8],
    sum: u32,
}

impl<'a> Fields<'a> {
    fn bytes(&mut self, count: usize) -> Result<&'a [u8]> {
        self.rest.split_off(..count).context("it is cut short")
    }

    fn integer(&mut self, bytes: usize) -> Result<u64> {
        Ok(self.bytes(bytes)?.iter().rfold(0, |value, &byte| value << 8 | u64::from(byte)))
    }

    fn word(&mut self) -> Result<u32> {
        let word = self.integer(4)? as u32;
        self.sum = self.sum.wrapping_add(word);
        Ok(word)
    }

    fn words<const COUNT: usize>(&mut self) -> Result<[u32; COUNT]> {
        let mut words: [u32; COUNT] = [0; COUNT];
        words.iter_mut().try_for_each(|word| self.word().map(|it| *word = it))?;
        Ok(words)
    }

    /// A count of words, which goes into the sum twice, and the words.
    fn big_number(&mut self) -> Result<&'a [u8]> {
        let count = self.word()?;
        let bytes = self.bytes((count as usize).saturating_mul(4))?;
        let words = bytes.as_chunks().0.iter().map(|word| u32::from_le_bytes(*word));
        self.sum = words.fold(self.sum.wrapping_add(count), u32::wrapping_add);
        Ok(bytes)
    }
}

fn mersenne(p: u32) -> Result<Modulus> {
    ensure!(Modulus::Mersenne(p).is_supported(), "its exponent, {p}, is outside the limits");
    Ok(Modulus::Mersenne(p))
}

fn mlucas(bytes: &[u8], name: &str) -> Result<Savefile> {
    let digits = name.strip_prefix(['p', 'q']).and_then(|it| it.split(|c: char| !c.is_ascii_digit()).next());
    let p: u32 = (digits.and_then(|digits| digits.parse().ok()))
        .context("Mlucas keeps the exponent only in the file's name: call it p<exponent> again")?;
    let modulus = mersenne(p)?;
    let mut fields = Fields { rest: &bytes[2..], sum: 0 };
    let iteration = u32::try_from(fields.integer(8)?).ok().context(DAMAGED)?;
    let value = Residue::from_le_bytes(modulus, fields.bytes(modulus.residue_bytes())?);
    let sums = [value.res64(), value.remainder((1 << 35) - 1), value.remainder((1 << 36) - 1)];
    ensure!([fields.integer(8)?, fields.integer(5)?, fields.integer(5)?] == sums, DAMAGED);
    let goal = if bytes[0] == 1 { Goal::LucasLehmer } else { Goal::Prp };
    // The base follows the FFT length and the shift.
    ensure!(goal != Goal::Prp || fields.bytes(3 + 8).and_then(|_| fields.word())? == 3, OTHER_BASE);
    Ok(Savefile { program: "Mlucas", goal, iteration, value, product: None })
}

fn prime95(bytes: &[u8]) -> Result<Savefile> {
    let mut fields = Fields { rest: bytes, sum: 0 };
    let [magic, version] = fields.words()?;
    let k = f64::from_bits(fields.integer(8)?);
    let [b, p, c] = fields.words()?;
    ensure!((k, b, c as i32) == (1.0, 2, -1), "it is not of a Mersenne number");
    let modulus = mersenne(p)?;
    let [.., checksum] = fields.words::<6>()?;
    fields.sum = 0;
    let (goal, (iteration, shift, number)) = match (magic, version) {
        (PRIME95_LL, 1) => {
            let [_errors, counter, shift] = fields.words()?;
            (Goal::LucasLehmer, (counter.checked_sub(2).context(DAMAGED)?, shift, fields.big_number()?))
        }
        (PRIME95_PRP, 4..=7) => (Goal::Prp, prime95_prp(&mut fields, version, p)?),
        _ => bail!("version {version} of Prime95's format is not read: let Prime95 30 save it again"),
    };
    ensure!(fields.sum == checksum && shift < p, DAMAGED);
    let value = Residue::from_le_bytes(modulus, number).shifted((p - shift) % p);
    Ok(Savefile { program: "Prime95", goal, iteration, value, product: None })
}

/// The iteration, shift and bytes of the last value that passed a check, or else of the newest.
fn prime95_prp<'a>(fields: &mut Fields<'a>, version: u32, p: u32) -> Result<(u32, u32, &'a [u8])> {
    let [_errors, counter, base, shift, plain_squarings, _type, _check, state] = fields.words()?;
    let [other_shift, block, start, _next_multiply, end] = fields.words()?;
    if version >= 5 {
        fields.words::<4>()?;
        fields.sum = fields.bytes(512 + 16)?.iter().fold(fields.sum, |sum, &letter| sum.wrapping_add(letter.into()));
        let later_fields: usize = [0, 2, 3][version as usize - 5];
        (0..later_fields).try_for_each(|_| fields.word().map(drop))?;
    }
    ensure!(base == 3 && plain_squarings == 1, OTHER_BASE);
    // Each squaring doubled the shift, so each step back halves it modulo p.
    let halve = |shift: u64, _| (shift + shift % 2 * u64::from(p)) / 2;
    let (count, wanted, iteration, shift): (usize, usize, u32, u32) = match state {
        0 => (1, 0, counter, shift),
        10 | 22 => (2, 0, counter, shift),
        11 => (2, 0, end, shift),
        23 | 24 => (3, 1, start, other_shift),
        25 | 26 => (4, 2, start, (0..block.saturating_mul(block).min(p)).fold(shift.into(), halve) as u32),
        27 => (3, 0, end, shift),
        _ => bail!("its state, {state}, is not one that can go on here: let Prime95 finish the test"),
    };
    let numbers: Vec<&[u8]> = (0..count).map(|_| fields.big_number()).collect::<Result<_>>()?;
    Ok((iteration, shift, numbers[wanted]))
}

fn prpll(bytes: &[u8]) -> Result<Savefile> {
    let end = bytes.iter().take(200).position(|&byte| byte == b'\n').context("its first line has no end")?;
    let header = String::from_utf8_lossy(&bytes[..end]).into_owned();
    let values: Vec<&str> = header.split(' ').filter_map(|word| word.rsplit(['=', '^']).next()).collect();
    let mut fields = Fields { rest: &bytes[end + 1..], sum: 0 };
    let number = |text: &str| text.trim_end_matches("-1").parse::<u32>().ok().context("its first line is damaged");
    let (p, iteration, product, crc): (&str, &str, Option<(&str, &str)>, u32) = match values[1..] {
        ["PRP", "13", p, k, block, res64, ..] => (p, k, Some((block, res64)), fields.word()?),
        ["PRP", "12", p, k, block, res64, _, crc] => (p, k, Some((block, res64)), number(crc)?),
        ["LL", "13", p, k, ..] => (p, k, None, fields.word()?),
        ["LL", "1", p, k, crc] => (p, k, None, number(crc)?),
        _ => bail!("only versions 12 and 13 of PRPLL's PRP format are read, and 1 and 13 of its LL format"),
    };
    let modulus: Modulus = mersenne(number(p)?)?;
    let words = fields.bytes(4 * modulus.bits().div_ceil(32) as usize)?;
    ensure!(crc32fast::hash(words) == crc, DAMAGED);
    let product: Option<Product> = match product {
        Some((block, res64)) => {
            ensure!((1..=10_000).contains(&number(block)?), "its block size, {block}, is not one of PRPLL's");
            Some(Product { block: number(block)?, res64: u64::from_str_radix(res64, 16).ok().context(DAMAGED)? })
        }
        None => None,
    };
    let goal = if product.is_some() { Goal::Prp } else { Goal::LucasLehmer };
    let value = Residue::from_le_bytes(modulus, words);
    Ok(Savefile { program: "PRPLL", goal, iteration: number(iteration)?, value, product })
}
