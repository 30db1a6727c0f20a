//! How people spell exponents, counts, sizes and times.

use std::time::Duration;

/// An exponent as people write it: `77232917`, `M77232917` or `77,232,917`.
pub fn parse_exponent(text: &str) -> Result<u32, String> {
    let digits = text.trim().trim_start_matches(['M', 'm']).replace([',', '_'], "");
    digits.parse().map_err(|error: std::num::ParseIntError| match error.kind() {
        std::num::IntErrorKind::PosOverflow => "it is too large; give the exponent P, not the number 2^P - 1".into(),
        _ => "give the exponent P of 2^P - 1 as a whole number, such as 86243".into(),
    })
}

pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let duration = humantime::parse_duration(text.trim()).ok();
    duration.filter(|duration| !duration.is_zero()).ok_or("write a time above 0 with its unit, as 1s, 30m or 2h".into())
}

/// A whole number, as `1500000`, `1,500,000`, `1_500_000`, `1.5e6`, `1500K` or `1.5M`.
pub fn parse_count<T: TryFrom<u128>>(text: &str) -> Result<T, String> {
    let text = text.trim().to_ascii_uppercase();
    let (number, zeros): (&str, Option<usize>) = match text.split_once('E') {
        Some((number, power)) => (number, power.parse().ok().filter(|&power| power < 99)),
        None => with_prefix(&text).map_or((&text, Some(0)), |(number, steps)| (number, Some(3 * steps))),
    };
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    // "1,5M" may mean one and a half.
    let is_grouped = whole.split(',').skip(1).all(|group| group.len() == 3);
    let digits = whole.replace([',', '_'], "") + fraction;
    match zeros.and_then(|zeros| zeros.checked_sub(fraction.len())) {
        Some(zeros) if is_grouped && !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit()) => {
            let value: Option<u128> = (digits + &"0".repeat(zeros)).parse().ok();
            value.and_then(|value| value.try_into().ok()).ok_or("it is too large; see --help for the limit".into())
        }
        _ => Err("write a whole number, such as 1500000, 1.5e6 or 1.5M".into()),
    }
}

/// Bytes, as `512M`, `1.5G` or `2GiB`, which go by 1024, or as `700MB`, which goes by 1000.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let text = text.trim().to_ascii_uppercase();
    let bare = text.strip_suffix("IB").or(text.strip_suffix('B')).unwrap_or(&text);
    let unit: f64 = if bare.len() + 1 == text.len() { 1000.0 } else { 1024.0 };
    let (number, steps) = with_prefix(bare).unwrap_or((bare, 0));
    match number.trim().parse::<f64>().map(|number| number * unit.powi(steps as i32)) {
        Ok(bytes) if bytes.is_finite() && bytes >= 1024.0 => Ok(bytes as u64),
        _ => Err("write a size with its unit, such as 512M or 1.5G".into()),
    }
}

/// What stands before a final K, M, G or T, and which of the four it is, from 1.
fn with_prefix(text: &str) -> Option<(&str, usize)> {
    "KMGT".chars().zip(1..).find_map(|(letter, steps)| Some((text.strip_suffix(letter)?.trim_end(), steps)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_and_sizes_are_read_as_people_write_them() {
        for text in ["1500000", " 1,500,000 ", "1_500_000", "1.5e6", "15E5", "1500k", "1.5M"] {
            assert_eq!(parse_count(text), Ok(1_500_000u64), "{text}");
        }
        for text in ["", "M", "-1", "1.5", "1.500", "1,5M", "1e", "1e99", "1e20", "0x10", "١"] {
            assert!(parse_count::<u64>(text).is_err(), "{text}");
        }
        for (text, bytes) in [("512M", 512 << 20), ("1.5g", 3 << 29), ("2 GiB", 2 << 30), ("700MB", 700_000_000)] {
            assert_eq!(parse_size(text), Ok(bytes), "{text}");
        }
        assert!(["", "G", "512", "0M", "-1G", "1,5G", "infG", "nan"].iter().all(|text| parse_size(text).is_err()));
    }
}
