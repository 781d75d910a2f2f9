//! Sizing a stage to a recording.

use anyhow::Result;
use stimcore_hdl::prelude::*;
use stimcore_signals::numbers::significant;
use stimcore_signals::recording::{Health, Source};

use super::{Settings, Stage};
use crate::design::{Core, Design};
use crate::replay::{Fit, Method, Request, Scale, Wiring, sizing};

/// Full scale over the recording's peak, which leaves room for a filter's overshoot.
const HEADROOM: f64 = 2.0;
/// The codes that the quietest channel ought to move by from one sample to the next.
const CODES_PER_STEP: f64 = 8.0;

/// Sizes a design of the stage `S`.
pub fn fit<S: Stage>(design: &Design, source: &mut dyn Source, request: &Request) -> Result<Fit> {
    let (peak, quietest_step) = survey(source, &request.channels)?;
    let full_scale = request.full_scale.unwrap_or(if peak > 0.0 { HEADROOM * peak } else { 1.0 });
    let bits = (2.0 * full_scale * CODES_PER_STEP / quietest_step).log2().ceil().clamp(16.0, 24.0);
    let design = sizing::resized(design, request, &[("bits", (bits as u32).into())])?;
    let stage: &S = design.params()?;
    let scale = Scale::new(stage.format().sample(), 0.0, full_scale);
    let settings = Settings::new(stage.registers());
    let ratio = stage.alignment_with(&settings).ratio;

    let mut notes =
        vec![stage.describe(), format!("Full scale is {}.", significant(full_scale, 4))];
    if ratio > 1 {
        notes.push(format!(
            "The core gives one sample for every {ratio}. To keep the input's length, each is repeated \
             over the {ratio} that it is centred on."
        ));
    }
    let value = |register: &Register| {
        let index = if register.count > 1 { "[0]" } else { "" };
        let name = format!("{}{index}.{}", register.name, register.fields[0].name);
        (name, settings.get(&register.name).to_string())
    };
    let derived = stage.settings().iter().map(value).collect();
    let mut wiring = Wiring::straight(&request.channels, std::iter::repeat(scale));
    let mut written = settings.clone();
    design.register_values()?.iter().try_for_each(|value| value.write(&mut written))?;
    if written.bypass() {
        wiring.verbatim = (0..request.channels.len()).collect();
    }
    Ok(Fit { derived, notes, ..Fit::new(design, Method::Filter, wiring) })
}

/// The largest magnitude on these channels, and the least mean step of any that is not flat.
fn survey(source: &mut dyn Source, columns: &[usize]) -> Result<(f64, f64)> {
    let surveys = Health::of(source, columns)?;
    let peak = surveys.iter().map(|survey| survey.reach(0.0)).fold(0.0, f64::max);
    let steps = surveys.iter().map(Health::mean_step).filter(|&step| step > 0.0);
    Ok((peak, steps.fold(f64::INFINITY, f64::min)))
}
