//! The trigger, the flags of a reference, and the bounds of the weights.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::json;
use stimcore_cores::asar::{Command, Driver, Fixed, Gate, Model, Params, Settings};
use stimcore_cores::flags::{self, CLIPPED, HELD};
use stimcore_cores::replay::Engine;
use stimcore_hdl::prelude::*;
use stimcore_signals::numbers::variance;
use stimcore_signals::tissue::{Pattern, Scene};

use crate::{common, design};

const QUIET: usize = 300;
const PERIOD: usize = 60;
const LOOKAHEAD: usize = 3;

/// Two channels of faint noise, with `artifact` on the second and half of it on the first.
fn frames(count: usize, artifact: impl Fn(usize) -> f64) -> Vec<(i64, u8)> {
    let mut rng = ChaCha8Rng::seed_from_u64(4);
    let codes = (0..count).flat_map(|n| [0.5, 1.0].map(|gain| (gain * artifact(n)) as i64));
    codes.map(|code| (code + rng.gen_range(-4..=4), 0)).collect()
}

fn pulse(frame: usize) -> f64 {
    let age = (frame % PERIOD) as f64;
    if frame < QUIET { 0.0 } else { 20000.0 * (-age / 1.5).exp() * (1.3 * age).sin() }
}

fn model(keys: &str) -> Model<Fixed> {
    let design = design("asar-lfp", &format!(r#"{{"channels": 2, "training_log2": 8, {keys}}}"#));
    Model::new(design.params().unwrap())
}

/// The first channel's output, in step with its input.
fn aligned(output: Vec<(i64, u8)>) -> Vec<(i64, u8)> {
    output.into_iter().step_by(2).skip(LOOKAHEAD).collect()
}

#[test]
fn a_triggered_gate_cancels_pulses_and_leaves_a_seizure_whole() {
    const SEIZURE: usize = 50 * PERIOD;
    let input =
        frames(
            SEIZURE + 600,
            |n| if n < SEIZURE { pulse(n) } else { 9000.0 * (n as f64 / 9.0).sin() },
        );
    let [by_slope, by_trigger] = [false, true].map(|triggered| {
        let mut model = model(&format!(r#""triggered": {triggered}"#));
        let mut output = Vec::new();
        for (index, period) in input.chunks(2 * PERIOD).enumerate() {
            if (QUIET..SEIZURE).contains(&(index * PERIOD)) {
                model.trigger();
            }
            output.extend(model.process(period));
        }
        aligned(output)
    });
    let is_whole =
        |output: &[(i64, u8)]| (SEIZURE..output.len()).all(|n| output[n] == input[2 * n]);
    assert!(is_whole(&by_trigger) && !is_whole(&by_slope));
    let late = &by_trigger[SEIZURE - 600..SEIZURE];
    let held = late.iter().filter(|sample| sample.1 != 0).count();
    let largest = late.iter().map(|sample| sample.0.abs()).max().unwrap();
    assert!(largest < 100 && held < late.len() / 100, "{largest} of 10000, with {held} held");
}

#[test]
fn a_flagged_reference_teaches_nothing_and_flags_all_that_it_spoils() {
    const BAD: std::ops::Range<usize> = 50 * PERIOD + 1..60 * PERIOD + 2;
    for (gate, flag) in [(Gate::Slope, HELD), (Gate::Slope, CLIPPED), (Gate::Level, HELD)] {
        let sound = frames(70 * PERIOD, pulse);
        let mut spoiled = sound.clone();
        BAD.for_each(|n| spoiled[2 * n + 1] = (sound[2 * n + 1].0.clamp(-900, 900), flag));
        let run = |input: &[(i64, u8)], heeds: bool| {
            let mut model = model(&format!(r#""heed_flags": {heeds}"#));
            let mut settings = Settings::initial(0, 2).with_gate(gate);
            settings.step = 0;
            model.configure(0, settings, Command::None);
            let mut output = model.process(&input[..2 * (BAD.start + 1)]);
            let learned = model.lane(0).weights().to_vec();
            output.extend(model.process(&input[2 * (BAD.start + 1)..2 * BAD.end]));
            let is_kept = model.lane(0).weights() == learned;
            output.extend(model.process(&input[2 * BAD.end..]));
            (aligned(output), is_kept)
        };
        let ((ideal, _), (heeded, is_kept)) = (run(&sound, true), run(&spoiled, true));
        assert!(is_kept && !run(&spoiled, false).1, "{gate:?}");
        let unflagged = ideal.iter().zip(&heeded).filter(|(_, sample)| sample.1 == 0);
        let worst = unflagged.map(|(ideal, sample)| (ideal.0 - sample.0).abs()).max().unwrap();
        assert!(worst < 150, "{gate:?} with {flag}: {worst} of 10000");
        assert!(heeded[BAD].iter().all(|sample| sample.1 & flag != 0));
        let flagged =
            |output: &[(i64, u8)]| output[BAD.end + PERIOD..].iter().filter(|s| s.1 != 0).count();
        assert!(
            flagged(&heeded) <= flagged(&ideal),
            "{} against {}",
            flagged(&heeded),
            flagged(&ideal)
        );
    }
}

/// The channel has none of the tone, but a large slow signal of which the reference has a trace.
/// Taking that out needs weights far beyond their range.
#[test]
fn least_squares_stays_sound_when_its_weights_meet_their_bounds() {
    let design =
        design("asar-lfp-ls", r#"{"channels": 2, "hindsight_us": 0, "training_log2": 11}"#);
    let params: &Params = design.params().unwrap();
    let scene = Scene {
        pattern: Pattern::Off,
        rate: 1000.0,
        seconds: 60.0,
        field_rms: 4000.0,
        noise_rms: 30.0,
        ..Scene::default()
    };
    let own = scene.record().neural.remove(0);
    let frame = |(n, own): (usize, &f64)| [*own, own / 100.0 + 28000.0 * (n as f64 * 0.08).sin()];
    let input: Vec<_> =
        own.iter().enumerate().flat_map(frame).map(|code| (code as i64, 0)).collect();
    let (mut model, mut sim) = (Model::<Fixed>::new(params), design.simulator().unwrap());
    let settings = Settings::initial(0, 2).with_gate(Gate::Level);
    model.configure(0, settings, Command::None);
    Driver::new(params).configure(&mut sim, 0, settings, Command::None).unwrap();

    let output = model.process(&input);
    let largest = model.lane(0).weights().iter().map(|weight| weight.abs()).max().unwrap();
    assert!(2 * largest >= 7 * params.unit_weight(), "no weight met its bound");
    let late: Vec<f64> =
        aligned(output.clone())[40_000..].iter().map(|sample| sample.0 as f64).collect();
    assert!(variance(&late) < variance(&own[40_000..]), "{}", variance(&late).sqrt());
    let beats = StreamBench::new(&mut sim, Stalls::NONE).exchange(flags::flagged_beats(&input, 2));
    assert!(beats.unwrap().into_iter().eq(flags::flagged_beats(&output, 2)));
}

#[test]
fn a_system_joins_the_trigger_to_its_stimulator_and_keeps_its_ports() {
    let plain = common::design("soc-icebreaker", json!({"channels": 2}));
    let triggered = plain.with("asar_triggered", true).unwrap();
    let [plain_text, text] = [&plain, &triggered].map(|design| design.verilog().unwrap());
    let ports = |text: &str| text.split(");").next().unwrap().to_owned();
    assert_eq!(ports(&plain_text), ports(&text));
    assert!(text.contains("trigger_waiting") && !plain_text.contains("trigger_waiting"));

    let made =
        Scene { seconds: 1.5, quiet_seconds: 0.2, peak_to_peak: 5e3, ..Scene::default() }.record();
    let [rtl, fixed] =
        [Engine::Rtl, Engine::Fixed].map(|e| common::replayed(&triggered, &made.recording, e));
    assert_eq!(rtl, fixed);
    let late: Vec<f64> = rtl.values[rtl.values.len() / 2..].iter().step_by(2).copied().collect();
    assert!(variance(&late).sqrt() < 120.0, "{}", variance(&late).sqrt());
}

#[test]
fn the_published_algorithm_has_neither_key() {
    for key in ["triggered", "heed_flags"] {
        common::assert_refused(
            common::changed("asar-lfp-published", json!({key: true})),
            &[key, "published"],
        );
    }
}
