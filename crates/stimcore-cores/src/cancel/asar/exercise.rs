//! What `verify` runs: the circuit against the fixed-point model, and that against the golden one.

use anyhow::{Result, ensure};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stimcore_hdl::prelude::*;
use stimcore_hdl::random;
use stimcore_hdl::registers::Bus;

use super::stream::Streamed;
use super::{Command, Driver, Fixed, Gate, Params, Settings, registers, rtl};
use crate::flags;
use crate::framework::bench::Bench;
use crate::framework::model::{Pulse, StreamModel};
use crate::verify::{Check, Effort};

/// The most cycles that may go on a training of full length.
const TRAINING_BUDGET: usize = 12_000_000;

pub fn run(params: &Params, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
    let frame_cycles = params.channels.max(2) * rtl::slot_cycles(params);
    let round_frames = 2 * params.taps + 8 + params.drift_delay;
    let budget = if effort == Effort::Brief { 30_000 } else { 3_000_000 };
    let rounds = (budget / (frame_cycles * round_frames)).clamp(1, 400);

    let mut script = Script::new(params, sim)?;
    script.read_registers()?;
    script.misuse()?;
    if effort == Effort::Full && frame_cycles << params.training_log2 <= TRAINING_BUDGET {
        let hum = params.sample().max() / 64;
        script.noise((1 << params.training_log2) + params.warm_up() - 1, hum)?;
        for _ in 0..2 + params.drift_delay {
            script.read_registers()?;
            script.noise(1, hum)?;
        }
        script.pulses(4 * round_frames, hum)?;
    }
    for round in 0..rounds {
        script.round(round, round_frames)?;
    }
    if effort == Effort::Full {
        script.retrain_one()?;
    }
    script.reset_midway()?;

    let mut checks = Vec::from(script.bench.checks());
    if effort == Effort::Full {
        checks.extend(super::accuracy::checks(params));
    }
    Ok(checks)
}

struct Script<'a> {
    params: &'a Params,
    bench: Bench<'a, Streamed<Fixed>>,
    driver: Driver,
    settings: Vec<Settings>,
    rng: ChaCha8Rng,
}

impl<'a> Script<'a> {
    fn new(params: &'a Params, sim: &'a mut Simulator) -> Result<Self> {
        let stalls = Stalls { chance: 0.03, ..Stalls::random(1) };
        Ok(Self {
            params,
            bench: Bench::new(sim, registers::map(params), Streamed::fixed(params), stalls)?,
            driver: Driver::new(params),
            settings: (0..params.channels).map(|c| Settings::initial(c, params.channels)).collect(),
            rng: ChaCha8Rng::seed_from_u64(1),
        })
    }

    /// New settings, a short training, and one of several kinds of signal.
    fn round(&mut self, round: usize, frames: usize) -> Result<()> {
        let full_scale = self.params.sample().max();
        for channel in 0..self.params.channels {
            if round == 0 || self.rng.gen_ratio(1, 3) {
                self.reconfigure(channel, round)?;
            }
        }
        let loudness = full_scale >> self.rng.gen_range(0..4);
        self.noise(if round == 0 { self.params.warm_up() + 2 } else { 3 }, loudness)?;
        for channel in 0..self.params.channels {
            self.configure(channel, self.settings[channel], Command::EndTraining)?;
        }
        let hum = (loudness >> (self.params.training_log2 - 2)).max(1) << self.rng.gen_range(0..3);
        match round % 7 {
            3 => {
                self.feed(frames, |rng, _, _| random::value(rng, signed(full_scale.ilog2() + 2)))?
            }
            5 => self.noise(frames, hum)?,
            _ => self.pulses(frames, hum)?,
        }
        self.read_registers()
    }

    /// A command reads back until it is done, and the status follows a single channel.
    fn retrain_one(&mut self) -> Result<()> {
        self.settings[0] = Settings::initial(0, self.params.channels);
        for command in [Command::Retrain, Command::EndTraining] {
            self.configure(0, self.settings[0], command)?;
            self.expect("channel", "command", command.code())?;
            for _ in 0..2 + self.params.drift_delay {
                self.noise(1, 100)?;
                self.read_registers()?;
            }
            self.expect("channel", "command", Command::None.code())?;
        }
        Ok(())
    }

    fn reconfigure(&mut self, channel: usize, round: usize) -> Result<()> {
        let rng = &mut self.rng;
        let gates = [Gate::Slope, Gate::Open, Gate::Slope, Gate::Level];
        let gate = if round == 0 { gates[channel % 4] } else { gates[rng.gen_range(0..4)] };
        let settings = Settings {
            reference: rng.gen_range(0..self.params.channels),
            threshold: rng.gen_range(0..4),
            step: if rng.r#gen() { 0 } else { rng.gen_range(0..8) },
            gate: if self.params.is_published() { Gate::Slope } else { gate },
            freeze: rng.gen_ratio(1, 8),
            bypass: rng.gen_ratio(1, 8),
        };
        let command = Command::VARIANTS[rng.gen_range(0..3)].0;
        self.configure(channel, settings, command)
    }

    fn configure(&mut self, channel: usize, settings: Settings, command: Command) -> Result<()> {
        self.settings[channel] = settings;
        self.driver.configure(&mut self.bench, channel, settings, command)
    }

    fn noise(&mut self, frames: usize, size: i64) -> Result<()> {
        self.feed(frames, |rng, _, _| rng.gen_range(-size..=size))
    }

    /// Ringing pulses of any size, over an offset, that each channel sees a little differently.
    fn pulses(&mut self, frames: usize, hum: i64) -> Result<()> {
        let full_scale = self.params.sample().max() as f64;
        let size = full_scale * (-self.rng.gen_range(0.0..6.0_f64)).exp2();
        let period = self.rng.gen_range(5..self.params.taps + 20) as f64 + 0.3;
        self.feed(frames, |rng, frame, channel| {
            let age = (frame as f64 + period - 2.0) % period;
            let pulse = (-age / 1.5).exp() * (1.7 * age + 0.1 * channel as f64).cos();
            let gain = 1.0 / (1 + channel % 3) as f64;
            (size * gain * pulse) as i64 + hum * (channel % 3) as i64 + rng.gen_range(-hum..=hum)
        })
    }

    fn feed(
        &mut self,
        frames: usize,
        mut value: impl FnMut(&mut ChaCha8Rng, usize, usize) -> i64,
    ) -> Result<()> {
        let (channels, rng) = (self.params.channels, &mut self.rng);
        // Where flags stop the learning, there must be stretches without any.
        let one_in = if self.params.heed_flags { 4 * self.params.taps as u32 + 20 } else { 20 };
        let input: Vec<(i64, u8)> = (0..frames * channels)
            .map(|index| {
                let code =
                    self.params.sample().saturate(value(rng, index / channels, index % channels));
                (code, if rng.gen_ratio(1, one_in) { rng.gen_range(0..16) } else { 0 })
            })
            .collect();
        self.bench.send(flags::flagged_beats(&input, channels));
        while self.params.triggered && !self.bench.source.queue.is_empty() {
            self.perhaps_trigger()?;
        }
        self.bench.drain()
    }

    /// One cycle, in which a trigger may meet any beat of a frame.
    fn perhaps_trigger(&mut self) -> Result<()> {
        let frames = self.params.taps + self.params.hangover.min(64);
        let fires = self
            .rng
            .gen_ratio(1, (frames * self.params.channels * rtl::slot_cycles(self.params)) as u32);
        self.bench.sim.set("trigger", fires);
        self.bench.step()?;
        self.bench.sim.set("trigger", 0);
        if fires {
            self.bench.model.pulse(Pulse { phase: 0.0, amplitude: 1.0, table: 0 })
        } else {
            Ok(())
        }
    }

    /// The bench compares every word with the model's.
    fn read_registers(&mut self) -> Result<()> {
        let channels = self.params.channels;
        for channel in [self.rng.gen_range(0..channels), channels - 1] {
            self.driver.weights(&mut self.bench, channel)?;
            self.driver.is_training(&mut self.bench, channel)?;
            let found = self.driver.settings(&mut self.bench, channel)?;
            ensure!(found == self.settings[channel], "channel {channel} has {found:?}");
        }
        registers::map(self.params).read(&mut self.bench, "status", 0, "training").map(drop)
    }

    fn expect(&mut self, register: &str, field: &str, value: i64) -> Result<()> {
        let found = registers::map(self.params).read(&mut self.bench, register, 0, field)?;
        ensure!(found == value, "{register}.{field} reads {found}, not {value}");
        Ok(())
    }

    /// A sample out of turn and an illegal setting are flagged, and change nothing.
    fn misuse(&mut self) -> Result<()> {
        let map = registers::map(self.params);
        self.expect("errors", "framing", 0)?;
        self.bench.send([Sample { data: 1, id: 1, last: 0, user: 0 }]);
        self.bench.drain()?;
        self.expect("errors", "framing", 1)?;
        self.expect("errors", "setting", 0)?;
        let channel = map.register("channel")?;
        let spare_reference = indexing(self.params.channels).holds(self.params.channels as i64);
        if spare_reference || !self.params.is_published() {
            let field = channel.field(if spare_reference { "reference" } else { "gate" })?;
            self.bench.write(channel.address, field.mask())?;
            self.expect("errors", "setting", 1)?;
            self.expect("channel", "threshold", 1)?;
        }
        map.write(&mut self.bench, "errors", 0, &[("framing", 1), ("setting", 1)])?;
        self.expect("errors", "framing", 0)?;
        self.expect("errors", "setting", 0)
    }

    fn reset_midway(&mut self) -> Result<()> {
        let channels = self.params.channels;
        self.bench.send(flags::beats(&vec![1; 2 * channels], channels));
        self.bench.run(2 * rtl::slot_cycles(self.params) as u64 + 7)?;
        self.bench.reset(Streamed::fixed(self.params))?;
        self.settings = (0..channels).map(|channel| Settings::initial(channel, channels)).collect();
        self.noise(2, 100)?;
        self.read_registers()
    }
}
