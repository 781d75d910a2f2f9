//! The loops that follow the phase and the gain.
//!
//! Each block gives a least-squares estimate of both errors. A loop corrects its value by a share
//! of the error, its bandwidth, and the value's rate of change by half the square of that. The
//! second takes the last block's bandwidth, so that a single step is not taken for a ramp.

use super::variables::*;
use super::{ONE_SAMPLE, TINY};
use crate::periodic::language::{Expr, Machine, Pass, Term, Variable};

/// How far the gain can get from that at which the waveform was learned.
const GAIN_RANGE: f64 = 64.0;
/// The largest correction of the phase in a block, in 256ths of a turn.
const LARGEST_TURN: f64 = 32.0;
/// How far beyond its tolerance the rate may drift once it is locked.
const DRIFT: f64 = 1.0 / 1024.0;
/// A rate is shifted down by this many bits to fit the multiplier.
const RATE_BITS: i32 = 14;

#[inline(always)]
pub fn measure_phase(m: &mut impl Machine) {
    m.pass(Pass::Slope, TRACKED);
    for (value, peak, phase) in
        [(WHITE, INPUT_PEAK, INPUT_PEAK_PHASE), (PREDICTION, MODEL_PEAK, MODEL_PEAK_PHASE)]
    {
        m.when(peak.lt(value), |m| {
            m.set(peak, value);
            m.set(phase, PHASE);
        });
    }
    m.set(SCRATCH, SUM * GAIN);
    m.add(ERROR_SLOPE, SCRATCH * ERROR);
    m.add(SLOPE_ENERGY, SCRATCH * SCRATCH);
}

/// The stimulator's marks are coarse. They set the phase whenever the signal does not.
pub fn follow_stimulator(m: &mut impl Machine) {
    m.when(PULSED, |m| {
        let age = ((RATE >> RATE_BITS) * PULSE_AGE) << RATE_BITS;
        m.set(SCRATCH, (age + PULSE_PHASE - PHASE).wrap());
        m.either(
            (LOCKED | ACQUIRING) & PULSING,
            |m| {
                m.set(PULSE_ERROR, SCRATCH >> 8);
                m.when(!(COARSE | CONTINUOUS), |m| {
                    m.set(PULSE_PHASE, PULSE_PHASE - (SCRATCH >> 3))
                });
            },
            |m| m.add(PHASE, SCRATCH),
        );
        m.set(PULSING, BLOCK * -1.0 - (BLOCK >> 1));
    });
    m.set(PULSING, (PULSING + ONE_SAMPLE).min(0.0));
}

pub fn find_phase_error(m: &mut impl Machine) {
    m.set(PHASE_ERROR, ERROR_SLOPE / (SLOPE_ENERGY + TINY) * RADIAN);
    m.when((COARSE | CONTINUOUS) & TRIGGERED, |m| m.set(PHASE_ERROR, PULSE_ERROR));
    m.set(PHASE_ERROR, PHASE_ERROR.clamp(-LARGEST_TURN, LARGEST_TURN));
    m.set(PULSE_ERROR, 0.0);
}

/// Lays the waveform's peak on the input's, in time and in size.
pub fn align_peaks(m: &mut impl Machine) {
    m.when(!TRIGGERED, |m| m.add(PHASE, MODEL_PEAK_PHASE - INPUT_PEAK_PHASE));
    set_gain(m, INPUT_PEAK / (MODEL_PEAK + TINY) * GAIN);
}

pub fn set_gain(m: &mut impl Machine, gain: Expr<impl Term>) {
    m.set(GAIN, gain.clamp(1.0 / GAIN_RANGE, GAIN_RANGE));
}

fn limit(m: &mut impl Machine, variable: Variable, size: Expr<impl Term>) {
    m.set(SCRATCH, size);
    m.set(variable, ((variable + SCRATCH).max(0.0) - SCRATCH).min(SCRATCH));
}

pub fn average_sign(m: &mut impl Machine, error: Variable, bias: Variable) {
    m.set(bias, bias * (15.0 / 16.0) + 1.0 / 16.0);
    m.when(error, |m| m.add(bias, -2.0 / 16.0));
}

/// Sets `BANDWIDTH`. It is 1 for an error far beyond the usual scatter, and wide while the errors
/// keep their sign. Otherwise it narrows as a least-squares fit of a line would.
fn choose_bandwidth(m: &mut impl Machine, error: Variable, [last, bias, scatter]: [Variable; 3]) {
    m.set(SCRATCH, bias * bias);
    m.set(SCRATCH, (SCRATCH * SCRATCH + STEP + STEP).min(1.0));
    m.set(BANDWIDTH, (last * last * -0.25 + last).max(SCRATCH));
    m.set(SCRATCH, (scatter + TINY) << 3);
    m.when(!((error.abs() - SCRATCH) | CONTINUOUS), |m| m.set(BANDWIDTH, 1.0));
    m.add(scatter, (error.abs().min(SCRATCH) - scatter) >> 4);
}

pub fn follow_gain(m: &mut impl Machine) {
    m.when(!SURPRISED, |m| m.set(USUAL_GAIN, GAIN));
    m.set(GAIN_ERROR, GAIN_ERROR.clamp(-0.75, 1.75));
    choose_bandwidth(m, GAIN_ERROR, [GAIN_BANDWIDTH, GAIN_BIAS, GAIN_SCATTER]);
    m.set(SCRATCH, GAIN_ERROR * GAIN);
    set_gain(m, SCRATCH * BANDWIDTH + GAIN);
    m.add(GAIN_RAMP, SCRATCH * GAIN_BANDWIDTH * GAIN_BANDWIDTH * SLOW_STEP);
    m.set(GAIN_BANDWIDTH, BANDWIDTH);
    // By no more than half in a block.
    limit(m, GAIN_RAMP, GAIN * SLOW_STEP);
}

pub fn follow_phase(m: &mut impl Machine) {
    average_sign(m, PHASE_ERROR, PHASE_BIAS);
    choose_bandwidth(m, PHASE_ERROR, [PHASE_BANDWIDTH, PHASE_BIAS, PHASE_SCATTER]);
    steer(m, TOLERANCE + DRIFT);
}

/// The same while the waveform is being learned, whose own errors must not throw the rate about.
pub fn pull_in(m: &mut impl Machine) {
    m.set(BANDWIDTH, PHASE_BANDWIDTH);
    // Twice what a rate at the end of its tolerance slips in a block.
    limit(m, PHASE_ERROR, ((NOMINAL_RATE >> RATE_BITS) * TOLERANCE * BLOCK) << (RATE_BITS + 1));
    steer(m, TOLERANCE);
}

fn steer(m: &mut impl Machine, range: Expr<impl Term>) {
    m.add(PHASE, (PHASE_ERROR * BANDWIDTH) << 8);
    let change = PHASE_ERROR * PHASE_BANDWIDTH * PHASE_BANDWIDTH * (SLOW_STEP << 8);
    m.set(PHASE_ERROR, change + RATE - NOMINAL_RATE);
    limit(m, PHASE_ERROR, ((NOMINAL_RATE >> RATE_BITS) * range) << RATE_BITS);
    m.set(RATE, PHASE_ERROR + NOMINAL_RATE);
    m.set(PHASE_BANDWIDTH, BANDWIDTH);
}
