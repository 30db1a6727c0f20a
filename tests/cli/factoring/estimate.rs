//! `estimate`: what can be checked without a clock.

use crate::support::Scratch;
use crate::support::reference::mersenne;

#[test]
fn it_counts_digits_and_knows_the_known_primes() {
    let scratch = Scratch::new();
    for (p, is_known) in [(2, true), (11, false), (127, true), (9689, true), (10007, false)] {
        let line = scratch.json(&format!("estimate {p}"));
        assert!(line["digits"] == mersenne(p).to_string().len() && line["known-prime"] == is_known, "{line}");
    }
    assert!(scratch.run("estimate 127").succeeds().stdout.contains("is a known prime"));
    assert_eq!(scratch.files(), [""; 0]);
}

#[test]
fn it_advises_less_when_more_is_done() {
    let scratch = Scratch::new();
    let [fresh, done] = ["", "--factored-bits 80"].map(|more| scratch.json(&format!("estimate 100003 {more}")));
    let number = |line: &serde_json::Value, key: &str| line[key].as_f64().expect(key);
    assert!((25.0..60.0).contains(&number(&fresh, "trial-bits")) && number(&fresh, "factor-chance") > 0.3, "{fresh}");
    assert!(done["trial-bits"] == 80 && done["factor-chance"] == 0.0 && done["b1"].is_null(), "{done}");
    // Wagstaff's e^γ·log₂(2p)/p, and e^γ·80/p.
    assert!((number(&fresh, "prime-chance") * 3188.5 - 1.0).abs() < 0.01, "{fresh}");
    assert!((number(&done, "prime-chance") * 701.8 - 1.0).abs() < 0.01, "{done}");
    assert!(["fft-length", "seconds", "memory-bytes", "disk-bytes"].iter().all(|key| number(&fresh, key) > 0.0));
}

#[test]
fn it_says_which_method_to_use_and_that_memory_buys_depth() {
    let scratch = Scratch::new();
    let text = scratch.run("estimate 100003 --factored-bits 80").succeeds().stdout.clone();
    assert!(
        ["Before a test    no more factoring", "P+1, a run", "then `ecm`"].iter().all(|words| text.contains(words))
    );
    let command = |memory: &str| format!("estimate 100003 --factored-bits 50 --tests-saved 20 --memory {memory}");
    let [small, large] = ["2M", "200M"].map(|memory| scratch.json(&command(memory)));
    let number = |line: &serde_json::Value, key: &str| line[key].as_f64().expect(key);
    assert!(number(&large, "b2") > 4.0 * number(&small, "b2"), "{small} {large}");
    assert!((20e6..210e6).contains(&number(&large, "pm1-memory-bytes")), "{large}");
    for key in ["seconds", "chance"] {
        assert!((f64::MIN_POSITIVE..number(&large["ecm"], key)).contains(&number(&large["pp1"], key)), "{large}");
    }
    assert!(scratch.json(&command("300K"))["ecm"].is_null());
}
