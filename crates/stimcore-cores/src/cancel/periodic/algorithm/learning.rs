//! What a channel decides after each block while it has no waveform.
//!
//! It learns with a memory of two blocks. The tracked channel makes one attempt after another to
//! pull the rate in, and the others sleep until one looks like succeeding.

use super::block::{average_share_left, helps};
use super::variables::*;
use super::{ENDLESS, TINY, loops, zero};
use crate::periodic::language::{Machine, NO, YES};

/// The blocks without progress after which an attempt ends.
const SETTLING_BLOCKS: f64 = 10.0;
/// The largest share of the input that may be left if it is stimulation.
const MOST_LEFT: f64 = 0.25;

pub fn forget(m: &mut impl Machine) {
    zero(m, &[KNOWN, PAUSED, SURPRISED, TROUBLE, GAIN_RAMP, GAIN_BIAS]);
    for variable in [GAIN, USUAL_GAIN, GAIN_BANDWIDTH] {
        m.set(variable, 1.0);
    }
    m.set(STEP, 0.5);
    m.set(GAIN_SCATTER, 1.0 / 256.0);
}

/// Begins an attempt for something that is likely to be stimulation.
pub fn start_acquiring(m: &mut impl Machine) {
    m.set(ACQUIRING, YES);
    restart(m);
}

/// Begins an attempt.
pub fn restart(m: &mut impl Machine) {
    m.set(RATE, NOMINAL_RATE);
    m.set(COARSE, STAGED | TRIGGERED);
    m.set(PHASE_BANDWIDTH, (TOLERANCE * 64.0 + 0.5).min(1.0));
    m.set(SETTLED, 0.0);
    m.set(BEST_ENERGY, ENDLESS);
}

pub fn acquire(m: &mut impl Machine) {
    m.set(AWAKE, YES);
    m.set(SUBTRACTING, helps());
    average_share_left(m);
    m.set(MATCHES, ((!TRIGGERED | PULSING) & CONTINUOUS) | SHARE_LEFT.lt(MOST_LEFT));
    m.set(ACQUIRING, (ACQUIRING & DISTURBED) | MATCHES | SUBTRACTING | PULSING);
    loops::pull_in(m);
    m.add(SETTLED, 1.0);
    m.when(ERROR_ENERGY.lt(BEST_ENERGY >> 1), |m| {
        m.set(BEST_ENERGY, ERROR_ENERGY);
        m.set(SETTLED, 0.0);
    });
    m.when(SETTLED.ge(4.0), |m| m.set(PHASE_BANDWIDTH, (PHASE_BANDWIDTH * 0.875).max(0.25)));
    m.when(SETTLED.ge(SETTLING_BLOCKS), |m| {
        m.either(
            COARSE,
            // Pulling in can go on for a while before it shows in the error.
            |m| m.when(SETTLED.ge(2.0 * SETTLING_BLOCKS) | !ACQUIRING, add_harmonics),
            end_attempt,
        );
    });
}

fn add_harmonics(m: &mut impl Machine) {
    zero(m, &[COARSE, SETTLED]);
    m.set(PHASE_BANDWIDTH, 0.5);
    m.set(BEST_ENERGY, ENDLESS);
}

fn end_attempt(m: &mut impl Machine) {
    m.set(TRIED, YES);
    m.set(ACQUIRING, NO);
    m.either(
        MATCHES,
        |m| {
            m.set(LOCKED, YES);
            m.set(PHASE_BIAS, 0.0);
            m.set(PHASE_SCATTER, 1.0 / 16.0);
            start_following(m);
        },
        restart,
    );
}

pub fn learn_alongside(m: &mut impl Machine) {
    m.set(SUBTRACTING, helps());
    m.set(AWAKE, ACQUIRING | LOCKED);
    m.either(AWAKE, |m| m.add(TROUBLE, 1.0), |m| m.set(TROUBLE, 0.0));
    m.when(TROUBLE.ge(SETTLING_BLOCKS) & LOCKED, start_following);
}

fn start_following(m: &mut impl Machine) {
    m.set(KNOWN, YES);
    m.set(SUBTRACTING, YES);
    m.set(TROUBLE, 0.0);
    m.set(USUAL_ENERGY, ERROR_ENERGY + TINY);
}
