//! Verifies a proof file, ours or anyone's: folds its claim down, then does the squarings that are left.

use super::chain::Chain;
use super::proof_file::{self, Header, Reader};
use super::prp;
use super::workshop::Workshop;
use crate::cli::Context;
use crate::job::{Claim, Console, Session, Settings};
use crate::outcome::{Outcome, ProofSummary};
use anyhow::{Context as _, Result, ensure};
use eciton_core::primality::proof::{Statement, Transcript};
use eciton_core::{Modulus, Residue};
use std::path::Path;

pub const WORKTYPE: &str = "verify";

/// The `verify` command.
pub fn run(path: &Path, settings: Settings, context: &Context) -> Result<()> {
    let console: Console = Console::default();
    let session: Session<'_> = Session::new(settings, &console)?;
    let judge = || {
        let (header, last, proof): (Header, Residue, ProofSummary) = verify(&session, path, &context.dir)?;
        anyhow::Ok(Outcome { proof: Some(proof), ..prp::verdict(&session, &last, header.base, &header.factors)? })
    };
    let outcome: Outcome = judge().with_context(|| format!("{} is not verified", path.display()))?;
    let mut json: serde_json::Value = outcome.to_json();
    json["valid"] = true.into();
    context.report(format_args!("The proof is valid: {outcome}"), &json)
}

/// Gives the header and the proven x_p. The squarings keep their checkpoints under `dir`.
pub fn verify(session: &Session<'_>, path: &Path, dir: &Path) -> Result<(Header, Residue, ProofSummary)> {
    let (header, mut reader): (Header, Reader) = Reader::open(path)?;
    let modulus: Modulus = Modulus::Mersenne(header.exponent);
    session.begin(modulus);
    let mut workshop: Workshop<'_> = Workshop::new(session, modulus, 0, 128 * u64::from(header.power))?;
    let last: Residue = reader.residue(modulus)?;
    let mut transcript: Transcript = Transcript::new(&last, header.hash_bits);
    let mut statement: Statement = Statement {
        start: Residue::from_u64(modulus, header.base.into()),
        end: last.clone(),
        squarings: header.exponent,
    };
    for _ in 0..header.power {
        let middle: Residue = reader.residue(modulus)?;
        let challenge: u64 = transcript.add(&middle);
        statement = workshop.retry(|machine, host| statement.fold(machine, host, &middle, challenge))?;
    }
    drop(workshop);
    let md5: String = reader.md5();
    let mut holds: bool = statement.start != Residue::from_u64(modulus, 0);
    if holds {
        let claim: Claim = Claim::take(dir, &format!("{WORKTYPE}-{md5}"))?;
        let chain: Chain = Chain { worktype: WORKTYPE, start: statement.start, total: statement.squarings };
        holds = chain.run(session, &claim, None)?.value == statement.end;
        claim.remove_checkpoints();
    }
    ensure!(holds, "the proof is invalid: it was altered, or the test that it came from went wrong");
    let (power, hashsize): (u32, u32) = (header.power.into(), header.hash_bits.into());
    Ok((header, last, ProofSummary { version: proof_file::VERSION, power, hashsize, md5 }))
}
