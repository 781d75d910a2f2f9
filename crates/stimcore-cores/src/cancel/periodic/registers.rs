//! The register map, and what its fields mean to the algorithm.

use std::f64::consts::TAU;

use stimcore_hdl::prelude::*;

use super::Params;
use super::algorithm::{ONE_SAMPLE, variables::*};
use super::language::{FULL_SCALE, TURN, Variable};
use super::params::{MAX_BLOCK, MAX_GUARD, MAX_HARMONICS};

const ADDRESS_WIDTH: u32 = 5;
/// The fraction bits of a rate, in periods a sample.
pub const RATE_FRACTION: u32 = 28;
const TOLERANCE_FRACTION: u32 = 20;

/// The ports that are a field times a power of two: port, register, field and factor.
pub const SCALED: [(Variable, &str, &str, f64); 5] = [
    (NOMINAL_RATE, "rate", "periods", TURN / (1 << RATE_FRACTION) as f64),
    (TOLERANCE, "pull_in", "tolerance", 1.0 / (1 << TOLERANCE_FRACTION) as f64),
    (BLOCK, "learning", "block", ONE_SAMPLE),
    (GUARD, "guard", "factor", 0.25),
    (LEAD, "guard", "lead", TURN / 256.0),
];

/// The ports that are flags of `control`.
pub const SWITCHES: [(Variable, &str); 2] = [(FROZEN, "freeze"), (CONTINUOUS, "continuous")];

/// `LEAST_LIMIT` with the guard on and off. Rounding alone must never be held.
pub fn least_limits(params: &Params) -> [f64; 2] {
    [4.0 * FULL_SCALE / f64::from(1 << (params.sample_bits.min(16) - 1)), 8.0 * FULL_SCALE]
}

/// `RADIAN`.
pub fn radian(params: &Params) -> f64 {
    256.0 / TAU / params.harmonics.next_power_of_two() as f64
}

pub fn map(params: &Params) -> RegisterMap {
    let setting = |name, address, doc| {
        Register::new(name, address, Access::ReadWrite, doc).effect("From the next sample")
    };
    let flag = |name, bit, doc, reset: bool| Field::flag(name, bit, doc).reset(reset);
    let mut control = setting("control", 0, "What the canceller does.")
        .with(Field::flag("bypass", 0, "Neither cancel nor learn."))
        .with(Field::flag("freeze", 1, "Keep the waveforms, from each channel's next block."))
        .with(flag("continuous", 2, "Stimulation never stops.", params.continuous));
    if params.triggered {
        control = control.with(flag("triggered", 3, "Take the phase from the trigger.", true));
    }
    let periods = "Periods of the stimulation in a sample period, times 2^28.";
    let periods = Field::new("periods", 0, unsigned(32), periods);
    let nominal = params.stim_rate_hz / params.rate_hz * f64::from(1 << RATE_FRACTION);
    let tolerance = params.tolerance_ppm * 1e-6 * f64::from(1 << TOLERANCE_FRACTION);
    let key = |name, low, most: usize, doc, value: usize| {
        Field::new(name, low, holding(most as i64), doc).reset(value as i64)
    };
    let mask = |name, address, doc, count: usize| {
        let bits = "Bit n of word w is for number 32 w + n.";
        let bits = Field::new("bits", 0, unsigned(count.min(32) as u32), bits);
        setting(name, address, doc).array(count.div_ceil(32)).with(bits)
    };
    let Params { coarse_harmonics: coarse, tracked_channel: tracked, block, .. } = *params;
    let (memory, guard, lead) = (params.memory_log2 as _, params.guard as _, params.lead as _);
    let registers = [
        control,
        Register::new(
            "command",
            1,
            Access::WriteOnly,
            "Write it after changing the rate or the block.",
        )
        .effect("From the next frame")
        .with(Field::flag("restart", 0, "Forget all that was learned, as after reset.")),
        Register::new("status", 2, Access::ReadOnly, "The state of the tracked channel.")
            .with(Field::flag("locked", 0, "It follows the stimulation."))
            .with(Field::flag("acquiring", 1, "It is learning what looks like stimulation.")),
        Register::new("measured_rate", 3, Access::ReadOnly, "The rate that is being followed.")
            .with(periods.clone()),
        setting("rate", 4, "The nominal rate.").with(periods.reset(nominal.round() as i64)),
        setting("pull_in", 5, "How the rate is found.")
            .with(key("tolerance", 0, 0xffff, "The key, in parts of 2^20.", tolerance.ceil() as _))
            .with(key("harmonics", 16, MAX_HARMONICS, "The key `coarse_harmonics`.", coarse)),
        setting("learning", 6, "How the waveforms learn.")
            .with(key("block", 0, MAX_BLOCK, "As the key, and at least 16.", block))
            .with(key("memory_log2", 16, 15, "As the key.", memory))
            .with(key("channel", 24, 255, "The key `tracked_channel`.", tracked)),
        setting("guard", 7, "What becomes of the output.")
            .with(key("factor", 0, MAX_GUARD as usize, "The key `guard`.", guard))
            .with(key("lead", 16, 255, "As the key.", lead)),
        mask("skip", 8, "The channels that pass untouched.", params.channels),
        mask("omit", 16, "The harmonics that are left out. The first is 0.", params.harmonics)
            .effect("From the next frame"),
    ];
    RegisterMap::new(ADDRESS_WIDTH, registers)
}
