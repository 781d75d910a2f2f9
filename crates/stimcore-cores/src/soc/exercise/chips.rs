//! The model of a system's front-end chips, on its pins.

use anyhow::{Context, Result};
use stimcore_hdl::sim::{PortId, Simulator};

use crate::front_end::model::{Headstage, Pins};
use crate::rhs2116;
use crate::soc::Params;

/// High as a frame enters the chain. No pin shows in which frame a write to `source` falls.
const FRAME_ENTERS: &str = "u_system.u_rhs.frames_is_due";

pub struct Chips {
    pub headstage: Headstage,
    pins: [PortId; 4],
    stim_en: Option<PortId>,
    /// The cycle of a sample period in which the last one's frame enters.
    entry_cycle: u64,
}

impl Chips {
    pub fn new(params: &rhs2116::Params, sim: &Simulator) -> Result<Self> {
        Ok(Self {
            headstage: Headstage::new(&params.on_resistors())?,
            pins: ["rhs_cs_n", "rhs_sclk", "rhs_mosi", "rhs_miso"].map(|name| sim.port(name)),
            stim_en: sim.find_port("stim_en"),
            entry_cycle: u64::from(params.frame_lag_cycles()) - 1,
        })
    }

    /// Follows the pins for this cycle since reset. Returns the codes of any frame that enters.
    pub fn cycle(&mut self, params: &Params, sim: &mut Simulator, cycle: u64) -> Result<Vec<i64>> {
        let [cs_n, sclk, mosi, miso] = self.pins;
        let pins = Pins {
            cs_n: sim.is_high(cs_n),
            sclk: sim.is_high(sclk),
            mosi: sim.get(mosi) as u8,
            stim_en: self.stim_en.is_some_and(|pin| sim.is_high(pin)),
        };
        sim.set(miso, self.headstage.cycle(pins)?);
        let is_due = cycle % u64::from(params.stimulator.sample_cycles()) == self.entry_cycle;
        if !is_due || sim.probe(FRAME_ENTERS).context("the system has no controller")? == 0 {
            return Ok(Vec::new());
        }
        let code = |channel| Some(i64::from(self.headstage.last_sample(channel)?) - 0x8000);
        (0..params.channels())
            .map(code)
            .collect::<Option<_>>()
            .context("a channel is not converted")
    }
}
