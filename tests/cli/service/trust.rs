//! Results are believed only as far as they can be checked, and settle only what they should.

use super::RUN;
use crate::support::reference::{ll, res64};
use crate::support::{Scratch, wait_until};
use serde_json::{Value, json};

fn with_results(lines: &[impl ToString]) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("results.txt", lines.iter().map(|line| line.to_string() + "\n").collect::<String>());
    scratch
}

fn test(exponent: u32, worktype: &str, res64: &str, shift: u32) -> Value {
    json!({"status": "C", "exponent": exponent, "worktype": worktype, "res64": res64, "shift-count": shift})
}

fn with(mut result: Value, key: &str, value: Value) -> Value {
    result[key] = value;
    result
}

/// The lines of `results`, with single blanks. It must have had nothing to warn of.
#[track_caller]
fn shown(scratch: &Scratch) -> Vec<String> {
    let ended = scratch.run("results");
    assert_eq!(ended.succeeds().stderr, "");
    ended.stdout.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect()
}

#[test]
fn a_false_line_is_named_and_settles_nothing() {
    let factor = |p: u32, factors: Value| json!({"status": "F", "exponent": p, "worktype": "TF", "factors": factors});
    let prime = |p: u32, worktype: &str| json!({"status": "P", "exponent": p, "worktype": worktype});
    let of_type = |kind: u8, res64: &str| with(test(137, "PRP-3", res64, 0), "residue-type", json!(kind));
    let lines = [
        (factor(127, json!(["1193921"])), "1193921 is not a factor of M127"),
        (factor(7, json!(["127"])), "127 is not a factor"),
        (factor(11, json!(["23", "1"])), "1 is not a factor"),
        (factor(11, json!([])), "gives no factor"),
        (with(prime(11, "PRP-3"), "known-factors", json!(["23", "23"])), "together"),
        (with(prime(11, "PRP-3"), "known-factors", json!(["29"])), "29 is not a factor"),
        (test(127, "LL", "00000000000000AB", 0), "known to be prime"),
        (prime(137, "LL"), "known to be composite"),
        (prime(100_000_001, "LL"), "known to be composite"),
        (with(prime(100_000_007, "LL"), "res64", json!("00000000000000AB")), "residue says composite"),
        (test(137, "LL", "0000000000000000", 0), "residue says prime"),
        (test(137, "LL", "0000000000000002", 0), "broke down"),
        (of_type(1, "0000000000000000"), "broke down"),
        (of_type(1, "0000000000000001"), "residue says prime"),
        (of_type(2, "FFFFFFFFFFFFFFFE"), "residue says prime"),
        (of_type(3, "0000000000000009"), "residue says prime"),
        (of_type(4, "FFFFFFFFFFFFFFFC"), "residue says prime"),
        (json!({"status": "P", "k": 1, "b": 2, "n": 32, "c": 1, "worktype": "Pepin"}), "F5 prime, which is known"),
        (json!("M127 has a factor: 509 (TF:1-20)"), "509 is not a factor"),
    ];
    let scratch = with_results(&lines.each_ref().map(|(line, _)| line.as_str().map_or(line.to_string(), String::from)));
    let ended = scratch.run("results");
    assert!(ended.succeeds().stdout.starts_with("0 in all"), "{ended:?}");
    for (number, (_, cause)) in (1..).zip(&lines) {
        let report = ended.stderr.lines().find(|line| line.contains(&format!("line {number} is false")));
        assert!(report.is_some_and(|report| report.contains(cause)), "{cause}: {ended:?}");
    }
    assert!(scratch.run("status").stdout.contains("Problem  results.txt line 1 is false"));
    assert_eq!(scratch.json("add 7 11 127 137 F5")["added"], 5);
    assert_eq!(scratch.run(RUN).succeeds().stderr.matches("is false").count(), lines.len());
    let statuses: Vec<_> = scratch.run("results --json").json_lines().iter().map(|it| it["status"].clone()).collect();
    assert_eq!(statuses[..5], ["prime", "composite", "prime", "composite", "composite"]);
}

#[test]
fn none_of_our_own_results_is_doubted() {
    let scratch = Scratch::new();
    scratch.run("add --prp 2..131 F0 F1 F2 F3 F4 F5 F6 F7").succeeds();
    assert!(scratch.read("worktodo.txt").starts_with("PRP=1,2,2,-1\nPRP=1,2,3,-1\n"));
    scratch.run(RUN).succeeds();
    assert_eq!(
        shown(&scratch).pop().unwrap(),
        "40 in all: 5 prime, 23 composite, 0 factored, 0 open, 12 probably prime"
    );
}

#[test]
fn a_result_belongs_to_its_whole_number() {
    let of = |k: u32, b: u32, n: u32, c: i32| json!({"status": "C", "k": k, "b": b, "n": n, "c": c, "worktype": "PRP-3", "res64": "00000000000000AB"});
    let cofactor = |known: &str, status: &str| json!({"status": status, "exponent": 29, "worktype": "PRP-3", "known-factors": [known], "res64": "00000000000000AB"});
    let scratch = with_results(&[
        of(1, 824, 1024, 1),
        with(of(3, 2, 127, -1), "exponent", json!(127)),
        of(1, 2, 137, -1),
        with(with(of(5, 2, 6, 1), "factors", json!(["107"])), "worktype", json!("ECM")),
        cofactor("233", "C"),
        cofactor("1103", "C"),
    ]);
    let expected = [
        "M29 factored 233, 1103",
        "M137 composite Res64 00000000000000AB",
        "824^1024+1 composite Res64 00000000000000AB",
        "3*2^127-1 composite Res64 00000000000000AB",
        "5*2^6+1 factored 107",
    ];
    assert_eq!(shown(&scratch)[..5], expected);
    assert_eq!(scratch.json("results F10")["status"], "open");
    let counts = scratch.json(r#"add F10 127 137 PRP=1,2,29,-1,"233" PRP=1,2,29,-1,"233,1103" PRP=1,2,29,-1,"2089""#);
    assert_eq!([&counts["added"], &counts["settled"]], [4, 2]);
}

#[test]
fn only_like_is_compared_with_like() {
    let of_type = |kind: u8, res64: &str| with(test(137, "PRP-3", res64, kind.into()), "residue-type", json!(kind));
    let mut lines = vec![of_type(4, "B4"), test(137, "PRP-7", "B7", 0), test(137, "LL", "B0", 0), of_type(1, "B1")];
    assert_eq!(with_results(&lines).json("results 137")["status"], "composite");
    assert_eq!(with_results(&lines[..3]).json("add PRP=1,2,137,-1")["added"], 1);
    assert_eq!(with_results(&lines).json("add PRP=1,2,137,-1")["added"], 0);
    lines.push(of_type(5, "B5"));
    let summary = with_results(&lines).json("results 137");
    assert_eq!(summary["disputed"], json!(["PRP-3 Res64 00000000000000B1", "PRP-3 Res64 00000000000000B5"]));
    assert_eq!(summary["settled-by"], "PRPDC=1,2,137,-1,99,0,3,1");
}

#[test]
fn a_third_test_settles_a_dispute() {
    let right = res64(&ll(137, 135));
    let lines = [test(137, "LL", &right, 1), with(test(137, "LL", "00000000000000AB", 2), "double-check", json!(true))];
    for item in ["DoubleCheck=137", "Test=137", "M137"] {
        let scratch = with_results(&lines);
        for command in ["results", "status"] {
            let text = scratch.run(command).stdout;
            assert!(
                [&right, "00000000000000AB", "`eciton add DoubleCheck=137`"].iter().all(|it| text.contains(it)),
                "{text}"
            );
        }
        assert_eq!(scratch.json(&format!("add {item}"))["added"], 1);
        scratch.run(&format!("{RUN} --shift 0")).succeeds();
        let summary = scratch.json("results 137");
        assert_eq!(
            [&summary["status"], &summary["res64"], &summary["matched"], &summary["outvoted"]],
            [&json!("composite"), &json!(right), &json!(true), &json!(["LL Res64 00000000000000AB"])]
        );
        assert_eq!(scratch.json(&format!("add {item}"))["settled"], 1);
        assert_eq!(scratch.json("status")["problems"], json!([]));
    }
}

#[test]
fn a_running_service_follows_the_results_as_they_are_edited() {
    let scratch = with_results(&[test(137, "LL", "AA", 1)]);
    let _running = scratch.spawn("run --threads 1");
    scratch.wait_for_status("it is idle", |status| status["state"] == "idle");
    scratch.write("results.json.txt", test(137, "LL", "AB", 2).to_string());
    scratch
        .wait_for_status("it tells", |status| status["problems"].to_string().contains("add DoubleCheck=137 --dir=/"));
    scratch.write("results.json.txt", test(137, "LL", "AA", 234).to_string() + "\n");
    scratch.wait_for_status("it is content", |status| status["problems"] == json!([]));
    scratch.replace("worktodo.txt", "Test=137\n");
    wait_until("the line is gone", || scratch.read("worktodo.txt").is_empty());
    assert_eq!(scratch.results().len(), 1);
}

#[test]
fn a_residue_is_matched_only_by_another_run() {
    let first = with(test(137, "LL", "00000000000000AB", 7), "self-checked", json!(true));
    let again = |key: &str, value: Value| with(first.clone(), key, value).to_string();
    for (second, is_matched) in [
        (first.to_string(), false),
        ("M137 is not prime. Res64: 00000000000000AB. Wh8: 00000000,7,00000000".into(), false),
        (again("timestamp", json!("2020-01-01 00:00:00")), false),
        (again("worktype", json!("PRP-3")), false),
        (again("shift-count", json!(8)), true),
        ("M137 is not prime. Res64: 00000000000000AB. Program: E14.1".into(), true),
    ] {
        let summary = with_results(&[second.clone(), first.to_string()]).json("results 137");
        assert_eq!([&summary["matched"], &summary["self-checked"]], [is_matched, true], "{second}");
    }
}

#[test]
fn the_words_of_prime95_and_mlucas_are_read() {
    let scratch = with_results(&[
        "[Wed Dec 23 18:07:33 2026]",
        "UID: ann/pi, M11/23 is a probable prime! Wh8: 00000000,3,00000000",
        "M23 has a factor: 47 (TF:1-10), AID: 0123456789ABCDEF0123456789ABCDE3",
        "P-1 found a factor in stage #1, B1=50000.",
        "M29 has a factor: 233 (P-1, B1=50000)",
        "M61 is a probable prime (5-PRP)! Wh8: 00000000,9,00000000",
        "M89 is prime! Wh8: 00000000,00000000",
        "M101 no factor to 2^30, Wh8: 00000000",
        "no factor for M101 from 2^30 to 2^32 [mfaktc 0.21 barrett76_mul32_gs]",
        "M101 completed P-1, B1=100, B2=2000, Wi8: 00000000",
        "M101 completed P+1, B1=300, Wi8: 00000000",
        "M101 completed 2 ECM Edwards curves, B1=50, average B2=600, Wi8: 00000000",
        "M107 is a known MERSENNE PRIME.",
        "M137 is not prime. Res64: 00000000000000AA. Wh8: 00000000,9,00000000, AID: 0123456789ABCDEF0123456789ABCDE1",
        "M137 is not prime.  Base-5 Type-2 RES64: 00000000000000AB. Wh8: 00000000,5,00000000",
        "M139 is not prime. Res64: 00000000000000AC. Program: E18.0. Final residue shift count = 12",
        "F5/known_factors is a probable prime! Wh8: 00000000,00000000",
        "Known factors used for PRP test were: 641",
        "(2^7+1)/3 is a probable prime! Wh8: 00000000,00000000",
    ]);
    scratch.write("results.json.txt", test(149, "PRP-7", "00000000000000AD", 1).to_string());
    let expected = [
        "M11 factored 23; cofactor probable prime",
        "M23 factored 47",
        "M29 factored 233",
        "M61 probable prime",
        "M89 prime LL unmatched, not self-checked",
        "M101 open no factor up to 2^32; P-1 done with B1 100, B2 2000; P+1 done with B1 300, B2 300; ECM curves with B1 50: 2",
        "M107 prime LL unmatched, not self-checked",
        "M137 composite Res64 00000000000000AB; LL unmatched, not self-checked",
        "M139 composite Res64 00000000000000AC; LL unmatched, not self-checked",
        "M149 composite Res64 00000000000000AD",
        "F5 factored 641; cofactor probable prime",
        "2^7+1 factored 3; cofactor probable prime",
    ];
    assert_eq!(shown(&scratch)[..expected.len()], expected);
    assert_eq!(scratch.json("add 149 Test=0123456789abcdef0123456789abcde1,137 PRP=1,2,137,-1")["settled"], 2);

    let scratch = with_results(&["M137 is not prime. Res64: 56EB", "M( 139 )C, 0x00000000000000ab, n = 8K"]);
    let log = scratch.run("results").stderr;
    assert!(log.contains("line 1 is passed over") && log.contains("line 2 is passed over"), "{log}");
}

#[test]
fn a_factor_removes_only_what_it_makes_pointless() {
    // M67 = 193707721 · 761838257287, whose k are 2²·3³·5·2677 and 3²·29·2551·8539.
    let lines = "Pminus1=1,2,67,-1,3000,4000\nTest=67\nPfactor=1,2,67,-1,20,1\nPminus1=1,2,67,-1,3000,9000\n";
    let scratch = Scratch::with_work(lines);
    scratch.run(RUN).succeeds();
    let found: Vec<_> = scratch.results().iter().map(|result| result["factors"].clone()).collect();
    assert_eq!(found, [json!(["193707721"]), json!(["761838257287"])]);
    assert_eq!(scratch.read("worktodo.txt"), "");
    // As after a power cut between the results and the removal of their lines.
    scratch.write("worktodo.txt", lines);
    scratch.run(RUN).succeeds();
    assert_eq!((scratch.results().len(), scratch.read("worktodo.txt")), (2, String::new()));
}
