//! The algorithm, written once for both models and the circuit.
//!
//! This file has what happens to every sample, and [`block`] what is decided after each block.

mod block;
mod guard;
mod learning;
mod loops;
pub mod variables;

use self::variables::*;
use super::language::{Expr, FULL_SCALE, Machine, NO, Pass, TURN, Variable};

/// The share of the last sample that whitening takes off the next.
pub const WHITENING: f64 = 0.875;
/// What one sample adds to a count that is compared with `BLOCK`.
pub const ONE_SAMPLE: f64 = 1.0 / 256.0;
/// The least positive number of the circuit. It keeps divisors from zero.
const TINY: f64 = 1.0 / (1 << 24) as f64;
/// More energy than a block has.
const ENDLESS: f64 = (1 << 22) as f64;
/// A block of the squares of such errors still fits a word.
const LARGEST_ERROR: f64 = 2.0 * FULL_SCALE;

/// From one sample in the ports to one in `OUTPUT`.
#[inline(always)]
pub fn sample(m: &mut impl Machine) {
    m.when(RESETTING, reset);
    m.when(STARTS_FRAME, advance_phase);
    m.set(HELD, NO);
    m.either(
        SKIPPED,
        |m| {
            m.set(UNSURE, NO);
            m.set(OUTPUT, INPUT);
        },
        cancel,
    );
}

#[inline(always)]
fn cancel(m: &mut impl Machine) {
    m.when(AWAKE, |m| m.pass(Pass::Value, AWAKE));
    // While the circuit sums the harmonics, it does all that does not need them.
    add_to_sums(m);
    m.set(WHITE, LAST_SAMPLE * -WHITENING + INPUT - OFFSET);
    m.when(RESTING, |m| m.set(BASELINE, (ARTIFACT + BASELINE) >> 1));
    guard::prepare(m);
    predict(m);
    m.either(MISSING, stand_in, |m| {
        find_error(m);
        m.when(AWAKE, learn);
        guard::choose_output(m);
    });
    m.set(UNSURE, UNSURE | SURPRISED);
    m.when(ENDS_BLOCK, block::end);
}

fn zero(m: &mut impl Machine, variables: &[Variable]) {
    variables.iter().for_each(|&variable| m.set(variable, 0.0));
}

fn reset(m: &mut impl Machine) {
    m.pass(Pass::Clear, 0.0);
    m.when(STARTS_FRAME, |m| {
        zero(m, &[LOCKED, ACQUIRING, TRIED, PHASE, REST_PHASE, SHARE_LEFT, PATIENCE]);
        zero(m, &[PULSING, PULSE_PHASE, PULSE_ERROR, INPUT_PEAK_PHASE, MODEL_PEAK_PHASE]);
        zero(m, &[PHASE_BIAS, PHASE_SCATTER]);
        m.set(SLOW_STEP, Expr(0.5 * ONE_SAMPLE) / BLOCK);
        block::empty_tracked_sums(m);
        learning::restart(m);
    });
    zero(m, &[AWAKE, SUBTRACTING, DISTURBED, BASELINE, SLACK, STEP_SIZE, USUAL_ENERGY, ARTIFACT]);
    zero(m, &[PREDICTION, ERROR, BENEFIT]);
    block::empty_sums(m);
    m.set(ALARM, ENDLESS);
    learning::forget(m);
    for variable in [LAST_SAMPLE, LAST_CLEANED, LAST_OUTPUT] {
        m.set(variable, INPUT);
    }
    m.set(OFFSET, INPUT * (1.0 - WHITENING));
    m.set(NOISE, guard::MOST_NOISE);
}

#[inline(always)]
fn advance_phase(m: &mut impl Machine) {
    m.set(PHASE, (PHASE + RATE).wrap());
    m.when(TRIGGERED, loops::follow_stimulator);
    m.pass(Pass::Basis, PHASE);
    m.set(IN_DOUBT, !TRIED | ACQUIRING | LOCKED);
    m.set(POOR, !((SHARE_LEFT - 0.375) | CONTINUOUS) & LOCKED);
    // The rest is the quarter of a turn that ends at REST_PHASE.
    let from_middle = (PHASE - REST_PHASE + TURN / 8.0).wrap().abs();
    m.set(RESTING, from_middle.lt(TURN / 8.0) & LEAD.ge(TINY));
}

/// Takes in the last sample's error and prediction.
#[inline(always)]
fn add_to_sums(m: &mut impl Machine) {
    m.add(ERROR_MODEL, ERROR * PREDICTION);
    m.add(MODEL_ENERGY, PREDICTION * PREDICTION);
    m.set(WHITE, ERROR + PREDICTION);
    m.add(INPUT_ENERGY, WHITE * WHITE);
    // A prediction of pulses that are not there would stir the offset.
    m.when(PAUSED, |m| m.set(ERROR, WHITE));
    m.add(OFFSET, SLOW_STEP * ERROR);
}

/// Works out what the artifact adds to the whitened sample, and takes it off the sample itself.
#[inline(always)]
fn predict(m: &mut impl Machine) {
    m.either(
        !AWAKE,
        |m| {
            zero(m, &[ARTIFACT, PREDICTION]);
            m.set(CLEANED, INPUT);
        },
        |m| {
            m.add(GAIN, GAIN_RAMP);
            m.set(ARTIFACT, ARTIFACT * WHITENING + SUM);
            m.set(PREDICTION, SUM * GAIN);
            m.set(CLEANED, (BASELINE - ARTIFACT) * GAIN + INPUT);
        },
    );
}

/// Puts the best guess in the place of a missing sample, so that the next one's error is right.
#[inline(always)]
fn stand_in(m: &mut impl Machine) {
    m.set(LAST_SAMPLE, (INPUT - CLEANED + LAST_OUTPUT).clamp(-LARGEST_ERROR, LARGEST_ERROR));
    m.set(LAST_CLEANED, LAST_OUTPUT);
    m.add(MISSED, ONE_SAMPLE);
    m.set(ERROR, 0.0);
    m.set(SURPRISED, ERROR_ENERGY.ge(ALARM));
    m.set(HELD, SUBTRACTING);
    m.either(SUBTRACTING, |m| m.set(OUTPUT, LAST_OUTPUT), |m| m.set(OUTPUT, INPUT));
}

#[inline(always)]
fn find_error(m: &mut impl Machine) {
    m.set(ERROR, ((WHITE - PREDICTION + ERROR_LIMIT).max(0.0) - ERROR_LIMIT).min(ERROR_LIMIT));
    m.add(ERROR_ENERGY, ERROR * ERROR);
    m.set(SURPRISED, ERROR_ENERGY.ge(ALARM));
}

#[inline(always)]
fn learn(m: &mut impl Machine) {
    m.when(TRACKED, loops::measure_phase);
    m.when(!SURPRISED, |m| m.pass(Pass::Learn, ERROR * STEP_SIZE));
}
