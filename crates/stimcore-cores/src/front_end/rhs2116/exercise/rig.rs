//! What surrounds a controller: the chips' model, a taker of samples, and a stimulator that does
//! something else in every tick. It works out what each of them ought to get.

use anyhow::Result;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::{Bus, Request, RequestDriver};
use stimcore_hdl::sim::{Bench, PortId, StreamSink};

use crate::flags::{self, BLANKED, CLIPPED};
use crate::front_end::model::{self, Headstage};
use crate::link::Port;
use crate::rhs2116::Params;
use crate::rhs2116::chip::rhs;
use crate::rhs2116::options::{Recovery, Settle};

const STALLS: Stalls = Stalls { chance: 0.05, longest: 20, seed: 1 };
/// 4.79 mV.
const CLIPPING: std::ops::Range<i64> = -24_576..24_576;

/// The stimulator's pins for a tick, as they bear on the electrodes. Masks have a bit for each.
#[derive(Clone, Default)]
struct Tick {
    /// Steps of current out of the chip.
    steps: Vec<i64>,
    recovering: u64,
    settling: u64,
    blanked: u64,
    /// Each engine that begins a pulse, with its code and whether that is anodic.
    onsets: Vec<(usize, i64, bool)>,
}

/// What was found beside what was expected.
pub type Pair<T> = [Vec<T>; 2];

pub struct Rig<'a> {
    pub bench: model::Bench<&'a mut Simulator>,
    params: &'a Params,
    rng: ChaCha8Rng,
    sink: StreamSink,
    /// `overrun`, `delivered_trigger` and `m_axis_tready`.
    watched: [PortId; 3],
    cycle: u64,
    /// The stimulator's pins change at random. Otherwise they are left as they are.
    pub is_random: bool,
    pub is_stalled: bool,
    /// Ticks whose pins are on the ports, and in force in the chips.
    asked: Tick,
    taken: Tick,
    in_force: Tick,
    touched: u64,
    flags: u64,
    was_skipped: bool,
    pub skipped: usize,
    pub frames: Vec<Sample<i64>>,
    /// Cycle, electrode and steps.
    pub changes: Vec<(u64, usize, i64)>,
    pub masks: Pair<[u64; 2]>,
    /// Cycle, engine, code, whether it is anodic, and phase.
    pub onsets: Pair<(u64, usize, i64, bool, i64)>,
}

impl<'a> Rig<'a> {
    pub fn new(params: &'a Params, sim: &'a mut Simulator) -> Result<Self> {
        let sink = StreamSink::new(sim, "m_axis", STALLS);
        let trigger = sim.find_port("delivered_trigger").unwrap_or(sim.port("overrun"));
        let watched = [sim.port("overrun"), trigger, sim.port("m_axis_tready")];
        let idle = Tick { steps: vec![0; params.channels()], ..Tick::default() };
        let mut rig = Self {
            bench: model::Bench::new(sim, &params.on_resistors())?,
            params,
            rng: ChaCha8Rng::seed_from_u64(1),
            sink,
            watched,
            cycle: 0,
            is_random: false,
            is_stalled: false,
            asked: idle.clone(),
            taken: idle.clone(),
            in_force: idle,
            touched: 0,
            flags: 0,
            was_skipped: false,
            skipped: 0,
            frames: Vec::new(),
            changes: Vec::new(),
            masks: Default::default(),
            onsets: Default::default(),
        };
        rig.rest();
        Ok(rig)
    }

    pub fn headstage(&mut self) -> &mut Headstage {
        self.bench.headstage()
    }

    pub fn take_samples(&mut self) -> Vec<Sample<i64>> {
        std::mem::take(&mut self.sink.received)
    }

    pub fn run(&mut self, cycles: u32) -> Result<()> {
        (0..cycles).try_for_each(|_| self.tick())
    }

    pub fn finish_frame(&mut self) -> Result<()> {
        let frame = u64::from(self.params.frame_cycles());
        self.run((frame - self.cycle % frame) as u32)
    }

    pub fn reset(&mut self) -> Result<()> {
        self.headstage().forgive_word();
        self.cycle = 0;
        Ok(self.sim().reset()?)
    }

    /// No current, and every electrode sensed.
    pub fn rest(&mut self) {
        let (params, sim) = (self.params, self.bench.sim());
        sim.set("sense_off", 0);
        if params.chip.stimulates() {
            sim.set("sense_enable", (1_i64 << params.channels()) - 1);
            ["a_high", "a_low", "recovery", "pulse_trigger"].iter().for_each(|pin| sim.set(pin, 0));
        }
    }

    /// Each engine has electrodes of its own, as a stimulator sees to.
    fn shuffle(&mut self) -> Tick {
        let (params, rng, sim) = (self.params, &mut self.rng, self.bench.sim());
        let (channels, sense_off) = (params.channels(), rng.gen_ratio(1, 6 * params.ticks));
        let all = u64::MAX >> (64 - channels);
        let mut tick = Tick { steps: vec![0; channels], ..Tick::default() };
        sim.set("sense_off", sense_off);
        if params.chip.stimulates() {
            tick.settling = rng.r#gen::<u64>() & rng.r#gen::<u64>() & rng.r#gen::<u64>() & all;
            sim.set("sense_enable", (all ^ tick.settling) as i64);
        }
        tick.blanked = if sense_off { all } else { tick.settling };
        let mut free: Vec<usize> = (0..channels).collect();
        free.shuffle(rng);
        let mut masks = [0; 4];
        for engine in 0..params.engines {
            let Some(a) = free.pop() else { break };
            let b = if rng.gen_ratio(1, 3) { a } else { free.pop().unwrap_or(a) };
            let (code, state) = (rng.gen_range(1..=255), rng.gen_range(0..4));
            sim.set(&format!("dac{engine}"), code);
            sim.set(&format!("electrode{engine}_a"), a as i64);
            sim.set(&format!("electrode{engine}_b"), b as i64);
            match state {
                0 | 1 => {
                    let steps = if state == 0 { code } else { -code };
                    (tick.steps[b], tick.steps[a]) = (-steps, steps);
                    tick.onsets.push((engine, code, state == 0));
                    masks[3] |= 1 << engine;
                }
                2 => tick.recovering |= 1 << a | 1 << b,
                _ => continue,
            }
            masks[state] |= 1 << engine;
        }
        let pins = ["a_high", "a_low", "recovery", "pulse_trigger"].into_iter().zip(masks);
        pins.filter(|_| params.engines > 0).for_each(|(pin, mask)| sim.set(pin, mask));
        tick
    }

    /// The tick that the controller took reaches the electrodes.
    fn deliver(&mut self, tick: u32) {
        let now = (self.headstage().now() * self.params.clock_hz).round() as u64;
        let steps = self.taken.steps.iter().zip(&self.in_force.steps).enumerate();
        let changed = steps.filter(|(_, (new, old))| new != old);
        self.changes.extend(changed.map(|(electrode, (&steps, _))| (now, electrode, steps)));
        let into_frame = tick * self.params.tick_cycles + self.params.edge_cycles();
        let phase = i64::from(16 * into_frame / self.params.frame_cycles());
        let onsets = self.taken.onsets.iter();
        self.onsets[1]
            .extend(onsets.map(|&(n, code, anodic)| (self.cycle, n, code, anodic, phase)));
        self.in_force = self.taken.clone();
    }

    /// A tick ends: its channels have been converted, and the next one's pins are taken.
    fn end_tick(&mut self, tick: u32) {
        let (params, headstage) = (self.params, self.bench.headstage());
        if params.chip.stimulates() {
            let mask = |register: u8| {
                let of_chip =
                    |chip| u64::from(headstage.register(chip, register.into())) << (16 * chip);
                (0..params.chips).map(of_chip).sum::<u64>()
            };
            let recovering = match params.options.recovery {
                Recovery::Short => mask(rhs::SHORT),
                Recovery::Limited => mask(rhs::LIMITED_RECOVERY),
            };
            let settling = match params.options.settle {
                Settle::LowerCorner => mask(rhs::USES_RL_A) ^ ((1 << params.channels()) - 1),
                Settle::Clamp => mask(rhs::FAST_SETTLE),
            };
            self.masks[0].push([recovering, settling]);
            self.masks[1].push([self.taken.recovering, self.taken.settling]);
        }
        // An RHD2132's flags follow the pin at once.
        let blanked = if params.chip.stimulates() { &self.taken } else { &self.asked }.blanked;
        let is_converted =
            |n: &usize| (n % params.chip.channels()) as u32 / params.conversions() == tick;
        let converted: u64 = (0..params.channels()).filter(is_converted).map(|n| 1 << n).sum();
        self.flags = self.flags & !converted | (self.touched | blanked) & converted;
        self.touched = self.touched & !converted | blanked;
        self.taken = self.asked.clone();
    }

    /// The frame that the chips have just sent.
    fn expect_frame(&mut self) {
        let (headstage, flags) = (self.bench.headstage(), self.flags);
        let sample = |channel: usize| {
            let code = i64::from(headstage.last_sample(channel).unwrap_or(0)) - 0x8000;
            let clipped = if CLIPPING.contains(&code) { 0 } else { CLIPPED };
            (code, clipped | (BLANKED * (flags >> channel & 1) as u8))
        };
        let frame: Vec<_> = (0..self.params.channels()).map(sample).collect();
        match std::mem::take(&mut self.was_skipped) {
            true => self.skipped += 1,
            false => self.frames.extend(flags::flagged_beats(&frame, frame.len())),
        }
    }

    fn follow(&mut self) {
        let params = self.params;
        let in_frame = (self.cycle % u64::from(params.frame_cycles())) as u32;
        let (tick, cycle) = (in_frame / params.tick_cycles, in_frame % params.tick_cycles);
        if cycle == 0 {
            self.asked = self.shuffle();
        } else if cycle == params.edge_cycles() {
            self.deliver(tick);
        } else if cycle == params.tick_cycles - 1 {
            self.end_tick(tick);
        }
        let sim = self.bench.sim();
        self.was_skipped |= sim.is_high(self.watched[0]);
        let triggers = sim.get(self.watched[1]);
        for n in (0..params.engines).filter(|n| triggers >> n & 1 == 1) {
            let code = sim.get(&format!("delivered_code{n}"));
            let (anodic, phase) =
                (sim.get("delivered_anodic") >> n & 1, sim.get("delivered_phase"));
            self.onsets[0].push((self.cycle, n, code, anodic == 1, phase));
        }
        if in_frame == params.frame_lag_cycles() && self.bench.sim().is_high("enable") {
            self.expect_frame();
        }
    }
}

impl Bench for Rig<'_> {
    fn sim(&mut self) -> &mut Simulator {
        self.bench.sim()
    }

    fn tick(&mut self) -> Result<()> {
        if self.is_random {
            self.follow();
        }
        let sim = self.bench.sim();
        if sim.is_high(self.watched[2]) {
            self.sink.observe(sim);
        }
        self.bench.tick()?;
        self.cycle += 1;
        self.sink.drive(self.bench.sim());
        if self.is_stalled {
            self.bench.sim().set(self.watched[2], 0);
        }
        Ok(())
    }
}

impl Bus for Rig<'_> {
    fn access(&mut self, request: Request) -> Result<u32> {
        RequestDriver::find(self.sim())?.access(self, request)
    }
}

impl Port for Rig<'_> {
    fn wait(&mut self, seconds: f64) -> Result<()> {
        self.run((seconds * self.params.clock_hz).ceil() as u32)
    }

    fn now(&self) -> f64 {
        self.cycle as f64 / self.params.clock_hz
    }
}
