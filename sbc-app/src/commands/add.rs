//! The `add` command: checks work and queues it, all or nothing, leaving out what is queued or settled.

use super::context::Context;
use crate::base::bad_argument;
use crate::base::spelling::parse_exponent;
use crate::folder::RESULTS_FILE;
use crate::folder::ledger::{self, Ledger};
use crate::folder::lock::Locks;
use crate::folder::summary::{Standing, Summary};
use crate::folder::work_file::{ADD_FILE, MAX_LINES, WORK_FILE, WorkFile};
use crate::gimps::assignment::{Assignment, Goal};
use crate::work::factoring::Shard;
use crate::work::line;
use anyhow::{Context as _, Result, bail, ensure};
use eciton_core::Modulus;
use eciton_core::factoring::primes;
use std::collections::HashMap;
use std::path::Path;
use std::time::{Duration, Instant};

/// Below this exponent a test takes seconds, and gives a residue that factoring would forgo.
const FACTOR_FIRST_FROM: u32 = 100_000;
/// After this long, lines go to `worktodo.add`, which has a lock of its own.
const WAIT_FOR_WORK_FILE: Duration = Duration::from_secs(1);
const WAIT_IN_ALL: Duration = Duration::from_secs(30);

struct Request {
    line: String,
    assignment: Assignment,
    /// A bare exponent asks only whether the number is prime, so any answer will do.
    is_bare: bool,
}

pub fn add(items: &[String], shard: Option<Shard>, context: &Context) -> Result<()> {
    let requests = expand(items, shard).map_err(bad_argument)?;
    std::fs::create_dir_all(&context.dir).with_context(|| format!("cannot create {}", context.dir.display()))?;
    let start = Instant::now();
    let (file, [added, queued, settled]) = loop {
        let names: &[&str] = if start.elapsed() < WAIT_FOR_WORK_FILE { &[WORK_FILE] } else { &[WORK_FILE, ADD_FILE] };
        if let Some(mut locks) = Locks::open(&context.dir)? {
            let taken = |name: &&'static str| locks.take(name).map(|free| free.then_some(*name)).transpose();
            if let Some(name) = names.iter().find_map(taken).transpose()?
                && let Some(counts) = append(&context.dir, name, &requests)?
            {
                break (name, counts);
            }
        }
        ensure!(
            start.elapsed() < WAIT_IN_ALL,
            "the work files stay locked; if AutoPrimeNet is not running, delete *.lck"
        );
        std::thread::sleep(Duration::from_millis(3));
    };
    context.report(
        format_args!("Added {added} to {file}; left out {queued} already queued and {settled} settled"),
        &serde_json::json!({"added": added, "queued": queued, "settled": settled, "file": file}),
    )
}

fn expand(items: &[String], shard: Option<Shard>) -> Result<Vec<Request>> {
    let mut requests: Vec<Request> = Vec::new();
    // A number's shard follows from its place among all that were named, so that any range divides evenly.
    let mut places: HashMap<(bool, u32), u64> = HashMap::new();
    let mut place: u64 = 0;
    let mut push = |request: Request| {
        let own_place = if request.is_bare {
            place
        } else {
            *places.entry(ledger::key(request.assignment.number)).or_insert(place)
        };
        place += u64::from(own_place == place);
        requests.extend(shard.is_none_or(|shard| shard.owns(own_place)).then_some(request));
        ensure!(requests.len() <= MAX_LINES, "a work file holds at most {MAX_LINES} lines: take a smaller range");
        Ok(())
    };
    for item in items.iter().flat_map(|item| item.split(['\r', '\n'])).map(str::trim).filter(|it| !it.is_empty()) {
        expand_one(item, &mut push).with_context(|| format!("nothing was added, because of {item:.100}"))?;
    }
    Ok(requests)
}

fn expand_one(item: &str, push: &mut impl FnMut(Request) -> Result<()>) -> Result<()> {
    let exponent = |text: &str| {
        let p = parse_exponent(text.trim_start_matches('=')).ok().filter(|&p| p <= Modulus::MAX_EXPONENT);
        p.with_context(|| format!("give a work line, an exponent up to {}, or FROM..TO", Modulus::MAX_EXPONENT))
    };
    let bare = |p: u32| {
        let line = if p < FACTOR_FIRST_FROM { format!("Test={p}") } else { format!("Test={p},0,0") };
        Request { line, assignment: Assignment::new(Goal::LucasLehmer, Modulus::Mersenne(p)), is_bare: true }
    };
    match item.split_once("..") {
        Some((from, to)) if !from.contains('=') => {
            let (from, to) = (exponent(from)?, exponent(to)?);
            ensure!(from <= to, "the range runs backwards");
            primes(from.into()..=to.into()).try_for_each(|p| push(bare(p as u32)))
        }
        _ if item.contains('=') => match Assignment::parse(item)? {
            Some(assignment) => {
                line::check(&assignment)?;
                push(Request { line: item.into(), assignment, is_bare: false })
            }
            None => bail!("it is a comment, not a work line"),
        },
        _ => {
            let request = bare(exponent(item)?);
            line::check(&request.assignment)?;
            push(request)
        }
    }
}

/// How many were added, were queued, and were settled; `None` if the file changed meanwhile.
fn append(folder: &Path, name: &str, requests: &[Request]) -> Result<Option<[usize; 3]>> {
    let mut files = [WorkFile::new(folder, ADD_FILE), WorkFile::new(folder, WORK_FILE)];
    let mut queue: HashMap<(bool, u32), Vec<Assignment>> = HashMap::new();
    for file in &mut files {
        file.refresh()?;
        for assignment in file.text.whole_lines().filter_map(|line| Assignment::parse(line).ok()?) {
            queue.entry(ledger::key(assignment.number)).or_insert_with(|| Vec::with_capacity(1)).push(assignment);
        }
    }
    let mut ledger = Ledger::default();
    ledger.read(&folder.join(RESULTS_FILE), 0)?;
    let (mut lines, mut queued): (Vec<&str>, usize) = (Vec::new(), 0);
    for Request { line, assignment, is_bare } in requests {
        let is_decided = || Summary::new(assignment.number, ledger.of(assignment.number)).status != Standing::Open;
        if ledger.completion(assignment).is_some() || *is_bare && is_decided() {
            continue;
        }
        let covers = |other: &Assignment| match is_bare {
            true => matches!(other.goal, Goal::LucasLehmer | Goal::Prp),
            false => other.is_same_job(assignment) && (assignment.aid.is_none() || other.aid == assignment.aid),
        };
        let others: &mut Vec<Assignment> =
            queue.entry(ledger::key(assignment.number)).or_insert_with(|| Vec::with_capacity(1));
        if others.iter().any(covers) {
            queued += 1;
        } else {
            others.push(assignment.clone());
            lines.push(line);
        }
    }
    let counts = [lines.len(), queued, requests.len() - lines.len() - queued];
    Ok((lines.is_empty() || files[usize::from(name == WORK_FILE)].append(lines.into_iter())?).then_some(counts))
}
