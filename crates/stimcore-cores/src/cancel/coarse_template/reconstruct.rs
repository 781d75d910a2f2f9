//! On the host: the amplifier's input, from its output and the DAC's stream.

use anyhow::{Context, Result};

/// The longest delay that is tried, in frames.
const MAX_DELAY: usize = 32;
/// Rounding to a DAC step cannot make a third difference larger than this; an edge can.
const SMOOTH_STEPS: f64 = 10.0;
const LEAST_POINTS: usize = 16;
/// The share of the DAC's roughness that the residue must cancel.
const LEAST_EXPLAINED: f64 = 0.5;

/// How the amplifier's output relates to the DAC's codes.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Reconstruction {
    /// Units of the residue for one DAC step.
    pub gain: f64,
    /// Frames by which the residue lags the codes.
    pub delay: usize,
}

impl Reconstruction {
    /// The gain and delay that make the rebuilt input smoothest: only then does the DAC's
    /// staircase cancel against the sawtooth that it leaves in the residue.
    ///
    /// Both are one channel's, frame by frame. Put NaN in `residue` wherever it was flagged.
    pub fn fit(residue: &[f64], codes: &[i64]) -> Result<Self> {
        let third = |w: &[f64]| w[3] - 3.0 * w[2] + 3.0 * w[1] - w[0];
        let codes: Vec<f64> = codes.iter().map(|&code| code as f64).collect();
        let [residue, codes] =
            [residue, &codes].map(|wave| wave.windows(4).map(third).collect::<Vec<f64>>());
        let at = |delay: usize| {
            let pairs = residue.iter().skip(delay).copied().zip(codes.iter().copied());
            let smooth =
                |&(r, c): &(f64, f64)| r.is_finite() && c != 0.0 && c.abs() <= SMOOTH_STEPS;
            let (gain, explained) = robust_gain(pairs.filter(smooth).collect())?;
            Some((Self { gain, delay }, explained))
        };
        let best = (0..=MAX_DELAY).filter_map(at).max_by(|a, b| a.1.total_cmp(&b.1));
        best.filter(|best| best.1 >= LEAST_EXPLAINED).map(|best| best.0).context(
            "the gain and delay cannot be fitted; they need played pulses that are locked to the \
             sample clock, with a smooth tail that is many samples and many DAC steps long",
        )
    }

    /// The input in DAC steps, in time with `codes`, for as long as there is a residue for it.
    pub fn apply(&self, residue: &[f64], codes: &[i64]) -> Vec<f64> {
        let pairs = residue.iter().skip(self.delay).zip(codes);
        pairs.map(|(residue, &code)| code as f64 + residue / self.gain).collect()
    }
}

/// The g for which code + residue / g is least, without its outliers, and the share of the
/// codes' power that it cancels.
fn robust_gain(mut pairs: Vec<(f64, f64)>) -> Option<(f64, f64)> {
    let mut fitted = None;
    for _ in 0..4 {
        let sum =
            |term: &dyn Fn(f64, f64) -> f64| pairs.iter().map(|&(r, c)| term(r, c)).sum::<f64>();
        let gain = -sum(&|r, _| r * r) / sum(&|r, c| r * c);
        if pairs.len() < LEAST_POINTS || !(gain.is_finite() && gain > 0.0) {
            return None;
        }
        let left = sum(&|r, c| (c + r / gain).powi(2));
        fitted = Some((gain, 1.0 - left / sum(&|_, c| c * c)));
        let limit = 6.0 * left / pairs.len() as f64;
        pairs.retain(|(r, c)| (c + r / gain).powi(2) <= limit);
    }
    fitted
}
