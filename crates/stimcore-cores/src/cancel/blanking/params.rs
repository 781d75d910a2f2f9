//! The parameters, and the number formats that follow from them.

use anyhow::Result;
use stimcore_hdl::prelude::*;

use crate::design::Keys;
use crate::stage::Format;

pub(super) const MAX_LOOKAHEAD: usize = 255;

enumeration! {
    /// What stands in for a blanked sample.
    pub(super) enum Fill { Hold, Linear }
}

/// The checked parameters of a blanking core.
#[derive(Clone, Debug, PartialEq)]
pub struct Params {
    pub(super) format: Format,
    pub(super) lookahead: usize,
    pub(super) fill: Fill,
    /// It marks samples itself, from a `sense_off` pin.
    pub(super) has_pin: bool,
}

impl Params {
    /// Reads the keys that a system does not decide. The system marks samples at its own input.
    pub(crate) fn for_stream(keys: &mut Keys, format: Format) -> Result<Self> {
        let doc = "The longest gap that a line can span, in frames. The output lags by as many. \
                   With 0 the core can only hold, and is much smaller.";
        let lookahead = keys.integer("lookahead", 0..=MAX_LOOKAHEAD, 15, doc)?;
        let fill =
            keys.choice("fill", Fill::Linear, "What stands in for a sample, after reset.")?;
        Ok(Self { format, lookahead, fill, has_pin: false })
    }

    /// Bits below the point of a level: enough that a whole line drifts by under a quarter code.
    pub(super) fn fraction(&self) -> u32 {
        holding(self.lookahead as i64).width + 1
    }

    /// The last output of a channel, stored half a code high so that dropping its fraction rounds.
    pub(super) fn level(&self) -> Shape {
        self.format.sample().wider(self.fraction())
    }
}
