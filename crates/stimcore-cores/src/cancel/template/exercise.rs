//! RTL against the fixed-point model, with every pin moving at random; and that against golden.

use anyhow::{Result, ensure};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stimcore_hdl::prelude::*;

use super::golden::Golden;
use super::params::{COUNT, DECAY};
use super::stream::{Canceller, Streamed, drive_trigger};
use super::{Fixed, Params, Pulse, registers, rtl};
use crate::flags;
use crate::framework::bench::Bench;
use crate::framework::model::Beat;
use crate::triggered::host::{Host, PATIENCE, STALLS, any_flags, any_value};
use crate::verify::{Check, Effort};

struct Script<'a> {
    params: &'a Params,
    bench: Bench<'a, Streamed<Fixed>>,
    rng: ChaCha8Rng,
    host: Host,
    /// The trigger that has not met a strobe yet.
    waiting: Option<(usize, Pulse)>,
    cleared_at: u64,
}

pub(super) fn run(params: &Params, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
    let mut script = Script {
        params,
        rng: ChaCha8Rng::seed_from_u64(1),
        host: Host::new(registers::map(params)),
        waiting: None,
        cleared_at: sim.cycle() + params.entries() as u64,
        bench: Bench::new(sim, registers::map(params), Streamed::new(params), STALLS)?,
    };
    let (cycles, rounds) = if effort == Effort::Brief { (30_000, 1) } else { (100_000, 8) };
    let frames = cycles / (params.channels * (rtl::build(params).1 + 4));
    for _ in 0..rounds {
        script.round(frames)?;
    }
    Ok(script.bench.checks().into_iter().chain([against_golden(params)]).collect())
}

impl Script<'_> {
    /// About `frames` frames, from one reset to the next.
    fn round(&mut self, frames: usize) -> Result<()> {
        let share = |percent: usize| (frames * percent / 100).max(4);
        self.host.tour();
        self.pulses(2, 2)?;
        self.await_table()?;
        self.pulses(share(8), 2)?;
        self.learning(3, 1)?;
        // Whole windows reach every row of the table.
        if self.params.taps <= frames / 4 {
            self.pulses_of(self.params.taps + 2, 3)?;
        }
        for _ in 0..8 {
            self.change_settings()?;
            self.pulses(share(3), 3)?;
        }
        self.host.scramble();
        self.pulses(4, 2)?;
        self.host.write("control", &[])?;
        self.host.write("learn_limit", &[("amplitude", self.params.full_amplitude())])?;
        self.host.write("command", &[("clear", 1)])?;
        self.learning(COUNT.max(), 2)?;
        self.pulses(4, 2)?;
        self.await_table()?;
        // One entry again and again reaches the large counts.
        self.pulses_of(1, share(55).min(360))?;
        self.reset_in_mid_sample()?;
        self.host.tour();
        self.learning(2, 0)?;
        self.await_table()?;
        self.pulses(share(4), 2)?;
        self.drain()
    }

    fn learning(&mut self, pulses: i64, usable: i64) -> Result<()> {
        self.host.write("learning", &[("pulses", pulses), ("usable", usable)])
    }

    fn change_settings(&mut self) -> Result<()> {
        let [bypass, freeze] = [6, 4].map(|odds| self.rng.gen_ratio(1, odds).into());
        self.host.write("control", &[("bypass", bypass), ("freeze", freeze)])?;
        let [pulses, usable] = [12, 5].map(|most| self.rng.gen_range(0..most));
        self.learning(pulses, usable)?;
        let full = self.params.full_amplitude();
        let limit = if self.rng.r#gen() { full } else { self.amplitude() };
        self.host.write("learn_limit", &[("amplitude", limit)])?;
        if self.params.follows_tails() {
            self.host.write("tail", &[("decay", any_value(&mut self.rng, DECAY))])?;
        }
        self.host.write("command", &[("clear", 0)])
    }

    /// Mostly near full scale, so that the outputs stay in range and show their low bits.
    fn amplitude(&mut self) -> i64 {
        let full = self.params.full_amplitude();
        match self.rng.gen_range(0..8) {
            0 => any_value(&mut self.rng, holding(full)),
            1..=3 => full / 2 + 1,
            _ => self.rng.gen_range(full / 2..=full),
        }
    }

    /// Mostly from the entries at the two ends of a tap, so that they and their neighbours fill.
    fn phase(&mut self) -> i64 {
        let (all, entry) = (1_i64 << self.params.phase_bits, 1 << self.params.offset_bits());
        let reach = if self.rng.gen_ratio(1, 6) { all } else { entry };
        self.rng.gen_range(-reach..reach + reach / 2).rem_euclid(all)
    }

    /// `frames` frames, with a trigger about every `interval`.
    fn pulses(&mut self, frames: usize, interval: u32) -> Result<()> {
        for _ in 0..frames {
            let (phase, amplitude) = (self.phase(), self.amplitude());
            let pulse = any_kind(self.params, &mut self.rng, Pulse { phase, amplitude });
            let pulse = self.rng.gen_ratio(1, interval).then_some(pulse);
            self.frame(pulse)?;
        }
        Ok(())
    }

    /// Windows of `frames` frames, without triggers inside them.
    fn pulses_of(&mut self, frames: usize, count: usize) -> Result<()> {
        let entry = 1 << self.params.offset_bits();
        for _ in 0..count {
            let phase = self.rng.gen_range(0..entry);
            self.frame(Some((0, Pulse { phase, amplitude: self.params.full_amplitude() })))?;
            (1..frames).try_for_each(|_| self.frame(None))?;
        }
        Ok(())
    }

    fn frame(&mut self, pulse: Option<(usize, Pulse)>) -> Result<()> {
        // Sometimes the trigger meets the strobe, and sometimes no strobe comes.
        let meets = self.rng.gen_ratio(1, 10);
        self.cycle(pulse, meets)?;
        let strobe = self.rng.gen_ratio(15, 16);
        self.cycle(None, strobe)?;
        let (shape, shrink) = (self.params.sample(), self.rng.gen_range(0..3));
        let codes: Vec<i64> =
            (0..self.params.channels).map(|_| any_value(&mut self.rng, shape) >> shrink).collect();
        for beat in flags::beats(&codes, self.params.channels) {
            self.bench.send([Sample { user: any_flags(&mut self.rng), ..beat }]);
        }
        // The next trigger may come before this frame has gone in.
        let left = usize::from(self.rng.gen_ratio(1, 5));
        self.until(|script| script.bench.source.queue.len() <= left)
    }

    fn await_table(&mut self) -> Result<()> {
        self.drain()?;
        self.bench.sim.run(self.cleared_at.saturating_sub(self.bench.sim.cycle() + 12))?;
        (0..6).try_for_each(|_| self.host.read("status"))?;
        self.until(|script| script.host.is_idle() && script.bench.sim.cycle() >= script.cleared_at)
    }

    fn drain(&mut self) -> Result<()> {
        self.until(|script| script.bench.is_drained() && script.host.is_idle())?;
        self.cycle(None, false)
    }

    fn reset_in_mid_sample(&mut self) -> Result<()> {
        self.drain()?;
        self.pulses_of(1, 1)?;
        self.cycle(Some((0, Pulse { phase: 0, amplitude: 1 })), false)?;
        self.bench.sim.set("trigger", 0);
        self.bench.reset(Streamed::new(self.params))?;
        self.host.forget();
        self.waiting = None;
        self.cleared_at = self.bench.sim.cycle() + self.params.entries() as u64;
        Ok(())
    }

    fn until(&mut self, reached: impl Fn(&Self) -> bool) -> Result<()> {
        let limit =
            self.bench.sim.cycle() + (PATIENCE * (1 + self.bench.source.queue.len())) as u64;
        while !reached(self) {
            ensure!(self.bench.sim.cycle() < limit, "the circuit is stuck in cycle {limit}");
            self.cycle(None, false)?;
        }
        Ok(())
    }

    fn cycle(&mut self, pulse: Option<(usize, Pulse)>, strobe: bool) -> Result<()> {
        drive_trigger(self.bench.sim, self.params, pulse, strobe);
        self.bench.drive();
        self.host.drive(self.bench.sim);
        let now = self.bench.sim.cycle();
        if self.host.observe(self.bench.sim).is_some_and(|access| access.clears()) {
            self.cleared_at = now + 1 + self.params.entries() as u64;
        }
        self.bench.model.model.clearing = now < self.cleared_at;
        self.bench.model.registers.set("status", (now < self.cleared_at).into());
        self.bench.finish_cycle()?;
        if let Some((table, pulse)) = self.waiting.take_if(|_| strobe) {
            self.bench.model.model.trigger_on(table, pulse);
        }
        let fires = |(_, pulse): &(usize, Pulse)| pulse.amplitude != 0 || !self.params.scales();
        self.waiting = pulse.filter(fires).or(self.waiting);
        Ok(())
    }
}

/// `pulse` at either polarity, and mostly on the first or the last table, so that those fill.
fn any_kind(params: &Params, rng: &mut ChaCha8Rng, pulse: Pulse) -> (usize, Pulse) {
    let sign = if params.signed_amplitude && rng.r#gen() { -1 } else { 1 };
    let table = match params.tables {
        1 => 0,
        tables => [0, tables - 1, rng.gen_range(0..tables)][rng.gen_range(0..3)],
    };
    (table, Pulse { amplitude: sign * pulse.amplitude, ..pulse })
}

/// A ringing artifact of a quarter of the range, at random phases and amplitudes, over noise. Where
/// tails are followed, every other pulse cuts the one before short.
fn against_golden(params: &Params) -> Check {
    let (taps, tables) = (params.taps.min(24), params.tables.min(2));
    let tail_ms = if params.follows_tails() { 3e3 / params.rate_hz } else { 0.0 };
    let params = &Params { channels: 1, taps, tables, tail_ms, learn_up_to: 1.0, ..*params };
    let (mut fixed, mut golden) = (Fixed::new(params), Golden::new(params));
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    let (size, full) = (params.sample().max() as f64 / 4.0, params.full_amplitude());
    let (mut squares, mut measured, mut flags_agree) = (0.0, 0, true);
    let decay = fixed.settings.decay as f64 / f64::from(1 << DECAY.width);
    let (mut earlier, mut ring) = (0.0, 0.0);
    for count in 0..(params.usable as usize + 40) * params.phases * tables {
        let phase = rng.gen_range(0..1 << params.phase_bits);
        let pulse = Pulse { phase, amplitude: rng.gen_range(full / 2 + 1..=full) };
        let (table, pulse) = any_kind(params, &mut rng, pulse);
        let frames = match (params.follows_tails(), count % 2) {
            (false, _) => 0..taps + 2,
            (true, 0) => 0..taps / 4 + 2,
            (true, _) => 1..taps + 2,
        };
        for frame in frames {
            if frame == 1 {
                fixed.trigger_on(table, pulse);
                golden.trigger_on(table, pulse);
            }
            let age = (frame as f64 - phase as f64 / f64::from(1 << params.phase_bits)).max(0.0);
            let share = pulse.amplitude as f64 / (full * (1 + table as i64)) as f64;
            earlier = decay * (earlier + if frame == 1 { ring } else { 0.0 });
            earlier *= f64::from((1..=taps).contains(&frame));
            ring = age.sin() * (-age / 3.0).exp() * share;
            let data = (size * (earlier + ring)).round() as i64 + rng.gen_range(-8..=8);
            let beat = Beat::new(0, 1, data as f64, 0);
            let (out, wanted) = (fixed.cancel(beat), golden.cancel(beat));
            flags_agree &= out.flags == wanted.flags;
            if out.flags == 0 && (1..=taps).contains(&frame) {
                squares += (out.value - wanted.value).powi(2);
                measured += 1;
            }
        }
    }
    let error = (squares / f64::from(measured)).sqrt();
    // The weight of a neighbour has 8 bits, and a neighbour is up to a tap away.
    let limit = 1.0 + if params.interpolates() { size / 512.0 / params.phases as f64 } else { 0.0 };
    let limit = limit + size / 16384.0;
    let finding = format!("{error:.2} codes RMS apart, against a limit of {limit:.2}");
    Check::new("the fixed-point model follows golden", flags_agree && error <= limit, finding)
}
