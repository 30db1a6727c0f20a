//! The primality tests as jobs: what the core computes, with checkpoints, recovery and results around it.

mod chain;
mod jacobi;
mod ll;
mod prover;
mod prp;
pub mod verify;
mod workshop;

pub use prover::proof_power;
pub use prp::verdict;

use crate::base::bad_argument;
use crate::base::known_factors::known_factors;
use crate::folder::{Checkpoint, Claim};
use crate::gimps::outcome::{Errors, Outcome, Verdict};
use crate::job::Session;
use anyhow::{Context, Result, ensure};
use chain::{Chain, End};
use eciton_core::primality::{self, Squarings};
use eciton_core::{Modulus, Plan, Residue};

/// A primality test, or the certificate of one.
#[derive(Clone, Debug, PartialEq)]
pub enum Test {
    Ll {
        exponent: u32,
    },
    /// With known factors, in decimal, it tests the cofactor.
    Prp {
        exponent: u32,
        factors: Vec<String>,
    },
    /// It starts from the file `M<exponent>.cert`.
    Cert {
        exponent: u32,
        squarings: u32,
    },
    Pepin {
        index: u32,
    },
}

impl Test {
    pub fn modulus(&self) -> Modulus {
        match *self {
            Self::Ll { exponent } | Self::Prp { exponent, .. } | Self::Cert { exponent, .. } => {
                Modulus::Mersenne(exponent)
            }
            Self::Pepin { index } => Modulus::Fermat(index),
        }
    }

    /// The squarings from the seed to the answer.
    pub fn iterations(&self) -> u32 {
        match *self {
            Self::Ll { exponent } => exponent - 2,
            Self::Prp { exponent, .. } => exponent,
            Self::Cert { squarings, .. } => squarings,
            Self::Pepin { index } => (1 << index) - 1,
        }
    }

    fn worktype(&self) -> &'static str {
        match self {
            Self::Ll { .. } => ll::WORKTYPE,
            Self::Prp { .. } => "PRP-3",
            Self::Cert { .. } => "Cert",
            Self::Pepin { .. } => "Pepin",
        }
    }

    pub fn check(&self) -> Result<()> {
        let modulus = self.modulus();
        ensure!(modulus.is_supported(), bad_argument(format!("{modulus}: {}", eciton_core::Error::UnsupportedModulus)));
        match self {
            Self::Prp { exponent, factors } => known_factors(*exponent, factors).map(drop).map_err(bad_argument),
            Self::Cert { squarings, .. } if !(1..=Modulus::MAX_EXPONENT).contains(squarings) => {
                Err(bad_argument(format!("a Cert has from 1 to {} squarings", Modulus::MAX_EXPONENT)))
            }
            _ => Ok(()),
        }
    }

    pub fn name(&self) -> String {
        match self {
            Self::Ll { exponent } => format!("ll-{exponent}"),
            Self::Prp { exponent, .. } => format!("prp-{exponent}"),
            Self::Cert { exponent, squarings } => format!("cert-{exponent}-{squarings}"),
            Self::Pepin { index } => format!("pepin-{index}"),
        }
    }

    /// About the most memory that the whole test takes, its checks and its proof included.
    pub fn memory_bytes(&self, plan: &Plan, threads: usize) -> u64 {
        let modulus = self.modulus();
        match *self {
            Self::Ll { .. } => plan.memory_bytes(1, threads) + ll::other_bytes(modulus),
            Self::Prp { exponent, .. } => {
                plan.memory_bytes(Squarings::REGISTERS, threads) + chain::other_bytes(modulus, proof_power(exponent))
            }
            _ => plan.memory_bytes(Squarings::REGISTERS, threads) + chain::other_bytes(modulus, 0),
        }
    }

    /// A checkpoint of this LL or PRP test, from another program's unshifted residue.
    pub fn imported(&self, iteration: u32, value: Residue) -> Checkpoint {
        let shift = fastrand::u32(..self.modulus().bits());
        match self {
            Self::Ll { .. } => ll::imported(iteration, value, shift),
            _ => self.chain(self.three()).checkpoint_at(iteration, value, shift, Errors::default()),
        }
    }

    pub fn run(&self, session: &Session<'_>, claim: &Claim) -> Result<Outcome> {
        if let Some(outcome) = self.algebraic_factor() {
            return Ok(outcome);
        }
        let (modulus, blank) = (self.modulus(), Outcome::new(self.worktype(), self.modulus().bits()));
        session.begin(modulus);
        // The number 3 is prime, but out of reach of base 3.
        let three = |value: u64| {
            (matches!(modulus, Modulus::Mersenne(2) | Modulus::Fermat(0)))
                .then(|| End::at_once(Residue::from_u64(modulus, value)))
        };
        let (end, outcome): (End, Outcome) = match self {
            Self::Ll { .. } => return ll::run(session, claim, modulus),
            Self::Prp { factors, .. } => match three(1) {
                Some(end) => (end.clone(), prp::with_type_1(blank, &end.value, true)),
                None => prp::run(session, claim, &self.chain(self.three()), factors)?,
            },
            Self::Cert { squarings, .. } => {
                let end = self.chain(read_cert(session, modulus)?).run(session, claim, None)?;
                let hash: String = primality::cert_hash(&end.value).iter().map(|byte| format!("{byte:02X}")).collect();
                (end, Outcome { sha3_hash: Some(hash), squarings: Some(*squarings), ..blank })
            }
            Self::Pepin { index } => {
                let end = three(0).map_or_else(|| self.chain(self.three()).run(session, claim, None), Ok)?;
                let outcome = with_residue(blank, &end.value, *index == 0 || primality::is_minus_one(&end.value));
                let [res35m1, res36m1, res36] =
                    [(1 << 35) - 1, (1 << 36) - 1, 1 << 36].map(|divisor| Some(end.value.remainder(divisor)));
                let (k, b, n, c) = (Some(1), Some(2), Some(modulus.bits()), Some(1));
                (end, Outcome { exponent: None, k, b, n, c, res35m1, res36m1, res36, ..outcome })
            }
        };
        let gerbicz = serde_json::json!({"gerbicz": end.errors.gerbicz, "Roundoff": end.errors.roundoff});
        Ok(Outcome {
            fft_length: Some(end.fft_length),
            shift_count: Some(end.shift),
            error_code: Some(end.errors.code()),
            errors: Some(end.errors.with_self_check(gerbicz)),
            timestamp: crate::base::output::now(),
            ..outcome
        })
    }

    /// The answer for a composite exponent, where there is nothing to test.
    pub fn algebraic_factor(&self) -> Option<Outcome> {
        match self {
            Self::Ll { exponent } => Outcome::implied(self.worktype(), *exponent),
            Self::Prp { exponent, factors } if factors.is_empty() => Outcome::implied(self.worktype(), *exponent),
            _ => None,
        }
    }

    fn three(&self) -> Residue {
        Residue::from_u64(self.modulus(), 3)
    }

    fn chain(&self, start: Residue) -> Chain {
        Chain { worktype: self.worktype(), start, total: self.iterations() }
    }
}

fn with_residue(outcome: Outcome, value: &Residue, is_prime: bool) -> Outcome {
    let status = if is_prime { Verdict::Prime } else { Verdict::Composite };
    Outcome { status: Some(status), res64: Some(format!("{:016X}", value.res64())), ..outcome }
}

/// `--shift`, or a random one.
pub fn first_shift(session: &Session<'_>, modulus: Modulus) -> u32 {
    primality::shift_after(modulus, session.settings.shift.unwrap_or_else(|| fastrand::u32(..modulus.bits())), 0)
}

fn read_cert(session: &Session<'_>, modulus: Modulus) -> Result<Residue> {
    let path = session.settings.dir.join(format!("{modulus}.cert"));
    let read = || {
        let (bytes, expected) = (path.metadata()?.len(), modulus.residue_bytes());
        ensure!(bytes == expected as u64, "it has {bytes} bytes, not {expected}");
        let value = Residue::from_le_bytes(modulus, &std::fs::read(&path)?);
        ensure!(value != Residue::from_u64(modulus, 0), "it holds 0");
        Ok(value)
    };
    read().with_context(|| format!("download the start value {} again", path.display())).map_err(bad_argument)
}
