//! Reads an integer as people write it: decimal, hex or an expression, refused as soon as it outgrows the limits.
//!
//! ```text
//! sum     = product {("+" | "-") product}
//! product = power {("*" | "/") power}
//! power   = ("+" | "-") power | atom ["!" | "#"] ["^" power]
//! atom    = "(" sum ")" | "0x" hex-digits | digits ["e" digits]
//! ```

use crate::base::spelling::parse_number;
use anyhow::{Context, Result, ensure};
use eciton_core::Modulus;
use malachite_base::num::arithmetic::traits::{DivRem, Factorial, Pow, Primorial};
use malachite_base::num::conversion::traits::FromStringBase;
use malachite_base::num::logic::traits::SignificantBits;
use malachite_nz::integer::Integer;
use malachite_nz::natural::Natural;

/// Just over ten million decimal digits.
const MAX_BITS: f64 = (1u64 << 25) as f64;
/// All the values of one expression together, so that a long one cannot take long.
const MAX_TOTAL_BITS: f64 = 8.0 * MAX_BITS;
const MAX_DEPTH: u32 = 100;

const SUPERSCRIPTS: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];
const SEPARATORS: [char; 4] = [' ', ',', '.', '_'];

/// An expression with each sign in its plain spelling.
pub struct Expression(String);

impl Expression {
    /// Takes the signs, blanks and line breaks of web pages, word processors and `bc`, and names such as `M127` and `F12`.
    pub fn new(text: &str) -> Self {
        let mut plain = String::with_capacity(text.len());
        let mut raised = false;
        for letter in text.replace("**", "^").replace("\\\n", "").trim().trim_matches('"').chars() {
            let superscript = SUPERSCRIPTS.iter().position(|&digit| digit == letter);
            if superscript.is_some() && !raised {
                plain.push('^');
            }
            raised = superscript.is_some();
            let letter = match (letter, superscript) {
                (_, Some(digit)) => char::from(b'0' + digit as u8),
                ('−' | '–', _) => '-',
                ('×' | '·' | '⋅', _) => '*',
                ('\'' | '’', _) => '_',
                ('\u{200B}' | '\u{FEFF}', _) => ' ',
                _ if letter.is_whitespace() => ' ',
                _ => letter.to_ascii_lowercase(),
            };
            if letter != ' ' || !plain.ends_with(' ') {
                plain.push(letter);
            }
        }
        let name = plain.starts_with(['m', 'f']).then(|| parse_number(&plain));
        Self(match name {
            Some(Ok(Modulus::Mersenne(p))) => format!("2^{p}-1"),
            Some(Ok(Modulus::Fermat(m))) => format!("2^2^{m}+1"),
            _ => plain,
        })
    }

    /// The expression without blanks and separators.
    pub fn name(&self) -> String {
        self.0.replace(SEPARATORS, "")
    }

    /// The Mersenne or Fermat number that it spells as `2^E-1` or `2^E+1`, which may be too large to write out.
    pub fn spelled_modulus(&self) -> Option<Modulus> {
        let mut parser = Parser::new(&self.0);
        let exponent = (parser.take("2") && parser.take("^")).then(|| parser.power().ok())??;
        let exponent = u32::try_from(&exponent).ok()?;
        let modulus = match parser.rest.replace(' ', "").as_str() {
            "-1" => Modulus::Mersenne(exponent),
            "+1" if exponent.is_power_of_two() => Modulus::Fermat(exponent.ilog2()),
            _ => return None,
        };
        modulus.is_supported().then_some(modulus)
    }

    /// Its value.
    pub fn evaluate(&self) -> Result<Natural> {
        let mut parser = Parser::new(&self.0);
        let value: Integer = parser.sum()?;
        ensure!(parser.rest.trim_start().is_empty(), parser.expected("one of + - * / ^"));
        Natural::try_from(value).ok().context("it is negative: give an integer from 0 up")
    }
}

struct Parser<'a> {
    rest: &'a str,
    depth: u32,
    total_bits: f64,
}

impl<'a> Parser<'a> {
    fn new(text: &'a str) -> Self {
        Self { rest: text, depth: 0, total_bits: 0.0 }
    }

    fn sum(&mut self) -> Result<Integer> {
        let mut value: Integer = self.product()?;
        while let Some(sign) = self.take_any(["+", "-"]) {
            let term: Integer = self.product()?;
            value += if sign == "+" { term } else { -term };
            self.admit(log2(&value))?;
        }
        Ok(value)
    }

    fn product(&mut self) -> Result<Integer> {
        let mut value = self.power()?;
        while let Some(sign) = self.take_any(["*", "/"]) {
            let operand = self.power()?;
            if sign == "*" {
                self.admit(log2(&value) + log2(&operand))?;
                value *= operand;
            } else {
                self.admit(log2(&value))?;
                ensure!(operand != 0, "it divides by zero");
                let remainder: Integer;
                (value, remainder) = value.div_rem(operand);
                ensure!(remainder == 0, "a division leaves a remainder, so it is not an integer");
            }
        }
        Ok(value)
    }

    /// Every recursion passes through here, so this is where the depth is counted.
    fn power(&mut self) -> Result<Integer> {
        ensure!(self.depth <= MAX_DEPTH, "it nests too deeply: the limit is {MAX_DEPTH} levels");
        self.depth += 1;
        let value = match self.take_any(["+", "-"]) {
            Some("-") => -self.power()?,
            Some(_) => self.power()?,
            None => {
                let mut base = self.atom()?;
                if let Some(sign) = self.take_any(["!", "#"]) {
                    base = self.running_product(&base, sign)?;
                }
                if self.take("^") {
                    let exponent = self.power()?;
                    base = self.raise(base, &exponent)?;
                }
                base
            }
        };
        self.depth -= 1;
        Ok(value)
    }

    fn atom(&mut self) -> Result<Integer> {
        if self.take("(") {
            let value: Integer = self.sum()?;
            ensure!(self.take(")"), self.expected("a closing bracket"));
            return Ok(value);
        }
        if self.take("0x") {
            return self.digits(16);
        }
        let value = self.digits(10)?;
        if self.take_any(["e+", "e"]).is_none() {
            return Ok(value);
        }
        let exponent = self.digits(10)?;
        let scale = self.raise(Integer::from(10), &exponent)?;
        self.admit(log2(&value) + log2(&scale))?;
        Ok(value * scale)
    }

    fn digits(&mut self, base: u8) -> Result<Integer> {
        let is_digit = |letter: char| letter.is_digit(base.into());
        let text = self.rest.trim_start();
        ensure!(text.starts_with(is_digit), self.expected("a number such as 1009, 0x3F1 or 2^521-1"));
        let end = text.find(|letter| !is_digit(letter) && !SEPARATORS.contains(&letter)).unwrap_or(text.len());
        let grouped = text[..end].trim_end_matches(SEPARATORS);
        self.rest = &text[grouped.len()..];
        ensure!(
            base == 16 || is_one_integer(grouped),
            "{} reads as a fraction or a list: give one integer, without the separators",
            abridged(grouped)
        );
        let digits = grouped.replace(SEPARATORS, "");
        self.admit((digits.len() - 1) as f64 * f64::from(base).log2())?;
        Integer::from_string_base(base, &digits).context("it is not a number")
    }

    fn raise(&mut self, base: Integer, exponent: &Integer) -> Result<Integer> {
        let exponent = count(exponent, "an exponent")?;
        self.admit(log2(&base) * exponent as f64)?;
        Ok(base.pow(exponent))
    }

    /// The factorial n!, or the primorial n#.
    fn running_product(&mut self, n: &Integer, sign: &str) -> Result<Integer> {
        let n = count(n, "the number before ! or #")?;
        let nats_a_term = if sign == "!" { (n.max(3) as f64).ln() - 1.0 } else { 1.0 };
        self.admit(n as f64 * nats_a_term * std::f64::consts::LOG2_E)?;
        Ok(Integer::from(if sign == "!" { Natural::factorial(n) } else { Natural::primorial(n) }))
    }

    /// Refuses a value of that many bits before the work of making it.
    fn admit(&mut self, bits: f64) -> Result<()> {
        self.total_bits += bits;
        ensure!(
            bits <= MAX_BITS,
            "it is too large: the limit is 2^25 bits (10 million digits), \
             or 1,100,000,000 bits for 2^P-1 and 2^2^M+1 with no --method"
        );
        ensure!(self.total_bits <= MAX_TOTAL_BITS, "it is too long: the limit is 2^28 bits for all its terms together");
        Ok(())
    }

    fn take(&mut self, sign: &str) -> bool {
        self.rest.trim_start().strip_prefix(sign).map(|rest| self.rest = rest).is_some()
    }

    fn take_any(&mut self, signs: [&'static str; 2]) -> Option<&'static str> {
        signs.into_iter().find(|sign| self.take(sign))
    }

    fn expected(&self, what: &str) -> String {
        match self.rest.trim_start() {
            "" => format!("expected {what} at the end"),
            rest => format!("expected {what} at {:?}", abridged(rest)),
        }
    }
}

/// Tells `1,000,003`, `1.000.003` and `12345 67890 1` from `1.000`, `1000,5`, `101, 103` and `7 11 13`.
fn is_one_integer(grouped: &str) -> bool {
    let widths = |separator: char| grouped.split(separator).map(str::len);
    let points = widths('.').count() != 2 && widths('.').skip(1).all(|width| width == 3);
    let commas = !grouped.contains(',') || widths(',').next_back() == Some(3);
    let blanks = !grouped.contains(' ') || widths(' ').any(|width| width >= 3);
    points && commas && blanks
}

/// An exponent or a length. One beyond 64 bits saturates, keeping its parity: only 0 and ±1 can be raised to it.
fn count(n: &Integer, role: &str) -> Result<u64> {
    ensure!(*n >= 0, "{role} is negative, so it is not an integer");
    Ok(u64::try_from(n).unwrap_or_else(|_| u64::MAX - u64::from(n % Integer::from(2) == 0)))
}

/// The logarithm of the size, or 0 for 0.
fn log2(n: &Integer) -> f64 {
    let dropped = n.significant_bits().saturating_sub(64);
    let top = u64::try_from(&(n.unsigned_abs_ref() >> dropped)).unwrap_or(u64::MAX);
    (top.max(1) as f64).log2() + dropped as f64
}

/// The text, without its middle if that would fill a line.
pub fn abridged(text: &str) -> String {
    match text.chars().count() {
        ..=64 => text.to_owned(),
        length => text.chars().take(24).chain("...".chars()).chain(text.chars().skip(length - 24)).collect(),
    }
}
