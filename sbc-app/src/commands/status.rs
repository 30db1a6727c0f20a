//! The `status` command: the service, the jobs and the sensors, in words and as JSON.

use super::context::Context;
use crate::base::output::{duration, escaped};
use crate::base::{bad_argument, stop};
use crate::board::{CpuList, Sensors};
use crate::folder::queue::Queue;
use crate::job::live::{ServiceNote, State};
use crate::service::metrics;
use crate::service::report::{Report, service_note};
use crate::work::line;
use anyhow::Result;
use std::fmt;
use std::io::{IsTerminal, Write};
use std::path::Path;
use std::time::Duration;

/// Prints the report once, or every two seconds.
pub fn status(watch: bool, prometheus_file: Option<&Path>, context: &Context) -> Result<()> {
    if !context.dir.is_dir() {
        return Err(bad_argument(format!("there is no folder {}; check --dir", context.dir.display())));
    }
    stop::catch_signals();
    let (mut sensors, mut queue) = (Sensors::find(), Queue::new(&context.dir, line::check));
    loop {
        let service = service_note(&context.dir, &mut queue);
        let mut report = Report::new(&context.dir, service, sensors.read_patiently());
        report.add_stopped_jobs(&context.dir);
        prometheus_file.map(|path| metrics::write(&report, path)).transpose()?;
        if watch && !context.json && std::io::stdout().is_terminal() {
            drop(std::io::stdout().write_all(b"\x1B[H\x1B[J"));
        }
        context.report(&report, &report)?;
        if !watch {
            return Ok(());
        }
        for _ in 0..20 {
            stop::check()?;
            std::thread::sleep(Duration::from_millis(100));
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ServiceNote { state, pid, queued, skipped, problems, undervoltage_events, last_result, .. } = &self.service;
        match (state, pid) {
            (_, Some(pid)) => writeln!(formatter, "Service  alive and {state} (pid {pid})")?,
            _ if self.service.failure.is_some() => writeln!(formatter, "Service  NOT RUNNING: it ended on an error")?,
            (State::Dead, _) => writeln!(formatter, "Service  NOT RUNNING: it was killed, or lost power")?,
            _ => writeln!(formatter, "Service  not running")?,
        }
        writeln!(formatter, "Queue    {queued} to do, {skipped} skipped")?;
        write!(formatter, "Board    {}", self.sensors)?;
        if *undervoltage_events > 0 {
            write!(formatter, "; voltage drops so far: {undervoltage_events}")?;
        }
        for job in &self.jobs {
            let parts = [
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
            write!(formatter, "\nJob      {} {} {}", escaped(&job.number), escaped(&job.stage), details.join(", "))?;
        }
        last_result.iter().try_for_each(|result| write!(formatter, "\nLast     {}", escaped(result)))?;
        problems.iter().try_for_each(|problem| write!(formatter, "\nProblem  {}", escaped(problem)))
    }
}
