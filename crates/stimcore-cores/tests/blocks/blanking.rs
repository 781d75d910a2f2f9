use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};
use stimcore_cores::blanking::mark;
use stimcore_cores::flags::{self, BLANKED, HELD};
use stimcore_cores::replay::Engine;
use stimcore_hdl::prelude::*;
use stimcore_signals::tissue::Scene;

use crate::bench::{design, frames, pass, replayed, simulator};

/// What stands in for `gap` blanked samples between `from` and `to`.
fn filled(keys: &Value, from: i64, gap: usize, to: i64) -> Vec<i64> {
    let design = design("blanking", keys.clone()).with("channels", 1).unwrap();
    let lag = design.core().throughput().unwrap().delay_frames;
    let mut input = frames(1, 2 + gap + lag, |_, n| if n == 0 { from } else { to } as f64);
    input[1..=gap].fill(vec![(12_345, BLANKED)]);
    let out = pass(&mut simulator(&design), &input, 1).split_off(lag);
    assert_eq!([out[0], out[gap + 1]].map(|beat| (beat.data, beat.user)), [(from, 0), (to, 0)]);
    assert!(out[1..=gap].iter().all(|beat| beat.user == i64::from(BLANKED | HELD)));
    out[1..=gap].iter().map(|beat| beat.data).collect()
}

#[test]
fn a_gap_is_held_or_bridged() {
    assert_eq!(filled(&json!({}), 100, 3, -100), [50, 0, -50]);
    assert_eq!(filled(&json!({"fill": "hold"}), 100, 3, -100), [100; 3]);
    assert_eq!(filled(&json!({"lookahead": 0}), 100, 3, -100), [100; 3]);
    assert_eq!(filled(&json!({"lookahead": 2}), 90, 5, 0), [90, 90, 90, 60, 30]);
}

#[test]
fn the_longest_line_is_straight_across_the_whole_range() {
    for (from, to) in [(-32768, 32767), (32767, -32000)] {
        let line = filled(&json!({"lookahead": 255}), from, 255, to);
        for (n, value) in (1..).zip(line) {
            let ideal = from as f64 + ((to - from) * n) as f64 / 256.0;
            assert!((value as f64 - ideal).abs() <= 0.75, "{value} for {ideal}");
        }
    }
}

#[test]
fn every_cycle_of_sense_off_marks_one_whole_frame_under_stalls() {
    let marker = Module::build("marker", |m| {
        let input = m.stream_input("s_axis", flags::sample_layout(signed(8), 3));
        m.stream_output("m_axis", mark(m, input, m.input("sense_off", BIT)));
    });
    let (mut sim, mut rng) =
        (Simulator::new(&marker.unwrap()).unwrap(), ChaCha8Rng::seed_from_u64(1));
    let mut bench = StreamBench::new(&mut sim, Stalls { longest: 10, ..Stalls::random(2) });
    bench.source.queue.extend(flags::beats(&[0; 3000], 3));
    let (mut expected, mut pending) = (Vec::new(), false);
    while !bench.source.queue.is_empty() {
        let (sense_off, sent) = (rng.gen_ratio(1, 10), 3000 - bench.source.queue.len());
        bench.sim.set("sense_off", sense_off);
        bench.step().unwrap();
        pending |= sense_off;
        if bench.sim.is_high("s_axis_tvalid") && expected.len() == sent {
            expected.extend([if std::mem::take(&mut pending) { BLANKED.into() } else { 0 }; 3]);
        }
    }
    assert_eq!(bench.sink.received.iter().map(|beat| beat.user).collect::<Vec<i64>>(), expected);
}

#[test]
fn a_line_loses_less_of_a_field_potential_than_holding() {
    let made = Scene { seconds: 4.0, channels: 1, ..Scene::default() }.record();
    let [linear, hold] = ["linear", "hold"].map(|fill| {
        let out =
            replayed(&design("blanking", json!({"fill": fill})), &made.recording, Engine::Rtl);
        let stimulated = made.quiet..out.values.len();
        let rms = |wave: &[f64]| {
            let squares = stimulated.clone().map(|n| (wave[n] - made.neural[0][n]).powi(2));
            (squares.sum::<f64>() / stimulated.len() as f64).sqrt()
        };
        let lost = out.flags.iter().filter(|&&flags| flags & HELD != 0).count();
        let (before, after) = (rms(&made.recording.column(0)), rms(&out.values));
        let share = 100.0 * lost as f64 / stimulated.len() as f64;
        println!("{fill}: error {before:.0} µV before, {after:.1} µV after, {share:.0}% replaced");
        after
    });
    assert!(linear < hold && hold < 80.0);
}
