//! Chooses the output: the cleaned sample, the input, or the last output held.

use super::variables::*;
use super::{LARGEST_ERROR, TINY, learning};
use crate::periodic::language::{Expr, FULL_SCALE, Machine, NO, Term, Variable, YES};

/// Where the estimate of the noise starts, so that nothing is held until it has come down.
pub const MOST_NOISE: f64 = FULL_SCALE / 8.0;
/// Under continuous stimulation errors are cut to this many times `NOISE`, so that the pulses of
/// another stimulator teach nothing.
const OUTLIER: f64 = 2.5;
/// The blocks for which a channel stays wary after holding a sample.
const WARY_BLOCKS: f64 = 3.0;

/// Whether a sample of this block has been held.
#[inline(always)]
pub fn has_held() -> Expr<impl Term> {
    DISTURBED.lt(1.0 - WARY_BLOCKS)
}

/// All that can be done before the artifact is known.
#[inline(always)]
pub fn prepare(m: &mut impl Machine) {
    m.set(LIMIT, NOISE * GUARD + LEAST_LIMIT);
    m.set(INPUT_STEP, (INPUT - LAST_SAMPLE).abs());
    m.set(INPUT_IS_PLAUSIBLE, is_plausible(INPUT, INPUT_STEP));
    m.set(UNSURE, (!KNOWN & IN_DOUBT) | POOR | DISTURBED);
    m.set(ERROR_LIMIT, LARGEST_ERROR);
    // The limit must rise with the errors, or a large one would never be learned.
    m.when(CONTINUOUS & KNOWN, |m| m.set(ERROR_LIMIT, NOISE * OUTLIER));
}

#[inline(always)]
pub fn choose_output(m: &mut impl Machine) {
    // A cumulative sum of the input's square less the error's, which is the quickest such test.
    m.set(BENEFIT, ((ERROR + ERROR + PREDICTION) * PREDICTION + BENEFIT).min(0.0));
    m.set(CLEANED_STEP, (CLEANED - LAST_CLEANED).abs());
    m.set(LAST_SAMPLE, INPUT);
    m.set(LAST_CLEANED, CLEANED);
    m.either(
        !(is_plausible(CLEANED, CLEANED_STEP) & SUBTRACTING),
        |m| {
            let may_be_absent = !(SUBTRACTING & KNOWN) | SURPRISED;
            m.either(!(may_be_absent & INPUT_IS_PLAUSIBLE), hold, pass_input);
        },
        |m| {
            accept(m, CLEANED);
            m.set(UNSURE, (BENEFIT + BENEFIT + USUAL_ENERGY) | UNSURE);
        },
    );
    m.when(GAUGES_NOISE, gauge_noise);
}

/// A quartile, unlike a mean, is not moved by pulses.
#[inline(always)]
fn gauge_noise(m: &mut impl Machine) {
    m.when(!(CONTINUOUS & KNOWN), |m| m.set(CLEANED_STEP, CLEANED_STEP.min(INPUT_STEP)));
    // A stuck input says nothing of the noise.
    m.when(INPUT_STEP.ge(TINY), |m| {
        m.either(
            (CLEANED_STEP << 2).lt(NOISE),
            |m| m.set(NOISE, NOISE * (1.0 - 3.0 / 48.0)),
            |m| m.set(NOISE, (NOISE * (1.0 + 1.0 / 48.0) + TINY).min(MOST_NOISE)),
        );
    });
}

/// Whether the neural signal could have come to `value` by this step.
#[inline(always)]
fn is_plausible(value: Variable, step: Variable) -> Expr<impl Term> {
    ((value - LAST_OUTPUT).abs() - SLACK).max(step).lt(LIMIT)
}

#[inline(always)]
fn accept(m: &mut impl Machine, value: Variable) {
    m.set(OUTPUT, value);
    m.set(SLACK, SLACK >> 1);
    m.set(LAST_OUTPUT, value);
}

/// If an artifact was predicted, it did not come, and none is subtracted until the block ends.
#[inline(always)]
fn pass_input(m: &mut impl Machine) {
    m.set(SUBTRACTING, NO);
    accept(m, INPUT);
}

#[inline(always)]
fn hold(m: &mut impl Machine) {
    m.when(TRACKED, |m| m.when(!(KNOWN | ACQUIRING | DISTURBED), learning::start_acquiring));
    m.set(OUTPUT, LAST_OUTPUT);
    m.add(SLACK, NOISE);
    m.set(HELD, YES);
    m.set(DISTURBED, -WARY_BLOCKS);
}
