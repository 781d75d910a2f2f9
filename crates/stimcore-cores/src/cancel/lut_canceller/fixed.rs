//! The algorithm in the hardware's integers.

use std::collections::VecDeque;

use anyhow::Result;
use stimcore_hdl::registers::Bus;
use stimcore_hdl::round;

use super::params::{Params, Settings};
use super::registers;
use super::step_size::StepSize;
use crate::triggered::feedback::model::{Conversion, Rule};

#[derive(Clone)]
struct Channel {
    /// The delta loop's share of the DAC code.
    delta: i64,
    /// The output's mean, with `mean_bits` of fraction.
    mean: i64,
    /// For each conversion under way: what the DAC took away beyond the artifact.
    taken: VecDeque<i64>,
}

pub(super) struct Fixed {
    params: Params,
    settings: Settings,
    channels: Vec<Channel>,
    error: i64,
}

impl Fixed {
    pub fn new(params: &Params) -> Self {
        let channel =
            Channel { delta: 0, mean: 0, taken: vec![0; params.layout.loop_delay].into() };
        let channels = vec![channel; params.layout.channels];
        Self { params: params.clone(), settings: params.reset, channels, error: 0 }
    }
}

impl Rule for Fixed {
    type Entry = (i64, StepSize<i64>);

    fn entry(&self, loaded: Option<i64>) -> Self::Entry {
        (loaded.unwrap_or(0), StepSize::new(loaded.is_some()))
    }

    fn value(&self, entry: Self::Entry) -> i64 {
        entry.0
    }

    fn configure(&mut self, settings: &mut dyn Bus) -> Result<()> {
        registers::settings(&self.params, settings).map(|settings| self.settings = settings)
    }

    fn drive(&mut self, channel: usize, entries: &[Self::Entry]) -> i64 {
        let (Params { layout, ratio_bits, .. }, channel) =
            (&self.params, &mut self.channels[channel]);
        let artifact: i64 = entries.iter().map(|entry| entry.0).sum();
        let code = round(artifact, layout.guard_bits) + channel.delta;
        let played = layout.dac().saturate(code) << ratio_bits;
        channel.taken.push_back(played - (artifact << ratio_bits >> layout.guard_bits));
        code
    }

    fn measure(&mut self, channel: usize, conversion: Conversion) -> f64 {
        let Params { layout, ratio_bits, mean_bits, .. } = &self.params;
        let channel = &mut self.channels[channel];
        let output = conversion.code + channel.taken.pop_front().unwrap_or(0);
        let deviation = output - (channel.mean >> mean_bits);
        let centred = self.settings.remove_mean && !conversion.clipped;
        self.error = if centred { layout.adc().saturate(deviation) } else { conversion.code };
        // An artifact that saturates the amplifier says nothing about the signal.
        if !(conversion.clipped && conversion.covered) {
            if !conversion.covered || self.params.calm().holds(conversion.code) {
                channel.mean += deviation;
            }
            let quarters = (output >> (ratio_bits - 2)) - 4 * channel.delta;
            let step = i64::from(quarters >= 3) - i64::from(quarters < -3);
            channel.delta = layout.dac().saturate(channel.delta + step);
        }
        channel.delta *= i64::from(self.settings.delta);
        output as f64
    }

    fn update(&self, (value, step_size): Self::Entry, conversion: Conversion) -> Self::Entry {
        let step_size = step_size.next(self.error < 0, conversion.clipped, self.settings.averaging);
        let size = round(self.error.abs() << step_size.shift, self.params.dropped_bits());
        let step = self.error.signum() * size;
        (self.params.layout.value().saturate(value + step), step_size)
    }
}
