//! How an EDF file is cut into records, and the annotations in each.

use anyhow::{Context, Result, ensure};

use super::scale::{DIGITS, fit};
use crate::recording::{Event, Info};

const MAX_RECORD_VALUES: usize = 1 << 20;

pub(super) struct Records {
    pub count: usize,
    pub frames: usize,
    pub duration: String,
    pub seconds: f64,
}

impl Records {
    /// The record length that best keeps the rate, then the number of samples, then is near 1 s.
    pub fn plan(info: &Info, rate: f64) -> Result<Self> {
        let longest = (MAX_RECORD_VALUES / info.channels.len()).min((10.0 * rate).ceil() as usize);
        let shortest = ((rate / 100.0) as usize).min(info.samples).clamp(1, longest);
        let candidate = |frames: usize| {
            let duration = fit(frames as f64 / rate, f64::round)?;
            let seconds = duration.parse().ok().filter(|&seconds| seconds > 0.0)?;
            Some(Self { count: info.samples.div_ceil(frames), frames, duration, seconds })
        };
        let cost = |plan: &Self| {
            let (drift, padding) =
                (plan.error(rate) * 1e9, plan.count * plan.frames - info.samples);
            (drift as u64, padding, (plan.seconds.ln().abs() * 1e6) as u64)
        };
        let best = (shortest..=longest).filter_map(candidate).min_by_key(cost);
        let best = best.with_context(|| format!("EDF cannot state a rate of {rate} Hz"))?;
        ensure!(best.count.to_string().len() <= DIGITS, "the recording is too long for EDF");
        Ok(best)
    }

    pub fn rate(&self) -> f64 {
        self.frames as f64 / self.seconds
    }

    pub fn error(&self, rate: f64) -> f64 {
        (self.rate() / rate - 1.0).abs()
    }

    /// When a record starts, and the events within it, which come with their durations. The first
    /// sample is `delay` seconds after the header's time.
    pub fn annotations(&self, record: usize, events: &[(Event, f64)], delay: f64) -> String {
        let before = |record: usize| match record {
            0 => 0,
            _ if record == self.count => events.len(),
            _ => events.partition_point(|(event, _)| event.at < (record * self.frames) as f64),
        };
        let mut text = format!("+{:.6}\x14\x14\0", delay + record as f64 * self.seconds);
        for (Event { label, at }, seconds) in &events[before(record)..before(record + 1)] {
            let label = label.replace(char::is_control, " ");
            let duration = if *seconds > 0.0 { format!("\x15{seconds}") } else { String::new() };
            text += &format!("{:+.7}{duration}\x14{label}\x14\0", delay + at / self.rate());
        }
        text
    }
}
