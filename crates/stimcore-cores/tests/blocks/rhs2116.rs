//! The controller of Intan's chips, on its own and in systems, against their model.

use anyhow::Result;
use serde_json::{Value, json};
use stimcore_cores::front_end::model::{Bench, Delivery, Headstage, Part, Pins, Setup};
use stimcore_cores::replay::Engine;
use stimcore_cores::rhs2116::Params;
use stimcore_cores::stim::{self, Program};
use stimcore_cores::verify::Effort;
use stimcore_cores::{Design, soc};
use stimcore_hdl::registers::Bus;
use stimcore_hdl::sim::Bench as _;
use stimcore_signals::recording::Recording;

use crate::common::{assert_refused, assert_verifies, changed, clean, key, request};

/// A controller of two chips at 48 MHz, and its registers.
struct Pair {
    design: Design,
    bench: Bench,
}

impl Pair {
    fn new(change: impl FnOnce(&mut Setup)) -> Result<Self> {
        let (design, mut setup) =
            (Design::preset("rhs2116-pair")?, Setup::new(Part::Rhs2116, 2, 48e6));
        change(&mut setup);
        Ok(Self { bench: Bench::new(design.simulator()?, &setup)?, design })
    }

    fn run(&mut self, cycles: u32) -> Result<()> {
        (0..cycles).try_for_each(|_| self.bench.tick())
    }

    fn get(&mut self, register: &str, field: &str) -> Result<i64> {
        self.design.core().registers().read(&mut self.bench, register, 0, field)
    }
}

/// Enough for start-up and the rest of a frame.
const START_UP_CYCLES: u32 = 10_000;

#[test]
fn each_chip_passes_its_whole_test_sequence() {
    for preset in ["rhs2116", "rhd2132"] {
        assert_verifies(&Design::preset(preset).unwrap(), Effort::Full);
    }
}

#[test]
fn other_clocks_ticks_and_options_match_the_model() {
    for keys in [
        json!({"clock_hz": 50e6, "channels": 32, "rate_hz": 20000, "tick_us": 25, "cable_m": 6}),
        json!({"clock_hz": 96e6, "rate_hz": 4000, "tick_us": 15.625, "engines": 1}),
        json!({"rate_hz": 3000, "tick_us": 333.33, "engines": 5, "code_ua": 0.05, "cable_m": 0,
               "settle": "clamp", "recovery": "limited", "recovery_mv": -100, "reset": "async"}),
        json!({"chip": "rhd2132", "channels": 64, "clock_hz": 48e6, "rate_hz": 24000}),
        json!({"chip": "rhd2132", "channels": 32, "rate_hz": 1001, "half_cycles": 4}),
    ] {
        assert_verifies(&changed("rhs2116", keys).unwrap(), Effort::Brief);
    }
}

#[test]
fn the_lag_that_is_found_follows_the_cable() -> Result<()> {
    for quarters in 0..=12 {
        let metres = f64::from(quarters) / 4.0;
        let mut pair = Pair::new(|setup| setup.cable_metres = metres)?;
        pair.run(START_UP_CYCLES)?;
        assert!(pair.bench.sim().is_high("ready") && !pair.bench.sim().is_high("fault"));
        // A bit lasts two cycles, and is steady from 22 ns until 12.3 ns into the next.
        let taken_ns = (pair.get("status", "lag1")? + 1) as f64 / 0.048 - 12.0 * metres;
        assert!((22.0..12.3 + 2.0 / 0.048).contains(&taken_ns), "{metres} m: {taken_ns} ns");
    }
    Ok(())
}

#[test]
fn a_missing_chip_is_named_whatever_its_wire_reads() -> Result<()> {
    for (open_miso, missing) in [(None, 0b10), (Some(false), 0b01), (Some(true), 0b11)] {
        let mut pair = Pair::new(|setup| (setup.open_miso, setup.missing) = (open_miso, missing))?;
        pair.bench.sim().set("armed", 1);
        for _ in 0..START_UP_CYCLES {
            pair.run(1)?;
            assert!(!pair.bench.sim().is_high("stim_en") && !pair.bench.sim().is_high("ready"));
        }
        assert_eq!(pair.get("faults", "missing")?, i64::from(missing));
    }
    Ok(())
}

/// Only MISO shows the loss, and a line that rests low looks like good samples of -6.4 mV.
#[test]
fn no_frame_leaves_once_the_cable_is_out_wherever_in_a_frame_that_is() -> Result<()> {
    for (place, level) in (0..2400).step_by(173).zip([false, true].into_iter().cycle()) {
        let mut pair = Pair::new(|setup| setup.open_miso = Some(level))?;
        ["enable", "m_axis_tready"].iter().for_each(|pin| pair.bench.sim().set(pin, 1));
        pair.run(START_UP_CYCLES + place)?;
        pair.bench.headstage().pull();
        let mut cycles_to_fault = 0;
        for _ in 0..3000 {
            pair.run(1)?;
            let sim = pair.bench.sim();
            cycles_to_fault += u32::from(!sim.is_high("fault"));
            let code = if sim.is_high("m_axis_tvalid") { sim.get("m_axis_tdata") } else { 0 };
            assert!(code == 0 || (code != -32768 && code != 32767), "pulled at {place}: {code}");
        }
        assert!(cycles_to_fault <= 1200, "pulled at {place}: {cycles_to_fault} cycles");
        assert_eq!(pair.get("faults", "link")?, 0b11);
    }
    Ok(())
}

/// The two ticks of a frame send the same words, but that each reads another register.
#[test]
fn one_wrong_bit_in_the_answer_to_any_word_but_a_conversion_is_a_fault() -> Result<()> {
    let design = Design::preset("rhs2116")?;
    let mut sim = design.simulator()?;
    let [cs_n, sclk, mosi, miso] =
        ["rhs_cs_n", "rhs_sclk", "rhs_mosi", "rhs_miso"].map(|name| sim.port(name));
    for (tick, word) in [0, 1].into_iter().flat_map(|tick| (0..17).map(move |word| (tick, word))) {
        let mut headstage = Headstage::new(&Setup::new(Part::Rhs2116, 1, 12e6))?;
        sim.reset()?;
        // A word is sent one after its place, and answered two after that.
        let answered = word + 3;
        let start = 3 * 2400 + (tick + answered / 17) * 1200 + answered % 17 * 70;
        for cycle in 0..start + 200 {
            let mut pins = Pins::IDLE;
            (pins.cs_n, pins.sclk) = (sim.is_high(cs_n), sim.is_high(sclk));
            pins.mosi = sim.get(mosi) as u8;
            let is_flipped = (start + 61..start + 63).contains(&cycle);
            sim.set(miso, headstage.cycle(pins)? ^ u8::from(is_flipped));
            sim.tick()?;
        }
        assert_eq!(sim.is_high("fault"), !(8..16).contains(&word), "word {word} of tick {tick}");
    }
    Ok(())
}

#[test]
fn a_missing_rhd2132_keeps_the_stimulator_from_arming() -> Result<()> {
    let keys = json!({"host": "registers", "pins": "rhd2132", "channels": 32, "canceller": "none"});
    let design = changed("soc-rhs-icebreaker", keys)?;
    let mut sim = design.simulator()?;
    sim.set("button_n", 1);
    sim.run(START_UP_CYCLES.into())?;
    let base = design.core().registers().register("stim_control")?.address;
    let params = design.params::<soc::Params>()?.stimulator();
    assert_refused(stim::Driver::new(params, &mut sim).at(base).arm(), &["front end has a fault"]);
    Ok(())
}

#[test]
fn a_host_that_restarts_without_end_cannot_keep_stimulation_enabled() -> Result<()> {
    let mut pair = Pair::new(|_| ())?;
    pair.run(START_UP_CYCLES)?;
    assert_eq!(pair.bench.headstage().register(1, 32), 0xaaaa);
    let command = pair.design.core().registers().register("command")?.address;
    (0..400).try_for_each(|_| pair.bench.write(command, 1))?;
    assert_eq!(pair.bench.headstage().register(1, 32), 0);
    Ok(())
}

#[test]
fn the_presets_have_the_figures_of_the_manual() -> Result<()> {
    for (preset, figures) in
        [("soc-rhs-icebreaker", (17, 70, 1524, 324)), ("soc-rhs-ulx3s", (17, 70, 1524, 324))]
    {
        let design = Design::preset(preset)?;
        let chips: &Params = design.params::<soc::Params>()?.front_end().unwrap();
        let found = (chips.words(), chips.word_cycles(), chips.stop_cycles(), chips.reset_cycles());
        assert_eq!(found, figures);
    }
    Ok(())
}

#[test]
fn systems_on_either_chip_match_their_models() {
    for keys in [
        json!({"host": "registers", "canceller": "blanking", "heartbeat": true,
               "clock_hz": 18e6, "tick_us": 50,
               "rhs_recovery": "limited"}),
        json!({"host": "wishbone", "pins": "rhd2132", "channels": 32, "tick_us": 10}),
    ] {
        assert_verifies(&changed("soc-rhs-icebreaker", keys).unwrap(), Effort::Brief);
    }
}

#[test]
fn what_the_chip_cannot_do_is_refused_with_the_fix() {
    for (keys, words) in [
        (json!({"channels": 8}), &["channels must be 16", "32 for two"][..]),
        (json!({"code_ua": 20}), &["code_ua", "0.01, 0.02"]),
        (json!({"tick_us": 50}), &["tick_us must be 200 or 100"]),
        (json!({"rate_hz": 8000, "tick_us": 125}), &["rate_hz must be at most 7058", "engines"]),
        (json!({"rhs_upper_hz": 1234}), &["rhs_upper_hz", "1000, 1500"]),
        (json!({"rhs_upper_hz": 100, "rhs_lower_hz": 200}), &["rhs_lower_hz must be below"]),
        (json!({"rhs_half_cycles": 3}), &["rhs_half_cycles must be 1, 2, 4 or 8"]),
        (json!({"nlc": true}), &["nlc", "must be false"]),
        (json!({"electrodes": 8}), &["electrodes must be 16"]),
    ] {
        assert_refused(changed("soc-rhs-icebreaker", keys), words);
    }
}

#[test]
fn only_a_chip_takes_a_monopolar_program() -> Result<()> {
    let compile = |design: &Design, electrodes: Value| {
        let phases = [0, 1].map(|_| json!({"amplitude_ua": 100, "duration_us": 200}));
        let engine = json!({"electrodes": electrodes, "pulses": 1, "phases": phases});
        let program = Program::from_json(&json!({"version": 1, "engines": [engine]}).to_string())?;
        program.compile(design.params::<soc::Params>()?.stimulator())
    };
    let chip = Design::preset("soc-rhs-icebreaker")?;
    assert_eq!(compile(&chip, json!([15]))?.engines()[0].settings.electrodes, [15, 15]);
    assert_refused(compile(&chip, json!([16])), &["0 to 15, not 16"]);
    assert_refused(compile(&chip, json!([3, 3])), &["must differ"]);
    let matrix = changed("soc-icebreaker", json!({"pins": "parallel", "electrodes": 8}))?;
    assert_refused(compile(&matrix, json!([3])), &["[A, B]"]);
    Ok(())
}

#[test]
fn a_recording_is_replayed_on_whole_chips_with_a_tick_that_divides_its_period() -> Result<()> {
    let design = changed("soc-rhs-icebreaker", json!({"canceller": "none"}))?;
    let columns: Vec<Vec<f64>> = vec![(0..400).map(|n| f64::from(n % 7)).collect(); 3];
    let recording = |rate| Recording::from_columns(Some(rate), &columns);
    let (plan, _) = clean(&design, &recording(6000.0), &request(6000.0, 3, Engine::Fixed))?;
    assert_eq!(key(&plan.design, "channels"), 16.0);
    assert!((key(&plan.design, "tick_us") - 1e6 / 6000.0).abs() < 1e-6);
    let fast = clean(&design, &recording(30e3), &request(30e3, 3, Engine::Fixed));
    assert_refused(fast, &["rate_hz must be at most 7058"]);
    Ok(())
}

/// The chip lags the stimulator, so its last phase outlasts the stimulator's recovery.
#[test]
fn a_pulse_that_is_disarmed_at_any_moment_is_balanced_or_flagged_as_cut() -> Result<()> {
    let design = changed("soc-rhs-icebreaker", json!({"host": "registers", "canceller": "none"}))?;
    let (params, map) = (design.params::<soc::Params>()?.stimulator(), design.core().registers());
    let phases = [0, 1].map(|_| json!({"amplitude_ua": 100, "duration_us": 100}));
    let engine = json!({"electrodes": [2, 9], "pulses": 1, "phases": phases});
    let program = json!({"version": 1, "engines": [engine]});
    let program = Program::from_json(&program.to_string())?.compile(params)?;
    let mut bench = Bench::new(design.simulator()?, &Setup::new(Part::Rhs2116, 1, 12e6))?;
    bench.sim().set("button_n", 1);
    let run = |bench: &mut Bench, cycles: u32| (0..cycles).try_for_each(|_| bench.tick());
    run(&mut bench, START_UP_CYCLES)?;
    let base = map.register("stim_control")?.address;
    stim::Driver::new(params, &mut bench).at(base).load(&program)?;

    let mut outcomes = Vec::new();
    for cycles in (0..8 * 1200).step_by(290) {
        let earlier = bench.headstage().deliveries().len();
        let mut driver = stim::Driver::new(params, &mut bench).at(base);
        driver.clear_faults(&[stim::Fault::Cut])?;
        driver.arm()?;
        driver.start(1)?;
        run(&mut bench, cycles)?;
        stim::Driver::new(params, &mut bench).at(base).disarm()?;
        run(&mut bench, 5 * 1200)?;
        let faults = stim::Driver::new(params, &mut bench).at(base).faults()?;
        let changes = bench.headstage().deliveries()[earlier..].iter();
        let changes: Vec<_> = changes.filter(|change| change.electrode == 2).collect();
        let charge = |pair: &[&Delivery]| pair[0].amperes * (pair[1].seconds - pair[0].seconds);
        let is_balanced = changes.windows(2).map(charge).sum::<f64>().abs() < 1e-15;
        assert!(is_balanced || faults == [stim::Fault::Cut], "after {cycles} cycles: {faults:?}");
        outcomes.push((changes.len(), faults.len()));
    }
    // No pulse, one that was cut in each phase, and a whole one.
    assert!([(0, 0), (2, 1), (3, 1), (3, 0)].iter().all(|case| outcomes.contains(case)));
    Ok(())
}

/// The warnings and the DC of a pulse of 10 µA at 100 Hz, with these keys of its engine changed.
fn reviewed(design: Value, changes: Value, force_all: bool) -> Result<(String, f64)> {
    let design = changed("soc-rhs-icebreaker", design)?;
    let phases = [0, 1].map(|_| json!({"amplitude_ua": 10, "duration_us": 100}));
    let mut engine = json!({"electrodes": [0], "rate_hz": 100, "phases": phases});
    engine.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    let program = json!({"version": 1, "sensing": {"force_all": force_all}, "engines": [engine]});
    let stimulator = design.params::<soc::Params>()?.stimulator();
    let compiled = Program::from_json(&program.to_string())?.compile(stimulator)?;
    let part = &compiled.engines()[0];
    let dc_na = part.figures.iter().find(|figure| figure.key == "dc_na").unwrap().delivered;
    Ok((part.warnings.concat(), dc_na))
}

#[test]
fn settling_that_ends_too_soon_is_warned_of_with_a_tail_that_will_do() -> Result<()> {
    for (design, tail_us) in [(json!({}), 900), (json!({"rhs_settle": "clamp"}), 1200)] {
        let (warning, _) = reviewed(design.clone(), json!({}), false)?;
        assert!(warning.contains(&format!("set tail_us to {tail_us} or more")), "{warning}");
        assert_eq!(reviewed(design.clone(), json!({"tail_us": tail_us}), false)?.0, "");
        assert_eq!(reviewed(design, json!({}), true)?.0, "");
    }
    assert_refused(reviewed(json!({}), json!({"tail_us": 60}), true), &["use 100, or"]);
    Ok(())
}

#[test]
fn recovery_towards_a_target_counts_as_dc() -> Result<()> {
    let towards = |mv: i32| {
        let design = json!({"rhs_recovery": "limited", "rhs_recovery_mv": mv});
        reviewed(design, json!({"recovery_us": 9000}), true)
    };
    let (warning, dc_na) = towards(1200)?;
    assert!(warning.contains("900 nA of DC") && dc_na == 900.0, "{warning}");
    assert_eq!(towards(0)?, (String::new(), 0.0));
    Ok(())
}
