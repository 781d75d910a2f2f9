//! The stimulator: against its model, at its pins, behind SPI, and its programs.

#[path = "../common/mod.rs"]
mod common;
mod link;
mod lists;
mod loops;
mod mistakes;
mod model;
mod monitor;
mod programs;
mod ramps;
mod safety;
mod schema;
mod timing;
mod upsets;

use serde_json::{Value, json};
use stimcore_cores::Design;
use stimcore_cores::stim::program::Compiled;
use stimcore_cores::stim::{Driver, Params, Program, Stimulator};
use stimcore_hdl::sim::Simulator;

/// The preset `stim` with these keys changed.
fn design(keys: Value) -> anyhow::Result<Design> {
    common::changed("stim", keys)
}

fn params(design: &Design) -> Params {
    *design.params::<Stimulator>().unwrap().params()
}

/// An engine of 1 kHz pulses, 100 µA and 30 µs each way, with these keys changed. Null removes one.
fn engine(keys: Value) -> Value {
    let phase = json!({"amplitude_ua": 100, "duration_us": 30});
    let mut engine = json!({"rate_hz": 1000, "phases": [phase, phase]});
    let object = engine.as_object_mut().unwrap();
    object.extend(keys.as_object().unwrap().clone());
    object.retain(|_, value| !value.is_null());
    engine
}

fn compile(params: &Params, mut program: Value) -> anyhow::Result<Compiled> {
    program["version"] = 1.into();
    Program::from_json(&program.to_string())?.compile(params)
}

/// A simulated stimulator, with its strobes on time.
struct Bench {
    params: Params,
    sim: Simulator,
}

impl Bench {
    fn new(keys: Value) -> Self {
        let design = design(keys).unwrap();
        Self { params: params(&design), sim: design.simulator().unwrap() }
    }

    fn driver(&mut self) -> Driver<'_> {
        Driver::new(&self.params, &mut self.sim)
    }

    /// Resets, loads, arms and starts.
    fn start(&mut self, program: Value) {
        let program = compile(&self.params, program).unwrap();
        self.sim.reset().unwrap();
        self.driver().load(&program).unwrap();
        self.driver().arm().unwrap();
        self.driver().start(program.engine_mask()).unwrap();
    }

    fn start_one(&mut self, keys: Value) {
        self.start(json!({"engines": [engine(keys)]}));
    }

    fn run_ticks(&mut self, ticks: u64) {
        self.sim.run(ticks * u64::from(self.params.tick_cycles())).unwrap();
    }

    /// Runs, and lists what `watch` sees as (value, cycles).
    fn watch<T: PartialEq>(
        &mut self,
        ticks: u64,
        mut watch: impl FnMut(&mut Simulator) -> T,
    ) -> Vec<(T, u64)> {
        let (mut runs, sample): (Vec<(T, u64)>, _) = (Vec::new(), self.sim.port("sample"));
        for _ in 0..ticks * u64::from(self.params.tick_cycles()) {
            self.sim
                .set(sample, self.sim.cycle().is_multiple_of(self.params.sample_cycles().into()));
            let value = watch(&mut self.sim);
            match runs.last_mut() {
                Some((last, cycles)) if *last == value => *cycles += 1,
                _ => runs.push((value, 1)),
            }
            self.sim.tick().unwrap();
        }
        runs
    }

    /// The cycles in which `pulse_trigger` is high, each with `pulse_phase`.
    fn onsets(&mut self, ticks: u64) -> Vec<(u64, i64)> {
        let [trigger, phase] = ["pulse_trigger", "pulse_phase"].map(|name| self.sim.port(name));
        let seen =
            self.watch(ticks, |sim| sim.is_high(trigger).then(|| (sim.cycle(), sim.get(phase))));
        seen.into_iter().filter_map(|(onset, _)| onset).collect()
    }

    /// Engine 0's stretches of current, as (code out of side A, cycles).
    fn currents(&mut self, ticks: u64) -> Vec<(i64, u64)> {
        let mut runs = self.watch(ticks, current);
        runs.retain(|&(code, _)| code != 0);
        runs
    }
}

fn current(sim: &mut Simulator) -> i64 {
    sim.get("dac0") * ((sim.get("a_high") & 1) - (sim.get("b_high") & 1))
}

#[track_caller]
fn assert_refused<T>(result: anyhow::Result<T>, reason: &str) {
    common::assert_refused(result, &[reason]);
}
