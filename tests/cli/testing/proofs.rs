//! Proofs: the bytes that other programs write, every way of damaging one, and every way of losing a residue.

use super::{COMPOSITE, flip_bit, has_file, interrupt, lasting_prime, residue_bytes};
use crate::support::Scratch;
use crate::support::reference::{self, res64};
use md5::{Digest, Md5};
use num_bigint::BigUint;
use serde_json::{Value, json};
use std::fs;

const VECTOR: &str = "proof/1009-3.proof";

fn md5(scratch: &Scratch, name: &str) -> String {
    Md5::digest(fs::read(scratch.path(name)).unwrap()).iter().map(|byte| format!("{byte:02x}")).collect()
}

/// The result names a proof of that power, which is published and verifies.
fn assert_proved(scratch: &Scratch, result: &Value, power: u32) {
    let name = format!("proof/{}-{power}.proof", result["exponent"]);
    assert_eq!(result["proof"], json!({"version": 2, "power": power, "hashsize": 64, "md5": md5(scratch, &name)}));
    let verified = scratch.json(&format!("verify {name} --threads 1"));
    assert_eq!(
        json!([verified["valid"], verified["status"], verified["res64"]]),
        json!([true, result["status"], result["res64"]])
    );
}

#[test]
fn the_file_matches_the_vector_byte_for_byte() {
    let scratch = Scratch::new();
    assert_proved(&scratch, &scratch.json("prp 1009 --proof-power 3"), 3);
    assert_eq!(md5(&scratch, VECTOR), "71d5c722380a126ea652a5a76dc4f343");
    assert_eq!(scratch.files(), [VECTOR]);
}

#[test]
fn the_power_follows_the_exponent() {
    for (arguments, power) in [("521", 1), ("2203", 2), ("1279 --proof-power 7", 7), ("11 --proof-power 9", 3)] {
        let scratch = Scratch::new();
        assert_proved(&scratch, &scratch.json(&format!("prp {arguments} --threads 1")), power);
    }
}

#[test]
fn a_cofactor_s_proof_names_the_factors() {
    let scratch = Scratch::new();
    assert_proved(&scratch, &scratch.json("prp 1063 --factors 1485761479 --proof-power 2"), 2);
    assert!(
        scratch
            .read("proof/1063-2.proof")
            .starts_with("PRP PROOF\nVERSION=2\nHASHSIZE=64\nPOWER=2\nNUMBER=M1063/1485761479\n")
    );
}

#[test]
fn another_base_and_hash_size_verify() {
    let (scratch, p) = (Scratch::new(), 521);
    let residues = [p, 261].map(|iteration| residue_bytes(p, &reference::squarings(p, 5u8.into(), iteration))).concat();
    scratch
        .write("five", [&b"PRP PROOF\nVERSION=2\nHASHSIZE=40\nPOWER=1\nBASE=5\nNUMBER=M521\n"[..], &residues].concat());
    let verified = scratch.json("verify five");
    assert_eq!([&verified["worktype"], &verified["status"]], ["PRP-5", "P"]);
}

#[test]
fn a_cut_altered_or_oversized_proof_is_refused() {
    let (scratch, mut random) = (Scratch::new(), fastrand::Rng::with_seed(6));
    scratch.json("prp 1009 --proof-power 3");
    let sound = fs::read(scratch.path(VECTOR)).unwrap();
    let (header, body) = sound.split_at(sound.len() - 4 * 127);
    let edited = |old: &str, new: &str| [String::from_utf8_lossy(header).replace(old, new).as_bytes(), body].concat();
    let zero_middle = [header, &residue_bytes(1009, &BigUint::from(9u8)), &[0; 127], &body[254..]].concat();
    for (bytes, words) in [
        (Vec::new(), "PRP PROOF"),
        (sound[..30].to_vec(), "cut short"),
        (sound[..sound.len() - 1].to_vec(), "cut short"),
        ([&sound[..], b"\n"].concat(), "too long"),
        (edited("VERSION=2", "VERSION=1"), "VERSION"),
        (edited("HASHSIZE=64", "HASHSIZE=0"), "HASHSIZE"),
        (edited("HASHSIZE=64", "HASHSIZE=48"), "invalid"),
        (edited("POWER=3", "POWER=300"), "POWER"),
        (edited("POWER=3", "POWER=3x0"), "multiplier"),
        (edited("M1009", "M1099999997"), "cut short"),
        (edited("M1009", "M99999999999"), "NUMBER"),
        (edited("M1009", "M1009/7"), "does not divide"),
        (edited("M1009", "M1013"), "invalid"),
        (zero_middle, "is 0"),
    ] {
        scratch.write("bad", bytes);
        scratch.run("verify bad").fails(1, words);
    }
    for bit in
        (0..4).map(|residue| 8 * (header.len() + 127 * residue)).flat_map(|at| [at + random.usize(..1009), at + 1015])
    {
        scratch.write("bad", &sound);
        flip_bit(&scratch, "bad", bit);
        scratch.run("verify bad").fails(1, "not verified");
    }
    scratch.run("verify proof").fails(1, "not a regular file");
}

#[test]
fn a_residue_that_cannot_be_written_lowers_the_power() {
    for (point, power) in [(885, json!(2)), (253, json!(1)), (505, Value::Null)] {
        let scratch = Scratch::new();
        scratch.write(&format!("checkpoints/prp-1009.residues/{point}.residue.tmp/in-the-way"), "");
        let result = scratch.json("prp 1009 --proof-power 3");
        assert_eq!(json!([result["res64"], result["proof"]["power"]]), json!(["17E68FD77E2CEE81", power]));
    }
}

/// A folder in which the test has been killed or stopped while such a file existed, and no proof was published.
fn interrupted_at(arguments: &str, ending: &str, signal: i32) -> Scratch {
    let attempt = |_| {
        let scratch = Scratch::new();
        let ended = interrupt(&scratch, arguments, ending, signal);
        assert!(ended.code.is_none_or(|code| code == 0), "{ended:?}");
        (has_file(&scratch, ending) && !has_file(&scratch, ".proof")).then_some(scratch)
    };
    (0..50).find_map(attempt).expect("the program is interrupted in time")
}

#[test]
fn a_kill_or_a_stop_in_any_phase_gives_the_same_proof() {
    let arguments = format!("prp {} --threads 1 --proof-power 4 --checkpoint-every 20ms --json", lasting_prime());
    let undisturbed = Scratch::new().run(&arguments).last_json();
    for (ending, signal) in [
        (".residue", libc::SIGKILL),
        (".middle", libc::SIGKILL),
        (".middle", libc::SIGTERM),
        (".proof.tmp", libc::SIGKILL),
        (".proof.tmp", libc::SIGINT),
    ] {
        let scratch = interrupted_at(&arguments, ending, signal);
        let result = scratch.run(&arguments).last_json();
        assert_eq!([&result["status"], &result["proof"]], [&json!("P"), &undisturbed["proof"]], "{ending}");
        assert_eq!(scratch.files().len(), 2, "the proof and the result: {:?}", scratch.files());
    }
}

#[test]
fn a_lost_or_damaged_residue_lowers_the_power() {
    let (p, mut random) = (COMPOSITE, fastrand::Rng::with_seed(7));
    let x = |iteration| reference::squarings(p, 3u8.into(), iteration);
    let file = |point: u32| format!("checkpoints/prp-{p}.residues/{point}.residue");
    // Three levels need 1104; then 552 and 1656; then 276, 828, 1380 and 1932.
    for (damage, point, power) in [
        ("none", 0, 3),
        ("wrong middle", 1, 3),
        ("lost", 828, 2),
        ("flipped", 1656, 1),
        ("flipped", 276, 2),
        ("wrong", 1380, 2),
    ] {
        let scratch = Scratch::new();
        scratch.write(
            &format!("checkpoints/prp-{p}.ckpt"),
            super::checkpoint("PRP-3", p, 2100, &[0, 2100, 2100, 1, 3], &[x(2100)]),
        );
        for at in (276..p - 276 + 2).step_by(276) {
            let value = x(at) + u8::from(damage == "wrong" && at == point);
            scratch.write(&file(at), super::checkpoint("proof residue", p, at, &[], &[value]));
        }
        match damage {
            "lost" => fs::remove_file(scratch.path(&file(point))).unwrap(),
            "flipped" => flip_bit(&scratch, &file(point), random.usize(..)),
            "wrong middle" => scratch.write(
                &format!("checkpoints/prp-{p}.residues/{point}.middle"),
                super::checkpoint("proof middle", p, point, &[], &[x(100)]),
            ),
            _ => {}
        }
        let result = scratch.json(&format!("prp {p} --threads 1 --proof-power 3"));
        assert_eq!(result["res64"], res64(&reference::prp(p)));
        assert_proved(&scratch, &result, power);
    }
}
