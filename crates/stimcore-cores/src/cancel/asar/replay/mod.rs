//! Sizes an ASAR core to a recording: references, input scales, training time and gates.

mod continuous;
mod coupling;
mod gates;
mod inputs;
mod notes;
mod references;
mod signs;
mod training;
mod triggers;

use anyhow::{Result, ensure};
use rayon::prelude::*;
use stimcore_hdl::Enumeration;
use stimcore_signals::recording::Source;

use self::gates::Excerpt;
use self::inputs::Inputs;
use self::notes::Choice;
use self::references::References;
use self::signs::Stimulation;
use self::training::Training;
use super::{Gate, Params, Settings};
use crate::Design;
use crate::replay::{Fit, Method, Request, Triggers, Wiring};

pub fn fit(design: &Design, source: &mut dyn Source, request: &Request) -> Result<Fit> {
    let asked: &Params = design.params()?;
    let options = ["--reference", "--full-scale", "--prime", "--triggers", "--exact-triggers"];
    request.uses_only(design, &options[..if asked.is_published() { 3 } else { options.len() }])?;
    let (rate, info) = (request.known_rate()?, source.info().clone());
    let is_told = asked.triggered || request.triggers != Triggers::Recording;
    let may_trigger = asked.triggered || (design.is_free("triggered") && !asked.is_published());
    ensure!(
        may_trigger || !is_told,
        "the design's key triggered is false, so it has no use for --triggers; leave either out"
    );
    let mut notes = Vec::new();
    let references = References::choose(source, request, is_told, &mut notes)?;
    let inputs = Inputs::new(asked, &info, request, &references, &mut notes)?;
    let sized =
        design.resized([("channels", inputs.lanes.len().into()), ("rate_hz", rate.into())])?;
    let training =
        Training::fit(sized.params()?, sized.is_free("training_log2"), &references, &inputs);
    let design = sized.with(
        "training_log2",
        if training.quiet.is_some() { training.log2 } else { training.usual_log2 },
    )?;

    let pulses = match is_told {
        true => Some(triggers::locate(&design, source, request, &inputs)?),
        false => triggers::wanted(&info, &references, &training).filter(|_| may_trigger).and_then(
            |note| {
                // Without the pulses' times the other gates must do, and the audit says how they did.
                let pulses = triggers::locate(&design, source, request, &inputs).ok()?;
                (training.quiet.is_some() || triggers::leave_gaps(&pulses, rate)).then(|| {
                    notes.push(note);
                    pulses
                })
            },
        ),
    };
    let first_pulse = pulses.as_ref().map(|pulses| pulses.times[0].max(0.0) as usize);
    let mut choices =
        choose(design.params()?, source, &references, &inputs, &training, first_pulse)?;
    let uses = |choices: &[Choice], gate| choices.iter().any(|choice| choice.gate() == Some(gate));
    let pulses = pulses.filter(|_| uses(&choices, Gate::Slope));
    let trains =
        uses(&choices, Gate::Slope) || choices.iter().all(|choice| choice.gate().is_none());
    let lead_in = training.lead_in().filter(|_| uses(&choices, Gate::Slope));
    let faults = inputs.faults(&references, &choices);

    let mut keys =
        vec![("training_log2", if trains { training.log2 } else { training.usual_log2 }.into())];
    if let Some(pulses) = &pulses {
        keys.extend([
            ("triggered", true.into()),
            ("trigger_us", triggers::open_us(pulses, rate).into()),
        ]);
        notes.extend(pulses.notes.iter().cloned());
    }
    let has_faults = inputs.is_flagged || faults.iter().any(|faults| !faults.is_empty());
    if (has_faults || lead_in.is_some() || request.prime) && !asked.is_published() {
        keys.push(("heed_flags", true.into()));
    }
    let design = sized.fitted(&[], &keys)?;
    // A channel that is left alone need not train if no other does.
    for choice in choices.iter_mut().filter(|choice| choice.settings.bypass && !trains) {
        choice.settings.gate = Gate::Open;
    }
    let params: &Params = design.params()?;
    notes.extend(notes::gates(params, &info, &references, &choices, training.quiet.is_some()));
    notes.extend(trains.then(|| notes::training(params, info.samples, lead_in.clone())));
    let is_guarded =
        training.quiet.is_some() && !uses(&choices, Gate::Open) && !uses(&choices, Gate::Level);
    let works = choices.iter().any(|choice| choice.gate().is_some());
    notes.extend(notes::learning(request.prime, is_guarded).filter(|_| works).map(String::from));
    let guards = uses(&choices, Gate::Slope) && !params.is_published();
    notes.extend(guards.then(|| notes::GUARD.to_owned()));

    // The audit must be told of a reference that the design's own registers set.
    // Values that do not suit the design are refused later, with advice.
    let written = design.register_values().unwrap_or_default();
    let reference = |(choice, &chosen): (&Choice, &usize)| {
        let name = format!("channel[{}].reference", choice.lane);
        let lane = written.iter().find(|value| value.name == name);
        let lane = lane.and_then(|value| inputs.lanes.get(value.word as usize));
        Some(lane.map_or(chosen, |lane| lane.channel))
    };
    let rest = params.delay() + params.hangover + params.spoiled_for();
    let untouched = |(output, choice): (usize, &Choice)| choice.settings.bypass.then_some(output);
    let wiring = Wiring {
        inputs: inputs.lanes.iter().map(|lane| (lane.channel, lane.scale)).collect(),
        outputs: choices.iter().map(|c| (c.lane, inputs.lanes[c.lane].scale)).collect(),
        references: choices.iter().zip(&references.of_outputs).map(reference).collect(),
        verbatim: choices.iter().enumerate().filter_map(untouched).collect(),
        pulses: pulses.as_ref().map_or_else(Vec::new, triggers::schedule),
        lead_in: lead_in.map(|frames| (frames, rest)),
        priming: request.prime.then_some(rest),
        faults,
        ..Wiring::default()
    };
    let (registers, pulses) = (register_values(params, &choices), pulses.unwrap_or_default().times);
    Ok(Fit { registers, notes, pulses, ..Fit::new(design, Method::Blind, wiring) })
}

/// The settings of each output. `first_pulse` is given if the pulses' times are known.
fn choose(
    params: &Params,
    source: &mut dyn Source,
    references: &References,
    inputs: &Inputs,
    training: &Training,
    first_pulse: Option<usize>,
) -> Result<Vec<Choice>> {
    let choice = |(&channel, &reference): (&usize, &usize)| {
        let (lane, seen) = (inputs.lane_of(channel), references.profile(reference).stimulation);
        let stimulation = first_pulse.map(|_| Stimulation::Pulses).or(seen);
        let mut settings = Settings::initial(lane, params.channels);
        (settings.reference, settings.bypass) = (inputs.lane_of(reference), stimulation.is_none());
        Choice { lane, channel, stimulation, settings }
    };
    let mut choices: Vec<_> =
        references.outputs.iter().zip(&references.of_outputs).map(choice).collect();
    let Some(onset) = first_pulse.or(references.onset()).filter(|_| !params.is_published()) else {
        return Ok(choices);
    };
    let excerpt = Excerpt::read(source, inputs, training.quiet.clone(), onset)?;
    let coupled = coupling::find(source, inputs, &excerpt, &choices, params.rate_hz)?;
    let gates: &[Gate] = match (first_pulse, &training.quiet) {
        (Some(_), _) => &[Gate::Slope],
        (None, Some(_)) => &[Gate::Slope, Gate::Open, Gate::Level],
        (None, None) => &[Gate::Open, Gate::Level],
    };
    choices.par_iter_mut().zip(coupled).for_each(|(choice, is_coupled)| {
        if choice.stimulation.is_some() && (is_coupled || excerpt.holds_often(params, choice)) {
            choice.settings = excerpt.best(params, choice, gates);
        } else {
            choice.settings.bypass = true;
        }
    });
    Ok(choices)
}

fn register_values(params: &Params, choices: &[Choice]) -> Vec<(String, String)> {
    let fields = |&Choice { lane, settings, .. }: &Choice| {
        let mut fields = vec![("reference", settings.reference.to_string())];
        if !params.is_published() {
            fields.extend([("gate", settings.gate.keyword()), ("step", settings.step.to_string())]);
        }
        fields.extend(settings.bypass.then(|| ("bypass", "1".into())));
        fields.into_iter().map(move |(field, value)| (format!("channel[{lane}].{field}"), value))
    };
    choices.iter().flat_map(fields).collect()
}

/// Visits `channels` in pieces of `length` samples, with each piece's start, until `visit` says
/// that it has seen enough.
fn for_each_piece(
    source: &mut dyn Source,
    channels: &[usize],
    length: usize,
    mut visit: impl FnMut(usize, &mut [Vec<f64>]) -> bool,
) -> Result<()> {
    let (width, samples) = (source.info().channels.len(), source.info().samples);
    // Equal pieces, so that the last is not too short to judge.
    let length = samples.div_ceil(samples.div_ceil(length).max(1));
    let (mut frames, mut columns) = (Vec::new(), vec![Vec::new(); channels.len()]);
    source.rewind()?;
    for start in (0..samples).step_by(length.max(1)) {
        columns.iter_mut().for_each(Vec::clear);
        let mut left = length;
        while left > 0 && source.read(left.min(1024), &mut frames)? > 0 {
            left -= frames.len() / width;
            for (column, &channel) in columns.iter_mut().zip(channels) {
                column.extend(frames[channel..].iter().step_by(width));
            }
        }
        if visit(start, &mut columns) {
            break;
        }
    }
    Ok(())
}
