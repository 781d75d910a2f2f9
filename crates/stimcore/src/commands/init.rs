//! `stimcore init`

use stimcore_cores::Design;

use crate::print::say;

/// Print a preset as a JSON design to edit
#[derive(clap::Args)]
#[command(after_help = "Example:\n  stimcore init asar-lfp > my_asar.json")]
pub struct Args {
    /// A name from `stimcore presets`
    preset: String,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    say(&Design::preset(&args.preset)?.to_json());
    Ok(())
}
