//! What happened to a recording: figures and advice for the terminal, and one HTML page.

mod channels;
mod excerpts;
mod html;
mod pulses;
pub mod style;
pub mod svg;
pub mod timeline;
mod trace;

use serde_json::{Value, json};
use stimcore_cores::flags::{BLANKED, CLIPPED, HELD, TRAINING};
use stimcore_signals::audit::Method;
use stimcore_signals::numbers::extent;
use stimcore_signals::recording::Info;

pub use self::channels::channel_table;
pub use self::html::{PLOT_SCRIPT, Page, STYLE, Table, still_page};
use self::trace::Trace;

/// Beside the cores' flags: the input had no value here.
pub const MISSING: u8 = 16;

/// Each lane of the flags plot, and the bits that it shows.
const LANES: [(&str, u8); 4] =
    [("held", HELD | BLANKED), ("clipped", CLIPPED), ("training", TRAINING), ("missing", MISSING)];
/// The most channels that are plotted.
const MOST_CHANNELS: usize = 8;
/// The most samples that are kept one by one, over all channels. This bounds the page's size.
const MOST_SAMPLES: usize = 120_000;
/// The columns of the overview of a recording that is longer than that.
const BINS: usize = 2000;

/// Whole frames of the selected channels, as they went in and came out.
#[derive(Clone, Copy)]
pub struct Block<'a> {
    pub before: &'a [f64],
    pub after: &'a [f64],
    pub flags: &'a [u8],
}

/// Gathers what the plots need as a recording streams by, in bounded memory.
pub struct Plots {
    traces: Vec<Trace>,
    channels: usize,
    samples: usize,
    rate: Option<f64>,
    output_unit: Option<String>,
    method: Method,
}

impl Plots {
    /// `info` describes the selected channels. `output_unit` is given if the core changes it.
    pub fn new(info: &Info, output_unit: Option<&str>, method: Method) -> Self {
        let shown = &info.channels[..info.channels.len().min(MOST_CHANNELS)];
        let trace = |channel| Trace::new(channel, info, MOST_SAMPLES / shown.len());
        let (channels, samples, rate) = (info.channels.len(), info.samples, info.rate);
        let output_unit = output_unit.map(Into::into);
        let traces = shown.iter().map(trace).collect();
        Self { traces, channels, samples, rate, output_unit, method }
    }

    /// Gives the first channel's true neural signal, before any block.
    pub fn set_truth(&mut self, neural: &[f64]) {
        self.traces[0].truth = Some(neural.to_vec());
    }

    pub fn push(&mut self, block: Block) {
        for (channel, trace) in self.traces.iter_mut().enumerate() {
            for n in (channel..block.after.len()).step_by(self.channels) {
                trace.push(block.before[n], block.after[n], block.flags[n]);
            }
        }
    }

    /// `triggers` are sample indices, if the pulses' times are known.
    fn to_json(&self, triggers: &[f64]) -> Value {
        let channels: Vec<_> = self.traces.iter().map(|trace| trace.to_json(triggers)).collect();
        json!({
            "samples": self.samples,
            "rate": self.rate.unwrap_or(1.0),
            "timed": self.rate.is_some(),
            "outputUnit": self.output_unit,
            "cancels": self.method.cancels(),
            "bin": self.samples.div_ceil(BINS),
            "flags": LANES.map(|(name, bit)| json!({ "name": name, "bit": bit })),
            "channels": channels,
        })
    }
}

/// Values as the differences of whole numbers up to `2^bits`, which is short as text.
fn packed(values: &[f64], bits: i32) -> Value {
    let (low, high) = extent(values.iter().copied()).unwrap_or_default();
    let step = ((high - low) / 2_f64.powi(bits)).clamp(f64::MIN_POSITIVE, f64::MAX);
    let level = |value: &f64| value.is_finite().then(|| ((value - low) / step).round() as i64);
    differences(low, step, values.iter().map(level))
}

/// Whole numbers, exactly, in the same form.
fn packed_whole(values: &[impl Copy + Into<i64>]) -> Value {
    differences(0.0, 1.0, values.iter().map(|&value| Some(value.into())))
}

/// One string, since a JSON array takes some 20 times the memory. `_` is a missing value.
fn differences(low: f64, step: f64, levels: impl Iterator<Item = Option<i64>>) -> Value {
    let mut last = 0;
    let delta = |level: Option<i64>| match level {
        Some(level) => format!("{} ", level - std::mem::replace(&mut last, level)),
        None => "_ ".into(),
    };
    json!({ "low": low, "step": step, "deltas": levels.map(delta).collect::<String>() })
}
