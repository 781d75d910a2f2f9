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
        self.for_channels(self.format.channels).1.concat()
    }

    /// Silence would dilute a mean, and a channel that is alone in one would come out as zero.
    fn for_channels(&self, used: usize) -> (Vec<(String, String)>, Vec<String>) {
        let sizes = self.groups().into_iter().map(|group| group.take_while(|&c| c < used).count());
        let sizes: Vec<usize> = sizes.filter(|&size| size > 0).collect();
        let names: Vec<_> = sizes.iter().map(usize::to_string).collect();
        let mut note =
            format!("In their order, the chosen channels form groups of {}.", names.join(", "));
        let is_alone = sizes.last() == Some(&1);
        if is_alone {
            note += " The last is alone in its group, and keeps its own reference.";
        }
        let mut words = vec![0_u32; self.format.channels.div_ceil(MASK_WORD)];
        for channel in used - usize::from(is_alone)..self.format.channels {
            words[channel / MASK_WORD] |= 1 << (channel % MASK_WORD);
        }
        let excluded = words.into_iter().enumerate().filter(|&(_, word)| word != 0);
        let value = |(n, word): (usize, u32)| (format!("exclude[{n}].channels"), word.to_string());
        (excluded.map(value).collect(), vec![note])
    }

    fn narrowed(&self) -> Option<Self> {
        Some(Self { format: Format::narrowest(), group: 2 })
    }
}
