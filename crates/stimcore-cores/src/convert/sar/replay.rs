//! Converts one channel of a recording, and says how many comparisons that takes.

use anyhow::{Result, ensure};
use stimcore_hdl::prelude::*;
use stimcore_signals::numbers::significant;
use stimcore_signals::recording::{Source, for_each_block};

use super::{Model, Params, convert};
use crate::Design;
use crate::flags::CLIPPED;
use crate::replay::survey::Survey;
use crate::replay::{Cleaned, Engine, Plan, Replay, Request, Scale};

pub fn plan(design: &Design, source: &mut dyn Source, request: &Request) -> Result<Plan> {
    request.uses_only(design, &["--full-scale"])?;
    ensure!(
        request.channels.len() == 1,
        "the sar core converts one channel; choose it with --channel"
    );
    let design = design.resized([("rate_hz", request.known_rate()?.into())])?;
    let params: Params = design.params::<Params>()?.clone();
    let (column, width) = (request.channels[0], source.info().channels.len());
    let peak = Survey::of(source, &[column])?[0].reach(0.0);
    // A little over the peak, which would otherwise get the last code and count as clipped.
    let room = 1.0 + 1.0 / params.code().max() as f64;
    let full_scale = request.full_scale.unwrap_or(if peak > 0.0 { room * peak } else { 1.0 });
    let scale = Scale::new(params.code(), 0.0, full_scale);

    let (mut model, mut comparisons) = (Model::new(&params), 0.0);
    for_each_block(source, |_, frames| {
        for frame in frames.chunks_exact(width) {
            comparisons += f64::from(model.convert(in_codes(scale, frame[column])).comparisons);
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
    let replay = Box::new(Converter { sim, model: Model::new(&params), scale, column, width });
    Ok(Plan { design, registers: Vec::new(), notes: vec![note], pulses: Vec::new(), replay })
}

/// With half a code of offset, so that the converter rounds to the nearest.
fn in_codes(scale: Scale, value: f64) -> f64 {
    value / scale.step + 0.5
}

/// A controller has one model, which serves for both engines that are not the RTL.
struct Converter {
    sim: Option<Simulator>,
    model: Model,
    scale: Scale,
    column: usize,
    width: usize,
}

impl Replay for Converter {
    fn process(&mut self, frames: &[f64], out: &mut Cleaned) -> Result<()> {
        let ends = [self.scale.shape.min(), self.scale.shape.max()];
        for frame in frames.chunks_exact(self.width) {
            let input = in_codes(self.scale, frame[self.column]);
            let code = match &mut self.sim {
                Some(sim) => convert(sim, input)?.code,
                None => self.model.convert(input).code,
            };
            out.values.push(self.scale.value(code as f64));
            out.flags.push(if ends.contains(&code) { CLIPPED } else { 0 });
        }
        Ok(())
    }

    fn finish(&mut self, _: &mut Cleaned) -> Result<()> {
        Ok(())
    }

    fn simulator(&mut self) -> Option<&mut Simulator> {
        self.sim.as_mut()
    }
}
