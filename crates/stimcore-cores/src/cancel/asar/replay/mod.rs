//! Sizes an ASAR core to a recording: references, input scales, training time and gates.

mod gates;
mod notes;
mod signs;

use anyhow::{Result, bail, ensure};
use rayon::prelude::*;
use stimcore_hdl::Enumeration;
use stimcore_signals::recording::{Info, Source};

use self::gates::Excerpt;
use super::params::{MAX_CHANNELS, TRAINING_LOG2};
use super::{Gate, Params, Settings};
use crate::Design;
use crate::flags::CLIPPED;
use crate::replay::survey::Survey;
use crate::replay::{Fit, Method, Request, Scale, Wiring};

/// About the thesis's training time: 2^13 samples at 6 kS/s.
const TRAINING_SECONDS: f64 = 1.4;
/// Room above the largest sample, for what the filter adds before it has learned.
const HEADROOM: f64 = 1.1;

/// A channel of the core, fed by a channel of the recording.
#[derive(Clone, Debug)]
struct Lane {
    channel: usize,
    scale: Scale,
}

#[derive(Clone, Debug)]
struct Inputs {
    /// The recording's number of channels.
    width: usize,
    lanes: Vec<Lane>,
}

impl Inputs {
    /// Each lane's code and flags.
    fn codes(&self, frame: &[f64]) -> impl Iterator<Item = (i64, u8)> {
        self.lanes.iter().map(move |lane| {
            let (code, clipped) = lane.scale.code(frame[lane.channel]);
            (code, CLIPPED * u8::from(clipped))
        })
    }

    fn lane_of(&self, channel: usize) -> usize {
        self.lanes
            .iter()
            .position(|lane| lane.channel == channel)
            .expect("every channel has a lane")
    }
}

pub fn fit(design: &Design, source: &mut dyn Source, request: &Request) -> Result<Fit> {
    request.uses_only(design, &["--reference", "--full-scale"])?;
    let (rate, info) = (request.known_rate()?, source.info().clone());
    let surveys = Survey::all(source)?;
    let mut notes = Vec::new();
    let references = references(&info, &surveys, request, &mut notes)?;
    let inputs = inputs(design.params()?, &info, &surveys, request, &references, &mut notes)?;

    let onset = references.iter().filter_map(|&reference| surveys[reference].onset()).min();
    let sized =
        design.resized([("channels", inputs.lanes.len().into()), ("rate_hz", rate.into())])?;
    let (usual, fitted) = training_times(sized.params()?, sized.is_free("training_log2"), onset);
    let design = sized.with("training_log2", fitted.unwrap_or(usual))?;
    let params: &Params = design.params()?;

    let mut settings: Vec<Settings> =
        (0..params.channels).map(|lane| Settings::initial(lane, params.channels)).collect();
    let outputs: Vec<usize> =
        request.channels.iter().map(|&channel| inputs.lane_of(channel)).collect();
    for (&lane, &reference) in outputs.iter().zip(&references) {
        settings[lane].reference = inputs.lane_of(reference);
    }
    let quiet_start = fitted.is_some();
    if !params.is_published() {
        let training = params.warm_up() + (1 << params.training_log2);
        let excerpt = Excerpt::read(source, &inputs, training, onset.unwrap_or(0))?;
        let choose = |&lane: &usize| {
            let reference = settings[lane].reference;
            let gates: &[Gate] = match onset {
                _ if quiet_start => &[Gate::Slope, Gate::Open, Gate::Level],
                None if !excerpt.is_stimulated(reference, rate) => return None,
                _ => &[Gate::Open, Gate::Level],
            };
            Some(excerpt.best(params, lane, settings[lane], gates))
        };
        let chosen: Vec<Option<Settings>> = outputs.par_iter().map(choose).collect();
        for (&lane, chosen) in outputs.iter().zip(&chosen) {
            settings[lane] = chosen.unwrap_or(settings[lane]);
        }
        let gates: Vec<_> =
            chosen.iter().map(|chosen| chosen.map(|settings| settings.gate)).collect();
        notes.extend(notes::gates(&info, &request.channels, &gates, quiet_start));
    } else if !quiet_start {
        let note = "There is no quiet stretch before the first artifact, and the published \
                    algorithm needs one to find any. Try the default algorithm.";
        notes.push(note.into());
    }

    let trains = outputs.iter().any(|&lane| settings[lane].gate == Gate::Slope);
    let design = if trains { design } else { sized.with("training_log2", usual)? };
    if trains {
        notes.push(notes::training(design.params()?, info.samples));
    }
    let registers = register_values(design.params()?, &outputs, &settings);
    let wiring = Wiring {
        inputs: inputs.lanes.iter().map(|lane| (lane.channel, lane.scale)).collect(),
        outputs: outputs.iter().map(|&lane| (lane, inputs.lanes[lane].scale)).collect(),
        ..Wiring::default()
    };
    Ok(Fit { registers, notes, ..Fit::new(design, Method::Blind, wiring) })
}

/// The reference of each requested channel.
fn references(
    info: &Info,
    surveys: &[Survey],
    request: &Request,
    notes: &mut Vec<String>,
) -> Result<Vec<usize>> {
    let name = |channel: usize| format!("{:?}", info.channels[channel].name);
    ensure!(
        info.channels.len() > 1,
        "ASAR needs a second channel as its reference, and the recording has one; try the \
         `template` design"
    );
    if let Some(reference) = request.reference {
        ensure!(
            request.channels != [reference],
            "channel {} cannot be its own reference; give another with --reference",
            name(reference)
        );
        ensure!(
            !surveys[reference].is_flat(),
            "the reference, channel {}, is flat; give another with --reference",
            name(reference)
        );
    }
    // Status and trigger channels are large, but are not voltages.
    let has_voltages =
        info.channels.iter().filter(|channel| channel.microvolts().is_some()).count() > 1;
    let unit = |channel: usize| {
        if has_voltages { info.channels[channel].microvolts().unwrap_or(0.0) } else { 1.0 }
    };
    let size = |channel: usize| unit(channel) * surveys[channel].artifact_size();
    let mut ranked: Vec<usize> = (0..surveys.len()).collect();
    ranked.sort_by(|&a, &b| size(b).total_cmp(&size(a)));
    ranked.splice(..0, request.reference);

    let other_than =
        |channel: usize| ranked.iter().copied().find(|&other| other != channel).unwrap_or(0);
    let (first, second) = (ranked[0], other_than(ranked[0]));
    if request.reference.is_none() && request.channels != [first] {
        notes.push(format!(
            "The reference is channel {}, which has the largest artifact.",
            name(first)
        ));
    }
    if request.channels.contains(&first) {
        let (first, second) = (name(first), name(second));
        notes.push(format!(
            "The reference of channel {first} is channel {second}, which has the largest artifact \
             of the others."
        ));
    }
    Ok(request.channels.iter().map(|&channel| other_than(channel)).collect())
}

fn inputs(
    params: &Params,
    info: &Info,
    surveys: &[Survey],
    request: &Request,
    references: &[usize],
    notes: &mut Vec<String>,
) -> Result<Inputs> {
    let mut lanes: Vec<Lane> = Vec::new();
    for &channel in request.channels.iter().chain(references) {
        if lanes.iter().any(|lane| lane.channel == channel) {
            continue;
        }
        let (survey, described) = (&surveys[channel], &info.channels[channel]);
        let fitted = if survey.is_flat() { 1.0 } else { HEADROOM * survey.reach(survey.mean()) };
        let (centre, full_scale) =
            request.full_scale.map_or((survey.mean(), fitted), |given| (0.0, given));
        ensure!(
            full_scale.is_finite(),
            "channel {:?} has values too large to scale",
            described.name
        );
        if survey.reach(centre) > full_scale {
            notes.push(notes::clips(described, survey.reach(centre)));
        }
        lanes.push(Lane { channel, scale: Scale::new(params.sample(), centre, full_scale) });
    }
    if lanes.len() > MAX_CHANNELS {
        bail!(
            "ASAR takes 1 to {MAX_CHANNELS} channels with their references, not {}; choose some \
             with --channel",
            lanes.len()
        );
    }
    if request.full_scale.is_none() {
        notes.push(notes::scaling(&info.channels[lanes[0].channel], lanes[0].scale));
    }
    Ok(Inputs { width: info.channels.len(), lanes })
}

/// The `training_log2` that suits the rate, and the one that also ends before `onset`, if any does.
/// Unless the key `is_free`, only the design's own will do.
fn training_times(params: &Params, is_free: bool, onset: Option<usize>) -> (u32, Option<u32>) {
    let by_rate = (params.rate_hz * TRAINING_SECONDS).log2().round() as u32;
    let least = if is_free { *TRAINING_LOG2.start() } else { params.training_log2 };
    let usual = by_rate.clamp(least, params.training_log2);
    // An artifact starts a little before it is steep.
    let ends_in_time =
        |log2: &u32| onset.is_some_and(|onset| params.warm_up() + (1 << log2) + 8 <= onset);
    (usual, (least..=usual).rev().find(ends_in_time))
}

fn register_values(
    params: &Params,
    lanes: &[usize],
    settings: &[Settings],
) -> Vec<(String, String)> {
    let fields = |&lane: &usize| {
        let Settings { reference, gate, step, .. } = settings[lane];
        let mut fields = vec![("reference", reference.to_string())];
        if !params.is_published() {
            fields.extend([("gate", gate.keyword()), ("step", step.to_string())]);
        }
        fields.into_iter().map(move |(field, value)| (format!("channel[{lane}].{field}"), value))
    };
    lanes.iter().flat_map(fields).collect()
}
