//! Regeneration, and the checks that need outside tools.

mod checkers;
mod jobs;
mod presets;
mod regenerate;
mod specimens;
mod streams;
mod workspace;

use anyhow::Result;
use clap::Parser;

/// The project's chores.
#[derive(Parser)]
#[command(name = "cargo xtask")]
enum Task {
    /// Get the outside tools, and run every check that needs them
    Flows {
        /// Run only the checks whose names hold all of these words
        filter: Vec<String>,
    },
    /// Rewrite the generated files in rtl-out/, constraints/ and fpga/
    Regenerate,
    /// Only get the outside tools
    Tools,
}

fn main() -> Result<()> {
    match Task::parse() {
        Task::Flows { filter } => {
            workspace::get_tools()?;
            let all = [presets::jobs()?, checkers::jobs(), streams::jobs(), regenerate::jobs()];
            jobs::run(all.into_iter().flatten().collect(), &filter)
        }
        Task::Regenerate => regenerate::rewrite(),
        Task::Tools => workspace::get_tools(),
    }
}
