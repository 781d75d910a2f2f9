//! Splits a wide-band recording into field potentials and spikes.

mod bands;
mod fixed;
mod golden;
mod lfp_design;
mod params;
mod rtl;
mod spike_design;

use stimcore_hdl::prelude::*;

use self::bands::Bands;
pub use self::params::Params;
use self::params::{Band, LFP_RATIO};
use crate::design::{Core, Kind, Preset};
use crate::framework::model::Alignment;
use crate::stage::{Filter, Format, Settings, Stage, Timing};

/// The kinds of core in this folder.
pub const KINDS: &[Kind] = &[Kind {
    name: "band-split",
    operation: "Gives each channel's field potential, up to 130 Hz, through a linear-phase \
        interpolated FIR that decimates by 4, and its spikes, from 200 Hz, through a Chebyshev II \
        high-pass. `m_axis` carries the band that a register chooses, and `lfp_axis` always the \
        field potential.",
    parse: |keys, _| {
        let format = Format::parse(keys, 16, 24e3)?;
        let params = Params::for_stream(keys, format)?;
        let doc = "Adds the stream `lfp_axis`, so that both bands come out at once.";
        Ok(Box::new(Params { has_lfp_stream: keys.flag("lfp_stream", true, doc)?, ..params }))
    },
    presets: &[Preset {
        name: "band-split",
        summary: "Field potentials and spikes on two streams: 16 channels, 24 kS/s",
        keys: "{}",
        budgets: &[],
    }],
}];

/// The slowest of the high-pass's modes falls by 100 dB in less than this.
const SPIKE_SETTLING_SECONDS: f64 = 0.25;

impl Stage for Params {
    const TOLERANCE: f64 = 1.0;

    fn format(&self) -> Format {
        self.format
    }

    fn settings(&self) -> Vec<Register> {
        let doc = "`lfp` gives a frame after every fourth since reset. Both filters always run.";
        let register = Register::new("band", 2, Access::ReadWrite, "What m_axis carries.");
        vec![register.with(Field::choice("output", 0, self.band, doc))]
    }

    fn circuit(&self) -> Result<Module, BuildError> {
        rtl::module(self)
    }

    fn timing(&self) -> Timing {
        Timing::each_in(rtl::cycles(self))
    }

    fn alignment_with(&self, settings: &Settings) -> Alignment {
        let (lag, settling) = (self.lfp.lag(), SPIKE_SETTLING_SECONDS * self.format.rate_hz);
        match settings.get("band") == Band::Lfp as u32 {
            _ if settings.bypass() => Alignment::NONE,
            true => Alignment { ratio: LFP_RATIO, lag, settling: lag + 2 * LFP_RATIO },
            false => Alignment { settling: settling as usize, ..Alignment::NONE },
        }
    }

    fn fixed(&self) -> Box<dyn Filter<i64>> {
        Box::new(Bands::new(self, fixed::Lane::new(self)))
    }

    fn golden(&self) -> Box<dyn Filter<f64>> {
        Box::new(Bands::new(self, golden::Lane::new(self)))
    }

    fn describe(&self) -> String {
        match self.band {
            Band::Spike => "This is the band from 200 Hz up; \"band\": \"lfp\" gives the other.",
            Band::Lfp => "This is the band up to 130 Hz; \"band\": \"spike\" gives the other.",
        }
        .into()
    }

    /// Its two multipliers cannot be made small.
    fn narrowed(&self) -> Option<Self> {
        None
    }

    fn second_output(&self) -> Option<(&'static str, Settings)> {
        let mut settings = Settings::new(self.registers());
        settings.set("band", Band::Lfp as u32);
        self.has_lfp_stream.then_some(("lfp_axis", settings))
    }
}
