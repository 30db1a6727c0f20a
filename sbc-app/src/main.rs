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

use clap::Parser;
use std::process::ExitCode;

fn main() -> ExitCode {
    let cli: commands::Cli = commands::Cli::parse_from(commands::translate_mlucas_flags(std::env::args_os().collect()));
    match cli.run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error.is::<base::stop::Stopped>() => ExitCode::SUCCESS,
        Err(error) => {
            base::output::log(format_args!("error: {error:#}"));
            ExitCode::from(if error.is::<base::BadArgument>() { 2 } else { 1 })
        }
    }
}
