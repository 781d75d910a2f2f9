//! Common-average reference: subtracts from each channel the mean of its group.

mod fixed;
mod golden;
mod groups;
mod params;
mod rtl;

use stimcore_hdl::prelude::*;

use self::params::MASK_WORD;
pub use self::params::Params;
use crate::design::{Kind, Preset};
use crate::stage::{Filter, Format, Stage, Timing};

/// The kinds of core in this folder.
pub const KINDS: &[Kind] = &[Kind {
    name: "common-average",
    operation: "Subtracts from each channel the mean of its group of neighbours, which removes what \
        they share, such as mains hum. A mask leaves a broken channel out of the mean.",
    parse: |keys, _| {
        let format = Format::parse(keys, 32, 6250.0)?;
        Ok(Box::new(Params::for_stream(keys, format)?))
    },
    presets: &[Preset {
        name: "common-average",
        summary: "Common-average reference against mains hum: 32 channels in groups of 4",
        keys: "{}",
        budgets: &[],
    }],
}];

impl Stage for Params {
    const TOLERANCE: f64 = 0.5;

    fn format(&self) -> Format {
        self.format
    }

    fn settings(&self) -> Vec<Register> {
        let (channels, doc) =
            (self.format.channels, "Channels to leave out of their group's mean.");
        let register = Register::new("exclude", 8, Access::ReadWrite, doc);
        let doc = "Bit `b` of element `n` is channel `32 n + b`.";
        let field = Field::new("channels", 0, unsigned(channels.min(MASK_WORD) as u32), doc);
        vec![register.array(channels.div_ceil(MASK_WORD)).with(field)]
    }

    fn circuit(&self) -> Result<Module, BuildError> {
        rtl::module(self)
    }

    fn timing(&self) -> Timing {
        let (groups, pause) = (self.groups(), rtl::pause(self));
        let last = groups.last().map_or(0, |group| group.len());
        let pauses = (groups.len() * pause) as f64 / self.format.channels as f64;
        Timing { cycles_per_sample: 4.0 + pauses, ..Timing::each_in(2 + pause + 2 * last) }
    }

    fn fixed(&self) -> Box<dyn Filter<i64>> {
        Box::new(fixed::filter(self))
    }

    fn golden(&self) -> Box<dyn Filter<f64>> {
        Box::new(golden::filter(self))
    }

    fn describe(&self) -> String {
        let sizes: Vec<_> = self.groups().iter().map(|group| group.len().to_string()).collect();
        format!("In their order, the chosen channels form groups of {}.", sizes.join(", "))
    }

    fn narrowed(&self) -> Option<Self> {
        Some(Self { format: Format::narrowest(), group: 2 })
    }
}
