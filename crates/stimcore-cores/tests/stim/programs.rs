//! Programs: what they compile to, and what is refused.

use rand::{Rng, SeedableRng};
use serde_json::{Value, json};
use stimcore_cores::stim::program::Compiled;
use stimcore_cores::stim::{Params, Program};

use crate::{assert_refused, compile, design, engine, params};

fn preset() -> Params {
    params(&design(json!({})).unwrap())
}

fn one(keys: Value) -> anyhow::Result<Compiled> {
    compile(&preset(), json!({"engines": [engine(keys)]}))
}

/// A pulse of this phase and a long one that balances it.
fn with_phase(phase: Value) -> anyhow::Result<Compiled> {
    one(json!({"rate_hz": 10, "phases": [phase, {"amplitude_ua": "balance", "duration_us": 2000}]}))
}

#[test]
fn each_shape_follows_its_curve() {
    type Curve = fn(f64) -> f64;
    let curves: [(&str, Curve); 5] = [
        ("rectangular", |_| 1.0),
        ("sine", |x| (std::f64::consts::PI * x).sin()),
        ("exponential", |x| (-3.0 * x).exp()),
        ("sawtooth", |x| x),
        ("triangle", |x| 1.0 - (2.0 * x - 1.0).abs()),
    ];
    for (shape, curve) in curves {
        for reversed in [false, true] {
            let phase = json!({
                "shape": shape, "amplitude_ua": 4000, "duration_us": 160, "reversed": reversed,
            });
            let program = with_phase(phase).unwrap();
            let steps = &program.engines()[0].settings.phases[0].steps;
            let codes: Vec<u8> =
                steps.iter().flat_map(|step| vec![step.code; step.ticks.into()]).collect();
            assert_eq!(codes.len(), 16);
            for (tick, code) in codes.into_iter().enumerate() {
                let x = (tick as f64 + 0.5) / 16.0;
                let ideal = 200.0 * curve(if reversed { 1.0 - x } else { x });
                assert!((f64::from(code) - ideal).abs() < 1.3, "{shape}: {code} for {ideal}");
            }
        }
    }
}

#[test]
fn a_balancing_phase_cancels_any_pulse_exactly_in_the_rtl() {
    let params = params(&design(json!({"engines": 16})).unwrap());
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(4);
    let shapes = ["rectangular", "sine", "exponential", "sawtooth", "triangle"];
    let mut random = |_| {
        let [first, second] = [(); 2].map(|()| shapes[rng.gen_range(0..5)]);
        json!({"pulses": 1, "phases": [
            {"shape": first, "amplitude_ua": 20 * rng.gen_range(50..80),
                "duration_us": 10 * rng.gen_range(4..40)},
            {"shape": second, "amplitude_ua": "balance", "duration_us": 10 * rng.gen_range(40..400)},
        ]})
    };
    let engines: Vec<Value> = (0..16).map(&mut random).collect();
    for waveform in compile(&params, json!({"engines": engines})).unwrap().simulate(None).unwrap() {
        let charges =
            waveform.points.windows(2).map(|p| p[0].current_ua * (p[1].time_us - p[0].time_us));
        let (net, moved) = charges.fold((0.0, 0.0), |(net, moved), q| (net + q, moved + q.abs()));
        assert!(moved > 20e3 && net.abs() < 1e-3, "{net} of {moved} pC");
    }
}

#[test]
fn an_imbalance_is_accepted_only_within_its_limit() {
    let phases =
        json!([{"amplitude_ua": 100, "duration_us": 30}, {"amplitude_ua": 80, "duration_us": 30}]);
    let limited = |limit: f64| one(json!({"phases": phases, "limits": {"net_charge_nc": limit}}));
    assert_eq!(limited(0.6).unwrap().engines()[0].settings.net_limit, 3);
    assert_refused(limited(0.59), "the pulse is unbalanced: it leaves 0.6 nC");
    let rounded = json!([
        {"amplitude_ua": 3010, "duration_us": 10}, {"amplitude_ua": 1505, "duration_us": 20},
    ]);
    assert_refused(one(json!({"phases": rounded})), "unbalanced once rounded");
}

#[test]
fn a_phase_that_the_hardware_cannot_deliver_is_refused_with_the_reason() {
    for (phase, reason) in [
        (
            json!({"amplitude_ua": 5101, "duration_us": 10}),
            "phases[0].amplitude_ua must be 0 to 5100",
        ),
        (json!({"amplitude_ua": 6000, "duration_us": 90, "shape": "sine"}), "must be 0 to 5100"),
        (json!({"amplitude_ua": 30, "duration_us": 10}), "steps of 20; use 20 or 40"),
        (json!({"amplitude_ua": 5, "duration_us": 10}), "steps of 20; use 0 or 20"),
        (
            json!({"amplitude_ua": 25, "duration_us": 20, "shape": "sine"}),
            "too small for this shape",
        ),
        (json!({"amplitude_ua": 20, "duration_us": 65}), "use 60 or 70"),
        (json!({"amplitude_ua": 20, "duration_us": 0}), "duration_us must be 10 to 20320"),
        (json!({"amplitude_ua": 20, "duration_us": 10, "gap_us": 4}), "gap_us is 4"),
        (
            json!({"amplitude_ua": 5000, "duration_us": 5000}),
            "cannot balance the pulse: that takes 12500 µA",
        ),
        (json!({"amplitude_ua": "balance", "duration_us": 10}), "only the last phase"),
        (json!({"duration_us": 10}), "amplitude_ua is missing"),
        (json!({"shape": "custom", "samples_ua": [20, 40], "duration_us": 30}), "a multiple of 20"),
        (
            json!({"amplitude_ua": 20, "samples_ua": [20], "duration_us": 10}),
            "needs \"shape\": \"custom\"",
        ),
        (json!({"amplitude_ua": 20, "time_constant_us": 5, "duration_us": 10}), "\"exponential\""),
    ] {
        assert_refused(with_phase(phase), reason);
    }
}

#[test]
fn a_train_that_the_hardware_cannot_deliver_is_refused_with_the_reason() {
    for (keys, reason) in [
        (json!({"rate_hz": 5000}), "rate_hz is too high by 10 µs"),
        (json!({"rate_hz": 4250}), "a whole number of ticks"),
        (json!({"rate_hz": 0.001}), "waits at most 167.7722 s"),
        (json!({"rate_hz": null}), "rate_hz is missing"),
        (json!({"rate_hz": 700, "lock_to_samples": true}), "a whole number of samples"),
        (json!({"pulses": 5, "burst_rate_hz": 250}), "burst_rate_hz is too high"),
        (json!({"burst_rate_hz": 5}), "burst_rate_hz needs pulses"),
        (json!({"pulses": 2, "bursts": 3}), "bursts needs burst_rate_hz"),
        (json!({"pulses": 20_000_000}), "pulses must be at most 16777215"),
        (json!({"lead_us": 0}), "lead_us must be 10 to"),
        (json!({"trigger_polarity": "low"}), "needs a start other than"),
        (
            json!({"limits": {"amplitude_ua": 99}}),
            "reaches 100 µA, and limits.amplitude_ua allows 80",
        ),
        (json!({"limits": {"phase_charge_nc": 2}}), "a phase carries 3 nC"),
        (json!({"engine": 8}), "this design has engines 0 to 7, not 8"),
        (json!({"electrodes": [0, 1]}), "no switch matrix"),
    ] {
        assert_refused(one(keys), reason);
    }
    let twice = [engine(json!({})), engine(json!({"engine": 0}))];
    assert_refused(compile(&preset(), json!({"engines": twice})), "programmed twice");
    let matrix = params(&design(json!({"electrodes": 8})).unwrap());
    for (pair, reason) in
        [(json!([3, 3]), "must differ"), (json!([0, 8]), "0 to 7, not 8"), (json!(null), "add")]
    {
        assert_refused(
            compile(&matrix, json!({"engines": [engine(json!({"electrodes": pair}))]})),
            reason,
        );
    }
    let sharing = [[0, 7], [7, 1]].map(|pair| engine(json!({"electrodes": pair})));
    let shared = compile(&matrix, json!({"engines": sharing}));
    assert_refused(shared, "engines[1]: electrode 7 is also on engine 0");
}

#[test]
fn a_malformed_program_is_refused_with_the_place() {
    assert_refused(
        one(json!({"rate": 5})),
        "engines[0]: unknown key \"rate\"; did you mean \"rate_hz\"?",
    );
    assert_refused(one(json!({"pulses": 1.5})), "engines[0].pulses must be a whole number");
    assert_refused(
        with_phase(json!({"duration_us": -1})),
        "engines[0].phases[0].duration_us must be a number",
    );
    let twice = json!({"version": 1, "engines": [engine(json!({}))]}).to_string();
    for (text, reason) in [
        ("", "not a JSON program"),
        ("[]", "must be an object"),
        ("{}", "add \"version\": 1"),
        (r#"{"version": 2, "new": 1}"#, "a newer stimcore"),
        (&"[".repeat(1000), "recursion limit"),
        (
            &twice.replace("\"rate_hz\"", "\"rate_hz\": 5, \"rate_hz\""),
            "engines[0]: duplicate field",
        ),
    ] {
        assert_refused(Program::from_json(text), reason);
    }
}
