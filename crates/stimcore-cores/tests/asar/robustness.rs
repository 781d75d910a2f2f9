use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stimcore_cores::asar::{Command, Fixed, Gate, Model, Params, Settings};
use stimcore_cores::flags::{CLIPPED, HELD, TRAINING};

use crate::design;

const GATES: [Gate; 3] = [Gate::Slope, Gate::Open, Gate::Level];
const QUIET: usize = 300;

struct Rig {
    model: Model<Fixed>,
    unit_weight: i64,
    rng: ChaCha8Rng,
}

impl Rig {
    /// Two channels that have trained on faint noise.
    fn trained(preset: &str, gate: Gate) -> Self {
        let design = design(preset, r#"{"channels": 2, "training_log2": 8}"#);
        let params: &Params = design.params().unwrap();
        let mut rig = Self {
            model: Model::new(params),
            unit_weight: params.unit_weight(),
            rng: ChaCha8Rng::seed_from_u64(3),
        };
        rig.model.configure(0, Settings::initial(0, 2).with_gate(gate), Command::None);
        rig.run(QUIET, |_| [0, 0]);
        rig
    }

    /// Channel 0's output for these frames plus noise.
    fn run(&mut self, frames: usize, mut frame: impl FnMut(usize) -> [i64; 2]) -> Vec<(i64, u8)> {
        let noisy = |code: i64| ((code + self.rng.gen_range(-4..=4)).clamp(-32768, 32767), 0);
        let input: Vec<_> = (0..frames).flat_map(&mut frame).map(noisy).collect();
        self.model.process(&input).into_iter().step_by(2).collect()
    }

    /// The output's deviation at the end of a train of pulses.
    fn residual(&mut self, frames: usize) -> f64 {
        let output = self.run(frames, |n| [pulse(n) / 2, pulse(n)]);
        let late = &output[frames - 1000..];
        assert!(late.iter().filter(|sample| sample.1 & HELD != 0).count() < 100, "it only holds");
        let mean = late.iter().map(|sample| sample.0 as f64).sum::<f64>() / 1000.0;
        (late.iter().map(|sample| (sample.0 as f64 - mean).powi(2)).sum::<f64>() / 1000.0).sqrt()
    }

    fn largest_weight(&self) -> f64 {
        self.model.lane(0).weights().iter().map(|w| w.abs()).max().unwrap() as f64
            / self.unit_weight as f64
    }
}

fn pulse(frame: usize) -> i64 {
    let age = (frame % 46) as f64;
    (30000.0 * (-age / 1.5).exp() * (1.3 * age).sin()) as i64
}

/// The residual that it must come back to: that of a core to which nothing has happened. The open
/// gate cannot cancel these pulses as well as the others.
fn assert_recovers(name: &str, rig: &mut Rig, mut untouched: Rig) {
    let (residual, usual) = (rig.residual(60_000), untouched.residual(60_000));
    assert!(residual < (1.5 * usual).max(10.0), "{name}: {residual}, where {usual} is usual");
}

fn each_design(mut check: impl FnMut(&str, Rig, Rig)) {
    for (preset, gate) in
        ["asar-lfp", "asar-lfp-ls"].iter().flat_map(|p| GATES.map(|gate| (p, gate)))
    {
        check(
            &format!("{preset} {gate:?}"),
            Rig::trained(preset, gate),
            Rig::trained(preset, gate),
        );
    }
}

#[test]
fn an_output_beyond_full_scale_saturates_and_says_so() {
    let mut rig = Rig::trained("asar-lfp", Gate::Open);
    let swing = |n: usize| if n.is_multiple_of(2) { 30000 } else { -30000 };
    rig.run(500, |n| [swing(n), swing(n) / 2]);
    let mut frozen = Settings::initial(0, 2).with_gate(Gate::Open);
    frozen.freeze = true;
    rig.model.configure(0, frozen, Command::None);
    let output = rig.run(100, |n| [-swing(n), swing(n) / 2]);
    for (n, &sample) in output.iter().enumerate().skip(40) {
        assert_eq!(sample, (if swing(n - 3) > 0 { -32768 } else { 32767 }, CLIPPED));
    }
}

#[test]
fn it_recovers_from_full_scale_noise() {
    each_design(|name, mut rig, untouched| {
        let mut rng = ChaCha8Rng::seed_from_u64(9);
        rig.run(3000, |_| [(); 2].map(|_| if rng.r#gen() { 40000 } else { -40000 }));
        assert_recovers(name, &mut rig, untouched);
    });
}

#[test]
fn a_flat_reference_leaves_the_input_alone() {
    for gate in GATES {
        let design = design("asar-lfp", r#"{"channels": 2, "training_log2": 8}"#);
        let mut model = Model::<Fixed>::new(design.params().unwrap());
        model.configure(0, Settings::initial(0, 2).with_gate(gate), Command::None);
        let output =
            model.process(&(0..5000).flat_map(|n| [(pulse(n), 0), (0, 0)]).collect::<Vec<_>>());
        assert!((3..5000).all(|n| output[2 * n].0 == pulse(n - 3)), "{gate:?}");
    }
}

#[test]
fn a_clipped_reference_does_not_make_it_diverge() {
    each_design(|name, mut rig, _| {
        let output = rig.run(20_000, |n| [pulse(n), 8 * pulse(n)]);
        let largest = output[10_000..].iter().map(|sample| sample.0.abs()).max().unwrap();
        assert!(largest < 15_000 && rig.largest_weight() < 2.0, "{name}: {largest}");
    });
}

#[test]
fn long_silence_and_a_reference_of_one_tone_leave_it_stable() {
    each_design(|name, mut rig, untouched| {
        rig.residual(20_000);
        rig.run(100_000, |_| [0, 0]);
        let tone = |n: usize| (20000.0 * (n as f64 * 0.7).sin()) as i64;
        rig.run(100_000, |n| [tone(n) / 2, tone(n)]);
        assert!(rig.largest_weight() < 2.0, "{name}: {}", rig.largest_weight());
        assert_recovers(name, &mut rig, untouched);
    });
}

#[test]
fn a_long_run_of_pulses_neither_drifts_nor_diverges() {
    let minutes = std::env::var("STIMCORE_SOAK_MINUTES").map_or(2, |text| text.parse().unwrap());
    // A minute at 6 kS/s, in whole pulses.
    const MINUTE: usize = 46 * 7827;
    for preset in ["asar-lfp", "asar-lfp-ls"] {
        let mut rig = Rig::trained(preset, Gate::Slope);
        let residuals: Vec<f64> = (0..minutes).map(|_| rig.residual(MINUTE)).collect();
        assert!(residuals.iter().all(|&residual| residual < 6.0), "{preset}: {residuals:?}");
        assert!(rig.largest_weight() < 1.0, "{preset}");
    }
}

#[test]
fn no_channel_disturbs_another() {
    let design = design("asar-lfp", r#"{"channels": 4, "training_log2": 8}"#);
    let mut sim = design.simulator().unwrap();
    let outputs = [0, 40000].map(|loudness| {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let codes = (0..1000).flat_map(|n| {
            let ours = if n < QUIET { n as i64 % 3 } else { pulse(n) };
            let [a, b] = [(); 2].map(|_| rng.gen_range(-loudness..=loudness).clamp(-32768, 32767));
            [ours / 2, ours, a * i64::from(n >= QUIET), b * i64::from(n >= QUIET)]
        });
        let mut bench =
            stimcore_hdl::sim::StreamBench::new(&mut sim, stimcore_hdl::sim::Stalls::NONE);
        bench.reset().unwrap();
        let beats =
            bench.exchange(stimcore_cores::flags::beats(&codes.collect::<Vec<_>>(), 4)).unwrap();
        beats.into_iter().partition::<Vec<_>, _>(|beat| beat.id < 2)
    });
    assert_eq!(outputs[0].0, outputs[1].0);
    assert_ne!(outputs[0].1, outputs[1].1);
}

#[test]
fn retraining_passes_the_input_and_keeps_the_weights_and_a_restart_zeroes_them() {
    let mut rig = Rig::trained("asar-lfp", Gate::Slope);
    rig.residual(46 * 200);
    rig.run(50, |_| [0, 0]);
    let learned = rig.model.lane(0).weights().to_vec();
    rig.model.configure(0, Settings::initial(0, 2), Command::Retrain);
    let output = rig.run(QUIET, |_| [100, 0]);
    assert_eq!(output.iter().filter(|sample| sample.1 == TRAINING).count(), 257);
    assert_eq!(rig.model.lane(0).weights(), learned);
    rig.model.configure(0, Settings::initial(0, 2), Command::Restart);
    rig.run(1, |_| [0, 0]);
    assert!(learned.iter().any(|&weight| weight != 0) && rig.largest_weight() == 0.0);
}
