use super::*;

const NAME: [u32; 3] = [read(251), read(252), read(253)];
const INTAN: [u32; 3] = [0x494e, 0x5441, 0x4e00];

#[test]
fn answers_come_two_words_later() {
    let words = [read(254), read(255), write(251, 0x1234), read(251), CLEAR];
    let answers = Master::started(&rhs()).send(&words).unwrap();
    assert_eq!(answers, [0x0110, 32, 0xffff_1234, 0x494e, 0]);
}

#[test]
fn ram_powers_up_holding_anything() {
    let ram = |seed| {
        let mut setup = rhs();
        setup.seed = seed;
        Master::new(&setup).send(&[IDLE, read(42), read(64)]).unwrap().split_off(1)
    };
    assert!(ram(1) == ram(1) && ram(1) != ram(2));
}

#[test]
fn miso_is_good_only_once_it_has_come_down_the_cable() {
    for (metres, lags) in [(0.0, 5..=10), (1.5, 8..=14), (3.0, 12..=17)] {
        let mut setup = rhs();
        setup.cable_metres = metres;
        let mut master = Master::started(&setup);
        let works = |&lag: &usize| {
            master.lag = lag;
            master.send(&NAME).unwrap() == INTAN
        };
        assert_eq!((1..24).filter(works).collect::<Vec<_>>(), lags.collect::<Vec<_>>());
    }
}

#[test]
fn a_current_starts_at_the_17th_fall_of_the_word_after_u() {
    let mut master = Master::started(&resistors(1e3));
    master.send(&[write(64 + 3, 0x8a00 | 100), write(42, 1 << 3)]).unwrap();
    assert_eq!((master.ask(read(42)), master.headstage.register(0, 42)), (1 << 3, 0));
    master.word(IDLE | U).unwrap();
    master.wait(20e-6);
    assert_eq!(master.headstage.amperes(3), 0.0);
    let began = master.headstage.now();
    master.word(IDLE).unwrap();
    let &[on] = master.headstage.deliveries() else { panic!("one change") };
    assert_near(on.seconds - began, 17.0 * 40e-9, 1e-12);
    assert_near(on.amperes, -102.2e-6, 1e-12);
    assert_eq!((on.electrode, on.is_limited, master.ask(read(50))), (3, false, 1));
}

#[test]
fn a_current_needs_both_enabling_words_and_the_pin_and_has_no_timer() {
    let mut master = Master::started(&resistors(1e3));
    master.drive(0, 50);
    master.wait(1e-3);
    assert_near(master.headstage.coulombs(0), 50e-9, 0.2e-9);
    for (register, word) in [(32, 0xaaaa), (33, 0x00ff)] {
        master.ask(write(register, word ^ 1));
        assert_eq!(master.headstage.amperes(0), 0.0);
        master.ask(write(register, word));
        assert_near(master.headstage.amperes(0), 50e-6, 1e-12);
    }
    master.pins.stim_en = false;
    master.hold(1).unwrap();
    assert_eq!(master.headstage.amperes(0), 0.0);
}

#[test]
fn only_stim_en_or_the_supply_ends_a_current_when_the_cable_is_pulled() {
    for (wired, powered, flows) in
        [(true, false, false), (false, true, false), (false, false, true)]
    {
        let mut setup = resistors(1e3);
        (setup.stim_en_wired, setup.powered_by_cable) = (wired, powered);
        let mut master = Master::started(&setup);
        master.drive(0, 50);
        master.headstage.pull();
        master.drive(0, 0);
        assert_eq!(master.headstage.deliveries().last().unwrap().amperes != 0.0, flows);
        assert_ne!(master.send(&NAME).unwrap(), INTAN);
        master.pins.stim_en = false;
        master.headstage.plug();
        assert_eq!(master.headstage.is_started(0), !powered);
    }
}

#[test]
fn a_missing_chip_leaves_miso_open() {
    let mut setup = Setup::new(Part::Rhs2116, 2, CLOCK_HZ);
    (setup.missing, setup.open_miso) = (0b01, Some(true));
    let mut master = Master::started(&setup);
    assert_eq!(master.ask(IDLE), u32::MAX);
    master.drive(2, 10);
    assert_eq!(master.headstage.deliveries()[0].electrode, 18);
}

#[test]
fn an_rhd_converts_once_it_is_calibrated() {
    let mut setup = Setup::new(Part::Rhd2132, 1, CLOCK_HZ);
    let step = |channel| vec![0.0, 0.0, 100.0 * f64::from(channel), 100.0 * f64::from(channel)];
    setup.tissue = setup.tissue.with_brain(5e3, (0..32).map(step).collect());
    let mut master = Master::new(&setup);
    breaches::start_rhd(&mut master, 100e-6).unwrap();
    master.send(&[]).unwrap();
    let answers = master.send(&[0xe800, 0xec00, 0xff00, 0xfe00, 0x8655]).unwrap();
    assert_eq!(answers, [b'I'.into(), b'N'.into(), 1, 32, 0xff55]);
    master.wait(580e-6 - master.headstage.now());
    let codes = master.send(&[30 << 8, 63 << 8, 63 << 8]).unwrap();
    for (code, wanted) in codes.into_iter().zip([3000.0, 3100.0, 0.0]) {
        assert_near(f64::from(code as i16) * 0.195, wanted, 130.0);
    }
}
