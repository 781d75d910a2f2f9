//! The cancellers of a system, told of each pulse by its own stimulator.

use std::collections::VecDeque;
use std::f64::consts::TAU;

use anyhow::Result;
use serde_json::{Value, json};
use stimcore_cores::flags;
use stimcore_cores::soc::Source;
use stimcore_hdl::prelude::*;

use crate::small;
use crate::stimulator::running_with;

const FRAMES: usize = 3000;

/// Channel 0 of a system, in codes.
#[derive(Default)]
struct Trace {
    input: Vec<i64>,
    truth: Vec<i64>,
    output: Vec<(i64, u8)>,
}

/// Each engine's current couples into two channels by its `gains`, and leaves a tail. `body` gives
/// what both have besides, by frame.
fn record(keys: Value, engines: Value, gains: &[[f64; 2]], body: fn(f64) -> f64) -> Result<Trace> {
    let mut all = json!({
        "host": "registers", "pins": "parallel", "channels": 2, "nlc": false, "decimator": false,
    });
    all.as_object_mut().unwrap().extend(keys.as_object().unwrap().clone());
    let design = small(all);
    let mut sim = running_with(&design, engines, json!({"force_all": true}));
    design.core().registers().write(&mut sim, "source", 0, &[("select", Source::Pins.code())])?;
    let [sample, a_high, b_high] = ["sample", "a_high", "b_high"].map(|name| sim.port(name));
    let dacs: Vec<_> = (0..gains.len()).map(|n| sim.port(&format!("dac{n}"))).collect();
    let (mut trace, mut queue, mut filters) =
        (Trace::default(), VecDeque::new(), vec![[0.0; 2]; gains.len()]);
    sim.set("m_axis_tready", 1);
    while trace.output.len() < FRAMES {
        for (engine, [charge, voltage]) in filters.iter_mut().enumerate() {
            let way = (sim.get(a_high) >> engine & 1) - (sim.get(b_high) >> engine & 1);
            *charge += ((way * sim.get(dacs[engine])) as f64 - *charge) / 800.0;
            *voltage += (*charge - *voltage) / 800.0;
        }
        sim.set("s_axis_tvalid", !queue.is_empty());
        if let Some(&(channel, code)) = queue.front() {
            for (pin, value) in [("tdata", code), ("tid", channel), ("tlast", channel)] {
                sim.set(&format!("s_axis_{pin}"), value);
            }
            queue.drain(..usize::from(sim.is_high("s_axis_tready")));
        }
        if sim.is_high("m_axis_tvalid") && sim.get("m_axis_tid") == 0 {
            trace.output.push((sim.get("m_axis_tdata"), sim.get("m_axis_tuser") as u8));
        }
        if sim.get(sample) == 1 {
            let frame = trace.input.len();
            let own = |c: usize| (frame * frame * (c + 3) % 1009 % 9) as f64 + body(frame as f64);
            let code = |c: usize| {
                own(c)
                    + gains
                        .iter()
                        .zip(&filters)
                        .map(|(gain, filter)| gain[c] * filter[1])
                        .sum::<f64>()
            };
            queue.extend([0, 1].map(|channel| (channel as i64, code(channel) as i64)));
            trace.input.push(code(0) as i64);
            trace.truth.push(own(0) as i64);
        }
        sim.tick()?;
    }
    Ok(trace)
}

impl Trace {
    /// The largest error of the input and of the output, which is this many frames late.
    fn errors(&self, frames: std::ops::Range<usize>, lag: usize) -> [i64; 2] {
        let worst = |value: &dyn Fn(usize) -> i64| {
            frames.clone().map(|n| (value(n) - self.truth[n]).abs()).max().unwrap()
        };
        [worst(&|n| self.input[n]), worst(&|n| self.output[n + lag].0)]
    }
}

fn engine(rate_hz: f64, pulses: u32) -> Value {
    let phase = json!({"amplitude_ua": 2000, "duration_us": 200});
    json!({"phases": [phase, phase], "rate_hz": rate_hz, "pulses": pulses, "delay_us": 60_000})
}

#[test]
fn asars_trigger_gate_takes_the_pulses_and_leaves_a_seizure_alone() -> Result<()> {
    let seizure = |frame: f64| 3000.0 * (TAU * (frame - 2100.0).max(0.0) / 150.0).sin().powi(15);
    let (engines, gains) = (json!([engine(130.0, 36)]), [[100.0, 400.0]]);
    for is_triggered in [true, false] {
        let keys = json!({"asar_triggered": is_triggered, "asar_lookahead": 2});
        let trace = record(keys, engines.clone(), &gains, seizure)?;
        let [artifact, left] = trace.errors(1500..2000, 2);
        let is_held = |sample: &&(i64, u8)| sample.1 & flags::HELD != 0;
        let held = trace.output[1500..2000].iter().filter(is_held).count();
        assert!(artifact > 2000 && left < 30 && held < 25, "{artifact} {left} {held}");
        let [_, lost] = trace.errors(2100..FRAMES - 2, 2);
        assert!(if is_triggered { lost == 0 } else { lost > 500 }, "{lost}");
    }
    Ok(())
}

#[test]
fn the_templates_table_follows_the_engine_that_fires_and_its_sign_the_polarity() -> Result<()> {
    let mut engines = [0, 1, 2].map(|_| engine(75.0, 0));
    for (n, engine) in engines.iter_mut().enumerate() {
        (engine["delay_us"], engine["lock_to_samples"]) = ((2000 + 4400 * n).into(), true.into());
    }
    // The third engine shares the first one's table and electrodes, the other way round.
    engines[2]["first"] = "anodic".into();
    let keys = json!({
        "canceller": "template", "engines": 3, "template_taps": 24, "template_phase_bits": 0,
        "template_tables": 2, "template_signed_amplitude": true, "template_tail_ms": 0.2,
    });
    let trace =
        record(keys, json!(engines), &[[100.0, 400.0], [-30.0, 50.0], [100.0, 400.0]], |_| 0.0)?;
    let [artifact, left] = trace.errors(1500..FRAMES, 0);
    assert!(trace.output[1500..].iter().all(|sample| sample.1 == 0));
    assert!(artifact > 2000 && left < artifact / 100, "{artifact} {left}");
    Ok(())
}
