//! How much of the neural signal `run` keeps.

use anyhow::Result;
use serde_json::json;
use stimcore_cores::Design;
use stimcore_cores::replay::Engine;
use stimcore_signals::tissue::{CouplingChange, Pattern, Scene};

use crate::common::design;
use crate::rig::*;

#[test]
fn it_keeps_the_signal_under_modelled_pulses() -> Result<()> {
    let dbs = Scene { channels: 1, seconds: 10.0, ..Scene::default() };
    let at = |hz| Scene { pattern: Pattern::Train { hz }, ..dbs.clone() };
    let coupling_change = Some(CouplingChange { at_seconds: 6.0, factor: 0.8 });
    for (name, scene, least) in [
        ("130 Hz", dbs.clone(), 32.0),
        ("aliased", Scene { antialias_order: 3, ..dbs.clone() }, 18.0),
        ("locked", Scene { antialias_order: 3, ..at(125.0) }, 28.0),
        ("long tail", Scene { tail_seconds: 2e-3, ..at(180.0) }, 32.0),
        ("offset and step", Scene { offsets: vec![6e3], coupling_change, ..dbs.clone() }, 24.0),
        ("spikes", Scene { channels: 1, seconds: 6.0, ..Scene::spikes() }, 26.0),
    ] {
        let made = scene.record();
        let outcome = run_preset(scene.rate, &[made.recording.column(0)])?;
        let scores = made.truth(0).score(&outcome.values[0]);
        println!("{name}: {scores:.1?}, {} harmonics", outcome.key("harmonics"));
        assert!(scores.kept > least && scores.suppression > 46.0, "{name}: {scores:?}");
    }
    Ok(())
}

#[test]
fn the_mean_of_monophasic_pulses_goes_too() -> Result<()> {
    let truth = neural(1, RATE, 6.0);
    let mut wave = truth.clone();
    for (index, value) in wave.iter_mut().enumerate().skip(6000) {
        *value += 8e3 * bump((index - 6000) as f64 % PERIOD, 6.0, 1.2);
    }
    // That mean is 520 µV.
    assert!(run_preset(RATE, &[wave])?.error(0, &truth, during(3.0..6.0)) < 3.0);
    Ok(())
}

#[test]
fn a_channel_without_an_artifact_comes_out_as_it_went_in() -> Result<()> {
    let mut waves = [neural(1, RATE, 4.0), neural(2, RATE, 4.0)];
    add_tones(&mut waves[0], RATE, 50.0, 200.0, 3);
    add_pulses(&mut waves[1], train(0.0..4.0, PERIOD).map(|time| (time, 5e3)));
    let outcome = run_preset(RATE, &waves)?;
    assert_eq!(outcome.values[0], waves[0]);
    assert_eq!(outcome.key("tracked_channel"), 1.0);
    Ok(())
}

#[test]
fn an_artifact_below_the_noise_is_still_removed() -> Result<()> {
    let truth = neural(1, 1000.0, 60.0);
    let mut wave = truth.clone();
    add_tones(&mut wave, 1000.0, 129.0, 15.0, 1);
    let outcome = run_preset(1000.0, &[wave])?;
    assert!(outcome.notes.contains("too weak"), "{}", outcome.notes);
    assert!(outcome.error(0, &truth, 30_000..60_000) < 2.0);
    Ok(())
}

#[test]
fn the_three_engines_agree() -> Result<()> {
    let mut wave = neural(1, 1000.0, 4.0);
    add_tones(&mut wave, 1000.0, 129.0, 3000.0, 3);
    let [rtl, fixed, float] = [Engine::Rtl, Engine::Fixed, Engine::Float].map(|engine| {
        let mut request = request(1000.0, 1);
        request.engine = engine;
        run_with(&Design::preset("periodic").unwrap(), std::slice::from_ref(&wave), &request)
            .unwrap()
    });
    assert_eq!((&rtl.values, &rtl.flags), (&fixed.values, &fixed.flags));
    assert!(fixed.error(0, &float.values[0], 2000..4000) < 0.5);
    Ok(())
}

#[test]
fn two_in_a_system_remove_the_mains_or_a_second_stimulator_as_well() -> Result<()> {
    let truth = neural(1, RATE, 16.0);
    let mut stimulated = truth.clone();
    add_pulses(&mut stimulated, train(1.0..16.0, PERIOD).map(|time| (time, 8e3)));
    let (mut with_mains, mut with_second) = (stimulated.clone(), stimulated);
    add_tones(&mut with_mains, RATE, 50.03, 1000.0, 3);
    add_pulses(&mut with_second, train(0.0..16.0, RATE / 185.3).map(|time| (time, 4e3)));
    for (wave, hz, harmonics, most) in [(with_mains, 50.0, 3, 6.0), (with_second, 185.3, 22, 20.0)]
    {
        let keys = json!({
            "clock_hz": 48e6, "channels": 1, "nlc": false, "decimator": false, "canceller": "periodic",
            "interference": true, "interference_stim_rate_hz": hz, "interference_harmonics": harmonics,
            "interference_tolerance_ppm": 1000,
        });
        let outcome = run(&design("soc-icebreaker", keys), RATE, &[wave])?;
        let error = outcome.error(0, &truth, during(12.0..15.9));
        println!("beside {hz} Hz: {error:.1} µV");
        assert!(error < most, "{error} beside {hz} Hz");
    }
    Ok(())
}
