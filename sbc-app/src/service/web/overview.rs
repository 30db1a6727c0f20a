//! All that the page tells of one folder, with nothing private in it.

use super::latest::Latest;
use crate::base::output::escaped;
use crate::folder::history::{History, MONTH, Sample};
use crate::folder::queue::Queue;
use crate::gimps::assignment::Goal;
use crate::job::live::{JobNote, State};
use crate::service::report::Report;
use std::path::Path;

/// Only so many lines from the head of the queue are named, or credited with work that they have begun.
const HEAD: usize = 256;
/// A Res64 has 16 hex digits. Anything longer may be an assignment ID, or most of a mistyped one.
const LONGEST_HEX: usize = 16;
/// For problems with these words in them. An empty one is for a problem that names its own.
const REMEDIES: [(&str, &str); 9] = [
    ("No space left", "Free some of the disk. Results wait in memory until then."),
    ("Read-only file system", "The card may be failing: copy the folder elsewhere, and check the card."),
    ("Permission denied", "Let the service's user write in the folder."),
    ("eciton.toml", "Correct eciton.toml, and start the service again."),
    (" of worktodo.txt)", "Correct or delete that line. It is skipped meanwhile."),
    ("no sound checkpoint", "Restore checkpoints/ from a copy, or the job starts again."),
    ("points to", ""),
    ("; ", ""),
    ("", "The log says more; for the packaged service, run journalctl -u eciton."),
];

pub struct Overview {
    pub name: String,
    pub report: Report,
    pub outlook: Outlook,
    pub results: Latest,
    pub history: History,
}

/// What is in the queue. That of a very long one may be many minutes old.
#[derive(Clone, Default)]
pub struct Outlook {
    /// The number and the kind of work of the first lines, and whether that is a test.
    pub head: Vec<(String, &'static str, bool)>,
    /// Of all tests, in the unit of [`Sample::pace`].
    work: f64,
}

/// Of an iteration, in the unit of [`Sample::pace`].
fn cost(bits: f64) -> f64 {
    bits * bits.max(2.0).log2()
}

/// The size of a job's number, if it is in a test: that takes an iteration for each bit.
fn tested_bits(job: &JobNote) -> Option<f64> {
    job.total.filter(|_| ["LL", "PRP", "Pepin"].iter().any(|test| job.stage.starts_with(test))).map(|it| it as f64)
}

/// The speed and the pace of the jobs, where a step is an iteration on a transform. Rest is a speed of 0.
pub fn speeds(jobs: &[JobNote]) -> Sample {
    let working = || jobs.iter().filter(|job| job.state == State::Working);
    let sum = |weight: fn(&JobNote) -> Option<f64>| {
        let transforming = working().filter(|job| job.fft_length > Some(0));
        transforming.filter_map(|job| Some((1e3 * weight(job)? / job.ms_per_iteration?) as f32)).reduce(|a, b| a + b)
    };
    let speed = sum(|job| (job.stage == "stage 1" || tested_bits(job).is_some()).then_some(1.0));
    let rest = working().next().is_none().then_some(0.0);
    Sample { speed: speed.or(rest), pace: sum(|job| tested_bits(job).map(cost)), ..Sample::default() }
}

impl Outlook {
    pub fn new(queue: &Queue) -> Self {
        let mut outlook = Self::default();
        for line in queue.waiting().map(|entry| entry.assignment) {
            let (kind, is_test) = match line.goal {
                Goal::LucasLehmer => ("LL", true),
                Goal::Prp => ("PRP", true),
                Goal::Pepin => ("Pepin", true),
                Goal::Cert { .. } => ("certification", false),
                Goal::TrialFactoring { .. } => ("trial factoring", false),
                Goal::PMinus1 => ("P-1", false),
                Goal::PPlus1 { .. } => ("P+1", false),
                Goal::Ecm { .. } => ("ECM", false),
            };
            let bits = f64::from(line.number.bits());
            outlook.work += if is_test { bits * cost(bits) } else { 0.0 };
            outlook.head.extend((outlook.head.len() < HEAD).then(|| (line.number.to_string(), kind, is_test)));
        }
        outlook
    }
}

impl Overview {
    pub fn new(folder: &Path, mut report: Report, outlook: Outlook, results: Latest, history: History) -> Self {
        let service = &mut report.service;
        service.problems.iter_mut().chain(&mut service.failure).for_each(|problem| *problem = discreet(problem));
        Self { name: without_home(&folder.to_string_lossy()), report, outlook, results, history }
    }

    /// That of `run`, or of a direct command without it.
    pub fn state(&self) -> State {
        let direct = self.report.jobs.iter().map(|job| job.state).find(|&state| state != State::Stopped);
        direct.filter(|_| self.report.service.pid.is_none()).unwrap_or(self.report.service.state)
    }

    pub fn state_in_words(&self) -> &'static str {
        match self.state() {
            State::Working => "Working",
            State::Idle => "Idle",
            State::Paused => "Paused for heat",
            State::Stalled => "Stalled",
            State::Stopped | State::Dead => "Not running",
        }
    }

    /// How long the queue's tests take at the pace of those in hand, or else of the last on record.
    pub fn queue_seconds(&self, now: u64) -> Option<f64> {
        let recorded = || self.history.periods(MONTH, (now / 60) as u32).rev().find_map(|period| period.pace);
        let pace = speeds(&self.report.jobs).pace.or_else(recorded).filter(|_| self.outlook.work > 0.0)?;
        let is_queued = |job: &&JobNote| self.outlook.head.iter().any(|line| line.0 == job.number && line.2);
        let begun = || self.report.jobs.iter().filter(is_queued);
        let done = |job: &JobNote| match job.stage.as_str() {
            "proof" => job.exponent.map(|bits| f64::from(bits) * cost(bits.into())),
            _ => Some(job.iteration as f64 * cost(tested_bits(job)?)),
        };
        let seconds = (self.outlook.work - begun().filter_map(done).sum::<f64>()) / f64::from(pace);
        // Workers that run out of lines do not help the last.
        Some(begun().filter_map(|job| job.eta_seconds).fold(seconds.max(0.0), f64::max))
    }

    /// Those of `status`, and those that the sensors show, each with its remedy.
    pub fn problems(&self) -> Vec<(String, &'static str)> {
        let Report { service, sensors, .. } = &self.report;
        let cooling = "If the supply is good, give it a heat sink, a fan or more air, or use fewer cores.";
        let supply = "Try a better power supply, or a shorter and thicker cable.";
        let (drops, is_low) = (service.undervoltage_events, sensors.undervoltage == Some(true));
        let seen = [
            (
                service.state == State::Dead && service.failure.is_none(),
                "The service has died.".into(),
                "Start it again; jobs resume by themselves.",
            ),
            (self.state() == State::Stalled, "A job has long been silent.".into(), "Check the disk, and restart."),
            (self.state() == State::Paused, "The board is too hot, so work is paused.".into(), cooling),
            (sensors.throttled == Some(true), "The board is throttled.".into(), cooling),
            (is_low || drops > 0, format!("Undervoltage; drops since the start: {}.", drops.max(1)), supply),
        ];
        let remedy = |problem: &str| REMEDIES.iter().find(|(words, _)| problem.contains(words)).map_or("", |it| it.1);
        let told = service.problems.iter().map(|problem| (problem.clone(), remedy(problem)));
        seen.into_iter().filter(|it| it.0).map(|(_, problem, remedy)| (problem, remedy)).chain(told).collect()
    }
}

fn without_home(path: &str) -> String {
    let below = path.split_once("/home/").map(|(_, rest)| rest.find('/').map_or("", |at| &rest[at..]));
    below.map_or(path.into(), |rest| format!("~{rest}"))
}

/// Without assignment IDs, the folders in paths, or a quoted line of the settings, which may be the hook.
fn discreet(problem: &str) -> String {
    let shorten = |word: &str| match word.rsplit_once('/').filter(|_| word.starts_with('/') && word != "/") {
        Some((folder, file)) if file.contains('.') && folder != "/home" => file.to_owned(),
        Some(_) => format!("the folder{}", if word.ends_with(':') { ":" } else { "" }),
        None => without_home(word),
    };
    let mut problem = escaped(problem);
    if let Some(start) = problem.find(" --dir=") {
        problem
            .replace_range(start..problem.rfind('`').filter(|&end| end > start).unwrap_or(problem.len()), " --dir=…");
    }
    if let Some((before, rest)) = problem.split_once("eciton.toml: line ") {
        problem = format!("{before}line {} of eciton.toml is not valid TOML", rest.split(':').next().unwrap_or(""));
    }
    let words: Vec<String> = problem.split(' ').map(shorten).collect();
    let letters: Vec<char> = words.join(" ").chars().collect();
    let runs = letters.chunk_by(|a, b| a.is_ascii_hexdigit() && b.is_ascii_hexdigit());
    runs.flat_map(|run| if run.len() > LONGEST_HEX { &['…'] } else { run }).collect()
}
