//! What is fixed at generation.

use anyhow::{Context, Result, bail, ensure};
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::Bus;
use stimcore_hdl::sim::Bench;

use super::chain::{Chain, Stage};
use super::registers::FRONT_END;
use crate::design::{Keys, Throughput};
use crate::link::registers::ADDRESS_WIDTH;
use crate::link::{Buffer, Identity, Port, Uart, Wire};
use crate::rhs2116::{self, Chip, Needs, Options};
use crate::spi::{self, Wiring};
use crate::stage::Format;
use crate::{nlc, stim};

enumeration! {
    enum HostKey { Uart, Spi, SpiThreeWire, Wishbone, Axi4Lite, Registers }
}

/// The host's way to the registers.
#[derive(Clone, Copy, Debug)]
pub(super) enum HostPort {
    Uart(Uart),
    Spi(spi::Params),
    Wishbone,
    Axi4Lite,
    Registers,
}

enumeration! {
    /// How the converter and the stimulator's drivers are joined.
    pub(super) enum Pins { Board, Parallel, Rhs2116, Rhd2132 }
}

impl Pins {
    fn chip(self) -> Option<Chip> {
        match self {
            Pins::Board | Pins::Parallel => None,
            Pins::Rhs2116 => Some(Chip::Rhs2116),
            Pins::Rhd2132 => Some(Chip::Rhd2132),
        }
    }

    /// The stimulator's drivers are on a DAC bus and switches.
    pub fn has_dac_bus(self) -> bool {
        matches!(self, Pins::Board | Pins::Rhd2132)
    }
}

/// The checked parameters of a system.
#[derive(Clone, Debug)]
pub struct Params {
    pub(super) clock_hz: f64,
    pub(super) format: Format,
    pub(super) host: HostPort,
    pub(super) pins: Pins,
    pub(super) adc_half_cycles: u32,
    pub(super) bridge_active_low: bool,
    pub(super) has_artifact_source: bool,
    pub(super) buffer: Buffer,
    pub(super) stimulator: stim::Params,
    pub(super) front_end: Option<rhs2116::Params>,
    pub(super) chain: Chain,
    pub(super) identity: Identity,
}

impl HostPort {
    fn parse(keys: &mut Keys, clock_hz: f64) -> Result<Self> {
        let doc = "The host's way to the registers. `stimcore device` needs `uart`.";
        let key = keys.choice("host", HostKey::Uart, doc)?;
        let baud = Uart::ask(keys)?;
        let wiring =
            if key == HostKey::SpiThreeWire { Wiring::ThreeWire } else { Wiring::FourWire };
        let spi =
            keys.prefixed("spi_", |k| spi::Params::parse(k, clock_hz, wiring, ADDRESS_WIDTH))?;
        Ok(match key {
            HostKey::Uart => Self::Uart(Uart::new(baud, clock_hz)?),
            HostKey::Spi | HostKey::SpiThreeWire => Self::Spi(spi),
            HostKey::Wishbone => Self::Wishbone,
            HostKey::Axi4Lite => Self::Axi4Lite,
            HostKey::Registers => Self::Registers,
        })
    }
}

impl Params {
    pub(super) fn parse(keys: &mut Keys, clock_hz: f64) -> Result<Self> {
        let (channels, rate_hz) = (keys.channels(256, 8)?, keys.rate_hz(6000.0)?);
        let bits = keys.integer("bits", 10..=20, 16, "Bits in a sample, after any NLC.")?;
        let format = Format { channels, rate_hz, bits };
        let host = HostPort::parse(keys, clock_hz)?;
        let buffer = Buffer::parse(keys, channels, bits)?;
        let doc = "`board`: a serial converter and one DAC bus. `parallel`: `s_axis`, `m_axis` and \
                   every pin of the stimulator. `rhs2116`: one or two of Intan's chips record and \
                   stimulate. `rhd2132`: they record, beside a board's DAC bus.";
        let pins = keys.choice("pins", Pins::Board, doc)?;
        let doc = "Clock cycles in half a period of `adc_clock`.";
        let adc_half_cycles = keys.integer("adc_half_cycles", 1..=64, 1, doc)?;
        let doc = "A test signal with the stimulator's artifacts can stand in for the converter.";
        let has_artifact_source = keys.flag("artifact_source", pins.chip().is_none(), doc)?;
        let mut stimulator = stim::Params::parse(keys, clock_hz, rate_hz)?;
        ensure!(
            !pins.has_dac_bus() || stimulator.electrodes() == 0,
            "electrodes must be 0 unless pins is \"parallel\": a board has no pins for a matrix"
        );
        let doc = "A board's switches are `anodic_n`, `cathodic_n` and `recovery_n`, on when low.";
        let bridge_active_low = keys.flag("bridge_active_low", false, doc)?;
        ensure!(
            pins.has_dac_bus() || !bridge_active_low,
            "bridge_active_low needs pins to be \"board\" or \"rhd2132\""
        );
        let options = Options::ask(keys, "rhs_", clock_hz, rate_hz)?;
        let chain = Chain::parse(keys, format)?;
        let front_end = pins.chip().map(|chip| {
            ensure!(
                bits == 16 && chain.link(Stage::Nlc).is_none() && !has_artifact_source,
                "with pins \"{}\", bits must be 16, and nlc and artifact_source must be false",
                pins.keyword()
            );
            let (frame_cycles, tick_cycles) =
                (stimulator.sample_cycles(), stimulator.tick_cycles());
            let (engines, code_ua) = (stimulator.engines(), stimulator.code_ua());
            let needs =
                Needs { chip, channels, clock_hz, frame_cycles, tick_cycles, engines, code_ua };
            rhs2116::Params::new(needs, options)
        });
        let front_end = front_end.transpose()?;
        if let Some(chips) = &front_end {
            let electrodes = if chips.chip().stimulates() { channels } else { 0 };
            stimulator = stimulator.on_front_end(electrodes, chips.aftermath())?;
        }
        let identity = Identity::of(keys);
        Ok(Self {
            clock_hz,
            format,
            host,
            pins,
            adc_half_cycles,
            bridge_active_low,
            has_artifact_source,
            buffer,
            stimulator,
            front_end,
            chain,
            identity,
        })
    }

    /// Samples in a frame.
    pub fn channels(&self) -> usize {
        self.format.channels
    }

    /// Frames a second from the converter, as the clock makes them.
    pub fn rate_hz(&self) -> f64 {
        self.clock_hz / f64::from(self.stimulator.sample_cycles())
    }

    /// The stages that it has, in order, and then [`Stage::Output`].
    pub fn stages(&self) -> Vec<Stage> {
        self.chain.stages().map(|(stage, _)| stage).chain([Stage::Output]).collect()
    }

    /// The shape of the codes that enter `stage`.
    pub fn shape_at(&self, stage: Stage) -> Shape {
        let raw = self.chain.params().filter(|_| stage == Stage::Nlc);
        raw.map_or(self.buffer.sample(), nlc::Params::input)
    }

    /// Whether a test signal can stand in for the converter.
    pub fn has_artifact_source(&self) -> bool {
        self.has_artifact_source
    }

    /// The samples that wait for the host.
    pub fn buffer(&self) -> Buffer {
        self.buffer
    }

    /// The stimulator, to compile programs for.
    pub fn stimulator(&self) -> &stim::Params {
        &self.stimulator
    }

    /// The controller of its front-end chips, if it has any.
    pub fn front_end(&self) -> Option<&rhs2116::Params> {
        self.front_end.as_ref()
    }

    /// The driver of that controller, in the system behind `port`.
    pub fn front_end_driver<'a>(&'a self, port: &'a mut dyn Port) -> Option<rhs2116::Driver<'a>> {
        Some(rhs2116::Driver::new(self.front_end()?, port).at(FRONT_END))
    }

    /// The timing of the UART. Fails if the host has another way in.
    pub fn uart(&self) -> Result<Uart> {
        match self.host {
            HostPort::Uart(uart) => Ok(uart),
            _ => bail!("this design has no UART; set its host to \"uart\""),
        }
    }

    /// What its `design` register holds.
    pub fn identity(&self) -> Identity {
        self.identity
    }

    /// Fails unless the device behind `bus` was built from this design.
    pub fn check(&self, bus: &mut dyn Bus) -> Result<()> {
        let (Identity(found), Identity(wanted)) = (Identity::read(bus)?, self.identity);
        ensure!(
            found == wanted,
            "the board holds another design: its checksum is {found:08x}, not {wanted:08x}"
        );
        Ok(())
    }

    /// A host's UART on a simulation of this design, whose other pins rest as on a bare board.
    pub fn wire<B: Bench>(&self, mut bench: B) -> Result<Wire<B>> {
        let uart = self.uart()?;
        let idle = if self.pins == Pins::Parallel { "m_axis_tready" } else { "button_n" };
        let pin = bench.sim().find_port(idle).context("the simulation is of another design")?;
        bench.sim().set(pin, 1);
        self.stimulator.release_stop(bench.sim());
        Ok(Wire::new(bench, uart.bit_cycles(), self.clock_hz))
    }

    /// A board's port for these switches.
    pub(super) fn switch_port(&self, name: &str) -> String {
        format!("{name}{}", if self.bridge_active_low { "_n" } else { "" })
    }

    /// How long an access may wait for the chain while the stimulator is armed.
    pub(super) fn stall_cycles(&self) -> u32 {
        let work = self.work();
        ((2.0 * work.channels as f64 * work.cycles_per_sample) as u32).max(4096)
    }

    /// The shape of the converter's codes.
    pub(super) fn raw(&self) -> Shape {
        self.shape_at(Stage::Nlc)
    }

    /// The cycles in a period of `adc_clock`, and the periods that a sample takes.
    pub(super) fn read_out(&self) -> (u32, u32) {
        match self.pins {
            Pins::Board => (2 * self.adc_half_cycles, self.raw().width),
            _ => (2, 1),
        }
    }

    /// A stage that gathers samples may keep the converter waiting while it hands them on, so the
    /// times before and after it add up.
    pub(super) fn work(&self) -> Throughput {
        let Format { channels, rate_hz, .. } = self.format;
        let (period, periods) = self.read_out();
        let (mut before, mut gathering, mut after) = (f64::from(period * periods + 1), 0.0, 0.0);
        let mut latency_cycles = self.front_end.map_or(0, |chips| chips.frame_lag_cycles().into());
        let mut delay_frames = 0;
        for (stage, work) in self.chain.stages().filter_map(|(s, c)| Some((s, c.throughput()?))) {
            match stage {
                Stage::Nlc => before = work.cycles_per_sample.max(before),
                Stage::CommonAverage => gathering = work.cycles_per_sample,
                _ => after = work.cycles_per_sample.max(after),
            }
            latency_cycles += work.latency_cycles;
            delay_frames += work.delay_frames;
        }
        let start = f64::from(period + 2) / channels as f64;
        let cycles_per_sample = start + before + gathering + after;
        // A slow stage takes a frame's samples no faster than its own pace.
        latency_cycles += (channels as f64 * after) as u64;
        Throughput { channels, rate_hz, cycles_per_sample, latency_cycles, delay_frames }
    }
}
