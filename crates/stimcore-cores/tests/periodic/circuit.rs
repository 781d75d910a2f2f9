//! The circuit, through its pins.

use anyhow::Result;
use serde_json::json;
use stimcore_cores::verify::Effort;
use stimcore_cores::{Design, flags};
use stimcore_hdl::prelude::*;

use crate::common::{assert_refused, assert_verifies, changed, design, verifies};
use crate::rig::*;

#[test]
fn the_circuit_equals_the_fixed_model_through_every_state() {
    let corners = [
        json!({"channels": 3, "harmonics": 6}),
        json!({"channels": 1, "harmonics": 1, "sample_bits": 8, "reset": "async"}),
        json!({"channels": 2, "harmonics": 5, "sample_bits": 24, "triggered": true}),
    ];
    verifies("periodic", Effort::Full, &corners);
    let largest = [[256, 2], [2, 256]].map(|[c, k]| json!({"channels": c, "harmonics": k}));
    verifies("periodic", Effort::Brief, &largest);
}

#[test]
fn the_preset_keeps_up_at_24_mhz() -> Result<()> {
    let work = Design::preset("periodic")?.core().throughput().unwrap();
    assert_eq!((work.channels, work.rate_hz), (16, 6000.0));
    assert!(work.least_clock_hz() <= 24e6);
    Ok(())
}

#[test]
fn a_rate_that_no_block_can_hold_is_refused() {
    assert_refused(changed("periodic", json!({"stim_rate_hz": 0.1})), &["stim_rate_hz", "0.19"]);
    assert_refused(changed("periodic", json!({"block": 40})), &["block", "66"]);
}

/// Feeds `wave`, marking `pulses` on the trigger. Returns each output with its flags and `locked`.
fn feed(sim: &mut Simulator, wave: &[f64], pulses: &[f64]) -> Result<Vec<(f64, i64, bool)>> {
    let (mut pulses, mut out) = (pulses.iter().peekable(), Vec::new());
    for (index, value) in wave.iter().enumerate() {
        if let Some(time) = pulses.next_if(|time| **time < index as f64) {
            sim.set("trigger_phase", (time.fract() * 16.0) as i64);
            for pin in ["trigger", "sample_strobe"] {
                sim.set(pin, 1);
                sim.tick()?;
                sim.set(pin, 0);
            }
        }
        let mut bench = StreamBench::new(sim, Stalls::NONE);
        bench.source.queue.extend(flags::beats(&[value.round() as i64], 1));
        let beat = bench.receive(1)?[0];
        out.push((beat.data as f64, beat.user, sim.is_high("locked")));
    }
    Ok(out)
}

/// Trains at this rate with a pause between them: the neural signal, the recording and the pulses.
fn two_trains(hz: f64) -> [Vec<f64>; 3] {
    let pulses: Vec<f64> =
        train(0.2..1.2, RATE / hz).chain(train(1.4137..1.7, RATE / hz)).collect();
    let truth = neural(1, RATE, 1.7);
    let mut wave = truth.clone();
    add_pulses(&mut wave, pulses.iter().map(|&time| (time, 8e3)));
    [truth, wave, pulses]
}

fn measured_hz(design: &Design, sim: &mut Simulator) -> Result<f64> {
    let periods = design.core().registers().read(sim, "measured_rate", 0, "periods")?;
    Ok(periods as f64 * RATE / f64::from(1 << 28))
}

#[test]
fn it_shows_its_lock_and_the_rate_that_it_measures() -> Result<()> {
    let (design, [_, wave, _]) = (design("periodic", json!({"channels": 1})), two_trains(130.9));
    let mut sim = design.simulator()?;
    let out = feed(&mut sim, &wave, &[])?;
    let is_locked = [0.19, 1.19, 1.3, 1.69].map(|second| out[(second * RATE) as usize].2);
    assert_eq!(is_locked, [false, true, false, true]);
    assert_eq!(design.core().registers().read(&mut sim, "status", 0, "locked")?, 1);
    assert!((measured_hz(&design, &mut sim)? - 130.9).abs() < 0.001);
    Ok(())
}

#[test]
fn the_stimulator_gives_it_a_phase_and_a_rate_that_it_could_not_find() -> Result<()> {
    let keys = json!({"channels": 1, "triggered": true, "tolerance_ppm": 50e3});
    let (design, [truth, wave, pulses]) = (design("periodic", keys), two_trains(135.9));
    let mut sim = design.simulator()?;
    let out = feed(&mut sim, &wave, &pulses)?;
    assert!((measured_hz(&design, &mut sim)? - 135.9).abs() < 0.001);
    for index in during(1.1..1.19).chain(during(1.5..1.69)) {
        let (value, flags, _) = out[index];
        assert!(flags == 0 && (value - truth[index]).abs() < 40.0, "{index}: {:?}", out[index]);
    }
    Ok(())
}

#[test]
fn a_system_with_two_equals_its_models() {
    let keys = json!({
        "clock_hz": 12e6, "host": "registers", "pins": "parallel", "channels": 2, "nlc": false,
        "canceller": "periodic", "periodic_harmonics": 4, "interference": true,
    });
    assert_verifies(&design("soc-icebreaker", keys), Effort::Full);
}
