//! The steps of sizing a design to a recording that do not depend on the core.

use anyhow::Result;
use serde_json::Value;
use stimcore_signals::recording::Source;
use stimcore_signals::triggers::{self, Origin, Pulses};

use super::{Request, Triggers};
use crate::Design;

/// The pulses that `request` points to, checked against the recording.
pub fn pulses(design: &Design, source: &mut dyn Source, request: &Request) -> Result<Pulses> {
    request.uses_only(design, &["--triggers", "--full-scale"])?;

    let origin = match &request.triggers {
        Triggers::Recording => Origin::Recording,
        Triggers::File(path, given) => Origin::File(path, *given),
        Triggers::Channel(channel) => Origin::Channel(*channel),
    };
    triggers::locate(source, &request.channels, request.known_rate()?, origin)
}

/// `design` with the requested channels and rate, with `forced`, and with those of `choices`
/// that the user has not set.
pub fn resized(
    design: &Design,
    request: &Request,
    forced: &[(&str, Value)],
    choices: &[(&str, Value)],
) -> Result<Design> {
    let mut changes = forced.to_vec();
    changes.push(("channels", request.channels.len().into()));
    changes.push(("rate_hz", request.known_rate()?.into()));
    for (key, value) in choices {
        if is_free(design, key)? {
            changes.push((key, value.clone()));
        }
    }
    design.resized(changes)
}

/// Whether `key` has the value that it has in the preset named after the design's core.
pub fn is_free(design: &Design, key: &str) -> Result<bool> {
    let value = |design: &Design| {
        design.parameters().iter().find(|other| other.key == key).map(|found| found.value.clone())
    };
    Ok(value(design) == value(&Design::preset(design.kind().name)?))
}
