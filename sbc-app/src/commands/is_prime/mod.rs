//! `is-prime`: the command line for the primality of any integer.

mod input;
mod tester;

use super::context::Context;
use super::options::CpuOptions;
use crate::base::{bad_argument, stop};
use anyhow::{Context as _, Result};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::Duration;
use tester::{MUST_SAVE, Method, Tester};

const EXAMPLES: &str = "\
Examples:
  eciton is-prime 1,000,000,007
  eciton is-prime '10^100+267'
  eciton is-prime 561 --method miller-rabin --base 2,3
  seq 100 | eciton is-prime --json";

#[derive(clap::Subcommand)]
pub enum Command {
    /// Test any integer for primality
    #[command(after_help = EXAMPLES)]
    IsPrime(Options),
}

#[derive(clap::Args)]
pub struct Options {
    /// Decimal, hex after 0x, or an expression in + - * / ^ ! # and brackets [default: each line of standard input]
    #[arg(value_name = "N", allow_negative_numbers = true)]
    number: Option<String>,
    /// One named test [default: a proof below 2^64 and for Mersenne and Fermat numbers, otherwise Baillie-PSW]
    #[arg(long, ignore_case = true)]
    method: Option<Method>,
    /// Bases for fermat and miller-rabin, such as 3 or 2,3,5 [default: 2]
    #[arg(long = "base", value_name = "B", value_delimiter = ',', value_parser = clap::value_parser!(u64).range(2..))]
    bases: Vec<u64>,
    #[command(flatten)]
    cpus: CpuOptions,
}

impl Command {
    /// Neither a big-integer call nor a read can be interrupted, so the work has a thread that a stop abandons.
    pub fn run(self, context: &Context) -> Result<()> {
        let (Self::IsPrime(options), context): (Self, Context) = (self, context.clone());
        let (sender, receiver): (Sender<Result<()>>, Receiver<Result<()>>) = mpsc::channel();
        stop::catch_signals();
        std::thread::Builder::new().spawn(move || drop(sender.send(options.run(&context))))?;
        loop {
            match receiver.recv_timeout(Duration::from_millis(100)) {
                Err(RecvTimeoutError::Timeout) if stop::requested() => {
                    std::mem::forget(MUST_SAVE.lock());
                    return stop::check();
                }
                Err(RecvTimeoutError::Timeout) => {}
                ended => return ended.context("the test failed")?,
            }
        }
    }
}

impl Options {
    fn run(self, context: &Context) -> Result<()> {
        if !self.bases.is_empty() && !matches!(self.method, Some(Method::Fermat | Method::MillerRabin)) {
            return Err(bad_argument("--base needs --method fermat or --method miller-rabin"));
        }
        let bases = if self.bases.is_empty() { vec![2] } else { self.bases };
        let tester = Tester::new(self.method, bases, self.cpus.settings(context)?, context);
        match self.number.as_deref() {
            None | Some("-") => input::for_each_line(|text| tester.answer(text)),
            Some(text) => tester.answer(text),
        }
    }
}
