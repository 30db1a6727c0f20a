//! The load of a burn-in, on one core: checked squarings, by turns in the cache and through a share of the memory.
//!
//! The first makes the most heat, and the change between the two tries the supply. The memory is filled with registers,
//! so a bit that flips anywhere in it fails the self-check at that register's next turn.

use super::probe::{self, Tracker};
use crate::board::Team;
use crate::job::Settings;
use anyhow::{Context, Result, ensure};
use eciton_core::primality::{self, Fault};
use eciton_core::{Affine, Length, Machine, Plan, Radices};
use std::time::{Duration, Instant};

const CACHED_WORDS: u32 = 16 << 10;
const LONGEST_WORDS: u32 = 2048 << 10;
const LONGEST_TURN: Duration = Duration::from_secs(5);

/// What each core is given.
pub struct BurnIn {
    /// With its number of registers: the one in the cache, and the one that fills the memory.
    banks: [(Plan, usize); 2],
    inject_fault: Option<u32>,
}

impl BurnIn {
    /// Shares out the memory of the settings.
    pub fn new(settings: &Settings) -> Result<Self> {
        let plan = |length: Length| {
            let radices = Radices::candidates(length, &settings.hardware).swap_remove(0);
            Plan::with_radices(probe::modulus(length), settings.hardware.backend, radices)
        };
        let cached = plan(Length::from_words(CACHED_WORDS).expect("a power of two is a length"))?;
        let share = (settings.memory / settings.cpus.len() as u64).saturating_sub(cached.memory_bytes(1, 1));
        // At least four registers, so that rounding their number down wastes little.
        let fits = |length: &Length| length.words() <= LONGEST_WORDS && 40 * u64::from(length.words()) <= share;
        let length = settings.fft.or(Length::all().filter(fits).last()).context("it needs more memory")?;
        let large = plan(length)?;
        let (fixed, residues) = (large.memory_bytes(0, 1), 2 * large.modulus().residue_bytes() as u64);
        let registers = share.saturating_sub(fixed + residues) / (large.memory_bytes(1, 1) - fixed);
        ensure!(registers > 0, "it needs more memory");
        Ok(Self { banks: [(cached, 1), (large, registers as usize)], inject_fault: settings.inject_fault })
    }

    /// On each core.
    pub fn memory_bytes(&self) -> u64 {
        self.banks.iter().map(|(plan, registers)| plan.memory_bytes(*registers, 1)).sum()
    }

    /// Returns the number of squarings, or the first [`Fault`].
    pub fn run(&self, cpu: usize, time: Duration, is_cancelled: &dyn Fn() -> bool) -> Result<u64> {
        let (start, team) = (Instant::now(), Team::new(&[cpu])?);
        let mut banks = Vec::new();
        for (plan, registers) in &self.banks {
            let mut machine = plan.build(*registers, &team)?;
            let seed = probe::random(plan.modulus());
            machine.load(0, &seed);
            let first = Tracker::new(&seed);
            banks.push(Bank { machine, registers: *registers, squarings: 0, first, inject_fault: self.inject_fault });
        }
        for turn in 0.. {
            let (began, bank) = (Instant::now(), &mut banks[turn % 2]);
            bank.square()?;
            while began.elapsed() < LONGEST_TURN.min(time / 4) && start.elapsed() < time && !is_cancelled() {
                bank.square()?;
            }
            ensure!(bank.first.agrees(&mut *bank.machine), Fault::Shadow);
            if turn > 0 && (start.elapsed() >= time || is_cancelled()) {
                break;
            }
        }
        Ok(banks.iter().map(|bank| bank.squarings).sum())
    }
}

struct Bank<'a> {
    machine: Box<dyn Machine + 'a>,
    registers: usize,
    squarings: u64,
    /// Follows register 0, for a check that owes nothing to the shadow.
    first: Tracker,
    inject_fault: Option<u32>,
}

impl Bank<'_> {
    /// One iteration of the next register. In the first round each begins as a copy of the one before.
    fn square(&mut self) -> Result<(), Fault> {
        let register = (self.squarings % self.registers as u64) as usize;
        if register == 0 {
            self.first.step();
        } else if self.squarings == register as u64 {
            self.machine.copy(register, register - 1);
        }
        self.machine.square(register, Affine::plus(-2, 0));
        self.squarings += 1;
        if self.inject_fault.map(u64::from) == Some(self.squarings) {
            self.machine.damage(register);
        }
        primality::take_roundoff(&mut *self.machine).map(drop)
    }
}
