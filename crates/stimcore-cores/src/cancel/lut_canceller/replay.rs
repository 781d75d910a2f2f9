//! Sizing the core to a recording.

use anyhow::Result;
use stimcore_signals::recording::Source;

use super::params::{MAX_STIMULATORS, MAX_TAPS, Params};
use crate::Design;
use crate::replay::{Plan, Request, sizing};
use crate::triggered::feedback::replay::Needs;
use crate::triggered::feedback::{Feedback, Layout};

pub(super) fn plan(
    asked: &Params,
    design: &Design,
    source: &mut dyn Source,
    request: &Request,
) -> Result<Plan> {
    let needs = Needs::of(&asked.layout, design, source, request)?;
    let banks = needs.banks.min(MAX_STIMULATORS);
    let free = design.is_free("adc_bits") && design.is_free("ratio_bits");
    let mut choices = vec![
        ("stimulators", banks.into()),
        ("taps", needs.taps(&Layout { banks, ..asked.layout }, MAX_TAPS).into()),
    ];
    if free {
        choices.push(("ratio_bits", needs.ratio_bits.into()));
        choices.push(("adc_bits", needs.adc_bits().into()));
    }
    let sized = sizing::resized(design, request, &choices)?;
    let params: &Params = sized.params()?;
    let replayer = needs.replayer(params, params.adc_step(), request.engine)?;
    needs.plan::<Params>(sized, replayer)
}
