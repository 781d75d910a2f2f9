//! `stimcore device impedance`

use anyhow::{Result, ensure};
use serde_json::{Value, json};
use stimcore_cores::rhs2116::Impedance;
use stimcore_signals::numbers::significant;

use super::channels::ChannelArgs;
use super::stimulation::Interrupt;
use super::{Board, chips, hertz, say};
use crate::progress;

/// The format of `--json`.
const VERSION: u32 = 1;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    channels: ChannelArgs,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// A channel that cannot be measured does not keep the others from it.
pub fn run(board: &mut Board, args: &Args) -> Result<()> {
    let chosen = args.channels.chosen(&board.params)?;
    board.chips_for("an impedance test")?;
    chips::check_link(board)?;
    // Ending in mid-test would leave its current on.
    let interrupt = Interrupt::watch()?;
    let bar = progress::bar("measuring", chosen.len() as u64);
    let (mut found, mut failures) = (Vec::new(), Vec::new());
    for &channel in chosen.iter().take_while(|_| !interrupt.came()) {
        let measured = board.chips_for("an impedance test")?.impedance(channel);
        let faults = chips::link_faults(&board.params, &mut board.host)?;
        ensure!(faults.is_empty(), "the test was stopped.{}", chips::explain(&faults));
        found.push((channel, measured.map_err(|error| failures.push(format!("{error:#}"))).ok()));
        bar.inc(1);
    }
    drop(bar);
    if let Some(hz) = found.iter().find_map(|(_, found)| Some(found.as_ref()?.hertz)) {
        say(&if args.json { format!("{:#}", as_json(&found, hz)) } else { table(&found, hz) });
    }
    failures.dedup();
    ensure!(failures.is_empty(), "{}", failures.join("\n"));
    ensure!(found.len() == chosen.len(), "interrupted after {} channels", found.len());
    Ok(())
}

fn as_json(found: &[(usize, Option<Impedance>)], hz: f64) -> Value {
    let entry = |&(channel, found): &(usize, Option<Impedance>)| {
        let ohms = found.map(|found| significant(found.ohms, 4));
        let degrees = found.map(|found| (found.degrees * 10.0).round() / 10.0);
        json!({"channel": channel, "ohms": ohms, "degrees": degrees})
    };
    json!({"version": VERSION, "hertz": hz, "channels": found.iter().map(entry).collect::<Value>()})
}

fn table(found: &[(usize, Option<Impedance>)], hz: f64) -> String {
    let row = |&(channel, found): &(usize, Option<Impedance>)| match found {
        Some(Impedance { ohms, degrees, .. }) => {
            let (size, degrees) = (significant(ohms / 1e3, 3), degrees.round() + 0.0);
            format!("{channel:>7}  {size:>7} kΩ  {degrees:>4}°\n")
        }
        None => format!("{channel:>7}  not measured\n"),
    };
    let rows: String = found.iter().map(row).collect();
    format!("channel   impedance  phase, at {}\n{rows}", hertz(hz))
}
