//! The order of training and playing, and the update in floating point and in integers.

use stimcore_hdl::round;

use super::Params;
use crate::triggered::feedback::model::{Addressing, Conversion, Frame, Rule};
use crate::triggered::{Cue, Layout};

#[derive(Clone, Copy)]
struct Pulse {
    template: usize,
    tap: usize,
    trains: bool,
}

/// A template trains on its first pulses. The first of them, on a cleared table, acquires it.
pub(super) struct Sequence {
    taps: usize,
    needed: usize,
    /// The pulses that each template has trained on.
    passes: Vec<usize>,
    pulse: Option<Pulse>,
}

impl Sequence {
    pub fn new(params: &Params) -> Self {
        let Layout { taps, banks, .. } = params.layout;
        Self { taps, needed: 1 + params.refinements, passes: vec![0; banks], pulse: None }
    }
}

impl Addressing for Sequence {
    fn next(&mut self, Cue { triggers, template }: Cue, learns: bool) -> Frame {
        self.pulse = if triggers == 0 {
            self.pulse
                .map(|pulse| Pulse { tap: pulse.tap + 1, ..pulse })
                .filter(|p| p.tap < self.taps)
        } else {
            self.passes.get_mut(template).map(|passes| {
                let trains = learns && *passes < self.needed;
                *passes += usize::from(trains);
                Pulse { template, tap: 0, trains }
            })
        };
        let lanes = self.pulse.iter().map(|pulse| (pulse.template, pulse.tap)).collect();
        Frame { lanes, training: self.pulse.is_some_and(|pulse| pulse.trains) }
    }

    fn clear(&mut self) {
        self.passes.fill(0);
    }

    fn progress(&self) -> u32 {
        self.passes
            .iter()
            .rev()
            .fold(0, |bits, &passes| bits << 1 | u32::from(passes == self.needed))
    }
}

/// template += residue, in DAC steps.
pub(super) struct Golden(pub Layout);

impl Rule for Golden {
    type Entry = f64;

    fn entry(&self, loaded: Option<i64>) -> f64 {
        loaded.unwrap_or(0) as f64
    }

    fn value(&self, level: f64) -> i64 {
        level.round() as i64
    }

    fn update(&self, level: f64, Conversion { code, training, .. }: Conversion) -> f64 {
        let residue = code as f64 / f64::from(self.0.adc_bits - self.0.dac_bits).exp2();
        if training { level.round() + residue } else { level }
    }
}

/// The same, rounded and saturated.
pub(super) struct Fixed(pub Layout);

impl Rule for Fixed {
    type Entry = i64;

    fn entry(&self, loaded: Option<i64>) -> i64 {
        loaded.unwrap_or(0)
    }

    fn value(&self, level: i64) -> i64 {
        level
    }

    fn update(&self, level: i64, Conversion { code, training, .. }: Conversion) -> i64 {
        let residue = round(code, self.0.adc_bits - self.0.dac_bits);
        if training { self.0.dac().saturate(level + residue) } else { level }
    }
}
