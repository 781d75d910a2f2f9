//! Sizing the core to a recording.

mod schedule;
mod trials;

use anyhow::{Result, ensure};
use stimcore_signals::numbers::significant;
use stimcore_signals::recording::Source;
use stimcore_signals::triggers::{Condition, Fault, Pulses};

use super::params::{MAX_TABLES, MAX_TAPS, MAX_WORDS};
use super::{Params, Settings, Update};
use crate::Design;
use crate::replay::{Faults, Fit, Method, Request, Scale, Wiring, sizing};

/// Enough that the rounding of a trigger's time stays some 70 dB under its artifact.
const PHASE_BITS: u32 = 10;
/// Pulses that keep one phase to within this many samples need no fraction.
const LOCKED_JITTER: f64 = 0.004;

pub(super) fn fit(design: &Design, source: &mut dyn Source, request: &Request) -> Result<Fit> {
    let mut pulses = sizing::pulses(design, source, request, &["--window", "--prime"])?;
    let locked = pulses.lock_to_samples(LOCKED_JITTER);
    let mut notes = std::mem::take(&mut pulses.notes);
    let mut sized = size(design, request, &mut pulses, locked)?;
    let params: &Params = &sized.params::<Params>()?.clone();
    let schedule = schedule::schedule(params, &pulses);
    let limit = Settings::new(params).learn_limit;
    ensure!(
        schedule.iter().any(|&(_, pulse)| params.pulse_codes(pulse).amplitude.abs() <= limit),
        "no pulse is weak enough to learn from; raise learn_up_to, or give the triggers a column \
         named amplitude"
    );
    let held =
        schedule::windows(&schedule, &spoiled(params, &pulses, request, &mut notes), params.taps);

    let loudest = request.channels.iter().position(|&c| c == pulses.loudest).unwrap_or(0);
    let glitches = pulses.conditions[loudest].faults.iter().filter(|f| f.1 == Fault::Glitch);
    let mut unseen: Vec<_> = glitches.map(|fault| fault.0.clone()).chain(held.clone()).collect();
    unseen.sort_by_key(|span| span.start);
    let scene = &trials::Scene { column: pulses.loudest, schedule: &schedule, held: &unseen };
    if design.is_free("tail_ms") {
        let tail_ms = significant(trials::tail_ms(params, source, scene)?, 4);
        if tail_ms > 0.0 {
            sized = sizing::resized(&sized, request, &[("tail_ms", tail_ms.into())])?;
        }
    }
    if params.update == Update::Kalman && design.is_free("pulses") {
        sized = sized.with("pulses", trials::memory(sized.params()?, source, scene)?)?;
    }
    let params: &Params = sized.params()?;
    notes.push(describe(params, locked && params.phases == 1));
    notes.extend(remarks(params, &pulses, request, locked));

    let scales = pulses.levels.iter().map(|level| match request.full_scale {
        Some(full_scale) => Scale::new(params.sample(), 0.0, full_scale),
        None => Scale::new(params.sample(), level.median, 1.25 * level.reach()),
    });
    let first = schedule[0].0.max(0) as usize;
    let wiring = Wiring {
        pulses: schedule,
        blanked: held,
        faults: pulses.conditions.iter().map(|condition| gaps(condition, first)).collect(),
        window: Some(0..params.taps as isize),
        priming: request.prime.then_some(params.taps),
        ..Wiring::straight(&request.channels, scales)
    };
    let Settings { pulses: memory, usable, learn_limit, decay, .. } = Settings::new(params);
    let derived = [
        ("learning.pulses", memory),
        ("learning.usable", usable),
        ("learn_limit.amplitude", learn_limit),
    ];
    let derived =
        derived.into_iter().chain(params.follows_tails().then_some(("tail.decay", decay)));
    let derived = derived.map(|(name, value)| (name.to_owned(), value.to_string())).collect();
    let mut fit = Fit { derived, notes, ..Fit::new(sized, Method::Triggered, wiring) };
    sizing::spare_unaffected(&mut fit, &pulses, request);
    Ok(Fit { pulses: pulses.times, ..fit })
}

fn size(design: &Design, request: &Request, pulses: &mut Pulses, locked: bool) -> Result<Design> {
    let asked: &Params = design.params()?;
    let standing = |key, chosen: usize, own: usize| if design.is_free(key) { chosen } else { own };
    let (has_sizes, has_signs) = schedule::normalise(pulses);
    let shapes = pulses.shapes.iter().max().map_or(1, |last| last + 1);
    let wanted_tables = shapes.next_power_of_two().min(MAX_TABLES);
    let tables = standing("tables", wanted_tables, asked.tables);
    let depth = pulses.levels.iter().map(|level| (level.high - level.low) / level.noise);
    let needed = (depth.fold(1.0, f64::max).log2().ceil() + 2.0).clamp(16.0, 22.0) as usize;
    let sample_bits = standing("sample_bits", needed, asked.sample_bits as usize);
    let amplitude_bits = Params::most_amplitude_bits(sample_bits as u32);

    let copies = if asked.update == Update::Mean { 2 * asked.pulses as usize } else { 1 };
    let room = (MAX_WORDS / (request.channels.len() * tables * copies)).max(1);
    let most_taps = room.min(MAX_TAPS);
    let taps = standing("taps", pulses.length.min(most_taps), asked.taps);
    ensure!(
        request.window.is_none() || taps == pulses.length,
        "--window takes {} samples, and the template can have {taps}; shorten it, choose fewer \
         channels, or leave taps out of the design",
        pulses.length
    );
    let filled = (pulses.times.len() / shapes / 16).clamp(4, 16);
    let phase_bits =
        if locked && standing("phases", 1, asked.phases) == 1 { 0 } else { PHASE_BITS };
    let most = 1 << standing("phase_bits", phase_bits as usize, asked.phase_bits as usize);
    let phases = if locked { 1 } else { 1 << filled.min(room / taps).clamp(1, most).ilog2() };
    let choices = [
        ("phase_bits", phase_bits.into()),
        ("phases", phases.into()),
        ("amplitude_bits", if has_sizes { amplitude_bits } else { 0 }.into()),
        ("sample_bits", needed.into()),
        ("taps", pulses.length.min(most_taps).into()),
        ("tables", wanted_tables.into()),
        ("signed_amplitude", has_signs.into()),
    ];
    sizing::resized(design, request, &choices)
}

/// The pulses whose artifact no table holds. Their windows are held, as `sense_off` would do it.
fn spoiled(
    params: &Params,
    pulses: &Pulses,
    request: &Request,
    notes: &mut Vec<String>,
) -> Vec<usize> {
    let such =
        |test: &dyn Fn(usize) -> bool| (0..pulses.times.len()).filter(|&n| test(n)).collect();
    let is_negative = |n: usize| pulses.amplitudes.as_ref().is_some_and(|sizes| sizes[n] < 0.0);
    let collisions = if request.exact_triggers { Vec::new() } else { schedule::collisions(pulses) };
    let mut all = Vec::new();
    for (which, why) in [
        (collisions, "collide with another"),
        (such(&|n| pulses.misshapen[n]), "have an artifact unlike the others"),
        (such(&|n| pulses.shapes[n] >= params.tables), "have a shape for which there is no table"),
        (such(&|n| is_negative(n) && !params.signed_amplitude), "need signed_amplitude"),
    ] {
        let which: Vec<usize> =
            which.into_iter().filter(|n| all.binary_search(n).is_err()).collect();
        if let Some(&first) = which.first() {
            notes.push(format!(
                "{} of {} pulses {why}, the first at sample {:.0}. Their windows are held and \
                 flagged as blanked.",
                which.len(),
                pulses.times.len(),
                pulses.times[first]
            ));
        }
        all.extend(which);
        all.sort_unstable();
    }
    all
}

/// A table must not learn from a channel while it is dead or missing. Before the `first` tap, a
/// flat channel may just be at rest, and gives the baseline.
fn gaps(condition: &Condition, first: usize) -> Faults {
    let flat = condition.during(first..usize::MAX).filter(|(_, fault)| *fault == Fault::Flat);
    Faults {
        held: flat.map(|(span, _)| span.start.max(first)..span.end).collect(),
        ..Faults::default()
    }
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
         unless --window or learn_up_to keeps it out."
    )
}

fn remarks(params: &Params, pulses: &Pulses, request: &Request, locked: bool) -> Vec<String> {
    let (count, mut notes) = (pulses.times.len(), Vec::new());
    let shapes = pulses.shapes.iter().max().map_or(1, |last| last + 1);
    let needed = params.usable as usize * params.phases * shapes;
    if request.prime {
        notes.push(
            "The table first learned from the whole recording, and goes on from there.".into(),
        );
    } else if count < 4 * needed {
        notes.push(format!(
            "Samples are held until the table has seen about {needed} pulses, and the recording has \
             {count}; with --prime it learns from them all first."
        ));
    }
    let has_sizes = pulses.amplitudes.as_deref().is_some_and(schedule::differ);
    let limits = [
        (params.taps < pulses.length, format!("The artifact lasts {} samples, so its end stays in the output.", pulses.length)),
        (has_sizes && !params.scales(), "The pulses differ in size, which needs amplitude_bits; much of them will stay.".into()),
        (!locked && params.phases == 1, "The pulses are not locked to the sample clock, which needs phases; much of them will stay.".into()),
    ];
    notes.extend(limits.into_iter().filter(|limit| limit.0).map(|limit| limit.1));
    let within =
        |samples: f64| pulses.times.windows(2).filter(|pair| pair[1] - pair[0] < samples).count();
    let (overlapping, crowded) = (within(params.taps as f64), within(params.taps as f64 / 2.0));
    if params.follows_tails() {
        notes.push(format!(
            "{overlapping} of {count} pulses start within the artifact of the one before, whose \
             tail is then taken to decay with a time constant of {} ms. A tail that has \
             another, or several, leaves something where the intervals change.",
            params.tail_ms
        ));
    } else if crowded > 0 {
        notes.push(format!(
            "{crowded} of {count} pulses start early in the window of the one before. The template \
             follows only the newest, so any tail of the older one stays; asar has no such limit."
        ));
    }
    notes
}
