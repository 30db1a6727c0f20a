//! PRP tests in every base and residue type, of Mersenne and Fermat numbers and their cofactors; and kept residues.

use crate::support::Scratch;
use crate::support::reference::{mersenne, prp, res64};
use num_bigint::BigUint;

const F11_FACTORS: &str = "319489,974849,167988556341760475137,3560841906445833920513";

/// The residue and the verdict, straight from their definitions.
fn expected(number: &BigUint, bits: u32, base: u32, residue_type: u8, factors: &str) -> (String, &'static str) {
    let product: BigUint = factors.split_terminator(',').map(|it| it.parse::<BigUint>().unwrap()).product();
    let (base, cofactor, two) = (BigUint::from(base), number / product, BigUint::from(2u8));
    let fermat = base.modpow(&(&cofactor - 1u8), &cofactor);
    let residue = match (residue_type, factors.is_empty()) {
        (5, _) | (1, true) => base.modpow(&(number - 1u8), number),
        (_, false) => fermat.clone(),
        (2, _) => base.modpow(&(number >> 1), number),
        _ => base.modpow(&two.pow(bits + 3 - u32::from(residue_type)), number),
    };
    (res64(&residue), if fermat == BigUint::from(1u8) { "P" } else { "C" })
}

#[test]
fn every_form_has_the_residue_of_its_definition_even_after_a_fault() {
    let fermat = |m: u32| mersenne(1 << m) + 2u8;
    let cases = [
        ("127", mersenne(127), 127, ""),
        ("131", mersenne(131), 131, ""),
        ("131", mersenne(131), 131, "263"),
        ("113", mersenne(113), 113, "3391,23279"),
        ("F4", fermat(4), 16, ""),
        ("F7", fermat(7), 128, ""),
        ("F6", fermat(6), 64, "274177"),
        ("F9", fermat(9), 512, "2424833"),
    ];
    for ((name, number, bits, factors), base) in cases.iter().flat_map(|case| [(case, 3), (case, 4_000_000_007)]) {
        for residue_type in 1..=5 {
            let known = if factors.is_empty() { String::new() } else { format!("--factors {factors}") };
            let command = format!("prp {name} --base {base} --residue-type {residue_type} {known} --inject-fault 9");
            let (result, (residue, status)) =
                (Scratch::new().json(&command), expected(number, *bits, base, residue_type, factors));
            assert_eq!([&result["res64"], &result["status"]], [&*residue, status], "{command}");
            assert_eq!((&result["worktype"], &result["errors"]["gerbicz"]), (&format!("PRP-{base}").into(), &1.into()));
        }
    }
}

#[test]
fn work_lines_get_the_residues_that_prime95_reports() {
    if crate::support::emulated() {
        return eprintln!("skipped: too slow under an emulator");
    }
    let cases = [
        ("9973,-1,99,0,3,2", "A153140F4F37C40F", 2),
        ("9973,-1,99,0,3,3", "EE3D6F2394A3CE43", 3),
        ("9973,-1,99,0,3,4", "E3F93C2DEDA74C2E", 4),
        ("9973,-1,99,0,5,5", "7F560C14BF47F2E4", 1),
        ("9973,-1,99,0,3,3,\"299191,7419913\"", "00E0804A53EAACB1", 1),
        ("9973,-1,99,0,5,4,\"299191,7419913\"", "80566492D9DCB5F5", 2),
        ("4096,1,60,2", "8346D942AF82520A", 1),
    ];
    let scratch = Scratch::new();
    let lines: String = cases.iter().map(|case| format!("PRP=1,2,{}\n", case.0)).collect();
    scratch.write("worktodo.txt", &lines);
    let results = scratch.run("run --exit-when-done --json").json_lines();
    assert_eq!(results.len(), cases.len());
    for (line, residue, residue_type) in cases {
        assert!(results.iter().any(|it| it["res64"] == residue && it["residue-type"] == residue_type), "{line}");
    }
    scratch.write("worktodo.txt", &lines);
    assert!(scratch.run("run --exit-when-done --json").json_lines().is_empty(), "each is known to be done");
}

#[test]
fn a_form_that_could_say_nothing_is_refused() {
    for (arguments, words) in [
        ("prp 11 --base 4", "passes in base 4"),
        ("prp 11 --base 46", "23 divides M11"),
        ("prp 11 --residue-type 6", "1..=5"),
        ("pepin 5 --factors 643", "643 does not divide F5"),
        ("pepin 5 --factors 641,6700417", "no cofactor"),
        ("add PRP=1,2,11,-1,99,0,3,6", "from 1 to 5"),
        ("add PRP=1,2,13,1", "2^13+1"),
    ] {
        Scratch::new().run(arguments).fails(2, words);
    }
}

#[test]
fn a_kept_residue_settles_a_cofactor_but_no_double_check() {
    let scratch = Scratch::new();
    // An injected fault shows whether an iteration was done.
    let is_squared = |command: &str, status: &str| {
        let result = scratch.json(&format!("{command} --inject-fault 50"));
        assert_eq!(result["status"], status, "{command}");
        result["errors"]["gerbicz"] == 1
    };
    scratch.write("eciton.toml", "keep = true\nproof-power = 0\n");
    scratch.write("worktodo.txt", "PRP=1,2,131,-1\n");
    scratch.json("run --exit-when-done");
    assert!(!is_squared("prp 131 --factors 263", "P") && is_squared("prp 131 --factors 263 --base 5", "P"));
    scratch.write("worktodo.txt", "PRPDC=1,2,131,-1,\"263\"\n");
    assert!(is_squared("run --exit-when-done", "P"));
    scratch.write("kept/prp-M131-3-131.ckpt", "spoilt");
    assert!(is_squared("prp 131 --factors 263", "P"));
    scratch.json("pepin 11 --keep");
    assert!(!is_squared(&format!("pepin 11 --factors {F11_FACTORS}"), "P"));
    assert!(!is_squared("pepin 11 --factors 319489,974849", "C"));
    assert!(!is_squared(&format!("prp F11 --factors {F11_FACTORS}"), "P"));
}

#[test]
fn a_proof_settles_a_cofactor_unless_it_is_false() {
    let scratch = Scratch::new();
    scratch.json("prp 131 --proof-power 2");
    assert_eq!(scratch.json("verify proof/131-2.proof --factors 263")["status"], "P");
    let result = scratch.json("prp 131 --factors 263 --inject-fault 50");
    assert_eq!([&result["status"], &result["res64"], &result["error-code"]], ["P", &res64(&prp(131)), "00000000"]);
    assert_eq!(scratch.json("verify proof/131-2.proof")["known-factors"][0], "263");
    let mut proof = std::fs::read(scratch.path("proof/131-2.proof")).unwrap();
    proof[70] ^= 1;
    scratch.write("proof/131-2.proof", proof);
    let result = scratch.json("prp 131 --factors 263 --inject-fault 50");
    assert_eq!((&result["res64"], &result["errors"]["gerbicz"]), (&res64(&prp(131)).into(), &1.into()));
}

#[test]
fn the_proof_of_a_fermat_number_is_prime95_s() {
    if crate::support::emulated() {
        return eprintln!("skipped: too slow under an emulator");
    }
    let scratch = Scratch::new();
    let factors = "2710954639361,2663848877152141313,3603109844542291969,319546020820551643220672513";
    assert_eq!(
        scratch.json(&format!("prp F13 --factors {factors} --proof-power 5"))["proof"]["md5"],
        "bac992c26b8a7126cd28481b217419c0"
    );
    assert_eq!(scratch.json("verify proof/F13-5.proof")["res64"], "4B3EA30710A4989A");
    scratch.write("other.proof", "PRP PROOF\nVERSION=2\nHASHSIZE=64\nPOWER=5\nNUMBER=(2^10691+1)/3\n");
    scratch.run("verify other.proof").fails(1, "2^10691+1");
}
