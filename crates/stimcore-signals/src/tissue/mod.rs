//! Synthetic recordings: stimulation artifacts over a known neural signal.
//!
//! ```
//! use stimcore_signals::tissue::{Pattern, Scene};
//!
//! let scene = Scene { seconds: 4.0, pattern: Pattern::Train { hz: 180.0 }, ..Scene::default() };
//! let made = scene.record();
//! let untouched = made.truth(0).score(&made.recording.column(0));
//! assert!(untouched.suppression.abs() < 0.1);
//! ```

mod electrode;
mod neural;
mod preparation;
mod stimulus;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub use self::electrode::{Amplifier, Randles, Response};
pub use self::preparation::{Load, Medium, Preparation};
pub use self::stimulus::{Current, Pattern};
use crate::metrics::Truth;
use crate::recording::{Event, Recording};

/// What to record. Voltages are in microvolts.
#[derive(Clone, Debug, PartialEq)]
pub struct Scene {
    /// The same seed gives the same recording.
    pub seed: u64,
    /// Samples a second.
    pub rate: f64,
    /// The whole length, with the quiet start.
    pub seconds: f64,
    /// The time before stimulation starts. May be zero.
    pub quiet_seconds: f64,
    /// The artifact grows from the first channel to twice that size on the last.
    pub channels: usize,
    /// When current flows.
    pub pattern: Pattern,
    /// The length of each half of a biphasic pulse.
    pub phase_seconds: f64,
    /// The starting amplitude as a share of the final one; 1 for no ramp.
    pub ramp_from: f64,
    /// The size of the artifact on the first channel.
    pub peak_to_peak: f64,
    /// The double layer's time constant.
    pub tail_seconds: f64,
    /// The order of the Butterworth filter at 0.3 times the rate. A low order lets pulses alias.
    pub antialias_order: usize,
    /// The RMS size of the field potential. Half of its power is common to all channels.
    pub field_rms: f64,
    /// The RMS size of each amplifier's white noise.
    pub noise_rms: f64,
    /// Action potentials a second on each channel; 0 for none.
    pub spikes_hz: f64,
    /// A constant added to each channel; channels beyond the list get none.
    pub offsets: Vec<f64>,
    /// A sudden change of the first channel's artifact, as when an electrode moves.
    pub coupling_change: Option<CouplingChange>,
}

/// From `at_seconds` on, an artifact is `factor` times as large.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CouplingChange {
    /// From the start of the recording.
    pub at_seconds: f64,
    /// The new size over the old.
    pub factor: f64,
}

impl Default for Scene {
    /// Deep-brain stimulation at 130 Hz on two channels at 6 kS/s, after two quiet seconds.
    fn default() -> Self {
        Self {
            seed: 1,
            rate: 6000.0,
            seconds: 6.0,
            quiet_seconds: 2.0,
            channels: 2,
            pattern: Pattern::Train { hz: 130.0 },
            phase_seconds: 200e-6,
            ramp_from: 1.0,
            peak_to_peak: 45e3,
            tail_seconds: 0.6e-3,
            antialias_order: 8,
            field_rms: 80.0,
            noise_rms: 4.0,
            spikes_hz: 0.0,
            offsets: Vec::new(),
            coupling_change: None,
        }
    }
}

/// A recording and its parts: each channel is `neural + artifact + offset`.
#[derive(Clone, Debug)]
pub struct Synthetic {
    /// What the amplifiers saw, with an event labelled `pulse` at each onset.
    pub recording: Recording,
    /// Per channel, the neural signal and the amplifier's noise.
    pub neural: Vec<Vec<f64>>,
    /// Per channel, what stimulation added.
    pub artifact: Vec<Vec<f64>>,
    /// The start of each pulse or cycle, in seconds.
    pub onsets: Vec<f64>,
    /// Samples a second.
    pub rate: f64,
    /// The number of samples before stimulation starts.
    pub quiet: usize,
}

impl Synthetic {
    /// What a cleaned `channel` is scored against.
    pub fn truth(&self, channel: usize) -> Truth<'_> {
        let (neural, artifact) = (&self.neural[channel], &self.artifact[channel]);
        Truth { rate: self.rate, neural, artifact, quiet: self.quiet }
    }
}

impl Scene {
    /// Like the default, but at 24 kS/s with action potentials and a smaller artifact.
    pub fn spikes() -> Self {
        Self { rate: 24e3, seconds: 4.0, spikes_hz: 60.0, peak_to_peak: 18e3, ..Self::default() }
    }

    /// The default or [`spikes`](Self::spikes), whichever is nearer to this rate. It keeps its own.
    pub fn nearest(rate: f64) -> Self {
        if rate > 12e3 { Self::spikes() } else { Self::default() }
    }

    /// Records the scene's own pattern.
    pub fn record(&self) -> Synthetic {
        let (current, onsets) = stimulus::deliver(self, &mut self.random(0));
        self.record_current(&current, &onsets)
    }

    /// Records the caller's current in place of the pattern, scaled to `peak_to_peak`. Times are
    /// from the start of the recording, and `onsets` (seconds) are only passed on.
    pub fn record_current(&self, current: &Current, onsets: &[f64]) -> Synthetic {
        let samples = (self.seconds * self.rate).round() as usize;
        let neural = neural::channels(self, samples, &mut self.random(1));
        let mut random = self.random(2);
        let artifact: Vec<_> =
            (0..self.channels).map(|c| self.artifact(c, current, samples, &mut random)).collect();
        let column = |c: usize| -> Vec<f64> {
            let offset = self.offsets.get(c).unwrap_or(&0.0);
            neural[c].iter().zip(&artifact[c]).map(|(n, a)| n + a + offset).collect()
        };
        let columns: Vec<_> = (0..self.channels).map(column).collect();
        let mut recording = Recording::from_columns(Some(self.rate), &columns).with_unit("µV");
        let pulse = |onset: &f64| Event { label: "pulse".into(), at: onset * self.rate };
        recording.set_events(onsets.iter().map(pulse).collect());
        let quiet = samples.min((self.quiet_seconds * self.rate).ceil() as usize);
        Synthetic { recording, neural, artifact, onsets: onsets.to_vec(), rate: self.rate, quiet }
    }

    /// Separate streams, so that another pattern leaves the neural signal as it was.
    fn random(&self, stream: u64) -> ChaCha8Rng {
        let mut random = ChaCha8Rng::seed_from_u64(self.seed);
        random.set_stream(stream);
        random
    }

    fn artifact(
        &self,
        channel: usize,
        current: &Current,
        samples: usize,
        random: &mut ChaCha8Rng,
    ) -> Vec<f64> {
        let transfer_ohms = random.gen_range(800.0..1600.0);
        let double_layer_farads = self.tail_seconds / transfer_ohms;
        let cell = Randles { series_ohms: 1000.0, transfer_ohms, double_layer_farads };
        let lag_seconds = random.gen_range(15e-6..40e-6);
        let amplifier = Amplifier { rate: self.rate, order: self.antialias_order, lag_seconds };
        let mut wave = cell.voltage(current, &amplifier, samples);

        let (low, high) = wave.iter().fold((0.0_f64, 0.0_f64), |(l, h), &x| (l.min(x), h.max(x)));
        let nearness = 1.0 + channel as f64 / (self.channels - 1).max(1) as f64;
        let gain = if high > low { nearness * self.peak_to_peak / (high - low) } else { 0.0 };
        let change = self.coupling_change.filter(|_| channel == 0);
        for (n, value) in wave.iter_mut().enumerate() {
            let moved = change.filter(|change| n as f64 >= change.at_seconds * self.rate);
            *value *= gain * moved.map_or(1.0, |change| change.factor);
        }
        wave
    }
}
