//! What release 0.1.0 offered to scripts is still there: its options and its JSON keys. Its files are as it wrote them.

use crate::support::{Scratch, golden};
use md5::{Digest, Md5};
use std::fs;

/// Other tests open these. A file that no longer opens needs a migration, never a new checksum.
const CHECKSUMS: &str = "\
c0782edde3150254aadfeee4e0285fb8  eciton.toml
80c164d8c2a5d15a91b83f086726ece1  ll-2207.v1.ckpt
0bf811151036746e4f3e930242cbb31b  pm1-10039-stage-1.v1.ckpt
06fc98a18a2429ee2c1262702a11d02c  pm1-10039-stage-2.v1.ckpt
1764737a063adecb308eb99386256a9e  prp-2207.v1.ckpt
1368a3c2f9dab555122202f67bde1abf  results.txt
73354a363eb9cd788f82102653aeb786  screen-10500.v1.ckpt
9723b309053d5afe2df3f3416a6055ee  tf-10529.v1.ckpt
0869cf3e50398e7b83dcea85a6592923  tuning.v1.toml
e9fbc95914025a3fc727bbb5eb625d42  worktodo.txt
9478b03d748caeaa4e3ad762e40edbcf  options.v1.txt
13dc37eb7e84d494a5131ba40e0271a5  keys.v1.txt
";

/// The lines of a golden file: a command, a colon, and words.
fn listing(name: &str) -> Vec<(String, Vec<String>)> {
    let split = |line: &str| {
        let (command, words) = line.split_once(':').unwrap();
        (command.into(), words.split_whitespace().map(String::from).collect())
    };
    fs::read_to_string(golden(name)).unwrap().lines().map(split).collect()
}

#[test]
fn released_files_are_never_regenerated() {
    for (checksum, name) in CHECKSUMS.lines().map(|line| line.split_once("  ").unwrap()) {
        let digest = Md5::digest(fs::read(golden(name)).unwrap());
        assert_eq!(digest.iter().map(|byte| format!("{byte:02x}")).collect::<String>(), checksum, "{name}");
    }
}

#[test]
fn released_options_still_exist() {
    for (command, options) in listing("options.v1.txt") {
        let help = Scratch::new().run(&format!("{command} -h")).succeeds().stdout.clone();
        let offered: Vec<_> = help.lines().flat_map(|line| line.split_whitespace().take(2)).collect();
        let lost: Vec<_> = options.iter().filter(|option| !offered.contains(&option.as_str())).collect();
        assert!(lost.is_empty(), "`{command}` has lost {lost:?}");
    }
}

#[test]
fn released_json_keys_still_exist() {
    let scratch = Scratch::new();
    scratch.write("saved.ckpt", fs::read(golden("ll-2207.v1.ckpt")).unwrap());
    for (command, keys) in listing("keys.v1.txt") {
        let answer = scratch.json(&command);
        let lost: Vec<_> = keys.iter().filter(|key| answer.pointer(key).is_none()).collect();
        assert!(lost.is_empty(), "`{command}` has lost {lost:?}: {answer}");
    }
}
