//! `stimcore generate`

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use rayon::prelude::*;
use stimcore_cores::Design;
use stimcore_cores::verify::Effort;
use stimcore_flow::{Circuit, File, Workload, package};
use stimcore_hdl::sim::Trace;
use stimcore_signals::output;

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
    lines.iter().for_each(|line| println!("{line}"));
    Ok(())
}

fn files(design: &Design) -> Result<Vec<File>> {
    let (datasheet, registers) = (design.datasheet()?, design.core().registers());
    package::files(&circuit(design)?, &datasheet, &registers, &brief_trace(design)?)
}

/// The design as the outside tools take it.
pub fn circuit(design: &Design) -> Result<Circuit> {
    let workload = (design.core().throughput()).map(|work| Workload {
        channels: work.channels,
        cycles_per_sample: work.cycles_per_sample,
    });
    let circuit = Circuit::new(design.module()?, design.verilog_options(), design.clock_hz());
    Ok(circuit.with_workload(workload))
}

/// The pins during a short exercise in which the design agreed with its models.
pub fn brief_trace(design: &Design) -> Result<Trace> {
    let verification = design.verify(Effort::Brief)?;
    verification.passed().with_context(|| format!("{} differs from its model", design.name()))?;
    Ok(verification.trace)
}

/// Writes `files` in `folder`, or none of them if one would replace one of `inputs`.
pub fn save(files: &[File], folder: &Path, inputs: &[&Path]) -> Result<()> {
    files.iter().try_for_each(|file| output::check(&folder.join(&file.name), inputs))?;
    files
        .iter()
        .try_for_each(|file| output::write(&folder.join(&file.name), &file.contents, inputs))
}
