//! Fitting, and the messages for measurements that cannot be fitted.

use anyhow::Result;
use serde_json::json;
use stimcore_cores::nlc::{Calibration, FitOptions, Measurement, Range};
use stimcore_signals::vco::{self, Chip, ToneSpectrum};

use crate::{assert_refused, params};

fn options(order: Option<usize>, sections: usize) -> FitOptions {
    let mut options = FitOptions::new(&params(json!({})));
    (options.order, options.sections) = (order, sections);
    options
}

fn measure(inputs: &[f64]) -> Measurement {
    Measurement::ramp("left", inputs, &Chip::new(1).channel(0).record(inputs))
}

/// A ramp from -1 to 1 whose codes follow `shape` exactly.
fn shaped(points: usize, shape: impl Fn(f64) -> f64) -> Measurement {
    let inputs = vco::ramp(1.0, points);
    let codes: Vec<f64> = inputs.iter().map(|&v| (1048576.0 + 8e5 * shape(v)).round()).collect();
    Measurement::ramp("left", &inputs, &codes)
}

fn fit(measured: Measurement, options: &FitOptions) -> Result<Calibration> {
    Ok(Calibration::fit(&[measured], options)?.0)
}

fn worst_error(calibration: &Calibration, measured: &Measurement) -> f64 {
    let value = |code| calibration.range.input(calibration.curves[0].value(code));
    measured.points().iter().map(|&(input, code)| (value(code) - input).abs()).fold(0.0, f64::max)
}

#[test]
fn sections_join_without_a_step_or_a_kink() {
    let derivative = |p: &[f64], nth: usize, u: f64| -> f64 {
        let factor = |k: usize| (k + 1 - nth..=k).product::<usize>() as f64;
        (nth..p.len()).map(|k| p[k] * factor(k) * u.powi((k - nth) as i32)).sum()
    };
    for (order, sections) in [(1, 2), (2, 4), (3, 3), (5, 2), (10, 4)] {
        let calibration = fit(measure(&vco::ramp(50.0, 2000)), &options(Some(order), sections));
        for pair in calibration.unwrap().curves[0].sections().windows(2) {
            for nth in 0..if order < 3 { 2 } else { 3 } {
                let jump = derivative(&pair[0], nth, 1.0) - derivative(&pair[1], nth, -1.0);
                assert!(jump.abs() < 1e-10, "order {order}, derivative {nth}: {jump}");
            }
        }
    }
}

#[test]
fn the_highest_order_recovers_a_polynomial_to_rounding_error() {
    let codes: Vec<f64> = (0..500).map(|n| 1.9e6 + 100.0 * f64::from(n)).collect();
    let input = |code: &f64| (0..=10).map(|k| ((code - 1.925e6) / 1e5).powi(k)).sum();
    let measured =
        Measurement::ramp("left", &codes.iter().map(input).collect::<Vec<f64>>(), &codes);
    for sections in [1, 4] {
        let calibration = fit(measured.clone(), &options(Some(10), sections)).unwrap();
        assert!(worst_error(&calibration, &measured) < 1e-11);
    }
}

#[test]
fn the_order_chosen_follows_the_curve() {
    let chosen = |measured| fit(measured, &options(None, 1)).unwrap().curves[0].order();
    assert_eq!(chosen(shaped(500, |v| v)), 1);
    assert_eq!(chosen(shaped(500, |v| 2.0 * ((1.0 + v / 2.0 + 0.25).sqrt() - 1.0))), 2);
    assert!((5..=7).contains(&chosen(measure(&vco::ramp(50.0, 8000)))));
    assert!(chosen(measure(&vco::ramp(50.0, 6))) <= 4);
}

#[test]
fn falling_codes_shuffled_steps_and_gaps_in_the_data_are_fitted() {
    let mut inputs: Vec<f64> = (0..2000).map(|n| f64::from(n * 8 % 21) / 20.0).collect();
    let codes: Vec<f64> = inputs.iter().map(|v| 1.9e6 - 1.5e6 * (0.5 * v).tanh() / 0.5).collect();
    inputs[5] = f64::NAN;
    let measured = Measurement::ramp("left", &inputs, &codes);
    let calibration = fit(measured.clone(), &options(Some(7), 1)).unwrap();
    assert_eq!(calibration.range, Range { mid_scale: 0.5, full_scale: 0.51 });
    assert!(worst_error(&calibration, &measured) < 1e-6);
}

#[test]
fn a_sine_is_found_from_few_cycles_or_near_half_the_rate() {
    for (hz, samples) in [(3.1, 5000), (2917.7, 3000), (6250.0 / 64.0, 4096)] {
        let mut codes = Chip::new(1).channel(0).record(&vco::sine(50.0, hz / 6250.0, 2.0, samples));
        codes[7] = f64::NAN;
        let (measured, found) = Measurement::sine("left", &codes, 50.0, hz * 1.05, 6250.0).unwrap();
        assert!((found - hz).abs() < 1e-4, "{found}");
        let calibration = fit(measured, &options(Some(5), 1)).unwrap();
        assert!(worst_error(&calibration, &measure(&vco::ramp(50.0, 100))) < 0.02, "{hz}");
    }
}

#[test]
fn a_sine_that_is_not_there_is_refused() {
    let codes = Chip::new(1).channel(0).record(&vco::sine(50.0, 0.01, 0.0, 1000));
    let sine = |codes: &[f64], hz| Measurement::sine("left", codes, 1.0, hz, 1000.0);
    assert_refused(sine(&codes, 50.0), &["strongest tone is at 10 Hz"]);
    assert_refused(sine(&codes[..150], 10.0), &["too few points", "1.50 cycles"]);
    assert_refused(sine(&[7.0; 1000], 10.0), &["never changes"]);
}

#[test]
fn too_few_points_are_refused() {
    let (order_5, cause) = (options(Some(5), 1), ["channel \"left\"", "too few points"]);
    assert_refused(fit(measure(&[]), &order_5), &cause);
    assert_refused(fit(measure(&vco::ramp(50.0, 6)), &order_5), &cause);
    assert_refused(fit(measure(&vco::ramp(50.0, 5).repeat(100)), &order_5), &cause);
    assert!(fit(measure(&vco::ramp(50.0, 7)), &order_5).is_ok());
}

#[test]
fn a_curve_that_folds_dips_or_sticks_is_refused() {
    let dip = |v: f64| if (0.3..0.32).contains(&v) { v - 0.03 } else { v };
    let stuck = |v: f64| if (0.3..0.4).contains(&v) { 0.3 } else { v };
    let shapes: [&dyn Fn(f64) -> f64; 3] = [&|v| (2.0 * v).sin(), &dip, &stuck];
    for shape in shapes {
        let result = fit(shaped(1000, shape), &options(Some(5), 1));
        assert_refused(result, &["channel \"left\"", "not monotonic"]);
    }
    assert_refused(fit(shaped(1000, dip), &options(Some(5), 1)), &["(row 650)", "(row 651)"]);
    assert_refused(fit(shaped(15, |v| (2.2 * v).sin()), &options(Some(5), 1)), &["not monotonic"]);
}

#[test]
fn partial_coverage_is_refused_or_pointed_out() {
    let (mut options, ramp) = (options(Some(5), 1), vco::ramp(50.0, 1000));
    let cause = ["channel \"left\"", "partial coverage"];
    assert_refused(fit(measure(&[&ramp[..300], &ramp[600..]].concat()), &options), &cause);
    let other = Measurement::ramp("right", &ramp, &Chip::new(1).channel(1).record(&ramp));
    assert_refused(Calibration::fit(&[other, measure(&ramp[..700])], &options), &cause);

    let warnings = |inputs: &[f64]| Calibration::fit(&[measure(inputs)], &options).unwrap().1;
    assert!(warnings(&ramp[500..])[0].starts_with("Channel \"left\" has partial coverage"));
    assert_eq!(warnings(&ramp), [""; 0]);
    options.range = Some(Range { mid_scale: 0.0, full_scale: 50.0 });
    assert_refused(fit(measure(&ramp[200..]), &options), &cause);
}

#[test]
fn an_order_that_is_too_low_is_pointed_out() {
    let measured = [measure(&vco::ramp(50.0, 1000))];
    let (_, warnings) = Calibration::fit(&measured, &options(Some(2), 1)).unwrap();
    assert!(warnings[0].contains("higher order"), "{warnings:?}");
}

const RATE: f64 = 6250.0;

/// The codes for a sine that passes through `source` on its way to the converter.
fn bench_sine(hz: f64, mut source: impl FnMut(usize, f64) -> f64) -> Vec<f64> {
    let sine = vco::sine(50.0, hz / RATE, 0.7, 8192).into_iter().enumerate();
    Chip::new(1).channel(0).record(&sine.map(|(n, mv)| source(n, mv)).collect::<Vec<_>>())
}

fn from_sine(codes: &[f64], hz: f64) -> Measurement {
    Measurement::sine("left", codes, 50.0, hz, RATE).unwrap().0
}

/// Checks that a fit has no warning and makes another tone linear, and gives the note.
#[track_caller]
fn mended(measured: Measurement) -> String {
    let note = measured.note().unwrap_or_default();
    let (calibration, warnings) = Calibration::fit(&[measured], &options(Some(5), 1)).unwrap();
    let codes = Chip::new(1).channel(0).record(&vco::sine(40.0, 0.0325, 0.0, 16384));
    let outputs: Vec<_> = codes.iter().map(|&code| calibration.curves[0].value(code)).collect();
    let sfdr = ToneSpectrum::new(&outputs, 1).unwrap().figures().sfdr_db;
    assert!(sfdr >= 95.0 && warnings.is_empty(), "{sfdr} dB, {note}, {warnings:?}");
    note
}

#[test]
fn clean_measurements_lose_nothing() {
    for hz in [3.1, 40.3, 997.0, 2917.7] {
        assert_eq!(mended(from_sine(&bench_sine(hz, |_, mv| mv), hz)), "", "{hz}");
    }
    for points in [7, 16, 21, 41, 101, 5000] {
        let inputs = vco::ramp(50.0, points);
        for channel in 0..20 {
            let codes = Chip::new(2).channel(channel).record(&inputs);
            assert_eq!(Measurement::ramp("a", &inputs, &codes).note(), None, "{points}");
        }
        assert_eq!(shaped(points, |v| v.tanh()).note(), None, "{points}");
    }
}

#[test]
fn clipped_samples_are_left_out_whether_the_source_or_the_converter_clipped() {
    for (hz, limit) in [(40.3, 49.5), (40.3, 42.0), (997.0, 47.0), (5.3, 48.0)] {
        let beyond =
            vco::sine(50.0, hz / RATE, 0.7, 8192).iter().filter(|mv| mv.abs() > limit).count();
        let measured = from_sine(&bench_sine(hz, |_, mv| mv.clamp(-limit, limit)), hz);
        let left_out = 8192 - measured.points().len();
        assert!((beyond..beyond + 200).contains(&left_out), "{left_out} for {beyond}");
        assert!(mended(measured).contains("clipped"));
    }
    let inputs = vco::ramp(50.0, 4000);
    let codes: Vec<_> =
        Chip::new(1).channel(0).record(&inputs).iter().map(|c| c.min(1.68e6)).collect();
    assert!(mended(Measurement::ramp("left", &inputs, &codes)).contains("clipped"));
}

#[test]
fn outliers_are_left_out_and_their_rows_named() {
    let inputs = vco::ramp(50.0, 4000);
    let mut codes = Chip::new(1).channel(0).record(&inputs);
    (codes[0], codes[900], codes[901], codes[3999]) = (2e6, 0.0, 0.0, 4e9);
    codes[2000] += 1500.0;
    codes[77] = f64::NAN;
    assert_eq!(
        mended(Measurement::ramp("left", &inputs, &codes)),
        "channel \"left\": of 4000 samples, left out 1 missing, 5 as outliers (row 1, 901, 902, 2001, 4000)"
    );

    let inputs = vco::ramp(50.0, 41);
    let mut codes = Chip::new(1).channel(0).record(&inputs);
    codes[12] += 9000.0;
    assert!(Measurement::ramp("left", &inputs, &codes).note().unwrap().ends_with("(row 13)"));

    let mut codes = bench_sine(40.3, |_, mv| mv);
    codes[3000..3020].fill(0.0);
    codes[5000] = 4e9;
    assert!(mended(from_sine(&codes, 40.0)).contains("21 as outliers"));
}

#[test]
fn a_sine_is_followed_across_lost_and_repeated_samples() {
    let many: Vec<_> = (1..12).map(|n| (701 * n, 1)).collect();
    let losses: [&[(usize, usize)]; 5] =
        [&[(4500, 1)], &[(700, 1)], &[(4000, 64)], &[(2000, 3), (6100, 37)], &many];
    for (hz, lost) in [40.3, 211.0, 997.0].into_iter().flat_map(|hz| losses.map(|lost| (hz, lost)))
    {
        let mut codes = bench_sine(hz, |_, mv| mv);
        lost.iter().rev().for_each(|&(at, count)| drop(codes.drain(at..at + count)));
        let note = mended(from_sine(&codes, hz));
        assert!(note.contains(&format!("places in all: {})", lost.len())), "{hz} Hz: {note}");
    }
    let mut codes = bench_sine(40.3, |_, mv| mv);
    codes.insert(3000, codes[3000]);
    assert!(mended(from_sine(&codes, 40.0)).contains("1 repeated near row 300"));
}

#[test]
fn a_pattern_in_the_error_is_pointed_out_and_a_large_one_refused() {
    let with_hum = |peak: f64| {
        let hum = vco::sine(peak, 60.0 / RATE, 0.0, 8192);
        let measured = from_sine(&bench_sine(40.3, |n, mv| mv + hum[n]), 40.0);
        Calibration::fit(&[measured], &options(Some(5), 1))
    };
    assert!(with_hum(0.01).unwrap().1.concat().contains("not noise"));
    assert_refused(with_hum(1.0), &["worse than none"]);

    // Deleting the rows of the peaks leaves no cycle whole.
    let mut codes = bench_sine(40.3, |_, mv| mv);
    let mut sine = vco::sine(50.0, 40.3 / RATE, 0.7, 8192).into_iter();
    codes.retain(|_| sine.next().is_some_and(|mv| mv.abs() < 49.5));
    assert_refused(fit(from_sine(&codes, 40.0), &options(Some(5), 1)), &["channel \"left\""]);
}
