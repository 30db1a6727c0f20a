//! The program says what is going on, in text that is safe to show, and takes numbers as people write them.

use super::{LONG, RUN};
use crate::support::{Running, Scratch, golden, wait_until};
use serde_json::json;

#[test]
fn control_characters_never_reach_the_terminal() {
    let scratch = Scratch::with_work("Test=\x1B[2J\x07\nTest=1\u{9B}2\u{202E}\nTest=31\n");
    let result = json!({"status": "F", "exponent": 11, "worktype": "TF\x1B", "factors": ["\x1B]0;x\x07"]});
    scratch.write("results.txt", format!("{result}\nM11 \x1B[31m\x7F\n"));
    scratch.write("checkpoints/a\x1B[H\nProblem  forged.ckpt", "x");
    let name = "\x1B[2J\nforged";
    let commands = ["results", "status", "status --json", RUN].map(|command| scratch.command(command));
    let named = ["results", "inspect", "verify", "import", "add", "ll", "is-prime", "status --dir"].map(|words| {
        let mut command = scratch.command(words);
        command.arg(name);
        command
    });
    for mut command in commands.into_iter().chain(named) {
        let ended = Running::start(&mut command).wait();
        let text = ended.stdout + &ended.stderr;
        assert!(!text.contains(|it: char| it.is_control() && it != '\n' || it == '\u{202E}'), "{command:?}: {text:?}");
        assert!(!text.contains("\nforged") && !text.contains("\nProblem  forged"), "{command:?}: {text:?}");
    }
    assert!(scratch.run("results").stderr.contains(r"M11 \u001b[31m\u007f"));
    assert!(scratch.json("status")["problems"].to_string().contains('\u{9B}'));
}

#[test]
fn status_shows_why_the_service_ended() {
    let scratch = Scratch::new();
    let problem = || scratch.json("status --dir here")["problems"][0].as_str().unwrap_or("").to_owned();
    scratch.write("here/eciton.toml", "wokers = 2\n");
    scratch.run("run --dir here").fails(2, "wokers");
    assert!(problem().contains("is it `workers`?"), "{}", problem());
    let text = scratch.run("status --dir here").stdout;
    assert!(text.contains("NOT RUNNING: it ended on an error") && text.contains("wokers"), "{text}");
    scratch.write("here/eciton.toml", "\nmemory = 600M\n");
    scratch.run("run --dir here").fails(2, "eciton.toml: line 2: ");
    assert!(problem().ends_with(": memory = 600M"), "{}", problem());
    scratch.write("here/eciton.toml", "");
    scratch.run("run --threads many --dir here").fails(2, "many");
    assert!(problem().contains("'many'"), "{}", problem());
    scratch.run(&format!("{RUN} --dir here")).succeeds();
    assert_eq!((problem(), scratch.path("here/.run.error").exists()), (String::new(), false));
}

#[test]
fn a_number_is_taken_as_people_write_it() {
    let scratch = Scratch::with_work("61\n M89 # soon\n2^107-1\n1,279\nf4\nTest=M127\nFermat,Test=F3\n");
    scratch.run("add 2^521-1 M600..M610 2^4+1").succeeds();
    scratch.run(RUN).succeeds();
    assert_eq!((scratch.json("results")["prime"].as_u64(), scratch.read("worktodo.txt")), (Some(10), String::new()));
    for number in ["1279", "M1279", "2^1279-1", "1,279"] {
        for command in ["ll", "prp", "results", "factor --to-bits 20", "pm1 --b1 10 --b2 10"] {
            assert_eq!(scratch.json(&format!("{command} {number}"))["exponent"], 1279, "{command} {number}");
        }
        assert_eq!(scratch.json(&format!("screen {number} {number} --to-k 10"))["exponents"], 1);
    }
    for (command, start) in [("pepin F5", "F5 is composite"), ("pepin 2^16+1", "F4 is prime"), ("results F4", "F4 ")] {
        assert!(scratch.run(command).succeeds().stdout.starts_with(start));
    }
    for number in ["M127", "2^127-1", "F4", "77,232,917"] {
        assert!(scratch.run(&format!("is-prime {number}")).succeeds().stdout.contains("is prime"), "{number}");
    }
    scratch.run("ll F12").fails(2, "eciton pepin 12");
}

#[test]
fn quiet_leaves_only_answers_and_errors() {
    let scratch = Scratch::with_work("Test=31\n");
    let ended = scratch.run(&format!("{RUN} --quiet"));
    assert_eq!((ended.stdout.lines().count(), ended.succeeds().stderr.as_str()), (1, ""));
    let ended = scratch.run("-q prp 1279 --inject-fault 100 --proof-power 0");
    assert!(ended.stdout.starts_with("M1279 is a probable prime") && ended.stderr.is_empty(), "{ended:?}");
    scratch.run("verify nothing --quiet").fails(1, "nothing");
}

#[test]
fn add_says_at_once_what_will_be_slow() {
    let scratch = Scratch::new();
    assert!(scratch.run("add Factor=1277,60,96").succeeds().stderr.contains(" years"));
    let running = scratch.spawn("add --shard 0/1000000 2..1100000000");
    wait_until("it warns", || running.stderr().contains("over 53 million primes"));
}

/// The first line of the log that has those words.
fn wait_for_line(running: &Running, words: &str) -> String {
    wait_until(words, || {
        running.stderr().split_inclusive('\n').any(|line| line.contains(words) && line.ends_with('\n'))
    });
    running.stderr().lines().find(|line| line.contains(words)).unwrap().into()
}

#[test]
fn a_long_job_opens_with_one_line() {
    let scratch = Scratch::new();
    let running = scratch.spawn(&format!("ll {LONG} --threads 1 --fft 192K"));
    let line = wait_for_line(&running, "to go");
    assert!(line.starts_with("M2976221: LL, FFT length 192K, CPUs ") && line.contains(", about "), "{line}");
    assert_eq!(running.stop(libc::SIGTERM).stderr.matches("to go").count(), 1);
    assert_eq!(scratch.run("ll 127").succeeds().stderr, "");
}

#[test]
fn a_search_shows_bits_and_owns_up_to_years() {
    let scratch = Scratch::new();
    for command in ["factor 1277 --to-bits 96", "screen 1277 1300 --to-bits 96"] {
        let running = scratch.spawn(&format!("{command} --threads 1"));
        let line = wait_for_line(&running, "to go");
        assert!(line.contains(" of 2^96, CPUs ") && line.contains(" years to go; unless"), "{line}");
        let log = running.stop(libc::SIGTERM).stderr;
        assert!(log.contains(" of 2^96; the same command resumes it"), "{log}");
    }
    let text = scratch.run("status").stdout;
    assert!(text.contains("M1277 TF at 2^") && text.contains(" of 2^96, stopped"), "{text}");
}

#[test]
fn a_job_that_lost_its_checkpoints_says_how_much_is_gone() {
    let name = "checkpoints/ll-2207.ckpt";
    let sound = std::fs::read(golden("ll-2207.v1.ckpt")).unwrap();
    let scratch = Scratch::new();
    scratch.write(name, &sound);
    let reached = scratch.json(&format!("inspect {name}"))["iteration"].clone();
    for (bytes, stat, amount) in [
        (&sound[..100], "", format!("{reached} of 2205 iterations")),
        (&[], "M2207 Iter# = 441 [20.00% complete]", "441 of 2205 iterations (20.0%)".into()),
        (&[], "", "all the work done so far".into()),
    ] {
        scratch.write(name, bytes);
        scratch.write("p2207.stat", stat);
        let log = scratch.run("ll 2207").succeeds().stderr.clone();
        assert!(
            log.contains(&format!("M2207: no sound checkpoint is left, so it starts again; lost: {amount}")),
            "{log}"
        );
    }
    let command = format!("ll {LONG} --threads 1");
    let running = scratch.spawn(&command);
    scratch.wait_for_status("it works", |status| status["jobs"][0]["iteration"].as_u64() > Some(0));
    running.stop(libc::SIGKILL);
    assert!(wait_for_line(&scratch.spawn(&command), "lost: ").contains(" of 2976219 iterations ("));
}
