//! The parameters, and the number formats that follow from them.

use anyhow::{Result, ensure};
use stimcore_hdl::prelude::*;

use crate::design::Keys;

pub(super) const MAX_CHANNELS: usize = 256;
pub(super) const MAX_ORDER: usize = 10;
pub(super) const MAX_SECTIONS: usize = 4;
pub(super) const MAX_ENGINES: usize = 4;
pub(super) const INPUT_BITS: std::ops::RangeInclusive<u32> = 14..=24;
const OUTPUT_BITS: std::ops::RangeInclusive<u32> = 8..=20;

/// A scale is a whole number of 2^-32 per code.
pub(super) const SCALE_FRACTION: u32 = 32;
/// The scale in those steps, times the number of sections. Single precision holds it exactly too.
pub(super) const SCALE: Shape = unsigned(24);
/// The bits of an `f32`.
pub(super) const FLOAT: Shape = unsigned(32);
/// The stored bits of its significand.
pub(super) const FLOAT_FRACTION: u32 = 23;
/// An `f32` as a fixed-point number with that many fraction bits, between -8 and 8.
pub(super) const FLOAT_AS_FIXED: Shape = signed(FLOAT_FRACTION + 4);

enumeration! {
    /// The numbers that Horner's form is evaluated in.
    pub enum Arithmetic {
        /// Two's complement.
        Fixed,
        /// IEEE 754 single precision.
        Float,
    }
}

/// The checked parameters of an NLC.
#[derive(Clone, Debug, PartialEq)]
pub struct Params {
    pub(super) channels: usize,
    pub(super) rate_hz: f64,
    pub(super) arithmetic: Arithmetic,
    pub(super) order: usize,
    pub(super) sections: usize,
    pub(super) engines: usize,
    pub(super) input: Shape,
    pub(super) output: Shape,
}

impl Params {
    pub(super) fn parse(keys: &mut Keys) -> Result<Self> {
        let channels = keys.channels(MAX_CHANNELS, 32)?;
        let rate_hz = keys.rate_hz(6250.0)?;
        let doc = "The width of a corrected sample, which is two's complement.";
        let output_bits = keys.integer("output_bits", OUTPUT_BITS, 16, doc)?;
        Self::for_stream(keys, channels, rate_hz, output_bits)
    }

    /// Reads the keys that a system does not decide for its stages.
    pub(crate) fn for_stream(
        keys: &mut Keys,
        channels: usize,
        rate_hz: f64,
        output_bits: u32,
    ) -> Result<Self> {
        ensure!(
            (1..=MAX_CHANNELS).contains(&channels),
            "channels must be 1 to {MAX_CHANNELS}, not {channels}"
        );
        ensure!(
            OUTPUT_BITS.contains(&output_bits),
            "the NLC's samples must have {} to {} bits, not {output_bits}",
            OUTPUT_BITS.start(),
            OUTPUT_BITS.end()
        );
        let doc = "`fixed` point, or `float` for single precision.";
        let arithmetic = keys.choice("arithmetic", Arithmetic::Fixed, doc)?;
        let order = keys.integer("order", 1..=MAX_ORDER, 5, "The highest power.")?;
        let doc = "Equal parts of a channel's range, each with a polynomial of its own.";
        let sections = keys.integer("sections", 1..=MAX_SECTIONS, 1, doc)?;
        let doc = "Multiply-accumulate units. Channel `c` uses number `c % engines`.";
        let engines = keys.integer("engines", 1..=MAX_ENGINES.min(channels), 1, doc)?;
        let input = Shape {
            width: keys.integer("input_bits", INPUT_BITS, 21, "The width of a raw code.")?,
            signed: keys.flag("input_signed", false, "Raw codes are two's complement.")?,
        };
        let output = signed(output_bits);
        Ok(Self { channels, rate_hz, arithmetic, order, sections, engines, input, output })
    }

    /// Interleaved channels.
    pub fn channels(&self) -> usize {
        self.channels
    }

    /// The highest power.
    pub fn order(&self) -> usize {
        self.order
    }

    /// Polynomials for each channel.
    pub fn sections(&self) -> usize {
        self.sections
    }

    /// A raw code.
    pub fn input(&self) -> Shape {
        self.input
    }

    /// A corrected sample.
    pub fn output(&self) -> Shape {
        self.output
    }

    /// The output code that stands for 1: one more than the largest.
    pub fn output_unit(&self) -> f64 {
        -self.output.min() as f64
    }
}

/// Number formats.
impl Params {
    /// The fraction bits of a polynomial's variable and, in fixed point, of its coefficients and
    /// sums. Six lie below the output's last, so that 21 roundings cost under a quarter of it.
    pub(super) fn fraction(&self) -> u32 {
        match self.arithmetic {
            Arithmetic::Fixed => self.output.width.max(16) + 5,
            Arithmetic::Float => FLOAT_FRACTION,
        }
    }

    /// A coefficient, from -8 to 8 in fixed point. Every word in RAM has this shape.
    pub(super) fn coefficient(&self) -> Shape {
        match self.arithmetic {
            Arithmetic::Fixed => signed(self.fraction() + 4),
            Arithmetic::Float => FLOAT,
        }
    }

    pub(super) fn scale(&self) -> Shape {
        match self.arithmetic {
            Arithmetic::Fixed => SCALE,
            Arithmetic::Float => FLOAT,
        }
    }
}
