//! RTL against the fixed-point model, through every state; and that against golden.

use std::f64::consts::TAU;

use anyhow::Result;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::{Bus, Request};

use super::algorithm::variables::LOCKED;
use super::params::{MIN_BLOCK, TRIGGER_PHASE};
use super::registers::{self, RATE_FRACTION};
use super::stream::Streamed;
use super::{Params, rtl};
use crate::framework::bench::Bench;
use crate::framework::model::Beat;
use crate::triggered::host::{STALLS, any_flags, any_value};
use crate::verify::{Check, Effort};

/// In cycles a sample. The blocks are as short as they can be, so that many fit in few cycles.
const RATE: f64 = 0.0731;
/// The harmonics of the artifact, and those that are not left out.
const HARMONICS: usize = 5;

/// What the electrodes see for some blocks.
#[derive(Clone, Copy)]
enum Scene {
    /// An artifact of this size, which starts at a new phase if there was none.
    Stimulation(f64),
    /// Any values and flags, under any settings.
    Chaos,
}

/// Long enough to lock, follow a step, pause, find the phase again, and give up.
const STORY: [(Scene, usize); 9] = [
    (Scene::Stimulation(0.0), 16),
    (Scene::Stimulation(1.0), 90),
    (Scene::Stimulation(0.7), 12),
    (Scene::Stimulation(0.0), 8),
    (Scene::Stimulation(1.0), 16),
    (Scene::Stimulation(0.0), 4),
    (Scene::Stimulation(-1.0), 50),
    (Scene::Chaos, 30),
    (Scene::Stimulation(1.0), 4),
];

/// A channel's sample, in codes.
fn sample(params: &Params, rng: &mut impl Rng, channel: usize, phase: f64, size: f64) -> f64 {
    let harmonic = |k: usize| (TAU * k as f64 * phase + 0.1 * (k * channel) as f64).cos();
    let artifact: f64 = (1..=params.harmonics.min(HARMONICS)).map(harmonic).sum();
    let full = params.sample().max() as f64;
    let noise = (full / 4000.0).max(1.0) * rng.gen_range(-1.0..1.0);
    (size * full * artifact / (6 + channel % 3 * 30) as f64 + noise).round()
}

/// The settings for [`RATE`], which is given a little too low.
fn set_up(params: &Params, bus: &mut dyn Bus) -> Result<()> {
    let map = registers::map(params);
    let periods = (0.997 * RATE * f64::from(1 << RATE_FRACTION)) as i64;
    map.write(bus, "rate", 0, &[("periods", periods)])?;
    map.write(bus, "pull_in", 0, &[("tolerance", 12_000), ("harmonics", 3)])?;
    let learning = [("block", MIN_BLOCK as i64), ("memory_log2", 6), ("channel", 0)];
    map.write(bus, "learning", 0, &learning)?;
    map.write(bus, "guard", 0, &[("factor", 32), ("lead", 0)])?;
    map.modify(bus, "control", 0, &[("bypass", 0), ("freeze", 0), ("continuous", 0)])?;
    for (register, count, first) in
        [("omit", params.harmonics, !0 << HARMONICS), ("skip", params.channels, 0)]
    {
        for index in 0..count.div_ceil(32) {
            let bits = if index == 0 || register == "skip" { first } else { !0 };
            map.write(
                bus,
                register,
                index,
                &[("bits", bits & unsigned(count.min(32) as u32).max())],
            )?;
        }
    }
    map.write(bus, "command", 0, &[("restart", 1)])
}

struct Script<'a> {
    params: &'a Params,
    bench: Bench<'a, Streamed<i64>>,
    rng: ChaCha8Rng,
    phase: f64,
    /// The cycle after which no more frames are sent.
    deadline: u64,
    /// The most cycles that a frame took without stalls.
    slowest: u64,
    /// The times that the lock has come or gone.
    lock_changes: usize,
}

pub(super) fn run(params: &Params, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
    let budget = if effort == Effort::Brief { 30_000 } else { 18_000_000 };
    let mut script = Script {
        params,
        rng: ChaCha8Rng::seed_from_u64(1),
        phase: 0.0,
        deadline: sim.cycle() + budget / 20,
        slowest: 0,
        lock_changes: 0,
        bench: Bench::new(sim, registers::map(params), Streamed::new(params), STALLS)?,
    };
    script.tour()?;
    script.play(Scene::Chaos, 4, true)?;
    script.reset_in_mid_sample()?;
    script.deadline += budget;
    set_up(params, &mut script.bench)?;
    // A brief run has time only for the first block or two, so it goes straight to the artifact.
    for (index, &(scene, blocks)) in STORY.iter().enumerate().skip((effort == Effort::Brief).into())
    {
        script.play(scene, blocks, index % 4 == 3)?;
    }
    script.tour()?;
    let (slowest, claimed) = (script.slowest, rtl::timing::frame_cycles(params).0 as u64);
    let claim = "no frame takes more cycles than the datasheet says";
    let timing = Check::new(claim, slowest <= claimed, format!("{slowest} of {claimed}"));
    let mut checks = Vec::from(script.bench.checks());
    checks.extend([timing, against_golden(params)?]);
    if script.bench.sim.cycle() <= script.deadline {
        let (claim, changes) = ("it locked, paused and locked again", script.lock_changes);
        checks.push(Check::new(claim, changes >= 3, format!("{changes} changes of the lock")));
    }
    Ok(checks)
}

impl Script<'_> {
    /// Reads every address, and writes where that must do nothing.
    fn tour(&mut self) -> Result<()> {
        let map = registers::map(self.params);
        for address in 0..1 << map.address_width {
            if map.at(address).is_none_or(|register| register.access == Access::ReadOnly) {
                self.bench.access(Request { address, write: Some(u32::MAX) })?;
            }
            self.bench.access(Request { address, write: None })?;
        }
        Ok(())
    }

    fn play(&mut self, scene: Scene, blocks: usize, stalls: bool) -> Result<()> {
        self.bench.stall(if stalls { STALLS } else { Stalls::NONE });
        if matches!(scene, Scene::Stimulation(0.0)) {
            self.phase = self.rng.r#gen();
        }
        for frame in 0..blocks * MIN_BLOCK {
            if frame > 0 && self.bench.sim.cycle() > self.deadline {
                break;
            }
            self.phase += RATE;
            if self.phase >= 1.0 {
                self.phase -= 1.0;
                self.mark_period(scene)?;
            }
            let (beats, start) = (self.frame(scene), self.bench.sim.cycle());
            let was_locked = self.bench.model.holds(LOCKED);
            self.bench.send(beats);
            let meddles = self.rng.gen_ratio(1, if matches!(scene, Scene::Chaos) { 2 } else { 8 });
            if meddles {
                self.meddle(scene)?;
            }
            self.bench.drain()?;
            self.lock_changes += usize::from(self.bench.model.holds(LOCKED) != was_locked);
            if !stalls && !meddles {
                self.slowest = self.slowest.max(self.bench.sim.cycle() - start);
            }
        }
        Ok(())
    }

    fn frame(&mut self, scene: Scene) -> Vec<Sample<i64>> {
        let Self { params, rng, phase, .. } = self;
        let beat = |channel| {
            let (value, flags) = match scene {
                Scene::Stimulation(size) => {
                    (sample(params, rng, channel, *phase, size), rng.gen_ratio(1, 200).into())
                }
                Scene::Chaos => (any_value(rng, params.sample()) as f64, any_flags(rng) as u8),
            };
            Beat::new(channel, params.channels, value, flags).into()
        };
        (0..params.channels).map(beat).collect()
    }

    fn mark_period(&mut self, scene: Scene) -> Result<()> {
        if !self.params.triggered || matches!(scene, Scene::Stimulation(0.0)) {
            return Ok(());
        }
        let phase = ((1.0 - self.phase / RATE) * f64::from(1 << TRIGGER_PHASE.width)) as i64;
        let phase = TRIGGER_PHASE.saturate(phase);
        self.bench.model.pulse = Some(phase);
        self.bench.sim.set("trigger_phase", phase);
        for pin in ["trigger", "sample_strobe"] {
            self.bench.sim.set(pin, 1);
            self.bench.step()?;
            self.bench.sim.set(pin, 0);
        }
        Ok(())
    }

    /// Uses the register port while a frame goes through.
    fn meddle(&mut self, scene: Scene) -> Result<()> {
        self.bench.run(self.rng.gen_range(0..100))?;
        let map = registers::map(self.params);
        if !matches!(scene, Scene::Chaos) {
            let read =
                |name| map.read(&mut self.bench, name, 0, &map.register(name)?.fields[0].name);
            return ["status", "measured_rate"].map(read).into_iter().try_for_each(|r| r.map(drop));
        }
        let register = &map.registers[self.rng.gen_range(0..map.registers.len())];
        let (address, word) =
            (register.address_of(self.rng.gen_range(0..register.count))?, self.rng.r#gen());
        // Mostly settings under which there is still work to do.
        let word = match register.name.as_str() {
            _ if self.rng.gen_ratio(1, 8) => word,
            "control" => word & !1,
            "learning" => word & 0x010f_0007 | MIN_BLOCK as u32,
            "command" | "skip" => 0,
            _ => word,
        };
        for write in [Some(word), None] {
            self.bench.access(Request { address, write })?;
        }
        Ok(())
    }

    fn reset_in_mid_sample(&mut self) -> Result<()> {
        let beats = self.frame(Scene::Chaos);
        self.bench.send(beats);
        self.bench.run(60)?;
        self.bench.reset(Streamed::new(self.params)).map(drop)
    }
}

/// The two models once both have locked, on one channel.
fn against_golden(params: &Params) -> Result<Check> {
    let params = &Params { channels: 1, tracked_channel: 0, triggered: false, ..*params };
    let (mut fixed, mut golden) = (Streamed::<i64>::new(params), Streamed::<f64>::new(params));
    set_up(params, &mut fixed)?;
    set_up(params, &mut golden)?;
    let (mut rng, mut squares, mut flagged) = (ChaCha8Rng::seed_from_u64(1), 0.0, 0);
    let (learning, compared) = (400 * MIN_BLOCK, 100 * MIN_BLOCK);
    for index in 0..learning + compared {
        let beat = Beat::new(0, 1, sample(params, &mut rng, 0, index as f64 * RATE, 1.0), 0);
        let (fixed, golden) = (fixed.cancel(beat), golden.cancel(beat));
        if index >= learning {
            squares += (fixed.value - golden.value).powi(2);
            flagged += usize::from(fixed.flags | golden.flags != 0);
        }
    }
    let code = f64::from(1 << params.sample_bits.saturating_sub(16));
    let error = (squares / compared as f64).sqrt() / code;
    let claim = "fixed is within 1 code RMS of golden, of 16 bits at most, once both have locked";
    let passed = error < 1.0 && flagged == 0 && fixed.holds(LOCKED) && golden.holds(LOCKED);
    Ok(Check::new(claim, passed, format!("{error:.2}, with {flagged} flagged")))
}
