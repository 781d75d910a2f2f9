//! Joining detectors to a recording's channels, and choosing their scales and thresholds.

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use stimcore_hdl::prelude::*;
use stimcore_signals::numbers::significant;
use stimcore_signals::recording::{Filled, Health, Info, Source};

use super::{Choices, Replay, Trace, Unit};
use crate::design::{Design, Keys};
use crate::detector::params::PREFIXES;
use crate::detector::{Feature, FeatureKind, Params};
use crate::replay::{Engine, Request, Scale};

/// Full scale over the recording's furthest value from its mean.
const HEADROOM: f64 = 2.0;
/// With fewer codes of 16 bits from one sample to the next, 24 bits are taken.
const CODES_PER_STEP: f64 = 8.0;
/// The share of the time that a chosen threshold is passed.
const STRONGEST: f64 = 0.25;
/// A spike's chosen threshold, in standard deviations of the noise.
const SPIKE_DEVIATIONS: f64 = 4.5;
/// The median magnitude of Gaussian noise, in the same.
const MEDIAN_DEVIATIONS: f64 = 0.6745;
/// The least threshold that is chosen, as a share of full scale.
const LEAST_THRESHOLD: f64 = 1e-5;
/// The readings that thresholds are chosen from, over all traces.
const MOST_READINGS: usize = 1 << 22;

pub fn plan(
    design: &Design,
    source: &mut Filled,
    request: &Request,
    choices: Choices,
) -> Result<Replay> {
    let info = source.info().clone();
    request.check(&info)?;
    request.uses_only(design, &["--reference", "--full-scale"])?;
    let features = design.params::<Params>()?.features();
    let is_open = |&n: &usize| {
        let is_given = n == 0 && choices.threshold.is_some();
        !is_given && features[n].baseline_s.is_none() && design.is_free(&key(n, "threshold"))
    };
    let open: Vec<usize> = (0..features.len()).filter(is_open).collect();
    let surveys = Health::of(source, &Vec::from_iter(0..info.channels.len()))?;
    let sizer = Sizer { design, info: &info, surveys: &surveys, request, choices, open: &open };
    let groups = groups(features, request)?;
    let units = |thresholds: &dyn Fn(usize, usize) -> Option<f64>| -> Result<Vec<Unit>> {
        let unit = |(n, columns): (usize, &Vec<usize>)| sizer.unit(columns, &|f| thresholds(n, f));
        groups.iter().enumerate().map(unit).collect()
    };
    let mut replay = assemble(units(&|_, _| None)?, &info, Engine::Fixed)?;
    let mut notes = Vec::new();
    if !open.is_empty() {
        let chosen = choose_thresholds(&replay, source, features)?;
        replay.units = units(&|unit, feature| Some(chosen[unit * features.len() + feature]))?;
        notes.extend(open.iter().map(|&n| explain(&features[n], n)));
    }
    let is_in_microvolts = |n| !open.contains(&n) && (n > 0 || choices.threshold.is_none());
    let has_written =
        (0..features.len()).any(|n| is_in_microvolts(n) && features[n].baseline_s.is_none());
    if has_written && info.channels[groups[0][0]].microvolts().is_none() {
        notes.push("The recording gives no voltage, so its values are taken as microvolts.".into());
    }
    let mut replay = assemble(replay.units, &info, request.engine)?;
    replay.notes.splice(..0, notes);
    Ok(replay)
}

fn key(feature: usize, name: &str) -> String {
    format!("{}{name}", PREFIXES[feature])
}

/// The recording's columns that are the channels of each detector.
fn groups(features: &[Feature], request: &Request) -> Result<Vec<Vec<usize>>> {
    let named = features.iter().flat_map(|own| [own.channel].into_iter().chain(own.minus));
    let (needed, chosen) = (named.max().unwrap_or(0) + 1, request.channels.len());
    if needed > 1 {
        ensure!(request.reference.is_none(), "the design names its channels; drop --reference");
        ensure!(
            needed <= chosen,
            "the design watches channel {}, counted from 0 among those chosen, and only {chosen} \
             were chosen",
            needed - 1
        );
        return Ok(vec![request.channels[..needed].to_vec()]);
    }
    let watched = request.channels.iter().filter(|&&channel| Some(channel) != request.reference);
    let groups: Vec<Vec<usize>> =
        watched.map(|&channel| [channel].into_iter().chain(request.reference).collect()).collect();
    ensure!(!groups.is_empty(), "--reference is subtracted, so it must be another channel");
    Ok(groups)
}

struct Sizer<'a> {
    design: &'a Design,
    info: &'a Info,
    surveys: &'a [Health],
    request: &'a Request,
    choices: Choices,
    /// The features whose thresholds are to be chosen.
    open: &'a [usize],
}

impl Sizer<'_> {
    /// `chosen` gives an open feature's threshold in the recording's unit, once that is known.
    fn unit(&self, columns: &[usize], chosen: &dyn Fn(usize) -> Option<f64>) -> Result<Unit> {
        let (design, params) = (self.design, self.design.params::<Params>()?);
        let channel = |column: &usize| &self.info.channels[*column];
        let first = channel(&columns[0]);
        if let Some(other) = columns.iter().map(channel).find(|other| other.unit != first.unit) {
            anyhow::bail!("channels {:?} and {:?} are in different units", first.name, other.name);
        }
        let (scale, microvolts) = self.scale(columns, params)?;
        let mut keys: Vec<(String, Value)> = vec![
            ("channels".into(), columns.len().into()),
            ("rate_hz".into(), Keys::plain(self.request.known_rate()?)),
            ("bits".into(), scale.shape.width.into()),
            ("uv_per_code".into(), (scale.step * microvolts).into()),
        ];
        let mut set = |key: String, value: f64| keys.push((key, Keys::plain(value)));
        for (n, feature) in params.features().iter().enumerate() {
            if self.request.reference.is_some() {
                set(key(n, "minus"), 1.0);
            }
            match (self.open.contains(&n), chosen(n)) {
                (true, Some(value)) => set(key(n, "threshold"), significant(value * microvolts, 4)),
                // Until then only a spike's sign matters.
                (true, None) => {
                    let is_negative = feature.threshold < 0.0;
                    let any =
                        if is_negative { -scale.step * scale.shape.max() as f64 } else { 0.0 };
                    set(key(n, "threshold"), any * microvolts);
                    set(key(n, "lower_threshold"), 0.0);
                }
                (false, _) => {}
            }
        }
        let Choices { band_hz, phase_deg, threshold } = self.choices;
        if let Some([low, high]) = band_hz {
            set("band_low_hz".into(), low);
            set("band_high_hz".into(), high);
        }
        if let Some(threshold) = threshold {
            let is_relative = params.features()[0].baseline_s.is_some();
            set("threshold".into(), if is_relative { threshold } else { threshold * microvolts });
        }
        if let Some(degrees) = phase_deg {
            set("phase_deg".into(), degrees);
            keys.push(("event".into(), "phase".into()));
        }
        let design = design.resized(keys.iter().map(|(key, value)| (&key[..], value.clone())));
        let design = design.with_context(|| {
            format!(
                "for channel {:?}, in microvolts, whose largest value or --full-scale sets a full \
                 scale of {}",
                first.name,
                significant(microvolts * scale.step * scale.shape.max() as f64, 3)
            )
        })?;
        let centre = |column: usize| match self.request.full_scale {
            Some(_) => 0.0,
            None => self.surveys[column].mean(),
        };
        let lanes =
            columns.iter().map(|&column| (column, Scale { centre: centre(column), ..scale }));
        Ok(Unit { design, lanes: lanes.collect() })
    }

    /// The scale of these columns, and the microvolts in their unit.
    fn scale(&self, columns: &[usize], params: &Params) -> Result<(Scale, f64)> {
        let microvolts = self.info.channels[columns[0]].microvolts().unwrap_or(1.0);
        let surveys = || columns.iter().map(|&column| &self.surveys[column]);
        let reach = surveys().map(|survey| survey.reach(survey.mean())).fold(0.0, f64::max);
        let full_scale = self.request.full_scale;
        let full_scale = full_scale.unwrap_or(if reach > 0.0 { HEADROOM * reach } else { 1.0 });
        ensure!(full_scale.is_finite(), "the recording has values too large to scale");
        let is_coarse =
            |survey: &Health| survey.mean_step() < CODES_PER_STEP * full_scale / 32768.0;
        let bits = if surveys().any(is_coarse) { 24 } else { 16 };
        let shape = if self.design.is_free("bits") { signed(bits) } else { params.format.sample() };
        let is_written = !self.design.is_free("uv_per_code") && self.request.full_scale.is_none();
        let written =
            params.settings.as_ref().and_then(|own| own.uv_per_code).filter(|_| is_written);
        let uv_per_code =
            written.unwrap_or(significant(microvolts * full_scale / shape.max() as f64, 6));
        Ok((Scale { shape, centre: 0.0, step: uv_per_code / microvolts }, microvolts))
    }
}

fn assemble(units: Vec<Unit>, info: &Info, engine: Engine) -> Result<Replay> {
    let mut traces = Vec::new();
    for Unit { design, lanes } in &units {
        for (n, feature) in design.params::<Params>()?.features().iter().enumerate() {
            let channel = lanes[feature.channel].0;
            let (mut name, unit) =
                (info.channels[channel].name.clone(), &info.channels[channel].unit);
            name.extend(
                feature.minus.map(|lane| format!(" - {}", info.channels[lanes[lane].0].name)),
            );
            let (measure, unit) = match feature.kind {
                FeatureKind::Power => ("band amplitude", unit.clone()),
                FeatureKind::LineLength => {
                    ("line length", unit.as_ref().map(|unit| format!("{unit}/ms")))
                }
                FeatureKind::Spike => ("spike band", unit.clone()),
            };
            traces.push(Trace { channel, name, measure, unit, is_second: n > 0 });
        }
    }
    let (design, _) = units[0].design.settled();
    Ok(Replay { design, notes: Vec::new(), traces, units, engine })
}

/// One for each trace, in its unit, from the frames on which its detector can see and its signal
/// is not flat. A spike's takes the other sign if the large deflections mostly have that.
fn choose_thresholds(
    probe: &Replay,
    source: &mut Filled,
    features: &[Feature],
) -> Result<Vec<f64>> {
    let stride = (source.info().samples * probe.traces.len()).div_ceil(MOST_READINGS) | 1;
    let mut seen = vec![Vec::new(); probe.traces.len()];
    let mut before = vec![f64::NAN; seen.len()];
    probe.play(source, |sample, readings| {
        for ((seen, before), reading) in seen.iter_mut().zip(&mut before).zip(readings) {
            let moves = (reading.input - std::mem::replace(before, reading.input)).abs() > 0.0;
            let counts = sample % stride == 0 && moves && !reading.decision.blind;
            seen.extend(counts.then_some(reading.value));
        }
        Ok(())
    })?;
    ensure!(
        seen.iter().any(|values| !values.is_empty()),
        "the detector never settles: the recording is too short for this band and smoothing, or \
         too much of it is missing or flat"
    );
    let full_scales = probe.units.iter().map(|unit| Ok(unit.start(Engine::Fixed)?.1.full_scales));
    let full_scales = full_scales.collect::<Result<Vec<_>>>()?;
    let choose = |((mut values, full_scale), feature): ((Vec<f64>, f64), &Feature)| {
        values.sort_by(|a, b| a.abs().total_cmp(&b.abs()));
        let at = |share: f64| values.get((share * values.len() as f64) as usize).map(|x| x.abs());
        let size = match feature.kind {
            FeatureKind::Spike => {
                at(0.5).map(|median| SPIKE_DEVIATIONS * median / MEDIAN_DEVIATIONS)
            }
            _ => at(if feature.below { STRONGEST } else { 1.0 - STRONGEST }),
        };
        let threshold =
            size.unwrap_or(0.0).max(LEAST_THRESHOLD * full_scale.abs()).copysign(full_scale);
        let excess = |of: f64| values.iter().map(|x| (x / of - 1.0).max(0.0).powi(2)).sum::<f64>();
        if excess(-threshold) > 2.0 * excess(threshold) + 1.0 { -threshold } else { threshold }
    };
    Ok(seen
        .into_iter()
        .zip(full_scales.concat())
        .zip(features.iter().cycle())
        .map(choose)
        .collect())
}

fn explain(feature: &Feature, index: usize) -> String {
    let rule = match (feature.kind, feature.below) {
        (FeatureKind::Spike, _) => {
            format!(
                "is {SPIKE_DEVIATIONS} standard deviations of the noise, found from the median, on the side of the larger spikes"
            )
        }
        (_, false) => "takes the strongest quarter of the recording".into(),
        (_, true) => "takes the weakest quarter of the recording".into(),
    };
    let (which, way) =
        [("", "--threshold"), (" for the second feature", "second_threshold")][index];
    format!("No threshold was given{which}, so it {rule}; {way} sets another.")
}
