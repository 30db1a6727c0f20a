//! Reads another program's savefile: on request, or when `run` finds Mlucas's in its folder.

use super::primality::Test;
use crate::base::output::log;
use crate::folder::Claim;
use crate::gimps::assignment::Assignment;
use crate::gimps::savefile::{MAX_BYTES, Product, Savefile};
use crate::job::{Session, Transform};
use anyhow::{Result, ensure};
use eciton_core::{Affine, Machine, Modulus, Residue};
use std::path::Path;

pub fn read_savefile(path: &Path) -> Result<Savefile> {
    let size = path.metadata()?.len();
    ensure!(path.is_file() && size <= MAX_BYTES, "it is not a file of at most {MAX_BYTES} bytes");
    Savefile::parse(&std::fs::read(path)?, &path.file_name().unwrap_or_default().to_string_lossy())
}

/// Gives a test that has no checkpoint the state that Mlucas left, if that is sound. Mlucas's files stay as they are.
pub fn adopt_mlucas_savefile(folder: &Path, line: &Assignment, test: &Test, claim: &Claim) -> Result<()> {
    let Modulus::Mersenne(p) = line.number else { return Ok(()) };
    // The first is the last state of a PRP test that passed the Gerbicz check.
    let paths = [format!("p{p}.G"), format!("p{p}"), format!("q{p}")].map(|name| folder.join(name));
    for path in paths.iter().filter(|path| path.exists()) {
        match read_savefile(path) {
            Ok(file) if (file.goal, file.value.modulus()) == (line.goal, line.number) && file.product.is_none() => {
                log(format_args!(
                    "M{p}: importing {}'s {} at iteration {}",
                    file.program,
                    path.display(),
                    file.iteration
                ));
                return claim.save(&test.imported(file.iteration, file.value));
            }
            Ok(_) => log(format_args!("M{p}: {} is left unused: it is of another kind of test", path.display())),
            Err(error) => log(format_args!("M{p}: {} is left unused: {error:#}", path.display())),
        }
    }
    Ok(())
}

/// 3·C^(2^block − 1), by squaring and multiplying.
pub fn recover(gerbicz_product: &Residue, product: &Product, session: &Session<'_>) -> Result<Residue> {
    let plan = session.plan(gerbicz_product.modulus())?;
    let mut transform = Transform::new(session, plan, 2, 0)?;
    // An early product is a small number, and may round badly where a random one would not.
    transform.lengthen()?;
    let machine: &mut dyn Machine = &mut *transform.machine;
    machine.load(0, gerbicz_product);
    machine.copy(1, 0);
    machine.prepare(1);
    for _ in 1..product.block {
        crate::base::stop::check()?;
        machine.square(0, Affine::IDENTITY);
        machine.multiply(0, 1);
    }
    machine.apply(0, Affine::times(3));
    let value = machine.store(0);
    ensure!(value.res64() == product.res64, "its data does not lead to the Res64 in its first line: it is damaged");
    Ok(value)
}
