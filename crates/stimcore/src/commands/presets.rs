//! `stimcore presets`

use std::io::Write;

/// List the ready-made designs
#[derive(clap::Args)]
#[command(after_help = "Example:\n  stimcore presets")]
pub struct Args {}

pub fn run(_: Args) -> anyhow::Result<()> {
    let width = stimcore_cores::presets().map(|preset| preset.name.len()).max().unwrap_or(0);
    let mut out = std::io::stdout().lock();
    for preset in stimcore_cores::presets() {
        writeln!(out, "{:width$}  {}", preset.name, preset.summary)?;
    }
    Ok(())
}
