//! The `eciton` program: commands, files and the board around `eciton-core`.
//!
//! Each folder imports only from those after it: commands, service, work, job, folder, gimps, board, base.

mod base;
mod board;
mod commands;
mod folder;
mod gimps;
mod job;
mod service;
mod work;

use std::process::ExitCode;

fn main() -> ExitCode {
    match commands::Cli::from_arguments().run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error.is::<base::stop::Stopped>() => ExitCode::SUCCESS,
        Err(error) => {
            base::output::alert(format_args!("error: {error:#}"));
            ExitCode::from(if error.is::<base::BadArgument>() { 2 } else { 1 })
        }
    }
}
