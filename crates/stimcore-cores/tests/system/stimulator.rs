//! The stimulator within a system: the charge at a board's pins, and the way to a stop.

use serde_json::{Value, json};
use stimcore_cores::Design;
use stimcore_cores::soc::Params;
use stimcore_cores::stim::{Driver, Program};
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::{Bus, Request, RequestDriver};

use crate::{changed, small};

/// A simulation with these engines running.
fn running(design: &Design, engines: Value) -> Simulator {
    running_with(design, engines, json!({}))
}

pub fn running_with(design: &Design, engines: Value, sensing: Value) -> Simulator {
    let (params, mut sim) =
        (design.params::<Params>().unwrap().stimulator(), design.simulator().unwrap());
    for pin in ["button_n", "emergency_stop_n"] {
        sim.find_port(pin).inspect(|&port| sim.set(port, 1));
    }
    let text = json!({"version": 1, "watchdog_ms": 0, "tolerance_percent": 5, "engines": engines, "sensing": sensing});
    let program = Program::from_json(&text.to_string()).unwrap().compile(params).unwrap();
    let base = design.core().registers().register("stim_control").unwrap().address;
    let mut driver = Driver::new(params, &mut sim).at(base);
    driver.load(&program).and(driver.arm()).and(driver.start(program.engine_mask())).unwrap();
    sim
}

/// Two or three phases with no gap between them, unlike in height and shape.
fn uneven(engine: usize) -> Value {
    let phase =
        |shape, ua: Value, us| json!({"shape": shape, "amplitude_ua": ua, "duration_us": us});
    let phases = match engine % 2 {
        0 => {
            vec![phase("rectangular", 5000.into(), 10), phase("exponential", "balance".into(), 70)]
        }
        _ => vec![
            phase("rectangular", 1000.into(), 10),
            phase("sine", 4000.into(), 30),
            phase("rectangular", "balance".into(), 20),
        ],
    };
    let period = 14 + engine;
    json!({"phases": phases, "lead_us": 10, "recovery_us": 10, "rate_hz": 1e5 / period as f64, "pulses": 9})
}

#[test]
fn the_charge_at_a_boards_pins_balances_exactly_with_a_dead_time_between_switches() {
    let bare = |preset, mut keys: Value| {
        for (key, value) in [("host", "registers"), ("canceller", "none")] {
            keys[key] = value.into();
        }
        changed(preset, keys).unwrap()
    };
    for design in [
        bare("soc-icebreaker", json!({})),
        bare("soc-ulx3s", json!({})),
        // No cycle of the tick to spare, with a dead time shorter and longer than the bus's round.
        bare("soc-icebreaker", json!({"engines": 16, "bridge_active_low": true})),
        bare("soc-icebreaker", json!({"engines": 3, "dead_ns": 2000})),
    ] {
        let params = *design.params::<Params>().unwrap().stimulator();
        let count = params.engines();
        let mut sim = running(&design, (0..count).map(uneven).collect());
        let (suffix, open) = if sim.find_port("anodic_n").is_some() { ("_n", -1) } else { ("", 0) };
        let switches =
            ["anodic", "cathodic", "recovery"].map(|name| sim.port(&format!("{name}{suffix}")));
        // For each engine: its DAC, its net and total charge, and its last switch with the time.
        let mut engines = vec![(0, 0, 0, (3, 0)); count];
        for cycle in 0..300 * u64::from(params.tick_cycles()) {
            let (closed, [latches, code]) = (
                switches.map(|pin| sim.get(pin) ^ open),
                ["dac_latch", "dac_code"].map(|pin| sim.get(pin)),
            );
            for (n, (dac, net, total, last)) in engines.iter_mut().enumerate() {
                *dac = if latches >> n & 1 == 1 { code } else { *dac };
                for switch in (0..3).filter(|&switch| closed[switch] >> n & 1 == 1) {
                    assert!(switch == last.0 || cycle - last.1 > u64::from(params.dead_cycles()));
                    assert!(sim.is_high("sense_off") && (switch < 2 || *net == 0 && *dac == 0));
                    (*net, *total, *last) =
                        (*net + [1, -1, 0][switch] * *dac, *total + *dac, (switch, cycle));
                }
            }
            sim.tick().unwrap();
        }
        let totals: Vec<_> =
            engines.iter().map(|engine| engine.2 / i64::from(params.tick_cycles())).collect();
        assert!(totals.iter().step_by(2).all(|&total| total == 9 * 500), "{totals:?}");
        assert!(totals.iter().all(|&total| total > 4000) && sim.get("led") == 2, "{totals:?}");
    }
}

/// The cycles that an access takes, unless it is still waiting after 20,000.
fn timed(sim: &mut Simulator, request: Request) -> Option<u64> {
    let (port, start) = (RequestDriver::find(sim).unwrap(), sim.cycle());
    port.begin(sim, request).unwrap();
    sim.wait_for("reg_ready", 20_000).ok()?;
    sim.tick().unwrap();
    port.end(sim);
    Some(sim.cycle() - start)
}

#[test]
fn no_access_blocks_a_stop_while_m_axis_is_stalled() {
    let design = small(json!({"host": "registers", "pins": "parallel", "decimator": false}));
    let map = design.core().registers();
    let address = |name| map.register(name).unwrap().address;
    let mut sim = running(&design, json!([{"rate_hz": 1000, "phases": uneven(0)["phases"]}]));
    let feed = Request { address: address("feed"), write: Some(0) };
    let waits: Vec<u64> = (0..100).map(|_| timed(&mut sim, feed).unwrap()).collect();
    assert_eq!(waits.iter().filter(|&&cycles| cycles > 4000).count(), 2, "{waits:?}");
    for register in map.registers.iter().filter(|register| !register.name.starts_with("stim_")) {
        assert!(timed(&mut sim, Request { address: register.address, write: None }).unwrap() < 9);
    }
    assert_eq!(map.read(&mut sim, "stall", 0, "lost").unwrap(), 1);

    sim.wait_for("dac0", 5000).unwrap();
    assert_eq!(
        timed(&mut sim, Request { address: address("stim_emergency"), write: Some(1) }),
        Some(1)
    );
    assert_eq!((sim.get("dac0"), sim.get("armed")), (0, 0));
}

#[test]
fn a_stall_loses_nothing_of_the_first_access_nor_of_any_while_disarmed() {
    let keys = json!({"host": "registers", "pins": "parallel", "nlc": false, "canceller": "none", "decimator": false});
    let design = small(keys);
    let map = design.core().registers();
    let feed = |data: u32| Request {
        address: map.register("feed").unwrap().address,
        write: Some(data << 5),
    };
    let mut sim = running(&design, json!([uneven(0)]));
    assert_eq!(timed(&mut sim, feed(11)), Some(4097));
    map.write(&mut sim, "stim_control", 0, &[]).unwrap();
    assert_eq!(timed(&mut sim, feed(12)), None);
    sim.set("m_axis_tready", 1);
    for data in [11, 12] {
        assert_eq!((sim.get("m_axis_tvalid"), sim.get("m_axis_tdata")), (1, data));
        sim.tick().unwrap();
    }
    assert_eq!(sim.read(map.register("stall").unwrap().address).unwrap(), 0);
}
