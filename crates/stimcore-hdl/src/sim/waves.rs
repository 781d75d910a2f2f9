//! Waveforms as VCD.

use std::io::{self, BufWriter, Write};

use vcd::{IdCode, TimescaleUnit, Value, Writer};

use crate::ir::NodeId;
use crate::netlist::{Domain, Netlist};

struct Probe {
    code: IdCode,
    node: NodeId,
    width: u32,
    last: Option<i64>,
}

struct Clock {
    domain: Domain,
    clock: IdCode,
    reset: IdCode,
}

pub struct Waves {
    out: BufWriter<Box<dyn Write + Send>>,
    probes: Vec<Probe>,
    clocks: Vec<Clock>,
    half_period_ps: u64,
    time_ps: u64,
}

impl Waves {
    pub fn start(
        out: Box<dyn Write + Send>,
        top: &str,
        netlist: &Netlist,
        clock_hz: f64,
    ) -> io::Result<Self> {
        let mut out = BufWriter::new(out);
        let mut vcd = Writer::new(&mut out);
        vcd.timescale(1, TimescaleUnit::PS)?;
        vcd.add_module(top)?;
        let mut clocks = Vec::new();
        for domain in &netlist.domains {
            let lead =
                if domain.name.is_empty() { String::new() } else { format!("{}_", domain.name) };
            let clock = vcd.add_wire(1, &format!("{lead}clk"))?;
            let reset = vcd.add_wire(1, &format!("{lead}rst"))?;
            clocks.push(Clock { domain: domain.clone(), clock, reset });
        }
        let (mut probes, mut open) = (Vec::new(), 0);
        for scope in &netlist.scopes {
            if let Some(name) = scope.path.rsplit('.').next().filter(|name| !name.is_empty()) {
                let parents = scope.path.matches('.').count();
                (parents..open).try_for_each(|_| vcd.upscope())?;
                vcd.add_module(name)?;
                open = parents + 1;
            }
            for &(ref name, node) in &scope.nets {
                let width = netlist.nodes[node].shape.width;
                probes.push(Probe { code: vcd.add_wire(width, name)?, node, width, last: None });
            }
        }
        (0..=open).try_for_each(|_| vcd.upscope())?;
        vcd.enddefinitions()?;
        let half_period_ps = ((0.5e12 / clock_hz) as u64).max(1);
        Ok(Self { out, probes, clocks, half_period_ps, time_ps: 0 })
    }

    /// One cycle, from the rising edge that began it.
    pub fn cycle(&mut self, values: &[i64], state: &[i64]) -> io::Result<()> {
        let mut vcd = Writer::new(&mut self.out);
        vcd.timestamp(self.time_ps)?;
        for clock in &self.clocks {
            vcd.change_scalar(clock.clock, true)?;
            vcd.change_scalar(clock.reset, state[clock.domain.reset] != 0)?;
        }
        for probe in &mut self.probes {
            let value = values[probe.node];
            if probe.last.replace(value) != Some(value) {
                let bit = |index: u32| Value::from(value >> index & 1 == 1);
                match probe.width {
                    1 => vcd.change_scalar(probe.code, bit(0))?,
                    width => {
                        let bits: Vec<Value> = (0..width).rev().map(bit).collect();
                        vcd.change_vector(probe.code, &bits)?;
                    }
                }
            }
        }
        vcd.timestamp(self.time_ps + self.half_period_ps)?;
        for clock in self.clocks.iter().filter(|clock| state[clock.domain.ticks] != 0) {
            vcd.change_scalar(clock.clock, false)?;
        }
        self.time_ps += 2 * self.half_period_ps;
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<()> {
        Writer::new(&mut self.out).timestamp(self.time_ps)?;
        self.out.flush()
    }
}
