//! The sign-sign LMS canceller: a short filter on a one-bit stimulus, driving a DAC.

mod delay_line;
mod fixed;
mod golden;
mod params;
mod rtl;

use serde_json::Value;

use self::delay_line::DelayLine;
use self::fixed::Fixed;
use self::golden::Golden;
pub use self::params::Params;
use crate::design::{Budget, Core, Design, Kind, Preset};
use crate::triggered::feedback::contract::core_with_dac;
use crate::triggered::feedback::model::{Model, TableModel};
use crate::triggered::feedback::replay::Needs;
use crate::triggered::feedback::{Feedback, Layout};

/// The kinds of core in this folder.
pub const KINDS: &[Kind] = &[Kind {
    name: "sign-lms",
    operation: "Filters a one-bit stimulus into a DAC ahead of the amplifier. Each coefficient that
        took part in a sample moves one DAC step with the sign of the ADC's answer, and stops at the
        ends of its range. The output is the ADC's code.",
    parse: |keys, _| Ok(Box::new(Params::parse(keys)?)),
    presets: &[Preset {
        name: "sign-lms",
        summary: "Sign-sign LMS on an 8-bit DAC: 8 taps, 8 channels",
        keys: "{}",
        budgets: &[Budget { target: "icebreaker", lut4: 220, dsp: 0, fmax_mhz: 12.0 }],
    }],
}];

core_with_dac!("sign_lms", |params: &Params| params.layout.registers([]), ["taps", "adc_bits"]);

impl Feedback for Params {
    fn trigger_pin(&self) -> &'static str {
        "stimulus"
    }

    fn model(&self, golden: bool) -> Box<dyn Model> {
        let (layout, line) = (&self.layout, DelayLine::new(self.layout.taps));
        match golden {
            true => TableModel::boxed(layout, self.registers(), line, Golden),
            false => TableModel::boxed(layout, self.registers(), line, Fixed(layout.dac())),
        }
    }

    fn settling_pulses(&self) -> usize {
        1 << (self.layout.dac_bits - 1)
    }

    fn sizes(&self, _: &Design, needs: &Needs) -> Vec<(&'static str, Value)> {
        let taps = needs.taps(&self.layout, params::MAX_TAPS);
        vec![("taps", taps.into()), ("adc_bits", needs.adc_bits().max(10).into())]
    }
}
