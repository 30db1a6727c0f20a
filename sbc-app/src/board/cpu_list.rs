//! Lists of CPUs, as Linux writes them (`0-3,6`) and as Mlucas does (`0:3`, `0:6:2`).

use std::fmt;
use std::str::FromStr;

/// As many as an affinity mask holds.
pub const MAX_CPUS: usize = 1024;

/// CPU numbers in the order given, each once.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CpuList(pub Vec<usize>);

impl FromStr for CpuList {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut cpus: Vec<usize> = Vec::new();
        for part in text.split(',') {
            let number = |field: &str| field.trim().parse().ok().filter(|&cpu| cpu < MAX_CPUS);
            let numbers: Option<Vec<usize>> = part.split(['-', ':']).map(number).collect();
            let (first, last, step): (usize, usize, usize) = match numbers.as_deref() {
                Some(&[cpu]) => (cpu, cpu, 1),
                Some(&[first, last]) if first <= last => (first, last, 1),
                Some(&[first, last, step]) if first <= last && step > 0 => (first, last, step),
                _ => return Err(format!("{text:?} is not a list of CPUs below {MAX_CPUS}, such as 0-3, 2,3 or 0:3")),
            };
            for cpu in (first..=last).step_by(step) {
                if !cpus.contains(&cpu) {
                    cpus.push(cpu);
                }
            }
        }
        Ok(Self(cpus))
    }
}

impl fmt::Display for CpuList {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let spell = |run: &[usize]| match run {
            [first, .., last] => format!("{first}-{last}"),
            _ => run[0].to_string(),
        };
        formatter.pad(&self.0.chunk_by(|a, b| a + 1 == *b).map(spell).collect::<Vec<String>>().join(","))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_is_read() {
        for (text, plain) in [("0-3", "0-3"), ("2, 3", "2-3"), ("0:3", "0-3"), ("0:6:2,7", "0,2,4,6-7"), ("1,1", "1")] {
            assert_eq!(text.parse::<CpuList>().unwrap().to_string(), plain);
        }
        for text in ["", "3-1", "0:3:0", "a", "-1", "0-99999999999", "1,"] {
            assert!(text.parse::<CpuList>().is_err(), "{text}");
        }
    }
}
