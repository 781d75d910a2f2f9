//! The coarse template: it records an artifact once, refines it, and plays it into a DAC.

mod fixed;
mod golden;
mod params;
mod reconstruct;
mod registers;
mod replay;
mod rtl;
mod sequence;

use anyhow::Result;
use serde_json::Value;
use stimcore_signals::recording::Source;

use self::fixed::Fixed;
use self::golden::Golden;
pub use self::params::Params;
pub use self::reconstruct::Reconstruction;
use self::sequence::Sequence;
use crate::design::{Budget, Core, Design, Kind, Preset};
use crate::triggered::feedback::contract::core_with_dac;
use crate::triggered::feedback::model::{Model, TableModel};
use crate::triggered::feedback::replay::{Needs, Replayer};
use crate::triggered::feedback::{Feedback, Layout};

/// The kinds of core in this folder.
pub const KINDS: &[Kind] = &[Kind {
    name: "coarse-template",
    operation: "Records the first artifact of each stimulation pattern at low gain, refines it over
        the next few, and from then on plays it into a DAC ahead of the amplifier, so that the
        amplifier no longer saturates. What is left is under a DAC step, for a digital canceller to
        remove. The DAC's stream lets a host rebuild the whole input.",
    parse: |keys, _| Ok(Box::new(Params::parse(keys)?)),
    presets: &[Preset {
        name: "coarse-template",
        summary: "Acquire, refine and play back on a 12-bit DAC: 8 channels at 100 kS/s",
        keys: "{}",
        budgets: &[Budget { target: "icebreaker", lut4: 330, dsp: 0, fmax_mhz: 12.0 }],
    }],
}];

core_with_dac!("coarse_template", registers::map, ["templates", "taps"]);

impl Feedback for Params {
    fn model(&self, golden: bool) -> Box<dyn Model> {
        let (layout, sequence) = (&self.layout, Sequence::new(self));
        match golden {
            true => TableModel::boxed(layout, self.registers(), sequence, Golden(*layout)),
            false => TableModel::boxed(layout, self.registers(), sequence, Fixed(*layout)),
        }
    }

    fn settling_pulses(&self) -> usize {
        1 + self.refinements
    }

    fn sizes(&self, _: &Design, needs: &Needs) -> Vec<(&'static str, Value)> {
        let banks = needs.banks.min(params::MAX_TEMPLATES);
        let taps = needs.taps(&Layout { banks, ..self.layout }, params::MAX_TAPS);
        vec![("templates", banks.into()), ("taps", taps.into())]
    }

    fn host(
        &self,
        run: &mut Replayer,
        needs: &Needs,
        from: &mut dyn Source,
    ) -> Result<Option<String>> {
        replay::host(self, run, needs, from).map(Some)
    }
}
