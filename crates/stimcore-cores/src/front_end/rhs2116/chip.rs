//! What Intan's datasheets say: commands, registers, and the codes of physical values.

use anyhow::{Context, Result};
use stimcore_hdl::prelude::*;

/// One code of a sample, in microvolts at the electrode.
pub const CODE_UV: f64 = 0.195;

enumeration! {
    /// The part on the bus.
    #[non_exhaustive]
    pub enum Chip {
        /// Records and stimulates on 16 electrodes.
        Rhs2116,
        /// Records on 32.
        Rhd2132,
    }
}

enumeration! {
    /// The top two bits of a command.
    pub(super) enum Opcode { Convert, Other, Write, Read }
}

/// The RHS2116's flags, commands and registers. A mask has a bit for each electrode.
pub(super) mod rhs {
    /// The flag U: triggered registers take their buffered values.
    pub const UPDATE: u32 = 1 << 29;
    /// The flag M: clears [`COMPLIANCE`].
    pub const CLEAR_COMPLIANCE: u32 = 1 << 28;
    pub const CLEAR: u32 = 0x6a00_0000;

    pub const BIAS: u8 = 0;
    pub const FORMAT: u8 = 1;
    pub const IMPEDANCE: u8 = 2;
    pub const IMPEDANCE_DAC: u8 = 3;
    pub const RH1: u8 = 4;
    pub const RH2: u8 = 5;
    pub const RL_A: u8 = 6;
    pub const RL_B: u8 = 7;
    pub const AC_POWER: u8 = 8;
    pub const FAST_SETTLE: u8 = 10;
    pub const USES_RL_A: u8 = 12;
    /// Each enabling register, with the only word that lets current flow.
    pub const ENABLE_A: (u8, u16) = (32, 0xaaaa);
    pub const ENABLE_B: (u8, u16) = (33, 0x00ff);
    pub const STEP: u8 = 34;
    pub const STEP_BIAS: u8 = 35;
    pub const RECOVERY_TARGET: u8 = 36;
    pub const RECOVERY_LIMIT: u8 = 37;
    pub const DC_POWER: u8 = 38;
    pub const COMPLIANCE: u8 = 40;
    pub const CURRENT_ON: u8 = 42;
    pub const ANODIC: u8 = 44;
    pub const SHORT: u8 = 46;
    pub const LIMITED_RECOVERY: u8 = 48;
    /// The first of sixteen each.
    pub const CATHODIC_MAGNITUDE: u8 = 64;
    pub const ANODIC_MAGNITUDE: u8 = 96;
    /// Above a magnitude: no trim.
    pub const NEUTRAL_TRIM: u16 = 0x8000;
}

/// The RHD2132's.
pub(super) mod rhd {
    pub const CALIBRATE: u32 = 0x5500;
    /// The converter's configuration, and its usual value.
    pub const CONVERTER: (u8, u16) = (0, 0xde);
    pub const IMPEDANCE: u8 = 5;
    pub const IMPEDANCE_DAC: u8 = 6;
    pub const IMPEDANCE_CHANNEL: u8 = 7;
    /// Fine and coarse RH1, RH2 and RL follow in turn.
    pub const CORNERS: u8 = 8;
    /// It may hold anything, so a read of it serves as a word that is not checked.
    pub const DIE_REVISION: u8 = 60;
}

/// In the impedance test's register on either chip: its DAC is powered.
pub(super) const DAC_POWER: u16 = 0x40;
/// The DAC's middle code.
pub(super) const DAC_MIDDLE: u16 = 0x80;

/// The least times of the bus, in nanoseconds.
pub(super) struct BusTiming {
    pub half_period: f64,
    pub deselected: f64,
    pub word: f64,
}

impl Chip {
    /// Electrodes on one chip.
    pub fn channels(self) -> usize {
        match self {
            Chip::Rhs2116 => 16,
            Chip::Rhd2132 => 32,
        }
    }

    /// Whether it has current sources.
    pub fn stimulates(self) -> bool {
        self == Chip::Rhs2116
    }

    pub(super) fn word_bits(self) -> u32 {
        2 * self.data_bits()
    }

    pub(super) fn data_bits(self) -> u32 {
        if self.stimulates() { 16 } else { 8 }
    }

    pub(super) fn timing(self) -> BusTiming {
        match self {
            Chip::Rhs2116 => BusTiming { half_period: 20.0, deselected: 100.0, word: 1400.0 },
            Chip::Rhd2132 => BusTiming { half_period: 20.8, deselected: 154.0, word: 950.0 },
        }
    }

    /// Read-only registers with what they hold: most or all of "INTAN", and last the identity.
    pub(super) fn signature(self) -> [(u8, u16); 4] {
        match self {
            Chip::Rhs2116 => [(251, 0x494e), (252, 0x5441), (253, 0x4e00), (255, 32)],
            Chip::Rhd2132 => [(40, 0x49), (41, 0x4e), (42, 0x54), (63, 1)],
        }
    }

    /// A register that is written once, so that reading it back shows a loss of power.
    pub(super) fn sentinel(self) -> (u8, u16) {
        if self.stimulates() { rhs::ENABLE_B } else { rhd::CONVERTER }
    }

    /// The width of a command's register or channel, which lies just above its data.
    pub(super) fn register_bits(self) -> u32 {
        if self.stimulates() { 8 } else { 6 }
    }

    /// A command without flags.
    pub(super) fn command(self, opcode: Opcode, register: Signal, data: Signal) -> Signal {
        let low = self.data_bits();
        let opcode = constant(opcode.code(), Opcode::shape());
        cat([opcode, register.widen(unsigned(low - 2)), data.widen(unsigned(low))])
    }

    pub(super) fn write(self, register: impl Into<Signal>, data: impl Into<Signal>) -> Signal {
        self.command(Opcode::Write, register.into(), data.into())
    }

    pub(super) fn read(self, register: u8) -> Signal {
        self.command(Opcode::Read, register.into(), 0.into())
    }
}

/// Physical values, each with its codes.
pub(super) struct Table<T: 'static>(pub &'static [(f64, T)]);

impl<T: Copy + PartialEq> Table<T> {
    /// `key` names the value in the error.
    pub fn codes(&self, key: &str, value: f64) -> Result<T> {
        let row = self.0.iter().find(|row| (row.0 / value - 1.0).abs() < 1e-6);
        row.map(|row| row.1).with_context(|| {
            let values: Vec<String> = self.0.iter().map(|row| row.0.to_string()).collect();
            format!("{key} must be one that the chip has ({}), not {value}", values.join(", "))
        })
    }

    pub fn value(&self, codes: T) -> Option<f64> {
        self.0.iter().find(|row| row.1 == codes).map(|row| row.0)
    }
}

/// The current's step in microamperes, with registers 34 and 35.
#[rustfmt::skip]
pub(super) const STEPS: Table<[u16; 2]> = Table(&[
    (0.01, [0x69c0, 0x66]), (0.02, [0x3428, 0x77]), (0.05, [0x1440, 0x77]), (0.1, [0x0a1e, 0x77]),
    (0.2, [0x0519, 0x88]), (0.5, [0x01e5, 0x99]), (1.0, [0x00e2, 0xaa]), (2.0, [0x005e, 0xbb]),
    (5.0, [0x0026, 0xee]), (10.0, [0x000f, 0xff]),
]);

/// The limit of recovery in nanoamperes, with register 37.
#[rustfmt::skip]
pub(super) const RECOVERY_LIMITS: Table<u16> = Table(&[
    (1.0, 0x4f00), (2.0, 0x2780), (5.0, 0x0f80), (10.0, 0x07b2), (20.0, 0x03ce), (50.0, 0x0196),
    (100.0, 0x00b8), (200.0, 0x0047), (500.0, 0x001a), (1000.0, 0x0009),
]);

/// The upper corner in hertz, with the resistors RH1 and RH2 as an RHS2116 packs them.
#[rustfmt::skip]
pub(super) const UPPER_CORNERS: Table<[u16; 2]> = Table(&[
    (100.0, [0x6a6, 0x7c5]), (150.0, [0x46c, 0x548]), (200.0, [0x358, 0x407]),
    (250.0, [0x2aa, 0x345]), (300.0, [0x246, 0x2c2]), (500.0, [0x15e, 0x1ab]),
    (750.0, [0x0e9, 0x124]), (1000.0, [0x0ae, 0x0de]), (1500.0, [0x081, 0x097]),
    (2000.0, [0x05b, 0x06c]), (2500.0, [0x04d, 0x059]), (3000.0, [0x043, 0x04d]),
    (5000.0, [0x021, 0x025]), (7500.0, [0x016, 0x017]), (10000.0, [0x011, 0x010]),
    (15000.0, [0x00b, 0x008]), (20000.0, [0x008, 0x004]),
]);

/// The lower corner, with the resistor RL. The RHD2132 lacks the last.
#[rustfmt::skip]
const LOWER_CORNERS: &[(f64, u16)] = &[
    (0.1, 0x3e10), (0.25, 0x1b38), (0.3, 0x1401), (0.5, 0x08a3), (0.75, 0x04b1), (1.0, 0x032c),
    (1.5, 0x0209), (2.0, 0x0188), (2.5, 0x012a), (3.0, 0x0114), (5.0, 0x00a8), (7.5, 0x0092),
    (10.0, 0x0085), (15.0, 0x003e), (20.0, 0x0036), (25.0, 0x0030), (30.0, 0x002c), (50.0, 0x0022),
    (75.0, 0x001c), (100.0, 0x0019), (150.0, 0x0015), (200.0, 0x0012), (250.0, 0x0011),
    (300.0, 0x000f), (500.0, 0x000d), (1000.0, 0x000a),
];

pub(super) fn lower_corners(chip: Chip) -> Table<u16> {
    Table(&LOWER_CORNERS[..LOWER_CORNERS.len() - usize::from(!chip.stimulates())])
}

/// The biases of the converter's buffer and of its multiplexer, for this many words a second.
pub(super) fn biases(word_hz: f64) -> [u16; 2] {
    #[rustfmt::skip]
    const UP_TO: [(f64, [u16; 2]); 8] = [
        (120e3, [32, 40]), (140e3, [16, 40]), (175e3, [8, 40]), (220e3, [8, 32]), (280e3, [8, 26]),
        (350e3, [4, 18]), (440e3, [3, 16]), (525e3, [3, 7]),
    ];
    UP_TO.iter().find(|row| word_hz <= row.0).map_or([2, 4], |row| row.1)
}
