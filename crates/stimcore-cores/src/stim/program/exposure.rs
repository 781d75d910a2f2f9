//! What a program does to tissue over time, and what about that deserves a warning.

use super::keys::EngineKeys;
use super::quantise::{Quantiser, SLACK, tidy};
use crate::stim::ceilings::Ceilings;
use crate::stim::{Params, Phase, Settings, Start};

const LONG_PHASE_US: f64 = 5000.0;
/// A gap of more than this many times the longest phase is taken for a slip of units.
const LONG_GAP_PHASES: u32 = 10;
const DIRECT_CURRENT_NA: f64 = 100.0;
/// Shannon's boundary between settings that did and did not damage cortex.
const SHANNON_K: f64 = 1.85;

/// Notes the figures of exposure, and returns the warnings.
pub fn assess(
    q: &mut Quantiser,
    keys: &EngineKeys,
    area_mm2: Option<f64>,
    settings: &Settings,
) -> Vec<String> {
    let pulses = settings.pulses_in_train();
    let (params, mut warnings) = (*q.params, Vec::new());
    let rate_hz = sustained_rate_hz(&params, settings, pulses);
    let flowing: u32 = settings.phases.iter().map(Phase::ticks).sum();
    let dc_na = settings.net_charge().abs() as f64 * params.charge_nc() * rate_hz;
    let recovering = f64::from(settings.recovery) * rate_hz / params.tick_hz();
    let recovery_dc_na = params.aftermath.recovery_na * recovering;
    q.note("dc_na", None, dc_na + recovery_dc_na);
    q.note("duty_percent", None, 100.0 * f64::from(flowing) * rate_hz / params.tick_hz());
    if settings.start != Start::Command {
        q.note("highest_trigger_rate_hz", None, rate_hz);
    }

    let longest = settings.phases.iter().map(Phase::ticks).max().unwrap_or(0);
    for (place, phase) in settings.phases.iter().enumerate() {
        let [length, gap] =
            [phase.ticks(), phase.gap].map(|n| tidy(f64::from(n) * params.tick_us()));
        if length > LONG_PHASE_US {
            warnings.push(format!(
                "phases[{place}] lasts {length} µs, which is over 5 ms; check its duration_us"
            ));
        }
        // After the last phase, the charge is already balanced.
        if phase.gap > LONG_GAP_PHASES * longest && place + 1 < settings.phases.len() {
            warnings.push(format!(
                "the gap after phases[{place}] is {gap} µs, over {LONG_GAP_PHASES} times the longest \
                 phase, and the electrode stays charged for that long; check its gap_us"
            ));
        }
    }
    if tidy(dc_na) > DIRECT_CURRENT_NA {
        warnings.push(format!(
            "the pulses leave {} nA of DC, which is over {DIRECT_CURRENT_NA} nA; give the last phase \
             \"amplitude_ua\": \"balance\"",
            tidy(dc_na)
        ));
    } else if tidy(dc_na + recovery_dc_na) > DIRECT_CURRENT_NA {
        warnings.push(format!(
            "recovery towards the design's rhs_recovery_mv can pass {} nA of DC, and the whole is \
             over {DIRECT_CURRENT_NA} nA; shorten recovery_us, or lower rhs_recovery_na",
            tidy(recovery_dc_na)
        ));
    }
    let (net, ceiling) = (settings.net_charge().unsigned_abs(), params.ceilings.net_charge);
    if net > 0 && settings.start != Start::Command && ceiling != Ceilings::OPEN.net_charge {
        warnings.push(format!(
            "every trigger adds to the net charge, so the design's max_net_charge_nc will stop \
             stimulation after {} pulses; balance the pulse",
            u64::from(ceiling) / net + 1
        ));
    }
    let charge_uc = f64::from(settings.phases.iter().map(Phase::charge).max().unwrap_or(0))
        * params.charge_nc()
        / 1e3;
    if let Some(area_mm2) = area_mm2.filter(|_| charge_uc > 0.0) {
        let density = charge_uc / (area_mm2 / 100.0);
        let k = (density * charge_uc).log10();
        q.note("charge_density_uc_cm2", None, density);
        q.note("shannon_k", None, k);
        if k > SHANNON_K {
            warnings.push(format!(
                "Shannon's k is {k:.2}, which is over {SHANNON_K}: {} µC a phase, at {} µC/cm²; \
                 lower the charge, or use a larger electrode",
                tidy(charge_uc),
                tidy(density)
            ));
        }
    }
    let has_refractory = keys.refractory_us.is_some() || keys.burst_rate_hz.is_some();
    match (settings.start, pulses) {
        (Start::Command, _) | (Start::Gate, None) => {}
        (Start::Edge | Start::Level, None) => warnings.push(
            "one edge of the trigger starts an endless train; give pulses and bursts a count, or use \
             \"start\": \"gate\"".into(),
        ),
        (_, Some(_)) if has_refractory => {}
        (_, Some(_)) => warnings.push(format!(
            "there is no refractory time, so a stuck or noisy trigger can give {:.0} Hz; add refractory_us",
            rate_hz
        )),
    }
    warnings
}

/// A warning if a chip's amplifiers would stop being settled with the artifact still in them.
pub fn settling(params: &Params, settings: &Settings) -> Option<String> {
    let needed = (params.aftermath.settling_us / params.tick_us() - SLACK).ceil();
    let before_tail = settings.phases.last().map_or(0, |phase| phase.gap) + settings.recovery;
    let tail = needed - f64::from(before_tail);
    (f64::from(settings.tail) < tail).then(|| {
        format!(
            "the amplifiers are released before the artifact has passed, which leaves a step on \
             every channel that fades only at their lower corner; set tail_us to {} or more, or \
             \"sensing\": {{\"force_all\": true}}",
            tidy(tail * params.tick_us())
        )
    })
}

/// Pulses a second over a whole train, or under the trigger that gives the most.
fn sustained_rate_hz(params: &Params, settings: &Settings, pulses: Option<u64>) -> f64 {
    let per_sample = f64::from(params.sample_cycles) / f64::from(params.tick_cycles);
    // From one pulse to the next, with this many ticks between them.
    let period = |interval: f64| {
        let ticks = settings.pulse_ticks() as f64 + interval;
        if settings.locked { ((ticks + 1.0) / per_sample).ceil() * per_sample } else { ticks }
    };
    let [rest, pause, delay] = [settings.rest, settings.pause, settings.delay].map(f64::from);
    let in_burst = f64::from(settings.pulses);
    let mean = match settings.pulses == 0 || settings.bursts == 1 && settings.pulses > 1 {
        true => period(rest),
        false => ((in_burst - 1.0) * period(rest) + period(pause)) / in_burst,
    };
    let ticks = match (settings.start, pulses) {
        (Start::Command, Some(1)) => f64::INFINITY,
        (Start::Command, _) | (Start::Edge | Start::Level, None) => mean,
        (start, _) => {
            let retriggered = pulses.map_or(mean, |count| {
                let last = if settings.bursts == 1 { period(rest) } else { period(pause) };
                let whole = if count > 1 { count as f64 * mean - last } else { 0.0 };
                (whole + period(pause + 1.0 + delay)) / count as f64
            });
            // A gate that closes between pulses skips the pause.
            let reopens = start == Start::Gate && settings.pulses != 1;
            let reopened = (in_burst - 2.0).max(0.0) * period(rest) + period(rest + 1.0 + delay);
            if reopens {
                retriggered.min(reopened / (in_burst - 1.0).max(1.0))
            } else {
                retriggered
            }
        }
    };
    params.tick_hz() / ticks
}
