//! The `stimcore` command, as its binary and the Python package run it.

mod commands;
#[doc(hidden)]
pub mod embed;
mod hand_over;
mod input;
mod interrupt;
mod loopback;
mod print;
mod progress;
mod report;

use std::ffi::OsString;

use clap::Parser;

/// Verilog cores for a bidirectional neural interface: generate them, simulate them, replay
/// recordings through them and build them for an FPGA.
#[derive(Parser)]
#[command(name = "stimcore", version)]
#[command(after_help = "Examples:\n  stimcore demo\n  stimcore generate asar-lfp --out asar\n  \
    stimcore run asar-lfp recording.edf --out clean.edf --report report.html")]
struct Cli {
    #[command(subcommand)]
    command: commands::Command,
}

/// Runs a command line, whose first word is the program, and returns its exit status.
pub fn main(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    match run(Cli::parse_from(arguments).command) {
        Ok(()) => 0,
        Err(error) => {
            eprintln!("error: {error:#}");
            1
        }
    }
}

fn run(command: commands::Command) -> anyhow::Result<()> {
    // A board must be stopped in good order, so what may stimulate answers signals itself.
    if !command.may_stimulate() {
        interrupt::remove_drafts_on_signal()?;
    }
    command.run()?;
    print::finish()
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    /// Checks the examples of `command` and of those below it. A parent's serve its sub-commands.
    fn check_examples(command: &clap::Command, lead: &str, inherited: &[String]) {
        let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
        let own = help.lines().map(str::trim).filter(|line| line.starts_with("stimcore "));
        let examples: Vec<String> = own.map(String::from).collect();
        for example in &examples {
            let words =
                example.split_whitespace().take_while(|word| !["#", ">", "|"].contains(word));
            Cli::try_parse_from(words).unwrap_or_else(|error| panic!("{example}\n{error}"));
        }
        let shows_it =
            |line: &String| lead.split(' ').all(|word| line.split(' ').any(|w| w == word));
        assert!(examples.iter().chain(inherited).any(shows_it), "`{lead} --help` has no example");
        for below in command.get_subcommands() {
            let inherited = if lead == "stimcore" { &[] } else { examples.as_slice() };
            check_examples(below, &format!("{lead} {}", below.get_name()), inherited);
        }
    }

    #[test]
    fn every_command_has_examples_that_parse() {
        check_examples(&Cli::command(), "stimcore", &[]);
    }
}
