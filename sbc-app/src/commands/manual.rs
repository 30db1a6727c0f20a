//! The man page and the shell completions, made from the same definitions as `--help`.

use super::Cli;
use super::context::{Context, print};
use anyhow::Result;
use clap::CommandFactory;
use clap_mangen::Man;
use std::io::Write;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print the man page, in roff
    Man,
    /// Print the completions for a shell
    Completions {
        /// Which shell
        #[arg(ignore_case = true)]
        shell: clap_complete::Shell,
    },
}

impl Command {
    pub fn run(self, _context: &Context) -> Result<()> {
        let mut text: Vec<u8> = Vec::new();
        match self {
            Self::Man => write_man_page(&mut text)?,
            Self::Completions { shell } => clap_complete::generate(shell, &mut Cli::command(), "eciton", &mut text),
        }
        print(String::from_utf8(text)?.trim_end())
    }
}

/// One page for the whole program: the shared options, then each command's own as a subsection.
fn write_man_page(page: &mut Vec<u8>) -> Result<()> {
    let program = Man::new(Cli::command());
    program.render_title(page)?;
    program.render_name_section(page)?;
    program.render_synopsis_section(page)?;
    program.render_options_section(page)?;
    writeln!(page, ".SH COMMANDS")?;
    for command in Cli::command().get_subcommands().filter(|command| !command.is_hide_set()) {
        let man = Man::new(command.clone().disable_help_flag(true));
        let mut sections: Vec<u8> = Vec::new();
        man.render_synopsis_section(&mut sections)?;
        man.render_description_section(&mut sections)?;
        man.render_options_section(&mut sections)?;
        writeln!(page, ".SS {}", command.get_name())?;
        for line in String::from_utf8(sections)?.lines() {
            writeln!(page, "{}", if line.starts_with(".SH") { ".PP" } else { line })?;
        }
    }
    let notes = Cli::command().get_after_help().map(ToString::to_string).unwrap_or_default();
    writeln!(page, ".SH NOTES\n.nf\n{}\n.fi", notes.replace('-', "\\-"))?;
    writeln!(page, ".SH SEE ALSO\nThe packages put the whole manual in /usr/share/doc/eciton.")?;
    Ok(())
}
