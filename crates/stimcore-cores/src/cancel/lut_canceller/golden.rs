//! The algorithm in floating point, in DAC steps. Only the DAC's code is rounded.

use std::collections::VecDeque;

use anyhow::Result;
use stimcore_hdl::registers::Bus;

use super::params::{Params, Settings};
use super::registers;
use super::step_size::{StepSize, UNITY};
use crate::triggered::feedback::model::{Conversion, Rule};

#[derive(Clone)]
struct Channel {
    delta: f64,
    mean: f64,
    taken: VecDeque<f64>,
}

pub(super) struct Golden {
    params: Params,
    settings: Settings,
    channels: Vec<Channel>,
    error: f64,
}

impl Golden {
    pub fn new(params: &Params) -> Self {
        let taken = vec![0.0; params.layout.loop_delay].into();
        let channels = vec![Channel { delta: 0.0, mean: 0.0, taken }; params.layout.channels];
        Self { params: params.clone(), settings: params.reset, channels, error: 0.0 }
    }

    fn per_step(&self) -> f64 {
        f64::from(self.params.layout.guard_bits).exp2()
    }

    fn within_dac(&self, steps: f64) -> f64 {
        let dac = self.params.layout.dac();
        steps.clamp(dac.min() as f64, dac.max() as f64)
    }
}

impl Rule for Golden {
    type Entry = (f64, StepSize<i64>);

    fn entry(&self, loaded: Option<i64>) -> Self::Entry {
        (loaded.unwrap_or(0) as f64 / self.per_step(), StepSize::new(loaded.is_some()))
    }

    fn value(&self, entry: Self::Entry) -> i64 {
        (entry.0 * self.per_step()).round() as i64
    }

    fn configure(&mut self, settings: &mut dyn Bus) -> Result<()> {
        registers::settings(&self.params, settings).map(|settings| self.settings = settings)
    }

    fn drive(&mut self, channel: usize, entries: &[Self::Entry]) -> i64 {
        let artifact: f64 = entries.iter().map(|entry| entry.0).sum();
        let code = self.within_dac(artifact.round() + self.channels[channel].delta);
        self.channels[channel].taken.push_back(code - artifact);
        code as i64
    }

    fn measure(&mut self, index: usize, conversion: Conversion) -> f64 {
        let ratio = f64::from(1 << self.params.ratio_bits);
        let residue = conversion.code as f64 / ratio;
        let output = residue + self.channels[index].taken.pop_front().unwrap_or(0.0);
        let Channel { mut delta, mut mean, .. } = self.channels[index];
        let centred = self.settings.remove_mean && !conversion.clipped;
        self.error = if centred { output - mean } else { residue };
        if !(conversion.clipped && conversion.covered) {
            if !conversion.covered || self.params.calm().holds(conversion.code) {
                mean += (output - mean) / f64::from(self.params.mean_bits).exp2();
            }
            delta = self.within_dac(delta + ((output - delta) / 0.75).clamp(-1.0, 1.0).trunc());
        }
        let channel = &mut self.channels[index];
        (channel.mean, channel.delta) = (mean, if self.settings.delta { delta } else { 0.0 });
        output * ratio
    }

    fn update(&self, (value, step_size): Self::Entry, conversion: Conversion) -> Self::Entry {
        let step_size =
            step_size.next(self.error < 0.0, conversion.clipped, self.settings.averaging);
        (self.within_dac(value + self.error * ((step_size.shift - UNITY) as f64).exp2()), step_size)
    }
}
