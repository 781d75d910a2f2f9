use serde_json::json;
use stimcore_cores::stage::Model;
use stimcore_cores::{band_split, flags};
use stimcore_hdl::prelude::*;
use stimcore_signals::spectrum::real_fft;

use crate::bench::{column, decibels, design, frames, gains, pass, range, simulator};

const IMPULSE: f64 = 8e6;

/// The impulse response at the input's rate. Channel `c` has its impulse `c` frames late, so four
/// channels fill in what decimation leaves out.
fn impulse_response(rate: f64, band: &str, length: usize, on_rtl: bool) -> Vec<f64> {
    let ratio = if band == "lfp" { 4 } else { 1 };
    let keys = json!({"rate_hz": rate, "band": band, "channels": ratio, "bits": 24});
    let design = design("band-split", keys);
    let input = frames(ratio, length, |c, n| if c == n { IMPULSE } else { 0.0 });
    let out = match on_rtl {
        true => pass(&mut simulator(&design), &input, ratio),
        false => Model::fixed(design.params::<band_split::Params>().unwrap())
            .process(flags::flagged_beats(&input.concat(), ratio)),
    };
    out.chunks(ratio).flat_map(|frame| frame.iter().rev().map(|b| b.data as f64)).collect()
}

/// The least and greatest gain in dB from `low` to `high` Hz, in steps of 1 Hz.
fn band(response: &[f64], rate: f64, low: usize, high: usize) -> (f64, f64) {
    let mut second = response.to_vec();
    second.resize(rate as usize, 0.0);
    let bins = real_fft(&second);
    range(bins[low..=high.min(bins.len() - 1)].iter().map(|bin| decibels(bin.norm() / IMPULSE)))
}

fn check_both_bands(rate: f64, on_rtl: bool) {
    let lfp = impulse_response(rate, "lfp", 600, on_rtl);
    let ((low, high), (_, stop)) = (band(&lfp, rate, 0, 130), band(&lfp, rate, 400, usize::MAX));
    let shown = &lfp[lfp.iter().position(|&tap| tap != 0.0).unwrap()..];
    let shown = &shown[..=shown.iter().rposition(|&tap| tap != 0.0).unwrap()];
    let delay =
        lfp.iter().position(|&tap| tap != 0.0).unwrap() as f64 + (shown.len() - 1) as f64 / 2.0;
    println!("{rate} S/s lfp: pass {low:.2} to {high:.2} dB, stop {stop:.1} dB, delay {delay}");
    assert!(low > -0.25 && high < 0.25 && stop < -40.0);
    assert!(shown.iter().eq(shown.iter().rev()), "linear phase needs a symmetric response");

    let spike = impulse_response(rate, "spike", rate as usize / 3, on_rtl);
    let (low, high) = band(&spike, rate, 200, usize::MAX);
    let (_, stop) = band(&spike, rate, 0, 130);
    println!("{rate} S/s spike: pass {low:.2} to {high:.2} dB, stop {stop:.1} dB");
    assert!(low > -0.25 && high < 0.05 && stop < -80.0);
}

#[test]
fn the_impulse_responses_of_the_rtl_meet_the_requirements() {
    check_both_bands(24e3, true);
}

#[test]
fn the_filters_meet_the_requirements_at_every_rate() {
    let steps = (6..=48).map(|kilohertz| 1e3 * f64::from(kilohertz));
    for rate in steps.chain([6250.0, 12001.0, 24414.0, 36001.0, 44100.0]) {
        check_both_bands(rate, false);
    }
}

#[test]
fn tones_through_the_16_bit_rtl_meet_the_requirements() {
    let measure = |band: &str, tones: [f64; 6], ratio, settling, count| {
        let mut sim = simulator(&design("band-split", json!({"band": band, "channels": 6})));
        let gains = gains(&mut sim, &tones.map(|hz| hz / 24e3), ratio, settling, count);
        println!("{band}: {gains:.2?} dB at {tones:?} Hz");
        (range(gains[..2].iter().copied()), range(gains[2..].iter().copied()).1)
    };
    let ((low, high), stop) = measure("lfp", [20.0, 130.0, 400.0, 1e3, 2750.0, 5900.0], 4, 60, 600);
    assert!(low > -0.25 && high < 0.25 && stop < -40.0);
    let ((low, high), stop) =
        measure("spike", [200.0, 3e3, 10.0, 60.0, 126.0, 130.0], 1, 6000, 4800);
    assert!(low > -0.25 && high < 0.05 && stop < -80.0);
}

#[test]
fn silence_after_a_full_scale_burst_comes_out_as_exactly_zero() {
    let mut sim = simulator(&design("band-split", json!({"channels": 1})));
    let burst = |_, n: usize| if n < 2000 { [32767.0, -32768.0][n / 73 % 2] } else { 0.0 };
    let out: Vec<Sample<i64>> = pass(&mut sim, &frames(1, 12_000, burst), 1);
    assert!(column(&out, 0)[8000..].iter().all(|&value| value == 0.0));
}
