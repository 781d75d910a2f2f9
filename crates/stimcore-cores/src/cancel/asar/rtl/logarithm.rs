//! Base-two logarithms, which turn the learners' divisions into subtractions.

use stimcore_hdl::prelude::*;

use crate::asar::fixed::tables::LOG;
use crate::asar::params::LOG_FRACTION;

/// Cycles from a value to its logarithm.
pub const LATENCY: usize = 2;

bundle! {
    pub struct Logarithm {
        /// In sixteenths; zero for zero.
        value,
        nonzero,
    }
}

/// Halves the search for the leading one at each level, keeping only the bits still needed.
pub fn logarithm(m: &Builder, name: &str, value: Signal) -> Logarithm {
    m.scope(name, || {
        let levels = indexing(value.width() as usize).width;
        let (mut rest, mut octave) = (value << LOG_FRACTION, Vec::new());
        for level in (0..levels).rev() {
            let kept = (1 << level) + LOG_FRACTION;
            let in_upper_half = (rest >> kept).any();
            rest = mux(in_upper_half, rest >> (1 << level), rest).wrap(unsigned(kept));
            octave.push(in_upper_half);
            if level == levels / 2 + 1 {
                rest = m.stage("narrowed", rest);
                octave = vec![m.stage("coarse", cat(octave))];
            }
        }
        octave.push(pick(rest.bits(0..LOG_FRACTION), *LOG).wrap(unsigned(LOG_FRACTION)));
        Logarithm { value: m.stage("value", cat(octave)), nonzero: m.stage("nonzero", rest.msb()) }
    })
}
