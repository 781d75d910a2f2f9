use serde_json::json;
use stimcore_cores::verify::Effort;

use crate::common::{design, verifies};

#[test]
fn words_and_levels_cross_between_unrelated_clocks() {
    verifies("synchroniser", Effort::Full, &[json!({})]);
    let corners = [json!({"bits": 1, "stages": 3}), json!({"bits": 64, "stages": 4})];
    verifies("synchroniser", Effort::Brief, &corners);
}

#[test]
fn a_word_waits_for_a_stopped_clock_and_takes_the_stated_edges() {
    let mut sim = design("synchroniser", json!({})).simulator().unwrap();
    sim.set("s_axis_tvalid", 1);
    sim.set("s_axis_tdata", 0xbeef);
    sim.tick_only(&["source"]).unwrap();
    sim.set("s_axis_tdata", 0x1234);
    for (domain, pin, edges) in
        [("source", "s_axis_tready", 100), ("", "m_axis_tvalid", 3), ("source", "s_axis_tready", 2)]
    {
        for _ in 0..edges {
            assert!(!sim.is_high(pin));
            sim.tick_only(&[domain]).unwrap();
        }
    }
    assert!(sim.is_high("s_axis_tready") && sim.is_high("m_axis_tvalid"));
    assert_eq!(sim.get("m_axis_tdata"), 0xbeef);
}
