//! The algorithms in integers, bit for bit as the circuit computes them.

mod nlms;
pub(super) mod solver;
pub(super) mod tables;

use stimcore_hdl::{round, signed};

use super::Algorithm;
use super::drift::DriftCorrection;
use super::model::{GateOutput, Input, Lane, Phase, Schedule};
use super::params::*;
use super::spoil::Spoil;
use crate::flags::{CLIPPED, HELD, TRAINING};

/// One channel in integers.
#[derive(Clone, Debug)]
pub struct Fixed {
    schedule: Schedule,
    drift_correction: DriftCorrection<i64>,
    spoil: Spoil,
    filter: Filter,
    learner: Learner,
    /// Sums over the training time, or running means, of the reference and of the channel.
    total_r: i64,
    total_d: i64,
    /// The published algorithm's sum of squares while it trains, and then its deviation.
    spread: i64,
    base: i64,
    last: i64,
    slack: i64,
    was_training: bool,
}

#[derive(Clone, Debug)]
struct Filter {
    weights: Vec<i64>,
    /// What is filtered, and what is learned from.
    levels: Vec<i64>,
    slopes: Vec<i64>,
}

#[derive(Clone, Debug)]
enum Learner {
    Nlms(nlms::Nlms),
    LeastSquares(solver::Solver),
}

/// What the filter makes of its taps.
struct Sums {
    estimate: i64,
    slope_estimate: i64,
    energy: i64,
}

impl Filter {
    fn new(params: &Params) -> Self {
        let [weights, levels, slopes] = [(); 3].map(|_| vec![0; params.taps]);
        Self { weights, levels, slopes }
    }

    fn push(&mut self, params: &Params, level: i64, slope: i64) -> Sums {
        for (taps, newest) in [(&mut self.levels, level), (&mut self.slopes, slope)] {
            taps.copy_within(..params.taps - 1, 1);
            taps[0] = newest;
        }
        let (mut estimate, mut slope_estimate, mut energy) = (0, 0, 0);
        for ((weight, level), slope) in self.weights.iter().zip(&self.levels).zip(&self.slopes) {
            let coefficient = weight >> params.weight_guard();
            estimate += level * coefficient;
            slope_estimate += slope * coefficient;
            energy += slope * slope;
        }
        let narrow = |sum| params.estimate().saturate(round(sum, params.sum_fraction()));
        Sums { estimate: narrow(estimate), slope_estimate: narrow(slope_estimate), energy }
    }
}

impl Learner {
    fn new(params: &Params) -> Self {
        match params.algorithm {
            Algorithm::LeastSquares => Self::LeastSquares(solver::Solver::new(params)),
            _ => Self::Nlms(nlms::Nlms::default()),
        }
    }
}

impl Fixed {
    /// The weights as the `weight` register shows them: without the last sample's update, which
    /// the circuit applies on its way through the next.
    pub fn weights(&self) -> &[i64] {
        &self.filter.weights
    }

    /// Whether the `training` register shows it as training.
    pub fn is_training(&self) -> bool {
        self.schedule.phase == Phase::Training
    }

    /// Whether its last sample passed through for that reason.
    pub fn was_training(&self) -> bool {
        self.was_training
    }

    /// The gate's output for the sample that enters the filter, and its level tap.
    fn gate(&mut self, params: &Params, input: &Input<i64>) -> (GateOutput, i64) {
        let [now, previous, older] = input.reference;
        let scale = SLOPE_THRESHOLD_LOG2 + u32::from(input.settings.threshold);
        let steep = (now - previous).abs() > self.total_r >> (params.training_log2 - scale);
        let was_open = self.schedule.gate_is_open(params);
        let phase = self.schedule.advance(params, input, steep);
        self.base = match phase {
            Phase::Open => previous,
            Phase::Level => self.total_r >> params.training_log2,
            Phase::Slope if was_open => self.base,
            _ => older,
        };
        let departure = if input.lacks_reference() { 0 } else { now - self.base };
        self.total_r = next_total(params, phase, self.total_r, now - previous, departure);
        let gate_output = self.schedule.gate_output(params, phase, input.command);
        let gate_output = self.spoil.mark(params, input, gate_output);
        let departure = departure >> params.tap_drop();
        let level = if gate_output.differenced || phase == Phase::Level { departure } else { 0 };
        let (gate_output, level, ramp) = self
            .drift_correction
            .step(gate_output, level, |steps| departure * params.reciprocal(steps));
        (gate_output, params.tap().saturate(level - round(ramp, params.ramp_fraction())))
    }

    /// The published algorithm's newest tap.
    fn template(&mut self, params: &Params, input: &Input<i64>) -> (GateOutput, i64) {
        let (now, length) = (input.reference[0], params.training_log2);
        let phase = self.schedule.advance(params, input, false);
        let distance = (now - round(self.total_r, length)).abs() << DEVIATION_FRACTION;
        let scale = LEVEL_THRESHOLD_LOG2 + u32::from(input.settings.threshold);
        let tap = if phase == Phase::Slope && distance >= self.spread << scale { now } else { 0 };
        match phase {
            Phase::Starting => (self.total_r, self.spread) = (0, 0),
            Phase::Training => {
                (self.total_r, self.spread) = (self.total_r + now, self.spread + now * now)
            }
            _ => {}
        }
        if phase == Phase::Training && !self.is_training() {
            // The rest of the mean matters: without it an offset would swamp the variance.
            let (mean, rest) = (round(self.total_r, length), signed(length).wrap(self.total_r));
            let squares = self.spread - ((mean * mean) << length) - 2 * mean * rest;
            self.spread = tables::root(squares.max(0) >> (length - 2 * DEVIATION_FRACTION));
        }
        (self.schedule.gate_output(params, phase, input.command), tap)
    }

    /// Whether to repeat the last output in place of `cleaned`.
    fn guard(&mut self, params: &Params, watching: bool, cleaned: i64, error: i64) -> bool {
        let limit = self.total_d >> (params.training_log2 - params.guard_log2);
        let jumps = (cleaned - self.last).abs() > limit + (self.slack >> SLACK_FRACTION);
        let held = watching && (error.abs() > limit || jumps);
        self.slack =
            if held { params.slack().saturate(self.slack + limit) } else { self.slack >> 1 };
        held
    }
}

fn next_total(params: &Params, phase: Phase, total: i64, slope: i64, departure: i64) -> i64 {
    match phase {
        Phase::Starting => params.total_floor(),
        Phase::Training => total + slope.abs(),
        Phase::Level => total + departure,
        Phase::Slope | Phase::Open => total,
    }
}

impl Lane for Fixed {
    type Value = i64;

    fn new(params: &Params) -> Self {
        let (schedule, filter, learner) =
            (Schedule::NEW, Filter::new(params), Learner::new(params));
        let [total_r, total_d, spread, base, last, slack] = [0; 6];
        Self {
            schedule,
            drift_correction: DriftCorrection::new(params),
            spoil: Spoil::default(),
            filter,
            learner,
            total_r,
            total_d,
            spread,
            base,
            last,
            slack,
            was_training: true,
        }
    }

    fn step(&mut self, params: &Params, input: &Input<i64>) -> (i64, u8) {
        let ([sample, before], settings) = (input.sample, input.settings);
        let detect = if params.is_published() { Self::template } else { Self::gate };
        let (gate_output, level) = detect(self, params, input);
        if gate_output.clear {
            (self.filter, self.learner) = (Filter::new(params), Learner::new(params));
        }
        match &mut self.learner {
            Learner::Nlms(nlms) => nlms.apply(params, &mut self.filter),
            Learner::LeastSquares(solver) => solver.apply(params, &mut self.filter),
        }
        let previous = if gate_output.differenced { self.filter.levels[0] } else { 0 };
        let sums = self.filter.push(params, level, params.tap().saturate(level - previous));
        let phase = gate_output.phase;

        let target = match phase {
            _ if params.is_published() => sample,
            Phase::Level => sample - (self.total_d >> params.training_log2),
            _ => sample - before,
        };
        let error = params.difference().saturate(target - sums.slope_estimate);
        let learning_error = gate_output.learns(input).then_some(error);
        match &mut self.learner {
            Learner::Nlms(nlms) => nlms.learn(
                params,
                input.frame,
                phase.step_size_log2(settings),
                sums.energy,
                learning_error,
            ),
            Learner::LeastSquares(solver) => solver.learn(params, &self.filter, learning_error),
        }

        let exact = match learning_error {
            // An NLMS update takes the share μ off the error, so this is the a-posteriori one.
            Some(error) if params.is_published() && sums.energy > 0 => {
                error - (error >> settings.step)
            }
            _ => sample - sums.estimate,
        };
        let cleaned = params.sample().saturate(exact);
        let held = self.guard(params, gate_output.guards(settings), cleaned, error);
        self.total_d = next_total(params, phase, self.total_d, target, target);
        self.was_training = phase.is_training();
        let flags;
        (self.last, flags) = match phase {
            Phase::Starting => {
                self.slack = 0;
                (sample, TRAINING)
            }
            Phase::Training => (sample, TRAINING),
            _ if settings.bypass => (sample, 0),
            _ if held => (self.last, gate_output.spoiled | HELD),
            _ => (cleaned, gate_output.spoiled | (CLIPPED * u8::from(cleaned != exact))),
        };
        (self.last, flags)
    }
}
