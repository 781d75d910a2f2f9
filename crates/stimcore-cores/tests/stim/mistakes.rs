//! Ordinary mistakes of a host, and what they leave on the pins.

use serde_json::{Value, json};
use stimcore_cores::stim::program::Compiled;
use stimcore_cores::stim::{Driver, Fault};
use stimcore_hdl::registers::{Bus, Request};

use crate::{Bench, assert_refused, compile, engine};

/// Ticks of 20 cycles.
fn small() -> Bench {
    Bench::new(json!({"engines": 2, "clock_hz": 2e6}))
}

fn program(bench: &Bench, keys: Value) -> Compiled {
    compile(&bench.params, json!({"watchdog_ms": 0, "engines": [engine(keys)]})).unwrap()
}

fn phases(amplitude_ua: u32) -> Value {
    json!(vec![json!({"amplitude_ua": amplitude_ua, "duration_us": 60}); 2])
}

/// Every write of `compile --start`, with no look at what came of it.
fn send_blindly(bench: &mut Bench, program: &Compiled) {
    program.writes().send(&mut bench.sim).unwrap();
    program.start_writes().send(&mut bench.sim).unwrap();
}

#[test]
fn an_engine_whose_last_commit_was_refused_does_not_start() {
    let mut bench = small();
    let old = program(&bench, json!({"phases": phases(3000)}));
    let new = program(&bench, json!({"phases": phases(100), "pulses": 1}));
    let map = bench.params.registers();
    for lost in ["draft_phase1", "draft_phase2"] {
        bench.sim.reset().unwrap();
        bench.driver().load(&old).unwrap();
        let mut writes = new.writes();
        writes.0.retain(|write| write.0 != map.register(lost).unwrap().address);
        writes.send(&mut bench.sim).unwrap();
        new.start_writes().send(&mut bench.sim).unwrap();
        assert_eq!(bench.currents(300), []);
        assert!(bench.driver().faults().unwrap().contains(&Fault::Refused));

        send_blindly(&mut bench, &new);
        assert_eq!(bench.currents(300), [(-5, 120), (5, 120)]);
    }
}

#[test]
fn the_refractory_time_holds_through_any_stop_and_start() {
    let mut bench = small();
    type Stop = fn(&mut Driver) -> anyhow::Result<()>;
    let stops: [Stop; 2] = [|driver| driver.stop(1), |driver| driver.disarm()];
    // In the first pulse, in the rest after it, in the second, and in the pause.
    for (stop, after) in stops.into_iter().flat_map(|s| [1, 50, 102, 150].map(|after| (s, after))) {
        bench.sim.set("trigger", 1);
        bench.start_one(json!({"start": "level", "pulses": 2, "refractory_us": 10_000}));
        bench.sim.wait_for("pulse_trigger", 1000).unwrap();
        let last_onset = bench.sim.cycle() + if after > 100 { 2000 } else { 0 };
        bench.run_ticks(after);
        for _ in 0..10 {
            stop(&mut bench.driver()).unwrap();
            assert_eq!(bench.onsets(25), []);
            assert!(!bench.sim.is_high("running"));
            bench.driver().arm().unwrap();
            bench.driver().start(1).unwrap();
            assert_eq!(bench.onsets(25), []);
        }
        // 1,000 ticks follow the 20 of the pulse, or the few of one that was cut.
        let ticks = (bench.onsets(600)[0].0 - last_onset) / 20;
        assert!((1015..=1021).contains(&ticks), "{ticks} ticks, stopped after {after}");
    }
}

#[test]
fn no_pulse_begins_once_the_watchdog_has_expired() {
    let mut bench = small();
    let long = engine(json!({"rate_hz": 2, "lead_us": 200_000}));
    bench.start(json!({"watchdog_ms": 8, "engines": [long]}));
    assert_eq!(bench.currents(21_000), []);
    assert_eq!(bench.driver().faults().unwrap(), [Fault::Watchdog]);

    // Nor at the very edge: leads that end from just before to just after the expiry.
    let mut begun = Vec::new();
    for lead in 24..36 {
        let keys = engine(json!({"lead_us": 10 * lead}));
        bench.start(json!({"watchdog_ms": 0.32, "engines": [keys]}));
        let seen = bench.watch(90, |sim| [sim.get("pulse_trigger"), sim.get("fault")]);
        assert!(seen.iter().all(|(pins, _)| *pins != [1, 1]), "a lead of {lead} ticks");
        begun.push(seen.iter().any(|(pins, _)| pins[0] == 1));
    }
    assert!(begun[0] && !begun[11], "{begun:?}");
}

#[test]
fn a_running_engine_is_not_moved_between_command_and_trigger() {
    let mut bench = small();
    let [free, on_edge] = ["command", "edge"].map(|start| json!({"start": start}));
    let strong = |start| program(&small(), json!({"start": start, "phases": phases(3000)}));
    for (old, new, peak) in [(free, strong("edge"), 5), (on_edge, strong("command"), 0)] {
        bench.start_one(old);
        assert_refused(bench.driver().load(&new), "stop an engine before changing its start");
        send_blindly(&mut bench, &new);
        assert_eq!(bench.currents(300).iter().map(|run| run.0).max().unwrap_or(0), peak);

        bench.driver().stop(1).unwrap();
        bench.driver().load(&new).unwrap();
        assert!(bench.currents(300).iter().all(|run| run.0.abs() == 5));
    }
}

#[test]
fn two_programs_that_share_an_electrode_never_drive_it_together() {
    let mut bench = Bench::new(json!({"engines": 2, "clock_hz": 2e6, "electrodes": 8}));
    let first = json!({"electrodes": [1, 2]});
    let second = program(&bench, json!({"engine": 1, "electrodes": [2, 3], "rate_hz": 2500}));
    let apart = program(&bench, json!({"engine": 1, "electrodes": [4, 3], "rate_hz": 2500}));
    for (is_running, wait) in [false, true].into_iter().flat_map(|r| (0..40).map(move |n| (r, n))) {
        bench.start_one(first.clone());
        if is_running {
            send_blindly(&mut bench, &apart);
        }
        bench.sim.run(53 * wait).unwrap();
        let mut writes = second.writes();
        let (commit, apply) = writes.0.pop().unwrap();
        writes.send(&mut bench.sim).unwrap();
        bench.sim.write(commit, apply).unwrap();
        if !is_running {
            second.start_writes().send(&mut bench.sim).unwrap();
        }
        let seen =
            bench.watch(150, |sim| sim.get("connect") >> 1 == 1 && sim.get("electrode1_a") == 2);
        assert_eq!(seen, [(false, 3000)]);
        assert!(bench.driver().faults().unwrap().contains(&Fault::TripSharedElectrode));
    }

    // The driver says so first, and the engine that was running carries on.
    bench.start_one(first);
    bench.driver().load(&second).unwrap();
    assert_refused(bench.driver().start(2), "engines 0 and 1 share electrode 2");
    assert_eq!(bench.onsets(300).len(), 3);
    bench.driver().stop(1).unwrap();
    bench.run_ticks(30);
    bench.driver().start(2).unwrap();
    assert_eq!((bench.onsets(100).len(), bench.driver().faults().unwrap()), (3, vec![]));
}

/// Hardware from before the monitor, whose registers read as zero there.
struct Unmonitored(Bench);

impl Bus for Unmonitored {
    fn access(&mut self, request: Request) -> anyhow::Result<u32> {
        let is_new = matches!(request.address, 0x08..0x10 | 0x20..0x30);
        if is_new { Ok(0) } else { self.0.sim.access(request) }
    }
}

#[test]
fn the_driver_refuses_what_older_hardware_would_get_wrong() {
    let [plain, ramped, on_edge] = [json!({}), json!({"ramp_ms": 20}), json!({"start": "edge"})]
        .map(|keys| program(&small(), keys));
    let mut old = Unmonitored(small());
    let mut driver = Driver::new(plain.params(), &mut old);
    assert_refused(driver.load(&ramped), "built before ramps");
    driver.load(&plain).and(driver.arm()).and(driver.start(1)).unwrap();
    assert_refused(driver.load(&on_edge), "stop an engine before changing its start");
    assert_eq!((driver.delivered(0).unwrap(), driver.faults().unwrap()), (None, vec![]));
}
