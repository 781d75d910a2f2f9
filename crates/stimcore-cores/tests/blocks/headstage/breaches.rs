use super::*;

#[track_caller]
fn assert_breach<T: std::fmt::Debug>(result: Result<T>, text: &str) {
    let message = result.unwrap_err().to_string();
    assert!(message.contains(text), "{message}");
}

/// The RHD's start-up, with this pause before CALIBRATE.
pub fn start_rhd(master: &mut Master, seconds: f64) -> Result<Vec<u32>> {
    let ram = [0xde, 0x42, 4, 0, 0x40, 0, 0x80, 0, 0x16, 0, 0x17, 0, 0x2c, 6, 255, 255, 255, 255];
    master.send(&[])?;
    master.send(&(0..).zip(ram).map(|(n, data)| 0x8000 | n << 8 | data).collect::<Vec<_>>())?;
    master.wait(seconds);
    master.send(&[0x5500, 0xff00, 0xff00, 0xff00, 0xff00, 0xff00, 0xff00])
}

#[test]
fn a_time_that_is_one_cycle_short_fails() {
    let t = RHS_TIMES;
    let cases = [
        (Times { lead: 3, rest: 30, ..t }, "CS fall to SCLK rise was 15.0 ns"),
        (Times { high: 3, low: 5, ..t }, "SCLK high was 15.0 ns"),
        (Times { low: 3, high: 5, ..t }, "SCLK low was 15.0 ns"),
        (Times { set_up: 1, ..t }, "MOSI set-up was 5.0 ns"),
        (Times { trail: 3, ..t }, "SCLK fall to CS rise was 15.0 ns"),
        (Times { rest: 19, trail: 10, ..t }, "CS high was 95.0 ns"),
    ];
    for (times, text) in cases {
        let mut master = Master::new(&rhs());
        master.times = Times { rest: 20, ..t };
        master.send(&start_up()).unwrap();
        master.times = times;
        assert_breach(master.send(&[IDLE]), text);
        assert_breach(master.hold(1), text);
    }
}

#[test]
fn words_cannot_follow_each_other_too_fast() {
    // Only an RHD can meet every other time and still be too fast.
    let mut setup = Setup::new(Part::Rhd2132, 1, 1e9 / 5.2);
    setup.cable_metres = 0.0;
    let mut master = Master::new(&setup);
    master.times = Times { lead: 4, high: 4, low: 4, set_up: 2, trail: 4, rest: 51 };
    master.send(&[0xff00]).unwrap();
    master.times.rest = 50;
    assert_breach(master.send(&[0xff00]), "word to word was 946.4 ns, and must be 950");
}

#[test]
fn a_word_has_all_its_clocks_unless_a_reset_was_announced() {
    for (bits, text) in [(31, "31 clocks, not 32"), (33, "CS did not rise after 32")] {
        let mut master = Master::new(&rhs());
        master.bits = bits;
        assert_breach(master.word(0), text);
    }
    let mut master = Master::started(&rhs());
    master.pins.cs_n = false;
    master.hold(10).unwrap();
    master.headstage.forgive_word();
    master.pins.cs_n = true;
    master.hold(30).unwrap();
    assert_eq!(master.ask(read(255)), 32);
    master.pins.sclk = true;
    master.hold(10).unwrap();
    assert_breach(master.word(IDLE), "mode 0");
}

#[test]
fn no_word_of_the_start_up_can_be_left_out() {
    let words = start_up();
    // The last three enable stimulation.
    for left_out in 0..words.len() - 3 {
        let mut fewer = words.clone();
        fewer.remove(left_out);
        assert_breach(Master::new(&rhs()).send(&fewer), "start-up came before");
    }
    let without_update: Vec<_> =
        words.iter().map(|&word| if word == CLEAR { word } else { word & !U }).collect();
    assert_breach(Master::new(&rhs()).send(&without_update), "before a U put R10 in force");
    let mut swapped = words.clone();
    swapped.swap(8, 9);
    assert_breach(Master::new(&rhs()).send(&swapped), "step 4 of the start-up came before R3");
    Master::started(&rhs()).send(&words).unwrap();
}

#[test]
fn stim_en_must_be_low_at_power_up() {
    let mut master = Master::new(&rhs());
    master.pins.stim_en = true;
    assert_breach(master.hold(1), "RAM held what it powered up with");
}

#[test]
fn words_that_the_sources_forbid_fail() {
    let cases = [
        (0x5500_0000, "CALIBRATE"),
        (16 << 16, "no channel 16"),
        (63 << 16, "channel 63 was converted before any other"),
        (read(1) | 1, "bits 00000001 must be zero"),
        (write(2, 0x0060), "bits 0020 of R2"),
        (write(2, 0x0050), "no test capacitor"),
        (write(38, 0xfffe), "R38 must be FFFF"),
        (write(37, 0x0001), "no listed limit"),
    ];
    for (word, text) in cases {
        assert_breach(Master::started(&rhs()).send(&[word]), text);
    }
    let mismatched = [write(35, 0x00ff), write(42, 1) | U];
    assert_breach(Master::started(&rhs()).send(&mismatched), "no listed step");
    let mut master = Master::started(&rhs());
    master.send(&[0; 1000]).unwrap();
    master.ask(write(0, 4 << 6 | 18));
    assert_breach(master.send(&[0; 1000]), "biases of 4 and 18 are not for 70");
}

#[test]
fn an_rhd_is_calibrated_in_order() {
    let fresh = || Master::new(&Setup::new(Part::Rhd2132, 1, CLOCK_HZ));
    assert_breach(fresh().send(&[0xff00, 0xff00, 0x5500]), "before R0 was written");
    assert_breach(start_rhd(&mut fresh(), 90e-6), "must wait 100 µs");
    let mut master = fresh();
    start_rhd(&mut master, 100e-6).unwrap();
    assert_breach(master.send(&[0x8300]), "nine words after CALIBRATE");
}

#[test]
fn rails_over_14_volts_in_all_are_refused() {
    let mut setup = rhs();
    setup.rail_volts = 9.0;
    assert_breach(Headstage::new(&setup).map(drop), "14 V at most");
}
