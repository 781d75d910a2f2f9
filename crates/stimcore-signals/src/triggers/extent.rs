//! Where the artifact starts and ends, from the average of what surrounds the triggers.

use anyhow::Result;

use super::{Pulses, Witness, counted, detect, median, quantile, scan};

/// No artifact is followed for longer.
const LONGEST_SECONDS: f64 = 0.05;
const MOST_SAMPLES: f64 = 4096.0;
const MOST_PULSES: usize = 4000;

/// First differences at one distance from the trigger.
#[derive(Clone, Copy, Default)]
struct Lag {
    count: f64,
    sum: f64,
    squares: f64,
}

impl Lag {
    fn power(&self) -> f64 {
        self.squares / self.count.max(1.0)
    }
}

struct Profile {
    /// `lags[before]` is the first sample after the trigger.
    lags: Vec<Lag>,
    before: usize,
    /// The power between artifacts, and the greatest.
    floor: f64,
    peak: f64,
    /// The usual number of samples from one pulse to the next.
    interval: f64,
}

impl Profile {
    fn new(pulses: &Pulses, witness: &mut Witness) -> Result<Self> {
        let gaps = pulses.gaps();
        let interval = median(gaps.iter().copied());
        let before = (interval / 4.0).min(4.0 + detect::pause(witness.rate) as f64) as usize;
        let longest = (LONGEST_SECONDS * witness.rate).clamp(16.0, MOST_SAMPLES);
        let after = quantile(gaps.iter().copied(), 0.9).clamp(1.0, longest) as usize;
        let chosen: Vec<usize> =
            (0..gaps.len()).step_by(gaps.len().div_ceil(MOST_PULSES)).collect();
        let start = |&pulse: &usize| {
            pulses.times[pulse].floor().clamp(-1e15, 1e15) as i64 + 1 - before as i64
        };
        let starts: Vec<i64> = chosen.iter().map(start).collect();
        let mut lags = vec![Lag::default(); before + after];
        scan::slopes(witness.source, witness.channel, &starts, lags.len(), |index, slopes| {
            let pair = &pulses.times[chosen[index]..];
            let until_next = pair.get(1).map_or(usize::MAX, |next| (next - pair[0]) as usize);
            let own = slopes.iter().take(before.saturating_add(until_next));
            for (lag, slope) in lags.iter_mut().zip(own).filter(|(_, slope)| !slope.is_nan()) {
                (lag.count, lag.sum) = (lag.count + 1.0, lag.sum + slope);
                lag.squares += slope * slope;
            }
        })?;
        let peak = lags.iter().map(Lag::power).fold(0.0, f64::max);
        let quiet = quantile(lags.iter().map(Lag::power), 0.2).max(1e-12 * peak);
        let floor = quiet.max(2.0 * witness.level.noise.powi(2));
        Ok(Self { lags, before, floor, peak, interval })
    }

    /// Whether the mean at this lag is more than chance would give.
    fn is_locked(&self, lag: &Lag) -> bool {
        let scatter = (lag.squares - lag.sum * lag.sum / lag.count).max(lag.count * self.floor);
        lag.sum.abs() > 4.5 * scatter.sqrt()
    }

    /// The index of the first lag of the artifact, if that comes before the trigger.
    fn early_onset(&self) -> Option<usize> {
        let threshold = (3.0 * self.floor).max(1e-6 * self.peak).max(2.0 * self.lags[0].power());
        self.lags[..self.before].iter().position(|lag| lag.power() > threshold)
    }

    /// The index past the last lag of the artifact.
    fn end(&self, pause: usize) -> usize {
        let peak = self.lags.iter().position(|lag| lag.power() >= self.peak).unwrap_or(0);
        let mut last = peak.max(self.before);
        for (index, lag) in self.lags.iter().enumerate().skip(last) {
            if index - last <= 2 * pause && (self.is_locked(lag) || lag.power() > 4.0 * self.floor)
            {
                last = index;
            }
        }
        last + 1
    }
}

/// Whether the triggers are followed by something that is locked to them.
pub(super) fn follows_triggers(pulses: &Pulses, witness: &mut Witness) -> Result<bool> {
    let profile = Profile::new(pulses, witness)?;
    let enough = |lag: &&Lag| lag.count >= 8.0;
    Ok(profile.lags.iter().filter(enough).any(|lag| profile.is_locked(lag)))
}

/// Whether something that is locked to the triggers starts just after them, out of quiet.
pub(super) fn starts_at_triggers(pulses: &Pulses, witness: &mut Witness) -> Result<bool> {
    let profile = Profile::new(pulses, witness)?;
    let (before, after) = profile.lags.split_at(profile.before);
    let size = |lag: &Lag| lag.sum.abs() / lag.count.max(1.0);
    let quiet = quantile(before.iter().map(size), 0.8);
    Ok(after.iter().take(2).any(|lag| profile.is_locked(lag) && size(lag) > 8.0 * quiet))
}

/// Sets the length, and moves the triggers back if the artifact starts before them.
pub(super) fn fit(pulses: &mut Pulses, witness: &mut Witness) -> Result<()> {
    let profile = Profile::new(pulses, witness)?;
    let lead = profile.early_onset().map_or(0, |onset| profile.before - onset);
    pulses.times.iter_mut().for_each(|time| *time -= lead as f64);
    if lead > 0 {
        let lead = counted(lead, "sample");
        let note = format!("The artifacts start {lead} before their triggers, which were moved.");
        pulses.notes.push(note);
    }
    let seen = profile.end(detect::pause(witness.rate)) - profile.before + lead;
    // A tail goes on a little after it has sunk into the noise.
    let length = seen + seen / 4 + 2;
    // In a regular train, a sample between two artifacts shows the level to measure them from.
    let gaps = pulses.gaps();
    let regular = quantile(gaps, 0.9) < 1.1 * profile.interval;
    let room = if regular { (profile.interval as usize).saturating_sub(1) } else { usize::MAX };
    pulses.length = if seen < room { length.min(room) } else { room + 2 }.max(1);
    Ok(())
}
