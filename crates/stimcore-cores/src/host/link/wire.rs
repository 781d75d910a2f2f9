//! A UART on the pins of a simulation.

use anyhow::Result;
use stimcore_hdl::sim::{Bench, PortId};

use super::Transport;
use super::protocol::BITS_ON_WIRE;

/// Longer than the slowest register takes to answer.
const LATENCY_CYCLES: f64 = 10e3;

/// The host's UART, joined to `uart_rx` and `uart_tx`. Time is the simulation's.
pub struct Wire<B> {
    bench: B,
    to_device: PortId,
    from_device: PortId,
    bit_cycles: f64,
    clock_hz: f64,
    cycle: u64,
    /// The cycle in which a byte began to come in, and its bits so far.
    incoming: Option<(u64, Vec<bool>)>,
    next_look: u64,
    heard: Vec<u8>,
}

impl<B: Bench> Wire<B> {
    /// The host's bit lasts `bit_cycles`, which need not be whole. Panics if a pin is missing.
    pub fn new(mut bench: B, bit_cycles: impl Into<f64>, clock_hz: f64) -> Self {
        let sim = bench.sim();
        let (to_device, from_device) = (sim.port("uart_rx"), sim.port("uart_tx"));
        sim.set(to_device, 1);
        let (bit_cycles, incoming, heard) = (bit_cycles.into(), None, Vec::new());
        Self {
            bench,
            to_device,
            from_device,
            bit_cycles,
            clock_hz,
            cycle: 0,
            incoming,
            next_look: 0,
            heard,
        }
    }

    /// What it is joined to.
    pub fn bench(&mut self) -> &mut B {
        &mut self.bench
    }

    fn step(&mut self) -> Result<()> {
        if self.cycle >= self.next_look {
            self.look();
        }
        self.cycle += 1;
        self.bench.tick()
    }

    fn look(&mut self) {
        let level = self.bench.sim().is_high(self.from_device);
        if level && self.incoming.is_none() {
            return;
        }
        let (began, bits) = self.incoming.get_or_insert((self.cycle, Vec::new()));
        bits.push(level);
        self.next_look = *began + ((bits.len() as f64 + 0.5) * self.bit_cycles) as u64;
        if bits.len() == BITS_ON_WIRE {
            self.heard.push(bits[1..=8].iter().rev().fold(0, |byte, &bit| byte << 1 | bit as u8));
            (self.incoming, self.next_look) = (None, 0);
        }
    }
}

impl<B: Bench> Transport for Wire<B> {
    fn send(&mut self, bytes: &[u8]) -> Result<()> {
        let framed = |&byte: &u8| (0..BITS_ON_WIRE).map(move |n| (i64::from(byte) | 256) << 1 >> n);
        let mut end = self.cycle as f64;
        for bit in bytes.iter().flat_map(framed) {
            self.bench.sim().set(self.to_device, bit & 1);
            end += self.bit_cycles;
            while (self.cycle as f64) < end {
                self.step()?;
            }
        }
        Ok(())
    }

    fn receive(&mut self, timeout: f64) -> Result<Vec<u8>> {
        let end = self.cycle + (timeout * self.clock_hz) as u64;
        while self.heard.is_empty() && self.cycle < end {
            self.step()?;
        }
        Ok(std::mem::take(&mut self.heard))
    }

    fn latency(&self) -> f64 {
        (LATENCY_CYCLES + 3.0 * BITS_ON_WIRE as f64 * self.bit_cycles) / self.clock_hz
    }

    fn wait(&mut self, seconds: f64) -> Result<()> {
        (0..(seconds * self.clock_hz).ceil() as u64).try_for_each(|_| self.step())
    }

    fn now(&self) -> f64 {
        self.cycle as f64 / self.clock_hz
    }
}
