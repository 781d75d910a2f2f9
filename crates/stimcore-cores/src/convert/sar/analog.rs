//! The analogue half of the converter: a held input, a DAC and a comparator, all ideal.

use anyhow::{Result, bail, ensure};
use stimcore_hdl::prelude::*;

use super::{Params, rtl};

/// More cycles than any design needs for a conversion.
const PATIENCE: u32 = 4096;

/// What one conversion gave and took.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Conversion {
    /// The result.
    pub code: i64,
    /// The range that it started from.
    pub range: u32,
    /// How often the comparator fired.
    pub comparisons: u32,
}

/// Converts `input`, in codes, on a simulated controller that is tracking.
///
/// Code `c` stands for the inputs from `c` up to `c + 1`. The comparator gives the wrong answer
/// while it is not asked, and if the DAC has only just moved.
pub fn convert(sim: &mut Simulator, input: f64) -> Result<Conversion> {
    let conversion = search(sim, input)?;
    sim.set("m_axis_tready", 1);
    sim.tick()?;
    sim.set("m_axis_tready", 0);
    Ok(conversion)
}

/// As [`convert`], up to the cycle in which the code is on offer.
pub(super) fn search(sim: &mut Simulator, input: f64) -> Result<Conversion> {
    let [negative, magnitude, compare, above, done] =
        ["dac_negative", "dac_magnitude", "compare", "above", "m_axis_tvalid"].map(|p| sim.port(p));
    ensure!(sim.is_high("track"), "the converter is not ready for a sample");
    let (range, mut comparisons, mut before) = (sim.get("range") as u32, 0, None);
    sim.set("start", 1);
    sim.tick()?;
    sim.set("start", 0);
    for _ in 0..PATIENCE {
        if sim.is_high(done) {
            return Ok(Conversion { code: sim.get("m_axis_tdata"), range, comparisons });
        }
        let level = sim.get(magnitude) * (1 - 2 * sim.get(negative));
        let (fires, settled) = (sim.is_high(compare), before.replace(level) == Some(level));
        sim.set(above, (input >= level as f64) == (fires && settled));
        comparisons += u32::from(fires);
        sim.tick()?;
    }
    bail!("the conversion never ended")
}

/// The controller with such a comparator in logic, and the claim that every code is right.
pub(super) fn with_ideal_comparator(params: &Params) -> Result<Module, BuildError> {
    Module::build("converter", |m| {
        let sar = m.instance("sar", rtl::module(params));
        for pin in ["start", "narrow", "m_axis_tready"] {
            sar.set(pin, m.input(pin, BIT));
        }
        let input = m.input("level", params.code());
        let held = m.enabled(sar.port("track"), || m.delay("held", input));
        let magnitude = sar.port("dac_magnitude");
        let truth = held.ge(mux(sar.port("dac_negative"), -magnitude, magnitude));
        sar.set("above", mux(sar.port("compare"), truth, m.input("noise", BIT)));
        m.when(sar.port("m_axis_tvalid"), || {
            m.assert("the_code_is_the_input", sar.port("m_axis_tdata").eq(held));
            m.cover("converts_the_lowest_code", held.eq(params.code().min()));
        });
    })
}
