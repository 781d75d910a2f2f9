use serde_json::json;
use stimcore_cores::flags::{BLANKED, CLIPPED};

use crate::bench::{column, design, frames, gains, pass, range, simulator};

#[test]
fn every_ratio_has_the_stated_response() {
    // In cycles an output sample: the pass band, what folds onto it, and the edges beyond it.
    let tones = [0.02, 0.06, 0.1, 0.13, 0.2, 0.8, 0.85, 0.9, 1.2, 1.8, 0.3, 0.6];
    let design = design("decimator", json!({"channels": tones.len()}));
    let mut sim = simulator(&design);
    for log2 in 1..=7 {
        let ratio = 1 << log2;
        design.core().registers().write(&mut sim, "ratio", 0, &[("log2", log2)]).unwrap();
        let gains = gains(&mut sim, &tones.map(|tone| tone / ratio as f64), ratio, 7, 25);
        let (low, high) = range(gains[..5].iter().copied());
        // At a ratio of 2 the input has nothing above 1.
        let (_, alias) = range(gains[5..if ratio == 2 { 8 } else { 10 }].iter().copied());
        println!(
            "ratio {ratio}: pass band {low:.2} to {high:.2} dB, aliases {alias:.1} dB; at 0.3 \
             {:.1} dB, at 0.6 {:.1} dB, at 0.9 {:.1} dB",
            gains[10], gains[11], gains[7]
        );
        assert!(low > -0.35 && high < 0.45);
        assert!(alias < [-48.0, -55.0, -59.0][(log2 as usize - 1).min(2)]);
    }
}

#[test]
fn both_ends_of_the_range_pass_exactly_at_the_highest_ratio() {
    let mut sim = simulator(&design("decimator", json!({"channels": 2, "bits": 24, "ratio": 128})));
    let ends = [-8388608.0, 8388607.0];
    let out = pass(&mut sim, &frames(2, 10 * 128, |c, _| ends[c]), 128);
    assert_eq!([&column(&out, 0)[7..], &column(&out, 1)[7..]], ends.map(|end| [end; 3]));
    // The step from zero overshoots, and must saturate instead of wrapping.
    assert!(out[8..12].iter().any(|beat| beat.user == i64::from(CLIPPED)));
    assert!(column(&out, 1)[4..].iter().all(|&value| value > 8e6));
}

#[test]
fn a_flag_comes_out_with_the_peak_of_its_sample() {
    let mut sim = simulator(&design("decimator", json!({"channels": 1, "ratio": 8})));
    for place in 0..8 {
        let mut input = frames(1, 80, |_, _| 0.0);
        input[place][0] = (20_000, BLANKED);
        let out = pass(&mut sim, &input, 8);
        let peak = out.iter().max_by_key(|beat| beat.data).unwrap();
        assert_eq!(out.iter().filter(|beat| beat.user != 0).collect::<Vec<_>>(), [peak]);
    }
}
