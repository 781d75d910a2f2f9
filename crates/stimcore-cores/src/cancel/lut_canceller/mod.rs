//! The multiplexed look-up canceller, with the delta-encoding loop that shares its DAC.

mod fixed;
mod golden;
mod params;
mod registers;
mod rtl;
mod step_size;
mod timers;

use serde_json::Value;

use self::fixed::Fixed;
use self::golden::Golden;
pub use self::params::Params;
use self::timers::Timers;
use crate::design::{Budget, Core, Design, Kind, Preset};
use crate::triggered::feedback::contract::core_with_dac;
use crate::triggered::feedback::model::{Model, TableModel};
use crate::triggered::feedback::replay::Needs;
use crate::triggered::feedback::{Feedback, Layout};

/// The kinds of core in this folder.
pub const KINDS: &[Kind] = &[Kind {
    name: "lut-canceller",
    operation: "Plays the artifacts of several stimulators from a table into a DAC ahead of the
        amplifier, and learns them with one shift-and-add update that all taps and channels share.
        A delta-encoding loop on the same DAC follows offsets and slow signals, and the output is
        the full signal less the artifacts.",
    parse: |keys, _| Ok(Box::new(Params::parse(keys)?)),
    presets: &[Preset {
        name: "lut-canceller",
        summary: "Look-up canceller on a 10-bit DAC: 4 stimulators, 4 channels, 32 taps",
        keys: "{}",
        budgets: &[Budget { target: "icebreaker", lut4: 700, dsp: 0, fmax_mhz: 12.0 }],
    }],
}];

core_with_dac!("lut_canceller", registers::map, ["stimulators", "taps", "ratio_bits", "adc_bits"]);

impl Feedback for Params {
    fn model(&self, golden: bool) -> Box<dyn Model> {
        let (layout, timers) = (&self.layout, Timers::new(&self.layout));
        match golden {
            true => TableModel::boxed(layout, self.registers(), timers, Golden::new(self)),
            false => TableModel::boxed(layout, self.registers(), timers, Fixed::new(self)),
        }
    }

    fn adc_step(&self) -> Option<f64> {
        Some((-f64::from(self.ratio_bits)).exp2())
    }

    fn settling_pulses(&self) -> usize {
        40
    }

    fn sizes(&self, design: &Design, needs: &Needs) -> Vec<(&'static str, Value)> {
        let banks = needs.banks.min(params::MAX_STIMULATORS);
        let taps = needs.taps(&Layout { banks, ..self.layout }, params::MAX_TAPS);
        let mut sizes = vec![("stimulators", banks.into()), ("taps", taps.into())];
        if design.is_free("adc_bits") && design.is_free("ratio_bits") {
            sizes.push(("ratio_bits", needs.ratio_bits.into()));
            sizes.push(("adc_bits", needs.adc_bits().into()));
        }
        sizes
    }
}
