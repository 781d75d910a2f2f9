//! The bit-exact model against the golden one, and the RTL against both.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::json;
use stimcore_cores::flags::{self, CLIPPED};
use stimcore_cores::nlc::{Calibration, Curve, Fixed, Params};
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::Writes;

use crate::{assert_refused, design, params, signal};

fn worst_error(params: &Params, curve: &Curve, beats: impl Iterator<Item = (i64, i64)>) -> f64 {
    let (low, high) = (params.output().min() as f64, params.output().max() as f64);
    let golden = |code: i64| (curve.value(code as f64) * params.output_unit()).clamp(low, high);
    beats.map(|(code, output)| (output as f64 - golden(code)).abs()).fold(0.0, f64::max)
}

fn curve(sections: Vec<Vec<f64>>) -> Curve {
    Curve::new(1_000_000.0, 1.2e-6, sections).unwrap()
}

#[test]
fn the_rtl_is_within_one_lsb_of_golden_on_every_code() {
    let design = design(json!({"channels": 1}));
    let (params, mut sim) = (design.params::<Params>().unwrap(), design.simulator().unwrap());
    let calibration = signal::calibrate(&mut signal::converters(1, 1), params);
    params.load(&mut sim, &calibration).unwrap();
    let codes: Vec<i64> = (0..1 << 21).collect();
    let outputs = StreamBench::new(&mut sim, Stalls::NONE).exchange(flags::beats(&codes, 1));
    let pairs = codes.into_iter().zip(outputs.unwrap().into_iter().map(|beat| beat.data));
    let worst = worst_error(params, &calibration.curves[0], pairs);
    println!("fixed-point RTL against golden, all codes: {worst:.3} LSB");
    assert!(worst <= 1.0, "{worst}");
}

#[test]
fn any_curve_that_loads_is_followed_within_one_lsb() {
    let (mut rng, mut loaded) = (ChaCha8Rng::seed_from_u64(2), 0);
    for output_bits in [8, 16, 20].repeat(40) {
        let params = params(json!({"order": 10, "sections": 4, "output_bits": output_bits}));
        let size = rng.gen_range(0.05..1.0);
        let mut section = |_| (0..=10).map(|_| rng.gen_range(-size..size)).collect();
        let curve = curve((0..4).map(&mut section).collect());
        let mut model = Fixed::new(&params);
        if params.load_curve(&mut model, 0, &curve).is_ok() {
            let beat = |data| (data, model.process(Sample { data, ..Sample::default() }).data);
            let worst = worst_error(&params, &curve, (0..1 << 21).step_by(101).map(beat));
            assert!(worst <= 1.0, "{worst} LSB of {output_bits} bits");
            loaded += 1;
        }
    }
    assert!((60..120).contains(&loaded), "{loaded} curves loaded; the steepest must be refused");
}

#[test]
fn codes_beyond_the_range_and_outputs_beyond_full_scale_saturate_with_a_flag() {
    let params = params(json!({}));
    let mut model = Fixed::new(&params);
    let line = |gain| Curve::new(1048576.0, 1.0 / 524288.0, vec![vec![0.0, gain]]).unwrap();
    let clipped = i64::from(CLIPPED);
    for (gain, code, expected) in [
        (0.5, 524288, (-16384, 0)),
        (0.5, 524287, (-16384, clipped)),
        (0.5, 2097151, (16384, clipped)),
        (4.0, 1048576 + 131068, (32767, 0)),
        (4.0, 1048576 + 131072, (32767, clipped)),
        (4.0, 600000, (-32768, clipped)),
    ] {
        params.load_curve(&mut model, 0, &line(gain)).unwrap();
        let beat = model.process(Sample { data: code, ..Sample::default() });
        assert_eq!((beat.data, beat.user), expected, "gain {gain}, code {code}");
    }
}

#[test]
fn rounding_a_centre_and_a_scale_keeps_the_function() {
    let (centre, scale) = (1_000_000.4, 1.234_567_891e-6);
    let curve = Curve::new(centre, scale, vec![vec![0.1, 0.9, -0.2, 0.3]]).unwrap();
    assert_eq!(curve.centre(), 1_000_000.0);
    for code in [300_000.0, 1_000_000.0, 1_700_000.0] {
        let x = (code - centre) * scale;
        assert!(
            (curve.value(code) - (0.1 + 0.9 * x - 0.2 * x * x + 0.3 * x * x * x)).abs() < 1e-14
        );
    }
}

#[test]
fn a_calibration_that_does_not_fit_the_design_writes_nothing() {
    let (params, good) = (params(json!({"sections": 3})), curve(vec![vec![0.0, 1.0]]));
    for (bad, cause) in [
        (curve(vec![vec![0.0, 1.0]; 2]), "2 sections"),
        (curve(vec![vec![0.1; 7]]), "order is 6"),
        (curve(vec![vec![8.0, 1.0]]), "a0 is 8.000e0, which overflows"),
        (curve(vec![vec![0.0, 0.0, 0.0, 0.0, 0.0, 4.0]; 3]), "slope of 20.0 overflows"),
        (Curve::new(9.0, 1e-2, vec![vec![0.0, 1.0]]).unwrap(), "overflows the scale's format"),
        (Curve::new(-9.0, 1e-6, vec![vec![0.0, 1.0]]).unwrap(), "centre, -9"),
    ] {
        let (calibration, mut writes) =
            (Calibration::new(params.input(), vec![good.clone(), bad]), Writes::default());
        assert_refused(params.load(&mut writes, &calibration), &["channel 1", cause]);
        assert_eq!(writes, Writes::default());
    }
}
