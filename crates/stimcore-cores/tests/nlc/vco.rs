//! The converter model, and the figures that judge it.

use stimcore_signals::vco::{self, Chip, ToneSpectrum};

use crate::assert_refused;

#[test]
fn a_known_spur_is_measured_wherever_the_tone_falls_between_bins() {
    for (cycles, spur_db) in [(100.0, 40.0), (100.5, 90.0), (517.23, 130.0)] {
        let tone = vco::sine(1.0, cycles / 4096.0, 1.0, 4096);
        let spur = vco::sine(10f64.powf(-spur_db / 20.0), 3.0 * cycles / 4096.0, 2.0, 4096);
        let wave: Vec<f64> = tone.iter().zip(spur).map(|(a, b)| 1000.0 + a + b).collect();
        let figures = ToneSpectrum::new(&wave, 1).unwrap().figures();
        assert!((figures.sfdr_db - spur_db).abs() < 0.05, "{figures:?}");
        assert!((figures.sndr_db - spur_db).abs() < 0.1, "{figures:?}");
    }
}

#[test]
fn an_ideal_converter_has_its_own_number_of_bits() {
    let wave: Vec<f64> =
        vco::sine(2047.5, 0.012_345_6, 0.0, 1 << 15).iter().map(|x| x.round()).collect();
    let enob = ToneSpectrum::new(&wave, 1).unwrap().figures().enob;
    assert!((enob - 12.0).abs() < 0.05, "{enob}");
}

#[test]
fn a_wave_without_a_measurable_tone_is_refused() {
    assert_refused(ToneSpectrum::new(&[1.0; 20], 1), &["too few"]);
    assert_refused(ToneSpectrum::new(&[1.0; 2000], 1), &["no tone"]);
    assert_refused(ToneSpectrum::new(&vco::sine(1.0, 0.002, 0.0, 2000), 1), &["15 cycles"]);
}

#[test]
fn codes_count_phase_so_their_rounding_never_adds_up() {
    let mut chip = Chip::new(1);
    chip.noise_uv = 0.0;
    let mut converter = chip.channel(0);
    let total: f64 = converter.record(&[12.3; 1000]).iter().sum();
    assert!((total - 1000.0 * converter.frequency(12.3)).abs() < 1.0);
}

#[test]
fn channels_differ_only_by_their_mismatch() {
    let mut chip = Chip::new(1);
    let difference =
        |chip: Chip| (chip.channel(0).frequency(20.0) - chip.channel(1).frequency(20.0)).abs();
    assert!(difference(chip) > 100.0);
    chip.mismatch = 0.0;
    assert_eq!(difference(chip), 0.0);
}
