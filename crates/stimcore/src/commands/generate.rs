//! `stimcore generate`

use std::path::PathBuf;

use anyhow::Result;
use rayon::prelude::*;
use stimcore_cores::Design;
use stimcore_flow::{File, package};

use crate::hand_over::{brief_trace, circuit, save};
use crate::print::say;
use crate::progress;

/// Write a design's Verilog, with its datasheet, register files, constraints and test bench
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  stimcore generate asar-lfp --out asar\n  \
    stimcore generate my_asar.json --out rtl\n  stimcore generate --out presets")]
pub struct Args {
    /// A preset's name or a JSON file [default: every preset, each in a folder of its name]
    design: Option<PathBuf>,
    /// The folder to write in
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

pub fn run(args: Args) -> Result<()> {
    let jobs: Vec<(PathBuf, PathBuf)> = match args.design {
        Some(design) => vec![(design, args.out)],
        None => (stimcore_cores::presets())
            .map(|preset| (preset.name.into(), args.out.join(preset.name)))
            .collect(),
    };
    let bar = progress::bar("generating", jobs.len() as u64);
    let generated = jobs.par_iter().map(|(source, folder)| {
        let files = files(&Design::load(source)?)?;
        save(&files, folder, &[source])?;
        bar.inc(1);
        let names: Vec<&str> = files.iter().map(|file| file.name.as_str()).collect();
        Ok(format!("{}: {}", folder.display(), names.join(" ")))
    });
    let lines = generated.collect::<Result<Vec<_>>>()?;
    drop(bar);
    lines.iter().for_each(|line| say(line));
    Ok(())
}

fn files(design: &Design) -> Result<Vec<File>> {
    let (datasheet, registers) = (design.datasheet()?, design.core().registers());
    package::files(&circuit(design)?, &datasheet, &registers, &brief_trace(design)?)
}
