//! A canceller in a closed loop with a model of its front end.

use anyhow::{Context, Result, bail, ensure};
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::{Bus, Request};
use stimcore_hdl::sim::StreamSink;
use stimcore_signals::front_end::{Converters, FrontEnd};

use super::model::Canceller;
use super::{Cue, Feedback, Layout};
use crate::replay::Engine;
use crate::triggered::host::PATIENCE;
use crate::{Design, flags};

/// One channel in one frame.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Observation {
    /// The code that the channel's DAC was given.
    pub dac_code: i64,
    /// The voltage that it then subtracted.
    pub dac_level: f64,
    /// The core's output in ADC steps. It answers the input of `loop_delay` frames ago.
    pub output: f64,
    /// The [`flags`] of that output.
    pub flags: u8,
}

/// A canceller that drives the DACs of a [`FrontEnd`] and takes its samples.
pub struct ClosedLoop {
    layout: Layout,
    canceller: Box<dyn Canceller>,
    converters: Converters,
    observations: Vec<Observation>,
}

impl ClosedLoop {
    /// The loop for a `lut-canceller`, `sign-lms` or `coarse-template` design, with a clear table.
    pub fn new(design: &Design, engine: Engine, front_end: &FrontEnd) -> Result<Self> {
        Self::around(&*feedback(design)?, engine, front_end)
    }

    /// The front end that such a design is meant for, with a DAC that reaches `full_scale`.
    pub fn front_end(design: &Design, full_scale: f64) -> Result<FrontEnd> {
        Ok(front_end(&*feedback(design)?, full_scale))
    }

    pub(crate) fn around(
        params: &dyn Feedback,
        engine: Engine,
        front_end: &FrontEnd,
    ) -> Result<Self> {
        let layout = *params.layout();
        ensure!(
            (front_end.dac_bits, front_end.adc_bits) == (layout.dac_bits, layout.adc_bits),
            "the front end must have a DAC of {} bits and an ADC of {}, as the design does",
            layout.dac_bits,
            layout.adc_bits
        );
        let canceller: Box<dyn Canceller> = match engine {
            Engine::Rtl => {
                let mut sim = Simulator::new(&params.module()?)?;
                sim.run(layout.words() as u64)?;
                let dac = StreamSink::new(&sim, "m_axis_dac", Stalls::NONE);
                Box::new(Circuit { sim, dac, trigger: params.trigger_pin() })
            }
            Engine::Fixed | Engine::Float => params.model(engine == Engine::Float),
        };
        let converters = front_end.build(layout.channels, layout.dacs());
        Ok(Self { layout, canceller, converters, observations: Vec::new() })
    }

    /// The converters and the table.
    pub fn layout(&self) -> Layout {
        self.layout
    }

    /// The core's register port.
    pub fn bus(&mut self) -> &mut dyn Bus {
        &mut *self.canceller
    }

    /// One frame, whose `inputs` are the voltages at the electrodes. A trigger in `cue` makes this
    /// frame its first tap.
    pub fn frame(&mut self, cue: Cue, inputs: &[f64]) -> Result<&[Observation]> {
        let Layout { channels, channels_per_dac, .. } = self.layout;
        ensure!(inputs.len() == channels, "a frame has {channels} inputs, not {}", inputs.len());
        self.canceller.start(cue)?;
        self.observations.clear();
        let (mut dac, mut dac_level) = (Sample::default(), 0.0);
        for (channel, input) in inputs.iter().enumerate() {
            if channel.is_multiple_of(channels_per_dac) {
                dac = self.canceller.play()?;
                dac_level = self.converters.level(channel / channels_per_dac, dac.data);
            }
            let low_gain = dac.user as u8 & flags::TRAINING != 0;
            let data = self.converters.convert(channel, input - dac_level, low_gain);
            let (id, last) = (channel as i64, (channel + 1 == channels).into());
            let (output, flags) = self.canceller.take(Sample { data, id, last, user: 0 })?;
            self.observations.push(Observation { dac_code: dac.data, dac_level, output, flags });
        }
        Ok(&self.observations)
    }

    pub(crate) fn simulator(&mut self) -> Option<&mut Simulator> {
        self.canceller.simulator()
    }
}

fn feedback(design: &Design) -> Result<Box<dyn Feedback>> {
    let params = design.core().family().and_then(|family| family.downcast().ok());
    params.map(|params| *params).with_context(|| {
        format!("{} is a {} core, which drives no DAC", design.name(), design.kind().name)
    })
}

pub fn front_end(params: &dyn Feedback, full_scale: f64) -> FrontEnd {
    let Layout { rate_hz, dac_bits, adc_bits, loop_delay: delay, .. } = *params.layout();
    let step = full_scale / params.layout().dac().max() as f64;
    let adc_step = step * params.adc_step().unwrap_or((4.0 - f64::from(adc_bits)).exp2());
    FrontEnd { delay, ..FrontEnd::new(rate_hz, dac_bits, step, adc_bits, adc_step) }
}

/// Sets the trigger's pins.
pub fn drive_cue(sim: &mut Simulator, trigger: &str, cue: Cue) {
    sim.set(trigger, cue.triggers);
    if let Some(select) = sim.find_port("template_select") {
        sim.set(select, cue.template as i64);
    }
}

struct Circuit {
    sim: Simulator,
    dac: StreamSink,
    trigger: &'static str,
}

impl Bus for Circuit {
    fn access(&mut self, request: Request) -> Result<u32> {
        self.sim.access(request)
    }
}

impl Canceller for Circuit {
    fn start(&mut self, cue: Cue) -> Result<()> {
        let sim = &mut self.sim;
        if cue.triggers != 0 {
            drive_cue(sim, self.trigger, cue);
            sim.tick()?;
            sim.set(self.trigger, 0);
        }
        sim.set("sample_strobe", 1);
        sim.tick()?;
        sim.set("sample_strobe", 0);
        Ok(())
    }

    fn play(&mut self) -> Result<Sample<i64>> {
        for _ in 0..PATIENCE {
            self.dac.drive(&mut self.sim);
            self.dac.observe(&mut self.sim);
            self.sim.tick()?;
            if let Some(beat) = self.dac.received.pop() {
                return Ok(beat);
            }
        }
        bail!("the circuit gave no code to the DAC")
    }

    fn take(&mut self, beat: Sample<i64>) -> Result<(f64, u8)> {
        let out = StreamBench::new(&mut self.sim, Stalls::NONE).exchange([beat])?[0];
        Ok((out.data as f64, out.user as u8))
    }

    fn simulator(&mut self) -> Option<&mut Simulator> {
        Some(&mut self.sim)
    }
}
