//! A pass against the one without artifacts.

use stimcore_signals::spectrum::Complex64;

use super::pass::Pass;
use super::{Defence, Experiment, Moment};
use crate::detector::FeatureKind;
use crate::stim::Fault;

/// Two events are the same one if they are this near, in seconds: spikes, and onsets of any other
/// feature. For a phase it is a quarter of a period.
const SPIKE_TOLERANCE: f64 = 1e-3;
const ONSET_TOLERANCE: f64 = 0.1;
/// A loop keeps itself going if, on noise, it is active for this much more of the time.
const MOST_EXTRA_ACTIVITY: f64 = 0.05;

/// How far trains began from the phase that was asked for, in degrees.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct PhaseError {
    /// The circular mean. It is positive if they were late.
    pub mean: f64,
    /// The circular standard deviation.
    pub deviation: f64,
}

/// How one pass went. Shares are of the time that the loop without artifacts could see.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// None for the pass without artifacts.
    pub defence: Option<Defence>,
    /// Each frame of the recording.
    pub moments: Vec<Moment>,
    /// The time of each pulse in frames, and its highest current.
    pub pulses: Vec<(f64, f64)>,
    /// The share in which it was active.
    pub active: f64,
    /// The share in which it was active exactly when the loop without artifacts was.
    pub agreement: f64,
    /// Its events that the loop without artifacts lacks.
    pub false_events: usize,
    /// That loop's events that it lacks.
    pub missed_events: usize,
    /// The median time by which the others came later.
    pub delay_ms: Option<f64>,
    /// The share in which the detector was blind.
    pub blind: f64,
    /// The longest time in which it got no good sample.
    pub longest_gap_ms: f64,
    /// For a loop that fires at a phase.
    pub phase_error: Option<PhaseError>,
    /// The gain from the brain's rhythm to the detector's good samples, while it was active.
    pub rhythm_kept: Option<f64>,
    /// After a forced burst it went on, on noise alone, as the loop without artifacts did not.
    pub keeps_itself_going: bool,
    /// It was still active there, or fired, whatever the cause.
    pub acts_on_noise: bool,
    /// What stopped it, and after how many seconds.
    pub fault: Option<(Fault, f64)>,
}

impl Experiment<'_> {
    pub(super) fn score(&self, defence: Option<Defence>, pass: Pass, free: &Pass) -> Outcome {
        let rate = self.system.rate_hz();
        let seen =
            || pass.moments.iter().zip(&free.moments).filter(|(_, free)| !free.decision.blind);
        let frames = seen().count().max(1) as f64;
        let share = |holds: fn(&Moment, &Moment) -> bool| {
            seen().filter(|(own, free)| holds(own, free)).count() as f64 / frames
        };
        let gaps = seen().scan(0_usize, |gap, (own, _)| {
            *gap = if own.input.is_nan() { *gap + 1 } else { 0 };
            Some(*gap)
        });
        let (own, wanted) = (events(&pass), events(free));
        let mut delays = paired(&own, &wanted, self.tolerance() * rate);
        delays.sort_by(f64::total_cmp);
        Outcome {
            defence,
            active: share(|own, _| own.decision.active),
            agreement: share(|own, free| own.decision.active == free.decision.active),
            false_events: own.len() - delays.len(),
            missed_events: wanted.len() - delays.len(),
            delay_ms: delays.get(delays.len() / 2).map(|frames| 1e3 * frames / rate),
            blind: share(|own, _| own.decision.blind),
            longest_gap_ms: 1e3 * gaps.max().unwrap_or(0) as f64 / rate,
            phase_error: self.phase_error(&pass, &own),
            rhythm_kept: self.rhythm_kept(&pass, free),
            keeps_itself_going: pass.on_noise.0 > free.on_noise.0 + MOST_EXTRA_ACTIVITY
                || pass.on_noise.1 > 2 * free.on_noise.1 + 2
                || pass.ran_out && !free.ran_out,
            acts_on_noise: pass.on_noise.0 > MOST_EXTRA_ACTIVITY
                || pass.on_noise.1 > 2
                || pass.ran_out,
            fault: pass.fault.map(|(fault, frame)| (fault, frame as f64 / rate)),
            pulses: pass.pulses.iter().map(|(at, onset)| (*at, onset.amplitude_ua)).collect(),
            moments: pass.moments,
        }
    }

    fn tolerance(&self) -> f64 {
        let first = &self.settings.features[0];
        match first.band_hz.filter(|_| self.settings.phase_deg.is_some()) {
            Some([low, high]) => 0.5 / (low + high),
            None if first.kind == FeatureKind::Spike => SPIKE_TOLERANCE,
            None => ONSET_TOLERANCE,
        }
    }

    /// Of the first pulse that follows each event, and precedes the next.
    fn phase_error(&self, pass: &Pass, events: &[f64]) -> Option<PhaseError> {
        let (rhythm, wanted) = (self.brain.rhythm.as_ref()?, self.settings.phase_deg?.to_radians());
        let turn = |(n, &event): (usize, &f64)| {
            let (at, _) = pass.pulses.get(pass.pulses.partition_point(|pulse| pulse.0 < event))?;
            let [before, after] = [0, 1].map(|next| rhythm.get(*at as usize + next));
            let there = before? + at.fract() * (after? - before?);
            events
                .get(n + 1)
                .is_none_or(|next| at < next)
                .then(|| Complex64::cis(there.arg() - wanted))
        };
        let turns: Vec<Complex64> = events.iter().enumerate().filter_map(turn).collect();
        let mean = turns.iter().sum::<Complex64>() / turns.len() as f64;
        let deviation = (-2.0 * mean.norm().min(1.0).ln()).sqrt().to_degrees();
        (turns.len() > 1).then(|| PhaseError { mean: mean.arg().to_degrees(), deviation })
    }

    /// One, and the projection on the rhythm of what the pulses and the defence changed.
    fn rhythm_kept(&self, pass: &Pass, free: &Pass) -> Option<f64> {
        let rhythm = self.brain.rhythm.as_ref()?;
        let (mut projection, mut power) = (0.0, 0.0);
        let aligned = pass.moments.iter().skip(pass.lag).zip(free.moments.iter().skip(free.lag));
        for ((own, free), rhythm) in aligned.zip(rhythm).filter(|((own, _), _)| own.decision.active)
        {
            let change = f64::from(own.input - free.input);
            if change.is_finite() {
                (projection, power) = (projection + change * rhythm.re, power + rhythm.re.powi(2));
            }
        }
        (power > 0.0).then(|| 1.0 + projection / power)
    }
}

fn events(pass: &Pass) -> Vec<f64> {
    (0..pass.moments.len()).filter(|&n| pass.moments[n].decision.fire).map(|n| n as f64).collect()
}

/// Pairs events off in order, and gives the time from each of `wanted` to its partner.
fn paired(own: &[f64], wanted: &[f64], tolerance: f64) -> Vec<f64> {
    let mut own = own.iter().peekable();
    let partner = |&at: &f64| {
        while own.next_if(|&&other| other < at - tolerance).is_some() {}
        own.next_if(|&&other| other <= at + tolerance).map(|other| other - at)
    };
    wanted.iter().filter_map(partner).collect()
}
