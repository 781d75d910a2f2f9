//! Loops and lists in a whole system, through a board's pins alone.
//! `--nocapture` prints the figures of the manual.

use std::f64::consts::TAU;

use anyhow::Result;
use rand::{Rng, SeedableRng};
use serde_json::{Value, json};
use stimcore_cores::detector::Decision;
use stimcore_cores::link::{Host, Port, Wire};
use stimcore_cores::soc::{Actor, Driver, Event, EventKind, Events, ListFeed, Params, Source};
use stimcore_cores::stim::{Fault, Program};
use stimcore_hdl::prelude::*;
use stimcore_hdl::sim::{Bench, PortId};

use crate::small;

const CLOCK: f64 = 4e6;
const RATE: f64 = 8000.0;
const TICK_CYCLES: u64 = 40;

/// A converter that gives `signal` of the time on both channels, and the driver of engine 0.
struct Board {
    sim: Simulator,
    pins: [PortId; 5],
    was_high: [bool; 3],
    signal: fn(f64) -> f64,
    /// The frame's bits that are still to be read, at the top.
    bits: u32,
    /// The cycle of each frame, and the cycle and code of each pulse.
    frames: Vec<u64>,
    pulses: Vec<(u64, i64)>,
}

impl Bench for Board {
    fn sim(&mut self) -> &mut Simulator {
        &mut self.sim
    }

    fn tick(&mut self) -> Result<()> {
        let [convert, clock, cathodic, code, data] = self.pins;
        let high = [self.sim.is_high(convert), self.sim.is_high(clock), self.sim.is_high(cathodic)];
        if high != self.was_high {
            let now = self.sim.cycle();
            if high[0] && !self.was_high[0] {
                self.bits = u32::from((self.signal)(now as f64 / CLOCK) as i16 as u16) * 0x10001;
                self.frames.push(now);
            }
            self.bits <<= u32::from(self.was_high[1] && !high[1]);
            if high[2] && !self.was_high[2] {
                self.pulses.push((now, self.sim.get(code)));
            }
            self.sim.set(data, self.bits >> 31);
            self.was_high = high;
        }
        Ok(self.sim.tick()?)
    }
}

struct Running {
    params: Params,
    host: Host<Wire<Board>>,
    program: Program,
    feed: ListFeed,
    log: Events,
    events: Vec<Event>,
}

impl Running {
    fn new(mut keys: Value, mut program: Value, signal: fn(f64) -> f64) -> Result<Self> {
        let usual = json!({"channels": 2, "rate_hz": RATE, "engines": 1, "nlc": false,
            "canceller": "none", "decimator": false, "closed_loop": true, "detector": true});
        for (key, value) in usual.as_object().unwrap() {
            keys.as_object_mut().unwrap().entry(key).or_insert(value.clone());
        }
        let design = small(keys);
        let (params, sim) = (design.params::<Params>()?.clone(), design.simulator()?);
        let pins = ["adc_convert", "adc_clock", "cathodic", "dac_code", "adc_data"];
        let (pins, frames, pulses) = (pins.map(|pin| sim.port(pin)), vec![], vec![]);
        let board = Board { sim, pins, was_high: [false; 3], signal, bits: 0, frames, pulses };
        let mut host = Host::connect(params.wire(board)?)?;
        (program["version"], program["watchdog_ms"]) = (1.into(), 0.into());
        let program = Program::from_json(&program.to_string())?;
        let compiled = params.compile(&program)?;
        let (mut feed, log) = (ListFeed::new(&compiled), Events::open(&params, &mut host)?);
        Driver::new(&params, &mut host).load(&compiled)?;
        feed.top_up(&params, &mut host, usize::MAX)?;
        let mut driver = Driver::new(&params, &mut host);
        driver.select(Source::Pins)?;
        driver.stimulator().arm()?;
        driver.stimulator().start(1)?;
        Ok(Self { params, host, program, feed, log: log.unwrap(), events: Vec::new() })
    }

    fn driver(&mut self) -> Driver<'_> {
        Driver::new(&self.params, &mut self.host)
    }

    fn board(&mut self) -> &mut Board {
        self.host.transport().bench()
    }

    fn read_events(&mut self) -> Result<()> {
        while let events @ [_, ..] = &self.log.poll(&mut self.host)?[..] {
            self.events.extend(events);
        }
        Ok(())
    }

    fn stop_at(&mut self, seconds: f64) -> Result<()> {
        self.host.wait(seconds - self.host.now())?;
        self.driver().stimulator().stop(1)?;
        self.read_events()
    }

    /// The frame and the amplitude of each pulse in the log.
    fn logged_pulses(&self) -> Vec<(f64, f64)> {
        let pulse = |event: &Event| match event.kind {
            EventKind::Pulse { amplitude_ua, .. } => Some((event.frame, amplitude_ua)),
            _ => None,
        };
        self.events.iter().filter_map(pulse).collect()
    }
}

fn phases(shape: &str, duration_us: u32) -> Value {
    json!(vec![json!({"shape": shape, "amplitude_ua": 5100, "duration_us": duration_us}); 2])
}

fn list_program(folder: &tempfile::TempDir, pulses: &[(u64, i64)], phases: Value) -> Value {
    let path = folder.path().join("list.csv");
    let rows = pulses.iter().map(|(tick, code)| format!("{},{}\n", 10 * tick, 20 * code));
    std::fs::write(&path, format!("time_us,amplitude_ua\n{}", String::from_iter(rows))).unwrap();
    json!({"sensing": {"force_all": true}, "tolerance_percent": 5,
           "engines": [{"pulse_list": path, "phases": phases, "lead_us": 10, "recovery_us": 10}]})
}

#[test]
fn ten_thousand_random_pulses_reach_the_pins_to_the_tick_and_each_is_logged_or_counted()
-> Result<()> {
    let (mut rng, mut tick) = (rand_chacha::ChaCha8Rng::seed_from_u64(19), 0);
    // Nine ticks apart is as close as these pulses can be.
    let pulse = |_| {
        tick += rng.gen_range(9..24);
        (tick, rng.gen_range(1..=255))
    };
    let (list, folder) = (Vec::from_iter((0..10_000).map(pulse)), tempfile::tempdir()?);
    let program = list_program(&folder, &list, phases("rectangular", 20));
    let mut system = Running::new(json!({"detector": false}), program, |_| 0.0)?;
    while system.driver().stimulator().status()?.running != 0 {
        if system.feed.top_up(&system.params, &mut system.host, usize::MAX)? < 50 {
            system.events.extend(system.log.poll(&mut system.host)?);
        }
    }
    system.read_events()?;
    assert_eq!(system.driver().stimulator().faults()?, []);
    let start = system.board().pulses[0].0 - list[0].0 * TICK_CYCLES;
    let expected = list.iter().map(|&(tick, code)| (start + tick * TICK_CYCLES, code));
    assert!(system.board().pulses.iter().copied().eq(expected));

    // The link cannot carry both the list and all of its events.
    let (first_frame, mut number, mut losses) = (system.board().frames[0], 0, 0);
    for event in &system.events {
        match event.kind {
            EventKind::Lost(count) => (number, losses) = (number + count as usize, losses + 1),
            kind => {
                let (tick, code) = list[number];
                let frame = (start + tick * TICK_CYCLES - first_frame) as f64 / CLOCK * RATE;
                assert!((event.frame - frame).abs() < 0.05, "{event:?} is not at {frame}");
                assert_eq!(kind, EventKind::Pulse { engine: 0, amplitude_ua: 20.0 * code as f64 });
                number += 1;
            }
        }
    }
    assert!(number == 10_000 && losses > 0, "{number} events, with {losses} losses");
    Ok(())
}

#[test]
fn pulses_fall_at_their_phase_through_a_slow_chain_and_the_model_gives_the_same() -> Result<()> {
    const HZ: f64 = 40.0;
    let detector = json!({"features": [{"kind": "power", "band_hz": [30, 50], "threshold": 500}],
                          "phase_deg": 90, "uv_per_code": 1});
    let program = json!({
        "engines": [{"phases": phases("rectangular", 60), "delay_us": 1500, "lead_us": 500}],
        "loop": {"detector": detector, "action": "phase", "max_on_s": 1}
    });
    // With the delay and the lead, that is 58° to allow for.
    let keys = json!({"canceller": "blanking", "blanking_lookahead": 16});
    let mut system = Running::new(keys, program, |t| 4000.0 * (TAU * HZ * t).cos())?;
    system.stop_at(0.4)?;
    let phase = |&(cycle, _): &(u64, i64)| 360.0 * (HZ * cycle as f64 / CLOCK).fract();
    let degrees: Vec<f64> = system.board().pulses.iter().rev().take(8).map(phase).collect();
    println!("pulses asked for at 90°: {degrees:.1?}");
    assert!(degrees.len() == 8 && degrees.iter().all(|at| (at - 90.0).abs() < 3.0), "{degrees:?}");

    let (mut actor, mut modelled) = (Actor::new(&system.params, &system.program)?, Vec::new());
    let (mut decision, logged) = (Decision::default(), system.logged_pulses());
    decision.blind = true;
    for frame in 0..logged[logged.len() - 1].0 as usize + 2 {
        decision.fire = false;
        for event in system.events.iter().filter(|event| event.frame == frame as f64) {
            if let EventKind::Decision(made) = event.kind {
                decision = made;
            }
        }
        modelled
            .extend(actor.frame(decision).pulses.iter().map(|pulse| frame as f64 + pulse.phase));
    }
    assert_eq!(modelled.len(), system.board().pulses.len());
    // The model's tick is not in step with the system's, and it takes each stage at its slowest.
    let agrees = |(model, log): (&f64, &(f64, f64))| (model - log.0).abs() / RATE < 30e-6;
    assert!(modelled.iter().zip(&logged).all(agrees), "{modelled:?} {logged:?}");
    Ok(())
}

#[test]
fn current_follows_a_spike_within_a_millisecond_until_the_samples_stop() -> Result<()> {
    const PERIOD: f64 = 0.010_037;
    let detector = json!({"features": [{"kind": "spike", "threshold": -300}], "uv_per_code": 1});
    let program = json!({
        "engines": [{"phases": phases("rectangular", 60)}],
        "loop": {"detector": detector, "action": "trigger", "max_on_s": 1}
    });
    // Each falls to -1000 in 0.25 ms, and so crosses the threshold after 0.075 ms.
    let spikes = |t: f64| -1000.0 * (1.0 - (t % PERIOD / 0.25e-3 - 1.0).abs()).max(0.0);
    let mut system = Running::new(json!({"rate_hz": 16000}), program, spikes)?;
    system.host.wait(0.2)?;
    let latency = |&(cycle, _): &(u64, i64)| 1e6 * (cycle as f64 / CLOCK % PERIOD) - 75.0;
    let latencies: Vec<f64> = system.board().pulses.iter().map(latency).collect();
    println!("from a spike's crossing to current, µs: {latencies:.0?}");
    assert!(latencies.len() >= 15 && latencies.iter().all(|us| (0.0..1000.0).contains(us)));

    system.driver().select(Source::Off)?;
    system.host.wait(0.002)?;
    assert_eq!(system.driver().stimulator().faults()?, [Fault::LoopBlind]);
    Ok(())
}

#[test]
fn the_template_canceller_is_told_each_amplitude_even_of_a_pulse_that_starts_small() -> Result<()> {
    let (mut rng, folder) = (rand_chacha::ChaCha8Rng::seed_from_u64(5), tempfile::tempdir()?);
    let list = Vec::from_iter((0..60).map(|n| (1000 + 200 * n, rng.gen_range(30..120))));
    let program = list_program(&folder, &list, phases("sawtooth", 160));
    let keys = json!({"canceller": "template", "template_taps": 14, "detector": false});
    let mut system = Running::new(keys, program, |_| 0.0)?;
    let mut streams = system.driver().record(Source::Artifact)?;
    let mut samples = Vec::new();
    while samples.len() < 2 * 960 {
        samples.extend(streams.poll(&mut system.host)?.samples);
    }
    let channel: Vec<i64> = samples.iter().skip(1).step_by(2).map(|sample| sample.0).collect();
    let residual = channel[640..960].iter().map(|x| x.abs()).max().unwrap();
    assert!(samples[2 * 640..].iter().all(|sample| sample.1 == 0));
    // The artifact reaches thousands, and the first step's code would be wrong by up to a half.
    assert!(residual < 150, "{residual}");
    Ok(())
}

#[test]
fn a_slip_in_the_detectors_settings_is_refused_or_warned_of() -> Result<()> {
    let design = stimcore_cores::Design::preset("soc-rhs-ulx3s")?;
    let review = |mut feature: Value, mut detector: Value| {
        let usual = json!({"kind": "power", "channel": 8, "band_hz": [13, 30], "threshold": 40});
        for (key, value) in usual.as_object().unwrap() {
            feature.as_object_mut().unwrap().entry(key).or_insert(value.clone());
        }
        detector["features"] = json!([feature]);
        let action = if detector["phase_deg"].is_null() { "trigger" } else { "phase" };
        let phase = json!({"amplitude_ua": 100, "duration_us": 100});
        let engine = json!({"electrodes": [0, 1], "phases": [phase, phase], "refractory_us": 1e4,
                            "tail_us": 1000});
        let the_loop = json!({"detector": detector, "action": action, "max_on_s": 1});
        let text = json!({"version": 1, "engines": [engine], "loop": the_loop}).to_string();
        match design.params::<Params>().unwrap().compile(&Program::from_json(&text).unwrap()) {
            Ok(compiled) => compiled.engines()[0].warnings.concat(),
            Err(error) => format!("refused: {error:#}"),
        }
    };
    assert_eq!(review(json!({}), json!({"uv_per_code": 0.195})), "");
    let spike = json!({"kind": "spike", "band_hz": [300, 5000], "threshold": -5});
    for (feature, detector, is_refused, reason) in [
        (json!({"lower_threshold": 0}), json!({}), true, "never change back"),
        (json!({"threshold": 0}), json!({}), true, "every signal passes"),
        (json!({}), json!({"uv_per_code": 1.95}), true, "is 0.195 µV"),
        (json!({"minus": 1}), json!({}), false, "channel 1 also stimulates"),
        (json!({"baseline_s": 10}), json!({}), false, "40 baselines"),
        (spike, json!({}), false, "noise crosses 5 µV"),
        (json!({}), json!({"blind_after_ms": 5000}), false, "5000 ms with no good sample"),
        (json!({}), json!({"phase_deg": 0}), false, "moves the phase"),
    ] {
        let said = review(feature, detector);
        assert!(said.contains(reason) && said.starts_with("refused") == is_refused, "{said}");
    }
    Ok(())
}

#[test]
fn a_system_with_a_loop_equals_its_models_and_logs_its_pulses() {
    let keys = json!({"closed_loop": true, "detector": true, "nlc": false, "canceller": "none",
                      "channels": 2, "buffer_samples": 1024});
    assert!(crate::verify(&small(keys)).concat().contains("the log has each of those pulses"));
}
