//! Passing a recording of raw codes through a calibration.

use anyhow::{Context, Result, bail};
use stimcore_signals::recording::{Info, Source};

use super::registers::Words;
use super::stream::Golden;
use super::{Calibration, Params};
use crate::Design;
use crate::framework::model::{self, Alignment, StreamModel};
use crate::replay::{Coding, Engine, Fit, Method, Plan, Request, Scale, Wiring};

pub(super) fn plan(design: &Design, source: &mut dyn Source, request: &Request) -> Result<Plan> {
    let (fit, chosen) = fit(design, source, request)?;
    let params: &Params = fit.design.params()?;
    let (model, registers) = (params.loaded(&chosen, request.engine)?, words(params, &chosen)?);
    Ok(Plan { registers, ..fit.plan_on(model, |_| Ok(Alignment::NONE), source, request)? })
}

/// Also gives the curves of the requested channels.
pub(crate) fn fit(
    design: &Design,
    source: &mut dyn Source,
    request: &Request,
) -> Result<(Fit, Calibration)> {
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
    let (needed, fitted) = (chosen.size(design)?, design.core().fitted_keys());
    let needs = needed.parameters().iter().filter(|need| fitted.contains(&need.key));
    let choices: Vec<_> = needs.map(|need| (need.key.as_str(), need.value.clone())).collect();
    let rate = request.rate.map(|rate| ("rate_hz", rate.into()));
    let forced: Vec<_> = [("channels", curves.len().into())].into_iter().chain(rate).collect();
    let design = design.fitted(&forced, &choices)?;
    let params: &Params = design.params()?;
    params.encode(&chosen).with_context(file)?;
    let (range, unit) = (chosen.range, chosen.unit.as_deref().unwrap_or("the calibration's unit"));
    let notes = vec![pairing.into(), format!("The output is in {unit}, from {range}.")];
    let raw = Scale { shape: params.input, centre: 0.0, step: 1.0 };
    let step = range.full_scale / params.output_unit();
    let corrected = Scale { shape: params.output, centre: range.mid_scale, step };
    let wiring = Wiring {
        outputs: (0..curves.len()).map(|lane| (lane, corrected)).collect(),
        coding: Coding::Raw((0..curves.len()).map(|lane| chosen.label(lane)).collect()),
        // Even without a name, it is not the unit of the codes.
        unit: Some(chosen.unit.clone().unwrap_or_default()),
        ..Wiring::straight(&request.channels, std::iter::repeat(raw))
    };
    Ok((Fit { notes, ..Fit::new(design, Method::Calibrated, wiring) }, chosen))
}

impl Params {
    /// The core on `engine`, with these curves.
    pub(crate) fn loaded(
        &self,
        curves: &Calibration,
        engine: Engine,
    ) -> Result<Box<dyn StreamModel>> {
        let mut model = match engine {
            Engine::Float => Box::new(Golden::new(self, curves.curves.clone())),
            _ => model::on(&(std::sync::Arc::new(self.clone()) as _), engine)?,
        };
        self.load(&mut *model, curves)?;
        Ok(model)
    }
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
fn words(params: &Params, calibration: &Calibration) -> Result<Vec<(String, String)>> {
    let words = Words::of(params, &calibration.curves[0])?;
    let describe = |(register, element, word): (&str, usize, i64)| {
        (format!("{register}[{element}].value of channel 0"), word.to_string())
    };
    Ok(words.elements().map(describe).collect())
}
