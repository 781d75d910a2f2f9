//! `stimcore bench`

mod cost;
mod quality;
mod real_time;
mod speed;

use std::path::PathBuf;

use anyhow::{Result, ensure};
use serde::Serialize;
use stimcore_cores::{Design, asar};
use stimcore_flow::fpga::{BOARDS, Board};

use crate::print::say;

/// What is timed when no design is named.
const USUAL: [&str; 2] = ["asar-lfp", "soc-ulx3s"];

/// Measure how fast designs simulate, what they cost on the FPGAs, or how well they clean
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  stimcore bench\n  \
    stimcore bench nlc my_asar.json --engine rtl,verilator --json\n  \
    stimcore bench --cost > cost.md\n  stimcore bench my_asar.json --cost --target ulx3s\n  \
    stimcore bench --quality")]
pub struct Args {
    /// Presets' names or JSON files [default: asar-lfp and soc-ulx3s; with --cost, every preset]
    #[arg(value_name = "DESIGN")]
    designs: Vec<PathBuf>,
    /// The engines to time; repeat it or use commas [default: all]
    #[arg(long, value_delimiter = ',')]
    engine: Vec<Engine>,
    /// Print only the simulators' speeds, as a list of {design, engine, cycles_per_second}
    #[arg(long)]
    json: bool,
    /// Route each design instead, and print a Markdown table of size and speed; slow
    #[arg(long, conflicts_with_all = ["engine", "json"])]
    cost: bool,
    /// Score cancellers on the tissue model instead, and print a Markdown table [default: the main ones]
    #[arg(long, conflicts_with_all = ["engine", "json", "cost"])]
    quality: bool,
    /// With --cost, only this board
    #[arg(long, requires = "cost", value_parser = BOARDS.map(|board| board.name))]
    target: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
enum Engine {
    /// stimcore's own simulator
    Rtl,
    /// Verilator and the C++ compiler, both with -O3
    Verilator,
    /// Icarus Verilog
    Icarus,
    /// The fixed-point model of an ASAR design, against real time
    Fixed,
}

/// A design, and what to call it in the results.
struct Subject {
    label: String,
    design: Design,
}

pub fn run(args: Args) -> Result<()> {
    let subjects = args.subjects()?;
    if args.quality {
        return quality::print(&subjects);
    }
    if args.cost {
        let chosen = |board: &Board| args.target.as_ref().is_none_or(|name| name == board.name);
        return cost::print(&subjects, &BOARDS.into_iter().filter(chosen).collect::<Vec<_>>());
    }
    let is_chosen = |engine: &Engine| args.engine.is_empty() || args.engine.contains(engine);
    let simulators: Vec<Engine> =
        [Engine::Rtl, Engine::Verilator, Engine::Icarus].into_iter().filter(is_chosen).collect();
    let mut speeds = Vec::new();
    for subject in &subjects {
        let has_real_time = is_chosen(&Engine::Fixed) && !args.json;
        let has_real_time = has_real_time && subject.design.params::<asar::Params>().is_ok();
        ensure!(
            has_real_time || !simulators.is_empty(),
            "the fixed engine is timed only on ASAR designs and without --json; add --engine rtl"
        );
        if !simulators.is_empty() {
            let race = speed::race(subject, &simulators)?;
            if !args.json {
                say(&race.to_string());
            }
            speeds.extend(race.speeds);
        }
        if has_real_time {
            say(&real_time::measure(subject)?);
        }
    }
    if args.json {
        say(&serde_json::to_string_pretty(&speeds)?);
    }
    Ok(())
}

impl Args {
    fn subjects(&self) -> Result<Vec<Subject>> {
        let presets = stimcore_cores::presets().map(|preset| preset.name);
        let usual = presets
            .filter(|name| self.cost || (USUAL.contains(name) && !self.quality))
            .map(PathBuf::from);
        let sources = if self.designs.is_empty() { usual.collect() } else { self.designs.clone() };
        let load = |source: &PathBuf| {
            let design = Design::load(source)?;
            let preset = stimcore_cores::presets().find(|preset| source.as_os_str() == preset.name);
            let label = preset.map_or(design.name(), |preset| preset.name).to_owned();
            Ok(Subject { label, design })
        };
        sources.iter().map(load).collect()
    }
}
