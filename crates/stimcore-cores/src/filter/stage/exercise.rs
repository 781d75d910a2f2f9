//! What `verify` runs on a stage: full speed, then stalls, stray beats, register accesses and
//! resets at random.

use anyhow::{Result, ensure};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::Request;

use super::rig::Rig;
use super::{Format, Stage};
use crate::design::Core;
use crate::flags::{self, BLANKED};
use crate::verify::{Check, Effort};

/// Register accesses in a stretch with stalls, on average.
const ACCESSES: f64 = 60.0;
const RESETS: u64 = 4;

pub fn run<S: Stage>(stage: &S, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
    let (format, timing) = (stage.format(), stage.timing());
    let frame_cycles = (timing.cycles_per_sample * format.channels as f64).round();
    let cycles = if effort == Effort::Brief { 2500.0 } else { 600e3 };
    let frames = (cycles / (frame_cycles + 4.0 * format.channels as f64)) as usize + 4;
    let mut script = Script { stage, rng: ChaCha8Rng::seed_from_u64(6), frames, frame_cycles };
    let lag = stage.throughput().map_or(0, |work| work.delay_frames);

    let mut rig = Rig::new(stage, sim)?;
    script.hasten(&mut rig)?;
    rig.bench.send(script.beats(frames + lag.min(256)));
    script.drain(&mut rig, 0.0)?;
    if effort == Effort::Full {
        script.try_every_choice(&mut rig)?;
    }
    for seed in 0..=RESETS {
        rig.stall(Stalls { longest: 60, ..Stalls::random(seed) });
        let length = if seed % RESETS == 0 { frames } else { frames / 8 + 2 };
        script.hasten(&mut rig)?;
        script.send_with_strays(&mut rig, length);
        script.drain(&mut rig, ACCESSES / (frames as f64 * frame_cycles))?;
        script.send_with_strays(&mut rig, 3);
        (0..script.rng.gen_range(1..=2 * frame_cycles as u64)).try_for_each(|_| rig.step(None))?;
        rig.reset()?;
    }

    let Rig { longest_frame, longest_latency, second_beats: [ref actual, ref expected], .. } = rig;
    let largest_error = rig.bench.model.largest_error;
    let mut checks = Vec::from(rig.bench.checks());
    checks.extend([
        Check::new(
            &format!("fixed point is within {} LSB of floating point", S::TOLERANCE),
            largest_error <= S::TOLERANCE + 1e-6,
            format!("{largest_error:.3} LSB at most"),
        ),
        Check::new(
            "it is as fast as its datasheet says",
            (1..=frame_cycles as u64).contains(&longest_frame)
                && (1..=timing.latency_cycles).contains(&longest_latency),
            format!("{longest_frame} cycles a frame and a latency of {longest_latency}, at most"),
        ),
    ]);
    if let Some((prefix, _)) = stage.second_output() {
        let claim = format!("{prefix} equals the fixed-point model");
        checks.push(Check::equal(&claim, actual, expected));
    }
    checks.extend(stage.exercise_pins(rig.bench.sim)?);
    Ok(checks)
}

struct Script<'a, S> {
    stage: &'a S,
    rng: ChaCha8Rng,
    /// The length of a long stretch.
    frames: usize,
    frame_cycles: f64,
}

impl<S: Stage> Script<'_, S> {
    /// Each channel goes from one kind of signal to another, with runs of blanked samples.
    fn beats(&mut self, frames: usize) -> Vec<Sample<i64>> {
        let (Format { channels, .. }, rng) = (self.stage.format(), &mut self.rng);
        let (low, high) = (self.stage.format().sample().min(), self.stage.format().sample().max());
        let mut samples = vec![(0, 0); frames * channels];
        for channel in 0..channels {
            let (mut kind, mut value, mut blanked, mut span) = (0, 0, false, 4);
            for (frame, sample) in samples[channel..].iter_mut().step_by(channels).enumerate() {
                if frame == 0 || rng.gen_ratio(1, 4 * span) {
                    (kind, span) = (rng.gen_range(0..4), 1 << rng.gen_range(1..7));
                }
                value = match kind {
                    0 => rng.gen_range(low..=high),
                    1 if rng.gen_ratio(1, span) || frame == 0 => {
                        [low, high][usize::from(value < 0)]
                    }
                    2 => (value + rng.gen_range(-3..=3)).clamp(low, high),
                    _ => value,
                };
                blanked ^= rng.gen_ratio(1, if blanked { span } else { 2 * span });
                let other = if rng.gen_ratio(1, 4 * span) { 1 << rng.gen_range(0..4) } else { 0 };
                *sample = (value, other | if blanked { BLANKED } else { 0 });
            }
        }
        flags::flagged_beats(&samples, channels).collect()
    }

    fn send_with_strays(&mut self, rig: &mut Rig<S>, frames: usize) {
        let beats = self.beats(frames);
        let rarity = beats.len() as u32 / 8 + 8;
        for beat in beats {
            if self.rng.gen_ratio(1, rarity) {
                rig.bench.source.queue.push_back(Sample { id: beat.id ^ 1, ..beat });
            }
            rig.bench.source.queue.push_back(beat);
        }
    }

    /// Writes whatever settings the stage wants changed for a test of this length.
    fn hasten(&self, rig: &mut Rig<S>) -> Result<()> {
        let mut settings = rig.settings();
        self.stage.hasten(&mut settings, self.frames);
        self.stage.settings().iter().try_for_each(|register| {
            let write = Some(settings.get(&register.name));
            rig.step(Some(Request { address: register.address, write }))
        })
    }

    /// Gives each value of each small setting long enough to show.
    fn try_every_choice(&mut self, rig: &mut Rig<S>) -> Result<()> {
        for Register { name, address, fields, .. } in self.stage.settings() {
            for value in (0..=fields[0].mask()).take_while(|_| fields[0].shape.width <= 4) {
                rig.step(Some(Request { address, write: Some(value) }))?;
                let suffices = |&frames: &usize| {
                    let mut settings = rig.settings();
                    self.stage.hasten(&mut settings, frames);
                    settings.get(&name) == value
                };
                let needed = (5..12).map(|log2| 1 << log2).find(suffices).unwrap_or(0);
                rig.bench.send(self.beats(2 * needed));
                self.drain(rig, 0.0)?;
            }
        }
        Ok(())
    }

    /// Runs until all is out, with this chance of a register access in each cycle.
    fn drain(&mut self, rig: &mut Rig<S>, chance: f64) -> Result<()> {
        let patience = (rig.bench.source.queue.len() as f64 + 1.0) * (self.frame_cycles + 500.0);
        for _ in 0..patience as u64 {
            if rig.is_drained() {
                // Long enough for one beat too many to show.
                let cycles = 2 * self.stage.timing().latency_cycles;
                return (0..cycles).try_for_each(|_| rig.step(None));
            }
            let request = self.rng.gen_bool(chance.min(0.5)).then(|| self.request(rig));
            rig.step(request)?;
        }
        ensure!(rig.is_drained(), "samples were lost, or the circuit stopped");
        Ok(())
    }

    fn request(&mut self, rig: &Rig<S>) -> Request {
        let map = self.stage.registers();
        let register = &map.registers[self.rng.gen_range(0..map.registers.len())];
        let address = match self.rng.gen_ratio(1, 6) {
            true => self.rng.gen_range(0..1 << map.address_width),
            false => register.address + self.rng.gen_range(0..register.count as u32),
        };
        if self.rng.r#gen() {
            return Request { address, write: None };
        }
        let mut word: u32 = self.rng.r#gen();
        if address == 0 {
            // Mostly not bypassed.
            word &= self.rng.r#gen::<u32>();
        }
        let mut settings = rig.settings();
        settings.apply(Request { address, write: Some(word) });
        let wanted = settings.apply(Request { address, write: None });
        self.stage.hasten(&mut settings, self.frames);
        let allowed = settings.apply(Request { address, write: None });
        Request { address, write: Some(if allowed == wanted { word } else { allowed }) }
    }
}
