//! Turns a recording's pulses into the frames that a stimulator's `sense_off` would cover.

use std::ops::Range;

use anyhow::{Result, ensure};
use stimcore_signals::recording::Source;

use super::params::{MAX_LOOKAHEAD, Params};
use crate::replay::{Fit, Method, Request, sizing};
use crate::{Design, stage};

pub fn fit(design: &Design, source: &mut dyn Source, request: &Request) -> Result<Fit> {
    let (pulses, samples) =
        (sizing::pulses(design, source, request, &["--window"])?, source.info().samples);
    let mut gaps: Vec<Range<usize>> = Vec::new();
    for time in &pulses.times {
        let first = (time + 1.0).max(0.0) as usize;
        let gap = first.min(samples)..(first + pulses.length).min(samples);
        match gaps.last_mut() {
            Some(last) if gap.start <= last.end => last.end = gap.end,
            _ => gaps.push(gap),
        }
    }
    let longest = gaps.iter().map(Range::len).max().unwrap_or(0);
    let lost: usize = gaps.iter().map(Range::len).sum();
    ensure!(lost < samples, "the artifacts leave no sample to keep; use template or asar-lfp");
    let lookahead = ("lookahead", longest.min(MAX_LOOKAHEAD).into());
    let design = sizing::resized(design, request, &[lookahead])?;
    let mut fit = stage::fit::<Params>(&design, source, request)?;
    fit.wiring.blanked = gaps;
    fit.notes.push(format!(
        "Each pulse blanks {} samples, which is {:.1}% of the recording; the longest gap is \
         {longest}.",
        pulses.length,
        100.0 * lost as f64 / samples as f64
    ));
    fit.notes.splice(..0, pulses.notes.clone());
    sizing::spare_unaffected(&mut fit, &pulses, request);
    Ok(Fit { method: Method::Blanking, pulses: pulses.times, ..fit })
}
