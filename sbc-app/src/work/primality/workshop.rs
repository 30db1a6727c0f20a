//! A machine for the products of a proof, which shows their progress and redoes one after an error.

use super::chain;
use crate::job::{Progress, Session, Transform};
use anyhow::Result;
use eciton_core::primality::Fault;
use eciton_core::primality::proof::{self, Host};
use eciton_core::{Machine, Modulus};

pub struct Workshop<'a> {
    transform: Transform<'a>,
    ticker: Ticker<'a>,
}

pub struct Ticker<'a> {
    session: &'a Session<'a>,
    progress: Progress,
}

impl Host for Ticker<'_> {
    type Error = anyhow::Error;

    fn tick(&mut self) -> Result<()> {
        self.progress.done = self.progress.total.min(self.progress.done + 1);
        self.session.report(self.progress)
    }
}

impl<'a> Workshop<'a> {
    /// For building a proof of that power, or none, in about so many ticks.
    pub fn new(session: &'a Session<'a>, modulus: Modulus, power: u8, ticks: u64) -> Result<Self> {
        let other_bytes = chain::other_bytes(modulus, power);
        let transform = Transform::new(session, session.plan(modulus)?, proof::REGISTERS, other_bytes)?;
        let progress =
            Progress { stage: "proof", total: ticks, fft_length: transform.fft_length(), ..Progress::default() };
        Ok(Self { transform, ticker: Ticker { session, progress } })
    }

    pub fn retry<T>(&mut self, compute: impl Fn(&mut dyn Machine, &mut Ticker<'a>) -> Result<T>) -> Result<T> {
        let start = self.ticker.progress.done;
        loop {
            match compute(&mut *self.transform.machine, &mut self.ticker) {
                Ok(value) => return Ok(value),
                Err(error) => self.transform.failed(error.downcast::<Fault>()?, start)?,
            }
            self.ticker.progress.done = start;
        }
    }
}
