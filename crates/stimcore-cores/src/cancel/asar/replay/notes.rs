//! What was chosen for a recording, and sentences on it.

use std::ops::Range;

use stimcore_signals::numbers::figure;
use stimcore_signals::recording::{Channel, Info};
use stimcore_signals::triggers::Nature;

use super::references::References;
use super::signs::Stimulation;
use crate::asar::{Gate, Params, Settings};
use crate::replay::Scale;

/// What is done with one output.
pub struct Choice {
    pub lane: usize,
    /// In the recording.
    pub channel: usize,
    /// What its reference shows.
    pub stimulation: Option<Stimulation>,
    pub settings: Settings,
}

impl Choice {
    /// None if the channel is left as it is.
    pub fn gate(&self) -> Option<Gate> {
        (!self.settings.bypass).then_some(self.settings.gate)
    }
}

/// `value` in the channel's unit, to four figures of `size`.
fn amount(channel: &Channel, value: f64, size: f64) -> String {
    channel.unit.iter().fold(figure(value, size), |number, unit| format!("{number} {unit}"))
}

pub fn clips(channel: &Channel, reach: f64, is_glitch: bool) -> String {
    let (name, reach) = (&channel.name, amount(channel, reach, reach));
    let end = if is_glitch { " in a glitch" } else { "; raise --full-scale or leave it out" };
    format!("Channel {name:?} reaches {reach} and clips{end}.")
}

pub fn scaling(channel: &Channel, Scale { centre, step, shape }: Scale) -> String {
    let full_scale = step * shape.max() as f64;
    let [centre, span] = [centre, full_scale].map(|value| amount(channel, value, full_scale));
    format!(
        "Each channel is centred and scaled to fill {} bits; channel {:?} spans {centre} ± {span}.",
        shape.width, channel.name
    )
}

/// `by_size` ranks the channels whatever their condition.
pub fn references(
    info: &Info,
    references: &References,
    named: Option<usize>,
    by_size: &[usize],
) -> Vec<String> {
    let name = |channel: usize| format!("channel {:?}", info.channels[channel].name);
    let fault = |channel: usize| {
        let condition = &references.conditions[channel];
        let (span, fault) = condition.faults.first()?;
        let (first, count) = (span.start, condition.faulty_samples());
        Some(format!("is {fault} from sample {first} ({count} samples in all)"))
    };
    let mut notes = Vec::new();
    for profile in references.used().filter(|profile| profile.stimulation.is_some()) {
        let (reference, pairs) =
            (profile.channel, references.outputs.iter().zip(&references.of_outputs));
        let users: Vec<usize> =
            pairs.filter(|pair| *pair.1 == reference).map(|pair| *pair.0).collect();
        let larger = by_size.iter().take_while(|&&channel| channel != reference);
        let failed = larger.filter(|c| users != [**c]).find_map(|&c| Some((name(c), fault(c)?)));
        let why = failed
            .map_or(String::new(), |(name, fault)| format!(" that can be trusted: {name} {fault}"));
        match users[..] {
            _ if Some(reference) == named => {}
            [user] if notes.len() + usize::from(named.is_some()) > 0 => notes.push(format!(
                "The reference of {} is {}, which has the largest artifact of the others{why}.",
                name(user),
                name(reference)
            )),
            _ => notes.push(format!(
                "The reference is {}, which has the largest artifact{why}.",
                name(reference)
            )),
        }
        notes.extend(fault(reference).map(|fault| {
            format!("The reference, {}, {fault}. What that spoils is flagged.", name(reference))
        }));
    }
    notes
}

pub fn intruders(info: &Info, reference: usize, nature: Nature) -> String {
    format!(
        "Beside its pulses channel {:?} has {}, which would open the gate too, so the pulses were \
         found first.",
        info.channels[reference].name,
        nature.name()
    )
}

pub fn training(params: &Params, samples: usize, lead_in: Option<Range<usize>>) -> String {
    let length = 1 << params.training_log2;
    let seconds = |samples: usize| samples as f64 / params.rate_hz;
    match lead_in {
        Some(quiet) => format!(
            "It first trains on the {length} quiet samples from {:.2} s, as a board would have \
             before the stimulation.",
            seconds(quiet.start)
        ),
        None if samples <= length => format!(
            "The recording's {samples} samples end within the {length} of training, so nothing is \
             removed."
        ),
        None => format!(
            "It trains on the first {length} samples ({:.2} s), which pass through.",
            seconds(length)
        ),
    }
}

pub fn gates(
    params: &Params,
    info: &Info,
    references: &References,
    choices: &[Choice],
    has_quiet: bool,
) -> Vec<String> {
    let open = match has_quiet {
        true => "The artifact is more than brief pulses, so the gate is always open",
        false => "There is no quiet stretch to train on, so the gate is always open",
    };
    let reason = |choice: &Choice| match choice.gate() {
        Some(Gate::Slope) if params.is_published() && !has_quiet => {
            "The published algorithm needs a quiet stretch to find artifacts, and there is none; \
             try the default algorithm"
                .into()
        }
        Some(Gate::Slope) if params.is_published() => {
            "The template is what lies far from the mean".into()
        }
        Some(Gate::Slope) if params.triggered => format!(
            "The gate opens only at each pulse's time, for {:.1} ms",
            1e3 * params.hangover as f64 / params.rate_hz
        ),
        Some(Gate::Slope) => {
            "There is a quiet stretch to train on, so the gate opens on steep slopes".into()
        }
        Some(Gate::Open) => open.into(),
        Some(Gate::Level) => format!("{open} and follows the level"),
        None if choice.stimulation.is_some() => {
            "The reference's artifact does not show, so nothing is changed".into()
        }
        None => {
            let others = references.used().find_map(|profile| profile.others());
            let seen = others.map_or(String::new(), |nature| format!(", only {}", nature.name()));
            format!("No artifact shows on the reference{seen}, so nothing is changed")
        }
    };
    let mut groups: Vec<(String, Vec<&str>)> = Vec::new();
    for choice in choices {
        let (reason, name) = (reason(choice), info.channels[choice.channel].name.as_str());
        match groups.iter_mut().find(|group| group.0 == reason) {
            Some((_, names)) => names.push(name),
            None => groups.push((reason, vec![name])),
        }
    }
    let note = |(reason, names): (String, Vec<&str>)| match names.len() == choices.len() {
        true => format!("{reason}."),
        false => format!("{reason} for {}.", names.join(", ")),
    };
    let caution = choices.iter().any(|choice| choice.gate() == Some(Gate::Level)).then(|| {
        "That gate also removes slow neural signal that a channel shares with its reference.".into()
    });
    groups.into_iter().map(note).chain(caution).collect()
}

pub const GUARD: &str = "Around each pulse the guard holds any step that stands out, so a spike or a \
    discharge there is lost too. --flags marks those samples; template and periodic keep them.";

/// `is_guarded` if the guard holds what has not been learned.
pub fn learning(is_primed: bool, is_guarded: bool) -> Option<&'static str> {
    match (is_primed, is_guarded) {
        (true, _) => {
            Some("It learns from the whole recording first, and then cleans it from the start.")
        }
        (false, true) => None,
        (false, false) => Some(
            "Until it has learned the artifact, some of that passes without a flag; --prime mends this.",
        ),
    }
}
