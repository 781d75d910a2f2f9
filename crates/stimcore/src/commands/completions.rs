//! `stimcore completions`

use clap::CommandFactory;
use clap_complete::Shell;

use crate::print::say;

/// Print a script that completes stimcore's commands and flags in a shell
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
    stimcore completions bash > ~/.local/share/bash-completion/completions/stimcore\n  \
    stimcore completions zsh > ~/.zfunc/_stimcore\n  \
    stimcore completions fish > ~/.config/fish/completions/stimcore.fish")]
pub struct Args {
    /// The shell to write it for
    shell: Shell,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut crate::Cli::command(), "stimcore", &mut script);
    say(&String::from_utf8(script)?);
    Ok(())
}
