//! How much each channel changed, and what to try when that is not enough.

use stimcore_cores::flags::{BLANKED, CLIPPED, HELD, TRAINING};
use stimcore_signals::numbers::figure;
use stimcore_signals::recording::{Channel, Info};

use super::{Block, Spread, Table};

/// Less than this, and an artifact is still there or never was.
const LITTLE_DECIBELS: f64 = 6.0;
const MUCH_HELD: f64 = 0.1;
const MUCH_TRAINING: f64 = 0.8;

const HEADINGS: [&str; 6] = ["Channel", "RMS before", "RMS after", "Held", "Clipped", "Reduction"];
const REDUCTION: &str = "Reduction is the fall in RMS, of the signal or of its steps between samples, \
                         whichever fell more. It cannot tell whether the neural signal survived.";

/// What a core does, which decides what is shown and what a user can try.
#[derive(Clone, Copy, PartialEq)]
pub enum Method {
    /// It cancels artifacts with a reference channel.
    Blind,
    /// It cancels them with the times of the pulses.
    Triggered,
    /// It corrects raw codes.
    Calibrated,
    /// Anything else.
    Filter,
}

impl Method {
    pub fn cancels(self) -> bool {
        matches!(self, Self::Blind | Self::Triggered)
    }
}

#[derive(Clone, Default)]
struct Tally {
    /// Of the input and the output.
    levels: [Spread; 2],
    steps: [Spread; 2],
    previous: Option<[f64; 2]>,
    held: usize,
    clipped: usize,
    training: usize,
}

impl Tally {
    /// A brief artifact dominates the steps between samples, and a slow one the level.
    fn reduction(&self) -> f64 {
        let decibels = |[before, after]: &[Spread; 2]| 20.0 * (before.rms() / after.rms()).log10();
        let best = decibels(&self.levels).max(decibels(&self.steps));
        if best.is_nan() || best.abs() < 0.05 { 0.0 } else { best }
    }
}

pub struct Outcome {
    channels: Vec<Channel>,
    samples: usize,
    tallies: Vec<Tally>,
}

impl Outcome {
    /// `info` describes the selected channels.
    pub fn new(info: &Info) -> Self {
        let tallies = vec![Tally::default(); info.channels.len()];
        Self { channels: info.channels.clone(), samples: info.samples, tallies }
    }

    pub fn push(&mut self, block: Block) {
        let width = self.tallies.len();
        for first in (0..block.after.len()).step_by(width) {
            for (n, tally) in (first..).zip(&mut self.tallies) {
                let (now, flags) = ([block.before[n], block.after[n]], block.flags[n]);
                let previous = tally.previous.replace(now).unwrap_or(now);
                for side in 0..2 {
                    tally.levels[side].push(now[side]);
                    tally.steps[side].push(now[side] - previous[side]);
                }
                tally.held += usize::from(flags & (HELD | BLANKED) != 0);
                tally.clipped += usize::from(flags & CLIPPED != 0);
                tally.training += usize::from(flags & TRAINING != 0);
            }
        }
    }

    fn share(&self, count: usize) -> f64 {
        count as f64 / self.samples as f64
    }

    /// `output_unit` is given if the core changes the unit.
    pub fn table(&self, method: Method, output_unit: Option<&str>) -> Table {
        let (about, headings) = match method.cancels() {
            false => ("", &HEADINGS[..HEADINGS.len() - 1]),
            true => (REDUCTION, &HEADINGS[..]),
        };
        let row = |(tally, channel): (&Tally, &Channel)| {
            let unit = channel.unit.as_deref().unwrap_or("");
            let size = |level: Spread, unit| {
                format!("{} {unit}", figure(level.rms(), level.rms())).trim_end().into()
            };
            let count = |count| format!("{count} ({:.1}%)", 100.0 * self.share(count));
            let cells = [
                channel.name.clone(),
                size(tally.levels[0], unit),
                size(tally.levels[1], output_unit.unwrap_or(unit)),
                count(tally.held),
                count(tally.clipped),
                format!("{:.1} dB", tally.reduction()),
            ];
            cells[..headings.len()].to_vec()
        };
        let rows = self.tallies.iter().zip(&self.channels).map(row).collect();
        Table { title: "Channels", about, headings, rows }
    }

    /// What went badly, and what to try. Whole sentences.
    pub fn advice(&self, method: Method) -> Vec<String> {
        let clipped = self.such_that(&|tally| tally.clipped > 0).map(|channels| {
            let remedy = match method {
                Method::Calibrated => "Calibrate over a wider range, or reduce the input",
                Method::Triggered => {
                    "A canceller ahead of the amplifier is expected to clip while it learns. If \
                     they come later and the recorder did not clip them, raise --full-scale"
                }
                _ => "If the recorder did not clip them, raise --full-scale",
            };
            format!(
                "Samples were clipped on {channels}, and the signal under them is lost; --flags \
                 lists them. {remedy}."
            )
        });
        let (better_input, other_core) = match method {
            Method::Blind => (
                "choose the channel with the largest unclipped artifact as --reference",
                "the template preset with --triggers",
            ),
            Method::Triggered => (
                "check that the triggers and their --trigger-unit mark the start of each pulse",
                "the asar-lfp preset, which needs no triggers",
            ),
            Method::Calibrated | Method::Filter => return clipped.into_iter().collect(),
        };
        let training = |tally: &Tally| self.share(tally.training) > MUCH_TRAINING;
        let untrained = self.such_that(&training).map(|channels| {
            format!(
                "Little was removed from {channels}, because the core trained for most or all of \
                 the recording. Give a longer recording, or a design with a shorter training time."
            )
        });
        let little = |tally: &Tally| !training(tally) && tally.reduction() < LITTLE_DECIBELS;
        let little = self.such_that(&little).map(|channels| {
            format!(
                "Little was removed from {channels}: less than {LITTLE_DECIBELS} dB. If there is an \
                 artifact, check the rate, {better_input}, or try {other_core}."
            )
        });
        let held = self.such_that(&|tally| self.share(tally.held) > MUCH_HELD).map(|channels| {
            format!(
                "Over {}% of the samples were held on {channels}. They are stand-ins, which --flags \
                 lists. To hold fewer, {better_input}, or try {other_core}.",
                100.0 * MUCH_HELD
            )
        });
        [untrained, little, held, clipped].into_iter().flatten().collect()
    }

    /// Names the first few channels for which `test` holds, if there are any.
    fn such_that(&self, test: &dyn Fn(&Tally) -> bool) -> Option<String> {
        let found = self.tallies.iter().zip(&self.channels).filter(|(tally, _)| test(tally));
        let names: Vec<_> = found.map(|(_, channel)| format!("{:?}", channel.name)).collect();
        match names.len() {
            0 => None,
            1 => Some(format!("channel {}", names[0])),
            2..=4 => Some(format!("channels {}", names.join(", "))),
            count => Some(format!("channels {} and {} more", names[..3].join(", "), count - 3)),
        }
    }
}
