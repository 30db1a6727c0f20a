//! How many registers the memory at hand gives a stage 2.

use crate::job::Session;
use eciton_core::Plan;
use eciton_core::factoring::Polynomial;

/// The memory beside the registers, in residues.
const SPARE_RESIDUES: u64 = 6;
/// The program itself, which a budget of ten times as much or more is taken to include.
const PROGRAM_BYTES: u64 = 6 << 20;

/// The memory that a stage 2 may fill.
pub fn budget(session: &Session<'_>) -> u64 {
    let memory = session.settings.memory;
    memory - if memory >= 10 * PROGRAM_BYTES { PROGRAM_BYTES } else { 0 }
}

/// The plan and the registers of a polynomial stage 2 for P−1, if that is faster than pairing on `plan`.
pub fn polynomial(plan: &Plan, covered: u64, b2: u64, session: &Session<'_>) -> Option<(Plan, usize)> {
    let bytes = budget(session).saturating_sub(SPARE_RESIDUES * plan.modulus().residue_bytes() as u64);
    Polynomial::choose(plan, &session.settings.hardware, session.settings.cpus.len(), bytes, covered, b2)
}

/// The registers that the session's memory holds, beside what else P−1 needs.
pub fn available_registers(plan: &Plan, session: &Session<'_>) -> usize {
    let bytes = |registers: usize| stage2_bytes(plan, registers, session);
    (session.settings.memory.saturating_sub(bytes(0)) / (bytes(1) - bytes(0))).min(1 << 16) as usize
}

pub fn stage2_bytes(plan: &Plan, registers: usize, session: &Session<'_>) -> u64 {
    plan.memory_bytes(registers, session.settings.cpus.len()) + SPARE_RESIDUES * plan.modulus().residue_bytes() as u64
}
