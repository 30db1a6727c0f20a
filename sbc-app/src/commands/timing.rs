//! `--iterations`: bare squarings from the seed, timed. One register, no file, and no check but the round-off.

use super::context::Context;
use crate::job::{Console, Progress, Session, Settings, Transform};
use crate::work::primality::{Test, first_shift};
use anyhow::Result;
use eciton_core::primality::{self, Fault, LucasLehmer};
use eciton_core::{Affine, Machine, Residue};
use std::time::Instant;

pub fn run(test: &Test, iterations: u32, settings: Settings, context: &Context) -> Result<()> {
    let (modulus, console) = (test.modulus(), Console::default());
    let session = Session::new(settings, &console)?;
    session.begin(modulus);
    let mut transform: Transform<'_> =
        Transform::new(&session, session.plan(modulus)?, 1, 3 * modulus.residue_bytes() as u64)?;
    let shift = first_shift(&session, modulus);
    let (seconds, roundoff) = loop {
        match time(&session, &mut transform, test, shift, iterations) {
            Ok(measured) => break measured,
            Err(error) => transform.failed(error.downcast::<Fault>()?, 0)?,
        }
    };
    let shifted = transform.machine.store(0);
    transform.machine.resize(0)?;
    let res64 = primality::unshift(shifted, primality::shift_after(modulus, shift, iterations)).res64();
    let (fft_length, threads) = (transform.fft_length(), session.settings.cpus.len());
    let radices: String = transform.plan().radices().map_or("none".into(), ToString::to_string);
    let (simd, milliseconds) = (transform.plan().backend().name(), 1e3 * seconds / f64::from(iterations.max(1)));
    context.report(
        format_args!(
            "{modulus} after {iterations} iterations: Res64 {res64:016X}\n{milliseconds:.4} ms/iter, round-off {roundoff:.4}, \
             FFT length {}K, radices {radices}, {simd}, threads: {threads}",
            fft_length / 1024
        ),
        &serde_json::json!({
            "iteration": iterations,
            "res64": format!("{res64:016X}"),
            "fft-length": fft_length,
            "radices": radices,
            "simd": simd,
            "threads": threads,
            "roundoff": roundoff,
            "ms-per-iteration": milliseconds,
        }),
    )
}

/// Returns the seconds taken and the largest round-off.
fn time(
    session: &Session<'_>,
    transform: &mut Transform<'_>,
    test: &Test,
    shift: u32,
    iterations: u32,
) -> Result<(f64, f64)> {
    let modulus = test.modulus();
    let mut progress: Progress = Progress {
        stage: "timing",
        total: iterations.into(),
        fft_length: transform.fft_length(),
        ..Progress::default()
    };
    let machine: &mut dyn Machine = &mut *transform.machine;
    let mut ll = matches!(test, Test::Ll { .. }).then(|| LucasLehmer::start(machine, shift));
    if ll.is_none() {
        machine.load(0, &Residue::from_u64(modulus, 0));
        machine.apply(0, Affine::plus(3, shift));
    }
    let start = Instant::now();
    for iteration in 1..=iterations {
        let roundoff = match &mut ll {
            Some(ll) => ll.step(machine)?,
            None => {
                machine.square(0, Affine::IDENTITY);
                primality::take_roundoff(machine)?
            }
        };
        if session.settings.inject_fault == Some(iteration) {
            machine.apply(0, Affine::plus(1, primality::shift_after(modulus, shift, iteration)));
        }
        (progress.done, progress.roundoff) = (iteration.into(), progress.roundoff.max(roundoff));
        session.report(progress)?;
    }
    Ok((start.elapsed().as_secs_f64(), progress.roundoff))
}
