//! The algorithm in the hardware's integers.

use stimcore_hdl::prelude::*;
use stimcore_hdl::round;

use super::params::{DECAY, FRACTION_BITS, GAIN_BITS, POSITION, WEIGHT_BITS, gain};
use super::window::{Baseline, Place, Tails, Window};
use super::{Params, Pulse, Settings, Update};
use crate::flags::{CLIPPED, HELD};

/// The mean artifact per step of amplitude, and the mean position at which it was seen.
#[derive(Clone, Copy, Default)]
struct Entry {
    value: i64,
    position: i32,
    count: i32,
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
    /// For a mean, each entry's last values and positions, oldest first.
    histories: Vec<Vec<[i64; 2]>>,
    baselines: Vec<Baseline<i64>>,
    tails: Vec<Tails<i64>>,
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
            histories: vec![
                Vec::new();
                params.entries() * usize::from(params.update == Update::Mean)
            ],
            baselines: vec![Baseline::default(); params.channels],
            tails: vec![Tails::default(); params.channels],
        }
    }

    /// A pulse whose first tap is the next frame to begin.
    pub fn trigger(&mut self, pulse: Pulse) {
        self.trigger_on(0, pulse);
    }

    /// The same with this value on `trigger_table`.
    pub fn trigger_on(&mut self, table: usize, pulse: Pulse) {
        self.window.trigger(&self.params, table, pulse);
    }

    /// Forgets the table.
    pub fn clear(&mut self) {
        self.table.fill(Entry::default());
        self.histories.fill(Vec::new());
    }

    /// Takes a beat of `s_axis` and gives the beat of `m_axis`.
    ///
    /// # Panics
    /// If its `id` is not a channel.
    pub fn process(&mut self, beat: Sample<i64>) -> Sample<i64> {
        let mut baseline = self.baselines[beat.id as usize];
        let (mut out, tails) = (beat, std::mem::take(&mut self.tails[beat.id as usize]));
        if let Some(place) = self.window.advance(&self.params, beat.last != 0) {
            if place.is_first_tap {
                baseline.before_pulse = baseline.last;
            }
            if !self.settings.bypass {
                out = self.cancel(beat, &place, baseline, tails);
            }
        }
        if out.user == 0 {
            baseline.last = Some(out.data);
        }
        self.baselines[beat.id as usize] = baseline;
        out
    }

    fn cancel(
        &mut self,
        beat: Sample<i64>,
        place: &Place,
        baseline: Baseline<i64>,
        tails: Tails<i64>,
    ) -> Sample<i64> {
        let (data, user) = (baseline.last.unwrap_or(0), beat.user | i64::from(HELD));
        let mut out = Sample { data, user, ..beat };
        if self.clearing {
            return out;
        }
        let params = &self.params;
        let earlier = round(tails.inherited(place) * self.settings.decay, DECAY.width);
        let alone = beat.data - round(earlier, FRACTION_BITS);
        let artifact = round(self.predict(place) * place.amplitude, params.value_fraction());
        let artifact = place.sign * artifact;
        let rise = baseline.before_pulse.filter(|_| beat.user == 0).map(|before| alone - before);
        let trusted = self.settings.trusts(params, self.table[place.own].count.into());
        if trusted && beat.user == 0 {
            out.data = params.sample().saturate(alone - artifact);
            out.user = if out.data == alone - artifact { 0 } else { CLIPPED.into() };
        }
        if params.follows_tails() {
            let newest = rise.filter(|_| !trusted).unwrap_or(artifact);
            let all = params.tail().saturate(earlier + (newest << FRACTION_BITS));
            self.tails[beat.id as usize] = Tails { earlier, all };
        }
        let learns = !self.settings.freeze && place.amplitude <= self.settings.learn_limit;
        if let Some(rise) = rise.filter(|_| learns) {
            self.learn(place, self.params.rise().saturate(place.sign * rise));
        }
        out
    }

    fn predict(&self, place: &Place) -> i64 {
        let own = self.table[place.own];
        let distance = place.position - i64::from(own.position);
        let learned = |entry: usize| self.table[entry].count > 0;
        let Some((other, side)) = place.neighbour(distance < 0, learned) else {
            return own.value;
        };
        let other = self.table[other];
        let span = (side << POSITION.width) + i64::from(other.position - own.position);
        let weight = (distance * span).signum() * fraction(distance.abs(), span.abs(), WEIGHT_BITS);
        let rise = round((other.value - own.value) * weight, WEIGHT_BITS);
        self.params.value().saturate(own.value + rise)
    }

    fn learn(&mut self, place: &Place, artifact: i64) {
        let params = &self.params;
        let value = if params.scales() {
            let inverse = fraction(1, place.amplitude, params.inverse_bits());
            round(artifact * inverse, params.sample_bits - FRACTION_BITS)
        } else {
            artifact << FRACTION_BITS
        };
        let (entry, observed) = (self.table[place.own], [value, place.position]);
        let count = (i64::from(entry.count) + 1).min(self.settings.most_pulses(params));
        let history = self.histories.get_mut(place.own).map(|history| {
            history.push(observed);
            history.drain(..history.len() - count as usize);
            &*history
        });
        let follow = |part: usize, mean: i64, shape: Shape| {
            let surprise = history.map_or(observed[part] - mean, |history| {
                // Measured against the exact sum, so that rounding cannot build up.
                let sum: i64 = history.iter().map(|seen| seen[part]).sum();
                signed(shape.width + 1).saturate(sum - count * mean)
            });
            shape.saturate(mean + round(surprise * gain(count), GAIN_BITS))
        };
        self.table[place.own] = Entry {
            value: follow(0, entry.value, params.value()),
            position: follow(1, entry.position.into(), POSITION) as i32,
            count: count as i32,
        };
    }
}

/// `bits` bits of a quotient, rounded down and kept below one.
fn fraction(numerator: i64, denominator: i64, bits: u32) -> i64 {
    unsigned(bits).saturate((numerator << bits) / denominator)
}
