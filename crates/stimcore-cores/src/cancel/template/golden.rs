//! The algorithm in floating point.

use std::collections::VecDeque;

use super::params::POSITION;
use super::window::{Baseline, Place, Window};
use super::{Params, Pulse, Settings, Update};
use crate::flags::HELD;

/// The mean artifact per step of amplitude, and the mean position at which it was seen.
#[derive(Clone, Default)]
struct Entry {
    value: f64,
    position: f64,
    count: i64,
    history: VecDeque<(f64, f64)>,
}

pub(super) struct Golden {
    params: Params,
    settings: Settings,
    window: Window,
    table: Vec<Entry>,
    baselines: Vec<Baseline<f64>>,
}

impl Golden {
    pub fn new(params: &Params) -> Self {
        Self {
            params: params.clone(),
            settings: Settings::new(params),
            window: Window::default(),
            table: vec![Entry::default(); params.entries()],
            baselines: vec![Baseline::default(); params.channels],
        }
    }

    pub fn trigger(&mut self, pulse: Pulse) {
        self.window.trigger(&self.params, pulse);
    }

    /// Takes a sample and its flags, and gives the same.
    pub fn process(&mut self, channel: usize, x: f64, flags: u8) -> (f64, u8) {
        let mut baseline = self.baselines[channel];
        let mut out = (x, flags);
        if let Some(place) = self.window.advance(&self.params, channel + 1 == self.params.channels)
        {
            if place.is_first_tap {
                baseline.before_pulse = baseline.last;
            }
            let amplitude = place.amplitude as f64;
            let position = place.position as f64 / f64::from(1 << POSITION.width);
            out = if flags == 0 && self.settings.trusts(&self.params, self.table[place.own].count) {
                (x - amplitude * self.predict(&place, position), 0)
            } else {
                (baseline.last.unwrap_or(0.0), flags | HELD)
            };
            let learns = flags == 0 && place.amplitude <= self.settings.learn_limit;
            if let Some(before) = baseline.before_pulse.filter(|_| learns) {
                self.learn(place.own, (x - before) / amplitude, position);
            }
        }
        if out.1 == 0 {
            baseline.last = Some(out.0);
        }
        self.baselines[channel] = baseline;
        out
    }

    fn predict(&self, place: &Place, position: f64) -> f64 {
        let own = &self.table[place.own];
        let learned = |entry: usize| self.table[entry].count > 0;
        let Some((other, side)) = place.neighbour(position < own.position, learned) else {
            return own.value;
        };
        let other = &self.table[other];
        let weight = (position - own.position) / (side as f64 + other.position - own.position);
        own.value + weight.clamp(-1.0, 1.0) * (other.value - own.value)
    }

    fn learn(&mut self, entry: usize, value: f64, position: f64) {
        let entry = &mut self.table[entry];
        entry.count = (entry.count + 1).min(self.settings.most_pulses(&self.params));
        let mut leaving = (entry.value, entry.position);
        if self.params.update == Update::Mean {
            entry.history.push_front((value, position));
            if entry.history.len() > entry.count as usize {
                leaving = entry.history.pop_back().unwrap_or(leaving);
            }
        }
        entry.value += (value - leaving.0) / entry.count as f64;
        entry.position += (position - leaving.1) / entry.count as f64;
    }
}
