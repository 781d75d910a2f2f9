//! Commits, limits, stops, the watchdog and reset, through the host's driver.

use serde_json::json;
use stimcore_cores::stim::{Driver, Fault, Settings};
use stimcore_hdl::Direction;
use stimcore_hdl::registers::{Bus, Request};

use crate::{Bench, assert_refused, compile, engine};

/// Ticks of 20 cycles, so that a test can try every cycle of a pulse.
fn small() -> Bench {
    Bench::new(json!({"engines": 2, "clock_hz": 2e6}))
}

fn settings(bench: &Bench, keys: serde_json::Value) -> Settings {
    let program = compile(&bench.params, json!({"engines": [engine(keys)]})).unwrap();
    program.engines()[0].settings.clone()
}

const OLD: [(i64, u64); 2] = [(-5, 60), (5, 60)];

#[test]
fn a_commit_in_any_cycle_changes_whole_pulses_only() {
    let mut bench = small();
    let phases =
        json!([{"amplitude_ua": 400, "duration_us": 10}, {"amplitude_ua": 200, "duration_us": 20}]);
    let new = engine(json!({"phases": phases, "first": "anodic", "rate_hz": 4000}));
    let mut writes = compile(&bench.params, json!({"engines": [new]})).unwrap().writes();
    let (commit, apply) = writes.0.pop().unwrap();
    for wait in 0..500 {
        bench.start_one(json!({"rate_hz": 4000}));
        writes.send(&mut bench.sim).unwrap();
        bench.sim.wait_for("blanking", 1000).unwrap();
        let (mut cycle, mut done) = (0, false);
        let runs = bench.watch(85, |sim| {
            sim.set("reg_address", commit);
            sim.set("reg_wdata", apply);
            sim.set("reg_valid", cycle >= wait && !done);
            (cycle, done) = (cycle + 1, done || sim.is_high("reg_ready"));
            crate::current(sim)
        });
        let runs: Vec<_> = runs.into_iter().filter(|run| run.0 != 0).collect();
        let old = runs.chunks(2).take_while(|pulse| *pulse == OLD).count();
        assert!(
            old <= 2 && runs[2 * old..].chunks(2).all(|pulse| pulse == [(20, 20), (-10, 40)]),
            "{runs:?}"
        );
        assert_eq!(runs.len(), 8);
    }
}

#[test]
fn a_commit_one_unit_over_any_limit_is_refused_and_changes_nothing() {
    let mut bench = small();
    bench.start_one(json!({}));
    let good = bench.driver().active(0).unwrap();
    assert_eq!(good, settings(&bench, json!({})));
    type Change = fn(&mut Settings);
    let changes: [(Fault, Change); 4] = [
        (Fault::Amplitude, |settings| settings.amplitude_limit -= 1),
        (Fault::PhaseCharge, |settings| settings.phase_limit -= 1),
        (Fault::NetCharge, |s| (s.net_limit, s.phases[0].steps[0].code) = (2, 4)),
        (Fault::NetCharge, |s| (s.net_limit, s.phases[1].steps[0].code) = (2, 4)),
    ];
    for (fault, change) in changes {
        let mut bad = good.clone();
        change(&mut bad);
        assert_refused(bench.driver().commit(0, &bad), fault.meaning());
        assert_eq!(bench.driver().faults().unwrap(), [fault]);
        assert_eq!(bench.driver().active(0).unwrap(), good);
    }
}

#[test]
fn a_charge_that_overflows_the_checker_is_refused() {
    let mut bench = Bench::new(json!({"engines": 1, "timer_bits": 16}));
    let mut huge = settings(&bench, json!({}));
    (huge.amplitude_limit, huge.phase_limit) = (255, 0xffff);
    for phase in &mut huge.phases {
        // Just over twice round the accumulator.
        phase.steps = vec![stimcore_cores::stim::Step { code: 255, ticks: 65 }; 16];
    }
    assert_refused(bench.driver().commit(0, &huge), Fault::PhaseCharge.meaning());
}

#[test]
fn a_normal_stop_finishes_the_pulse() {
    let mut bench = small();
    bench.start_one(json!({}));
    bench.sim.wait_for("blanking", 1000).unwrap();
    bench.driver().stop(1).unwrap();
    assert_eq!(bench.currents(300), OLD);
    let status = bench.driver().status().unwrap();
    assert_eq!((status.armed, status.running), (true, 0));
}

#[test]
fn an_emergency_in_any_cycle_of_current_cuts_it_and_runs_recovery() {
    let mut bench = small();
    for wait in 0..115 {
        bench.start_one(json!({}));
        bench.sim.wait_for("pulse_trigger", 1000).unwrap();
        bench.sim.run(wait).unwrap();
        bench.sim.set("emergency_stop", 1);
        bench.sim.tick().unwrap();
        bench.sim.set("emergency_stop", 0);
        bench.sim.run(2).unwrap();
        let seen = bench
            .watch(150, |sim| ["dac0", "a_high", "b_high", "recovery"].map(|name| sim.get(name)));
        assert_eq!(seen[1], ([0, 0, 0, 1], 196));
        assert_eq!((seen.len(), seen[0].0), (3, [0; 4]));
        assert!(seen[0].1 <= 41, "the short closes within two ticks and a cycle");
    }
    assert_eq!(bench.driver().faults().unwrap(), [Fault::Emergency, Fault::Cut]);
    assert_refused(bench.driver().arm(), "An emergency stop");
    bench.driver().clear_faults(&[Fault::Emergency]).unwrap();
    bench.driver().arm().unwrap();
    assert_eq!(bench.currents(150), [], "arming must not restart anything");
}

/// A slow link, on which an emergency stop comes and its recovery ends after the first access.
struct Interrupted(Bench);

impl Bus for Interrupted {
    fn access(&mut self, request: Request) -> anyhow::Result<u32> {
        let word = self.0.sim.access(request)?;
        self.0.sim.set("emergency_stop", 1);
        self.0.run_ticks(100);
        Ok(word)
    }
}

#[test]
fn an_emergency_during_a_status_read_does_not_look_like_the_end_of_a_train() {
    let mut bench = small();
    bench.start_one(json!({}));
    let (params, mut link) = (bench.params, Interrupted(bench));
    let status = Driver::new(&params, &mut link).status().unwrap();
    assert_eq!(link.0.sim.get("running"), 0);
    assert!(!status.armed, "{status:?}");
}

#[test]
fn an_engine_starts_only_when_loaded_and_armed() {
    let mut bench = small();
    let good = settings(&bench, json!({}));
    bench.driver().commit(0, &good).unwrap();
    assert_refused(bench.driver().start(1), "arm first");
    bench.driver().arm().unwrap();
    assert_refused(bench.driver().start(2), "load it");
    assert_refused(bench.driver().start(4), "an engine must be 0 to 1, not 2");
    assert_eq!(bench.onsets(150), []);
}

#[test]
fn a_silent_host_is_stopped_after_a_whole_pulse_and_disarmed() {
    let mut bench = small();
    bench.start(json!({"watchdog_ms": 3.2, "engines": [engine(json!({}))]}));
    for _ in 0..4 {
        assert_eq!(bench.currents(300), OLD.repeat(3));
        bench.driver().feed_watchdog().unwrap();
    }
    bench.run_ticks(86);
    bench.driver().feed_watchdog().unwrap();
    // The timeout of 320 ticks falls in the fourth pulse from here.
    assert_eq!(bench.currents(800), OLD.repeat(4));
    assert_eq!(bench.driver().faults().unwrap(), [Fault::Watchdog]);
    assert!(!bench.sim.is_high("armed"));
}

#[test]
fn the_longest_timeout_ends_on_time() {
    let mut bench = Bench::new(json!({"engines": 1, "clock_hz": 1.1e6}));
    bench.params.registers().write(&mut bench.sim, "watchdog", 0, &[("timeout", 0xffff)]).unwrap();
    bench.driver().arm().unwrap();
    bench.run_ticks(16 * 0xffff - 4);
    assert!(bench.sim.is_high("armed"));
    bench.run_ticks(8);
    assert!(!bench.sim.is_high("armed"));
    assert_eq!(bench.driver().faults().unwrap(), [Fault::Watchdog]);
}

#[test]
fn reset_in_any_part_of_a_pulse_leaves_everything_off_and_forgotten() {
    let mut bench = Bench::new(json!({"engines": 2, "clock_hz": 2e6, "electrodes": 4}));
    let outputs = bench.sim.ports().iter().filter(|port| port.direction == Direction::Output);
    let names: Vec<_> =
        outputs.map(|port| port.name.clone()).filter(|name| name != "pulse_phase").collect();
    for wait in (0..420).step_by(7) {
        bench.start_one(json!({"electrodes": [1, 2]}));
        bench.sim.run(wait).unwrap();
        bench.sim.reset().unwrap();
        assert_eq!(
            bench.watch(20, |sim| names.iter().any(|name| sim.is_high(name))),
            [(false, 400)]
        );
    }
    for register in bench.params.registers().registers {
        for address in register.address..register.address + register.count as u32 {
            assert_eq!(
                bench.sim.read(address).unwrap(),
                register.reset_word(),
                "{}",
                register.name
            );
        }
    }
}

#[test]
fn every_field_of_the_draft_reads_back_and_other_bits_are_zero() {
    let mut bench = small();
    let map = bench.params.registers();
    map.check().unwrap();
    for register in map.registers.iter().filter(|register| register.name.starts_with("draft_")) {
        let address = register.address_of(register.count - 1).unwrap();
        bench.sim.write(address, u32::MAX).unwrap();

        assert_eq!(bench.sim.read(address).unwrap(), register.mask(), "{}", register.name);
    }
}
