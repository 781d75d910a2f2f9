//! The core's own register, beside those of every canceller with a DAC.

use anyhow::Result;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::Bus;

use super::params::{Params, Settings};
use super::step_size::UNITY;
use crate::triggered::feedback::EFFECT;

pub(super) fn map(params: &Params) -> RegisterMap {
    let Settings { averaging, remove_mean, delta } = params.reset;
    let doc = "A settled entry moves by 2 to minus this power of the error.";
    let register = Register::new("loop", 8, Access::ReadWrite, "How the two loops work.")
        .effect(EFFECT)
        .with(Field::new("averaging", 0, holding(UNITY), doc).reset(averaging))
        .with(
            Field::flag(
                "remove_mean",
                4,
                "Learn from the output less its mean, not the ADC's code.",
            )
            .reset(remove_mean),
        )
        .with(Field::flag("delta", 5, "Follow the input with the DAC.").reset(delta));
    params.layout.registers([register])
}

/// Reads the `loop` register.
pub(super) fn settings(params: &Params, bus: &mut dyn Bus) -> Result<Settings> {
    let map = map(params);
    let mut get = |field| map.read(bus, "loop", 0, field);
    let (remove_mean, delta) = (get("remove_mean")? != 0, get("delta")? != 0);
    Ok(Settings { averaging: get("averaging")?, remove_mean, delta })
}
