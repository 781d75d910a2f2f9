//! From the stimulator's pins, through tissue, to the converter's frames.

use anyhow::Result;
use stimcore_hdl::Shape;
use stimcore_hdl::registers::Request;
use stimcore_signals::tissue::Preparation;

use crate::flags::BLANKED;
use crate::framework::model::Beat;
use crate::front_end::model::analog::{Analog, Band, Contact};
use crate::rhs2116::{CODE_UV, Controller};
use crate::soc::Params;
use crate::soc::params::Pins;
use crate::stim::Outputs;

/// Without an Intan chip: one of 16 bits' codes, and the upper corner as a share of the rate.
const BOARD_CODE_UV: f64 = 1.0;
const BOARD_UPPER: f64 = 0.4;
/// An engine whose electrodes are not in the row lies this many places from the channel of its own
/// number, and twice as many more from each further channel.
const ENGINE_DISTANCE: usize = 16;
/// What a chip's current source has left of a rail of 7 V.
const COMPLIANCE_VOLTS: f64 = 6.5;

pub struct FrontEnd {
    analog: Analog,
    controller: Option<Controller>,
    /// The stimulator drives the electrodes that are recorded from.
    is_shared: bool,
    raw: Shape,
    code_amperes: f64,
    coupling_ohms: f64,
    clock_hz: f64,
    outputs: Outputs,
    contacts: Vec<Contact>,
    /// Since the last frame: `sense_off`, and the electrodes that were not sensed.
    blanked: (bool, u64),
}

impl FrontEnd {
    pub fn new(params: &Params, tissue: Preparation) -> Result<Self> {
        let mut controller = params.front_end.as_ref().map(Controller::new);
        let upper_hz = BOARD_UPPER * params.rate_hz();
        let usual = Band { upper_hz, lower_hz: 0.5, settle_hz: None };
        let band = controller.as_mut().map_or(Ok(usual), Controller::band)?;
        let (coupling_ohms, gain) = (tissue.coupling_ohms, CODE_UV / Self::code_uv(params));
        Ok(Self {
            analog: Analog::new(tissue, band, gain),
            controller,
            is_shared: params.pins == Pins::Rhs2116,
            raw: params.raw(),
            code_amperes: params.stimulator.code_ua() / 1e6,
            coupling_ohms,
            clock_hz: params.clock_hz,
            outputs: Outputs::default(),
            contacts: vec![Contact::default(); params.channels()],
            blanked: (false, 0),
        })
    }

    /// Of a code of 16 bits.
    pub fn code_uv(params: &Params) -> f64 {
        params.front_end.map_or(BOARD_CODE_UV, |_| CODE_UV)
    }

    pub fn serve(&mut self, request: Request, is_armed: bool) -> Result<u32> {
        let Some(controller) = &mut self.controller else { return Ok(0) };
        controller.serve(request, &mut self.analog, is_armed)
    }

    /// Whether its controller keeps the stimulator off.
    pub fn has_fault(&mut self) -> bool {
        self.is_shared && self.controller.as_mut().is_some_and(|controller| controller.trips(0))
    }

    /// Lets time pass until `cycle`.
    pub fn run_until(&mut self, cycle: u64) {
        let seconds = (cycle - std::mem::replace(&mut self.outputs.cycle, cycle)) as f64;
        let unsensed = if self.is_shared { self.outputs.unsensed } else { 0 };
        self.analog.run(seconds / self.clock_hz, &self.contacts, unsensed as u32);
        self.blanked = (self.blanked.0 | self.outputs.sense_off, self.blanked.1 | unsensed);
        let is_driving = self.outputs.drives.iter().any(|drive| drive.code != 0);
        if let Some(controller) = self.controller.as_mut().filter(|_| self.is_shared && is_driving)
        {
            let pairs = self.contacts.iter().zip(self.analog.volts());
            let is_out = |(contact, volts): (&Contact, &f64)| {
                contact.amperes != 0.0 && volts.abs() > COMPLIANCE_VOLTS
            };
            controller.trips(pairs.map(is_out).rev().fold(0, |mask, is| mask << 1 | u32::from(is)));
        }
    }

    pub fn change(&mut self, outputs: Outputs) {
        self.run_until(outputs.cycle);
        self.contacts.fill(Contact::default());
        for (engine, drive) in outputs.drives.iter().enumerate() {
            let amperes = f64::from(drive.code) * self.code_amperes;
            let [a, b] = drive.electrodes.map(usize::from);
            for (n, contact) in self.contacts.iter_mut().enumerate() {
                if !self.is_shared {
                    let distance = ENGINE_DISTANCE + 2 * n.abs_diff(engine);
                    contact.field_volts += amperes * self.coupling_ohms / distance as f64;
                } else if n == a || n == b {
                    contact.amperes += if n == a { amperes } else { -amperes };
                    contact.is_shorted |= drive.is_shorted;
                }
            }
        }
        self.outputs = outputs;
    }

    pub fn frame(&mut self) -> Vec<Beat> {
        let ((sense_off, unsensed), channels) =
            (std::mem::take(&mut self.blanked), self.contacts.len());
        let beat = |channel: usize| {
            let code = self.analog.convert(channel);
            let is_blanked = if self.is_shared { unsensed >> channel & 1 == 1 } else { sense_off };
            let clipped = self.controller.as_ref().map_or(0, |_| Controller::flags(code));
            let raw = ((code << self.raw.width) >> 16) + self.raw.middle();
            Beat::new(channel, channels, raw as f64, clipped | (BLANKED * u8::from(is_blanked)))
        };
        (0..channels).map(beat).collect()
    }
}
