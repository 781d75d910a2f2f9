use std::f64::consts::TAU;

use stimcore_signals::spectrum::Complex64;

use super::*;

/// The size and phase of channel 0 at `hz`, over the last period of `seconds`. `beside` gives a
/// word to send with each conversion.
fn tone(master: &mut Master, hz: f64, seconds: f64, beside: impl Fn(f64) -> u32) -> Complex64 {
    let (count, mut samples) = ((seconds / (4.0 * WORD_SECONDS)) as usize, Vec::new());
    for _ in 0..count {
        // A write acts 1.6 µs on, and then holds for four words.
        master.word(beside(master.headstage.now() + 1.6e-6 + 2.0 * WORD_SECONDS)).unwrap();
        let at = master.headstage.now() + WORD_SECONDS;
        samples.push((at, master.microvolts(0)));
    }
    let period = &samples[count - (1.0 / hz / (4.0 * WORD_SECONDS)).round() as usize..];
    let mean = period.iter().map(|sample| sample.1).sum::<f64>() / period.len() as f64;
    let turned = period.iter().map(|&(at, uv)| Complex64::from_polar(uv - mean, -TAU * hz * at));
    turned.sum::<Complex64>() * 2.0 / period.len() as f64
}

#[test]
fn the_corners_are_one_pole_below_and_three_above() {
    for (hz, corner_a, gain) in
        [(1e3, 1, 1.0), (1e3, 0, 0.707), (7.5e3, 1, 0.707), (15e3, 1, 0.124)]
    {
        let mut setup = rhs();
        let wave = (0..200).map(|n| 1e3 * (TAU * f64::from(n) / 200.0).sin()).collect();
        setup.tissue = setup.tissue.with_brain(200.0 * hz, vec![wave]);
        let mut master = Master::started(&setup);
        master.ask(write(12, corner_a) | U);
        assert_near(tone(&mut master, hz, 3e-3, |_| IDLE).norm() / 1e3, gain, 0.025 * gain);
    }
}

#[test]
fn the_test_current_gives_an_electrodes_impedance() {
    for (capacitor, picofarads, ohms) in [(0, 0.1, 1e6), (1, 1.0, 1e5), (3, 10.0, 1e4)] {
        let mut setup = rhs();
        setup.tissue = Preparation::tissue(16, ohms);
        let mut master = Master::started(&setup);
        master.ask(write(2, 0x41 | capacitor << 3));
        let cosine = |at: f64| write(3, (128.0 + 127.0 * (TAU * 1e3 * at).cos()).round() as u32);
        let volts = tone(&mut master, 1e3, 6e-3, cosine) * 1e-6;
        let (dac, s) = (Complex64::new(1.0, 0.1), Complex64::new(0.0, 1.0 / 7.5));
        let amperes = Complex64::new(0.0, 3.818e-9 * picofarads) / (dac * dac);
        let found = volts * (1.0 + s) * (1.0 + s + s * s) / amperes;
        let error = found / setup.tissue.electrodes[0].impedance(1e3) - 1.0;
        assert!(error.norm() < 0.03, "{found} for {ohms}");
    }
}

#[test]
fn an_overload_clips_and_lingers_unless_the_amplifier_is_settled() {
    let after_a_pulse = |during: u32, after: u32| {
        let mut master = Master::started(&resistors(1e3));
        let offset = master.microvolts(0);
        master.ask(during | U);
        master.drive(0, 100);
        master.wait(200e-6);
        let peak = master.microvolts(0);
        master.drive(0, 0);
        master.wait(1.5e-3);
        master.ask(after | U);
        master.wait(0.5e-3);
        (peak - offset, master.microvolts(0) - offset)
    };
    let (peak, left) = after_a_pulse(IDLE, IDLE);
    assert!(peak > 6000.0 && left < -5000.0, "{peak} and {left}");
    let (peak, left) = after_a_pulse(write(12, 0), write(12, 1));
    assert!(peak > 5000.0 && left.abs() < 20.0, "{peak} and {left}");
    let (peak, left) = after_a_pulse(write(10, 1), write(10, 0));
    assert!(peak.abs() < 20.0 && left.abs() < 20.0, "{peak} and {left}");
}

#[test]
fn a_neighbour_sees_the_current_through_the_tissue() {
    let mut master = Master::started(&rhs());
    let offset = master.microvolts(4);
    master.drive(0, -100);
    master.wait(400e-6);
    assert_near(master.microvolts(4) - offset, -2500.0, 25.0);
}

#[test]
fn the_digital_high_pass_takes_the_offset_off() {
    let mut master = Master::started(&resistors(10.0));
    master.drive(0, 200);
    master.wait(400e-6);
    master.ask(write(1, 0x0551));
    let steps = [2000.0, 1000.0, 500.0].map(|wanted| master.microvolts(0) / wanted);
    steps.into_iter().for_each(|ratio| assert_near(ratio, 1.0, 0.07));
    assert_eq!(master.ask(1 << 26) >> 16, 0);
}

#[test]
fn a_source_that_runs_out_of_voltage_is_flagged_until_m() {
    let mut master = Master::started(&resistors(50e3));
    master.drive(5, -100);
    let code = master.ask(5 << 16 | D) & 0x3ff;
    assert_near(-19.23e-3 * (f64::from(code) - 512.0), -5.0, 0.04);
    assert_eq!(master.ask(read(40)), 0);
    master.drive(5, 200);
    let before = master.headstage.coulombs(5);
    master.wait(100e-6);
    assert_near(master.headstage.coulombs(5) - before, 130e-6 * 100e-6, 1e-11);
    assert!(master.headstage.deliveries().last().unwrap().is_limited);
    master.drive(5, 0);
    assert_eq!(master.send(&[read(40), read(40), IDLE | M, read(40)]).unwrap(), [32, 32, 32, 0]);
}

#[test]
fn recovery_takes_the_charge_back() {
    // The short takes all of 1 nC, and the limited pull 1 µA for 500 µs.
    for (register, left) in [(46, 0.0), (48, 0.5e-9)] {
        let mut setup = rhs();
        setup.tissue.electrodes[0].double_layer_farads = 1e-9;
        setup.tissue.electrodes[0].transfer_ohms = 1e9;
        let mut master = Master::started(&setup);
        master.drive(0, 10);
        master.wait(100e-6 - 5.0 * WORD_SECONDS);
        master.drive(0, 0);
        master.ask(write(register, 1) | U);
        master.wait(500e-6);
        assert_near(master.headstage.coulombs(0), left, 0.01e-9);
    }
}
