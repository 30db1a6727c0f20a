//! Mlucas's command line, turned into eciton's own.

use std::ffi::OsString;

const FLAGS: [&str; 14] = [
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
        (None, Some(exponent), None) => vec![if value("-prp").is_some() { "prp" } else { "ll" }, exponent],
        (None, None, Some(index)) => vec!["pepin", index],
        (None, None, None) if value("-iters").is_some() => vec!["self-test"],
        (None, None, None) => vec!["run"],
        _ => return Err("give only one of -s, -m and -f".into()),
    };
    let mut translated: Vec<OsString> = command.iter().map(OsString::from).collect();
    for (flag, value) in &flags {
        translated.push(match (*flag, command[0]) {
            ("-prp" | "-base", _) if value != "3" => return Err("PRP tests are done in base 3 only".into()),
            ("-core", _) => return Err("name the CPUs with -cpu instead of -core; `eciton board` lists them".into()),
            ("-radset", _) => return Err("radix sets are not Mlucas's: give --radices as self-test prints it".into()),
            ("-cpu", _) => format!("--cpus={value}").into(),
            ("-nthread", _) => format!("--threads={value}").into(),
            ("-fft" | "-fftlen", _) => format!("--fft={value}").into(),
            ("-iters", "ll" | "prp" | "pepin") => format!("--iterations={value}").into(),
            ("-shift", "ll" | "prp" | "run") => format!("--shift={value}").into(),
            ("-maxalloc", "run") => format!("--memory={value}%").into(),
            // It has named the command, or cannot change that command's answer.
            _ => continue,
        });
    }
    translated.extend(others);
    Ok(translated)
}
