//! Each kind of loop under a random detector, and random lists, against the model of ticks.

use anyhow::{Result, ensure};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stimcore_hdl::prelude::*;
use stimcore_hdl::sim::PortId;

use crate::detector::Decision;
use crate::stim::closed_loop::*;
use crate::stim::model::ticks::{Change, TickModel};
use crate::stim::params::DEAD_TIMES;
use crate::stim::program::Compiled;
use crate::stim::{Driver, Params, Phase, Settings, Start, Step};
use crate::verify::{Check, Effort};

/// `sim` is of the engines on a register port.
pub fn run(params: &Params, sim: &mut Simulator, effort: Effort) -> Check {
    let (rounds, ticks) = if effort == Effort::Brief { (5, 60) } else { (30, 700) };
    let mut rng = ChaCha8Rng::seed_from_u64(params.tick_cycles.into());
    let pulses = (0..rounds).try_fold(0, |pulses, round| {
        let action = Action::from_code(round % 5);
        let program = random_program(&mut rng, params, action, ticks);
        let found = compare(&mut rng, sim, &program, ticks);
        anyhow::Ok(pulses + found.map_err(|error| error.context(format!("round {round}")))?)
    });
    let finding = match &pulses {
        Ok(pulses) => format!("{pulses} pulses of {rounds} loops and lists"),
        Err(error) => format!("{error:#}"),
    };
    let name = "Loops and lists equal the model of ticks, to the cycle";
    Check::new(name, pulses.is_ok_and(|pulses| pulses > 0), finding)
}

/// A loop with this action, or else a list, on the first engine and the last.
fn random_program(
    rng: &mut ChaCha8Rng,
    params: &Params,
    action: Option<Action>,
    ticks: u32,
) -> Compiled {
    let mut numbers = vec![0, params.engines - 1];
    numbers.dedup();
    let engines: Vec<_> = numbers.iter().map(|&n| (n, settings(rng, params, n, action))).collect();
    let Some(action) = action else {
        return Compiled::steered(params, &engines, None, list(rng, params, &engines, ticks));
    };
    let most = params.closed_loop.map_or(TimeLimit::default(), |design| design.most);
    let limit = TimeLimit {
        on_ticks: rng.gen_range(ticks / 4..ticks).min(most.on_ticks),
        recovery: rng.gen_range(0..1 << SPENT_BITS).min(most.recovery),
    };
    let upper = engines[0].1.peak().max(1);
    let lower = rng.gen_range(0..upper) * rng.gen_range(0..2);
    let [rise, fall] = [(); 2].map(|()| rng.gen_range(1 << 29..=u32::MAX));
    let response = LoopSettings { action, lower, upper, rise, fall, limit };
    Compiled::steered(params, &engines, Some(response), Vec::new())
}

/// A short balanced pulse, within the design's ceilings.
fn settings(rng: &mut ChaCha8Rng, params: &Params, n: usize, action: Option<Action>) -> Settings {
    let most = params.ceilings.amplitude.min(params.ceilings.phase_charge / 4).max(1) as u8;
    let mut step = || Step { code: rng.gen_range(1..=most), ticks: rng.gen_range(1..=2) };
    let steps = [step(), step()];
    let phase = |steps: &[Step]| Phase { steps: steps.to_vec(), gap: u32::from(steps[0].code % 2) };
    let phases = match rng.r#gen() {
        true => vec![phase(&steps), phase(&[steps[1], steps[0]])],
        false => vec![phase(&steps[..1]), phase(&steps), phase(&steps[1..])],
    };
    let is_gated = matches!(action, Some(Action::Gate | Action::Ramp));
    let rest = params.ceilings.period.max(1) + rng.gen_range(0..4);
    Settings {
        start: if is_gated { Start::Gate } else { Start::Edge },
        anodic_first: rng.r#gen(),
        locked: action.is_some() && rng.gen_ratio(1, 4),
        ramp: u16::from(is_gated && rng.gen_ratio(1, 3)),
        electrodes: [0, 1].map(|side| (2 * n + side) as u8 % params.electrodes.max(1) as u8),
        delay: action.map_or(0, |_| rng.gen_range(0..3)),
        phases,
        rest,
        pause: rest,
        pulses: action.map_or(1, |_| rng.gen_range(1..=3) * u32::from(!is_gated)),
        bursts: 1,
        amplitude_limit: most,
        phase_limit: 4 * u32::from(most),
        ..Settings::default()
    }
}

/// Pulses as close as an engine can give them or a little further, and some of them together.
fn list(
    rng: &mut ChaCha8Rng,
    params: &Params,
    engines: &[(usize, Settings)],
    ticks: u32,
) -> Vec<Entry> {
    let periods = engines.iter().filter_map(|(_, settings)| settings.shortest_period());
    let (period, mut entries) = (periods.max().unwrap_or(1) as u32, Vec::new());
    let room = (params.queue_depth() as u32 - 1) / 3;
    for _ in 0..(ticks / period / 2).clamp(1, room) {
        for &(engine, _) in engines {
            let (wait, kind) = (rng.gen_range(0..4_u32).saturating_sub(2), EntryKind::Pulse);
            entries.push(Entry { wait, kind, engine: engine as u8, amplitude: rng.r#gen() });
        }
        entries.push(Entry { wait: period, kind: EntryKind::Wait, engine: 0, amplitude: 0 });
    }
    entries.push(Entry { wait: 0, kind: EntryKind::End, engine: 0, amplitude: 0 });
    entries
}

/// Returns the number of pulses.
fn compare(
    rng: &mut ChaCha8Rng,
    sim: &mut Simulator,
    program: &Compiled,
    ticks: u32,
) -> Result<usize> {
    let params = program.params();
    ["sample", "trigger", "decided"].into_iter().for_each(|pin| sim.set(pin, 0));
    params.release_stop(sim);
    sim.reset()?;
    Driver::new(params, sim).load(program)?;
    program.start_writes().send(sim)?;
    let start = sim.cycle();
    let mut model = TickModel::new(program, start - u64::from(DEAD_TIMES * params.dead_cycles));

    let (tick, mut pins) = (u64::from(params.tick_cycles), Pins::new(sim, program));
    let (end, period) = (start + u64::from(ticks) * tick, rng.gen_range(3 * tick..5 * tick));
    // The detector is blind at first, and may later go blind or fall silent.
    let fails = start + rng.gen_range(1..4) * (end - start) / 2;
    let (falls_silent, mut level) = (rng.r#gen::<bool>(), 2);
    let [sample, decided] = ["sample", "decided"].map(|pin| sim.port(pin));
    for now in start..end {
        let (is_sampled, has_failed) = (now % period == 0, now >= fails);
        let decides = now % period == period / 3 && !(has_failed && falls_silent);
        let decision = decides.then(|| {
            level = if rng.gen_ratio(1, 6) { rng.gen_range(0..3) } else { level };
            let blind = now < start + 2 * period || has_failed;
            Decision { level, active: level > 0, fire: rng.gen_ratio(1, 3), blind }
        });
        sim.set(sample, is_sampled);
        sim.set(decided, decides);
        if let Some(Decision { level, active, fire, blind }) = decision {
            sim.set("decision_level", level);
            sim.set("decision_active", active);
            sim.set("decision_fire", fire);
            sim.set("decision_blind", blind);
        }
        if is_sampled || decides || now + 1 == end {
            model.step(now, is_sampled, decision);
        }
        pins.watch(sim);
        sim.tick()?;
    }
    sim.set(sample, 0);
    sim.set(decided, 0);

    model.changes.retain(|change| change.cycle < end);
    model.changes.sort_by_key(|change| (change.cycle, change.engine));
    for place in 0..pins.changes.len().max(model.changes.len()) {
        let (actual, expected) = (pins.changes.get(place), model.changes.get(place));
        ensure!(actual == expected, "the pins show {actual:?}, not {expected:?}");
    }
    let faults = Driver::new(params, sim).faults()?;
    let agrees = model.fault.map_or(faults.is_empty(), |fault| faults.contains(&fault));
    ensure!(agrees, "the faults are {faults:?}, not {:?}", model.fault);
    Ok(pins.changes.iter().filter(|change| change.onset.is_some()).count())
}

/// Lists the changes of current on the pins.
struct Pins {
    /// Each engine's number, `dac`, `amplitude` and last code.
    engines: Vec<(usize, PortId, PortId, i16)>,
    anodic: PortId,
    onset: PortId,
    changes: Vec<Change>,
}

impl Pins {
    fn new(sim: &Simulator, program: &Compiled) -> Self {
        let engine = |n| (n, sim.port(&format!("dac{n}")), sim.port(&format!("amplitude{n}")), 0);
        Self {
            engines: program.engines().iter().map(|part| engine(part.engine)).collect(),
            anodic: sim.port("a_high"),
            onset: sim.port("pulse_trigger"),
            changes: Vec::new(),
        }
    }

    fn watch(&mut self, sim: &mut Simulator) {
        let (anodic, onsets) = (sim.get(self.anodic), sim.get(self.onset));
        for &mut (engine, dac, amplitude, ref mut last) in &mut self.engines {
            let code = sim.get(dac) as i16 * if anodic >> engine & 1 == 1 { 1 } else { -1 };
            let onset = (onsets >> engine & 1 == 1).then(|| sim.get(amplitude) as u8);
            if std::mem::replace(last, code) != code || onset.is_some() {
                self.changes.push(Change { cycle: sim.cycle(), engine, code, onset });
            }
        }
    }
}
