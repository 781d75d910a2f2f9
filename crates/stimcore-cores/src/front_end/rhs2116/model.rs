//! The controller as its host sees it, on chips that are always ready and never come loose.

use anyhow::Result;
use stimcore_hdl::registers::{Bus, Request};

use super::options::Settle;
use super::rtl::samples::CLIPPED_FROM;
use super::{Driver, Params, registers};
use crate::flags::CLIPPED;
use crate::framework::model::RegisterFile;
use crate::front_end::model::analog::{Analog, Band};
use crate::link::Port;

/// Records that are thrown away while an impedance test settles.
const SETTLING_RECORDS: usize = 1;

pub struct Controller {
    params: Params,
    registers: RegisterFile,
    record: Vec<i64>,
}

impl Controller {
    pub fn new(params: &Params) -> Self {
        let registers = RegisterFile::new(registers::map(params));
        Self { params: *params, registers, record: Vec::new() }
    }

    /// The band that its registers ask for, if that is a listed one.
    pub fn band(&mut self) -> Result<Band> {
        let params = self.params;
        let corners = Driver::new(&params, self).corners()?;
        let settles = params.options.settle == Settle::LowerCorner;
        let settle_hz = settles.then_some(params.options.settle_hz);
        Ok(Band { upper_hz: corners.upper_hz, lower_hz: corners.lower_hz, settle_hz })
    }

    /// The flags that a code has for its size.
    pub fn flags(code: i64) -> u8 {
        CLIPPED * u8::from(!(-CLIPPED_FROM..CLIPPED_FROM).contains(&code))
    }

    /// Flags these electrodes as out of compliance too, and returns whether any is flagged.
    pub fn trips(&mut self, electrodes: u32) -> bool {
        let flagged = self.registers.get("compliance") | electrodes;
        self.registers.set("compliance", flagged);
        flagged != 0
    }

    pub fn serve(&mut self, request: Request, analog: &mut Analog, is_armed: bool) -> Result<u32> {
        let Some(register) = self.registers.map().at(request.address).cloned() else {
            return Ok(0);
        };
        let answer = self.registers.apply(request);
        match (register.name.as_str(), request.write) {
            ("status", None) => {
                let is_recorded = !self.record.is_empty();
                let flags = [("ready", true), ("armed", is_armed), ("recorded", is_recorded)];
                return register.encode(0, &flags.map(|(name, flag)| (name, flag.into())));
            }
            ("impedance_record", None) => {
                let code = self.record.get((request.address - register.address) as usize);
                return register.encode(0, &[("sample", code.copied().unwrap_or(0))]);
            }
            ("command", Some(1)) => analog.band = self.band().unwrap_or(analog.band),
            ("impedance", Some(word)) => {
                let field = |name| anyhow::Ok(register.field(name)?.decode(word));
                let tested = (field("channel")? as usize, field("capacitor")? as u32);
                let runs = field("on")? == 1 && !is_armed;
                self.record = if runs { self.test(tested, analog) } else { Vec::new() };
            }
            _ => {}
        }
        Ok(answer)
    }

    fn test(&self, tested: (usize, u32), analog: &mut Analog) -> Vec<i64> {
        let (params, sine) = (&self.params, self.params.sine());
        let (frames, first) = (params.record_frames(), params.sampled_after(tested.0));
        let dac = |seconds: f64| sine[(seconds * 1e6 / params.tick_us()) as usize % sine.len()];
        let kept = (SETTLING_RECORDS * frames..).take(frames);
        analog.test(tested, dac, kept.map(|frame| first + frame as f64 / params.rate_hz()))
    }
}

/// Its bare registers, for its own driver to read.
impl Bus for Controller {
    fn access(&mut self, request: Request) -> Result<u32> {
        self.registers.access(request)
    }
}

impl Port for Controller {
    fn wait(&mut self, _: f64) -> Result<()> {
        Ok(())
    }

    fn now(&self) -> f64 {
        0.0
    }
}
