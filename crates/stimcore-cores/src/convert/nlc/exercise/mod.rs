//! What `verify` runs: the circuit against the bit-exact model, and that against the golden one.

pub(super) mod float;
mod stimulus;

use anyhow::Result;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::Bus;
use stimcore_hdl::sim::StreamSink;

use super::registers::{self, ADDRESS_WIDTH, Words};
use super::rtl::timing;
use super::{Arithmetic, Fixed, Params};
use crate::flags;
use crate::framework::bench::Bench;
use crate::verify::{Check, Effort, worse};

pub(super) fn run(p: &Params, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
    let (rounds, longest) = if effort == Effort::Full { (1500, 40) } else { (4, 6) };
    let mut script = Script::new(p, sim)?;
    script.after_reset()?;
    let mut checks = script.speed(if effort == Effort::Full { 4000 } else { 200 })?;
    script.bench.stall(Stalls { longest, ..Stalls::random(1) });
    script.every_address()?;
    script.every_channel(effort)?;
    script.modes()?;
    script.extremes()?;
    for round in 0..rounds {
        script.update_under_way(round)?;
        script.last_bit()?;
    }
    checks.push(script.copy_under_back_pressure()?);
    script.reset_under_way()?;
    checks.extend(script.bench.checks());
    checks.push(against_golden(p, effort)?);
    Ok(checks)
}

struct Script<'a> {
    p: &'a Params,
    map: RegisterMap,
    bench: Bench<'a, Fixed>,
    rng: ChaCha8Rng,
}

impl<'a> Script<'a> {
    fn new(p: &'a Params, sim: &'a mut Simulator) -> Result<Self> {
        let bench = Bench::new(sim, registers::map(p), Fixed::new(p), Stalls::NONE)?;
        Ok(Self { p, map: registers::map(p), bench, rng: ChaCha8Rng::seed_from_u64(3) })
    }

    /// Queues `count` samples, each on one of `channels`, with any code and flags.
    fn send_random(&mut self, channels: &[usize], count: usize) {
        for _ in 0..count {
            let channel = channels.choose(&mut self.rng).copied().unwrap_or(0);
            let sample = stimulus::sample(self.p, &mut self.rng, channel);
            self.bench.send([sample]);
        }
    }

    fn set(&mut self, register: &str, values: &[(&str, i64)]) -> Result<()> {
        self.map.write(&mut self.bench, register, 0, values)
    }

    fn commit(&mut self, channel: usize, words: &Words) -> Result<()> {
        words.commit(&self.map, &mut self.bench, channel)
    }

    fn read_draft(&mut self) -> Result<()> {
        Words::straight(self.p).elements().try_for_each(|(register, element, _)| {
            self.map.read(&mut self.bench, register, element, "value").map(drop)
        })
    }

    /// Lets everything come out, then reads the events and clears them one at a time.
    fn settle(&mut self) -> Result<()> {
        self.bench.drain()?;
        let address = self.map.register("events")?.address;
        for flag in [0, 1, 2] {
            self.bench.write(address, flag)?;
            self.bench.read(address)?;
        }
        Ok(())
    }

    /// Every `tid`, whether the channel exists or not.
    fn ids(&self) -> Vec<usize> {
        (0..=indexing(self.p.channels).max() as usize).collect()
    }
}

/// The scenes, in the order in which they are played.
impl Script<'_> {
    /// Samples and reads that come while the RAMs are being filled wait for it.
    fn after_reset(&mut self) -> Result<()> {
        for channel in self.ids() {
            self.send_random(&[channel], 1);
        }
        self.read_draft()?;
        self.settle()
    }

    fn speed(&mut self, samples: usize) -> Result<Vec<Check>> {
        let mut time = |count: usize| -> Result<u64> {
            let start = self.bench.sim.cycle();
            for channel in (0..self.p.channels).cycle().take(count) {
                self.send_random(&[channel], 1);
            }
            self.bench.drain()?;
            Ok(self.bench.sim.cycle() - start - 1)
        };
        let (latency, cycles) = (time(1)?, time(samples)?);
        let stated = timing::cycles_per_sample(self.p);
        let allowed = stated * samples as f64 + 2.0 * timing::latency(self.p) as f64;
        Ok(vec![
            Check::new(
                "a sample takes the stated latency",
                latency == timing::latency(self.p),
                format!("{latency} cycles"),
            ),
            Check::new(
                &format!("it takes a sample every {stated} cycles"),
                cycles as f64 <= allowed,
                format!("{samples} samples in {cycles} cycles"),
            ),
        ])
    }

    /// Writes a word and its complement to each address, mapped or not, and reads them back.
    fn every_address(&mut self) -> Result<()> {
        let words: Vec<u32> = (0..1 << ADDRESS_WIDTH).map(|_| self.rng.r#gen()).collect();
        for mask in [0, u32::MAX] {
            (0..)
                .zip(&words)
                .try_for_each(|(address, word)| self.bench.write(address, word ^ mask))?;
            (0..1 << ADDRESS_WIDTH).try_for_each(|address| self.bench.read(address).map(drop))?;
        }
        self.set("control", &[])?;
        for channel in [self.p.channels.min(255), 255] {
            self.send_random(&[0], 4);
            self.bench.run(4)?;
            self.set("copy", &[("channel", channel as i64)])?;
            self.settle()?;
        }
        Ok(())
    }

    /// Gives channels words of their own, and only then uses and recalls them. A brief exercise
    /// takes enough channels to tell every address bit from the others.
    fn every_channel(&mut self, effort: Effort) -> Result<()> {
        let last = self.p.channels - 1;
        let telling = |&n: &usize| n < 4 || n.is_power_of_two() || n == last;
        let channels: Vec<_> =
            (0..=last).filter(|n| effort == Effort::Full || telling(n)).collect();
        for &channel in &channels {
            let words = stimulus::words(self.p, &mut self.rng, channel)?;
            self.commit(channel, &words)?;
        }
        for &channel in &channels {
            self.send_random(&channels, 8);
            self.set("copy", &[("channel", channel as i64), ("recall", 1)])?;
            self.read_draft()?;
        }
        self.settle()
    }

    /// Bypass and each engine's idling, switched while samples are under way.
    fn modes(&mut self) -> Result<()> {
        let all = (1 << self.p.engines) - 1;
        let each = (0..self.p.engines).map(|engine| (0, 1 << engine));
        for (bypass, idle) in each.chain([(1, 0), (1, all), (0, 0), (1, 0), (0, 0)]) {
            self.send_random(&self.ids(), 8);
            self.bench.drain()?;
            self.send_random(&self.ids(), 12);
            self.bench.run(self.rng.gen_range(0..20_u32).into())?;
            self.set("control", &[("bypass", bypass), ("idle", idle)])?;
        }
        self.settle()
    }

    /// The ends of the range, of each section, of the output and of the accumulator.
    fn extremes(&mut self) -> Result<()> {
        for (words, codes) in stimulus::extremes(self.p, &mut self.rng)? {
            self.commit(0, &words)?;
            self.bench.send(flags::beats(&codes, 1));
            self.settle()?;
        }
        Ok(())
    }

    /// In single precision, a sum in which any wrong bit reaches the output.
    fn last_bit(&mut self) -> Result<()> {
        if self.p.arithmetic == Arithmetic::Float {
            let (words, code) = stimulus::cancelling(self.p, &mut self.rng)?;
            self.commit(0, &words)?;
            self.bench.send(flags::beats(&[code], 1));
        }
        self.bench.drain()
    }

    /// Commits to a channel while its samples are in the engine.
    fn update_under_way(&mut self, round: usize) -> Result<()> {
        let [channel, other] = [(); 2].map(|()| self.rng.gen_range(0..self.p.channels));
        let words = stimulus::words(self.p, &mut self.rng, round)?;
        for (register, element, word) in words.elements() {
            self.map.write(&mut self.bench, register, element, &[("value", word)])?;
        }
        self.send_random(&[channel, channel, other], 36);
        self.bench.run(round as u64 % 61 + 1)?;
        self.set("copy", &[("channel", channel as i64)])?;
        self.settle()
    }

    /// With the output blocked and every slot full, a commit must still complete.
    fn copy_under_back_pressure(&mut self) -> Result<Check> {
        let slots = self.p.engines * timing::ring_length(self.p);
        self.bench.stall(Stalls::NONE);
        let blocked = Stalls { chance: 1.0, longest: 1, seed: 0 };
        self.bench.sink = StreamSink::new(self.bench.sim, "m_axis", blocked);
        self.send_random(&self.ids(), 2 * slots + 8);
        self.bench.run(4 * timing::latency(self.p))?;
        let start = self.bench.sim.cycle();
        self.set("copy", &[])?;
        let cycles = self.bench.sim.cycle() - start;
        self.bench.sink = StreamSink::new(self.bench.sim, "m_axis", Stalls::random(2));
        self.settle()?;
        let claim = "a commit completes while the output is blocked";
        Ok(Check::new(claim, cycles <= timing::copy_cycles(self.p), format!("{cycles} cycles")))
    }

    /// Nothing from before a reset comes out after it, and the curves are straight again.
    fn reset_under_way(&mut self) -> Result<()> {
        self.send_random(&self.ids(), 40);
        self.bench.run(timing::latency(self.p) + 2)?;
        self.set("control", &[("bypass", 1), ("idle", 1)])?;
        self.bench.reset(Fixed::new(self.p))?;
        // A copy that is asked for during the start-up must not be taken for its end.
        self.set("copy", &[("recall", 1)])?;
        self.after_reset()?;
        self.bench.run(timing::latency(self.p))?;
        self.bench.drain()
    }
}

fn against_golden(p: &Params, effort: Effort) -> Result<Check> {
    let curve = stimulus::curve(p, &mut ChaCha8Rng::seed_from_u64(4))?;
    let mut model = Fixed::new(p);
    p.load_curve(&mut model, 0, &curve)?;
    let stride = if effort == Effort::Full { 1 } else { 1 << (p.input.width - 12) | 1 };
    let codes = (p.input.min()..=p.input.max()).step_by(stride);
    let error = |data: i64| {
        let golden = curve.value(data as f64) * p.output_unit();
        let golden = golden.clamp(p.output.min() as f64, p.output.max() as f64);
        (model.process(Sample { data, ..Sample::default() }).data as f64 - golden).abs()
    };
    let worst = codes.clone().map(error).fold(0.0, worse);
    let kind = if p.arithmetic == Arithmetic::Fixed { "fixed point" } else { "single precision" };
    Ok(Check::new(
        &format!("{kind} is within 1 LSB of the golden model"),
        worst <= 1.0,
        format!("at most {worst:.3} LSB over {} codes", codes.count()),
    ))
}
