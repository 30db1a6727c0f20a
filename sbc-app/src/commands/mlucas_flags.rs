//! Mlucas's command line, turned into eciton's own.

use crate::base::output::log;
use crate::board::cores::cpu_folder;
use crate::board::{Board, CpuList};
use std::collections::BTreeSet;
use std::ffi::OsString;

const FLAGS: [&str; 15] = [
    "-s",
    "-m",
    "-f",
    "-cpu",
    "-nthread",
    "-core",
    "-fft",
    "-fftlen",
    "-radset",
    "-iters",
    "-shift",
    "-prp",
    "-base",
    "-maxalloc",
    "-pm1_s2_nbuf",
];

/// The arguments in eciton's spelling. A Mlucas flag that has none ends the program, as any bad argument does.
pub fn translate_mlucas_flags(mut arguments: Vec<OsString>) -> Vec<OsString> {
    let is_command = |word: &OsString| !word.as_encoded_bytes().starts_with(b"-");
    let first_flag = arguments.iter().position(|word| FLAGS.iter().any(|flag| word == flag));
    let before: &[OsString] = &arguments[..first_flag.unwrap_or(0)];
    if !before.is_empty() && !before.windows(2).any(|pair| is_command(&pair[1]) && pair[0] != "--dir") {
        let words = translate(arguments.split_off(1))
            .unwrap_or_else(|cause| clap::Error::raw(clap::error::ErrorKind::InvalidValue, cause + "\n").exit());
        arguments.extend(words);
    }
    arguments
}

fn translate(words: Vec<OsString>) -> Result<Vec<OsString>, String> {
    let (mut flags, mut others): (Vec<(&str, String)>, Vec<OsString>) = (Vec::new(), Vec::new());
    let mut words = words.into_iter().peekable();
    while let Some(word) = words.next() {
        let Some(&flag) = FLAGS.iter().find(|&flag| word == *flag) else {
            others.push(word);
            continue;
        };
        let value = words.next_if(|next| !next.as_encoded_bytes().starts_with(b"-"));
        let value: OsString = value.or((flag == "-prp").then(|| "3".into())).ok_or(format!("{flag} needs a value"))?;
        flags.push((flag, value.to_string_lossy().into_owned()));
    }
    let value = |wanted: &str| flags.iter().find(|(flag, _)| *flag == wanted).map(|(_, value)| value.as_str());
    let command: Vec<&str> = match (value("-s"), value("-m"), value("-f")) {
        (Some("tt" | "teensy" | "t" | "tiny"), None, None) => vec!["self-test", "tiny"],
        (Some("s" | "small"), None, None) => vec!["self-test", "small"],
        (Some("m" | "medium"), None, None) => vec!["self-test", "medium"],
        (Some("l" | "large"), None, None) => vec!["self-test", "large"],
        (Some(_), None, None) => return Err("-s takes tiny, small, medium or large, one at a time".into()),
        (None, Some(exponent), None) => {
            vec![if value("-prp").or(value("-base")).is_some() { "prp" } else { "ll" }, exponent]
        }
        (None, None, Some(index)) => vec!["pepin", index],
        (None, None, None) if value("-iters").is_some() => vec!["self-test"],
        (None, None, None) => vec!["run"],
        _ => return Err("give only one of -s, -m and -f".into()),
    };
    let has_base = value("-base").is_some();
    let mut translated: Vec<OsString> = command.iter().map(OsString::from).collect();
    for (flag, value) in &flags {
        translated.push(match (*flag, command[0]) {
            ("-prp", "prp") if has_base => continue,
            ("-prp" | "-base", "prp") => format!("--base={value}").into(),
            ("-core", _) => format!("--cpus={}", cpus_of_cores(value)?).into(),
            ("-radset", _) => return Err("radix sets are not Mlucas's: give --radices as self-test prints it".into()),
            ("-cpu", _) => format!("--cpus={value}").into(),
            ("-nthread", _) => format!("--threads={value}").into(),
            ("-fft" | "-fftlen", _) => format!("--fft={value}").into(),
            ("-iters", "ll" | "prp" | "pepin") => format!("--iterations={value}").into(),
            ("-shift", "ll" | "prp" | "run") => format!("--shift={value}").into(),
            ("-maxalloc", "run") => format!("--memory={value}%").into(),
            ("-s" | "-m" | "-f", _) => continue,
            (flag, command) => {
                log(format_args!("Mlucas's {flag} {value} is ignored: it has no meaning for `eciton {command}`"));
                continue;
            }
        });
    }
    translated.extend(others);
    Ok(translated)
}

/// The CPUs of `lo[:hi[:threads]]`: so many of the threads of each of those physical cores.
fn cpus_of_cores(text: &str) -> Result<String, String> {
    let allowed = Board::get().cpus();
    let threads_of = |&cpu: &usize| {
        let listed = std::fs::read_to_string(cpu_folder(cpu).join("topology/thread_siblings_list")).ok();
        let siblings = listed.and_then(|it| it.trim().parse().ok()).map_or(vec![cpu], |CpuList(cpus)| cpus);
        siblings.into_iter().filter(|cpu| allowed.contains(cpu)).collect()
    };
    let cores = Vec::from_iter(allowed.iter().map(threads_of).collect::<BTreeSet<Vec<usize>>>());
    let numbers: Option<Vec<usize>> = text.split(':').map(|it| it.trim().parse().ok()).collect();
    let chosen = match numbers.as_deref() {
        Some(&[only]) => cores.get(only..=only).zip(Some(1)),
        Some(&[low, high]) if low <= high => cores.get(low..=high).zip(Some(1)),
        Some(&[low, high, threads]) if low <= high && threads > 0 => cores.get(low..=high).zip(Some(threads)),
        _ => None,
    };
    let (chosen, threads) =
        chosen.ok_or(format!("-core takes lo[:hi[:threads]], of cores 0 to {}", cores.len() - 1))?;
    Ok(chosen.iter().flat_map(|core| core.iter().take(threads)).map(usize::to_string).collect::<Vec<_>>().join(","))
}
