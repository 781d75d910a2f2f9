//! Intan's RHS2116 and RHD2132 at their SPI pins, with a cable and tissue.
//!
//! The models are written from the chips' published behaviour, and share nothing with the
//! controller. None has been compared with a chip. Where the sources are silent they take the worst
//! case, and any breach of timing or of the start-up order is an error.
//!
//! ```
//! use stimcore_cores::front_end::model::{Headstage, Part, Pins, Setup};
//!
//! let mut headstage = Headstage::new(&Setup::new(Part::Rhs2116, 1, 48e6))?;
//! let mut pins = Pins::IDLE;
//! for _ in 0..10 {
//!     headstage.cycle(pins)?;
//! }
//! (pins.cs_n, pins.sclk) = (false, true);
//! let early = headstage.cycle(pins);
//! assert!(early.unwrap_err().to_string().contains("CS fall to SCLK rise"));
//! # Ok::<(), anyhow::Error>(())
//! ```

mod amplifier;
pub(crate) mod analog;
mod bench;
mod cable;
mod chip;
mod headstage;
mod rhd;
mod rhs;
mod sources;
mod start_up;
mod tables;
mod timing;

use anyhow::{Result, ensure};
use stimcore_signals::tissue::Preparation;

pub use self::bench::Bench;
pub use self::headstage::Headstage;

/// Which chip.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Part {
    /// Records and stimulates on 16 electrodes.
    Rhs2116,
    /// Records from 32.
    Rhd2132,
}

impl Part {
    /// The electrodes of one chip.
    pub fn channels(self) -> usize {
        match self {
            Self::Rhs2116 => 16,
            Self::Rhd2132 => 32,
        }
    }
}

/// What is on the far side of the pins.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Setup {
    /// The kind of every chip.
    pub part: Part,
    /// 1 or 2. Their electrodes are numbered on from one to the next.
    pub chips: usize,
    /// The controller's clock.
    pub clock_hz: f64,
    /// 0 to 10.
    pub cable_metres: f64,
    /// A bit for each chip that is not there.
    pub missing: u8,
    /// The size of each stimulation rail: 3.3 to 7.
    pub rail_volts: f64,
    /// Picks the RAM at power-up, the offsets and the noise.
    pub seed: u64,
    /// Whether `stim_en` reaches the chips, with a pull-down there. If not, theirs is tied high.
    pub stim_en_wired: bool,
    /// Whether pulling the cable also takes the chips' supplies.
    pub powered_by_cable: bool,
    /// What a MISO reads that nothing drives, or `None` for noise.
    pub open_miso: Option<bool>,
    /// When the cable is pulled.
    pub pull_at_seconds: Option<f64>,
    /// An electrode for each channel of each chip.
    pub tissue: Preparation,
}

impl Setup {
    /// On a metre of cable and rails of ±7 V, with electrodes of 5 kΩ in a silent brain.
    pub fn new(part: Part, chips: usize, clock_hz: f64) -> Self {
        Self {
            part,
            chips,
            clock_hz,
            cable_metres: 1.0,
            missing: 0,
            rail_volts: 7.0,
            seed: 1,
            stim_en_wired: true,
            powered_by_cable: true,
            open_miso: None,
            pull_at_seconds: None,
            tissue: Preparation::tissue(chips.min(2) * part.channels(), 5e3),
        }
    }

    fn check(&self) -> Result<()> {
        let Self { chips, clock_hz, cable_metres, rail_volts, .. } = *self;
        ensure!((1..=2).contains(&chips), "a cable has 1 or 2 chips, not {chips}");
        ensure!((1e3..=4e8).contains(&clock_hz), "the clock must be 1 kHz to 400 MHz");
        ensure!(
            (0.0..=10.0).contains(&cable_metres),
            "the cable must be 0 to 10 m long, not {cable_metres}"
        );
        ensure!(self.missing >> chips == 0, "only chips 0 to {} can be missing", chips - 1);
        ensure!(
            (3.3..=7.0).contains(&rail_volts),
            "each rail must be 3.3 to 7 V, not {rail_volts}: the two may total 14 V at most"
        );
        let (electrodes, channels) = (&self.tissue.electrodes, chips * self.part.channels());
        ensure!(
            electrodes.len() == channels,
            "the tissue must have {channels} electrodes, not {}",
            electrodes.len()
        );
        for (n, electrode) in electrodes.iter().enumerate() {
            let ohms = electrode.impedance(1e3).norm();
            ensure!(
                electrode.series_ohms > 0.0 && ohms.is_finite(),
                "electrode {n} must have an impedance above zero, not {ohms} Ω"
            );
        }
        Ok(())
    }
}

/// What the controller drives in one clock cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pins {
    /// Low during a word.
    pub cs_n: bool,
    /// The serial clock.
    pub sclk: bool,
    /// A bit for each chip.
    pub mosi: u8,
    /// No source can be on while this is low.
    pub stim_en: bool,
}

impl Pins {
    /// Between words, with stimulation off.
    pub const IDLE: Self = Self { cs_n: true, sclk: false, mosi: 0, stim_en: false };
}

/// A change in the current of one electrode's source.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Delivery {
    /// Since the simulation began.
    pub seconds: f64,
    /// Counted over all chips.
    pub electrode: usize,
    /// What it is set to from then on. Anodic, out of the chip, is positive.
    pub amperes: f64,
    /// Whether less flows, because the source is out of voltage.
    pub is_limited: bool,
}

/// Bits `high` down to `low` of a word.
fn bits(word: u32, high: u32, low: u32) -> u32 {
    word >> low & u32::MAX >> (31 - (high - low))
}

fn bit(word: u32, index: usize) -> bool {
    word >> index & 1 == 1
}
