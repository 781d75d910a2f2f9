//! No access before its CRC, whatever the pins and the target do.
//!
//! A witness takes in the same bits as the slave, keeps the packet, and divides it as the `crc`
//! crate's description of the algorithm says.

use anyhow::Result;
use stimcore_hdl::prelude::*;

use super::protocol::{CRC, Command, PACKET_BYTES};
use super::rtl::{Parts, State, describe};
use super::{Params, Wiring};
use crate::verify::{Proof, with_stuck_wire};

const PACKET_BITS: u32 = 8 * PACKET_BYTES as u32;
/// The command, the address and the data.
const FIELD_BITS: u32 = PACKET_BITS - 16;
/// A packet at two cycles a bit.
const DEPTH: usize = 2 * PACKET_BITS as usize + 10;
const CLAIM: &str = "no_access_before_its_crc";

pub fn all(params: &Params) -> Result<Vec<Proof>> {
    // Any slave will do for the long searches, so every design shares them.
    let plain = &Params { wiring: Wiring::FourWire, address_bits: 16, timeout_cycles: 0 };
    let module = |params, is_hurried| {
        Module::build("witnessed_slave", |m| witness(m, &describe(m, params), is_hurried))
    };
    let broken = with_stuck_wire(&module(plain, true)?, "crc_passes", true)?;
    Ok(vec![
        Proof::new("no access before its CRC", module(params, false)?, 8),
        Proof::new("cover of a write, at two cycles a bit", module(plain, true)?, DEPTH),
        Proof {
            must_fail: Some(CLAIM.into()),
            ..Proof::new("a slave that ignores the CRC", broken, DEPTH)
        },
    ])
}

/// `is_hurried` has SCK change in every cycle, which shortens the search for a whole packet.
fn witness(m: &Builder, slave: &Parts, is_hurried: bool) {
    let Parts { pins, frame, access } = slave;
    let count = m.reg("witness_count", holding(PACKET_BITS.into()), 0).doc("Bits of the packet.");
    let fields = m.reg("witness_fields", unsigned(FIELD_BITS), 0);
    let remainder = m.reg("witness_remainder", unsigned(16), CRC.algorithm.init);
    let begins = frame.state.is(State::Opening) & frame.position.eq(0);
    let (taken, dividend) = (count.only_if(!begins), mux(begins, CRC.algorithm.init, remainder));
    m.when(pins.rise & taken.lt(PACKET_BITS), || {
        count.set_wrapped(taken + 1);
        m.when(taken.lt(FIELD_BITS), || fields.set_wrapped(cat([fields, pins.mosi])));
        let shifted = (dividend << 1).wrap(remainder.shape());
        remainder.set(mux(dividend.msb() ^ pins.mosi, shifted ^ CRC.algorithm.poly, shifted));
    });

    let (was_valid, writes) =
        (m.delay("was_valid", access.valid), frame.command.eq(Command::Write));
    let opcode = pick(
        frame.command,
        Command::VARIANTS.iter().map(|c| constant(c.0.byte().into(), unsigned(8))),
    );
    let packet = cat([opcode, access.address.widen(unsigned(16)), access.data]);
    let is_whole = count.eq(PACKET_BITS) & remainder.eq(0);
    m.assert(CLAIM, (access.valid & !was_valid).implies(is_whole & packet.eq(fields)));
    let holds = m.stage("last_packet", packet).eq(packet);
    m.assert("an_access_holds", (access.valid & was_valid).implies(holds));
    if is_hurried {
        let was_rise = m.delay("was_rise", pins.rise);
        m.assume("sck_hurries", frame.position.any().implies(pins.rise | was_rise));
        m.cover("a_write_is_made", access.valid & writes);
    }

    // The invariants, up to the end of the CRC.
    let (position, serving) = (frame.position, frame.state.is(State::Serving));
    m.assert("state_is_legal", frame.state.state().le(State::CrcFailed));
    m.assert(
        "a_command_is_one_byte",
        mux(
            serving,
            position.ge(8) & position.lt(17 * 8),
            frame.state.is(State::Opening).implies(position.lt(8)),
        ),
    );
    m.assert("starts_afresh", begins.implies(frame.crc.eq(CRC.algorithm.init)));
    let receiving = (serving | frame.state.is(State::Opening)) & position.lt(PACKET_BITS) & !begins;
    m.when(receiving, || {
        m.assert("is_in_step", count.eq(position) & remainder.eq(frame.crc));
        m.assert("is_not_busy", serving.implies(!access.valid));
        m.assert(
            "has_the_fields",
            pick(position, (0..PACKET_BITS).map(|bits| has_fields(slave, opcode, fields, bits))),
        );
    });
}

/// What the slave has of a packet after this many bits is what the witness has.
fn has_fields(
    Parts { frame, access, .. }: &Parts,
    opcode: Signal,
    fields: Signal,
    bits: u32,
) -> Signal {
    let bits = bits.min(FIELD_BITS);
    // The `width` bits from `first` on, as far as they have come.
    let agrees = |value: Signal, first: u32, width: u32| match bits.saturating_sub(first).min(width)
    {
        0 => true.into(),
        count => fields.bits(bits - first - count..bits - first).eq(value.wrap(unsigned(count))),
    };
    if bits < 8 {
        return agrees(frame.recent, 0, 7);
    }
    let address = mux(
        frame.was_illegal,
        !bits.is_multiple_of(8) && bits < 24,
        has_address(access.address, fields, bits),
    );
    let data = frame.command.eq(Command::Poll) | agrees(access.data, 24, 32);
    agrees(opcode, 0, 8) & address & data
}

/// The address so far has no bit beyond the slave's, which holds the rest of it.
fn has_address(address: Signal, fields: Signal, bits: u32) -> Signal {
    let count = (bits - 8).min(16);
    if count == 0 {
        return true.into();
    }
    let (sent, spare) = (fields.bits(bits - 8 - count..bits - 8), 16 - address.width());
    match count.saturating_sub(spare) {
        0 => sent.eq(0),
        kept => sent.eq(address.wrap(unsigned(kept))),
    }
}
