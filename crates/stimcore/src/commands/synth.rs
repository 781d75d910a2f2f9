//! `stimcore synth`

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use stimcore_cores::Design;
use stimcore_flow::File;
use stimcore_flow::asic::{self, Library};
use stimcore_flow::fpga::{self, Board};
use stimcore_flow::simulate::Replayed;
use stimcore_hdl::sim::Trace;

use crate::hand_over::{brief_trace, check_port, circuit, save};
use crate::print::say;
use crate::progress;

/// Build a design for a board or in standard cells, and report its size and speed
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  stimcore synth asar-lfp --target icebreaker --out build\n  \
    stimcore synth my_asar.json --target ulx3s --part 85f --out build\n  \
    stimcore synth stim --target asic --liberty cells.lib --simulate --out build")]
pub struct Args {
    /// A preset's name or a JSON file
    design: PathBuf,
    /// What to build for
    #[arg(long, value_parser = ["icebreaker", "ulx3s", "asic"])]
    target: String,
    /// The folder for report.json, the bitstream or netlist, and the logs
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The FPGA on a ULX3S: 12f, 25f, 45f or 85f [default: 25f]
    #[arg(long)]
    part: Option<String>,
    /// On a ULX3S, drive a front-end chip's bus as LVDS pairs
    #[arg(long)]
    lvds: bool,
    /// The standard cells for --target asic [default: OSU 180 nm]
    #[arg(long, value_name = "FILE")]
    liberty: Option<PathBuf>,
    /// Also replay the test bench on the netlist; standard cells start in an unknown state
    #[arg(long)]
    simulate: bool,
}

pub fn run(args: Args) -> Result<()> {
    let design = Design::load(&args.design)?;
    check_port(&design)?;
    let blocker = args.out.ancestors().find(|path| path.is_file());
    ensure!(
        blocker.is_none(),
        "{} is a file; give --out a folder",
        blocker.unwrap_or(&args.out).display()
    );
    let spinner = progress::spinner(&format!("building {} for {}", design.name(), args.target));
    let (summary, files) = match args.target.as_str() {
        "asic" => args.in_standard_cells(&design)?,
        board => args.on_board(&design, Board::named(board)?)?,
    };
    drop(spinner);
    let inputs: Vec<&Path> =
        [args.design.as_path()].into_iter().chain(args.liberty.as_deref()).collect();
    save(&files, &args.out, &inputs)?;
    say(&summary);
    say(&format!("Wrote {} and report.json in {}", files[0].name, args.out.display()));
    Ok(())
}

impl Args {
    fn on_board(&self, design: &Design, board: Board) -> Result<(String, Vec<File>)> {
        ensure!(self.liberty.is_none(), "--liberty is for --target asic");
        let board = self.part.as_ref().map_or(Ok(board), |part| board.with_part(part))?;
        let (board, circuit) =
            (if self.lvds { board.with_lvds()? } else { board }, circuit(design)?);
        ensure!(
            !self.lvds || board.has_chip_pins_for(&design.module()?),
            "--lvds needs a system with a front-end chip, such as soc-rhs-ulx3s, whose other ports \
             leave both pins of each pair free"
        );
        let mapped = fpga::synthesize(&circuit, board)?;
        let routed = mapped.route()?;
        let simulated = self.simulated(design, |trace| mapped.replay(trace))?;
        Ok((format!("{}{simulated}", routed.report), routed.files))
    }

    fn in_standard_cells(&self, design: &Design) -> Result<(String, Vec<File>)> {
        ensure!(self.part.is_none(), "--part is for a board; choose cells with --liberty");
        ensure!(!self.lvds, "--lvds is for --target ulx3s");
        let library = self.liberty.as_deref().map_or_else(Library::osu_180_nm, Library::read)?;
        let mapped = asic::synthesize(&circuit(design)?, &library)?;
        let estimate = mapped.estimate()?;
        let simulated = self.simulated(design, |trace| mapped.replay(trace))?;
        Ok((format!("{}{simulated}", estimate.report), estimate.files))
    }

    fn simulated(
        &self,
        design: &Design,
        replay: impl Fn(&Trace) -> Result<Replayed>,
    ) -> Result<String> {
        if !self.simulate {
            return Ok(String::new());
        }
        let replayed = replay(&brief_trace(design)?).context("the netlist did not pass")?;
        Ok(format!("\nThe netlist gives the same outputs for {} cycles.", replayed.cycles))
    }
}
