//! Bits flipped in the memory of a running test: in its register, its tables and the state that it would go back to.

use super::{lasting_prime, residue_bytes, self_checked};
use crate::support::{Running, Scratch, wait_until};
use eciton_core::factoring::is_prime;
use num_bigint::BigUint;
use std::fs::{self, File};
use std::os::unix::fs::FileExt;

const BLOCK: usize = 1024;

/// Halts the program, and flips a bit in each block of its private memory that `is_target` picks, if there is any.
fn flip_bits(running: &mut Running, is_target: impl Fn(&[u8]) -> bool) -> bool {
    let process = format!("/proc/{}", running.child.id());
    running.signal(libc::SIGSTOP);
    wait_until("it halts", || {
        running.has_ended() || fs::read_to_string(format!("{process}/stat")).unwrap().contains(") T ")
    });
    if running.has_ended() {
        return false;
    }
    let memory = File::options().read(true).write(true).open(format!("{process}/mem")).unwrap();
    let (mut block, mut flips) = ([0; BLOCK], 0);
    for line in fs::read_to_string(format!("{process}/maps")).unwrap().lines().filter(|line| line.contains(" rw-p ")) {
        let bounds: Vec<u64> =
            line.split([' ', '-']).take(2).map(|hex| u64::from_str_radix(hex, 16).unwrap()).collect();
        for address in (bounds[0]..bounds[1]).step_by(BLOCK).filter(|_| bounds[1] - bounds[0] < 256 << 20) {
            if memory.read_exact_at(&mut block, address).is_ok() && is_target(&block) {
                memory.write_all_at(&[block[5] ^ 16], address + 5).unwrap();
                flips += 1;
            }
        }
    }
    running.signal(libc::SIGCONT);
    flips > 0
}

/// The register, the weights and the roots of unity.
fn holds_doubles(block: &[u8]) -> bool {
    block.as_chunks().0.iter().all(|&bytes| (1e-30..1e30).contains(&f64::from_le_bytes(bytes).abs()))
}

#[test]
fn each_failure_in_a_row_takes_a_stronger_remedy_and_the_residue_stays_right() {
    // q = 2p + 1 divides 2^p − 1, so one word can follow the test. It is far from renewing the state to go back to.
    let p = (4_000_003u64..).step_by(4).find(|&p| is_prime(p) && is_prime(2 * p + 1)).unwrap();
    let mut bytes = vec![0; p as usize / 8];
    fastrand::Rng::with_seed(7).fill(&mut bytes);
    let mark = bytes[4096..4104].to_vec();
    let (scratch, start, q) = (Scratch::new(), BigUint::from_bytes_le(&bytes), 2 * p + 1);
    scratch.write(&format!("checkpoints/ll-{p}.ckpt"), self_checked(p as u32, 100, start.clone()));
    let mut running = scratch.spawn(&format!("ll {p} --threads 1"));
    let has_counted = |errors: usize| scratch.read(&format!(".ll-{p}.lock")).contains(&format!("\"errors\":{errors},"));
    let remedies = ["going back to iteration 100", "changing the shift", "changing to FFT length", "sound checkpoint"];
    for (errors, remedy) in remedies.into_iter().enumerate() {
        wait_until("it is at work", || running.has_ended() || has_counted(errors));
        assert!(!running.stderr().contains(remedy), "{}", running.stderr());
        let is_kept_state = |block: &[u8]| errors == 3 && block.as_chunks::<8>().0.iter().any(|word| word[..] == mark);
        assert!(flip_bits(&mut running, |block| holds_doubles(block) || is_kept_state(block)));
        wait_until(remedy, || running.has_ended() || running.stderr().contains(remedy));
    }
    wait_until("it is at work", || running.has_ended() || has_counted(5));
    running.stop(libc::SIGTERM).succeeds();
    let saved = scratch.json(&format!("inspect checkpoints/ll-{p}.ckpt --full"));
    let residue = BigUint::parse_bytes(saved["residue"].as_str().unwrap().as_bytes(), 16).unwrap();
    let expected = (100..saved["iteration"].as_u64().unwrap()).fold(start % q, |s, _| (&s * &s + q - 2u8) % q);
    assert_eq!(residue % q, expected);
    assert!(scratch.run(&format!("inspect checkpoints/ll-{p}.ckpt")).stdout.contains("errors: 5"));
}

#[test]
fn every_command_on_a_mersenne_number_is_guarded() {
    let (p, scratch) = (lasting_prime(), Scratch::new());
    scratch.json(&format!("prp {p} --threads 1 --proof-power 5"));
    scratch.write(&format!("M{p}.cert"), residue_bytes(p, &3u8.into()));
    // For a prime, 3^(2^p) is 9. P−1 can find nothing, and would say so even if it went wrong: only its log tells.
    let nine = eciton_core::Residue::from_u64(eciton_core::Modulus::Mersenne(p), 9);
    let hash: String = eciton_core::primality::cert_hash(&nine).iter().map(|byte| format!("{byte:02X}")).collect();
    for (command, answer) in [
        (format!("is-prime M{p}"), "is prime"),
        (format!("prp {p} --proof-power 0"), "is a probable prime"),
        (format!("verify proof/{p}-5.proof"), "The proof is valid"),
        (format!("pm1 {p} --b1 {p} --b2 {p}"), "no factor"),
        ("run --exit-when-done".into(), &hash),
    ] {
        // A run may end before the damage is done, or make no use of what was damaged.
        wait_until(&command, || {
            scratch.write("results.txt", "");
            scratch.write("worktodo.txt", format!("Cert=1,2,{p},-1,{p}\n"));
            let mut running = scratch.spawn(&format!("{command} --threads 1"));
            wait_until("it has a register", || flip_bits(&mut running, holds_doubles) || running.has_ended());
            let ended = running.wait();
            assert!((ended.succeeds().stdout.clone() + &scratch.read("results.txt")).contains(answer), "{ended:?}");
            assert!(!ended.stderr.contains("Gerbicz check failed") && !ended.stderr.contains("repeated"), "{ended:?}");
            ended.stderr.contains("going back")
        });
    }
}
