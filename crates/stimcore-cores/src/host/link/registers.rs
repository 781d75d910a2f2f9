//! The registers that say what a design is and that carry samples. A system has them too.

use anyhow::{Result, ensure};
use serde_json::Value;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::Bus;

use super::protocol::{CRC, EMPTY_BIT};
use super::{Buffer, Params};
use crate::design::Keys;
use crate::flags;

/// The width of an address on the link.
pub const ADDRESS_WIDTH: u32 = 16;
/// The width of an address among the link's own registers, which start at zero.
pub const OWN_WIDTH: u32 = 5;

const IDENTITY: u32 = 0;
const DESIGN: u32 = 1;
pub const CAPTURED: u32 = 2;
pub const CURSOR: u32 = 3;
pub const CAPTURE: u32 = 4;
pub const FEED: u32 = 5;
pub const TURN: u32 = 6;
pub const SKIP: u32 = 8;
/// The channels in one word of `skip`.
pub const SKIP_BITS: usize = 32;
/// The first address that is not common to a link and a system.
pub const FIRST_FREE: u32 = 0x10;

const MAGIC: u32 = 0x5c00;
const MAP_VERSION: u32 = 1;
/// Above the flags of a captured sample.
pub const FIRST_BIT: u32 = flags::SHAPE.width;
pub const DATA_LOW: u32 = FIRST_BIT + 1;
/// It holds the widest code of any stage.
const FED_DATA: Shape = unsigned(24);

/// Tells designs apart: a checksum of their keys and values, but for `name` and `reset`. Keys at
/// their defaults are left out, so that a release which adds a key still knows older boards.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identity(pub u32);

impl Identity {
    /// Of the keys that have been read.
    pub(crate) fn of(keys: &Keys) -> Self {
        // As `f64`, so that 6000 and 6e3 are one value.
        let text = |value: &Value| value.as_f64().map_or(value.to_string(), |n| n.to_string());
        let mut lines: Vec<String> = (keys.asked().iter())
            .filter(|p| !["name", "reset"].contains(&p.key.as_str()))
            .filter(|p| text(&p.value) != text(&p.default))
            .map(|p| format!("{}={}", p.key, text(&p.value)))
            .collect();
        lines.sort();
        Self(CRC.checksum(lines.join("\n").as_bytes()))
    }

    /// Of the design behind `bus`. Fails unless its registers are laid out as this release's are.
    pub fn read(bus: &mut dyn Bus) -> Result<Self> {
        let word = bus.read(IDENTITY)?;
        ensure!(word >> 16 == MAGIC, "this is no stimcore design: register 0 holds {word:#010x}");
        let version = word & 0xff;
        ensure!(
            version == MAP_VERSION,
            "the board's registers are of version {version}, and this stimcore knows version \
             {MAP_VERSION}; use the release that built the board"
        );
        Ok(Self(bus.read(DESIGN)?))
    }
}

/// A code with its flags, as a word for `feed`.
pub fn fed_word((code, flags): (i64, u8)) -> u32 {
    (FED_DATA.wrap(code) << DATA_LOW | flags::SHAPE.wrap(flags.into())) as u32
}

impl Buffer {
    /// The code and the flags in a word of `capture`.
    pub(crate) fn decode(&self, word: u32) -> (i64, u8) {
        (self.sample.wrap((word >> DATA_LOW).into()), flags::SHAPE.wrap(word.into()) as u8)
    }
}

/// Those of a `link` core.
pub(super) fn map(params: &Params) -> RegisterMap {
    let control = Register::new("control", FIRST_FREE, Access::ReadWrite, "Where fed samples go.")
        .effect("From the next frame fed")
        .with(Field::flag("loop_back", 0, "Into the buffer, in place of `m_axis`."));
    RegisterMap::new(OWN_WIDTH, common(&params.buffer, params.identity).chain([control]))
}

pub fn common(buffer: &Buffer, design: Identity) -> impl Iterator<Item = Register> {
    use Access::{ReadOnly, WriteOnly};
    let flags = || Field::new("flags", 0, flags::SHAPE, "As in `tuser`.");
    let checksum = "Of the keys that differ from their defaults, but for `name` and `reset`.";
    let lost = format!(
        "Samples since reset. It wraps. All but the last {} have been overwritten.",
        buffer.capacity()
    );
    let each = "Bit n of word w is channel 32 w + n.";
    let skip =
        Register::new("skip", SKIP, Access::ReadWrite, "Channels to leave out of the buffer.")
            .array(buffer.channels.div_ceil(SKIP_BITS))
            .effect("The rest of the frame under way is left out")
            .with(Field::new("channels", 0, unsigned(buffer.channels.min(SKIP_BITS) as u32), each));
    let first = if buffer.has_mask { "It begins a frame." } else { "It is of channel 0." };
    [
        Register::new("identity", IDENTITY, ReadOnly, "Marks a stimcore design.")
            .with(Field::new("version", 0, unsigned(8), "Of this map.").reset(MAP_VERSION))
            .with(Field::new("magic", 16, unsigned(16), "Always the same.").reset(MAGIC)),
        Register::new("design", DESIGN, ReadOnly, "Tells designs apart.")
            .with(Field::new("checksum", 0, unsigned(32), checksum).reset(design.0)),
        Register::new("captured", CAPTURED, ReadOnly, "What has entered the buffer.")
            .with(Field::new("count", 0, unsigned(32), &lost)),
        Register::new("cursor", CURSOR, WriteOnly, "Chooses the next sample to read.")
            .with(Field::new("position", 0, indexing(buffer.depth), "The low bits of its number.")),
        Register::new("capture", CAPTURE, ReadOnly, "That sample. A read moves the cursor on.")
            .with(flags())
            .with(Field::flag("first", FIRST_BIT, first))
            .with(Field::new("data", DATA_LOW, buffer.sample, "Its value."))
            .with(Field::flag("empty", EMPTY_BIT, "There is none yet.").reset(1)),
        Register::new("feed", FEED, WriteOnly, "A sample from the host, for each channel in turn.")
            .effect("It completes when the sample is taken")
            .with(flags())
            .with(Field::new("data", DATA_LOW, FED_DATA, "Its value, in the low bits.")),
        Register::new("turn", TURN, ReadOnly, "How much of a frame has been fed.")
            .with(Field::new("channel", 0, indexing(buffer.channels), "That of the next sample.")),
    ]
    .into_iter()
    .chain(buffer.has_mask.then_some(skip))
}
