//! The look-up canceller's RTL in a closed loop. Voltages are in microvolts.

use serde_json::json;
use stimcore_cores::replay::Engine;
use stimcore_cores::triggered::{ClosedLoop, Cue, Table};
use stimcore_cores::{Design, flags};
use stimcore_signals::front_end::FrontEnd;
use stimcore_signals::metrics::correlation;
use stimcore_signals::tissue::{Pattern, Scene};

use crate::rig::*;

const FULL_SCALE: f64 = 125e3;
const SIZES: [f64; 4] = [FULL_SCALE, -FULL_SCALE, 60e3, 9e3];

fn front_end(design: &Design, seed: u64) -> FrontEnd {
    FrontEnd { noise: 3.0, hum: 20.0, seed, ..ClosedLoop::front_end(design, FULL_SCALE).unwrap() }
}

/// 40 pulses a second at 2 kS/s.
fn one_stimulator(samples: usize) -> Stimulation {
    Stimulation::none(4, samples).train(FIRST, [0, 50], &pulse(2e3, 5e-4, 1e-3, 32), &SIZES)
}

#[test]
fn a_full_scale_artifact_is_within_a_dac_step_in_40_pulses_and_a_tone_survives() {
    let (design, stimulation) = (design("lut-canceller", json!({})), one_stimulator(8001));
    let signal = tone(10.0, 50.0, 2e3, 8001);
    for seed in 1..=3 {
        let front_end = front_end(&design, seed);
        let seen = stimulation.run(&design, &front_end, &signal);
        assert_ne!(seen[0][2].flags & flags::CLIPPED, 0, "it must start in saturation");
        let left = stimulation.left(&seen);
        let pulses = pulses_until(&left, front_end.dac_step, 50);
        let worst = peak(left[2000..].to_vec()) / front_end.dac_step;
        let out = output(&seen[0], &front_end);
        let size = out.iter().zip(&signal).skip(2000).map(|(y, x)| y * x).sum::<f64>() / 3e4;
        let hum = tone(20.0, 60.0, 2e3, 8001);
        let wanted: Vec<f64> = signal.iter().zip(hum).map(|(x, hum)| x + hum).collect();
        let error = error(&out, &wanted, 2000);
        println!(
            "seed {seed}: {pulses} pulses, {worst:.2} steps, tone {size:.2} uV, error {error:.1} uV"
        );
        assert!(pulses <= 40 && worst < 0.6);
        assert!((size - 10.0).abs() < 1.0 && error < front_end.adc_step);
    }
}

#[test]
fn four_overlapping_stimulators_converge() {
    let design = design("lut-canceller", json!({}));
    let mut stimulation = Stimulation::none(4, 15_000);
    for (index, period) in [50, 53, 47, 59].into_iter().enumerate() {
        let shape = pulse(2e3, 4e-4 + 1e-4 * index as f64, 1e-3, 32);
        let sizes = [0, 1, 2, 3].map(|channel| [45e3, -30e3, 25e3, 20e3][(channel + index) % 4]);
        let cue = Cue { triggers: 1 << index, template: 0 };
        stimulation = stimulation.train(cue, [0, period], &shape, &sizes);
    }
    let front_end = front_end(&design, 1);
    let seen = stimulation.run(&design, &front_end, &tone(10.0, 50.0, 2e3, 15_000));
    let pulses = pulses_until(&stimulation.left(&seen), front_end.dac_step, 50);
    println!("within a step after {pulses} pulses");
    assert!(pulses <= 150);
}

#[test]
fn sixty_four_channels_converge_as_fast() {
    let design = design("lut-canceller", json!({"channels": 64}));
    let sizes: Vec<f64> = (0..64).map(|n| FULL_SCALE * (f64::from(n) / 31.5 - 1.0)).collect();
    let stimulation =
        Stimulation::none(64, 2500).train(FIRST, [0, 50], &pulse(2e3, 5e-4, 1e-3, 32), &sizes);
    let front_end = front_end(&design, 1);
    let seen = stimulation.run(&design, &front_end, &tone(10.0, 50.0, 2e3, 2500));
    let pulses = pulses_until(&stimulation.left(&seen), front_end.dac_step, 50);
    println!("within a step after {pulses} pulses");
    assert!(pulses <= 40);
}

#[test]
fn spikes_survive_at_16_ks() {
    // 77 pulses a second.
    const PERIOD: usize = 208;
    let design = design("lut-canceller", json!({"rate_hz": 16e3}));
    let scene = Scene { rate: 16e3, seconds: 4.0, pattern: Pattern::Off, ..Scene::spikes() };
    let scene = Scene { field_rms: 0.0, noise_rms: 0.0, spikes_hz: 100.0, ..scene };
    // From the scene's 120 to the 50 of the published test.
    let spikes: Vec<f64> = scene.record().neural[0].iter().map(|x| x * 50.0 / 120.0).collect();
    let shape = pulse(16e3, 2e-4, 1.5e-4, 32);
    let stimulation = Stimulation::none(4, spikes.len()).train(FIRST, [0, PERIOD], &shape, &SIZES);
    let front_end = FrontEnd { hum: 0.0, ..front_end(&design, 1) };
    let seen = stimulation.run(&design, &front_end, &spikes);
    let pulses = pulses_until(&stimulation.left(&seen), front_end.dac_step, PERIOD);
    let out = output(&seen[0], &front_end);
    let [under, between] = [true, false].map(|under| {
        let frames = || (120 * PERIOD..out.len()).filter(|n| (n % PERIOD < 32) == under);
        let [out, spikes] = [&out, &spikes].map(|w| frames().map(|n| w[n]).collect::<Vec<_>>());
        (error(&out, &spikes, 0), correlation(&out, &spikes))
    });
    println!(
        "{pulses} pulses; error and correlation {under:.2?} under them, {between:.2?} between"
    );
    assert!(pulses <= 40 && under.0 < front_end.adc_step && under.1 > 0.8);
}

#[test]
fn the_delta_loop_follows_a_signal_far_beyond_the_adc() {
    let signal: Vec<f64> = tone(20e3, 2.0, 2e3, 3000).iter().map(|x| x + 50e3).collect();
    let [with, without] = [true, false].map(|delta| {
        let design = design("lut-canceller", json!({"delta": delta}));
        let front_end = FrontEnd { hum: 0.0, ..front_end(&design, 1) };
        let seen = Stimulation::none(4, 3000).run(&design, &front_end, &signal);
        error(&output(&seen[0], &front_end), &signal, 500)
    });
    println!("error {with:.0} uV with the loop, {without:.0} uV without");
    assert!(with < 40.0 && without > 40e3);
}

#[test]
fn guard_bits_averaging_and_mean_removal_each_help_in_hum_and_offset() {
    let signal: Vec<f64> = tone(200.0, 60.0, 2e3, 8000).iter().map(|x| x + 5e3).collect();
    // The loops have half a second to find the offset.
    let stimulation =
        Stimulation::none(4, 8000).train(FIRST, [1000, 50], &pulse(2e3, 5e-4, 1e-3, 32), &SIZES);
    let variants = [
        json!({}),
        json!({"guard_bits": 0}),
        json!({"averaging": 1}),
        json!({"remove_mean": false}),
    ];
    let errors = variants.map(|keys| {
        let design = design("lut-canceller", keys.clone());
        let front_end = FrontEnd { hum: 0.0, ..ClosedLoop::front_end(&design, 140e3).unwrap() };
        let seen = stimulation.run(&design, &FrontEnd { noise: 3.0, ..front_end }, &signal);
        let error = error(&output(&seen[0], &front_end), &signal, 4000);
        println!("{keys}: error {error:.0} uV");
        error
    });
    assert!(errors[0] < 25.0 && errors[1..].iter().all(|&error| error > 2.0 * errors[0]));
}

#[test]
fn a_saved_table_cancels_at_once_stays_when_frozen_and_goes_when_cleared() {
    let design = design("lut-canceller", json!({}));
    let (front_end, map) = (front_end(&design, 1), design.core().registers());
    let fresh = || ClosedLoop::new(&design, Engine::Rtl, &front_end).unwrap();
    let (mut trained, mut loaded, silence) = (fresh(), fresh(), vec![0.0; 2500]);
    let layout = trained.layout();
    one_stimulator(2500).through(&mut trained, &silence);
    let saved = Table::save(&layout, trained.bus()).unwrap();

    Table::from_json(&saved.to_json()).unwrap().load(&layout, loaded.bus()).unwrap();
    map.write(loaded.bus(), "control", 0, &[("freeze", 1)]).unwrap();
    let stimulation = one_stimulator(500);
    let left =
        |closed: &mut ClosedLoop| peak(stimulation.left(&stimulation.through(closed, &silence)));
    assert!(left(&mut loaded) < front_end.dac_step);
    assert_eq!(Table::save(&layout, loaded.bus()).unwrap(), saved);

    map.write(loaded.bus(), "command", 0, &[("clear", 1)]).unwrap();
    let cleared = Table::save(&layout, loaded.bus()).unwrap();
    assert!(cleared.values.iter().flatten().flatten().all(|&value| value == 0));
    assert!(left(&mut loaded) > 0.9 * FULL_SCALE);

    let mut damaged = saved.clone();
    damaged.values[3][3][31] = 1 << 17;
    let refusal = damaged.load(&layout, loaded.bus()).unwrap_err().to_string();
    assert!(refusal.contains("bank 3, DAC 3, tap 31"), "{refusal}");
    damaged.values.pop();
    assert!(
        damaged.load(&layout, loaded.bus()).unwrap_err().to_string().contains("another design")
    );
    assert_eq!(Table::save(&layout, loaded.bus()).unwrap(), cleared);
    assert!(Table::from_json(&saved.to_json().replace("\"version\":1", "\"version\":2")).is_err());
}
