//! Regeneration, and the checks that need outside tools.

mod adapters;
mod browser;
mod checkers;
mod commands;
mod faults;
mod formats;
mod gating;
mod install;
mod jobs;
mod manual;
mod presets;
mod python;
mod regenerate;
mod release;
mod schemas;
mod shipped;
mod specimens;
mod streams;
mod sweep;
mod workspace;

use anyhow::Result;
use clap::Parser;

/// Designs of each core that `flows` sweeps.
const SWEEP_SAMPLE: u64 = 4;

/// The project's chores.
#[derive(Parser)]
#[command(name = "cargo xtask")]
enum Task {
    /// Get the outside tools, and run every check that needs them
    Flows {
        /// Run only the checks whose names hold all of these words
        filter: Vec<String>,
    },
    /// Verify and lint seeded designs from all over each core's legal ranges
    Sweep {
        /// Run only the designs whose names hold all of these words
        filter: Vec<String>,
        /// Designs of each core
        #[arg(long, default_value_t = 20)]
        cases: u64,
        /// Replay each in Icarus as well
        #[arg(long)]
        icarus: bool,
    },
    /// Put seeded faults in the presets' circuits, and count those that their exercises catch
    Faults(faults::Args),
    /// Install the last commit from git and from packaged crates, and use it in an empty folder
    Install,
    /// Rewrite the generated files in rtl-out/, constraints/ and fpga/
    Regenerate,
    /// Add what a new release promises to release/
    Freeze {
        /// That release's checkout, with $STIMCORE its binary [default: this one]
        checkout: Option<std::path::PathBuf>,
    },
    /// Measure the live page's frame rate, losses and memory, with 32 channels at the link's limit
    Endurance {
        /// How long for
        #[arg(long, default_value_t = 600)]
        seconds: u64,
    },
    /// Run the live page's checks, and keep pictures of it at two sizes
    Screenshots {
        /// The folder to write in
        out: std::path::PathBuf,
    },
    /// Only get the outside tools
    Tools,
}

fn main() -> Result<()> {
    match Task::parse() {
        Task::Flows { filter } => {
            workspace::get_tools()?;
            let all = [
                presets::jobs()?,
                checkers::jobs(),
                commands::jobs(),
                manual::jobs(),
                schemas::jobs(),
                formats::jobs(),
                python::jobs(),
                streams::jobs(),
                adapters::jobs(),
                gating::jobs(),
                shipped::jobs(),
                sweep::jobs(SWEEP_SAMPLE, false),
                regenerate::jobs(),
                release::jobs(),
            ];
            jobs::run(all.into_iter().flatten().collect(), &filter)
        }
        Task::Sweep { filter, cases, icarus } => jobs::run(sweep::jobs(cases, icarus), &filter),
        Task::Faults(args) => faults::run(args),
        Task::Install => install::run(),
        Task::Regenerate => regenerate::rewrite(),
        Task::Freeze { checkout } => release::freeze(checkout),
        Task::Endurance { seconds } => browser::endurance::run(seconds),
        Task::Screenshots { out } => [browser::live::experiment, browser::live::closed_loop]
            .iter()
            .try_for_each(|check| check(Some(&out)).map(|found| println!("{found}"))),
        Task::Tools => workspace::get_tools().and(python::get_tools().map(drop)),
    }
}
