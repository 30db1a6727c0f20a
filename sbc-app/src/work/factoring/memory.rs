//! How many registers the memory at hand gives a stage 2.

use crate::job::Session;
use eciton_core::Plan;

/// The memory beside the registers, in residues.
const SPARE_RESIDUES: u64 = 6;

/// The registers that the session's memory holds, beside what else P−1 needs.
pub fn available_registers(plan: &Plan, session: &Session<'_>) -> usize {
    let bytes = |registers: usize| stage2_bytes(plan, registers, session);
    (session.settings.memory.saturating_sub(bytes(0)) / (bytes(1) - bytes(0))).min(1 << 16) as usize
}

pub fn stage2_bytes(plan: &Plan, registers: usize, session: &Session<'_>) -> u64 {
    plan.memory_bytes(registers, session.settings.cpus.len()) + SPARE_RESIDUES * plan.modulus().residue_bytes() as u64
}
