//! Sentences on what was chosen for a recording.

use stimcore_signals::numbers::figure;
use stimcore_signals::recording::{Channel, Info};

use crate::asar::{Gate, Params};
use crate::replay::Scale;

/// `value` in the channel's unit, to four figures of `size`.
fn amount(channel: &Channel, value: f64, size: f64) -> String {
    channel.unit.iter().fold(figure(value, size), |number, unit| format!("{number} {unit}"))
}

pub fn clips(channel: &Channel, reach: f64) -> String {
    let (name, reach) = (&channel.name, amount(channel, reach, reach));
    format!("Channel {name:?} reaches {reach} and clips; raise --full-scale or leave it out.")
}

pub fn scaling(channel: &Channel, Scale { centre, step, shape }: Scale) -> String {
    let full_scale = step * shape.max() as f64;
    let [centre, span] = [centre, full_scale].map(|value| amount(channel, value, full_scale));
    format!(
        "Each channel is centred and scaled to fill {} bits; channel {:?} spans {centre} ± {span}.",
        shape.width, channel.name
    )
}

pub fn training(params: &Params, samples: usize) -> String {
    let length = 1 << params.training_log2;
    if samples <= length {
        return format!(
            "The recording's {samples} samples end within the {length} of training, so nothing is \
             removed."
        );
    }
    format!(
        "It trains on the first {length} samples ({:.2} s), which pass through.",
        length as f64 / params.rate_hz
    )
}

pub fn gates(
    info: &Info,
    channels: &[usize],
    gates: &[Option<Gate>],
    quiet_start: bool,
) -> Vec<String> {
    let open = if quiet_start {
        "The artifact is more than brief pulses, so the gate is always open"
    } else {
        "There is no quiet stretch to train on, so the gate is always open"
    };
    let level = format!("{open} and follows the level");
    let reasons = [
        (Some(Gate::Slope), "The recording starts quiet, so the gate opens on steep slopes"),
        (Some(Gate::Open), open),
        (Some(Gate::Level), level.as_str()),
        (None, "No artifact shows on the reference, so the gate should stay shut"),
    ];
    let note = |(gate, reason): (Option<Gate>, &str)| {
        let chosen = channels.iter().zip(gates).filter(|(_, other)| **other == gate);
        let names: Vec<&str> =
            chosen.map(|(&channel, _)| info.channels[channel].name.as_str()).collect();
        match names.len() {
            0 => None,
            count if count == channels.len() => Some(format!("{reason}.")),
            _ => Some(format!("{reason} for {}.", names.join(", "))),
        }
    };
    let caution = gates.contains(&Some(Gate::Level)).then(|| {
        "That gate also removes slow neural signal that a channel shares with its reference.".into()
    });
    reasons.into_iter().filter_map(note).chain(caution).collect()
}
