//! The table of what each design takes on each FPGA.

use std::collections::BTreeMap;
use std::sync::Mutex;

use anyhow::{Context, Result};
use rayon::prelude::*;
use stimcore_cores::Design;
use stimcore_cores::design::{Legal, Throughput};
use stimcore_flow::fpga::{self, Board, Cells, Fit};

use super::Subject;
use crate::hand_over::circuit;
use crate::print::say;
use crate::progress;

const HEADING: &str = "\
    | Design | Board | LUT4 | FF | DSP | RAM | Fmax, MHz | Clock, MHz | Latency, µs | Channels | \
    Real-time channels | Fit |\n\
    | --- | --- | ---: | ---: | ---: | ---: | ---: | ---: | ---: | ---: | ---: | --- |";

/// Routes on all cores, and prints each row once those above it are there.
pub fn print(subjects: &[Subject], boards: &[Board]) -> Result<()> {
    let bar = progress::bar("routing", (subjects.len() * boards.len()) as u64);
    let jobs = subjects.iter().flat_map(|subject| boards.iter().map(move |board| (subject, board)));
    let unprinted = Mutex::new((0, BTreeMap::new()));
    jobs.enumerate().par_bridge().try_for_each(|(index, (subject, board))| {
        let row =
            row(subject, *board).with_context(|| format!("{} on {}", subject.label, board.name))?;
        let (next, rows) = &mut *unprinted.lock().expect("printing does not panic");
        rows.insert(index, if index == 0 { format!("{HEADING}\n{row}") } else { row });
        while let Some(row) = rows.remove(next) {
            bar.suspend(|| say(&row));
            *next += 1;
        }
        bar.inc(1);
        Ok(())
    })
}

fn row(Subject { label, design }: &Subject, board: Board) -> Result<String> {
    let mapped = fpga::synthesize(&circuit(design)?, board)?;
    let (fmax_mhz, fit) = match mapped.fit()? {
        Fit::Routed(report) => {
            let late = (report.fmax_mhz * 1e6 < report.clock_hz).then_some("Misses its clock; ");
            let pins = if report.harness { "no pins" } else { "on the board's pins" };
            (Some(report.fmax_mhz), format!("{}{pins}", late.unwrap_or("Fits; ")))
        }
        Fit::TooLarge(needs) => (None, format!("Does not fit: needs {needs}")),
        Fit::NoClock => (None, "The board cannot make its clock".to_owned()),
    };
    let (Cells { lut4, ff, dsp, bram, .. }, work) = (mapped.cells(), design.core().throughput());
    let served = work.zip(fmax_mhz).map(|(work, mhz)| real_time_channels(design, work, mhz * 1e6));
    let figures = [
        fmax_mhz.map(|mhz| format!("{:.1}", (mhz * 10.0).floor() / 10.0)),
        Some((design.clock_hz() / 1e6).to_string()),
        work.map(|work| format!("{:.1}", 1e6 * latency_seconds(work, design.clock_hz()))),
        work.map(|work| work.channels.to_string()),
        served.map(|channels| channels.to_string()),
    ];
    let figures = figures.map(|figure| figure.unwrap_or("–".into())).join(" | ");
    Ok(format!(
        "| `{label}` | {} | {lut4} | {ff} | {dsp} | {bram} | {figures} | {fit} |",
        board.name
    ))
}

fn latency_seconds(work: Throughput, clock_hz: f64) -> f64 {
    work.latency_cycles as f64 / clock_hz + work.delay_frames as f64 / work.rate_hz
}

/// The channels that this clock has the cycles for, up to the most that the core takes.
fn real_time_channels(design: &Design, work: Throughput, clock_hz: f64) -> usize {
    let most = design.parameters().iter().find_map(|parameter| match &parameter.legal {
        Legal::Integer(range) if parameter.key == "channels" => Some(*range.end() as usize),
        _ => None,
    });
    let served = clock_hz / (work.rate_hz * work.cycles_per_sample);
    (served as usize).min(most.unwrap_or(work.channels))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn real_time_channels_stop_at_the_cycles_or_at_the_most_that_the_core_takes() {
        let design = Design::preset("asar-lfp").unwrap();
        let work = design.core().throughput().unwrap();
        assert_eq!(real_time_channels(&design, work, work.least_clock_hz()), work.channels);
        assert_eq!(
            real_time_channels(&design, work, work.least_clock_hz() - 1.0),
            work.channels - 1
        );
        let most = real_time_channels(&design, work, 1e12);
        assert!(design.resized([("channels", most.into())]).is_ok());
        assert!(design.resized([("channels", (most + 1).into())]).is_err());
    }
}
