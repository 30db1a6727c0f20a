//! The `status` command: the service, the jobs and the sensors, in words and as JSON.

use super::live::{self, JobNote, ServiceNote, State};
use super::metrics;
use super::queue::Queue;
use crate::board::{CpuList, Reading, Sensors};
use crate::cli::{Context, bad_argument};
use crate::job::Checkpoint;
use crate::output::duration;
use crate::stop;
use anyhow::Result;
use serde::Serialize;
use std::collections::BTreeMap;
use std::fmt;
use std::fs;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

/// A job tells of itself five times a second, except while it saves.
pub const STALLED_AFTER: Duration = Duration::from_secs(15 * 60);

#[derive(Serialize)]
pub struct Report {
    version: u32,
    /// Whether `run`, or a direct command, is running in the folder.
    pub alive: bool,
    #[serde(flatten)]
    pub service: ServiceNote,
    #[serde(flatten)]
    pub sensors: Reading,
    pub jobs: Vec<JobNote>,
}

/// Prints the report once, or every two seconds.
pub fn status(watch: bool, prometheus_file: Option<&Path>, context: &Context) -> Result<()> {
    if !context.dir.is_dir() {
        return Err(bad_argument(format!("there is no folder {}; check --dir", context.dir.display())));
    }
    stop::catch_signals();
    let (mut sensors, mut queue): (Sensors, Queue) = (Sensors::find(), Queue::new(&context.dir));
    loop {
        let service: ServiceNote = service_note(&context.dir, &mut queue);
        let mut report: Report = Report::new(&context.dir, service, sensors.read_patiently());
        report.add_stopped_jobs(&context.dir);
        prometheus_file.map(|path| metrics::write(&report, path)).transpose()?;
        let clear: &str = if watch && std::io::stdout().is_terminal() { "\x1B[H\x1B[J" } else { "" };
        context.report(format_args!("{clear}{report}"), &report)?;
        if !watch {
            return Ok(());
        }
        for _ in 0..20 {
            stop::check()?;
            std::thread::sleep(Duration::from_millis(100));
        }
    }
}

/// What `run` says or, without it, what the work file does.
fn service_note(folder: &Path, queue: &mut Queue) -> ServiceNote {
    let last_words: ServiceNote = match live::read(folder, live::SERVICE) {
        Some((note, true)) => return note,
        Some((note, false)) => ServiceNote { state: State::Dead, pid: None, ..note },
        None => ServiceNote::default(),
    };
    let problems: Vec<String> = match queue.refresh() {
        Ok(changed) => {
            changed.then(|| queue.reload());
            queue.problems(|_| true)
        }
        Err(error) => vec![format!("{error:#}")],
    };
    ServiceNote { queued: queue.waiting.len(), skipped: queue.skipped.len(), problems, ..last_words }
}

fn file_names(folder: &Path) -> impl Iterator<Item = String> {
    fs::read_dir(folder).into_iter().flatten().flatten().filter_map(|entry| entry.file_name().into_string().ok())
}

impl Report {
    /// With the jobs that are running.
    pub fn new(folder: &Path, service: ServiceNote, sensors: Reading) -> Self {
        let running = |file: String| {
            let name: &str = file.strip_prefix('.')?.strip_suffix(".lock").filter(|&name| name != live::SERVICE)?;
            live::read(folder, name).and_then(|(note, held)| held.then_some(note))
        };
        let mut jobs: Vec<JobNote> = file_names(folder).filter_map(running).collect();
        jobs.sort_by(|a, b| a.cpus.cmp(&b.cpus));
        let busy_cpus: usize = jobs.iter().map(|job| job.cpus.len()).sum();
        for job in &mut jobs {
            let share: f64 = job.cpus.len() as f64 / busy_cpus as f64;
            if live::unix_time(SystemTime::now()).saturating_sub(job.updated) > STALLED_AFTER.as_secs() {
                job.state = State::Stalled;
            }
            let working: Option<(f64, f64)> =
                sensors.watts.zip(job.ms_per_iteration).filter(|_| job.state == State::Working);
            job.joules_per_iteration = working.map(|(watts, ms)| share * watts * ms / 1e3);
        }
        Self { version: 1, alive: service.pid.is_some() || !jobs.is_empty(), service, sensors, jobs }
    }

    /// Adds the jobs that have only a checkpoint.
    fn add_stopped_jobs(&mut self, folder: &Path) {
        let mut by_job: BTreeMap<String, Vec<PathBuf>> = BTreeMap::new();
        for file in file_names(&folder.join("checkpoints")).filter(|file| file.ends_with(".ckpt")) {
            let name: &str = file.split('.').next().unwrap_or("");
            by_job.entry(name.into()).or_default().push(folder.join("checkpoints").join(&file));
        }
        by_job.retain(|name, _| self.jobs.iter().all(|job| job.name != *name));
        for (name, mut paths) in by_job {
            // The newest has the shortest name.
            paths.sort_by_key(|path| path.as_os_str().len());
            let Some((path, checkpoint)) = paths.iter().find_map(|it| Some((it, Checkpoint::read(it).ok()?))) else {
                self.service.problems.push(format!("{name} has no sound checkpoint: see `eciton inspect`"));
                continue;
            };
            let bits: u64 = checkpoint.modulus.bits().into();
            let total: Option<u64> = match checkpoint.worktype.as_str() {
                "LL" => Some(bits - 2),
                "PRP-3" => Some(bits),
                "Pepin" => Some(bits - 1),
                _ => None,
            };
            self.jobs.push(JobNote {
                name,
                number: checkpoint.modulus.to_string(),
                exponent: (checkpoint.worktype != "Pepin").then_some(checkpoint.exponent()),
                iteration: checkpoint.iteration,
                total,
                percent: total.map(|total| 100.0 * checkpoint.iteration as f64 / total.max(1) as f64),
                updated: path.metadata().and_then(|file| file.modified()).map_or(0, live::unix_time),
                stage: checkpoint.worktype,
                ..JobNote::default()
            });
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ServiceNote { state, pid, queued, skipped, problems, undervoltage_events, last_result } = &self.service;
        match (state, pid) {
            (_, Some(pid)) => writeln!(formatter, "Service  alive and {state} (pid {pid})")?,
            (State::Dead, _) => writeln!(formatter, "Service  NOT RUNNING: it was killed, or lost power")?,
            _ => writeln!(formatter, "Service  not running")?,
        }
        writeln!(formatter, "Queue    {queued} to do, {skipped} skipped")?;
        write!(formatter, "Board    {}", self.sensors)?;
        if *undervoltage_events > 0 {
            write!(formatter, "; voltage drops so far: {undervoltage_events}")?;
        }
        for job in &self.jobs {
            let parts: [Option<String>; 6] = [
                Some(job.percent.map_or(format!("at {}", job.iteration), |percent| format!("{percent:.2}%"))),
                job.ms_per_iteration.map(|ms| format!("{ms:.3} ms/iter")),
                job.joules_per_iteration.map(|joules| format!("{joules:.4} J/iter")),
                job.eta_seconds.map(|seconds| format!("ETA {}", duration(seconds))),
                job.errors.map(|errors| format!("errors: {errors}")),
                Some(match job.state {
                    State::Working => format!("CPUs {}", CpuList(job.cpus.clone())),
                    state => state.to_string(),
                }),
            ];
            let details: Vec<String> = parts.into_iter().flatten().collect();
            write!(formatter, "\nJob      {} {} {}", job.number, job.stage, details.join(", "))?;
        }
        last_result.iter().try_for_each(|result| write!(formatter, "\nLast     {result}"))?;
        problems.iter().try_for_each(|problem| write!(formatter, "\nProblem  {problem}"))
    }
}
