//! The `results` command: what the results of one or more folders say of each number.

use super::context::Context;
use crate::base::bad_argument;
use crate::base::output::log;
use crate::base::spelling::parse_exponent;
use crate::folder::RESULTS_FILE;
use crate::folder::ledger::Ledger;
use crate::folder::summary::{Standing, Summary};
use anyhow::Result;
use eciton_core::Modulus;
use std::path::{Path, PathBuf};

/// `targets` are exponents to show, and folders or results files to read instead of the folder's own.
pub fn results(targets: &[PathBuf], context: &Context) -> Result<()> {
    let exponent = |target: &PathBuf| parse_exponent(target.to_str()?).ok();
    let mut sources: Vec<&Path> = targets.iter().filter(|it| exponent(it).is_none()).map(PathBuf::as_path).collect();
    if sources.is_empty() {
        sources.push(&context.dir);
    }
    let mut ledger = Ledger::default();
    for source in sources {
        if !source.exists() {
            return Err(bad_argument(format!("{} is not an exponent, a folder or a results file", source.display())));
        }
        let path: PathBuf = if source.is_dir() { source.join(RESULTS_FILE) } else { source.into() };
        ledger.read(&path, 0)?;
        if let count @ 1.. = std::mem::take(&mut ledger.unread_lines) {
            let remedy = "a result is one whole JSON object on a line, of a Mersenne or Fermat number";
            log(format_args!("warning: lines left out of {}: {count}; {remedy}", path.display()));
        }
    }
    let asked: Vec<Modulus> = targets.iter().filter_map(exponent).map(Modulus::Mersenne).collect();
    let numbers: Vec<Modulus> = if asked.is_empty() { ledger.numbers().collect() } else { asked.clone() };
    let mut standings: Vec<Standing> = Vec::new();
    for number in numbers {
        let summary = Summary::new(number, ledger.of(number));
        context.report(&summary, &summary)?;
        standings.push(summary.status);
    }
    if !asked.is_empty() {
        return Ok(());
    }
    use Standing::*;
    let [prime, probable, composite, factored, conflict, open] =
        [Prime, ProbablePrime, Composite, Factored, Conflict, Open]
            .map(|it| standings.iter().filter(|&&s| s == it).count());
    let rare = |count: usize, name: &str| if count > 0 { format!(", {count} {name}") } else { String::new() };
    let (total, rare) = (standings.len(), rare(probable, "probably prime") + &rare(conflict, "IN CONFLICT"));
    context.report(
        format_args!("{total} in all: {prime} prime, {composite} composite, {factored} factored, {open} open{rare}"),
        &serde_json::json!({
            "version": 1, "numbers": total, "prime": prime, "probable-prime": probable, "composite": composite,
            "factored": factored, "conflict": conflict, "open": open,
        }),
    )
}
