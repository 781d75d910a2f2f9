//! The algorithms in floating point. `d` is the channel to clean and `r` its reference.

use super::Algorithm;
use super::drift::DriftCorrection;
use super::model::{GateOutput, Input, Lane, Phase, Schedule};
use super::params::*;
use super::spoil::Spoil;
use crate::flags::{HELD, TRAINING};

/// One channel in floating point.
#[derive(Clone, Debug)]
pub struct Golden {
    schedule: Schedule,
    drift_correction: DriftCorrection<f64>,
    spoil: Spoil,
    filter: Filter,
    /// Means over the training time: of `|Δr|` and `|Δd|`, or of `r` and `d` for the level gate.
    mean_r: f64,
    mean_d: f64,
    /// For the published algorithm, the mean of `r²`.
    mean_square: f64,
    base: f64,
    last: f64,
    slack: f64,
}

#[derive(Clone, Debug)]
struct Filter {
    w: Vec<f64>,
    /// What is filtered, and what is learned from.
    u: Vec<f64>,
    v: Vec<f64>,
    peak: f64,
    /// For least squares, `R = Σ v vᵀ` and the residual `b` of `R w = Σ v d`.
    r: Vec<Vec<f64>>,
    b: Vec<f64>,
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn power(log2: u32) -> f64 {
    f64::from(log2).exp2()
}

/// The mean size of `slope` in training, and a running mean with the level gate.
fn next_mean(phase: Phase, mean: f64, slope: f64, departure: f64, length: f64) -> f64 {
    match phase {
        Phase::Starting => 0.25,
        Phase::Training => mean + slope.abs() / length,
        Phase::Level => mean + departure / length,
        Phase::Slope | Phase::Open => mean,
    }
}

impl Filter {
    fn new(params: &Params) -> Self {
        let zeros = vec![0.0; params.taps];
        let rows = if params.algorithm == Algorithm::LeastSquares { params.taps } else { 0 };
        let [w, u, v, b] = [(); 4].map(|_| zeros.clone());
        Self { w, u, v, peak: 0.0, r: vec![zeros; rows], b }
    }

    fn push(&mut self, u: f64, v: f64) {
        for (taps, newest) in [(&mut self.u, u), (&mut self.v, v)] {
            taps.rotate_right(1);
            taps[0] = newest;
        }
    }

    /// `w += μ e v / max(‖v‖², regulariser)`
    fn nlms(&mut self, scaled_error: f64, regulariser: f64) {
        let gain = scaled_error / dot(&self.v, &self.v).max(regulariser);
        self.w.iter_mut().zip(&self.v).for_each(|(w, v)| *w += gain * v);
    }

    /// Time stands still between artifacts, so that silence costs no memory.
    fn least_squares(&mut self, params: &Params, error: Option<f64>) {
        if self.v.iter().all(|&v| v == 0.0) {
            return;
        }
        let keep = 1.0 - 1.0 / power(params.memory_log2);
        for (j, row) in self.r.iter_mut().enumerate() {
            self.b[j] = keep * self.b[j] + self.v[j] * error.unwrap_or(0.0);
            row.iter_mut().zip(&self.v).for_each(|(r, v)| *r = keep * *r + self.v[j] * v);
        }
        for _ in 0..if error.is_some() { DESCENTS } else { 0 } {
            let bound = BOUND_SIXTEENTHS as f64 / 2.0;
            let free = (0..params.taps).filter(|&j| self.w[j] * self.b[j].signum() < bound);
            let largest = |&j: &usize, &k: &usize| self.b[j].abs().total_cmp(&self.b[k].abs());
            let Some(c) = free.max_by(largest) else { return };
            let ideal = self.b[c] / self.r[c][c].max(1e-9);
            // The power of two between two thirds and four thirds of it, and at most one.
            let step = (ideal.abs() * 4.0 / 3.0).log2().floor().min(0.0).exp2().copysign(ideal);
            self.w[c] += step;
            self.b.iter_mut().zip(&self.r[c]).for_each(|(b, r)| *b -= step * r);
        }
    }
}

impl Golden {
    /// The weights, newest tap first.
    pub fn weights(&self) -> &[f64] {
        &self.filter.w
    }

    /// The gate's output for the sample that enters the filter, and its `u`.
    fn gate(&mut self, params: &Params, input: &Input<f64>) -> (GateOutput, f64) {
        let ([r, r1, r2], length) = (input.reference, power(params.training_log2));
        let scale = power(SLOPE_THRESHOLD_LOG2 + u32::from(input.settings.threshold));
        if !self.schedule.gate_is_open(params) {
            self.base = r2;
        }
        let phase = self.schedule.advance(params, input, (r - r1).abs() > scale * self.mean_r);
        let gate_output = self.schedule.gate_output(params, phase, input.command);
        let gate_output = self.spoil.mark(params, input, gate_output);
        let u = match phase {
            _ if input.lacks_reference() => 0.0,
            Phase::Slope if gate_output.is_pulse() => r - self.base,
            Phase::Open => r - r1,
            Phase::Level => r - self.mean_r,
            _ => 0.0,
        };
        self.mean_r = next_mean(phase, self.mean_r, r - r1, u, length);
        let drift = if input.lacks_reference() { 0.0 } else { r - self.base };
        let (gate_output, u, ramp) =
            self.drift_correction.step(gate_output, u, |steps| drift / steps as f64);
        (gate_output, u - ramp)
    }

    /// The phase, the output and its flags.
    fn keep_the_signal(&mut self, params: &Params, input: &Input<f64>) -> (Phase, f64, u8) {
        let ([d, d1], settings, length) =
            (input.sample, input.settings, power(params.training_log2));
        let (gate_output, u) = self.gate(params, input);
        let phase = gate_output.phase;
        if gate_output.clear {
            self.filter = Filter::new(params);
        }
        let v = if gate_output.differenced { u - self.filter.u[0] } else { u };
        let target = d - if phase == Phase::Level { self.mean_d } else { d1 };
        self.mean_d = next_mean(phase, self.mean_d, target, target, length);

        let filter = &mut self.filter;
        filter.push(u, v);
        let cleaned = d - dot(&filter.u, &filter.w);
        let error = target - dot(&filter.v, &filter.w);
        let learning_error = gate_output.learns(input).then_some(error);
        if params.algorithm == Algorithm::LeastSquares {
            filter.least_squares(params, learning_error);
        } else {
            filter.peak = (filter.peak * (-1.0 / length).exp2()).max(dot(&filter.v, &filter.v));
            let regulariser = (filter.peak / power(REGULARISER_LOG2)).max(1.0);
            filter.nlms(
                learning_error.unwrap_or(0.0) / power(phase.step_size_log2(settings)),
                regulariser,
            );
        }

        let limit = power(params.guard_log2) * self.mean_d;
        let suspect = error.abs() > limit || (cleaned - self.last).abs() > limit + self.slack;
        let held = gate_output.guards(settings) && suspect;
        self.slack =
            if held { self.slack + limit / power(SLACK_FRACTION) } else { self.slack / 2.0 };
        (
            phase,
            if held { self.last } else { cleaned },
            gate_output.spoiled | (HELD * u8::from(held)),
        )
    }

    /// Equations 3 to 9 of the thesis.
    fn published(&mut self, params: &Params, input: &Input<f64>) -> (Phase, f64, u8) {
        let (d, r, settings) = (input.sample[0], input.reference[0], input.settings);
        let length = power(params.training_log2);
        let deviation = (self.mean_square - self.mean_r.powi(2)).max(0.0).sqrt();
        let threshold = power(LEVEL_THRESHOLD_LOG2 + u32::from(settings.threshold)) * deviation;
        let phase = self.schedule.advance(params, input, false);
        let u = if phase == Phase::Slope && (r - self.mean_r).abs() >= threshold { r } else { 0.0 };
        (self.mean_r, self.mean_square) = match phase {
            Phase::Starting => (0.0, 0.0),
            Phase::Training => (self.mean_r + r / length, self.mean_square + r * r / length),
            _ => (self.mean_r, self.mean_square),
        };
        let gate_output = self.schedule.gate_output(params, phase, input.command);
        if gate_output.clear {
            self.filter = Filter::new(params);
        }
        let filter = &mut self.filter;
        filter.push(u, u);
        if gate_output.learns(input) {
            filter.nlms(
                (d - dot(&filter.u, &filter.w)) / power(phase.step_size_log2(settings)),
                1e-9,
            );
        }
        (phase, d - dot(&filter.u, &filter.w), 0)
    }
}

impl Lane for Golden {
    type Value = f64;

    fn new(params: &Params) -> Self {
        let (schedule, filter) = (Schedule::NEW, Filter::new(params));
        let [mean_r, mean_d, mean_square, base, last, slack] = [0.0; 6];
        let drift_correction = DriftCorrection::new(params);
        Self {
            schedule,
            drift_correction,
            spoil: Spoil::default(),
            filter,
            mean_r,
            mean_d,
            mean_square,
            base,
            last,
            slack,
        }
    }

    fn step(&mut self, params: &Params, input: &Input<f64>) -> (f64, u8) {
        let run = if params.is_published() { Self::published } else { Self::keep_the_signal };
        let (phase, cleaned, flags) = run(self, params, input);
        let output = match phase {
            _ if phase.is_training() => (input.sample[0], TRAINING),
            _ if input.settings.bypass => (input.sample[0], 0),
            _ => (cleaned, flags),
        };
        self.last = output.0;
        output
    }
}
