//! Stopping and resuming: after signals, kills, damage and a full disk, and from the files of earlier releases.

use super::{COMPOSITE, PRIME, checkpoint, flip_bit, has_file, interrupt, lasting_prime};
use crate::support::reference::{self, res64};
use crate::support::{Scratch, emulated, golden, wait_until};
use serde_json::json;
use std::os::unix::process::CommandExt;

/// A test of this lasts far longer than a signal takes to arrive.
const ENDLESS: u32 = 1_257_787;

fn ll_checkpoint(p: u32, iteration: u32) -> Vec<u8> {
    checkpoint("LL", p, iteration, &[7], &[reference::ll(p, iteration)])
}

#[test]
fn each_signal_saves_the_work() {
    for (signal, test) in [(libc::SIGINT, "ll"), (libc::SIGTERM, "prp"), (libc::SIGHUP, "ll")] {
        let scratch = Scratch::new();
        let ended =
            interrupt(&scratch, &format!("{test} {ENDLESS} --threads 1 --checkpoint-every 1ms"), ".ckpt", signal);
        assert_eq!(ended.succeeds().stdout, "");
        let saved = scratch.json(&format!("inspect checkpoints/{test}-{ENDLESS}.ckpt"));
        assert!(ended.stderr.contains(&format!("stopped at {}/", saved["iteration"])), "{ended:?} {saved}");
        let again = scratch.json(&format!("{test} {ENDLESS} --threads 1 --iterations {}", saved["iteration"]));
        assert_eq!(saved["res64"], again["res64"]);
    }
}

#[test]
fn two_programs_do_not_share_a_job() {
    let (scratch, arguments) =
        (Scratch::new(), &format!("ll {ENDLESS} --threads 1 --checkpoint-every 10ms --dir work"));
    let _first = scratch.spawn(arguments);
    wait_until("the first has saved", || has_file(&scratch, ".ckpt"));
    scratch.run(arguments).fails(1, "already running");
}

#[test]
fn kills_lose_nothing() {
    let mut random = fastrand::Rng::with_seed(3);
    let p = lasting_prime();
    let pepin =
        if p == PRIME { ("pepin 11".into(), "38AD5BCF85A1DD28") } else { ("pepin 14".into(), "CC52BC3C94F9774A") };
    for (test, expected) in [(format!("ll {p}"), "0000000000000000"), (format!("prp {p}"), "0000000000000001"), pepin] {
        let (scratch, arguments) = (Scratch::new(), format!("{test} --threads 1 --checkpoint-every 2ms --json"));
        let mut kills = 0;
        while kills < 8 {
            let newest = || std::fs::read(scratch.path(&format!("checkpoints/{}.ckpt", test.replace(' ', "-")))).ok();
            let (before, mut running) = (newest(), scratch.spawn(&arguments));
            wait_until("it saves again", || running.has_ended() || newest() != before);
            std::thread::sleep(std::time::Duration::from_micros(random.u64(..3000)));
            kills += usize::from(running.stop(libc::SIGKILL).code.is_none());
        }
        let result = scratch.run(&arguments).last_json();
        assert_eq!([&result["res64"], &result["error-code"]], [expected, "00000000"]);
        assert_eq!(scratch.read("results.txt").lines().last(), Some(&*result.to_string()));
        assert!(!has_file(&scratch, ".ckpt") && !has_file(&scratch, ".residue"), "{:?}", scratch.files());
    }
}

#[test]
fn a_run_cut_off_before_tidying_records_its_result_once() {
    let (scratch, name) = (Scratch::new(), "checkpoints/ll-1009.ckpt");
    scratch.write(name, ll_checkpoint(1009, 800));
    let mut first = scratch.json("ll 1009");
    first["timestamp"] = "2020-01-02 03:04:05".into();
    scratch.write("results.txt", format!("{first}\n"));
    scratch.write(name, ll_checkpoint(1009, 800));
    assert_eq!(scratch.json("ll 1009"), first);
    assert_eq!((scratch.read("results.txt"), scratch.files()), (format!("{first}\n"), vec!["results.txt".into()]));

    // Another shift makes it a double-check, which is news.
    scratch.write(name, checkpoint("LL", 1009, 800, &[8], &[reference::ll(1009, 800)]));
    let second = scratch.json("ll 1009");
    assert_eq!(scratch.read("results.txt"), format!("{first}\n{second}\n"));
}

#[test]
fn a_damaged_checkpoint_gives_way_to_an_older_one() {
    let (p, mut random) = (1009, fastrand::Rng::with_seed(4));
    let (newest, older) = (ll_checkpoint(p, 800), ll_checkpoint(p, 600));
    let name = "checkpoints/ll-1009.ckpt";
    for case in 0..24 {
        let scratch = Scratch::new();
        scratch.write("checkpoints/ll-1009.previous.ckpt", &older);
        scratch.write(name, &newest);
        match case {
            0 => scratch.write(name, ""),
            1 => scratch.write(name, [&newest[..], b"\0"].concat()),
            2..6 => scratch.write(name, &newest[..random.usize(..newest.len())]),
            6..14 => flip_bit(&scratch, name, 32 * (case - 6) + 1),
            14..21 => flip_bit(&scratch, name, random.usize(..)),
            21 => scratch.write(name, ll_checkpoint(1013, 800)),
            22 => scratch.write(name, checkpoint("LL", p, 1007, &[0], &[0u8.into()])),
            _ => scratch.write(name, checkpoint("LL", p, 800, &[0], &[2u8.into()])),
        }
        if case < 21 {
            scratch.run(&format!("inspect {name}")).fails(1, "not a sound checkpoint");
        }
        let ended = scratch.run("ll 1009 --json");
        assert!(ended.stderr.contains("resuming at iteration 600"), "{case}: {ended:?}");
        assert_eq!(ended.last_json()["res64"], "5C0842EAA6DF00C6");
        assert_eq!(scratch.files(), ["results.txt"]);
    }
}

#[test]
fn with_no_sound_checkpoint_the_test_starts_again() {
    let scratch = Scratch::new();
    scratch.write("checkpoints/prp-1009.ckpt", "rubbish");
    assert_eq!(scratch.json("prp 1009")["res64"], "17E68FD77E2CEE81");
}

#[test]
fn a_later_release_s_checkpoint_is_left_alone() {
    let (scratch, mut bytes) = (Scratch::new(), ll_checkpoint(1009, 800));
    bytes[8] = 200;
    bytes.truncate(bytes.len() - 4);
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    scratch.write("checkpoints/ll-1009.ckpt", bytes);
    scratch.run("ll 1009").fails(1, "upgrade");
    assert_eq!(scratch.files(), ["checkpoints/ll-1009.ckpt"]);
}

#[test]
fn a_full_disk_stops_no_test() {
    if emulated() {
        return eprintln!("skipped: the limit on file size would hit the emulator's own files");
    }
    let scratch = Scratch::new();
    scratch.write("checkpoints/ll-4423.ckpt", ll_checkpoint(4423, 4000));
    let mut command = scratch.command("ll 4423 --threads 1 --json");
    // A result line fits the limit; a checkpoint does not.
    // SAFETY: the closure makes one system call, with a valid structure.
    unsafe {
        command.pre_exec(|| {
            libc::setrlimit(libc::RLIMIT_FSIZE, &libc::rlimit { rlim_cur: 400, rlim_max: 400 });
            Ok(())
        })
    };
    let output = command.output().unwrap();
    assert!(output.status.success() && String::from_utf8_lossy(&output.stderr).contains("cannot write"), "{output:?}");
    assert!(scratch.read("results.txt").starts_with(r#"{"status":"P","exponent":4423"#));
}

/// An x86-64 build wrote the files, so on ARM this also shows that they move between machines.
#[test]
fn version_1_checkpoints_resume() {
    for (test, middle, last) in [
        ("ll", reference::ll as fn(u32, u32) -> _, reference::ll(COMPOSITE, COMPOSITE - 2)),
        ("prp", |p, iteration| reference::squarings(p, 3u8.into(), iteration), reference::prp(COMPOSITE)),
    ] {
        let (scratch, name) = (Scratch::new(), format!("checkpoints/{test}-{COMPOSITE}.ckpt"));
        scratch.write(&name, std::fs::read(golden(&format!("{test}-{COMPOSITE}.v1.ckpt"))).unwrap());
        let saved = scratch.json(&format!("inspect {name} --full"));
        let value = middle(COMPOSITE, saved["iteration"].as_u64().unwrap() as u32);
        assert_eq!(
            json!([saved["exponent"], saved["res64"], saved["residue"]]),
            json!([COMPOSITE, res64(&value), format!("{value:X}")])
        );
        let ended = scratch.run(&format!("{test} {COMPOSITE} --threads 1 --json"));
        assert!(ended.stderr.contains(&format!("resuming at iteration {}", saved["iteration"])), "{ended:?}");
        assert_eq!([&ended.last_json()["res64"], &ended.last_json()["error-code"]], [&res64(&last), "00000000"]);
    }
}

#[test]
fn a_checkpoint_moves_to_another_length_and_back_end() {
    let scratch = Scratch::new();
    scratch.write("checkpoints/ll-4253.ckpt", ll_checkpoint(4253, 4100));
    let result = scratch.json("ll 4253 --fft 2K --simd scalar --threads 3");
    assert_eq!(json!([result["status"], result["fft-length"]]), json!(["P", 2048]));
}
