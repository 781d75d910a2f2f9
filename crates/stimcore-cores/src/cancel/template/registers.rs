//! The register map, and the settings as the host and the models see them.

use anyhow::Result;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::Bus;

use super::params::{COUNT, DECAY};
use super::{Params, Update};
use crate::triggered::control;

const EFFECT: &str = "From the next sample";

/// What can be changed while the core runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// Samples pass untouched.
    pub bypass: bool,
    /// The table does not change.
    pub freeze: bool,
    /// The n at which the gain stops falling. With [`Update::Mean`] it has no effect.
    pub pulses: i64,
    /// Samples are held until their entry has seen this many pulses.
    pub usable: i64,
    /// Stronger pulses are cancelled but not learned from.
    pub learn_limit: i64,
    /// The share of a tail that is left after one sample, in steps of 2^-16. It needs `tail_ms`.
    pub decay: i64,
}

impl Settings {
    /// The settings after reset.
    pub fn new(params: &Params) -> Self {
        let learn_limit = (params.learn_up_to * params.full_amplitude() as f64).round() as i64;
        let Params { pulses, usable, .. } = *params;
        let decay = (-1e3 / (params.tail_ms * params.rate_hz)).exp() * f64::from(1 << DECAY.width);
        let decay = DECAY.saturate(decay.round() as i64);
        Self { bypass: false, freeze: false, pulses, usable, learn_limit, decay }
    }

    /// Reads them from a core.
    pub fn read(params: &Params, bus: &mut dyn Bus) -> Result<Self> {
        let map = map(params);
        let mut get = |register, field| map.read(bus, register, 0, field);
        Ok(Self {
            bypass: get("control", "bypass")? != 0,
            freeze: get("control", "freeze")? != 0,
            pulses: get("learning", "pulses")?,
            usable: get("learning", "usable")?,
            learn_limit: get("learn_limit", "amplitude")?,
            decay: if params.follows_tails() { get("tail", "decay")? } else { 0 },
        })
    }

    /// Writes them to a core.
    pub fn write(&self, params: &Params, bus: &mut dyn Bus) -> Result<()> {
        let map = map(params);
        map.write(bus, "learning", 0, &[("pulses", self.pulses), ("usable", self.usable)])?;
        map.write(bus, "learn_limit", 0, &[("amplitude", self.learn_limit)])?;
        if params.follows_tails() {
            map.write(bus, "tail", 0, &[("decay", self.decay)])?;
        }
        let control = [("bypass", self.bypass.into()), ("freeze", self.freeze.into())];
        map.write(bus, "control", 0, &control)
    }

    /// The count at which an entry stops counting.
    pub(super) fn most_pulses(&self, params: &Params) -> i64 {
        if params.update == Update::Mean { params.pulses } else { self.pulses.max(1) }
    }

    /// Whether an entry that has seen `count` pulses may be subtracted.
    pub(super) fn trusts(&self, params: &Params, count: i64) -> bool {
        count >= self.usable.clamp(1, self.most_pulses(params))
    }
}

pub(super) fn map(params: &Params) -> RegisterMap {
    let reset = Settings::new(params);
    let pulses = "The n at which the gain 1/n stops falling; 0 acts as 1. No effect on a mean.";
    let usable = "Samples are held until their entry has seen this many pulses, or `pulses`.";
    let learning = Register::new("learning", 4, Access::ReadWrite, "How fast the table learns.")
        .with(Field::new("pulses", 0, COUNT, pulses).reset(reset.pulses))
        .with(Field::new("usable", 8, COUNT, usable).reset(reset.usable));
    let amplitude = "Stronger pulses are cancelled but not learned from.";
    let amplitude = Field::new("amplitude", 0, holding(params.full_amplitude()), amplitude);
    let limit = Register::new("learn_limit", 5, Access::ReadWrite, "The sub-threshold method.")
        .with(amplitude.reset(reset.learn_limit));
    let decay = "The share of a tail that is left after one sample, in steps of 2^-16.";
    let tail = Register::new("tail", 6, Access::ReadWrite, "The tails of earlier pulses.")
        .with(Field::new("decay", 0, DECAY, decay).reset(reset.decay));
    let own = [learning, limit].into_iter().chain(params.follows_tails().then_some(tail));
    let own = own.map(|register| register.effect(EFFECT));
    RegisterMap::new(control::ADDRESS_WIDTH, control::registers(EFFECT).into_iter().chain(own))
}
