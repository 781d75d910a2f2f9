//! The core's own register, beside those of every canceller with a DAC.

use stimcore_hdl::prelude::*;

use super::Params;

pub(super) fn map(params: &Params) -> RegisterMap {
    let doc = "One bit for each template: it has had all its pulses, and is played from now on.";
    let progress = Register::new("progress", 8, Access::ReadOnly, "How far training has come.");
    let trained = Field::new("trained", 0, unsigned(params.layout.banks as u32), doc);
    params.layout.registers([progress.with(trained)])
}
