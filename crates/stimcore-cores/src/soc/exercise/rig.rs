//! What surrounds a system: a converter, a taker of samples, the drivers' latches and a host.

use std::collections::VecDeque;

use anyhow::Result;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use stimcore_hdl::prelude::*;
use stimcore_hdl::random;
use stimcore_hdl::registers::{Bus, Request, RequestDriver};
use stimcore_hdl::sim::{Bench, PortId, StreamSink, StreamSource};

use super::chips::Chips;
use super::stimulation::Watch;
use crate::link::Port;
use crate::soc::Params;
use crate::soc::params::{HostPort, Pins};
use crate::{adapters, flags, spi};

const STALLS: Stalls = Stalls { chance: 0.05, longest: 150, seed: 1 };

pub struct Rig<'a> {
    sim: &'a mut Simulator,
    params: &'a Params,
    rng: ChaCha8Rng,
    side: Side,
    chips: Option<Chips>,
    /// What the converter has made.
    pub converted: Vec<i64>,
    /// It sees every cycle while it is there.
    pub watch: Option<Watch>,
    cycles_since_reset: u64,
    stalls: bool,
}

enum Side {
    /// The converter is a front-end chip.
    Chips,
    Board {
        pins: [PortId; 3],
        levels: [bool; 2],
        bits: VecDeque<i64>,
    },
    Parallel {
        sample: PortId,
        source: Box<StreamSource>,
        sink: Box<StreamSink>,
        wanted: usize,
    },
}

impl<'a> Rig<'a> {
    pub fn new(params: &'a Params, sim: &'a mut Simulator) -> Result<Self> {
        let side = Side::new(params, sim);
        params.stimulator.release_stop(sim);
        if let Some(select_n) = sim.find_port("spi_select_n") {
            sim.set(select_n, 1);
        }
        let (rng, converted) = (ChaCha8Rng::seed_from_u64(1), Vec::new());
        let chips = params.front_end().map(|front_end| Chips::new(front_end, sim)).transpose()?;
        let (watch, cycles_since_reset) = (None, 0);
        Ok(Self {
            sim,
            params,
            rng,
            side,
            chips,
            converted,
            watch,
            cycles_since_reset,
            stalls: true,
        })
    }

    /// Resets the circuit, and forgets what was under way.
    pub fn reset(&mut self) -> Result<()> {
        self.side = Side::new(self.params, self.sim);
        self.converted.clear();
        self.chips.iter_mut().for_each(|chips| chips.headstage.forgive_word());
        self.cycles_since_reset = 0;
        Ok(self.sim.reset()?)
    }

    /// Lets a converter on `s_axis` make this many more frames. One on a board is simply clocked.
    pub fn allow_frames(&mut self, frames: usize) {
        if let Side::Parallel { wanted, .. } = &mut self.side {
            *wanted = frames;
        }
    }

    /// Whether a converter on `s_axis` has anything left to hand over.
    pub fn has_backlog(&self) -> bool {
        matches!(&self.side, Side::Parallel { source, .. } if !source.queue.is_empty())
    }

    /// What has come out of `m_axis` since the last call, if there is one.
    pub fn take_output(&mut self) -> Option<Vec<Sample<i64>>> {
        match &mut self.side {
            Side::Board { .. } | Side::Chips => None,
            Side::Parallel { sink, .. } => Some(std::mem::take(&mut sink.received)),
        }
    }

    /// From now on `m_axis` is always ready.
    pub fn stop_stalling(&mut self) {
        self.stalls = false;
    }
}

impl Side {
    fn new(params: &Params, sim: &mut Simulator) -> Self {
        if params.pins != Pins::Parallel {
            sim.set("button_n", 1);
            if params.front_end.is_some() {
                return Self::Chips;
            }
            let pins = ["adc_convert", "adc_clock", "adc_data"].map(|name| sim.port(name));
            return Self::Board { pins, levels: [false; 2], bits: VecDeque::new() };
        }
        sim.set("s_axis_tvalid", 0);
        let source = StreamSource::new(sim, "s_axis", STALLS).into();
        let sink = StreamSink::new(sim, "m_axis", STALLS).into();
        Self::Parallel { sample: sim.port("sample"), source, sink, wanted: 0 }
    }
}

impl Bench for Rig<'_> {
    fn sim(&mut self) -> &mut Simulator {
        self.sim
    }

    /// The streams' inputs change after the edge, so that a host sees the pins that the edge does.
    fn tick(&mut self) -> Result<()> {
        let sim = &mut *self.sim;
        if let Some(watch) = &mut self.watch {
            match self.chips.as_ref().filter(|_| self.params.pins == Pins::Rhs2116) {
                Some(chips) => watch.observe_chip(self.params, &chips.headstage),
                None => watch.observe(self.params, sim, self.cycles_since_reset),
            }
        }
        if let Some(chips) = &mut self.chips {
            self.converted.extend(chips.cycle(self.params, sim, self.cycles_since_reset)?);
        }
        self.cycles_since_reset += 1;
        let (raw, channels) = (self.params.raw(), self.params.channels());
        let mut convert = || -> Vec<i64> {
            let frame: Vec<_> = (0..channels).map(|_| random::value(&mut self.rng, raw)).collect();
            self.converted.extend(&frame);
            frame
        };
        match &mut self.side {
            Side::Chips => sim.tick()?,
            Side::Board { pins: [start, clock, data], levels, bits } => {
                let now = [sim.is_high(*start), sim.is_high(*clock)];
                if now[0] && !levels[0] {
                    let high_first = |code: i64| (0..raw.width).rev().map(move |n| code >> n & 1);
                    *bits = convert().into_iter().flat_map(high_first).collect();
                } else if levels[1] && !now[1] {
                    bits.pop_front();
                }
                *levels = now;
                sim.set(*data, bits.front().copied().unwrap_or(0));
                sim.tick()?;
            }
            Side::Parallel { sample, source, sink, wanted } => {
                if *wanted > 0 && sim.is_high(*sample) {
                    source.queue.extend(flags::beats(&convert(), channels));
                    *wanted -= 1;
                }
                source.observe(sim);
                sink.observe(sim);
                sim.tick()?;
                source.drive(sim);
                match self.stalls {
                    true => sink.drive(sim),
                    false => sim.set("m_axis_tready", 1),
                }
            }
        }
        Ok(())
    }
}

impl spi::Transport for Rig<'_> {
    fn transfer(&mut self, bytes: &mut [u8]) -> Result<()> {
        spi::shift(bytes, usize::MAX, |pins| {
            self.sim.set("spi_sck", pins.sck);
            self.sim.set("spi_mosi", pins.mosi);
            if let Some(select_n) = self.sim.find_port("spi_select_n") {
                self.sim.set(select_n, !pins.selected);
            }
            (0..spi::protocol::LEAST_HALF_PERIOD).try_for_each(|_| self.tick())?;
            Ok(self.sim.is_high("spi_miso"))
        })
    }
}

/// Every way in but the UART, whose host keeps a state of its own.
impl Bus for Rig<'_> {
    fn access(&mut self, request: Request) -> Result<u32> {
        match self.params.host {
            HostPort::Spi(_) => spi::Host::new(self).access(request),
            HostPort::Wishbone => adapters::WishboneHost(self).access(request),
            HostPort::Axi4Lite => adapters::AxiLiteHost(self).access(request),
            HostPort::Registers | HostPort::Uart(_) => {
                RequestDriver::find(self.sim)?.access(self, request)
            }
        }
    }
}

impl Port for Rig<'_> {
    fn wait(&mut self, seconds: f64) -> Result<()> {
        (0..(seconds * self.params.clock_hz).ceil() as u64).try_for_each(|_| self.tick())
    }

    fn now(&self) -> f64 {
        self.sim.cycle() as f64 / self.params.clock_hz
    }
}
