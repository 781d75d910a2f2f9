//! The examples of loops and lists, with the models of an Intan chip and of tissue on the pins.
//! `--nocapture` prints the figure of the manual.

use std::f64::consts::TAU;
use std::path::Path;

use stimcore_signals::recording::Source;

use crate::lab::{Lab, assert_says, stderr};
use crate::{DESIGN, lab, read};

/// `soc-rhs-ulx3s` with one chip at a quarter of its clock and rate, which is quicker to simulate.
const SLOW: &str = r#"{"version": 1, "core": "soc", "pins": "rhs2116", "channels": 16,
    "rate_hz": 5000, "engines": 1, "tick_us": 100, "code_ua": 10, "nlc": false,
    "canceller": "template", "template_taps": 32, "template_phase_bits": 1, "decimator_ratio": 2,
    "channel_mask": true, "detector": true, "closed_loop": true}"#;
const BRAIN_RATE: f64 = 40e3;

struct Run {
    lab: Lab,
    /// Each pulse as the chip gave it: the seconds since reset, and its cathodic current.
    pulses: Vec<(f64, f64)>,
    /// The names in the table of events, and the amplitudes of its pulses.
    names: Vec<String>,
}

fn rows(lab: &Lab, name: &str) -> Vec<Vec<String>> {
    let text = std::fs::read_to_string(lab.path(name)).unwrap();
    text.lines().skip(1).map(|line| line.split(',').map(String::from).collect()).collect()
}

fn with_examples() -> Lab {
    let lab = lab();
    for file in Path::new(env!("CARGO_MANIFEST_DIR")).join("../../sim/loops").read_dir().unwrap() {
        let file = file.unwrap();
        lab.put(file.file_name().to_str().unwrap(), std::fs::read(file.path()).unwrap());
    }
    lab.put("slow.json", SLOW);
    lab
}

/// Records an example, with `brain` giving the microvolts at each time since reset. Every pulse
/// that the chip gave must be an event with its amplitude, but for any as the recording ended.
fn run(design: &str, example: &str, seconds: f64, brain: impl Fn(f64) -> f64) -> Run {
    let lab = with_examples();
    lab.ok(&format!("stim check {example}.json --design soc-rhs-ulx3s --strict"));
    let samples =
        (0..((seconds + 0.05) * BRAIN_RATE) as usize).map(|n| brain(n as f64 / BRAIN_RATE));
    lab.put(
        "brain.csv",
        format!("lfp (uV)\n{}", String::from_iter(samples.map(|x| format!("{x}\n")))),
    );
    lab.ok(&format!(
        "device --sim {design} --brain brain.csv --brain-rate {BRAIN_RATE} --currents chip.csv record \
         --program {example}.json --seconds {seconds} --channel 8 --out a.edf --events events.csv"
    ));
    let changes = rows(&lab, "chip.csv").into_iter().filter(|row| row[1] == "0");
    let changes =
        changes.map(|row| (row[0].parse::<f64>().unwrap() / 1e6, -row[2].parse::<f64>().unwrap()));
    let pulses: Vec<(f64, f64)> = changes.filter(|change| change.1 > 0.0).collect();
    let events = rows(&lab, "events.csv");
    let logged: Vec<f64> = events.iter().filter_map(|row| row[4].parse().ok()).collect();
    assert!(logged.len() + 2 >= pulses.len(), "{logged:?} of {pulses:?}");
    assert_eq!(logged, Vec::from_iter(pulses[..logged.len()].iter().map(|pulse| pulse.1)));
    assert_eq!(read(&lab, "a.edf").info().events.len(), events.len());
    Run { lab, pulses, names: events.into_iter().map(|row| row[2].clone()).collect() }
}

/// 100 µV at 20 Hz between these times.
fn beta(from: f64, to: f64) -> impl Fn(f64) -> f64 {
    move |t| if (from..to).contains(&t) { 100.0 * (TAU * 20.0 * t).cos() } else { 0.0 }
}

#[test]
fn a_spike_brings_current_from_the_chip_within_a_millisecond() {
    const SPIKE: f64 = 0.025;
    // It falls to -200 µV in 0.25 ms, and so crosses the threshold after 0.075 ms.
    let spike = |t: f64| -200.0 * (1.0 - ((t - SPIKE) / 0.25e-3 - 1.0).abs()).max(0.0);
    let Run { pulses, names, .. } = run("soc-rhs-ulx3s", "spike-trigger", 0.035, spike);
    let latency_us = 1e6 * (pulses[0].0 - SPIKE) - 75.0;
    println!("from a spike's crossing at the electrode to current: {latency_us:.0} µs");
    assert!(pulses.len() == 3 && (0.0..1000.0).contains(&latency_us), "{pulses:?}");
    assert_eq!(names.iter().filter(|name| *name == "fire").count(), 1, "{names:?}");
}

#[test]
fn beta_gates_a_train() {
    let Run { pulses, names, .. } = run("slow.json", "beta-gate", 0.47, beta(0.26, 0.33));
    let (first, last) = (pulses[0].0, pulses[pulses.len() - 1].0);
    assert!((0.26..0.31).contains(&first) && (0.33..0.43).contains(&last), "{pulses:?}");
    assert_eq!(pulses.len(), ((last - first) * 130.0).round() as usize + 1);
    let states: Vec<_> = names.iter().filter(|name| *name != "pulse").collect();
    assert_eq!(states, ["below", "between", "above", "fire", "between", "below"]);
}

#[test]
fn beta_ramps_the_amplitude_up_and_down_at_its_rates() {
    let Run { pulses, .. } = run("slow.json", "beta-ramp", 0.55, beta(0.2, 0.3));
    let amplitudes: Vec<f64> = pulses.iter().map(|pulse| pulse.1).collect();
    let between = |pulses: &[f64]| pulses.iter().filter(|&&ua| ua > 50.0 && ua < 200.0).count();
    let top = amplitudes.iter().position(|&ua| ua == 200.0).unwrap();
    assert_eq!((amplitudes[0], amplitudes[amplitudes.len() - 1]), (50.0, 50.0));
    // 140 µA take 70 ms up and 140 ms down, and a pulse comes every 7.7 ms.
    let (up, down) = (between(&amplitudes[..top]), between(&amplitudes[top..]));
    assert!((9..=10).contains(&up) && (18..=19).contains(&down), "{amplitudes:?}");
}

#[test]
fn pulses_fall_on_the_troughs_of_beta() {
    let Run { pulses, .. } = run("slow.json", "beta-phase", 0.45, beta(0.0, 1.0));
    let degrees: Vec<f64> = pulses.iter().map(|pulse| 360.0 * (20.0 * pulse.0).fract()).collect();
    println!("pulses asked for at 180°: {degrees:.1?}");
    let is_near = |at: &f64| (at - 180.0).abs() < 10.0;
    assert!(degrees.len() >= 4 && degrees.iter().all(is_near), "{degrees:?}");
}

#[test]
fn a_list_is_delivered_as_its_file_has_it() {
    let Run { lab, pulses, .. } = run("slow.json", "touch-list", 0.13, |_| 0.0);
    let delivered = |&(seconds, ua): &(f64, f64)| {
        vec![((1e4 * (seconds - pulses[0].0)).round() / 10.0).to_string(), ua.to_string()]
    };
    assert_eq!(Vec::from_iter(pulses.iter().map(delivered)), rows(&lab, "touch.csv"));
    let over = lab.error("device --sim slow.json record --program touch-list.json --out touch.csv");
    assert_says(&over, "touch.csv");
    assert_eq!(rows(&lab, "touch.csv").len(), pulses.len());
}

/// The small system with a queue of 64, and a list of this many pulses that are `ms` apart.
fn listing(count: usize, ms: f64) -> Lab {
    let lab = lab();
    let keys = r#""closed_loop": true, "queue_depth": 64, "canceller": "none", "name""#;
    lab.put("small.json", DESIGN.replace(r#""name""#, keys));
    lab.put(
        "list.csv",
        format!(
            "time_ms\n{}",
            String::from_iter((0..count).map(|n| format!("{}\n", 20.0 + ms * n as f64)))
        ),
    );
    let phase = r#"{"amplitude_ua": 5000, "duration_us": 100}"#;
    let engine =
        format!(r#"{{"pulse_list": "list.csv", "recovery_us": 10, "phases": [{phase}, {phase}]}}"#);
    lab.put("list.json", format!(r#"{{"version": 1, "engines": [{engine}]}}"#));
    lab
}

#[test]
fn events_lie_where_their_artifacts_show_at_any_decimation() {
    let lab = listing(6, 15.03);
    for ratio in [1.0, 4.0] {
        lab.ok(&format!(
            "device --sim small.json record --source artifact --program list.json --seconds 0.13 \
             --decimate {ratio} --out a.bdf"
        ));
        let recording = read(&lab, "a.bdf");
        let (column, events) = (&recording.column(1), &recording.info().events);
        assert_eq!(events.len(), 6);
        assert_eq!(&*events[0].label, "pulse, engine 0, 5000 uA");
        let lateness = |at: f64| {
            let near = (at - 40.0 / ratio) as usize..(at + 40.0 / ratio) as usize;
            let moment =
                |power| near.clone().map(move |n| (column[n] - 3.5) * (n as f64 - at).powi(power));
            ratio * moment(1).sum::<f64>() / moment(0).sum::<f64>()
        };
        // The source shows a charge at the next strobe and then halves it, which is 1.5 samples on
        // average. The second phase moves the centre 0.3 earlier.
        let late = events.iter().map(|event| lateness(event.at)).sum::<f64>() / 6.0;
        assert!((late - 1.2).abs() < 0.4, "{late} samples at a ratio of {ratio}");
    }
}

#[test]
fn start_streams_a_list_through_a_short_queue_and_says_if_it_ran_empty() {
    let start = "device --sim small.json start --program list.json";
    assert_says(&listing(200, 0.5).ok(start), "stopped and disarmed");
    let cut = listing(200, 0.5).call(&format!("{start} --seconds 0.01")).success();
    assert_says(&stderr(cut), "before the end of the list");
    let starved = listing(400, 0.3);
    let design = std::fs::read_to_string(starved.path("small.json")).unwrap();
    starved.put("small.json", design.replace(r#""baud": 1e6"#, r#""baud": 1e5"#));
    assert_says(&starved.error(start), "The queue ran empty");
}

#[test]
fn a_loop_whose_detector_never_sees_is_an_error() {
    let start = "device --sim slow.json start --program beta-gate.json --seconds 0.01";
    assert_says(&with_examples().error(&format!("{start} --bypass detector")), "never acted");
}
