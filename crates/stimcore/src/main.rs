//! The `stimcore` command.

mod commands;
mod progress;
mod report;

use std::process::ExitCode;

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

fn main() -> ExitCode {
    match Cli::parse().command.run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
