//! The host's part in `run`.

use std::collections::VecDeque;

use anyhow::Result;
use stimcore_signals::recording::Source;

use super::Reconstruction;
use super::params::{HostOutput, Params};
use crate::flags;
use crate::replay::Engine;
use crate::triggered::Layout;
use crate::triggered::feedback::replay::{Needs, Rebuild, Replayer};

/// The most frames, from the first that is played, that the fit looks at.
const FITTED_FRAMES: usize = 1 << 17;

pub(super) fn host(
    params: &Params,
    replayer: &mut Replayer,
    needs: &Needs,
    source: &mut dyn Source,
) -> Result<String> {
    if params.host_output == HostOutput::Residue {
        return Ok("The template keeps the DAC's rounding and the signal under its last training \
                   pulse, and plays both after every trigger; pass the output through template to \
                   remove them."
            .into());
    }
    let fit = fit(needs.replayer(params, Engine::Fixed)?, source)?;
    replayer.rebuild = Some(rebuild(fit, replayer.front_end.low_gain_step(), &params.layout));
    Ok(format!(
        "The output is the rebuilt input, artifacts included. The first channel gave a gain of \
         {:.1} ADC steps for a DAC step, and a delay of {} frames.",
        fit.gain, fit.delay
    ))
}

fn fit(mut trial: Replayer, source: &mut dyn Source) -> Result<Reconstruction> {
    let (mut residue, mut codes, mut frames) = (Vec::new(), Vec::new(), Vec::new());
    let width = source.info().channels.len();
    source.rewind()?;
    while codes.len() < FITTED_FRAMES && source.read(1024, &mut frames)? > 0 {
        for frame in frames.chunks(width) {
            let seen = trial.observe(Some(frame))?[0];
            if !codes.is_empty() || seen.dac_code != 0 {
                residue.push(if seen.flags == 0 { seen.output } else { f64::NAN });
                codes.push(seen.dac_code);
            }
        }
    }
    Reconstruction::fit(&residue, &codes)
}

fn rebuild(fit: Reconstruction, low_gain_step: f64, layout: &Layout) -> Rebuild {
    let mut codes = vec![VecDeque::from(vec![0; fit.delay]); layout.channels];
    Box::new(move |channel, seen| {
        codes[channel].push_back(seen.dac_code);
        let step = if seen.flags & flags::TRAINING != 0 { low_gain_step } else { 1.0 / fit.gain };
        codes[channel].pop_front().unwrap_or(0) as f64 + seen.output * step
    })
}
