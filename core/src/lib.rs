//! Arithmetic and primality tests for Mersenne and Fermat numbers, on NEON, AVX2 and AVX-512, without `std`.
//!
//! A [`Plan`] says how to multiply modulo one number, and builds a [`Machine`]: a handful of registers that square by a
//! weighted transform. The tests in [`primality`], and P−1 in [`factoring`], are written on that. The crate needs an
//! allocator, but has no clock, file or thread: it borrows threads through an [`Executor`], and reports typed events,
//! which implement `defmt::Format` with the feature `defmt`.
//!
//! ```
//! use eciton_core::primality::{Event, lucas_lehmer};
//! use eciton_core::{Hardware, Modulus, Plan, SingleThread};
//!
//! let plan = Plan::new(Modulus::Mersenne(2203), &Hardware::default())?;
//! let mut machine = plan.build(1, &SingleThread)?;
//! let mut verdict = None;
//! lucas_lehmer(&mut *machine, 0, |event| {
//!     if let Event::Finished { is_prime, .. } = event {
//!         verdict = Some(is_prime);
//!     }
//! })?;
//! assert_eq!(verdict, Some(true));
//! # Ok::<(), Box<dyn core::error::Error>>(())
//! ```

#![no_std]

extern crate alloc;
#[cfg(test)]
extern crate std;

pub mod factoring;
pub mod primality;

mod backend;
mod candidates;
mod error;
mod executor;
mod length;
mod machine;
mod modulus;
mod plan;
mod radices;
mod residue;
mod schoolbook;
mod simd;
mod transform;

pub use backend::Backend;
pub use error::Error;
pub use executor::{Executor, SingleThread};
pub use length::Length;
pub use machine::{Affine, CHECK_INTERVAL, Machine, Register};
pub use modulus::Modulus;
pub use plan::{Hardware, Plan};
pub use radices::Radices;
pub use residue::Residue;
