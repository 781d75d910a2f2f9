//! The parameters.

use anyhow::Result;

use crate::design::Keys;

/// The checked parameters of a synchroniser.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Params {
    pub(super) bits: u32,
    pub(super) stages: usize,
}

impl Params {
    pub(super) fn parse(keys: &mut Keys) -> Result<Self> {
        let bits = keys.integer("bits", 1..=64, 16, "Bits in a word.")?;
        let doc = "Flip-flops in each chain. More give a metastable one longer to settle.";
        Ok(Self { bits, stages: keys.integer("stages", 2..=4, 2, doc)? })
    }
}
