//! Gathers what `status` and the metrics show: the service, the jobs and the sensors.

use super::diagnosis::diagnose;
use crate::board::Reading;
use crate::folder::Checkpoint;
use crate::folder::ledger::Ledger;
use crate::folder::queue::Queue;
use crate::folder::work_file::misnamed_files;
use crate::job::live::{self, JobNote, ServiceNote, State};
use crate::work::factoring::Trial;
use eciton_core::Modulus;
use serde::Serialize;
use std::collections::BTreeMap;
use std::fs;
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

/// What each checkpoint said, by its path and time, so that whoever keeps looking reads it only once.
#[derive(Default)]
pub struct SavedJobs(BTreeMap<(PathBuf, SystemTime), Option<JobNote>>);

/// What `run` says or, without it, what the work file does.
pub fn service_note(folder: &Path, queue: &mut Queue) -> ServiceNote {
    let last_words = match live::read(folder, live::SERVICE) {
        Some((note, true)) => return note,
        Some((note, false)) => ServiceNote { state: State::Dead, pid: None, ..note },
        None => ServiceNote::default(),
    };
    let (skipped, problems) = match queue.refresh() {
        Ok(changed) => {
            changed.then(|| queue.reload());
            queue.skipped(|_| true)
        }
        Err(error) => (0, vec![format!("{error:#}")]),
    };
    let (failure, mut ledger) = (super::failure::last(folder), Ledger::default());
    let unread = ledger.follow(folder).err().map(|error| format!("{error:#}"));
    let problems = failure
        .iter()
        .cloned()
        .chain(misnamed_files(folder))
        .chain(problems)
        .chain(unread)
        .chain(ledger.problems(folder))
        .collect();
    ServiceNote { queued: queue.queued(), skipped, problems, failure, ..last_words }
}

fn file_names(folder: &Path) -> impl Iterator<Item = String> {
    fs::read_dir(folder).into_iter().flatten().flatten().filter_map(|entry| entry.file_name().into_string().ok())
}

impl Report {
    /// With the jobs that are running.
    pub fn new(folder: &Path, service: ServiceNote, sensors: Reading) -> Self {
        let running = |file: String| {
            let name = file.strip_prefix('.')?.strip_suffix(".lock").filter(|&name| name != live::SERVICE)?;
            live::read(folder, name).and_then(|(note, held)| held.then_some(note))
        };
        let mut jobs: Vec<JobNote> = file_names(folder).filter_map(running).collect();
        jobs.sort_by(|a, b| a.cpus.cmp(&b.cpus));
        let busy_cpus: usize = jobs.iter().map(|job| job.cpus.len()).sum();
        for job in &mut jobs {
            let share = job.cpus.len() as f64 / busy_cpus as f64;
            if live::unix_time(SystemTime::now()).saturating_sub(job.updated) > STALLED_AFTER.as_secs() {
                job.state = State::Stalled;
            }
            let working = sensors.watts.zip(job.ms_per_iteration).filter(|_| job.state == State::Working);
            job.joules_per_iteration = working.map(|(watts, ms)| share * watts * ms / 1e3);
        }
        Self { version: 1, alive: service.pid.is_some() || !jobs.is_empty(), service, sensors, jobs }
    }

    /// Adds the jobs that have only a checkpoint, and then what the errors of all the jobs point to.
    pub fn add_stopped_jobs(&mut self, folder: &Path, saved: &mut SavedJobs) {
        let mut by_job: BTreeMap<String, Vec<PathBuf>> = BTreeMap::new();
        for file in file_names(&folder.join("checkpoints")).filter(|file| file.ends_with(".ckpt")) {
            let name = file.split('.').next().unwrap_or("");
            by_job.entry(name.into()).or_default().push(folder.join("checkpoints").join(&file));
        }
        by_job.retain(|name, _| self.jobs.iter().all(|job| job.name != *name));
        let mut known = std::mem::take(&mut saved.0);
        for (name, mut paths) in by_job {
            // The newest has the shortest name.
            paths.sort_by_key(|path| path.as_os_str().len());
            let read = |path: PathBuf| {
                let stamp = path.metadata().and_then(|file| Ok((path, file.modified()?))).ok()?;
                let job = known.remove(&stamp).unwrap_or_else(|| stopped_job(&name, &stamp.0, stamp.1));
                saved.0.entry(stamp).or_insert(job).clone()
            };
            match paths.into_iter().find_map(read) {
                Some(job) => self.jobs.push(job),
                None => self.service.problems.push(format!("{name} has no sound checkpoint: see `eciton inspect`")),
            }
        }
        self.service.problems.extend(diagnose(folder, &self.jobs, &self.sensors, self.service.undervoltage_events));
    }
}

fn stopped_job(name: &str, path: &Path, saved: SystemTime) -> Option<JobNote> {
    let checkpoint = Checkpoint::peek(path).ok()?;
    let bits: u64 = checkpoint.modulus.bits().into();
    let total = match checkpoint.worktype.as_str() {
        "LL" => Some(bits - 2),
        "Pepin" => Some(bits - 1),
        other => other.starts_with("PRP").then_some(bits),
    };
    Some(JobNote {
        name: name.into(),
        number: checkpoint.modulus.to_string(),
        exponent: matches!(checkpoint.modulus, Modulus::Mersenne(_)).then_some(checkpoint.exponent()),
        iteration: checkpoint.iteration,
        total,
        percent: total.map(|total| 100.0 * checkpoint.iteration as f64 / total.max(1) as f64),
        errors: checkpoint.errors().map(|errors| errors.total()),
        hardware_errors: checkpoint.errors().map(|errors| errors.of_hardware()),
        updated: live::unix_time(saved),
        place: Trial::saved_place(&checkpoint),
        stage: checkpoint.worktype,
        ..JobNote::default()
    })
}
