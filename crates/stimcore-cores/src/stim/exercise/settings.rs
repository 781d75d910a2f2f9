//! Settings for the random host to commit.

use rand::Rng;
use rand_chacha::ChaCha8Rng;
use stimcore_hdl::Enumeration;

use crate::stim::Params;
use crate::stim::settings::{Phase, STEP_TICKS, STEPS, Settings, Start, Step, WORDS};

/// The shortest pulse, over and over.
pub fn plain_settings(params: &Params, electrodes: [u8; 2]) -> Settings {
    let code = params.ceilings.amplitude.min(params.ceilings.phase_charge) as u8;
    let phase = Phase { steps: vec![Step { code, ticks: 1 }], gap: 0 };
    Settings {
        electrodes,
        phases: vec![phase.clone(), phase],
        amplitude_limit: 0xff,
        phase_limit: 0xff,
        ..Settings::default()
    }
}

/// Short pulses with limits at the very edge: most just pass, and some just fail.
pub fn random_settings(
    rng: &mut ChaCha8Rng,
    params: &Params,
    engine: usize,
    brief_run: bool,
) -> Settings {
    let scale = if brief_run { 1 } else { [1, 1, 3, 10][rng.gen_range(0..4)] };
    let brief = |rng: &mut ChaCha8Rng| rng.gen_range(0..=2 * scale);
    // A high bit that the circuit loses makes such an interval or count end early.
    let any = |rng: &mut ChaCha8Rng| {
        brief(rng) | u32::from(rng.gen_ratio(1, 12)) << rng.gen_range(0..params.timer_bits)
    };
    let phases = (0..rng.gen_range(2..=3)).map(|_| random_phase(rng, brief_run)).collect();
    // Mostly each engine has its own pair, or none would run for long.
    let own = [0, 1].map(|side| ((2 * engine + side + 32 * rng.gen_range(0..2)) % 64) as u8);
    let any_pair = [(); 2].map(|()| rng.gen_range(0..=params.electrodes.min(63) as u8));
    let mut settings = Settings {
        ramp: if rng.gen_ratio(1, 8) {
            1 << rng.gen_range(0..20_u32).saturating_sub(10)
        } else {
            0
        },
        start: Start::VARIANTS[rng.gen_range(0..6_usize).saturating_sub(2)].0,
        trigger_low: rng.r#gen(),
        anodic_first: rng.r#gen(),
        locked: rng.gen_ratio(1, 4),
        electrodes: if rng.gen_ratio(1, 8) { any_pair } else { own },
        delay: any(rng),
        lead: brief(rng),
        phases,
        recovery: brief(rng),
        tail: brief(rng),
        rest: any(rng),
        pause: any(rng),
        pulses: any(rng) % 4 + (any(rng) & !3),
        bursts: any(rng) % 4 + (any(rng) & !3),
        ..Settings::default()
    };
    if rng.gen_ratio(1, 3) {
        // The monitor holds balanced pulses to a net charge of exactly zero.
        settings.phases.truncate(2);
        settings.phases[1].steps = settings.phases[0].steps.iter().rev().copied().collect();
    }
    let played = Settings::from_words(&dense(&settings));
    let mut limit = |needed: u32, most: u32| match rng.gen_range(0..16) {
        0 => needed.saturating_sub(1).min(most),
        1 => needed & !(1 << rng.gen_range(0..=needed.max(1).ilog2())) & most,
        2..6 => rng.gen_range(needed.min(most)..=most),
        _ => needed.min(most),
    };
    let most = |of: fn(&Phase) -> u32| played.phases.iter().map(of).max().unwrap_or(0);
    settings.amplitude_limit = limit(most(|phase| phase.peak().into()), 0xff) as u8;
    settings.phase_limit = limit(most(Phase::charge), params.timer_max());
    settings.net_limit = limit(played.net_charge().unsigned_abs() as u32, params.timer_max());
    settings
}

fn random_phase(rng: &mut ChaCha8Rng, brief_run: bool) -> Phase {
    let (steps, ticks) = match rng.gen_range(0..if brief_run { 24 } else { 40 }) {
        0 => (STEPS, 1),
        1 => (rng.gen_range(1..=STEPS), 1),
        24 => (1, STEP_TICKS),
        25 => (rng.gen_range(1..=STEPS), [20, STEP_TICKS][rng.gen_range(0..2)]),
        _ => (rng.gen_range(1..=2), 2),
    };
    let steps = (0..steps).map(|_| Step { code: rng.r#gen(), ticks: rng.gen_range(0..=ticks) });
    Phase { steps: steps.collect(), gap: rng.gen_range(0..4_u32).saturating_sub(1) }
}

fn dense(settings: &Settings) -> [u32; WORDS] {
    let mut words = [0; WORDS];
    settings.words().into_iter().for_each(|(place, word)| words[place] = word);
    words
}
