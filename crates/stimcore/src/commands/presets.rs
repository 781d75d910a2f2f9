//! `stimcore presets`

use crate::print::say;

/// List the ready-made designs
#[derive(clap::Args)]
#[command(after_help = "Example:\n  stimcore presets")]
pub struct Args {}

pub fn run(_: Args) -> anyhow::Result<()> {
    let width = stimcore_cores::presets().map(|preset| preset.name.len()).max().unwrap_or(0);

    for preset in stimcore_cores::presets() {
        say(&format!("{:width$}  {}", preset.name, preset.summary));
    }
    Ok(())
}
