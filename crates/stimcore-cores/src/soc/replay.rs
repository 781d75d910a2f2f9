//! Sizing a system to a recording, and passing the recording through its whole chain.

use std::iter::repeat;

use anyhow::{Context, Result, ensure};
use serde_json::json;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::Bus;
use stimcore_signals::numbers::significant;
use stimcore_signals::recording::{Health, Source};

use super::chain::{Link, Switch};
use super::params::Pins;
use super::upstream::Upstream;
use super::{Params, Stage};
use crate::design::{Design, Keys, VERSION};
use crate::framework::model::Alignment;
use crate::nlc::{self, Calibration};
use crate::replay::{Engine, Fit, Method, Plan, Request, Scale, Triggers, Wiring};
use crate::rhs2116;

/// Full scale over the recording's peak, for what a canceller adds before it has learned.
const HEADROOM: f64 = 1.25;
/// A channel that moves by fewer codes from one sample to the next is lost in their rounding.
const LEAST_CODES_PER_STEP: f64 = 2.0;

pub fn plan(asked: &Design, source: &mut dyn Source, request: &Request) -> Result<Plan> {
    let mut columns = request.channels.clone();
    columns.extend(request.reference.filter(|reference| !request.channels.contains(reference)));
    let design = sized(asked, columns.len(), request.known_rate()?)?;
    let links = design.params::<Params>()?.chain.0.clone();
    if !links.iter().any(|link| link.row.switch == Switch::Canceller) {
        request.uses_only(asked, &["--full-scale", "--calibration"])?;
    }
    let (mut fit, calibration) = convert(design, source, request, &columns)?;
    let params: &Params = fit.design.params()?;
    fit.wiring.spare_lanes = params.channels() - columns.len();
    if fit.wiring.spare_lanes > 0 {
        let (all, used) = (params.channels(), columns.len());
        fit.notes.push(format!("The recording fills {used} of the system's {all} channels."));
    }
    for link in &links {
        let (registers, notes) = link.core.in_system(columns.len());
        fit.registers.extend(registers.into_iter().map(|register| named(link, register)));
        fit.notes.extend(notes);
        if link.row.switch == Switch::Canceller {
            fit = with_canceller(fit, link, calibration.as_ref(), source, request)?;
        }
    }
    fit.wiring.outputs.truncate(request.channels.len());
    fit.wiring.decimates = true;
    plan_until(Stage::Output, fit, calibration.as_ref(), source, request)
}

/// A board has the channels that it was built with, so a number that the user wrote stands.
fn sized(design: &Design, lanes: usize, rate: f64) -> Result<Design> {
    let params: &Params = design.params()?;
    let least = params.front_end().map_or(1, |chips| chips.chip().channels());
    let channels = match design.is_free("channels") {
        true => lanes.next_multiple_of(least),
        false => params.channels(),
    };
    ensure!(
        lanes <= channels,
        "the design has {channels} channels, and {lanes} were chosen; choose fewer with --channel, \
         or leave its key channels out"
    );
    let keys = [("channels", channels.into()), ("rate_hz", Keys::plain(rate))];
    let resized = design.resized(keys.clone());
    if resized.is_ok() || params.pins != Pins::Rhs2116 || !design.is_free("tick_us") {
        return resized;
    }
    // On an RHS2116 the tick must divide the sample period.
    let period_us = (params.clock_hz / rate).round() * 1e6 / params.clock_hz;
    let with_ticks = |ticks: u32| {
        let tick = ("tick_us", Keys::plain(period_us / f64::from(ticks)));
        design.resized(keys.iter().cloned().chain([tick])).ok()
    };
    rhs2116::TICKS_IN_A_FRAME.into_iter().rev().find_map(with_ticks).map_or(resized, Ok)
}

/// The way from the recording's values to the converter's codes, and back from the output's.
fn convert(
    design: Design,
    source: &mut dyn Source,
    request: &Request,
    columns: &[usize],
) -> Result<(Fit, Option<Calibration>)> {
    let params: &Params = design.params()?;
    if request.calibration.is_some() {
        let link = params.chain.link(Stage::Nlc).context("this design has no NLC to calibrate")?;
        ensure!(request.full_scale.is_none(), "a calibration has its own scale; drop --full-scale");
        let mut raw = Request::new(request.rate, columns.to_vec());
        raw.calibration.clone_from(&request.calibration);
        let (fit, curves) = nlc::fit(&part(&design, link, columns.len())?, source, &raw)?;
        let design = design.with_part(&link.prefix(), &fit.design)?;
        return Ok((Fit { design, ..fit }, Some(curves)));
    }
    let surveys = Health::of(source, columns)?;
    let peak = surveys.iter().map(|survey| survey.reach(0.0)).fold(0.0, f64::max);
    let full_scale = request.full_scale.unwrap_or(rounded_up(HEADROOM * peak));
    ensure!(full_scale.is_finite(), "the recording has values too large to scale");
    let scale = |shape: Shape| {
        let step = full_scale / f64::from(1 << (shape.width - 1));
        Scale { shape, centre: -step * shape.middle() as f64, step }
    };
    let (raw, output) = (scale(params.raw()), scale(params.buffer.sample()));
    let mut notes = vec![format!(
        "All channels share a full scale of {full_scale}, as on a board: give it to `device replay \
         --full-scale`, or set the amplifier's gain to match."
    )];
    let steps = surveys.iter().map(|survey| survey.mean_step() / output.step).zip(columns);
    if let Some((codes, &column)) =
        steps.filter(|(codes, _)| *codes > 0.0).min_by(|a, b| a.0.total_cmp(&b.0))
        && codes < LEAST_CODES_PER_STEP
    {
        notes.push(format!(
            "On that scale channel {:?} moves by only {} codes a sample, so rounding is much of \
             its noise; raise bits, or leave out the largest channels.",
            source.info().channels[column].name,
            significant(codes, 2)
        ));
    }
    let outputs = (0..columns.len()).zip(repeat(output)).collect();
    let wiring = Wiring { outputs, ..Wiring::straight(columns, repeat(raw)) };
    Ok((Fit { notes, ..Fit::new(design, Method::Filter, wiring) }, None))
}

/// To two figures, so that a user can type it.
fn rounded_up(value: f64) -> f64 {
    if value <= 0.0 {
        return 1.0;
    }
    let exponent = value.log10().floor() as i32 - 1;
    format!("{}e{exponent}", (value / 10_f64.powi(exponent)).ceil()).parse().unwrap_or(value)
}

/// Sizes a canceller as `run` would on its own, to what the stages before it make of the recording.
fn with_canceller(
    mut fit: Fit,
    link: &Link,
    calibration: Option<&Calibration>,
    source: &mut dyn Source,
    request: &Request,
) -> Result<Fit> {
    let columns: Vec<usize> = fit.wiring.inputs.iter().map(|input| input.0).collect();
    let (mut ahead, output) = (fit.clone(), fit.wiring.outputs[0].1);
    ahead.wiring.outputs.iter_mut().for_each(|output| output.1.centre = 0.0);
    ahead.wiring.priming = None;
    let mut own = Request { engine: Engine::Fixed, calibration: None, ..request.clone() };
    let start = |source: &mut dyn Source| {
        let request = Request { engine: Engine::Fixed, ..request.clone() };
        Ok(plan_until(link.row.stage, ahead.clone(), calibration, source, &request)?.replay)
    };
    let marker = if let Triggers::Channel(marker) = own.triggers { Some(marker) } else { None };
    own.channels = (0..columns.len()).collect();
    own.reference = request.reference.and_then(|given| columns.iter().position(|&c| c == given));
    own.full_scale = Some(output.step * output.shape.max() as f64);
    if marker.is_some() {
        own.triggers = Triggers::Channel(columns.len());
    }
    let design = part(&fit.design, link, columns.len())?;
    let mut upstream = Upstream::new(source, &columns, marker, &start)?;
    let chosen = design.stream_core()?.fit(&design, &mut upstream, &own)?;

    // The stages after it change the signal on purpose, so its work is audited here.
    let mut alone = chosen.clone();
    alone.wiring.verbatim.clear();
    let judged = &own.channels[..request.channels.len()];
    alone.wiring.outputs.truncate(judged.len());
    let mut warnings =
        alone.plan(&mut upstream, &own)?.judge(&mut upstream, judged, 0, |_, _| ())?.warnings;
    warnings.iter_mut().flat_map(|warning| &mut warning.channels).for_each(|c| *c = columns[*c]);
    fit.wiring.inner_warnings.get_or_insert_default().extend(warnings);

    fit.design = fit.design.with_part(&link.prefix(), &chosen.design)?;
    fit.registers.extend(chosen.registers.into_iter().map(|register| named(link, register)));
    fit.derived.extend(chosen.derived.into_iter().map(|register| named(link, register)));
    fit.notes.extend(chosen.notes);
    if !chosen.wiring.verbatim.is_empty() {
        fit.notes.push("In a system, though, every channel passes through the canceller.".into());
    }
    let Wiring { pulses, blanked, priming, lead_in, faults, .. } = chosen.wiring;
    let wiring = Wiring { pulses, blanked, priming, lead_in, faults, ..fit.wiring };
    Ok(Fit { method: chosen.method, pulses: chosen.pulses, wiring, ..fit })
}

/// The plan for the stages ahead of `end`.
fn plan_until(
    end: Stage,
    fit: Fit,
    calibration: Option<&Calibration>,
    source: &mut dyn Source,
    request: &Request,
) -> Result<Plan> {
    let mut chain = fit.design.params::<Params>()?.chain.clone();
    chain.0.truncate(chain.before(end));
    let mut model = chain.model(request.engine)?;
    if let Some((nlc, curves)) = chain.params::<nlc::Params>().zip(calibration) {
        model.links[chain.before(Stage::Nlc)].1 = nlc.loaded(curves, request.engine)?;
    }
    // A board does not settle on a first frame that is repeated, and ASAR would train on it.
    let unsettled = |alignment| Alignment { settling: 0, ..alignment };
    let alignment = |bus: &mut dyn Bus| chain.alignment(bus, Stage::Nlc).map(unsettled);
    fit.plan_on(Box::new(model), alignment, source, request)
}

/// A stage as a design of its own, for the channels that the recording fills.
fn part(system: &Design, link: &Link, channels: usize) -> Result<Design> {
    let (format, core) = (system.params::<Params>()?.format, link.core_name());
    let plain = Design::from_json(&json!({"version": VERSION, "core": core}).to_string())?;
    let is_width = |key: &&str| ["bits", "sample_bits", "output_bits"].contains(key);
    let width = plain.parameters().iter().map(|parameter| parameter.key.as_str()).find(is_width);
    let stream = [
        ("channels", channels.into()),
        ("rate_hz", format.rate_hz.into()),
        (width.context("the stage has no key for its samples' width")?, format.bits.into()),
    ];
    system.part(&link.prefix(), &core, &stream)
}

fn named(link: &Link, (name, value): (String, String)) -> (String, String) {
    (link.prefix() + &name, value)
}

impl Params {
    /// Those of its stages, and its number of channels.
    pub(super) fn keys_to_fit(&self) -> Vec<String> {
        let own = |link: &Link| {
            let prefix = link.prefix();
            link.core.fitted_keys().into_iter().map(move |key| format!("{prefix}{key}"))
        };
        let tick = (self.pins == Pins::Rhs2116).then_some("tick_us");
        let sizes = ["channels"].into_iter().chain(tick).map(String::from);
        sizes.chain(self.chain.0.iter().flat_map(own)).collect()
    }
}
