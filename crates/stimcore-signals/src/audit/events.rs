//! The large things that were removed, and whether they look like stimulation.

use super::segment::{Occurrences, Scale, Segment};
use crate::metrics::Spread;

/// What is removed is an event while it exceeds this many deviations of the output.
const LARGE: f64 = 3.0;
/// Parts closer than this are one event.
const GAP_SECONDS: f64 = 4e-3;
/// A pulse rises as fast as the recorder lets it. A discharge or a heartbeat takes longer than
/// this time and this many samples, at its steepest slope, to cover its range.
const RISE_SECONDS: f64 = 2.5e-3;
const RISE_SAMPLES: f64 = 3.5;
/// What lasts longer is a waveform that a stimulator keeps up.
const LONGEST_SECONDS: f64 = 1.0;
/// A stimulator's intervals agree better than this share, and a body's seldom do.
const JITTER: f64 = 0.02;
/// Fewer of anything may be chance.
const FEWEST: f64 = 3.0;
/// The share of the events that must end in a step for that to be a habit.
const MANY_CUT: f64 = 0.25;

#[derive(Clone, Copy)]
struct Event {
    first: usize,
    last: usize,
    /// Of the input.
    low: f64,
    high: f64,
    steepest: f64,
    /// The most that was removed, and the threshold at the start.
    peak: f64,
    threshold: f64,
    /// A step in the output, and not in the input, just after `last`.
    cut: Option<f64>,
}

pub struct Events {
    rate: f64,
    open: Option<Event>,
    count: f64,
    /// The starts of the last slow events, newest first.
    starts: [usize; 3],
    /// The end of the last.
    last_end: usize,
    regular: f64,
    /// The seconds of slow events that were too long or too close to be the body's.
    lasting: f64,
    /// The peaks of the slow events that keep no beat, and the start of the first.
    irregular: Spread,
    first_irregular: usize,
    cuts: Spread,
}

impl Events {
    /// Without a rate only the limits in samples apply.
    pub fn new(rate: Option<f64>) -> Self {
        let (rate, [irregular, cuts]) = (rate.unwrap_or(1000.0), [Spread::default(); 2]);
        let ([count, regular, lasting], first_irregular) = ([0.0; 3], 0);
        Self {
            rate,
            open: None,
            count,
            starts: [0; 3],
            last_end: 0,
            regular,
            lasting,
            irregular,
            first_irregular,
            cuts,
        }
    }

    pub fn add(&mut self, segment: &Segment, scale: Scale) {
        let Segment { before, after, .. } = segment;
        let threshold = if scale.level > 0.0 { LARGE * scale.level } else { f64::INFINITY };
        let gap = (GAP_SECONDS * self.rate) as usize + 2;
        for n in segment.indices() {
            let (now, size) = (segment.start + n - 1, (before[n] - after[n]).abs());
            if size <= threshold && self.open.is_none() {
                continue;
            }
            let event = self.open.get_or_insert(Event {
                first: now,
                last: now,
                low: before[n - 1],
                high: before[n - 1],
                steepest: 0.0,
                peak: 0.0,
                threshold,
                cut: None,
            });
            let step = (before[n] - before[n - 1]).abs();
            if size > threshold {
                (event.low, event.high) = (event.low.min(before[n]), event.high.max(before[n]));
                (event.steepest, event.peak) = (event.steepest.max(step), event.peak.max(size));
                (event.last, event.cut) = (now, None);
            } else if now == event.last + 1 {
                let jump = (after[n] - after[n - 1]).abs();
                event.cut = (jump > threshold.max(2.0 * step)).then_some(jump);
            } else if now > event.last + gap {
                self.close();
            }
        }
    }

    fn close(&mut self) {
        // What barely crosses the threshold may be a piece of a pulse's tail.
        let Some(event) = self.open.take().filter(|event| event.peak > 2.0 * event.threshold)
        else {
            return;
        };
        self.count += 1.0;
        let rise = (event.high - event.low) / event.steepest;
        let slow = rise > RISE_SAMPLES.max(RISE_SECONDS * self.rate);
        if slow && self.seconds(event) >= LONGEST_SECONDS {
            self.lasting += self.seconds(event);
            return;
        }
        if !slow {
            return event.cut.into_iter().for_each(|jump| self.cuts.push(jump));
        }
        // The half cycles of a waveform follow each other closely.
        let pause = event.first - std::mem::replace(&mut self.last_end, event.last);
        if pause < event.last - event.first {
            self.lasting += self.seconds(event) + pause as f64 / self.rate;
            return;
        }
        let [last, second, third] = self.starts;
        self.starts = [event.first, last, second];
        let interval = (event.first - last) as f64;
        // The halves of a cycle may differ, so the interval before last counts too.
        let repeats = |earlier: usize| (interval - earlier as f64).abs() <= JITTER * interval + 1.0;
        if repeats(last - second) || repeats(second - third) {
            self.regular += 1.0;
        } else {
            if self.irregular.count == 0.0 {
                self.first_irregular = event.first;
            }
            self.irregular.push(event.peak);
        }
    }

    fn seconds(&self, event: Event) -> f64 {
        (event.last - event.first) as f64 / self.rate
    }

    /// The events that do not look like stimulation, with their mean size.
    pub fn erased(&self) -> Option<Occurrences> {
        // The peaks of a long waveform come apart here and there, as the output's size changes.
        let lasting = self.lasting + self.open.map_or(0.0, |event| self.seconds(event));
        (self.irregular.count >= FEWEST.max((self.regular + lasting) / 2.0)).then(|| Occurrences {
            count: (self.irregular.count + self.regular) as usize,
            size: self.irregular.mean(),
            first: self.first_irregular,
        })
    }

    /// The mean step that is left where a removal stops short, if many do.
    pub fn cut(&self) -> Option<f64> {
        (self.cuts.count >= FEWEST.max(MANY_CUT * self.count)).then(|| self.cuts.mean())
    }
}
