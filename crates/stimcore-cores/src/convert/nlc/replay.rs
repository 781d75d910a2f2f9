//! Passing a recording of raw codes through a calibration.

use anyhow::{Context, Result, bail, ensure};
use stimcore_hdl::prelude::*;
use stimcore_signals::recording::{Info, Source};

use super::registers::Words;
use super::{Calibration, Fixed, Params};
use crate::Design;
use crate::flags::{self, CLIPPED};
use crate::replay::{Cleaned, Engine, Plan, Replay, Request};

pub(super) fn plan(design: &Design, source: &mut dyn Source, request: &Request) -> Result<Plan> {
    request.uses_only(design, &["--calibration"])?;
    let path = request.calibration.as_ref().context(
        "the nlc core needs coefficients; add --calibration FILE, which `stimcore calibrate` writes",
    )?;
    let (info, file) = (source.info(), || path.display().to_string());
    let whole = Calibration::read(path)?;
    let (curves, pairing) = whole.pair(info, &request.channels).with_context(file)?;
    let chosen = Calibration {
        curves: curves.iter().map(|&n| whole.curves[n].clone()).collect(),
        names: request.channels.iter().map(|&c| info.channels[c].name.clone()).collect(),
        ..whole
    };
    let mut design = chosen.size(design)?;
    if let Some(rate) = request.rate {
        design = design.resized([("rate_hz", rate.into())])?;
    }
    let params: Params = design.params::<Params>()?.clone();
    let mut model = Fixed::new(&params);
    params.load(&mut model, &chosen).with_context(file)?;
    let worker = match request.engine {
        Engine::Rtl => {
            let mut sim = design.simulator()?;
            params.load(&mut sim, &chosen)?;
            Worker::Rtl(Box::new(sim))
        }
        Engine::Fixed => Worker::Fixed(Box::new(model)),
        Engine::Float => Worker::Golden,
    };
    let (range, unit) = (chosen.range, chosen.unit.as_deref().unwrap_or("the calibration's unit"));
    let scale = format!("The output is in {unit}, from {range}.");
    let registers = register_values(&params, &chosen)?;
    let (columns, width) = (request.channels.clone(), info.channels.len());
    let replay = Corrector { params, calibration: chosen, worker, columns, width, frames_done: 0 };
    let notes = vec![pairing.into(), scale];
    Ok(Plan { design, registers, notes, pulses: Vec::new(), replay: Box::new(replay) })
}

impl Calibration {
    /// The curve for each of these channels of a recording, and a sentence on how it was found.
    fn pair(&self, info: &Info, channels: &[usize]) -> Result<(Vec<usize>, &'static str)> {
        let named = |c: usize| self.names.iter().position(|name| *name == info.channels[c].name);
        let (curves, recorded) = (self.curves.len(), info.channels.len());
        if (0..recorded).any(|c| named(c).is_some()) {
            let find = |&c: &usize| {
                let name = &info.channels[c].name;
                named(c).with_context(|| {
                    format!("there is no curve for channel {name:?}; choose others with --channel")
                })
            };
            let found = channels.iter().map(find).collect::<Result<_>>()?;
            Ok((found, "Channels are matched to their curves by name."))
        } else if recorded <= curves {
            Ok((channels.to_vec(), "Channels are matched to their curves by position."))
        } else if channels.len() == curves {
            Ok(((0..curves).collect(), "The chosen channels take the curves in order."))
        } else {
            bail!(
                "the recording has {recorded} channels and the calibration {curves}, with no name \
                 in common; choose {curves} with --channel"
            )
        }
    }
}

/// The first channel's words. The others would fill pages, and the memory image lists them all.
fn register_values(params: &Params, calibration: &Calibration) -> Result<Vec<(String, String)>> {
    let words = Words::of(params, &calibration.curves[0])?;
    let describe = |(register, element, word): (&str, usize, i64)| {
        (format!("{register}[{element}].value of channel 0"), word.to_string())
    };
    Ok(words.elements().map(describe).collect())
}

enum Worker {
    Rtl(Box<Simulator>),
    Fixed(Box<Fixed>),
    Golden,
}

struct Corrector {
    params: Params,
    calibration: Calibration,
    worker: Worker,
    /// The recording's channel for each of the core's.
    columns: Vec<usize>,
    width: usize,
    frames_done: usize,
}

impl Corrector {
    fn codes(&self, frames: &[f64]) -> Result<Vec<i64>> {
        let (input, mut codes) = (self.params.input, Vec::new());
        for (sample, frame) in (self.frames_done..).zip(frames.chunks_exact(self.width)) {
            for (n, &column) in self.columns.iter().enumerate() {
                let value = frame[column];
                ensure!(
                    value.fract() == 0.0 && input.holds(value as i64),
                    "{}, sample {sample}: {value} is not a raw code, a whole number from {} to {}",
                    self.calibration.label(n),
                    input.min(),
                    input.max()
                );
                codes.push(value as i64);
            }
        }
        Ok(codes)
    }
}

impl Replay for Corrector {
    fn process(&mut self, frames: &[f64], out: &mut Cleaned) -> Result<()> {
        let codes = self.codes(frames)?;
        self.frames_done += frames.len() / self.width;
        let (beats, unit) = (flags::beats(&codes, self.columns.len()), self.params.output_unit());
        let scaled = |beat: Sample<i64>| (beat.data as f64 / unit, beat.user as u8);
        let golden = |beat: Sample<i64>| {
            let (curve, code) = (&self.calibration.curves[beat.id as usize], beat.data as f64);
            let value = curve.value(code);
            let fits = curve.covers(code) && value.abs() <= 1.0;
            (value.clamp(-1.0, 1.0), if fits { 0 } else { CLIPPED })
        };
        let outputs: Vec<(f64, u8)> = match &mut self.worker {
            Worker::Rtl(sim) => {
                let mut bench = StreamBench::new(sim, Stalls::NONE);
                bench.exchange(beats)?.into_iter().map(scaled).collect()
            }
            Worker::Fixed(model) => beats.map(|beat| scaled(model.process(beat))).collect(),
            Worker::Golden => beats.map(golden).collect(),
        };
        out.values.extend(outputs.iter().map(|&(value, _)| self.calibration.range.input(value)));
        out.flags.extend(outputs.iter().map(|&(_, flags)| flags));
        Ok(())
    }

    fn finish(&mut self, _: &mut Cleaned) -> Result<()> {
        Ok(())
    }

    /// Even without a name, it is not the unit of the codes.
    fn unit(&self) -> Option<&str> {
        Some(self.calibration.unit.as_deref().unwrap_or(""))
    }

    fn simulator(&mut self) -> Option<&mut Simulator> {
        match &mut self.worker {
            Worker::Rtl(sim) => Some(sim),
            _ => None,
        }
    }
}
