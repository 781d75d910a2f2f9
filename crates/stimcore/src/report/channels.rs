//! How much each channel changed.

use stimcore_signals::audit::{Figures, Findings, Method};
use stimcore_signals::numbers::figure;
use stimcore_signals::recording::{Channel, Info};

use super::Table;

const HEADINGS: [&str; 6] = ["Channel", "RMS before", "RMS after", "Held", "Clipped", "Reduction"];
const REDUCTION: &str = "Reduction is the fall in RMS of the signal, of its steps between samples, or \
                         of its steep steps alone, whichever fell most. It cannot tell whether the \
                         neural signal survived.";

/// `selected` describes the channels as they went in. `output_unit` is given if the core changes it.
pub fn channel_table(
    selected: &Info,
    findings: &Findings,
    method: Method,
    output_unit: Option<&str>,
) -> Table {
    let (about, headings) = match method.cancels() {
        false => ("", &HEADINGS[..HEADINGS.len() - 1]),
        true => (REDUCTION, &HEADINGS[..]),
    };
    let row = |(figures, channel): (&Figures, &Channel)| {
        let unit = channel.unit.as_deref().unwrap_or("");
        let size = |rms: f64, unit| format!("{} {unit}", figure(rms, rms)).trim_end().into();
        let count =
            |count| format!("{count} ({:.1}%)", 100.0 * count as f64 / findings.samples as f64);
        let cells = [
            channel.name.clone(),
            size(figures.before, unit),
            size(figures.after, output_unit.unwrap_or(unit)),
            count(figures.held),
            count(figures.clipped),
            format!("{:.1} dB", figures.reduction),
        ];
        cells[..headings.len()].to_vec()
    };
    let rows = findings.figures.iter().zip(&selected.channels).map(row).collect();
    Table { title: "Channels", about, headings, rows }
}
