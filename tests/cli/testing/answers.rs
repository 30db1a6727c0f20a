//! Right answers: against num-bigint, known primes and published residues.

use super::{COMPOSITE, PRIME, backends};
use crate::support::reference::{self, res64};
use crate::support::{Scratch, emulated};
use eciton_core::{Backend, Length};
use num_bigint::BigUint;
use serde_json::json;

#[test]
fn known_primes_and_their_neighbours_on_every_back_end() {
    let scratch = Scratch::new();
    let pairs: &[(u32, u32)] = if emulated() { &[(PRIME, COMPOSITE)] } else { &[(PRIME, COMPOSITE), (9941, 9949)] };
    for &(prime, composite) in pairs {
        let tests =
            [("ll", 0, reference::ll(composite, composite - 2)), ("prp --proof-power 0", 1, reference::prp(composite))];
        for backend in backends() {
            for (test, of_prime, of_composite) in &tests {
                for (p, status, value) in
                    [(prime, "P", &BigUint::from(*of_prime as u8)), (composite, "C", of_composite)]
                {
                    let result = scratch.json(&format!("{test} {p} --simd {backend} --threads 1"));
                    assert_eq!(
                        [&result["status"], &result["res64"], &result["error-code"]],
                        [status, &res64(value), "00000000"]
                    );
                }
            }
        }
    }
    assert_eq!(scratch.files(), [""; 0], "a short run leaves no file");
}

#[test]
fn the_smallest_exponents_work() {
    let scratch = Scratch::new();
    for (p, status) in [(2, "P"), (3, "P"), (5, "P"), (7, "P"), (11, "C"), (61, "P"), (67, "C"), (127, "P"), (131, "C")]
    {
        for test in ["ll", "prp"] {
            let result = scratch.json(&format!("{test} {p}"));
            assert_eq!([&result["status"], &result["error-code"]], [status, "00000000"], "{test} {p}");
        }
    }
}

#[test]
fn a_prime_is_confirmed_at_another_length() {
    let ended = Scratch::new().run("ll 4253 --threads 1 --json");
    assert_eq!(ended.last_json()["fft-length"], 240);
    assert!(ended.stderr.contains("confirming that at FFT length 1K"), "{ended:?}");
}

#[test]
fn result_lines_have_the_keys_of_gimps() {
    let scratch = Scratch::new();
    let mut ll = scratch.json("ll 1009 --shift 123");
    assert_eq!(ll.as_object_mut().unwrap().remove("timestamp").unwrap().as_str().unwrap().len(), 19);
    let expected = json!({"status": "C", "exponent": 1009, "worktype": "LL", "res64": "5C0842EAA6DF00C6", "fft-length": 0,
        "shift-count": 566, "error-code": "00000000", "errors": {"Roundoff": 0, "Jacobi": 0}, "self-checked": true,
        "program": {"name": "eciton", "version": env!("CARGO_PKG_VERSION")}});
    assert_eq!(ll, expected);
    let prp = scratch.json(&format!("prp {COMPOSITE} --shift 100 --proof-power 0"));
    assert_eq!(prp["res2048"], format!("{:0512X}", reference::prp(COMPOSITE) & reference::mersenne(2048)));
    assert_eq!(
        json!([prp["worktype"], prp["residue-type"], prp["shift-count"], prp["proof"]]),
        json!(["PRP-3", 1, 200, null])
    );
}

#[test]
fn the_shift_is_random_by_default() {
    let scratch = Scratch::new();
    let first = scratch.json("ll 1009")["shift-count"].clone();
    assert!((0..5).any(|_| scratch.json("ll 1009")["shift-count"] != first));
}

#[test]
fn a_composite_exponent_is_answered_with_its_factor() {
    for (arguments, factor) in
        [("ll 4", "3"), ("prp 1,000,000,001", "127"), ("ll M4489 --iterations 5", "147573952589676412927")]
    {
        let result = Scratch::new().json(arguments);
        assert_eq!(json!([result["status"], result["factors"]]), json!(["F", [factor]]));
    }
}

#[test]
fn cofactors_are_tested() {
    let scratch = Scratch::new();
    // M29 = 233·1103·2089, and M3041 is 24329·5565031 times a prime.
    for (p, factors, status) in
        [(11, "23", "P"), (29, "233", "C"), (29, "233,1103", "P"), (3041, "24329", "C"), (3041, "24329,5565031", "P")]
    {
        let result = scratch.json(&format!("prp {p} --factors {factors} --proof-power 0 --threads 1"));
        let known: Vec<&str> = factors.split(',').collect();
        assert_eq!(
            json!([result["status"], result["residue-type"], result["known-factors"], result["res64"]]),
            json!([status, 5, known, res64(&reference::prp(p))])
        );
    }
}

#[test]
fn random_exponents_at_every_length_family_back_end_and_thread_count() {
    let (scratch, mut random) = (Scratch::new(), fastrand::Rng::with_seed(2));
    for length in Length::all().filter(|length| (8..16).contains(&(length.words() / 1024))) {
        let near = length.max_exponent() - random.u32(length.words() / 4..length.words());
        let p = (near..).find(|&p| eciton_core::factoring::is_prime(p.into())).unwrap();
        for test in ["ll", "prp"].into_iter().take(if emulated() { 1 } else { 2 }) {
            let expected = if test == "ll" { reference::ll(p, 30) } else { reference::squarings(p, 3u8.into(), 30) };
            for backend in backends().filter(|&backend| !emulated() || backend == Backend::best()) {
                let options = format!(
                    "--fft {length} --simd {backend} --threads {} --shift {}",
                    random.u32(1..=3),
                    random.u32(..p)
                );
                let result = scratch.json(&format!("{test} {p} --iterations 30 {options}"));
                assert_eq!(
                    json!([result["res64"], result["fft-length"]]),
                    json!([res64(&expected), length.words()]),
                    "{p} {options}"
                );
            }
        }
    }
}

/// The residues were computed with GMP 6.3.
#[test]
fn full_size_residues() {
    let rows = [
        ("ll 1257787", 100, "DAFE0C2F9978D9C6"),
        ("prp 5000011", 100, "7820C0052FA0E884"),
        ("ll 19800083", 100, "95AFD7A5269F14F6"),
        ("ll 77232917", 40, "9650C53E65940E27"),
        ("ll 140000041", 40, "19C7A0C1B6FCDF72"),
    ];
    if emulated() {
        eprintln!("skipped: all but the first row, under an emulator");
    }
    for (test, iterations, expected) in rows.into_iter().take(if emulated() { 1 } else { rows.len() }) {
        let result = Scratch::new().json(&format!("{test} --iterations {iterations} --threads 1"));
        assert_eq!(result["res64"], expected, "{test}");
        let keys: Vec<&String> = result.as_object().unwrap().keys().collect();
        assert_eq!(
            keys,
            ["iteration", "res64", "fft-length", "radices", "simd", "threads", "roundoff", "ms-per-iteration"]
        );
    }
}

/// 3^(2^i) modulo F_m.
fn fermat_squarings(m: u32, iterations: u32) -> BigUint {
    let (low, modulus) = (reference::mersenne(1 << m), reference::mersenne(1 << m) + 2u8);
    (0..iterations).fold(BigUint::from(3u8) % &modulus, |x, _| {
        let square = &x * &x;
        let sum = (&square & &low) + &modulus - (square >> (1u32 << m));
        if sum >= modulus { sum - &modulus } else { sum }
    })
}

fn assert_pepin_matches_num_bigint(m: u32) {
    let (result, value) = (Scratch::new().json(&format!("pepin {m} --threads 1")), fermat_squarings(m, (1 << m) - 1));
    let remainder = |divisor: u64| u64::try_from(&value % divisor).unwrap();
    assert_eq!(
        json!([result["status"], result["res64"], result["res35m1"], result["res36m1"], result["res36"], result["n"]]),
        json!([
            if m <= 4 { "P" } else { "C" },
            res64(&value),
            remainder((1 << 35) - 1),
            remainder((1 << 36) - 1),
            remainder(1 << 36),
            1 << m
        ])
    );
}

#[test]
fn pepin_matches_num_bigint() {
    (0..=if emulated() { 11 } else { 14 }).for_each(assert_pepin_matches_num_bigint);
    let m = if emulated() { 15 } else { 20 };
    for backend in backends() {
        let result = Scratch::new().json(&format!("pepin {m} --iterations 30 --simd {backend} --threads 3"));
        assert_eq!(result["res64"], res64(&fermat_squarings(m, 30)));
    }
}

/// Res64 after 100 squarings, as published in the self-test table of Mlucas 21.
#[test]
fn pepin_matches_published_residues() {
    let rows = [
        (17, "FFA16CDC8C87483C"),
        (18, "7C6B681485EB86DB"),
        (20, "64629CED6E218018"),
        (22, "9201143390F3828D"),
        (24, "DB9F01963ED9DC8B"),
    ];
    for (m, expected) in rows.into_iter().take(if emulated() { 2 } else { rows.len() }) {
        assert_eq!(Scratch::new().json(&format!("pepin {m} --iterations 100 --threads 1"))["res64"], expected);
    }
}

#[test]
#[ignore = "num-bigint takes a minute"]
fn pepin_matches_num_bigint_up_to_16() {
    (15..=16).for_each(assert_pepin_matches_num_bigint);
}
