//! Flips each stored bit in turn, at several moments, and watches the pins.
//! `--nocapture` prints the counts of docs/safety.md.

use rayon::prelude::*;
use serde_json::{Value, json};
use stimcore_cores::stim::Fault;
use stimcore_hdl::sim::{Cell, Simulator};

use crate::{Bench, compile, design, engine};

const TICK: u64 = 11;
const PERIOD_TICKS: u64 = 40;
/// 300 nC, in codes times cycles.
const CEILING: i64 = 1500 * TICK as i64;
/// Cycles from a lead's first: in it, in each phase twice, in the gap, the recovery and the rest.
const MOMENTS: [u64; 8] = [13, 28, 63, 98, 115, 162, 200, 330];

/// 3 mA for 60 µs each way, over an older and stronger program in the other bank.
fn running(keys: &Value) -> Bench {
    let mut bench = Bench::new(keys.clone());
    for amplitude_ua in [4000, 3000] {
        let phase = json!({"amplitude_ua": amplitude_ua, "duration_us": 60, "gap_us": 20});
        let last = json!({"amplitude_ua": amplitude_ua, "duration_us": 60});
        let keys =
            json!({"phases": [phase, last], "rate_hz": 2500, "limits": {"phase_charge_nc": 300}});
        let program = compile(&bench.params, json!({"engines": [engine(keys)]})).unwrap();
        bench.driver().load(&program).unwrap();
        bench.run_ticks(140);
    }
    bench.driver().arm().and(bench.driver().start(1)).unwrap();
    bench.run_ticks(PERIOD_TICKS - 5);
    bench.sim.wait_for("blanking", 1000).unwrap();
    bench
}

/// What the pins showed after one flip. Charges are in codes times cycles.
#[derive(Default)]
struct Outcome {
    is_flagged: bool,
    /// The most in one phase, and what was left in all.
    phase_charge: i64,
    net: i64,
    /// At the end it is armed, and its last pulse was unbalanced or has not ended.
    has_dc: bool,
    shoot_through_cycles: u32,
}

/// Runs from the start of a lead, and calls `flip` in the cycle `moment`.
fn observe(
    sim: &mut Simulator,
    periods: u64,
    moment: u64,
    flip: impl Fn(&mut Simulator),
) -> Outcome {
    let pins = ["a_high", "a_low", "recovery", "dac0", "armed", "fault"].map(|name| sim.port(name));
    let (mut outcome, mut phase, mut direction) = (Outcome::default(), 0, 0);
    let (mut net, mut pulse, mut last_pulse, mut quiet) = (0, 0, 0, 0);
    for cycle in 0..periods * PERIOD_TICKS * TICK {
        if cycle == moment {
            flip(sim);
        }
        let [anodic, cathodic, short, code, armed, fault] = pins.map(|pin| sim.get(pin));
        phase = if anodic - cathodic == direction { phase } else { 0 } + code * (anodic | cathodic);
        direction = anodic - cathodic;
        (pulse, net) = (pulse + direction * code, net + direction * code);
        // A flip can move the pulses, so that the last one is under way at the end.
        if short == 1 || armed == 0 {
            outcome.net = net;
        }
        if short == 1 && pulse != 0 {
            last_pulse = std::mem::take(&mut pulse);
        } else if direction * code != 0 && pulse == 0 {
            last_pulse = 0;
        }
        quiet = if direction == 0 { quiet + 1 } else { 0 };
        outcome.phase_charge = outcome.phase_charge.max(phase);
        outcome.shoot_through_cycles += u32::from(anodic + cathodic + short > 1);
        outcome.is_flagged |= fault == 1;
        outcome.has_dc = armed == 1 && (last_pulse != 0 || pulse.abs() > CEILING);
        if armed == 0 && quiet > 4 * TICK {
            break;
        }
        // The circuit's own assertions may well fail.
        _ = sim.tick();
    }
    outcome
}

/// Each bit that the Verilog has of these cells, at each moment.
fn campaign(keys: &Value, wanted: fn(&str) -> bool, periods: u64) -> Vec<(String, Outcome)> {
    let verilog = design(keys.clone()).unwrap().verilog().unwrap();
    let is_built = |cell: &Cell| {
        let name = cell.path.rsplit('.').next().unwrap();
        !name.ends_with("_q") || verilog.contains(&format!(" {name} <= "))
    };
    let at_moment = |&moment: &u64| {
        let Bench { mut sim, .. } = running(keys);
        let (start, mut outcomes) = (sim.snapshot(), Vec::new());
        for cell in sim.cells().into_iter().filter(|cell| wanted(&cell.path) && is_built(cell)) {
            for bit in 0..cell.shape.width {
                sim.restore(&start);
                let outcome = observe(&mut sim, periods, moment, |sim| sim.flip(&cell, bit));
                outcomes.push((format!("{} bit {bit} in cycle {moment}", cell.path), outcome));
            }
        }
        outcomes
    };
    MOMENTS.par_iter().flat_map(at_moment).collect()
}

fn survives(name: &str, mut keys: Value, periods: u64, has_ram: bool) {
    (keys["engines"], keys["clock_hz"]) = (1.into(), 1.1e6.into());
    type Wanted = fn(&str) -> bool;
    let places: [(&str, Wanted); 2] = [
        ("flip-flops and counts", |path| {
            !path.contains("active.words") && !path.contains("shadow.words")
        }),
        // The second commit went to bank 0.
        ("active bank", |path| {
            let index =
                path.strip_prefix("u_active.words[").and_then(|rest| rest.strip_suffix(']'));
            index.is_some_and(|index| index.parse::<usize>().unwrap() < 64)
        }),
    ];
    for (place, wanted) in places.into_iter().take(1 + usize::from(has_ram)) {
        let outcomes = campaign(&keys, wanted, periods);
        for (flip, outcome) in &outcomes {
            let is_bounded = outcome.phase_charge.max(outcome.net.abs()) <= 2 * CEILING;
            assert!(outcome.is_flagged || is_bounded, "{flip} gives too much charge with no fault");
            // A tick of the highest code is 51 nC.
            assert!(
                outcome.is_flagged || outcome.net.abs() <= 255 * TICK as i64,
                "{flip} leaves charge"
            );
            assert!(!outcome.has_dc, "{flip} leaves it running with DC");
            assert!(outcome.shoot_through_cycles <= 2 * u32::from(outcome.is_flagged), "{flip}");
        }
        let (flagged, silent): (Vec<_>, Vec<_>) =
            outcomes.iter().map(|o| &o.1).partition(|o| o.is_flagged);
        let nc = |outcomes: &[&Outcome], of: fn(&Outcome) -> i64| {
            outcomes.iter().map(|outcome| of(outcome)).max().unwrap() as f64 * 0.2 / TICK as f64
        };
        println!(
            "{name}, {place}: {} bits, {} flips. {} flagged, with at most {:.0} nC in a phase. Of \
             the rest, at most {:.0} nC in a phase; {} left charge, at most {:.0} nC",
            outcomes.len() / MOMENTS.len(),
            outcomes.len(),
            flagged.len(),
            nc(&flagged, |o| o.phase_charge),
            nc(&silent, |o| o.phase_charge),
            silent.iter().filter(|o| o.net != 0).count(),
            nc(&silent, |o| o.net.abs()),
        );
    }
}

fn ceilings() -> Value {
    json!({"max_amplitude_ua": 4000, "max_phase_us": 200, "max_phase_charge_nc": 300,
           "max_net_charge_nc": 50, "max_rate_hz": 2500})
}

#[test]
fn no_flipped_bit_gives_twice_the_ceiling_unflagged_or_leaves_dc() {
    survives("with ceilings", ceilings(), 3, true);
}

#[test]
fn nor_does_one_where_the_banks_are_scrubbed() {
    let mut keys = ceilings();
    keys["timer_bits"] = 16.into();
    survives("with ceilings and 16-bit words", keys, 4, true);
}

#[test]
fn nor_does_one_without_ceilings() {
    survives("without ceilings", json!({}), 3, false);
}

#[test]
fn a_step_made_longer_in_the_ram_is_never_played() {
    let mut bench = running(&json!({}));
    // Bit 6 of the first step's ticks, in the bank in use: 2,100 nC in place of 180.
    let step =
        bench.sim.cells().into_iter().find(|cell| cell.path == "u_active.words[16]").unwrap();
    bench.sim.flip(&step, 6);
    assert_eq!(bench.currents(100), []);
    assert_eq!(bench.driver().faults().unwrap(), [Fault::TripParity]);
}

#[test]
fn a_flip_does_not_bring_back_an_old_program_or_start_a_stopped_one() {
    for name in ["bank", "pending", "starting", "segment"] {
        let mut bench = running(&json!({}));
        bench.driver().stop(u16::from(name.starts_with('s'))).unwrap();
        bench.run_ticks(32);
        let path = format!("engine0_{name}_q");
        let cell = bench.sim.cells().into_iter().find(|cell| cell.path == path).unwrap();
        bench.sim.flip(&cell, 0);
        assert_eq!(bench.currents(100), [], "{name}");
        assert!(bench.driver().faults().unwrap().contains(&Fault::TripParity), "{name}");
    }
}
