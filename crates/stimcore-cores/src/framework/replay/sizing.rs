//! The steps of sizing a design to a recording that do not depend on the core.

use anyhow::Result;
use serde_json::Value;
use stimcore_signals::recording::Source;
use stimcore_signals::triggers::{self, Options, Origin, Pulses};

use super::{Fit, Request, Triggers};
use crate::design::{Design, Keys};

/// The pulses that `request` points to, checked against the recording. The core also has a use for
/// `flags`.
pub fn pulses(
    design: &Design,
    source: &mut dyn Source,
    request: &Request,
    flags: &[&str],
) -> Result<Pulses> {
    request.uses_only(
        design,
        &[&["--triggers", "--exact-triggers", "--full-scale"], flags].concat(),
    )?;
    let mut options = Options::default();
    options.exact = request.exact_triggers;
    options.window = request.window.map(|(before, after)| [before / 1e3, after / 1e3]);
    let origin = match &request.triggers {
        Triggers::Recording => Origin::Recording,
        Triggers::File(path, given) => Origin::File(path, *given),
        Triggers::Channel(channel) => Origin::Channel(*channel),
    };
    triggers::locate_with(source, &request.channels, request.known_rate()?, origin, options)
}

/// Lets the channels that have no artifact pass as they are.
pub fn spare_unaffected(fit: &mut Fit, pulses: &Pulses, request: &Request) {
    let spared: Vec<usize> = (0..pulses.affected.len()).filter(|&n| !pulses.affected[n]).collect();
    let names: Vec<String> = spared.iter().map(|&n| request.channels[n].to_string()).collect();
    if !spared.is_empty() {
        fit.notes.push(format!(
            "Left unchanged for having no artifact: channel{} {}. On a board, lead {} round the core.",
            if spared.len() > 1 { "s" } else { "" },
            names.join(", "),
            if spared.len() > 1 { "them" } else { "it" },
        ));
    }
    fit.wiring.verbatim = spared;
}

/// `design` with the requested channels and rate, and with those of `choices` that the user has
/// not written.
pub fn resized(design: &Design, request: &Request, choices: &[(&str, Value)]) -> Result<Design> {
    let rate = Keys::plain(request.known_rate()?);
    design.fitted(&[("channels", request.channels.len().into()), ("rate_hz", rate)], choices)
}
