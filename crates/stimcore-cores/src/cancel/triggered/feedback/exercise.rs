//! RTL against the fixed-point model, with every pin moving at random; and both models against
//! an artifact, in a closed loop.

use anyhow::{Result, ensure};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::Request;
use stimcore_hdl::sim::{StreamSink, StreamSource};
use stimcore_signals::front_end::FrontEnd;

use super::closed::{ClosedLoop, drive_cue, front_end};
use super::model::Model;
use super::{Cue, Feedback, Layout};
use crate::flags;
use crate::replay::Engine;
use crate::triggered::host::{Host, PATIENCE, STALLS, any_flags, any_value};
use crate::verify::{Check, Effort, worse};

/// What the ADC says for a while.
#[derive(Clone, Copy)]
enum Input {
    Any,
    Small,
    Rail(i64),
}

/// Drives the pins, and moves the model on by what happens on them in each cycle.
struct Script<'a> {
    params: &'a dyn Feedback,
    layout: Layout,
    sim: &'a mut Simulator,
    rng: ChaCha8Rng,
    source: StreamSource,
    sink: StreamSink,
    dac: StreamSink,
    host: Host,
    model: Box<dyn Model>,
    samples: Vec<Sample<i64>>,
    codes: Vec<Sample<i64>>,
    /// The channel that the ADC's next beat is taken for.
    channel: usize,
    /// The triggers that no frame has taken yet.
    waiting: Cue,
    /// The shapes of the trigger pin and of the one that selects a template.
    cue_shapes: [Shape; 2],
    busy: bool,
    cleared_at: u64,
}

pub fn run<P: Feedback + Clone>(
    params: &P,
    sim: &mut Simulator,
    effort: Effort,
) -> Result<Vec<Check>> {
    let layout = *params.layout();
    let shape = |name| sim.ports().iter().find(|port| port.name == name).map_or(BIT, |p| p.shape);
    let mut script = Script {
        params,
        layout,
        rng: ChaCha8Rng::seed_from_u64(1),
        source: StreamSource::new(sim, "s_axis", STALLS),
        sink: StreamSink::new(sim, "m_axis", STALLS),
        dac: StreamSink::new(sim, "m_axis_dac", Stalls { seed: 2, ..STALLS }),
        host: Host::new(params.registers()),
        model: params.model(false),
        samples: Vec::new(),
        codes: Vec::new(),
        channel: 0,
        waiting: Cue::default(),
        cue_shapes: [shape(params.trigger_pin()), shape("template_select")],
        busy: false,
        cleared_at: sim.cycle() + layout.words() as u64,
        sim,
    };
    let (cycles, rounds) = if effort == Effort::Brief { (25_000, 1) } else { (120_000, 6) };
    for _ in 0..rounds {
        script.round(cycles / (layout.channels * (2 * layout.lanes + 7)))?;
    }
    Ok(vec![
        Check::equal(
            "DAC codes equal the fixed-point model's",
            &script.dac.received,
            &script.codes,
        ),
        Check::equal("RTL equals the fixed-point model", &script.sink.received, &script.samples),
        script.host.check(),
        converges(params)?,
    ])
}

impl Script<'_> {
    /// About `frames` frames, from one reset to the next.
    fn round(&mut self, frames: usize) -> Result<()> {
        let share = |percent: usize| (frames * percent / 100).max(3);
        let rails = [self.layout.adc().max(), self.layout.adc().min()].map(Input::Rail);
        self.frames(2, 2, Input::Any)?;
        self.await_table()?;
        self.host.tour();
        // First, since a core may learn only from its first pulses.
        self.whole_windows(frames / 5)?;
        self.frames(share(8), 3, Input::Any)?;
        for rail in rails {
            self.frames(share(4), 1, rail)?;
        }
        self.frames(share(5), 3, Input::Small)?;
        for turn in 0..8 {
            self.host.scramble();
            let [bypass, freeze] = [turn == 3, turn % 4 == 1].map(i64::from);
            self.host.write("control", &[("bypass", bypass), ("freeze", freeze)])?;
            self.poke_table()?;
            let input = [Input::Any, Input::Small, rails[turn / 4]][turn % 3];
            self.frames(share(4), 4, input)?;
            self.drain()?;
        }
        self.host.write("command", &[("clear", 1)])?;
        self.frames(3, 2, Input::Any)?;
        self.await_table()?;
        self.poke_table()?;
        self.frames(share(6), 2, Input::Any)?;
        self.reset_in_mid_frame()?;
        // Without triggers, only a loop that follows the input moves.
        self.frames(share(8), 0, rails[usize::from(self.sim.cycle().is_multiple_of(2))])?;
        self.await_table()?;
        self.host.tour();
        self.frames(share(4), 2, Input::Any)?;
        self.drain()
    }

    /// Two pulses that run to their ends, if `frames` allow.
    fn whole_windows(&mut self, frames: usize) -> Result<()> {
        let length = self.layout.taps + self.layout.loop_delay + 2;
        for _ in 0..if length <= frames.max(300 / self.layout.dacs().div_ceil(8)) { 2 } else { 0 } {
            self.cycle(Cue { triggers: self.cue_shapes[0].max() as u32, template: 0 }, false)?;
            self.frames(length, 0, Input::Any)?;
        }
        Ok(())
    }

    /// Saves entries that pulses use, and loads some with any value.
    fn poke_table(&mut self) -> Result<()> {
        let Layout { banks, taps, .. } = self.layout;
        for _ in 0..6 {
            let reach = if self.rng.gen_ratio(1, 4) { taps } else { taps.min(3) };
            let [bank, tap, dac] =
                [banks, reach, self.layout.dacs()].map(|count| self.rng.gen_range(0..count as i64));
            self.host.write("pointer", &[("bank", bank), ("tap", tap), ("dac", dac)])?;
            self.host.read("table")?;
            self.host
                .write("table", &[("value", any_value(&mut self.rng, self.layout.value()))])?;
        }
        self.host.read("events")?;
        let [overrun, misordered] = [(); 2].map(|()| self.rng.gen_range(0..2));
        self.host.write("events", &[("overrun", overrun), ("misordered", misordered)])?;
        self.host.write("command", &[("clear", 0)])?;
        let map = self.params.registers();
        let mut shown = map.registers.iter().filter(|register| register.access == Access::ReadOnly);
        shown.try_for_each(|register| self.host.read(&register.name))
    }

    /// Each trigger fires about every `interval` frames, or never if that is 0.
    fn cue(&mut self, interval: u32) -> Cue {
        let [triggers, select] = self.cue_shapes;
        let fires = (0..triggers.width).filter(|_| interval > 0 && self.rng.gen_ratio(1, interval));
        let triggers = fires.map(|bit| 1 << bit).sum();
        Cue { triggers, template: self.rng.gen_range(0..=select.max()) as usize }
    }

    fn frames(&mut self, count: usize, interval: u32, input: Input) -> Result<()> {
        for _ in 0..count {
            self.begin_frame(interval, input)?;
            self.until(|script| !script.busy)?;
        }
        Ok(())
    }

    fn begin_frame(&mut self, interval: u32, input: Input) -> Result<()> {
        // A trigger comes before the strobe, with it, or inside the frame.
        let (cue, moment) = (self.cue(interval), self.rng.gen_range(0..6));
        let at = |now: bool| if now { cue } else { Cue::default() };
        self.cycle(at(moment > 1), false)?;
        self.cycle(at(moment == 0), true)?;
        let shape = self.layout.adc();
        let mut code = |_| match input {
            Input::Any => any_value(&mut self.rng, shape),
            Input::Small => any_value(&mut self.rng, shape) >> 2,
            Input::Rail(code) => code,
        };
        let codes: Vec<i64> = (0..self.layout.channels).map(&mut code).collect();
        for mut beat in flags::beats(&codes, self.layout.channels) {
            match self.rng.gen_range(0..40 * self.layout.channels) {
                0 => beat.id ^= 1 << self.rng.gen_range(0..indexing(self.layout.channels).width),
                1 => beat.last ^= 1,
                _ => beat.user = any_flags(&mut self.rng),
            }
            self.source.queue.push_back(beat);
        }
        let overruns = self.rng.gen_ratio(1, 20);
        self.cycle(at(moment == 1), overruns)
    }

    fn await_table(&mut self) -> Result<()> {
        self.drain()?;
        self.sim.run(self.cleared_at.saturating_sub(self.sim.cycle() + 12))?;
        (0..3).try_for_each(|_| self.host.read("status"))?;
        self.host.read("table")?;
        self.until(|script| script.host.is_idle())
    }

    fn drain(&mut self) -> Result<()> {
        self.until(|script| {
            script.host.is_idle() && script.sink.received.len() >= script.samples.len()
        })?;
        self.cycle(Cue::default(), false)
    }

    fn reset_in_mid_frame(&mut self) -> Result<()> {
        self.drain()?;
        self.begin_frame(1, Input::Any)?;
        for _ in 0..self.rng.gen_range(0..4 * self.layout.lanes + 8) {
            self.cycle(Cue { triggers: 1, template: 0 }, false)?;
        }
        self.source.clear(self.sim);
        self.sim.reset()?;
        self.samples.truncate(self.sink.received.len());
        self.codes.truncate(self.dac.received.len());
        self.host.forget();
        (self.model, self.waiting, self.busy) = (self.params.model(false), Cue::default(), false);
        self.cleared_at = self.sim.cycle() + self.layout.words() as u64;
        Ok(())
    }

    fn until(&mut self, reached: impl Fn(&Self) -> bool) -> Result<()> {
        let limit = self.sim.cycle() + (PATIENCE * (1 + self.layout.channels)) as u64;
        while !reached(self) {
            ensure!(self.sim.cycle() < limit, "the circuit is stuck in cycle {limit}");
            self.cycle(Cue::default(), false)?;
        }
        Ok(())
    }

    fn cycle(&mut self, cue: Cue, strobe: bool) -> Result<()> {
        drive_cue(self.sim, self.params.trigger_pin(), cue);
        self.sim.set("sample_strobe", strobe);
        self.source.drive(self.sim);
        self.sink.drive(self.sim);
        self.dac.drive(self.sim);
        self.host.drive(self.sim);
        self.model.set_clearing(self.sim.cycle() < self.cleared_at);
        if self.sim.is_high("m_axis_dac_tvalid") && self.codes.len() == self.dac.received.len() {
            ensure!(self.busy, "a DAC code came without a strobe");
            self.codes.push(self.model.play()?);
        }
        self.busy &= !(self.channel == self.layout.channels && self.sim.is_high("m_axis_tvalid"));
        self.follow_host_and_strobe(strobe)?;
        let offered = self.source.queue.front().copied();
        if let Some(beat) = offered.filter(|_| self.source.observe(self.sim)) {
            let (data, flags) = self.model.take(beat)?;
            let (id, last) =
                (self.channel as i64, (self.channel + 1 == self.layout.channels).into());
            self.samples.push(Sample { data: data as i64, id, last, user: flags.into() });
            self.channel += 1;
        }
        self.sink.observe(self.sim);
        self.dac.observe(self.sim);
        if cue.triggers != 0 {
            self.waiting = Cue { triggers: self.waiting.triggers | cue.triggers, ..cue };
        }
        Ok(self.sim.tick()?)
    }

    /// A read sees neither this cycle's strobe nor its fault, and a strobe not its write.
    fn follow_host_and_strobe(&mut self, strobe: bool) -> Result<()> {
        let access = self.host.observe(self.sim);
        if let Some(read) = access.as_ref().filter(|access| access.write.is_none()) {
            self.host.expect(self.model.read(read.register.address)?);
        }
        let dropped = strobe && self.busy;
        if strobe && !self.busy {
            self.model.start(std::mem::take(&mut self.waiting))?;
            (self.busy, self.channel) = (true, 0);
        }
        if let Some(access) = access.filter(|access| access.write.is_some()) {
            self.model.access(Request { address: access.register.address, write: access.write })?;
            if access.clears() {
                self.cleared_at = self.sim.cycle() + 1 + self.layout.words() as u64;
            }
        }
        if dropped {
            self.model.drop_strobe();
        }
        Ok(())
    }
}

/// Both models learn a ringing artifact of most of the DAC's range, starting from saturation.
fn converges<P: Feedback + Clone>(params: &P) -> Result<Check> {
    const LIMIT: f64 = 1.25;
    let mut params = params.clone();
    let layout = params.layout_mut();
    (layout.channels, layout.taps) = (1, layout.taps.min(64));
    let (taps, full_scale) = (layout.taps, layout.dac().max() as f64);
    let artifact =
        |tap: usize| 0.8 * full_scale * (1.3 * tap as f64).cos() * 0.7_f64.powi(tap as i32);
    let mut worst = [0.0_f64; 2];
    for (engine, worst) in [Engine::Fixed, Engine::Float].into_iter().zip(&mut worst) {
        let ideal = FrontEnd { mismatch: 0.0, ..front_end(&params, full_scale) };
        let mut closed = ClosedLoop::around(&params, engine, &ideal)?;
        for pulse in 0..params.settling_pulses() + 4 {
            for tap in 0..taps + 24 {
                let input = if tap < taps { artifact(tap) } else { 0.0 };
                let cue = Cue { triggers: (tap == 0).into(), template: 0 };
                let left = (input - closed.frame(cue, &[input])?[0].dac_level).abs();
                *worst = if pulse < params.settling_pulses() { 0.0 } else { worse(*worst, left) };
            }
        }
    }
    let finding = format!("{:.2} and {:.2} DAC steps left, of at most {LIMIT}", worst[0], worst[1]);
    let claim = "the fixed-point model and golden converge on an artifact";
    Ok(Check::new(claim, worst.iter().all(|&left| left <= LIMIT), finding))
}
