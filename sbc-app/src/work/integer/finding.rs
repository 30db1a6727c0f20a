//! What a method can find out about a number.

use malachite_nz::natural::Natural;

/// A verdict, with its evidence.
pub enum Finding {
    /// Proven prime.
    Prime,
    /// It passed a test that some composites may pass.
    ProbablePrime,
    /// Composite, with this proper factor.
    Factor(Natural),
    /// Composite: a congruence that holds for every prime fails at this base.
    Witness(u64),
    /// Composite, by a test that has no short evidence.
    Composite,
    /// 0 or 1.
    BelowTwo,
}
