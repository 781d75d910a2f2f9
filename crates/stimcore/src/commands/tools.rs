//! `stimcore tools`

use anyhow::Result;
use stimcore_flow::tools;

use crate::print::say;
use crate::progress;

/// Show which outside tools were found, or install those for the boards
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  stimcore tools\n  stimcore tools install")]
pub struct Args {
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Install the pinned YoWASP builds of yosys and nextpnr in the user's cache; needs Python 3
    #[command(after_help = "Example:\n  stimcore tools install")]
    Install,
}

pub fn run(args: Args) -> Result<()> {
    if let Some(Action::Install) = args.action {
        let spinner = progress::spinner("installing and compiling YoWASP, which can take minutes");
        let folder = tools::install()?;
        drop(spinner);
        say(&format!("YoWASP is in {}. A tool on PATH is still preferred.", folder.display()));
        say("");
    }
    for tool in tools::ALL {
        let state = match tool.find() {
            Ok(path) => {
                let version = tool.version().unwrap_or_else(|error| format!("{error:#}"));
                format!("{}  {version}", path.display())
            }
            Err(_) => format!("missing: {}", tool.remedy()),
        };
        say(&format!("{:14} {:19} {state}", tool.program, tool.purpose));
    }
    Ok(())
}
