//! A batch of candidate divisors, and what a kernel must do modulo each of them.

/// Enough to hide every latency, and few enough to stay in the first-level cache.
pub(super) const BATCH: usize = 128;

/// The numbers q = base + 2·exponent·offset, lane by lane.
pub(super) struct Candidates {
    pub base: u128,
    pub exponents: [u32; BATCH],
    /// Below 2^31.
    pub offsets: [u32; BATCH],
}

impl Candidates {
    pub fn get(&self, lane: usize) -> u128 {
        self.base + 2 * u128::from(self.exponents[lane]) * u128::from(self.offsets[lane])
    }
}

/// One x modulo each candidate.
pub(super) trait Powers {
    /// The W of R = 2^W.
    const WIDTH: u32;
    /// Candidates are below 2 to this power.
    const MAX_BITS: u32;

    /// x ← 2^shift, for a shift below W/2.
    fn new(candidates: &Candidates, shift: u32) -> Self;

    /// x ← x²/R, times 2 in the lanes that are `doubled`.
    fn square(&mut self, doubled: impl Fn(usize) -> bool);

    /// True where x ≡ 1, and very rarely elsewhere.
    fn may_be_one(&self, lane: usize) -> bool;
}
