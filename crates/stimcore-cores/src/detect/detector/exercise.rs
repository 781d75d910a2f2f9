//! RTL against the fixed-point model, on real settings and on any; and that against golden.

use std::f64::consts::TAU;

use anyhow::Result;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::Bus;

use super::fixed::Fixed;
use super::golden::Golden;
use super::registers::{
    ADDRESS_WIDTH, BASELINE, COEFFICIENT, Coefficient, Config, Count, FEATURES, STATUS, VALUE, base,
};
use super::stream::{READING_FULL_SCALE, Streamed};
use super::{Decision, Feature, FeatureKind, Params, Settings, rtl, tuning};
use crate::design::Core;
use crate::flags;
use crate::framework::bench::Bench;
use crate::framework::model::StreamModel;
use crate::stage::Format;
use crate::triggered::host::{STALLS, any_value};
use crate::verify::{Check, Effort, worse};

/// Frames in a period of the test signal's rhythm.
const PERIOD: f64 = 9.0;

struct Script<'a> {
    params: &'a Params,
    bench: Bench<'a, Streamed<Fixed>>,
    signal: TestSignal,
    /// From the pins, and from the model.
    decisions: [Vec<Decision>; 2],
}

pub(super) fn run(params: &Params, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
    let mut script = Script {
        params,
        bench: Bench::new(sim, params.registers(), Streamed::new(params), STALLS)?,
        signal: TestSignal::new(params.format),
        decisions: Default::default(),
    };
    let frame_cycles = rtl::decision_cycles(FEATURES) as usize + 9 * params.format.channels;
    let (cycles, rounds) = if effort == Effort::Brief { (30_000, 4) } else { (1_500_000, 24) };
    let frames = (cycles / rounds / frame_cycles).max(8);
    script.tour()?;
    script.frames(frames / 4)?;
    for round in 0..rounds {
        let config = any_config(params.format, &mut script.signal.rng, round)?;
        for (address, word) in config.writes()? {
            script.bench.write(address, word)?;
        }
        script.frames(frames)?;
        if round % 4 == 3 {
            script.scramble()?;
            script.frames(frames / 8)?;
            script.reset_in_mid_frame()?;
        }
    }
    let claim = "the pins show the model's decision on every frame";
    let pins = Check::equal(claim, &script.decisions[0], &script.decisions[1]);
    Ok(script.bench.checks().into_iter().chain([pins, against_golden(params)?]).collect())
}

impl Script<'_> {
    /// Writes where that must do nothing, and reads every address.
    fn tour(&mut self) -> Result<()> {
        let map = self.params.registers();
        for address in 0..1 << ADDRESS_WIDTH {
            if map.at(address).is_none_or(|register| register.access == Access::ReadOnly) {
                self.bench.write(address, u32::MAX)?;
            }
            self.bench.read(address)?;
        }
        Ok(())
    }

    /// Gives every setting a random word and its inverse, without a restart.
    fn scramble(&mut self) -> Result<()> {
        let map = self.params.registers();
        for register in map.registers.iter().filter(|r| r.access == Access::ReadWrite) {
            let (word, kept) = (self.signal.rng.r#gen::<u32>(), self.bench.read(register.address)?);
            let is_coefficient = register.fields[0].shape == COEFFICIENT;
            let last =
                if is_coefficient { any_value(&mut self.signal.rng, COEFFICIENT) } else { 0 };
            for word in [word, !word, if is_coefficient { last as u32 } else { kept }] {
                self.bench.write(register.address, word)?;
                self.bench.read(register.address)?;
            }
        }
        Ok(())
    }

    fn frames(&mut self, count: usize) -> Result<()> {
        for _ in 0..count {
            let frame = self.signal.frame();
            self.bench.send(flags::flagged_beats(&frame, frame.len()));
            let patience = 1000 * frame.len() + 1000;
            for _ in 0..patience {
                self.bench.step()?;
                let sim = &mut *self.bench.sim;
                let [active, fire, blind] = ["active", "fire", "blind"].map(|pin| sim.is_high(pin));
                let level = sim.get("level") as u8;
                if sim.is_high("decided") || fire {
                    self.decisions[0].push(Decision { level, active, fire, blind });
                    break;
                }
            }
            self.decisions[1].push(self.bench.model.decision);
            self.bench.drain()?;
            let readings = [VALUE, BASELINE].map(|reading| [base(0) + reading, base(1) + reading]);
            let addresses = [&[STATUS], readings.as_flattened()].concat();
            self.bench.read(addresses[self.signal.time % addresses.len()])?;
        }
        Ok(())
    }

    /// With a second frame and an access both waiting while the first is worked on.
    fn reset_in_mid_frame(&mut self) -> Result<()> {
        for _ in 0..2 {
            let frame = self.signal.frame();
            self.bench.send(flags::flagged_beats(&frame, frame.len()));
        }
        self.bench.run(3)?;
        self.bench.read(base(0) + VALUE)?;
        self.bench.run(20)?;
        self.bench.reset(Streamed::new(self.params))?;
        self.frames(2)
    }
}

/// Bursts of a rhythm over noise and an offset, with flagged runs of any length.
struct TestSignal {
    format: Format,
    rng: ChaCha8Rng,
    time: usize,
    flagged_until: usize,
}

impl TestSignal {
    fn new(format: Format) -> Self {
        Self { format, rng: ChaCha8Rng::seed_from_u64(1), time: 0, flagged_until: 0 }
    }

    fn frame(&mut self) -> Vec<(i64, u8)> {
        self.time += 1;
        if self.rng.gen_ratio(1, 24) {
            self.flagged_until =
                self.time + (self.rng.gen_range(1..40) >> self.rng.gen_range(0..6));
        }
        let (shape, time) = (self.format.sample(), self.time as f64);
        let size = if (self.time / 20).is_multiple_of(3) { 0.02 } else { 0.5 };
        let sample = |channel: usize| {
            if self.time < self.flagged_until && self.rng.gen_ratio(7, 8) {
                return (any_value(&mut self.rng, shape), 1 << self.rng.gen_range(0..4));
            }
            let wave = size * (TAU * time / PERIOD + channel as f64).cos();
            let share = 0.3 + wave + self.rng.gen_range(-0.05..0.05);
            ((share * shape.max() as f64) as i64, 0)
        };
        (0..self.format.channels).map(sample).collect()
    }
}

/// Settings that suit the test signal, with times of a few frames.
fn any_config(format: Format, rng: &mut ChaCha8Rng, round: usize) -> Result<Config> {
    // A frame is then a millisecond, and full scale 1 µV.
    let format = Format { rate_hz: 1e3, ..format };
    let kinds = [FeatureKind::Power, FeatureKind::LineLength, FeatureKind::Spike];
    let mut feature = |kind| {
        let (channel, other) = [(); 2].map(|()| rng.gen_range(0..format.channels)).into();
        let relative = round > 3 && rng.gen_ratio(1, 3);
        let threshold = if relative { 1.1 } else { 0.15 };
        Feature {
            kind,
            channel,
            minus: Some(other).filter(|&other| other != channel && rng.r#gen()),
            band_hz: Some([0.7e3 / PERIOD, 1.3e3 / PERIOD]),
            smoothing_ms: Some(rng.gen_range(0..3).into()),
            threshold,
            lower_threshold: rng.gen_bool(0.5).then_some(0.6 * threshold),
            baseline_s: relative.then(|| 0.256 * f64::from(rng.gen_range(1..3))),
            hold_baseline: relative && rng.r#gen(),
            below: rng.gen_ratio(1, 4),
            either_sign: kind == FeatureKind::Spike && rng.r#gen(),
            onset_ms: rng.gen_range(0..4).into(),
            termination_ms: rng.gen_range(0..4).into(),
        }
    };
    let settings = Settings {
        features: vec![feature(kinds[round % 3]), feature(kinds[(round + 1 + round / 3) % 3])],
        phase_deg: round.is_multiple_of(6).then(|| rng.gen_range(0.0..360.0)),
        repeat: round % 6 > 3,
        dead_time_ms: Some(rng.gen_range(1..12).into()),
        blind_after_ms: Some(rng.gen_range(0..40).into()),
        uv_per_code: Some(1.0 / format.sample().max() as f64),
        ..Settings::default()
    };
    let mut config = tuning::config(&settings, format, 0.0)?;
    config.either = round.is_multiple_of(2);
    for feature in &mut config.features {
        feature.counts[Count::Settling as usize] = rng.gen_range(0..5);
        if feature.coefficient(Coefficient::Sine) != 0 {
            feature.counts[Count::CatchUp as usize] = rng.gen_range(0..9);
        }
    }
    if round % 8 > 5 {
        config.features[round % 2].measure = 0;
    }
    Ok(config)
}

/// The features of both models, on the design's own settings and on those of the test.
fn against_golden(params: &Params) -> Result<Check> {
    let (mut signal, mut worst) = (TestSignal::new(params.format), 0.0);
    for round in 0..4 {
        let mut fixed = Streamed::<Fixed>::new(params);
        let mut golden = Streamed::<Golden>::new(params);
        let mut models: [&mut dyn StreamModel; 2] = [&mut fixed, &mut golden];
        if round < 3 {
            for (address, word) in any_config(params.format, &mut signal.rng, round)?.writes()? {
                models.iter_mut().try_for_each(|model| model.write(address, word))?;
            }
        }
        for _ in 0..2000 {
            let frame = signal.frame();
            let beats: Vec<_> = flags::flagged_beats(&frame, frame.len()).collect();
            models.iter_mut().try_for_each(|model| model.exchange(&beats).map(drop))?;
            for address in (0..FEATURES).map(|n| base(n) + VALUE) {
                let [found, exact] = [models[0].read(address)?, models[1].read(address)?]
                    .map(|word| f64::from(word as i32) / READING_FULL_SCALE);
                worst = worse(worst, (found - exact) / (exact.abs() + 1e-3));
            }
        }
    }
    let claim = "features are within 1.1% of golden's, and 11 millionths of full scale";
    Ok(Check::new(claim, worst < 0.011, format!("{:.2}%", 100.0 * worst)))
}
