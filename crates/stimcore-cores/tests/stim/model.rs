//! The circuit against the behavioural model. Each design gets its own random host.

use serde_json::json;
use stimcore_cores::verify::Effort;

use crate::{assert_refused, design};

#[test]
fn the_rtl_equals_the_model_through_random_commits_stops_triggers_and_resets() {
    for keys in [
        json!({}),
        json!({"engines": 1, "tick_us": 1, "dead_ns": 50, "electrodes": 5, "rate_hz": 23999}),
        json!({"engines": 3, "tick_us": 2.5, "timer_bits": 16, "electrodes": 8, "rate_hz": 96000}),
        json!({"engines": 2, "tick_us": 2, "max_amplitude_ua": 4900, "max_phase_us": 100,
               "max_phase_charge_nc": 200, "max_net_charge_nc": 100, "max_rate_hz": 70_000,
               "stop_active_low": true, "heartbeat": true, "compliance": true}),
        json!({"engines": 2, "tick_us": 2, "timer_bits": 32, "link": "four_wire"}),
        json!({"engines": 2, "clock_hz": 2.5e6, "closed_loop": true, "queue_depth": 64}),
    ] {
        design(keys).unwrap().verify(Effort::Full).unwrap().passed().unwrap();
    }
}

#[test]
fn designs_at_the_edges_of_their_ranges_work() {
    for keys in [
        json!({"engines": 16, "electrodes": 64}),
        json!({"engines": 16, "clock_hz": 13e6, "closed_loop": true, "link": "four_wire"}),
        json!({"engines": 1, "clock_hz": 1.8e6, "closed_loop": true, "queue_depth": 16,
               "timer_bits": 16, "max_on_s": 0.0003, "max_duty_percent": 10}),
        json!({"engines": 1, "clock_hz": 1.1e6, "rate_hz": 34375}),
        json!({"engines": 5, "clock_hz": 409.6e6, "dead_ns": 2000, "rate_hz": 26}),
        json!({"engines": 2, "link": "three_wire", "reset": "async", "electrodes": 2}),
    ] {
        design(keys).unwrap().verify(Effort::Brief).unwrap().passed().unwrap();
    }
}

#[test]
fn a_circuit_that_differs_from_the_model_fails() {
    let mut other = design(json!({"dead_ns": 200})).unwrap().simulator().unwrap();
    let checks = design(json!({})).unwrap().core().exercise(&mut other, Effort::Brief).unwrap();
    assert!(!checks[0].passed);
}

#[test]
fn designs_that_cannot_keep_time_are_refused() {
    assert_refused(design(json!({"tick_us": 5})), "at least 64 clock cycles, not 60");
    assert_refused(design(json!({"tick_us": 1000})), "at most 4096 clock cycles");
    assert_refused(design(json!({"rate_hz": 1e6})), "a sample period must be 32");
    assert_refused(design(json!({"electrodes": 1})), "0, or 2 to 64");
}
