//! `import`: turns another program's savefile into a checkpoint.

use super::context::Context;
use crate::folder::Claim;
use crate::gimps::assignment::Assignment;
use crate::job::{Console, Session, Settings};
use crate::work::import::{read_savefile, recover};
use crate::work::line;
use anyhow::{Context as _, Result};
use std::path::Path;

pub fn import(path: &Path, settings: Settings, context: &Context) -> Result<()> {
    let failure = || format!("cannot import {}", path.display());
    let mut file = read_savefile(path).with_context(failure)?;
    let assignment = Assignment::new(file.goal, file.value.modulus());
    line::check(&assignment).with_context(failure)?;
    let test = line::test(&assignment).with_context(failure)?;
    let claim = Claim::take(&context.dir, &test.name())?;
    if let Some(own) = claim.checkpoints().next() {
        anyhow::bail!("{} holds that test already; to replace it, delete that test's checkpoints", own.display());
    }
    if let Some(product) = &file.product {
        file.value =
            recover(&file.value, product, &Session::new(settings, &Console::default())?).with_context(failure)?;
    }
    let (p, res64) = (assignment.number.bits(), format!("{:016X}", file.value.res64()));
    let checkpoint = test.imported(file.iteration, file.value);
    claim.save(&checkpoint)?;
    let (program, worktype, iteration) = (file.program, &checkpoint.worktype, file.iteration);
    let line = if worktype == "LL" { format!("Test={p}") } else { format!("PRP=1,2,{p},-1") };
    context.report(
        format_args!(
            "Imported {program}'s {worktype} test of M{p} at iteration {iteration}, Res64 {res64}\n\
             To go on with it: eciton add {line}"
        ),
        &serde_json::json!({"exponent": p, "worktype": worktype, "iteration": iteration, "res64": res64, "from": program}),
    )
}
