//! The algorithm in floating point.

use std::collections::VecDeque;
use std::mem::take;

use super::params::{DECAY, POSITION};
use super::stream::Canceller;
use super::window::{Baseline, Place, Tails, Window};
use super::{Params, Pulse, Settings, Update};
use crate::flags::HELD;
use crate::framework::model::Beat;

/// The mean artifact per step of amplitude, and the mean position at which it was seen.
#[derive(Clone, Copy, Default)]
struct Entry {
    value: f64,
    position: f64,
    count: i64,
}

pub(super) struct Golden {
    params: Params,
    settings: Settings,
    window: Window,
    table: Vec<Entry>,
    /// For a mean, each entry's last values and positions, newest first.
    histories: Vec<VecDeque<(f64, f64)>>,
    baselines: Vec<Baseline<f64>>,
    tails: Vec<Tails<f64>>,
}

impl Canceller for Golden {
    fn new(params: &Params) -> Self {
        Self {
            params: params.clone(),
            settings: Settings::new(params),
            window: Window::default(),
            table: vec![Entry::default(); params.entries()],
            histories: vec![
                VecDeque::new();
                params.entries() * usize::from(params.update == Update::Mean)
            ],
            baselines: vec![Baseline::default(); params.channels],
            tails: vec![Tails::default(); params.channels],
        }
    }

    fn trigger_on(&mut self, table: usize, pulse: Pulse) {
        self.window.trigger(&self.params, table, pulse);
    }

    fn configure(&mut self, settings: Settings, clear: bool) {
        self.settings = settings;
        if clear {
            self.table.fill(Entry::default());
            self.histories.fill(VecDeque::new());
        }
    }

    fn cancel(&mut self, beat: Beat) -> Beat {
        let (channel, x, flags) = (usize::from(beat.channel), beat.value, beat.flags);
        let (mut baseline, tails) = (self.baselines[channel], take(&mut self.tails[channel]));
        let mut out = (x, flags);
        let place = self.window.advance(&self.params, beat.last);
        if place.is_some_and(|place| place.is_first_tap) {
            baseline.before_pulse = baseline.last;
        }
        if let Some(place) = place.filter(|_| !self.settings.bypass) {
            let amplitude = (place.sign * place.amplitude) as f64;
            let position = place.position as f64 / f64::from(1 << POSITION.width);
            let decay = self.settings.decay as f64 / f64::from(1 << DECAY.width);
            let earlier = decay * tails.inherited(&place);
            let artifact = amplitude * self.predict(&place, position);
            let rise = baseline.before_pulse.filter(|_| flags == 0).map(|base| x - earlier - base);
            let trusted = self.settings.trusts(&self.params, self.table[place.own].count);
            out = match trusted && flags == 0 {
                true => (x - earlier - artifact, 0),
                false => (baseline.last.unwrap_or(0.0), flags | HELD),
            };
            let newest = rise.filter(|_| !trusted).unwrap_or(artifact);
            self.tails[channel] = Tails { earlier, all: earlier + newest };
            let learns = !self.settings.freeze && place.amplitude <= self.settings.learn_limit;
            if let Some(rise) = rise.filter(|_| learns) {
                self.learn(place.own, rise / amplitude, position);
            }
        }
        if out.1 == 0 {
            baseline.last = Some(out.0);
        }
        self.baselines[channel] = baseline;
        Beat { value: out.0, flags: out.1, ..beat }
    }
}

impl Golden {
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
        let (history, entry) = (self.histories.get_mut(entry), &mut self.table[entry]);
        entry.count = (entry.count + 1).min(self.settings.most_pulses(&self.params));
        let mut leaving = (entry.value, entry.position);
        if let Some(history) = history {
            history.push_front((value, position));
            if history.len() > entry.count as usize {
                leaving = history.pop_back().unwrap_or(leaving);
            }
        }
        entry.value += (value - leaving.0) / entry.count as f64;
        entry.position += (position - leaving.1) / entry.count as f64;
    }
}
