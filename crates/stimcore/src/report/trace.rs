//! One channel's plots.

use serde_json::{Value, json};
use stimcore_signals::metrics::Spread;
use stimcore_signals::recording::{Channel, Info};
use stimcore_signals::spectrum::Welch;

use super::excerpts::Excerpts;
use super::{BINS, LANES, packed, packed_whole, pulses};

const CONVERGENCE_POINTS: usize = 150;
const LONGEST_SEGMENT: usize = 4096;
/// Resolves the neural signal beside an artifact 90 dB larger.
pub(super) const SAMPLE_BITS: i32 = 20;
/// Finer than a pixel.
pub(super) const PLOT_BITS: i32 = 12;

/// The lowest and the highest value in each column of the overview.
struct Extremes {
    low: Vec<f64>,
    high: Vec<f64>,
}

impl Extremes {
    fn new(bins: usize) -> Self {
        Self { low: vec![f64::NAN; bins], high: vec![f64::NAN; bins] }
    }

    fn push(&mut self, bin: usize, value: f64) {
        (self.low[bin], self.high[bin]) = (self.low[bin].min(value), self.high[bin].max(value));
    }

    fn to_json(&self, bits: i32) -> Value {
        json!({ "low": packed(&self.low, bits), "high": packed(&self.high, bits) })
    }
}

/// The input or the output.
struct Signal {
    extremes: Extremes,
    spreads: Vec<Spread>,
    spectrum: Welch,
    last: Option<f64>,
}

impl Signal {
    fn push(&mut self, bin: usize, point: usize, value: f64) {
        self.extremes.push(bin, value);
        self.spreads[point].push(value);
        self.last = Some(value).filter(|value| value.is_finite()).or(self.last);
        self.last.into_iter().for_each(|value| self.spectrum.push(value));
    }

    /// Without 0 Hz, which a logarithmic axis cannot show.
    fn decibels(&self) -> Value {
        let density = self.spectrum.spectrum().density;
        packed(&density[1..].iter().map(|d| 10.0 * d.log10()).collect::<Vec<_>>(), PLOT_BITS)
    }
}

fn sizes(spreads: &[Spread]) -> Value {
    packed(&spreads.iter().map(Spread::rms).collect::<Vec<_>>(), 30)
}

pub(super) struct Trace {
    pub truth: Option<Vec<f64>>,
    channel: Channel,
    rate: Option<f64>,
    position: usize,
    /// The samples in a column of the overview, and in a point of the convergence plot.
    bin: usize,
    span: usize,
    before: Signal,
    after: Signal,
    /// The input less the output.
    removed: Extremes,
    errors: Vec<Spread>,
    flagged: [Vec<u32>; LANES.len()],
    excerpts: Excerpts,
}

impl Trace {
    /// Keeps at most `budget` samples one by one.
    pub fn new(channel: &Channel, info: &Info, budget: usize) -> Self {
        let (bin, span) =
            (info.samples.div_ceil(BINS), info.samples.div_ceil(CONVERGENCE_POINTS).max(8));
        let (bins, spreads) =
            (info.samples.div_ceil(bin), vec![Spread::default(); info.samples.div_ceil(span)]);
        let signal = || Signal {
            extremes: Extremes::new(bins),
            spreads: spreads.clone(),
            spectrum: Welch::new(info.rate.unwrap_or(1.0), LONGEST_SEGMENT.min(info.samples / 4)),
            last: None,
        };
        Self {
            truth: None,
            channel: channel.clone(),
            rate: info.rate,
            position: 0,
            bin,
            span,
            before: signal(),
            after: signal(),
            removed: Extremes::new(bins),
            errors: spreads,
            flagged: LANES.map(|_| vec![0; bins]),
            excerpts: Excerpts::new(info.samples, budget),
        }
    }

    pub fn push(&mut self, before: f64, after: f64, flags: u8) {
        let (bin, point) = (self.position / self.bin, self.position / self.span);
        self.before.push(bin, point, before);
        self.after.push(bin, point, after);
        self.removed.push(bin, before - after);
        if let Some(truth) = &self.truth {
            self.errors[point].push(after - truth[self.position]);
        }
        for (counts, (_, bits)) in self.flagged.iter_mut().zip(LANES) {
            counts[bin] += u32::from(flags & bits != 0);
        }
        self.excerpts.push(before, after, flags);
        self.position += 1;
    }

    pub fn to_json(&self, triggers: &[f64]) -> Value {
        let (before, after) = (&self.before, &self.after);
        let mut convergence = json!({
            "span": self.span, "before": sizes(&before.spreads), "after": sizes(&after.spreads),
        });
        if self.truth.is_some() {
            convergence["truth"] = sizes(&self.errors);
        }
        let bin_hz = before.spectrum.spectrum().bin_hz;
        json!({
            "name": self.channel.name,
            "unit": self.channel.unit,
            "before": before.extremes.to_json(SAMPLE_BITS),
            "after": after.extremes.to_json(SAMPLE_BITS),
            "removed": self.removed.to_json(PLOT_BITS),
            "truth": self.truth.as_ref().map(|truth| packed(truth, PLOT_BITS)),
            "flagged": self.flagged.each_ref().map(|counts| packed_whole(counts)),
            "excerpts": self.excerpts.to_json(),
            "spectrum": { "binHz": bin_hz, "before": before.decibels(), "after": after.decibels() },
            "convergence": convergence,
            "pulses": pulses::overlay(&self.excerpts.kept(), triggers, self.rate),
        })
    }
}
