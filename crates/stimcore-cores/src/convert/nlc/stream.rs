//! The core as `run`, a system and the test bench take it.

use anyhow::Result;
use stimcore_hdl::registers::{self, Bus};
use stimcore_signals::recording::Source;

use super::{Curve, Fixed, Params, replay};
use crate::Design;
use crate::flags::CLIPPED;
use crate::framework::model::{Beat, StreamCore, StreamModel};
use crate::replay::{Fit, Request};

impl StreamCore for Params {
    fn fixed_model(&self) -> Box<dyn StreamModel> {
        Box::new(Fixed::new(self))
    }

    fn golden_model(&self) -> Box<dyn StreamModel> {
        Box::new(Golden::new(self, Vec::new()))
    }

    fn fit(&self, design: &Design, source: &mut dyn Source, request: &Request) -> Result<Fit> {
        Ok(replay::fit(design, source, request)?.0)
    }

    /// The others hold a draft, and a calibration fills those.
    fn is_setting(&self, register: &registers::Register) -> bool {
        register.name == "control"
    }
}

impl StreamModel for Fixed {
    fn process(&mut self, beats: &[Beat], out: &mut Vec<Beat>) -> Result<()> {
        out.extend(beats.iter().map(|&beat| Beat::from(Fixed::process(self, beat.into()))));
        Ok(())
    }
}

/// The curves themselves, without the rounding that the registers would give them.
pub struct Golden {
    params: Params,
    /// For the first channels. The others are straight.
    curves: Vec<Curve>,
    /// It keeps the registers, and answers for a channel that is idle or bypassed.
    fixed: Fixed,
}

impl Golden {
    pub fn new(params: &Params, curves: Vec<Curve>) -> Self {
        Self { params: params.clone(), curves, fixed: Fixed::new(params) }
    }
}

impl Bus for Golden {
    fn access(&mut self, request: registers::Request) -> Result<u32> {
        self.fixed.access(request)
    }
}

impl StreamModel for Golden {
    fn process(&mut self, beats: &[Beat], out: &mut Vec<Beat>) -> Result<()> {
        let (straight, unit) = (self.params.straight_line(), self.params.output_unit());
        out.extend(beats.iter().map(|&beat| {
            if !self.fixed.corrects(beat.channel.into()) {
                return Fixed::process(&mut self.fixed, beat.into()).into();
            }
            let curve = self.curves.get(usize::from(beat.channel)).unwrap_or(&straight);
            let value = curve.value(beat.value);
            let clipped = !curve.covers(beat.value) || value.abs() > 1.0;
            let flags = beat.flags | (CLIPPED * u8::from(clipped));
            Beat { value: value.clamp(-1.0, 1.0) * unit, flags, ..beat }
        }));
        Ok(())
    }
}
