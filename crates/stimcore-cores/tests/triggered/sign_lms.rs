//! The sign-sign canceller's RTL in a closed loop. Voltages are in microvolts.

use serde_json::json;
use stimcore_cores::triggered::{ClosedLoop, Observation};
use stimcore_signals::front_end::FrontEnd;

use crate::rig::*;

const FULL_SCALE: f64 = 20e3;
const PERIOD: usize = 31;

fn run(stimulation: &Stimulation) -> (FrontEnd, Vec<Vec<Observation>>) {
    let design = design("sign-lms", json!({}));
    let front_end =
        FrontEnd { noise: 3.0, hum: 10.0, ..ClosedLoop::front_end(&design, FULL_SCALE).unwrap() };
    (
        front_end,
        stimulation.run(&design, &front_end, &tone(20.0, 17.0, 4e3, stimulation.cues.len())),
    )
}

fn sizes(largest: f64) -> [f64; 8] {
    [1.0, -1.0, 0.9, -0.7, 0.5, 0.3, -0.1, 0.03].map(|share| share * largest)
}

#[test]
fn it_converges_to_the_limit_of_its_dac() {
    let shape = pulse(4e3, 3e-4, 2e-4, 8);
    let stimulation =
        Stimulation::none(8, 250 * PERIOD).train(FIRST, [0, PERIOD], &shape, &sizes(FULL_SCALE));
    let (front_end, seen) = run(&stimulation);
    let left = stimulation.left(&seen);
    let pulses = pulses_until(&left, 1.3 * front_end.dac_step, PERIOD);
    let settled = || (150 * PERIOD..left.len()).filter(|n| n % PERIOD < 8);
    let residue = |n: usize| stimulation.artifact[0][n] - seen[0][n].dac_level;
    let depth = 20.0 * (FULL_SCALE / rms(settled().map(residue))).log10();
    let worst = peak(settled().map(|n| left[n])) / front_end.dac_step;
    println!("{pulses} pulses; peak over RMS residue {depth:.1} dB; at worst {worst:.2} steps");
    assert!(pulses <= 128 && depth >= 42.0);
}

#[test]
fn an_artifact_beyond_the_dac_pins_it_without_wrapping() {
    let stimulation = Stimulation::none(8, 300 * PERIOD).train(
        FIRST,
        [0, PERIOD],
        &[1.0],
        &sizes(3.0 * FULL_SCALE),
    );
    let seen = run(&stimulation).1;
    for (channel, direction, end) in [(0, 1, 127), (1, -1, -128)] {
        let codes: Vec<i64> =
            seen[channel].iter().step_by(PERIOD).map(|one| one.dac_code).collect();
        assert!(codes.is_sorted_by_key(|code| code * direction));
        assert!(codes[128..].iter().all(|&code| code == end));
    }
}

#[test]
fn a_stimulus_of_several_samples_is_filtered() {
    let shape = pulse(4e3, 3e-4, 2e-4, 8);
    let held = |stimulation: Stimulation, frame| {
        stimulation.train(FIRST, [frame, PERIOD], &shape, &sizes(8e3))
    };
    let stimulation = (0..2).fold(Stimulation::none(8, 300 * PERIOD), held);
    let (front_end, seen) = run(&stimulation);
    let left = rms(stimulation.left(&seen)[250 * PERIOD..].to_vec()) / front_end.dac_step;
    // Two coefficients move together, so the code dithers by two steps.
    assert!(left < 2.0, "{left} steps");
}
