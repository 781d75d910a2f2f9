use serde_json::json;
use stimcore_cores::high_pass::Params;

use crate::bench::{column, design, frames, gains, pass, simulator};

#[test]
fn the_response_is_first_order_with_the_stated_corner() {
    let design = design("high-pass", json!({"channels": 4}));
    let corner = design.params::<Params>().unwrap().corner_hz();
    let tones = [0.1 * corner, corner, 10.0, 1000.0];
    let gains = gains(&mut simulator(&design), &tones.map(|hz| hz / 6250.0), 1, 12_000, 64_000);
    println!("high-pass: {gains:.3?} dB at {tones:.3?} Hz");
    for (gain, hz) in gains.iter().zip(tones) {
        assert!((gain + 10.0 * (1.0 + (corner / hz).powi(2)).log10()).abs() < 0.02);
    }
    assert!((corner - 0.972).abs() < 0.001);
}

#[test]
fn a_constant_comes_out_as_exactly_zero() {
    let mut sim = simulator(&design("high-pass", json!({"channels": 2})));
    let signal = |c, n| if c == 0 || n == 0 { -32768.0 } else { 32767.0 };
    let out = pass(&mut sim, &frames(2, 14_000, signal), 1);
    assert!(column(&out, 0).iter().all(|&value| value == 0.0), "an offset at reset never shows");
    let step = column(&out, 1);
    let settled = step.iter().rposition(|&value| value != 0.0).unwrap();
    println!("high-pass: a step across the whole range is gone after {settled} frames");
    assert!(step[1] == 32767.0 && settled < 13_000);
}
