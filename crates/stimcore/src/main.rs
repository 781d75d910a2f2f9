//! The `stimcore` command.

mod commands;
#[allow(dead_code)]
mod progress;
mod report;

use std::process::ExitCode;

use clap::Parser;

/// Verilog cores for a bidirectional neural interface: generate them, simulate them, replay
/// recordings through them and build them for an FPGA.
#[derive(Parser)]
#[command(name = "stimcore", version)]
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
