//! The datasheet's figures: the converter model, calibrated, through the RTL.
//! `--nocapture` prints them.

use serde_json::json;
use stimcore_cores::nlc::{Calibration, FitOptions, Measurement, Params};
use stimcore_cores::{Design, flags};
use stimcore_hdl::prelude::*;
use stimcore_signals::vco::{self, Chip, Converter, FULL_SCALE_MV, Figures, ToneSpectrum};

use crate::design;

const RATE: f64 = 6250.0;
const SAMPLES: usize = 1 << 14;

pub fn converters(seed: u64, channels: usize) -> Vec<Converter> {
    (0..channels).map(|channel| Chip::new(seed).channel(channel)).collect()
}

/// From a ramp.
pub fn calibrate(converters: &mut [Converter], params: &Params) -> Calibration {
    let ramp = vco::ramp(FULL_SCALE_MV, SAMPLES);
    let measure =
        |converter: &mut Converter| Measurement::ramp("0", &ramp, &converter.record(&ramp));
    let measured: Vec<_> = converters.iter_mut().map(measure).collect();
    Calibration::fit(&measured, &FitOptions::new(params)).unwrap().0
}

fn tone(share: f64, hz: f64) -> Vec<f64> {
    vco::sine(share * FULL_SCALE_MV, hz / RATE, 0.3, SAMPLES)
}

/// Each channel's figures before and after, and the RMS difference from the input in microvolts.
fn test(
    design: &Design,
    calibration: &Calibration,
    converters: &mut [Converter],
    (input, tones): (&[f64], usize),
) -> Vec<(Figures, Figures, f64)> {
    let (params, mut sim) = (design.params::<Params>().unwrap(), design.simulator().unwrap());
    params.load(&mut sim, calibration).unwrap();
    let raw: Vec<_> = converters.iter_mut().map(|converter| converter.record(input)).collect();
    let codes: Vec<_> = (0..SAMPLES).flat_map(|n| raw.iter().map(move |c| c[n] as i64)).collect();
    let beats = flags::beats(&codes, raw.len());
    let beats = StreamBench::new(&mut sim, Stalls::NONE).exchange(beats).unwrap();
    let figures = |wave: &[f64]| ToneSpectrum::new(wave, tones).unwrap().figures();
    let channel = |(n, codes): (usize, &Vec<f64>)| {
        let value = |beat: &Sample<i64>| calibration.range.input(beat.data as f64 / 32768.0);
        let output: Vec<f64> = beats.iter().skip(n).step_by(raw.len()).map(value).collect();
        let squares: f64 = output.iter().zip(input).map(|(a, b)| (a - b).powi(2)).sum();
        (figures(codes), figures(&output), 1e3 * (squares / SAMPLES as f64).sqrt())
    };
    raw.iter().enumerate().map(channel).collect()
}

/// The least and the most, printed under `label`.
fn span(label: &str, values: impl Iterator<Item = f64>) -> (f64, f64) {
    let (least, most) = values.fold((f64::MAX, f64::MIN), |(a, b), x| (a.min(x), b.max(x)));
    println!("{label}: {least:.1} to {most:.1}");
    (least, most)
}

/// Prints everything, and returns the spans of SFDR before and after.
fn report(label: &str, results: &[(Figures, Figures, f64)]) -> [(f64, f64); 2] {
    span(&format!("{label}, error in uV"), results.iter().map(|result| result.2));
    ["before", "after"].map(|when| {
        let all = || results.iter().map(move |r| if when == "before" { r.0 } else { r.1 });
        span(&format!("{label}, SNDR {when}"), all().map(|figures| figures.sndr_db));
        span(&format!("{label}, ENOB {when}"), all().map(|figures| figures.enob));
        span(&format!("{label}, SFDR {when}"), all().map(|figures| figures.sfdr_db))
    })
}

/// A design, one chip's converters for its channels, and their calibration from a ramp.
fn bench(keys: serde_json::Value, seed: u64) -> (Design, Calibration, Vec<Converter>) {
    let design = design(keys);
    let params: &Params = design.params().unwrap();
    let mut converters = converters(seed, params.channels());
    let calibration = calibrate(&mut converters, params);
    (design, calibration, converters)
}

#[test]
fn a_ramp_takes_all_32_channels_from_under_50_db_to_over_90() {
    for (arithmetic, hz) in [("fixed", 203.0), ("float", 37.0)] {
        let (design, calibration, mut converters) = bench(json!({"arithmetic": arithmetic}), 1);
        let results = test(&design, &calibration, &mut converters, (&tone(1.0, hz), 1));
        let [before, after] = report(&format!("ramp, {arithmetic}, {hz} Hz"), &results);
        assert!(before.0 >= 45.0 && before.1 <= 50.0 && after.0 >= 90.0);
        assert!(results.iter().all(|result| result.2 < 5.0), "the output is in millivolts");
    }
}

#[test]
fn a_sine_of_unknown_phase_does_as_well() {
    let (design, mut converters) = (design(json!({"channels": 8})), converters(2, 8));
    let measure = |(n, converter): (usize, &mut Converter)| {
        let codes = converter.record(&vco::sine(FULL_SCALE_MV, 37.31 / RATE, n as f64, SAMPLES));
        let (measured, hz) = Measurement::sine("0", &codes, FULL_SCALE_MV, 40.0, RATE).unwrap();
        assert!((hz - 37.31).abs() < 1e-5, "{hz}");
        measured
    };
    let measured: Vec<_> = converters.iter_mut().enumerate().map(measure).collect();
    let options = FitOptions::new(design.params().unwrap());
    let (calibration, _) = Calibration::fit(&measured, &options).unwrap();
    let results = test(&design, &calibration, &mut converters, (&tone(1.0, 203.0), 1));
    assert!(report("sine", &results)[1].0 >= 90.0);
    assert!(results.iter().all(|result| result.2 < 5.0), "the output is in millivolts");
}

#[test]
fn two_tones_lose_their_intermodulation() {
    let (design, calibration, mut converters) = bench(json!({"channels": 8}), 3);
    let input: Vec<f64> =
        tone(0.5, 37.0).iter().zip(tone(0.5, 203.0)).map(|(a, b)| a + b).collect();
    let [before, after] =
        report("two tones", &test(&design, &calibration, &mut converters, (&input, 2)));
    assert!(before.1 < 55.0 && after.0 >= 90.0);
}

#[test]
fn linearity_rises_with_order_and_sections_do_not_spoil_it() {
    let worst = |order: usize, sections: usize| {
        let keys = json!({"channels": 2, "order": order, "sections": sections});
        let (design, calibration, mut converters) = bench(keys, 4);
        let results = test(&design, &calibration, &mut converters, (&tone(1.0, 203.0), 1));
        let label = format!("order {order}, sections {sections}, SFDR");
        span(&label, results.iter().map(|result| result.1.sfdr_db)).0
    };
    let by_order: Vec<f64> = (1..=10).map(|order| worst(order, 1)).collect();
    assert!(by_order[0] < 50.0 && by_order[2] > by_order[0] + 15.0);
    assert!(by_order[4] > by_order[2] + 15.0 && by_order[5..].iter().all(|&sfdr| sfdr >= 90.0));
    assert!(worst(3, 4) > by_order[2] + 10.0);
    assert!(
        (2..=4).all(|sections| worst(5, sections) >= by_order[4]) && worst(10, 4) >= by_order[4]
    );
}

#[test]
fn sharing_one_channels_coefficients_costs_most_of_the_gain() {
    let (design, mut calibration, mut converters) = bench(json!({"channels": 8}), 5);
    // At 90% of full scale, so that the loss is mismatch and not clipping.
    let input = tone(0.9, 203.0);
    let own = test(&design, &calibration, &mut converters, (&input, 1));
    calibration.curves = vec![calibration.curves[0].clone(); 8];
    let shared = test(&design, &calibration, &mut converters, (&input, 1));
    let [_, own_sfdr] = report("own", &own[1..]);
    let [_, shared_sfdr] = report("shared", &shared[1..]);
    assert!(own_sfdr.0 >= 90.0 && shared_sfdr.0 < 75.0);
}

#[test]
fn linearity_falls_as_the_chip_leaves_its_calibration_temperature() {
    let (design, calibration, mut converters) = bench(json!({"channels": 2}), 6);
    let worst = [0.0, 2.0, 5.0, 10.0, 20.0].map(|degrees| {
        converters.iter_mut().for_each(|converter| converter.set_warming(degrees));
        let results = test(&design, &calibration, &mut converters, (&tone(1.0, 203.0), 1));
        span(&format!("{degrees} degrees, SFDR"), results.iter().map(|r| r.1.sfdr_db)).0
    });
    assert!(worst.is_sorted_by(|a, b| a > b) && worst[1] > 80.0, "{worst:?}");
}
