//! The circuit and the models side by side, with every output compared in every cycle.

use anyhow::{Context, Result, bail, ensure};
use rand::Rng;
use rand_chacha::ChaCha8Rng;
use stimcore_hdl::registers::{Bus, Request};
use stimcore_hdl::sim::{PortId, Simulator};

use crate::spi::model::{Model as SpiModel, Probe};
use crate::spi::protocol::LEAST_HALF_PERIOD;
use crate::spi::{self, Pins, Transport};
use crate::stim::Stimulator;
use crate::stim::model::{Inputs, Model};

const REGISTER_PORTS: [&str; 7] =
    ["reg_valid", "reg_write", "reg_address", "reg_wdata", "reg_ready", "reg_rdata", "link_reset"];

enum HostPort {
    Registers([PortId; 7]),
    Spi { probe: Probe, model: SpiModel, pins: Pins },
}

pub struct Rig<'a> {
    pub design: &'a Stimulator,
    pub sim: &'a mut Simulator,
    pub model: Model,
    pub rng: ChaCha8Rng,
    pub inputs: Inputs,
    /// Pulses that have begun.
    pub pulses: u32,
    host_port: HostPort,
    pins: [PortId; 4],
    compliance: Option<PortId>,
    outputs: Vec<(String, PortId)>,
    expected: Vec<i64>,
    /// The cycles of the next sample strobe and of the next change of a trigger.
    next_sample: u64,
    next_trigger: u64,
}

impl<'a> Rig<'a> {
    pub fn new(design: &'a Stimulator, sim: &'a mut Simulator, rng: ChaCha8Rng) -> Self {
        let host_port = match &design.spi {
            None => HostPort::Registers(REGISTER_PORTS.map(|name| sim.port(name))),
            Some(spi) => HostPort::Spi {
                probe: Probe::new(sim, spi),
                model: SpiModel::new(spi),
                pins: Pins::default(),
            },
        };
        let names = Model::output_names(&design.params).into_iter();
        Self {
            design,
            model: Model::new(&design.params),
            rng,
            inputs: Inputs::default(),
            pulses: 0,
            host_port,
            pins: ["sample", "trigger", design.params.stop_pin().0, "pulse_trigger"]
                .map(|name| sim.port(name)),
            compliance: sim.find_port("out_of_compliance"),
            outputs: names.map(|name| (name.clone(), sim.port(&name))).collect(),
            expected: Vec::new(),
            next_sample: 0,
            next_trigger: 0,
            sim,
        }
    }

    pub fn reset(&mut self) -> Result<()> {
        self.sim.reset()?;
        self.model = Model::new(&self.design.params);
        if let (HostPort::Spi { model, .. }, Some(spi)) = (&mut self.host_port, &self.design.spi) {
            *model = SpiModel::new(spi);
        }
        self.inputs.request = None;
        self.run(1)
    }

    pub fn run(&mut self, cycles: u64) -> Result<()> {
        (0..cycles).try_for_each(|_| self.cycle().map(drop))
    }

    /// Makes the link ask for a reset, or on three wires does nothing: it would take a timeout.
    pub fn break_link(&mut self) -> Result<()> {
        match self.design.spi.map(|spi| spi.wiring()) {
            None => {
                self.inputs.link_reset = true;
                self.run(1)?;
                self.inputs.link_reset = false;
                Ok(())
            }
            Some(spi::Wiring::FourWire) => self.transfer(&mut [0xff]),
            Some(spi::Wiring::ThreeWire) => Ok(()),
        }
    }

    /// Strobes come at the right period, early or late. Triggers are brief or long.
    fn drive_inputs(&mut self) {
        let (params, now, rng) = (&self.design.params, self.sim.cycle(), &mut self.rng);
        let tick = u64::from(params.tick_cycles);
        self.inputs.sample = now >= self.next_sample;
        if self.inputs.sample {
            let period = u64::from(params.sample_cycles).min(100 * tick);
            let early = rng.gen_range(1..=4 * tick);
            self.next_sample = now + [period, period * 9 / 8, early, early][rng.gen_range(0..4)];
        }
        if now >= self.next_trigger {
            self.inputs.trigger ^= rng.r#gen::<u16>() & params.all_engines();
            let longest = [3, tick, 20 * tick][rng.gen_range(0..3)];
            self.next_trigger = now + rng.gen_range(1..=longest);
        }
    }

    fn cycle(&mut self) -> Result<Option<u32>> {
        self.drive_inputs();
        let [sample, trigger, emergency_stop, pulse_trigger] = self.pins;
        self.sim.set(sample, self.inputs.sample);
        self.sim.set(trigger, self.inputs.trigger);
        self.sim
            .set(emergency_stop, self.inputs.emergency_stop != self.design.params.stop_active_low);
        self.compliance.inspect(|&pin| self.sim.set(pin, self.inputs.out_of_compliance));
        self.model.outputs(&mut self.expected);
        let answer = self.step_link()?;
        for ((name, port), &expected) in self.outputs.iter().zip(&self.expected) {
            let actual = self.sim.get(*port);
            ensure!(actual == expected, "{name} is {actual:#x}, not {expected:#x}");
        }
        self.pulses += self.sim.get(pulse_trigger).count_ones();
        self.sim.tick()?;
        Ok(answer)
    }

    /// Drives and checks the host's host_port in, and steps the models.
    fn step_link(&mut self) -> Result<Option<u32>> {
        let (sim, inputs) = (&mut *self.sim, self.inputs);
        match &mut self.host_port {
            &mut HostPort::Registers([valid, write, address, wdata, ready, rdata, link_reset]) => {
                sim.set(valid, inputs.request.is_some());
                sim.set(link_reset, inputs.link_reset);
                if let Some(request) = inputs.request {
                    sim.set(write, request.write.is_some());
                    sim.set(address, request.address);
                    request.write.inspect(|&word| sim.set(wdata, word));
                }
                let answer = self.model.step(inputs);
                let actual = (sim.is_high(ready), sim.get(rdata) as u32);
                ensure!(
                    actual == (answer.is_some(), answer.unwrap_or(0)),
                    "reg_ready and reg_rdata are {actual:x?}, not {answer:x?}"
                );
                Ok(answer)
            }
            HostPort::Spi { probe, model, pins } => {
                probe.drive(sim, model, *pins);
                ensure!(probe.agrees(sim, model, *pins), "an SPI output differs");
                let inputs =
                    Inputs { request: model.request, link_reset: model.reset_request, ..inputs };
                model.step(*pins, self.model.step(inputs));
                Ok(None)
            }
        }
    }

    fn hold(&mut self, held: Pins) -> Result<bool> {
        if let HostPort::Spi { pins, .. } = &mut self.host_port {
            *pins = held;
        }
        self.run(LEAST_HALF_PERIOD.into())?;
        let HostPort::Spi { probe, .. } = &self.host_port else {
            bail!("this design has no SPI slave")
        };
        Ok(probe.miso(self.sim))
    }
}

impl Transport for Rig<'_> {
    fn transfer(&mut self, bytes: &mut [u8]) -> Result<()> {
        spi::shift(bytes, usize::MAX, |pins| self.hold(pins))
    }
}

impl Bus for Rig<'_> {
    /// The model bounds the wait: a circuit that is later than it fails the comparison.
    fn access(&mut self, request: Request) -> Result<u32> {
        if self.design.spi.is_some() {
            return spi::Host::new(self).access(request);
        }
        self.inputs.request = Some(request);
        loop {
            if let Some(answer) = self.cycle().with_context(|| format!("during {request:x?}"))? {
                self.inputs.request = None;
                return Ok(answer);
            }
        }
    }
}
