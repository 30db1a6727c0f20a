//! Every job goes on from a stop, a kill, or a checkpoint of the first release, and loses no factor.

use super::factors;
use crate::support::{Ended, Scratch, emulated, golden, wait_until};
use serde_json::{Value, json};

/// The k of these factors of M11087 are 3·103483 and 957529.
const PM1: &str = "pm1 11087 --b1 3000 --b2 957529";
const PM1_FILE: &str = "pm1-11087-3000-to957529";
const PM1_FACTORS: [u128; 2] = [6883896127, 21232248047];

/// Signals each run once it has saved something new, until one prints `last_key`. Gives all that ended cleanly.
fn interrupted(
    name: &str,
    signals: &[i32],
    last_key: &str,
    command: impl Fn(usize) -> String,
) -> (Scratch, Vec<Ended>) {
    let (scratch, mut runs) = (Scratch::new(), Vec::<Ended>::new());
    let saved = || scratch.read(&format!("checkpoints/{name}.ckpt"));
    for round in 0.. {
        let (before, every) = (saved(), if round < 20 { "5ms" } else { "1h" });
        let mut running = scratch.spawn(&format!("{} --checkpoint-every {every} --threads 1 --json", command(round)));
        wait_until("a new checkpoint", || running.has_ended() || round < 20 && ![&before, ""].contains(&&*saved()));
        let ended = running.stop(signals[round % signals.len()]);
        runs.extend(ended.code.is_some().then_some(ended));
        if runs.last().is_some_and(|run| run.succeeds().stdout.contains(last_key)) {
            break;
        }
    }
    (scratch, runs)
}

#[test]
fn pm1_survives_stops_and_kills_in_changing_memory() {
    if emulated() {
        return eprintln!("skipped: too slow under emulation");
    }
    let command = |round: usize| format!("{PM1} --memory {}", ["1M", "220K", "4M --fft 1K"][round % 3]);
    let (scratch, runs) = interrupted(PM1_FILE, &[libc::SIGTERM, libc::SIGKILL], "worktype", command);
    assert!(runs.iter().any(|run| run.stderr.contains("resuming")));
    assert_eq!(factors(&runs.last().unwrap().last_json()), PM1_FACTORS);
    assert_eq!(scratch.files(), ["results.txt"]);
}

#[test]
fn chosen_bounds_are_kept_whatever_changes() {
    let scratch = Scratch::new();
    let bounds = ["--factored-bits 60", "--factored-bits 40 --tests-saved 2 --memory 30M"].map(|options| {
        let running = scratch.spawn(&format!("pm1 5000011 --checkpoint-every 1ms {options}"));
        wait_until("a checkpoint", || {
            running.stderr().contains("B1") && scratch.path("checkpoints/pm1-5000011.ckpt").exists()
        });
        running.stop(libc::SIGTERM).succeeds().stderr.lines().find(|line| line.contains("B1")).unwrap().to_owned()
    });
    assert_eq!(bounds[0], bounds[1]);
}

#[test]
fn factor_keeps_what_it_found() {
    let last = if emulated() { 3_000_000 } else { 300_000_000 };
    let command = |_| format!("factor 10529 --to-k {last}");
    let (_, runs) =
        interrupted(&format!("tf-10529-0-any-kany-{last}"), &[libc::SIGINT, libc::SIGKILL], "worktype", command);
    assert_eq!(factors(&runs.last().unwrap().last_json()), [60962911, 37429900087]);
}

#[test]
fn a_stopped_screen_prints_each_exponent_once_and_records_it() {
    let scale = if emulated() { 1 } else { 30 };
    for (to, k) in [(10000 + 500 * scale, 20_000), (10010, 1_000_000 * scale)] {
        let command = |_| format!("screen 10000 {to} --to-k {k}");
        let (scratch, runs) = interrupted(&format!("screen-10000-{to}-k{k}"), &[libc::SIGTERM], "eliminated", command);
        let lines: Vec<Value> = runs.iter().flat_map(Ended::json_lines).collect();
        assert_eq!(lines, Scratch::new().run(&format!("{} --json", command(0))).json_lines());
        let recorded: Vec<Value> = scratch.read("results.txt").lines().map(|line| line.parse().unwrap()).collect();
        assert!(recorded.iter().map(factors).eq(lines[..lines.len() - 1].iter().map(factors)));
    }
}

#[test]
fn a_screen_cut_off_while_recording_adds_only_the_missing_lines() {
    let scratch = Scratch::new();
    let resume = || {
        let saved = std::fs::read(golden("screen-10500.v1.ckpt")).unwrap();
        scratch.write("checkpoints/screen-10500-10530-k17000000.ckpt", saved);
        scratch.run("screen 10500 10530 --to-k 17M").succeeds();
        scratch.read("results.txt").lines().map(|line| line.parse().unwrap()).collect::<Vec<Value>>()
    };
    scratch.write("results.txt", format!("{}\n", resume()[0]));
    assert_eq!(resume().iter().map(|line| &line["exponent"]).collect::<Vec<_>>(), [10501, 10513, 10529]);
}

#[test]
fn version_1_checkpoints_resume_in_every_phase() {
    let resume = |file: &str, name: &str, command: &str| {
        let scratch = Scratch::new();
        scratch.write(&format!("checkpoints/{name}.ckpt"), std::fs::read(golden(&format!("{file}.v1.ckpt"))).unwrap());
        let ended = scratch.run(&format!("{command} --json"));
        assert!(ended.stderr.contains("resuming"), "{ended:?}");
        ended.last_json()
    };
    assert_eq!(factors(&resume("tf-10529", "tf-10529-0-38", "factor 10529 --to-bits 38")), [60962911, 37429900087]);
    let summary = resume("screen-10500", "screen-10500-10530-k17000000", "screen 10500 10530 --to-k 17M");
    assert_eq!(summary, json!({"exponents": 3, "eliminated": 2}));
    for stage in ["pm1-10039-stage-1", "pm1-10039-stage-2"] {
        // The k is 347·6547.
        assert_eq!(factors(&resume(stage, "pm1-10039-347-to6547", "pm1 10039 --b1 347 --b2 6547")), [45613381103]);
    }
}
