//! `stimcore synth`

use std::path::PathBuf;

use anyhow::{Result, ensure};
use stimcore_cores::Design;
use stimcore_flow::fpga::{self, Board};

use super::generate::{circuit, save};
use crate::progress;

/// Build a design for a board, and report its size and speed
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  stimcore synth asar-lfp --target icebreaker --out build\n  \
    stimcore synth my_asar.json --target ulx3s --part 85f --out build")]
pub struct Args {
    /// A preset's name or a JSON file
    design: PathBuf,
    /// What to build for
    #[arg(long, value_parser = ["icebreaker", "ulx3s"])]
    target: String,
    /// The folder for report.json, the bitstream and the logs
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The FPGA on a ULX3S: 12f, 25f, 45f or 85f [default: 25f]
    #[arg(long)]
    part: Option<String>,
}

pub fn run(args: Args) -> Result<()> {
    let circuit = circuit(&Design::load(&args.design)?)?;
    ensure!(!args.out.is_file(), "{} is a file; give --out a folder", args.out.display());
    let board = Board::named(&args.target)?;
    let board = args.part.map_or(Ok(board), |part| board.with_part(&part))?;
    let spinner = progress::spinner("synthesising");
    let mapped = fpga::synthesize(&circuit, board)?;
    spinner.set_message(format!("placing and routing {}", mapped.cells()));
    let routed = mapped.route()?;
    drop(spinner);
    save(&routed.files, &args.out, &args.design)?;
    println!("{}\nWrote {}", routed.report, args.out.join(&routed.files[0].name).display());
    Ok(())
}
