//! Converts one channel of a recording, and says how many comparisons that takes.

use anyhow::{Result, bail, ensure};
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::{self, Bus};
use stimcore_signals::numbers::significant;
use stimcore_signals::recording::{Health, Source, for_each_block};

use super::{Model, Params, convert};
use crate::Design;
use crate::flags::CLIPPED;
use crate::framework::model::{Alignment, Beat, StreamModel};
use crate::replay::{Coding, Engine, Fit, Method, Plan, Request, Scale, Wiring};

/// Half a code, so that the converter rounds to the nearest.
const OFFSET: f64 = 0.5;

pub fn plan(design: &Design, source: &mut dyn Source, request: &Request) -> Result<Plan> {
    request.uses_only(design, &["--full-scale"])?;
    ensure!(
        request.channels.len() == 1,
        "the sar core converts one channel; choose it with --channel"
    );
    let design = design.resized([("rate_hz", request.known_rate()?.into())])?;
    let params: Params = design.params::<Params>()?.clone();
    let (column, width) = (request.channels[0], source.info().channels.len());
    let peak = Health::of(source, &[column])?[0].reach(0.0);
    // A little over the peak, which would otherwise get the last code and count as clipped.
    let room = 1.0 + 1.0 / params.code().max() as f64;
    let full_scale = request.full_scale.unwrap_or(if peak > 0.0 { room * peak } else { 1.0 });
    let scale = Scale::new(params.code(), 0.0, full_scale);

    let (mut model, mut comparisons) = (Model::new(&params), 0.0);
    for_each_block(source, |_, frames| {
        for frame in frames.chunks_exact(width) {
            comparisons +=
                f64::from(model.convert(frame[column] / scale.step + OFFSET).comparisons);
        }
        Ok(())
    })?;
    let (mean, bits) = (comparisons / source.info().samples.max(1) as f64, params.bits);
    let note = format!(
        "Full scale is {}. A sample takes {mean:.2} comparisons on average, {:.1}% of a plain \
         converter's {bits}; that depends on --full-scale.",
        significant(full_scale, 4),
        100.0 * mean / f64::from(bits)
    );
    let sim = (request.engine == Engine::Rtl).then(|| design.simulator()).transpose()?;
    let converter = Converter { sim, model: Model::new(&params), code: params.code() };
    let wiring = Wiring { coding: Coding::Exact, ..Wiring::straight(&[column], [scale]) };
    let fit = Fit { notes: vec![note], ..Fit::new(design, Method::Filter, wiring) };
    fit.plan_on(Box::new(converter), |_| Ok(Alignment::NONE), source, request)
}

/// A controller has one model, which serves for both engines that are not the RTL.
struct Converter {
    sim: Option<Simulator>,
    model: Model,
    code: Shape,
}

impl Bus for Converter {
    fn access(&mut self, _: registers::Request) -> Result<u32> {
        bail!("the sar core has no registers")
    }
}

impl StreamModel for Converter {
    fn process(&mut self, beats: &[Beat], out: &mut Vec<Beat>) -> Result<()> {
        for &beat in beats {
            let code = match &mut self.sim {
                Some(sim) => convert(sim, beat.value + OFFSET)?.code,
                None => self.model.convert(beat.value + OFFSET).code,
            };
            let flags =
                if [self.code.min(), self.code.max()].contains(&code) { CLIPPED } else { 0 };
            out.push(Beat { value: code as f64, flags, ..beat });
        }
        Ok(())
    }

    fn simulator(&mut self) -> Option<&mut Simulator> {
        self.sim.as_mut()
    }
}
