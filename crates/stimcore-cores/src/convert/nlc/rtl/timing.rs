//! How long the circuit takes, when nothing stalls it.

use super::{mac, table};
use crate::nlc::{Arithmetic, Params};

/// The stages of an engine, and so the samples that it works on at once.
pub fn ring_length(p: &Params) -> usize {
    2 + mac::multiply_cycles(p) + mac::add_cycles(p)
}

/// One for each word that a sample uses.
fn laps(p: &Params) -> usize {
    table::centre_step(p) + 1
}

/// Cycles from a sample going in to it coming out.
pub fn latency(p: &Params) -> u64 {
    let output_stages = if p.arithmetic == Arithmetic::Float { 3 } else { 1 };
    (laps(p) * ring_length(p) + output_stages) as u64
}

/// The most cycles for which a copy holds up the input and the register port.
pub fn copy_cycles(p: &Params) -> u64 {
    (laps(p) * ring_length(p) + 2 * table::channel_words(p) + 3) as u64
}

/// The cycles for a sample, when whole frames come as fast as they are taken.
pub fn cycles_per_sample(p: &Params) -> f64 {
    if p.engines == 1 {
        return laps(p) as f64;
    }
    // A sample that waits for its engine's next empty slot holds up those behind it, in a pattern
    // with no closed form. So play it out, count the last sample's laps too, and round up.
    const SAMPLES: usize = 1 << 14;
    let (length, stay) = (ring_length(p), laps(p) * ring_length(p));
    let mut empty_from = vec![vec![0; length]; p.engines];
    let mut now = 0;
    for sample in 0..SAMPLES {
        let slots = &mut empty_from[sample % p.channels % p.engines];
        while slots[now % length] > now {
            now += 1;
        }
        slots[now % length] = now + stay;
        now += 1;
    }
    ((now + stay) as f64 / SAMPLES as f64 * 16.0).ceil() / 16.0
}
