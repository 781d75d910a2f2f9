//! Sizing the core to a recording.

use anyhow::Result;
use stimcore_signals::recording::Source;

use super::params::{MAX_TAPS, Params};
use crate::Design;
use crate::replay::{Plan, Request, sizing};
use crate::triggered::feedback::replay::Needs;

pub(super) fn plan(
    asked: &Params,
    design: &Design,
    source: &mut dyn Source,
    request: &Request,
) -> Result<Plan> {
    let needs = Needs::of(&asked.layout, design, source, request)?;
    let choices = [
        ("taps", needs.taps(&asked.layout, MAX_TAPS).into()),
        ("adc_bits", needs.adc_bits().max(10).into()),
    ];
    let sized = sizing::resized(design, request, &choices)?;
    let params: &Params = sized.params()?;
    let replayer = needs.replayer(params, needs.adc_step(&params.layout), request.engine)?;
    needs.plan::<Params>(sized, replayer)
}
