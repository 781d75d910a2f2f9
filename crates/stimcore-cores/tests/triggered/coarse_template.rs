//! The coarse template's RTL in a closed loop. Voltages are in microvolts.

use serde_json::json;
use stimcore_cores::coarse_template::Reconstruction;
use stimcore_cores::replay::{Engine, Triggers};
use stimcore_cores::triggered::{ClosedLoop, Cue, Observation};
use stimcore_cores::{Design, flags, template};
use stimcore_hdl::prelude::*;
use stimcore_signals::front_end::FrontEnd;
use stimcore_signals::metrics::correlation;
use stimcore_signals::recording::Recording;
use stimcore_signals::tissue::{Pattern, Scene};

use crate::common::clean;
use crate::rig::*;
use crate::template::request;

const RATE: f64 = 100e3;
/// Half of 5 V.
const PEAK: f64 = 2.5e6;
const PERIOD: usize = 400;

fn front_end(design: &Design) -> FrontEnd {
    FrontEnd {
        noise: 5.0,
        hum: 5.0,
        gain_error: 0.02,
        ..ClosedLoop::front_end(design, 2.6e6).unwrap()
    }
}

fn shape() -> Vec<f64> {
    pulse(RATE, 2e-4, 2e-4, 256)
}

/// Passes a channel through the RTL of `template`, flags and all.
fn cancel_digitally(seen: &[Observation], cues: &[Cue]) -> Vec<Sample<i64>> {
    let keys =
        json!({"channels": 1, "taps": 256, "phase_bits": 0, "amplitude_bits": 0, "rate_hz": RATE});
    let design = design("template", keys);
    let mut sim = design.simulator().unwrap();
    sim.run(design.params::<template::Params>().unwrap().entries() as u64).unwrap();
    sim.set("sample_strobe", 1);
    let mut bench = StreamBench::new(&mut sim, Stalls::NONE);
    let pass = |(one, cue): (&Observation, &Cue)| {
        for level in [1, 0].into_iter().filter(|_| cue.triggers != 0) {
            bench.sim.set("trigger", level);
            bench.step().unwrap();
        }
        let beat = Sample { data: one.output as i64, id: 0, last: 1, user: one.flags.into() };
        bench.exchange([beat]).unwrap()[0]
    };
    seen.iter().zip(cues).map(pass).collect()
}

#[test]
fn with_template_after_it_a_signal_100_db_under_the_artifact_is_recovered() {
    let scene = Scene {
        rate: RATE,
        seconds: 0.24,
        pattern: Pattern::Off,
        noise_rms: 0.0,
        ..Scene::default()
    };
    let field = scene.record().neural.remove(0);
    let (low, high) = field.iter().fold((f64::MAX, f64::MIN), |(l, h), &x| (l.min(x), h.max(x)));
    let sizes = [1.0, -1.0, 0.8, 0.6, 0.4, 0.2, 0.1, 0.01].map(|share| share * PEAK);
    let stimulation =
        Stimulation::none(8, field.len()).train(FIRST, [20, PERIOD], &shape(), &sizes);
    for (dac_bits, size) in [(12, 50.0), (12, 100.0), (10, 50.0)] {
        let signal: Vec<f64> =
            field.iter().map(|x| size * ((x - low) / (high - low) - 0.5)).collect();
        let design = design("coarse-template", json!({"dac_bits": dac_bits}));
        let front_end = FrontEnd { noise: 2.0, hum: 2.0, ..front_end(&design) };
        let seen = stimulation.run(&design, &front_end, &signal);
        let trained = pulses_until(&stimulation.left(&seen), front_end.dac_step, PERIOD);

        let cleaned = cancel_digitally(&seen[0][front_end.delay..], &stimulation.cues);
        let under = || (24 * PERIOD..cleaned.len()).filter(|n| (n - 20) % PERIOD < 256);
        assert!(under().all(|n| cleaned[n].user == 0));
        let truth: Vec<f64> = under().map(|n| signal[n]).collect();
        let coarse: Vec<f64> = under().map(|n| seen[0][n + front_end.delay].output).collect();
        let both: Vec<f64> = under().map(|n| cleaned[n].data as f64).collect();
        let [coarse, both] = [coarse, both].map(|wave| correlation(&wave, &truth));
        println!(
            "{dac_bits} bits, {size} uV: {trained} pulses; correlation {coarse:.3}, then {both:.3}"
        );
        assert!(trained <= 4 && coarse < 0.2 && both >= 0.9);
    }
}

#[test]
fn a_pin_chooses_among_templates_that_train_apart() {
    let design = design("coarse-template", json!({"channels": 1, "templates": 3}));
    let mut stimulation = Stimulation::none(1, 18 * PERIOD);
    for (template, phase) in [1e-4, 2e-4, 3e-4].into_iter().enumerate() {
        let (cue, timing) = (Cue { triggers: 1, template }, [template * PERIOD, 3 * PERIOD]);
        stimulation = stimulation.train(cue, timing, &pulse(RATE, phase, 1e-4, 256), &[PEAK]);
    }
    let front_end = front_end(&design);
    let mut closed = ClosedLoop::new(&design, Engine::Rtl, &front_end).unwrap();
    let seen = stimulation.through(&mut closed, &vec![0.0; 18 * PERIOD]);
    let trains: Vec<bool> =
        seen[0].chunks(PERIOD).map(|p| p[9].flags & flags::TRAINING != 0).collect();
    assert_eq!(trains, [[true; 12].as_slice(), &[false; 6]].concat());
    assert!(peak(stimulation.left(&seen)[12 * PERIOD..].to_vec()) < front_end.dac_step);
    assert_eq!(design.core().registers().read(closed.bus(), "progress", 0, "trained").unwrap(), 7);
}

#[test]
fn channels_with_like_artifacts_share_a_dac_without_saturating() {
    let design = design("coarse-template", json!({"channels": 5, "channels_per_dac": 3}));
    let sizes = [25e3, 22e3, 28e3, -90e3, -94e3];
    let stimulation = Stimulation::none(5, 6 * PERIOD).train(FIRST, [0, PERIOD], &shape(), &sizes);
    let seen = stimulation.run(&design, &front_end(&design), &vec![0.0; 6 * PERIOD]);
    let codes = |channel: usize| seen[channel].iter().map(|one| one.dac_code).collect::<Vec<_>>();
    assert!(codes(0) == codes(2) && codes(3) == codes(4) && codes(0) != codes(3));
    assert!(seen.iter().flat_map(|channel| &channel[4 * PERIOD..]).all(|one| one.flags == 0));
}

#[test]
fn the_host_fits_gain_and_delay_and_rebuilds_the_input() {
    for (delay, gain_error) in [(0, 0.1), (3, -0.15), (7, 0.0)] {
        let design = design(
            "coarse-template",
            json!({"channels": 1, "loop_delay": delay, "refinements": 6}),
        );
        let front_end = FrontEnd { gain_error, hum: 0.0, ..front_end(&design) };
        let stimulation =
            Stimulation::none(1, 12 * PERIOD).train(FIRST, [0, PERIOD], &shape(), &[PEAK]);
        let seen = stimulation.run(&design, &front_end, &vec![0.0; 12 * PERIOD]).remove(0);
        let played = &seen[8 * PERIOD..];
        let residue: Vec<f64> = played.iter().map(|one| one.output).collect();
        let codes: Vec<i64> = played.iter().map(|one| one.dac_code).collect();
        let fit = Reconstruction::fit(&residue, &codes).unwrap();
        let miss = fit.gain / ((1.0 + gain_error) * front_end.dac_step / front_end.adc_step) - 1.0;
        let truth = &stimulation.artifact[0][8 * PERIOD..];
        let rebuilt: Vec<f64> =
            fit.apply(&residue, &codes).iter().map(|x| x * front_end.dac_step).collect();
        let staircase: Vec<f64> =
            codes.iter().map(|&code| code as f64 * front_end.dac_step).collect();
        let [after, before] = [rebuilt, staircase].map(|wave| error(&wave, truth, 0));
        println!(
            "delay {delay}: gain off by {:.1}%, error {after:.0} uV from {before:.0}",
            100.0 * miss
        );
        assert!(fit.delay == delay && miss.abs() < 0.05 && after < before / 2.0);
    }
    assert!(Reconstruction::fit(&tone(5.0, 1.0, 7.0, 999), &[0; 999]).is_err());
}

#[test]
fn a_replay_can_give_the_rebuilt_input() {
    let stimulation =
        Stimulation::none(1, 20 * PERIOD).train(FIRST, [50, PERIOD], &shape(), &[PEAK]);
    let signal = tone(50.0, 310.0, RATE, 20 * PERIOD);
    let input: Vec<f64> = stimulation.artifact[0].iter().zip(signal).map(|(a, x)| a + x).collect();
    let recording = Recording::from_columns(Some(RATE), std::slice::from_ref(&input));
    let design = design("coarse-template", json!({"host_output": "reconstructed"}));
    let request = request(Triggers::Recording, Engine::Rtl, RATE);
    let (plan, out) = clean(&design, &recording, &request).unwrap();
    let error = error(&out.values, &input, 5 * PERIOD);
    // A DAC step is 1280.
    assert!(error < 100.0, "{error} uV; {:?}", plan.notes);
}
