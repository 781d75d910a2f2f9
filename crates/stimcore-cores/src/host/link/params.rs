//! What is fixed at generation.

use anyhow::{Result, ensure};
use stimcore_hdl::prelude::*;

use super::protocol::{BITS_ON_WIRE, SYMBOL_BITS};
use super::registers::{DATA_LOW, Identity};
use crate::design::Keys;

const BIT_CYCLES: std::ops::RangeInclusive<f64> = 4.0..=4096.0;
/// How far the clock may put the baud rate off. The rest of the margin is the other end's.
const BAUD_TOLERANCE: f64 = 0.01;
/// The share of the line that samples may take. Requests and pauses need the rest.
const STREAM_SHARE: f64 = 0.8;
/// A buffer must hold what a chain of stages may put out at once.
const LEAST_FRAMES: usize = 8;

/// The timing of the two wires.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Uart {
    baud: u32,
    bit_cycles: u32,
}

impl Uart {
    /// Reads the key `baud`.
    pub(crate) fn ask(keys: &mut Keys) -> Result<u32> {
        keys.integer("baud", 9600..=12_000_000, 3_000_000, "Bits a second on the UART.")
    }

    pub(crate) fn new(baud: u32, clock_hz: f64) -> Result<Self> {
        let exact = clock_hz / f64::from(baud);
        let cycles = exact.round().clamp(*BIT_CYCLES.start(), *BIT_CYCLES.end());
        ensure!(
            (exact / cycles - 1.0).abs() <= BAUD_TOLERANCE,
            "baud must be within 1% of clock_hz over a whole number from {} to {}, such as {:.0}, \
             not {baud}",
            BIT_CYCLES.start(),
            BIT_CYCLES.end(),
            clock_hz / cycles
        );
        Ok(Self { baud, bit_cycles: cycles as u32 })
    }

    /// Bits a second.
    pub fn baud(&self) -> u32 {
        self.baud
    }

    /// Clock cycles in a bit.
    pub fn bit_cycles(&self) -> u32 {
        self.bit_cycles
    }

    /// The highest rate at which frames of `buffer` can flow to the host.
    pub fn most_rate_hz(&self, buffer: &Buffer) -> f64 {
        let frame_bits = buffer.channels * buffer.symbols() * BITS_ON_WIRE;
        STREAM_SHARE * f64::from(self.baud) / frame_bits as f64
    }
}

/// The samples that wait for the host.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Buffer {
    pub(crate) channels: usize,
    pub(crate) sample: Shape,
    pub(crate) depth: usize,
    pub(crate) has_mask: bool,
}

impl Buffer {
    /// Reads the keys `buffer_samples` and `channel_mask`.
    pub(crate) fn parse(keys: &mut Keys, channels: usize, bits: u32) -> Result<Self> {
        let doc = "The ring in which samples wait for the host, rounded up to a power of two.";
        let least = (LEAST_FRAMES * channels).max(64);
        let asked = keys.integer("buffer_samples", least..=1 << 16, least.max(1024), doc)?;
        let doc = "The host can leave channels out of the ring, with the register `skip`.";
        let has_mask = keys.flag("channel_mask", false, doc)?;
        Ok(Self { channels, sample: signed(bits), depth: asked.next_power_of_two(), has_mask })
    }

    /// The buffer as it is while the host wants only these channels. Without `channel_mask` it
    /// still holds them all.
    pub fn holding(&self, chosen: &[usize]) -> Self {
        Self { channels: self.held(chosen).len(), ..*self }
    }

    /// The channels in each of its frames while the host wants these, in order.
    pub fn held(&self, chosen: &[usize]) -> Vec<usize> {
        (0..self.channels).filter(|n| !self.has_mask || chosen.contains(n)).collect()
    }

    /// Samples in a frame.
    pub fn channels(&self) -> usize {
        self.channels
    }

    /// The shape of a sample.
    pub fn sample(&self) -> Shape {
        self.sample
    }

    /// The most samples that can wait.
    pub fn capacity(&self) -> usize {
        self.depth - 1
    }

    /// The bytes that carry one sample to the host.
    pub(crate) fn symbols(&self) -> usize {
        (DATA_LOW + self.sample.width).div_ceil(SYMBOL_BITS) as usize
    }
}

/// The checked parameters of a `link` core.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Params {
    pub(super) uart: Uart,
    pub(super) buffer: Buffer,
    pub(super) identity: Identity,
}

impl Params {
    pub(super) fn parse(keys: &mut Keys, clock_hz: f64) -> Result<Self> {
        let (channels, rate_hz) = (keys.channels(256, 8)?, keys.rate_hz(6000.0)?);
        let bits = keys.integer("bits", 8..=24, 16, "Bits in a sample.")?;
        let uart = Uart::new(Uart::ask(keys)?, clock_hz)?;
        let buffer = Buffer::parse(keys, channels, bits)?;
        let fewest = buffer.holding(&[0]);
        let most = uart.most_rate_hz(&fewest).floor();
        ensure!(
            rate_hz <= most,
            "a baud of {} carries {} channels at a rate_hz of at most {most}, not {rate_hz}; \
             raise baud, or lower channels or rate_hz",
            uart.baud,
            fewest.channels
        );
        Ok(Self { uart, buffer, identity: Identity::of(keys) })
    }

    /// The timing of the wires.
    pub fn uart(&self) -> Uart {
        self.uart
    }

    /// The samples that wait for the host.
    pub fn buffer(&self) -> Buffer {
        self.buffer
    }
}
