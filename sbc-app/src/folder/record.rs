//! The one way into `results.txt`, for direct commands and `run` alike: [`record`], and only then [`Claim::close`].

use super::Claim;
use crate::base::durable;
use crate::gimps::outcome::Outcome;
use anyhow::Result;
use std::collections::HashMap;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

pub const RESULTS_FILE: &str = "results.txt";

/// Appends the outcomes of a job.
///
/// A run that was cut off before it removed its checkpoints may have appended some. Those only get their old timestamps.
pub fn record(claim: &Claim, outcomes: &mut [Outcome]) -> Result<()> {
    let path = claim.dir().join(RESULTS_FILE);
    let mut is_new = vec![true; outcomes.len()];
    if claim.resumes() {
        let indices: HashMap<String, usize> = outcomes.iter().map(undated).zip(0..).collect();
        for earlier in recorded(&path) {
            if let Some(&index) = indices.get(&undated(&earlier)) {
                (is_new[index], outcomes[index].timestamp) = (false, earlier.timestamp);
            }
        }
    }
    let new = outcomes.iter().zip(is_new).filter(|&(_, is_new)| is_new);
    let lines: Vec<String> = new.map(|(outcome, _)| outcome.to_json().to_string()).collect();
    if lines.is_empty() { Ok(()) } else { durable::append_line(&path, &lines.join("\n")) }
}

fn undated(outcome: &Outcome) -> String {
    Outcome { timestamp: String::new(), ..outcome.clone() }.to_json().to_string()
}

/// What cannot be read is left out: a repeated line does less harm than a lost one.
fn recorded(path: &Path) -> impl Iterator<Item = Outcome> {
    let lines = File::open(path).into_iter().flat_map(|file| BufReader::new(file).split(b'\n').map_while(Result::ok));
    lines.filter_map(|line| serde_json::from_slice(&line).ok())
}
