//! Sizing the core to a recording.

use anyhow::{Result, ensure};
use stimcore_signals::recording::{Source, for_each_block};
use stimcore_signals::triggers::Pulses;

use super::golden::Golden;
use super::params::{MAX_TAPS, MAX_WORDS};
use super::{Params, Settings, Update};
use crate::Design;
use crate::framework::model::Pulse;
use crate::replay::{Fit, Method, Request, Scale, Wiring, sizing};

/// Enough that the rounding of a trigger's time stays some 70 dB under its artifact.
const PHASE_BITS: u32 = 10;
/// Pulses that keep one phase to within this many samples need no fraction.
const LOCKED_JITTER: f64 = 0.004;
/// The values of `pulses` that are tried, longest first.
const MEMORIES: [i64; 4] = [255, 64, 16, 6];

pub(super) fn fit(
    asked: &Params,
    design: &Design,
    source: &mut dyn Source,
    request: &Request,
) -> Result<Fit> {
    let mut pulses = sizing::pulses(design, source, request)?;
    ensure!(
        pulses.has_one_stimulator(),
        "the template core cancels one stimulator, and the triggers name several; run it once for \
         each, or use lut-canceller"
    );
    let locked = pulses.lock_to_samples(LOCKED_JITTER);
    let mut notes = std::mem::take(&mut pulses.notes);
    let mut sized = size(asked, design, request, &pulses, locked)?;
    if asked.update == Update::Kalman && design.is_free("pulses") {
        let memory = best_memory(sized.params()?, source, &pulses)?;
        sized = sized.with("pulses", memory)?;
    }
    let params: &Params = sized.params()?;
    notes.push(describe(params, locked && params.phases == 1));
    let scales = pulses.levels.iter().map(|level| match request.full_scale {
        Some(full_scale) => Scale::new(params.sample(), 0.0, full_scale),
        None => Scale::new(params.sample(), level.median, 1.25 * level.reach()),
    });
    let wiring =
        Wiring { pulses: schedule(params, &pulses), ..Wiring::straight(&request.channels, scales) };
    let Settings { pulses: memory, usable, learn_limit, .. } = Settings::new(params);
    ensure!(
        wiring.pulses.iter().any(|&(_, pulse)| params.pulse_codes(pulse).amplitude <= learn_limit),
        "no pulse is weak enough to learn from; raise learn_up_to, or give the triggers a column \
         named amplitude"
    );
    notes.extend(warnings(params, &pulses.times));
    let derived = [
        ("learning.pulses", memory),
        ("learning.usable", usable),
        ("learn_limit.amplitude", learn_limit),
    ];
    let derived = derived.map(|(name, value)| (name.to_owned(), value.to_string())).into();
    Ok(Fit { derived, notes, pulses: pulses.times, ..Fit::new(sized, Method::Triggered, wiring) })
}

fn size(
    asked: &Params,
    design: &Design,
    request: &Request,
    pulses: &Pulses,
    locked: bool,
) -> Result<Design> {
    let standing = |key, chosen: usize, own: usize| if design.is_free(key) { chosen } else { own };
    let taps = pulses.length.min(MAX_TAPS);
    let depth = pulses.levels.iter().map(|level| (level.high - level.low) / level.noise);
    let needed = (depth.fold(1.0, f64::max).log2().ceil() + 2.0).clamp(16.0, 22.0) as usize;
    let sample_bits = standing("sample_bits", needed, asked.sample_bits as usize);
    let amplitude_bits = Params::most_amplitude_bits(sample_bits as u32);

    let copies = if asked.update == Update::Mean { 2 * asked.pulses as usize } else { 1 };
    let room = MAX_WORDS / (request.channels.len() * standing("taps", taps, asked.taps) * copies);
    let filled = (pulses.times.len() / 16).clamp(4, 16);
    let phase_bits =
        if locked && standing("phases", 1, asked.phases) == 1 { 0 } else { PHASE_BITS };
    let most = 1 << standing("phase_bits", phase_bits as usize, asked.phase_bits as usize);
    let phases = if locked { 1 } else { 1 << filled.min(room).clamp(1, most).ilog2() };
    let choices = [
        ("phase_bits", phase_bits.into()),
        ("phases", phases.into()),
        ("amplitude_bits", pulses.amplitudes.as_ref().map_or(0, |_| amplitude_bits).into()),
        ("sample_bits", needed.into()),
        ("taps", taps.into()),
    ];
    sizing::resized(design, request, &choices)
}

fn describe(params: &Params, locked: bool) -> String {
    let Params { taps, phases, pulses, .. } = params;
    let timing = match locked {
        true => "which are locked to the sample clock".to_owned(),
        false => format!("at {phases} phases of the sample clock"),
    };
    let milliseconds = 1e3 * *taps as f64 / params.rate_hz;
    format!(
        "The template covers {taps} samples ({milliseconds:.1} ms) and averages up to {pulses} \
         pulses, {timing}. A response that is locked to them within that time is removed too, \
         unless learn_up_to keeps it out."
    )
}

fn warnings(params: &Params, times: &[f64]) -> impl Iterator<Item = String> {
    let (count, needed) = (times.len(), params.usable as usize * params.phases);
    let few = format!(
        "Samples are held until the table has seen about {needed} pulses, and the recording has \
         {count}; asar needs fewer."
    );
    let crowded = times.windows(2).filter(|pair| pair[1] - pair[0] < params.taps as f64 / 2.0);
    let crowded = crowded.count();
    let overlap = format!(
        "{crowded} of {count} pulses start early in the artifact of the one before. The template \
         follows only the newest, so the older one's tail stays; asar has no such limit."
    );
    [(count < 4 * needed).then_some(few), (crowded > 0).then_some(overlap)].into_iter().flatten()
}

/// Each pulse with the frame that is its first tap.
fn schedule(params: &Params, pulses: &Pulses) -> Vec<(i64, Pulse)> {
    let full = params.full_amplitude() as f64;
    let amplitudes = pulses.amplitudes.as_deref().unwrap_or(&[]);
    let largest = amplitudes.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    // A whole number of codes for each unit keeps the ratios of whole amplitudes exact.
    let whole = largest <= full && amplitudes.iter().all(|amplitude| amplitude.fract() == 0.0);
    let codes = if whole { (full / largest).floor() } else { full / largest };
    let one = |(index, time): (usize, &f64)| {
        let steps = f64::from(1 << params.phase_bits);
        let time = (time * steps).round() / steps;
        let amplitude = amplitudes.get(index).map_or(1.0, |size| (size * codes).round() / full);
        (time.floor() as i64 + 1, Pulse { phase: time - time.floor(), amplitude })
    };
    pulses.times.iter().enumerate().map(one).collect()
}

/// The longest memory that leaves hardly more than the best one does, on the loudest channel.
/// Each sample is cancelled before it is learned from, so a short memory gains nothing by
/// fitting the neural signal.
fn best_memory(params: &Params, source: &mut dyn Source, pulses: &Pulses) -> Result<i64> {
    let model = |pulses| Golden::new(&Params { channels: 1, pulses, usable: 1, ..*params });
    let mut trials = MEMORIES.map(|memory| (model(memory), 0.0, 0.0));
    let mut schedule = schedule(params, pulses).into_iter().peekable();
    let width = source.info().channels.len();
    let mut covered_until = 0;
    for_each_block(source, |first, frames| {
        for (now, frame) in (first as i64..).zip(frames.chunks(width)) {
            while let Some((_, pulse)) = schedule.next_if(|(frame, _)| *frame <= now) {
                trials.iter_mut().for_each(|trial| trial.0.trigger(params.pulse_codes(pulse)));
                covered_until = now + params.taps as i64;
            }
            for (model, last, roughness) in &mut trials {
                let (value, flags) = model.process(0, frame[pulses.loudest], 0);
                if flags == 0 && now < covered_until {
                    *roughness += (value - *last) * (value - *last);
                }
                *last = value;
            }
        }
        Ok(())
    })?;
    let least = trials.iter().map(|trial| trial.2).fold(f64::INFINITY, f64::min);
    Ok(MEMORIES[trials.iter().position(|trial| trial.2 <= 1.05 * least).unwrap_or(0)])
}
