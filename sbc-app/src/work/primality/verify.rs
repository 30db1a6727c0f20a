//! Verifies a proof file, ours or anyone's: folds its claim down, then does the squarings that are left.

use super::chain::{Chain, VERIFY};
use super::workshop::Workshop;
use crate::folder::Claim;
use crate::gimps::outcome::ProofSummary;
use crate::gimps::proof_file::{self, Header, Reader};
use crate::job::Session;
use anyhow::{Result, ensure};
use eciton_core::primality::proof::{Statement, Transcript};
use eciton_core::{Modulus, Residue};
use std::fs::File;
use std::io::BufReader;
use std::path::Path;

/// Gives the header and the proven x_p. The squarings keep their checkpoints under `dir`.
pub fn verify(session: &Session<'_>, path: &Path, dir: &Path) -> Result<(Header, Residue, ProofSummary)> {
    let metadata = path.metadata()?;
    ensure!(metadata.is_file(), "it is not a regular file");
    let (header, mut reader) = Reader::open(BufReader::new(File::open(path)?), metadata.len())?;
    let modulus = Modulus::Mersenne(header.exponent);
    session.begin(modulus);
    let mut workshop: Workshop<'_> = Workshop::new(session, modulus, 0, 128 * u64::from(header.power))?;
    let last = reader.residue(modulus)?;
    let mut transcript = Transcript::new(&last, header.hash_bits);
    let mut statement: Statement = Statement {
        start: Residue::from_u64(modulus, header.base.into()),
        end: last.clone(),
        squarings: header.exponent,
    };
    for _ in 0..header.power {
        let middle = reader.residue(modulus)?;
        let challenge = transcript.add(&middle);
        statement = workshop.retry(|machine, host| statement.fold(machine, host, &middle, challenge))?;
    }
    drop(workshop);
    let md5 = reader.md5();
    let mut holds = statement.start != Residue::from_u64(modulus, 0);
    if holds {
        let claim = Claim::take(dir, &format!("{VERIFY}-{md5}"))?;
        let chain = Chain { worktype: VERIFY, start: statement.start, total: statement.squarings };
        holds = chain.run(session, &claim, None)?.value == statement.end;
        claim.remove_checkpoints();
    }
    ensure!(holds, "the proof is invalid: it was altered, or the test that it came from went wrong");
    let (power, hashsize): (u32, u32) = (header.power.into(), header.hash_bits.into());
    Ok((header, last, ProofSummary { version: proof_file::VERSION, power, hashsize, md5 }))
}
