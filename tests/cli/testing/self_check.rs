//! LL under the self-check: each way in which a test finds that it is wrong, and each way back.

use super::{COMPOSITE, PRIME, backends, checkpoint, self_checked};
use crate::support::reference::{self, res64};
use crate::support::{Scratch, emulated, golden, wait_until};
use num_bigint::BigUint;
use serde_json::json;

/// s_iteration of M_PRIME with a bit flipped, such that the Jacobi check fails from then on. By Euler's criterion.
fn spoilt(iteration: u32) -> BigUint {
    let (modulus, value) = (reference::mersenne(PRIME), reference::ll(PRIME, iteration));
    let is_seen = |s: &BigUint| (s * s - 4u8).modpow(&(&modulus >> 1), &modulus) == BigUint::from(1u8);
    (0u32..).map(|bit| &value ^ (BigUint::from(1u8) << bit)).find(is_seen).unwrap()
}

#[test]
fn a_fault_at_any_iteration_is_caught_and_counted() {
    let scratch = Scratch::new();
    let everywhere = (1..=129).step_by(if emulated() { 32 } else { 1 }).map(|at| (131, at));
    let edges = [1, 2, 15, 16, 17, 1000, 2104, 2105, 2106, 2204, 2205].map(|at| (COMPOSITE, at));
    let edges = edges.into_iter().step_by(if emulated() { 5 } else { 1 });
    let expected = [131, COMPOSITE].map(|p| res64(&reference::ll(p, p - 2)));
    for (p, at) in everywhere.chain(edges) {
        let result = scratch.json(&format!("ll {p} --threads 1 --inject-fault {at}"));
        assert_eq!(
            json!([result["res64"], result["errors"]["self-check"], result["error-code"]]),
            json!([expected[usize::from(p == COMPOSITE)], 1, "00000001"]),
            "M{p} at {at}"
        );
    }
}

#[test]
fn a_fault_hides_no_prime_on_any_back_end() {
    for backend in backends() {
        let ended = Scratch::new().run(&format!("ll {PRIME} --simd {backend} --threads 1 --inject-fault 2150 --json"));
        assert!(ended.stderr.contains("going back to iteration 2101"), "{ended:?}");
        assert_eq!([&ended.last_json()["status"], &ended.last_json()["error-code"]], ["P", "00000001"]);
    }
}

#[test]
fn the_timing_run_is_checked_too() {
    let (p, scratch) = (86243, Scratch::new());
    for (test, expected) in [("ll", reference::ll(p, 40)), ("prp", reference::squarings(p, 3u8.into(), 40))] {
        for at in [1, 40] {
            let result = scratch.json(&format!("{test} {p} --threads 2 --iterations 40 --inject-fault {at}"));
            assert_eq!([&result["res64"], &result["error-code"]], [&res64(&expected), "00000001"]);
        }
    }
}

#[test]
fn a_wrong_checkpoint_gives_way_to_the_last_that_passed_jacobi() {
    let old = |iteration, value| checkpoint("LL", PRIME, iteration, &[9], &[value]);
    // The first is found out on resuming. The second claims to need no check, so only the last residue gives it away.
    for (newest, failures) in [(old(2000, spoilt(2000)), 2), (self_checked(PRIME, 2000, spoilt(2000)), 3)] {
        let scratch = Scratch::new();
        scratch.write("checkpoints/ll-2203.ckpt", newest);
        scratch.write("checkpoints/ll-2203.previous.ckpt", old(1950, spoilt(1950)));
        scratch.write("checkpoints/ll-2203.checked.ckpt", old(1900, reference::ll(PRIME, 1900)));
        let ended = scratch.run("ll 2203 --threads 1 --json");
        assert!(ended.stderr.contains("the Jacobi check passed at iteration 1900"), "{ended:?}");
        assert_eq!(json!([ended.last_json()["status"], ended.last_json()["errors"]["Jacobi"]]), json!(["P", failures]));
    }
}

#[test]
fn a_false_prime_is_not_announced() {
    // 2^((p + 1)/2) is a square root of 2, so 0 follows it: at the end, or else too early.
    let root = BigUint::from(1u8) << COMPOSITE.div_ceil(2);
    for iteration in [COMPOSITE - 3, 2100] {
        let scratch = Scratch::new();
        scratch.write("checkpoints/ll-2207.ckpt", self_checked(COMPOSITE, iteration, root.clone()));
        scratch
            .write("checkpoints/ll-2207.previous.ckpt", self_checked(COMPOSITE, 2000, reference::ll(COMPOSITE, 2000)));
        let result = scratch.json("ll 2207 --threads 1");
        let expected = res64(&reference::ll(COMPOSITE, COMPOSITE - 2));
        assert_eq!([&result["status"], &result["res64"], &result["error-code"]], ["C", &expected, "00004000"]);
    }
}

#[test]
fn an_old_checkpoint_is_checked_while_the_test_goes_on() {
    // With s = 6, s² − 4 is a power of 2, which is a square modulo a Mersenne number.
    let p = 132_049;
    for (value, words) in [(reference::ll(p, 10), "passed at iteration 10"), (6u8.into(), "ll-132049.ckpt is unsound")]
    {
        let scratch = Scratch::new();
        scratch.write("checkpoints/ll-132049.ckpt", checkpoint("LL", p, 10, &[9], &[value]));
        let running = scratch.spawn(&format!("ll {p} --threads 1"));
        wait_until(words, || running.stderr().contains(words));
        let log = running.stop(libc::SIGTERM).succeeds().stderr.clone();
        assert!(log.starts_with("M132049: resuming at iteration 10") && log.contains("beside the test"), "{log}");
        // What it has saved since needs no second check.
        let running = scratch.spawn(&format!("ll {p} --threads 1 --checkpoint-every 1ms"));
        let saved = || std::fs::read(scratch.path("checkpoints/ll-132049.ckpt")).ok();
        let before = saved();
        wait_until("it saves", || running.stderr().contains("resuming") && saved() != before);
        assert!(!running.stop(libc::SIGTERM).succeeds().stderr.contains("Jacobi"));
    }
}

#[test]
fn a_result_says_whether_the_whole_test_checked_itself() {
    for (version, is_whole) in [(1, false), (2, true)] {
        let scratch = Scratch::new();
        scratch.write("checkpoints/ll-2207.ckpt", std::fs::read(golden(&format!("ll-2207.v{version}.ckpt"))).unwrap());
        let ended = scratch.run("ll 2207 --threads 1 --json");
        assert!(ended.stderr.contains("resuming") && ended.stderr.contains("Jacobi") != is_whole, "{ended:?}");
        let (result, expected) = (ended.last_json(), res64(&reference::ll(COMPOSITE, COMPOSITE - 2)));
        assert_eq!(json!([result["res64"], result["self-checked"]]), json!([expected, is_whole]));
        assert!(scratch.run("results --json").succeeds().stdout.contains(&format!("\"self-checked\":{is_whole}")));
    }
}
