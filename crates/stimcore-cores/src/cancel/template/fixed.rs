//! The algorithm in the hardware's integers.

use stimcore_hdl::prelude::*;
use stimcore_hdl::round;

use super::params::{FRACTION_BITS, GAIN_BITS, POSITION, WEIGHT_BITS, gain};
use super::window::{Baseline, Place, Window};
use super::{Params, Pulse, Settings, Update};
use crate::flags::{CLIPPED, HELD};

/// A quantity that an entry averages.
#[derive(Clone, Default)]
struct Average {
    mean: i64,
    /// Oldest first. Only a mean of the last pulses has any.
    history: Vec<i64>,
}

impl Average {
    /// Takes in `observed` as the last of `count` pulses.
    fn follow(&mut self, observed: i64, count: i64, update: Update, shape: Shape) {
        let surprise = if update == Update::Mean {
            self.history.push(observed);
            self.history.drain(..self.history.len() - count as usize);
            // Measured against the exact sum, so that rounding cannot build up.
            let sum: i64 = self.history.iter().sum();
            signed(shape.width + 1).saturate(sum - count * self.mean)
        } else {
            observed - self.mean
        };
        self.mean = shape.saturate(self.mean + round(surprise * gain(count), GAIN_BITS));
    }
}

#[derive(Clone, Default)]
struct Entry {
    value: Average,
    position: Average,
    count: i64,
}

/// The core, bit for bit, one beat at a time. It starts as the circuit is once it has cleared
/// its table.
#[derive(Clone)]
pub struct Fixed {
    /// The registers.
    pub settings: Settings,
    /// While this is set, samples are treated as they are while `status.clearing` is.
    pub clearing: bool,
    params: Params,
    window: Window,
    table: Vec<Entry>,
    baselines: Vec<Baseline<i64>>,
}

impl Fixed {
    /// A core with an empty table.
    pub fn new(params: &Params) -> Self {
        Self {
            settings: Settings::new(params),
            clearing: false,
            params: params.clone(),
            window: Window::default(),
            table: vec![Entry::default(); params.entries()],
            baselines: vec![Baseline::default(); params.channels],
        }
    }

    /// A pulse whose first tap is the next frame to begin.
    pub fn trigger(&mut self, pulse: Pulse) {
        self.window.trigger(&self.params, pulse);
    }

    /// Forgets the table.
    pub fn clear(&mut self) {
        self.table.fill(Entry::default());
    }

    /// Takes a beat of `s_axis` and gives the beat of `m_axis`.
    ///
    /// # Panics
    /// If its `id` is not a channel.
    pub fn process(&mut self, beat: Sample<i64>) -> Sample<i64> {
        let mut baseline = self.baselines[beat.id as usize];
        let mut out = beat;
        if let Some(place) = self.window.advance(&self.params, beat.last != 0) {
            if place.is_first_tap {
                baseline.before_pulse = baseline.last;
            }
            if !self.settings.bypass {
                out = self.cancel(beat, &place, baseline);
            }
        }
        if out.user == 0 {
            baseline.last = Some(out.data);
        }
        self.baselines[beat.id as usize] = baseline;
        out
    }

    fn cancel(&mut self, beat: Sample<i64>, place: &Place, baseline: Baseline<i64>) -> Sample<i64> {
        let (data, user) = (baseline.last.unwrap_or(0), beat.user | i64::from(HELD));
        let mut out = Sample { data, user, ..beat };
        if beat.user != 0 || self.clearing {
            return out;
        }
        if self.settings.trusts(&self.params, self.table[place.own].count) {
            let artifact =
                round(self.predict(place) * place.amplitude, self.params.value_fraction());
            out.data = self.params.sample().saturate(beat.data - artifact);
            out.user = if out.data == beat.data - artifact { 0 } else { CLIPPED.into() };
        }
        let learns = !self.settings.freeze && place.amplitude <= self.settings.learn_limit;
        if let Some(before) = baseline.before_pulse.filter(|_| learns) {
            self.learn(place, beat.data - before);
        }
        out
    }

    fn predict(&self, place: &Place) -> i64 {
        let own = &self.table[place.own];
        let distance = place.position - own.position.mean;
        let learned = |entry: usize| self.table[entry].count > 0;
        let Some((other, side)) = place.neighbour(distance < 0, learned) else {
            return own.value.mean;
        };
        let other = &self.table[other];
        let span = (side << POSITION.width) + other.position.mean - own.position.mean;
        let weight = (distance * span).signum() * fraction(distance.abs(), span.abs(), WEIGHT_BITS);
        let rise = round((other.value.mean - own.value.mean) * weight, WEIGHT_BITS);
        self.params.value().saturate(own.value.mean + rise)
    }

    fn learn(&mut self, place: &Place, artifact: i64) {
        let params = &self.params;
        let observed = if params.scales() {
            let inverse = fraction(1, place.amplitude, params.inverse_bits());
            round(artifact * inverse, params.sample_bits - FRACTION_BITS)
        } else {
            artifact << FRACTION_BITS
        };
        let entry = &mut self.table[place.own];
        entry.count = (entry.count + 1).min(self.settings.most_pulses(params));
        entry.value.follow(observed, entry.count, params.update, params.value());
        entry.position.follow(place.position, entry.count, params.update, POSITION);
    }
}

/// `bits` bits of a quotient, rounded down and kept below one.
fn fraction(numerator: i64, denominator: i64, bits: u32) -> i64 {
    unsigned(bits).saturate((numerator << bits) / denominator)
}
