//! Telling stimulation from what the body, or the joining of epochs, puts in a recording.

use super::median;
use crate::numbers;

/// An artifact rises as fast as the recorder's filter lets it: within this time or these samples.
const FASTEST_BODY_SECONDS: f64 = 1.5e-3;
const FASTEST_BODY_SAMPLES: f64 = 2.5;
/// No spike is this many times the noise, from peak to peak.
const LARGEST_SPIKE: f64 = 200.0;
/// A stimulator repeats its intervals to within this many samples, as far as they can be measured.
const CLOCK_SAMPLES: f64 = 2.0;

/// One brief event on one channel.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Transient {
    /// Its time, as a sample index.
    pub at: f64,
    /// Its size from peak to peak.
    pub height: f64,
    /// The samples that its steepest slope would take to cover `height`.
    pub rise: f64,
    /// It is a jump from one sample to the next, to a level that then stays.
    pub is_step: bool,
}

/// What a series of transients is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Nature {
    /// Pulses: they keep a clock's time, or are too fast and too large for the body.
    Stimulation,
    /// Steps, as where epochs are joined.
    Joins,
    /// Heartbeats, epileptic discharges or the like: slow, and not in a clock's time.
    Discharges,
    /// Spikes, of neurons or of populations: fast, but small and not in a clock's time.
    Spikes,
    /// What pulses evoke, or the body does among them. Only the pulses beside it show that.
    Activity,
}

impl Transient {
    /// The samples that [`new`](Self::new) needs on each side of an event: 20 ms.
    pub fn reach(rate: f64) -> usize {
        ((0.02 * rate) as usize).clamp(8, 2048)
    }

    /// Measures the event whose steepest part is near the middle of `wave`. Samples that are not
    /// known may be NaN.
    pub fn new(at: f64, wave: &[f64], rate: f64) -> Self {
        let slopes: Vec<f64> = wave.windows(2).map(|pair| pair[1] - pair[0]).collect();
        let known = (0..slopes.len()).filter(|&n| slopes[n].is_finite());
        let steepest = known.max_by(|&a, &b| slopes[a].abs().total_cmp(&slopes[b].abs()));
        let height = numbers::extent(wave.iter().copied()).map_or(0.0, |(low, high)| high - low);
        let Some(steepest) = steepest.filter(|&n| slopes[n] != 0.0) else {
            return Self { at, height, rise: f64::INFINITY, is_step: false };
        };
        let last = wave.iter().rposition(|value| value.is_finite()).unwrap_or(0);
        let jump = slopes[steepest];
        let alone = slopes.iter().filter(|slope| slope.abs() > 0.5 * jump.abs()).count() == 1;
        let later = (steepest + 1 + ((2e-3 * rate) as usize).max(4)).min(last);
        let stays = (0.6..1.6).contains(&((wave[later] - wave[steepest]) / jump));
        Self { at, height, rise: height / jump.abs(), is_step: alone && stays }
    }
}

impl Nature {
    /// Judges `events`, which are in order of time and of one kind, with none left out between
    /// them. `noise` is their channel's [`Level::noise`](super::Level::noise).
    pub fn of(events: &[Transient], noise: f64, rate: f64) -> Self {
        let slowest = (FASTEST_BODY_SECONDS * rate).max(FASTEST_BODY_SAMPLES);
        if 2 * events.iter().filter(|event| event.is_step).count() > events.len() {
            Self::Joins
        } else if is_clocked(&events.iter().map(|event| event.at).collect::<Vec<_>>()) {
            Self::Stimulation
        } else if median(events.iter().map(|event| event.rise)) > slowest {
            Self::Discharges
        } else if median(events.iter().map(|event| event.height)) < LARGEST_SPIKE * noise {
            Self::Spikes
        } else {
            Self::Stimulation
        }
    }

    /// What a user would call them.
    pub fn name(self) -> &'static str {
        match self {
            Self::Stimulation => "stimulation pulses",
            Self::Joins => "steps, as at the joins of epochs",
            Self::Discharges => "heartbeats or discharges",
            Self::Spikes => "spikes",
            Self::Activity => "responses or other activity",
        }
    }
}

/// Whether most spans of several intervals repeat, as in a train or in bursts. Over several
/// intervals a heart's drift adds up, and a clock's does not.
pub(super) fn is_clocked(times: &[f64]) -> bool {
    let repeats = |step: usize| {
        let spans = times.windows(2 * step + 1);
        let misses = spans.map(|span| span[2 * step] - 2.0 * span[step] + span[0]);
        let (all, met) = misses.fold((0, 0), |(all, met), miss: f64| {
            (all + 1, met + usize::from(miss.abs() <= CLOCK_SAMPLES))
        });
        all >= 2 && 4 * met >= 3 * all
    };
    ((times.len() / 4).clamp(1, 4)..=20).any(repeats)
}
