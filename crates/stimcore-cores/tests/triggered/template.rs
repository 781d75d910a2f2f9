//! The digital template on recordings. Voltages are in microvolts.

use serde_json::json;
use stimcore_cores::flags;
use stimcore_cores::replay::{Engine, Request, TriggerUnit, Triggers};
use stimcore_cores::template::{Fixed, Pulse};
use stimcore_hdl::prelude::*;
use stimcore_signals::metrics::correlation;
use stimcore_signals::recording::Recording;
use stimcore_signals::tissue::{Pattern, Scene};

use crate::common::{self, clean};
use crate::rig::*;

pub fn request(triggers: Triggers, engine: Engine, rate: f64) -> Request {
    let mut request = common::request(rate, 1, engine);
    request.triggers = triggers;
    request
}

/// The outputs and flags for one-sample artifacts of these sizes, on a baseline of 100.
fn one_tap(preset: &str, sizes: &[i64]) -> Vec<(i64, u8)> {
    let keys = json!({"channels": 1, "taps": 1, "phase_bits": 0, "amplitude_bits": 0});
    let mut model = Fixed::new(design(preset, keys).params().unwrap());
    let pulse = |size: &i64| {
        model.process(Sample { data: 100, id: 0, last: 1, user: 0 });
        model.trigger(Pulse::default());
        let out = model.process(Sample { data: 100 + size, id: 0, last: 1, user: 0 });
        (out.data - 100, out.user as u8)
    };
    sizes.iter().map(pulse).collect()
}

#[test]
fn the_mean_is_of_exactly_the_last_20_pulses_however_long_it_runs() {
    let sizes: Vec<i64> = (0..20_000).map(|n| 9000 + n * n * 7919 % 2001).collect();
    for (n, (out, _)) in one_tap("template-mean", &sizes).into_iter().enumerate().skip(20) {
        let mean = sizes[n - 20..n].iter().sum::<i64>() as f64 / 20.0;
        assert!((out as f64 - (sizes[n] as f64 - mean)).abs() < 0.6, "pulse {n}");
    }
}

#[test]
fn the_falling_gain_holds_four_pulses_and_then_subtracts_their_mean() {
    let held = (0, flags::HELD);
    assert_eq!(
        one_tap("template", &[9010, 8990, 9030, 8970, 9007]),
        [held, held, held, held, (7, 0)]
    );
}

#[test]
fn the_signal_under_pulses_is_kept_at_any_phase_of_the_sample_clock() {
    for (hz, least) in [(125.0, 28.0), (130.0, 17.0), (129.713, 14.0), (125.004, 12.0)] {
        let made =
            Scene { pattern: Pattern::Train { hz }, seconds: 8.0, channels: 1, ..Scene::default() }
                .record();
        let request = request(Triggers::Recording, Engine::Rtl, 6e3);
        let cleaned = clean(&design("template", json!({})), &made.recording, &request).unwrap().1;
        let scores = made.truth(0).score(&cleaned.values);
        println!("{hz} Hz: {scores:.1?}");
        assert!(scores.kept > least);
    }
}

#[test]
fn an_evoked_response_survives_the_sub_threshold_method_and_not_plain_averaging() {
    const PERIOD: usize = 150;
    let shape = pulse(6e3, 2e-4, 1.5e-3, 120);
    let evoked: Vec<f64> =
        (0..40).map(|n| 100.0 * (-((f64::from(n) - 18.0) / 4.0).powi(2)).exp()).collect();
    let scene = Scene { pattern: Pattern::Off, seconds: 12.0, field_rms: 20.0, ..Scene::default() };
    let (mut wave, mut list) =
        (scene.record().neural.remove(0), String::from("sample,amplitude\n"));
    let starts = |pulses: std::ops::Range<usize>| pulses.map(|pulse| 100 + pulse * PERIOD);
    for (start, amplitude) in
        starts(0..250).map(|s| (s, 50)).chain(starts(250..470).map(|s| (s, 200)))
    {
        list += &format!("{},{amplitude}\n", start - 1);
        wave[start..]
            .iter_mut()
            .zip(&shape)
            .for_each(|(x, a)| *x += 100.0 * f64::from(amplitude) * a);
        wave[start..].iter_mut().zip(&evoked).filter(|_| amplitude > 50).for_each(|(x, e)| *x += e);
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, list).unwrap();
    let request =
        request(Triggers::File(file.path().into(), Some(TriggerUnit::Samples)), Engine::Rtl, 6e3);
    let recording = Recording::from_columns(Some(6e3), &[wave]);
    let [(kept, alike), (erased, _)] = [0.25, 1.0].map(|share| {
        let keys = json!({"learn_up_to": share, "pulses": if share < 1.0 { 255 } else { 20 }});
        let out = clean(&design("template", keys), &recording, &request).unwrap().1.values;
        let mean =
            |tap: usize| starts(370..470).map(|s| out[s + tap] - out[s - 1]).sum::<f64>() / 100.0;
        let response: Vec<f64> = (0..40).map(mean).collect();
        (response[18], correlation(&response, &evoked))
    });
    println!("of 100 uV: {kept:.0} uV with correlation {alike:.3}; {erased:.0} uV when averaged");
    assert!((kept - 100.0).abs() < 15.0 && alike > 0.95 && erased.abs() < 10.0);
}
