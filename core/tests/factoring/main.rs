//! Factoring against brute force in `num-bigint`, on every back end.

mod groups;
mod stages;
mod trial;

/// Whether the tests run at full size. Other architectures are usually emulated.
const FULL: bool = cfg!(target_arch = "x86_64");
