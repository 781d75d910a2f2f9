//! ASAR as a block for rust-hdl designs.

use anyhow::Result;
use rust_hdl::prelude::{Bit, Bits};

use super::Params;
use crate::Design;

stimcore_hdl::wrapper! {
    /// An ASAR core with rust-hdl signals for ports. `BITS` is the design's `bits`, and `ID` the
    /// number of bits in a channel's index.
    pub struct Asar<const BITS, const ID> {
        inputs {
            s_axis_tvalid: Bit,
            s_axis_tdata: Bits<BITS>,
            s_axis_tid: Bits<ID>,
            s_axis_tlast: Bit,
            s_axis_tuser: Bits<4>,
            m_axis_tready: Bit,
            reg_valid: Bit,
            reg_write: Bit,
            reg_address: Bits<15>,
            reg_wdata: Bits<32>,
        }
        outputs {
            s_axis_tready: Bit,
            m_axis_tvalid: Bit,
            m_axis_tdata: Bits<BITS>,
            m_axis_tid: Bits<ID>,
            m_axis_tlast: Bit,
            m_axis_tuser: Bits<4>,
            reg_ready: Bit,
            reg_rdata: Bits<32>,
        }
    }
}

impl<const BITS: usize, const ID: usize> Asar<BITS, ID> {
    /// The core that `design` describes, with a synchronous reset.
    pub fn new(design: &Design) -> Result<Self> {
        design.params::<Params>()?;
        Self::around(design.name(), &design.module()?)
    }
}
