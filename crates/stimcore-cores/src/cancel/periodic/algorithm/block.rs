//! What a channel decides after each block. It is [`learning`], following or paused.

use super::variables::*;
use super::{ENDLESS, TINY, add_to_sums, guard, learning, loops, zero};
use crate::periodic::language::{Expr, FULL_SCALE, LEARN_SCALE, Machine, NO, Term, YES};

/// The loud blocks without a match after which the waveform is given up.
const SEARCH_BLOCKS: f64 = 24.0;
/// The bad blocks after which the memory shortens.
const BAD_BLOCKS: f64 = 8.0;

fn alarm() -> Expr<impl Term> {
    USUAL_ENERGY << 3
}

/// Whether subtracting took most of the block's energy away.
pub fn helps() -> Expr<impl Term> {
    ERROR_ENERGY.lt(INPUT_ENERGY >> 2)
}

pub fn average_share_left(m: &mut impl Machine) {
    m.add(SHARE_LEFT, ((ERROR_ENERGY / (INPUT_ENERGY + TINY)).min(1.0) - SHARE_LEFT) >> 2);
}

pub fn end(m: &mut impl Machine) {
    add_to_sums(m);
    zero(m, &[ERROR, PREDICTION]);
    m.when((MISSED << 1).lt(BLOCK), decide);
    m.either(
        (!LOCKED & KNOWN) | FROZEN | PAUSED,
        |m| m.set(STEP_SIZE, 0.0),
        // A step of 2 over its samples would learn a block's error whole.
        |m| m.set(STEP_SIZE, (SLOW_STEP << 2) * LEARN_SCALE * STEP / GAIN),
    );
    m.set(ALARM, ENDLESS);
    // A search predicts pulses that may not be there, so its errors tell nothing.
    m.when(!(PAUSED & AWAKE) & KNOWN, |m| m.set(ALARM, alarm()));
    m.when(SURPRISED & KNOWN, |m| m.set(ALARM, 0.0));
    m.set(BENEFIT, (!(USUAL_ENERGY << 2)).max(BENEFIT));
    m.set(DISTURBED, (DISTURBED + 1.0).min(0.0));
    empty_sums(m);
    m.when(TRACKED, empty_tracked_sums);
}

pub fn empty_sums(m: &mut impl Machine) {
    zero(m, &[INPUT_ENERGY, ERROR_ENERGY, MODEL_ENERGY, ERROR_MODEL, MISSED]);
}

pub fn empty_tracked_sums(m: &mut impl Machine) {
    zero(m, &[ERROR_SLOPE, SLOPE_ENERGY, INPUT_PEAK, MODEL_PEAK]);
}

fn decide(m: &mut impl Machine) {
    m.when(TRACKED, |m| {
        loops::find_phase_error(m);
        m.set(REST_PHASE, MODEL_PEAK_PHASE - LEAD);
    });
    m.either(
        KNOWN,
        |m| {
            compare(m);
            m.either(PAUSED, search, follow);
            m.when(has_failed(), give_up);
        },
        |m| m.either(TRACKED, learning::acquire, learning::learn_alongside),
    );
}

/// Sets `GAIN_ERROR`, `LOUD` and `MATCHES`.
fn compare(m: &mut impl Machine) {
    // The usual error keeps a waveform that is mostly noise from moving the gain.
    m.set(GAIN_ERROR, (ERROR_MODEL / (MODEL_ENERGY + USUAL_ENERGY)).clamp(-1.0, 64.0));
    m.set(LOUD, (USUAL_ENERGY << 1).lt(INPUT_ENERGY));
    let squared_correlation =
        ((ERROR_MODEL + MODEL_ENERGY) / (INPUT_ENERGY + TINY)) * (GAIN_ERROR + 1.0);
    m.set(MATCHES, squared_correlation.ge(0.75) & LOUD);
}

/// Whether the search has gone on too long, the tracked channel's waveform explains next to
/// nothing, or that channel is learning anew.
fn has_failed() -> Expr<impl Term> {
    let is_useless = !((SHARE_LEFT - 0.75) | CONTINUOUS | PAUSED) & TRACKED;
    (TROUBLE.ge(SEARCH_BLOCKS) | is_useless) | ACQUIRING
}

fn give_up(m: &mut impl Machine) {
    m.when(TRACKED, |m| {
        m.set(ACQUIRING, PAUSED);
        m.set(LOCKED, NO);
        learning::restart(m);
    });
    learning::forget(m);
}

/// Whether one block would show the waveform.
fn is_strong() -> Expr<impl Term> {
    (USUAL_ENERGY << 1).lt(MODEL_ENERGY)
}

fn follow(m: &mut impl Machine) {
    m.set(SURPRISED, ERROR_ENERGY.ge(alarm()));
    m.either(!(MATCHES | CONTINUOUS) & SURPRISED & is_strong(), pause, |m| {
        m.when(TRACKED, |m| {
            average_share_left(m);
            m.set(LOCKED, !TRIGGERED | PULSING);
            m.when((!SURPRISED | MATCHES) & LOCKED, loops::follow_phase);
        });
        // A weak artifact can stop without a surprise.
        let has_stopped = (USUAL_ENERGY << 1) + BENEFIT;
        m.set(SUBTRACTING, (!(has_stopped | SURPRISED) & LOCKED) | helps());
        loops::average_sign(m, GAIN_ERROR, GAIN_BIAS);
        // Learning leaves noise in a waveform, which would draw a weak one's gain to nothing.
        let is_measurable = USUAL_ENERGY.lt(MODEL_ENERGY << 3) & STEP.lt(1.0 / 32.0) | is_strong();
        m.either(
            ((!SURPRISED & LOCKED & is_measurable) | MATCHES) & !CONTINUOUS,
            loops::follow_gain,
            |m| m.set(GAIN_RAMP, 0.0),
        );
        // The error is as usual again, so the output may come back from where it was held.
        m.when(!SURPRISED & DISTURBED, |m| m.set(SLACK, FULL_SCALE));
        m.add(USUAL_ENERGY, ((USUAL_ENERGY << 1).min(ERROR_ENERGY) - USUAL_ENERGY) >> 3);
        m.set(USUAL_ENERGY, USUAL_ENERGY.max(16.0 * TINY));
        set_memory(m);
    });
}

/// The memory grows by half a block with each, unless the waveform keeps failing. It grows by an
/// eighth where errors are cut short, which slows learning.
fn set_memory(m: &mut impl Machine) {
    // With no gain to follow the artifact's size, the waveform must.
    let lags = ((GAIN_BIAS.lt(-0.75) & is_strong()) | GAIN_BIAS.ge(0.625)) & CONTINUOUS;
    count_trouble(m, lags | guard::has_held() | SURPRISED);
    m.set(TROUBLE, TROUBLE.min(2.0 * BAD_BLOCKS));
    m.either(
        TROUBLE.ge(BAD_BLOCKS) & STEP.lt(0.125),
        |m| m.set(STEP, STEP * 1.125),
        |m| {
            m.either(CONTINUOUS, |m| m.set(SCRATCH, -0.125), |m| m.set(SCRATCH, -0.5));
            m.set(STEP, (STEP * STEP * SCRATCH + STEP).max(LEAST_STEP));
        },
    );
}

fn count_trouble(m: &mut impl Machine, is_bad: impl Term) {
    m.either(is_bad, |m| m.add(TROUBLE, 1.0), |m| m.set(TROUBLE, (TROUBLE - 2.0).max(0.0)));
}

fn pause(m: &mut impl Machine) {
    m.set(PAUSED, YES);
    m.set(GAIN, USUAL_GAIN);
    zero(m, &[SUBTRACTING, TROUBLE, GAIN_RAMP]);
    m.when(TRACKED, |m| zero(m, &[LOCKED, PATIENCE, PHASE_BANDWIDTH]));
}

/// A paused channel sleeps while the input is quiet, and otherwise looks for its waveform.
fn search(m: &mut impl Machine) {
    m.either(MATCHES & AWAKE, resume, |m| {
        let has_artifact = ((MODEL_ENERGY >> 4).lt(INPUT_ENERGY) | DISTURBED) & LOUD;
        m.when(has_artifact & TRACKED & AWAKE, seek_phase);
        m.set(AWAKE, LOUD);
        m.set(SURPRISED, (USUAL_ENERGY << 2).lt(INPUT_ENERGY));
        m.when(!LOUD, |m| {
            m.set(GAIN, USUAL_GAIN);
            m.when(TRACKED, |m| m.set(PATIENCE, 0.0));
        });
        count_trouble(m, (TRACKED & LOUD) | LOCKED);
    });
}

/// One jump to the peak, then three steps down the slope.
fn seek_phase(m: &mut impl Machine) {
    m.add(PATIENCE, -1.0);
    m.either(
        PATIENCE,
        |m| {
            loops::align_peaks(m);
            m.set(PATIENCE, 3.0);
        },
        |m| m.add(PHASE, PHASE_ERROR << 8),
    );
}

fn resume(m: &mut impl Machine) {
    zero(m, &[PAUSED, TROUBLE]);
    m.set(SURPRISED, YES);
    m.set(GAIN_BANDWIDTH, 0.5);
    loops::set_gain(m, GAIN_ERROR * GAIN + GAIN);
    m.when(TRACKED, |m| {
        m.set(LOCKED, YES);
        m.set(SHARE_LEFT, 0.0);
    });
}
