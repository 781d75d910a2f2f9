//! Lowers the sample rate by a power of two, behind an anti-alias filter that needs no multiplier.

mod blocks;
mod fixed;
mod golden;
mod params;
mod rtl;

use stimcore_hdl::prelude::*;
use stimcore_signals::numbers::significant;

use self::blocks::Blocks;
pub use self::params::Params;
use self::params::{CENTRE_BLOCK, MEMORY_BLOCKS};
use crate::design::{Budget, Kind, Preset};
use crate::framework::model::Alignment;
use crate::stage::{Filter, Format, Settings, Stage, Timing};

/// The kinds of core in this folder.
pub const KINDS: &[Kind] = &[Kind {
    name: "decimator",
    operation: "Gives one frame for every 2, 4 and so on to 128. The anti-alias filter is a \
        fifth-order CIC with a three-tap droop compensator, and has linear phase. It works a bit \
        at a time, with its state in RAM and no multiplier.",
    parse: |keys, _| {
        let format = Format::parse(keys, 8, 6250.0)?;
        Ok(Box::new(Params::for_stream(keys, format)?))
    },
    presets: &[Preset {
        name: "decimator",
        summary: "Anti-alias filter and decimation by 2 to 128: 8 channels, no multiplier",
        keys: "{}",
        budgets: &[Budget { target: "icebreaker", lut4: 200, dsp: 0, fmax_mhz: 12.0 }],
    }],
}];

impl Stage for Params {
    const TOLERANCE: f64 = 0.5;
    const EFFECT: &str = "At the next block of frames; a change empties the filter";

    fn format(&self) -> Format {
        self.format
    }

    fn settings(&self) -> Vec<Register> {
        let doc = "The ratio is two to this power, at most `max_ratio`. Zero is a bypass.";
        let register = Register::new("ratio", 2, Access::ReadWrite, "Frames in for each out.");
        vec![register.with(Field::new("log2", 0, unsigned(3), doc).reset(self.log2))]
    }

    fn circuit(&self) -> Result<Module, BuildError> {
        rtl::module(self)
    }

    fn timing(&self) -> Timing {
        Timing::each_in(self.word_bits(self.most_log2) as usize + 2)
    }

    fn alignment_with(&self, settings: &Settings) -> Alignment {
        match 1 << self.log2_with(settings) {
            1 => Alignment::NONE,
            ratio => {
                Alignment { ratio, lag: CENTRE_BLOCK * ratio, settling: MEMORY_BLOCKS * ratio }
            }
        }
    }

    fn fixed(&self) -> Box<dyn Filter<i64>> {
        Box::new(Blocks::<fixed::Cic>::new(self))
    }

    fn golden(&self) -> Box<dyn Filter<f64>> {
        Box::new(Blocks::<golden::Convolution>::new(self))
    }

    fn describe(&self) -> String {
        let rate = self.format.rate_hz / f64::from(1 << self.log2);
        let edge = significant(rate / 5.0, 4);
        format!("The rate falls to {rate} Hz, and the pass band ends at {edge} Hz.")
    }

    fn narrowed(&self) -> Option<Self> {
        Some(Self { format: Format::narrowest(), most_log2: 1, log2: 1 })
    }

    fn hasten(&self, settings: &mut Settings, frames: usize) {
        let most = (frames / MEMORY_BLOCKS).max(2).ilog2();
        if settings.get("ratio").min(self.most_log2) > most {
            settings.set("ratio", most);
        }
    }
}
