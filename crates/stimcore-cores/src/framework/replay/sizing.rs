//! The steps of sizing a design to a recording that do not depend on the core.

use anyhow::Result;
use serde_json::Value;
use stimcore_signals::recording::Source;
use stimcore_signals::triggers::{self, Origin, Pulses};

use super::{Request, Triggers};
use crate::design::{Design, Keys};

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

/// `design` with the requested channels and rate, and with those of `choices` that the user has
/// not written.
pub fn resized(design: &Design, request: &Request, choices: &[(&str, Value)]) -> Result<Design> {
    let rate = Keys::plain(request.known_rate()?);
    design.fitted(&[("channels", request.channels.len().into()), ("rate_hz", rate)], choices)
}
