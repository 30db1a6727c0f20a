//! What ships beside the program: the manual, the man page and the completions.

mod docs;
mod layers;
mod released;

use crate::support::{Running, Scratch};
use std::process::Command;

/// The first word of each line that a help text lists under a heading.
fn listed(help: &str, heading: &str) -> Vec<String> {
    let lines = help.lines().skip_while(|line| *line != heading).skip(1).take_while(|line| !line.is_empty());
    lines.filter_map(|line| line.split_whitespace().next()).filter(|&word| word != "help").map(String::from).collect()
}

#[test]
fn the_man_page_has_every_command_with_its_options() {
    let scratch = Scratch::new();
    let page = scratch.run("man").succeeds().stdout.replace("\\-", "-");
    let commands = listed(&scratch.run("-h").succeeds().stdout, "Commands:");
    assert!(commands.contains(&"is-prime".into()), "{commands:?}");
    for command in commands {
        let section = page.split("\n.SS ").find(|section| section.lines().next() == Some(&command)).expect(&command);
        for option in listed(&scratch.run(&format!("{command} -h")).succeeds().stdout, "Options:") {
            let is_shared = ["--dir", "--json", "-h,"].contains(&option.as_str());
            assert!(is_shared || !option.starts_with("--") || section.contains(&option), "{command} {option}");
        }
    }
}

#[test]
fn bash_completes_a_method() {
    let scratch = Scratch::new();
    scratch.write("completions", &scratch.run("completions bash").succeeds().stdout);
    let script = "source completions; COMP_WORDS=(eciton is-prime --method mi) COMP_CWORD=3
        _eciton eciton mi --method; echo ${COMPREPLY[*]}";
    let ended = Running::start(Command::new("bash").args(["-c", script]).current_dir(scratch.path(""))).wait();
    assert_eq!(ended.succeeds().stdout, "miller-rabin\n");
}
