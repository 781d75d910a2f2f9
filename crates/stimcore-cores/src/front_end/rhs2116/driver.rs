//! The host's side, over any port.

use std::fmt;

use anyhow::{Context, Result, bail, ensure};
use stimcore_hdl::prelude::*;

use super::chip::{self, CODE_UV, UPPER_CORNERS};
use super::impedance::{self, Impedance, Response};
use super::options::corner_codes;
use super::rtl::samples::CLIPPED_FROM;
use super::{Params, registers};
use crate::framework::model::Offset;
use crate::link::Port;

/// The impedance test's series capacitors, each ten times the last: its code, and its farads.
const CAPACITORS: [(i64, f64); 3] = [(0, 0.1e-12), (1, 1e-12), (3, 10e-12)];
/// The test's peaks stay below this, which leaves room for the neural signal.
const MOST_UV: f64 = 3500.0;
/// For an electrode and its amplifier to get over the start of the sine.
const SETTLING_SECONDS: f64 = 2e-3;
/// More words than any start-up has, besides those for each lag.
const START_UP_WORDS: u32 = 256;

/// What the controller is doing.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Status {
    /// Every chip has been started, and answers.
    pub ready: bool,
    /// For each chip, the time after a fall of SCLK at which its MISO is taken.
    pub delays_ns: Vec<f64>,
}

/// The amplifiers' pass band.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Corners {
    /// Of the low-pass.
    pub upper_hz: f64,
    /// Of the high-pass.
    pub lower_hz: f64,
}

/// Something that went wrong. It keeps all current off until it is cleared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// A chip did not name itself in start-up.
    Missing {
        /// Which, from 0.
        chip: usize,
    },
    /// A chip gave a wrong answer.
    Link {
        /// Which, from 0.
        chip: usize,
    },
    /// A current source ran out of voltage.
    Compliance {
        /// Its channel.
        electrode: usize,
    },
    /// The stimulator was armed during start-up.
    NotReady,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Fault::Missing { chip } => write!(
                f,
                "Chip {chip} is missing: check its cable and its supply, that it is the part that \
                 the design names, and that the design allows for the cable's length."
            ),
            Fault::Link { chip } => write!(
                f,
                "The link to chip {chip} was lost: check its cable and its supply. Samples were \
                 lost, and a pulse may have left charge."
            ),
            Fault::Compliance { electrode } => write!(
                f,
                "Electrode {electrode} went out of compliance: check it, or lower the current. \
                 The pulse may have left charge."
            ),
            Fault::NotReady => write!(f, "The stimulator was armed before the chips had started."),
        }
    }
}

/// Drives one controller.
pub struct Driver<'a> {
    params: &'a Params,
    map: RegisterMap,
    port: &'a mut dyn Port,
    base: u32,
}

impl<'a> Driver<'a> {
    /// For a controller whose registers start at address zero.
    pub fn new(params: &'a Params, port: &'a mut dyn Port) -> Self {
        Self { params, map: registers::map(params), port, base: 0 }
    }

    /// For one whose registers start at `base`.
    pub fn at(self, base: u32) -> Self {
        Self { base, ..self }
    }

    /// Waits for start-up, and says why if it does not end. Earlier faults may still be flagged.
    pub fn wait_until_ready(&mut self) -> Result<()> {
        let params = self.params;
        let words = START_UP_WORDS + 4 * params.lags;
        let cycles = 2 * words * params.last_word_cycles() + params.frame_cycles();
        if self.poll("ready", f64::from(cycles) / params.clock_hz)? {
            return Ok(());
        }
        let faults: Vec<String> = self.faults()?.iter().map(|fault| format!(" {fault}")).collect();
        bail!("the {} did not start.{}", params.chip.keyword().to_uppercase(), faults.concat())
    }

    /// What it is doing.
    pub fn status(&mut self) -> Result<Status> {
        let cycle_ns = 1e9 / self.params.clock_hz;
        let (ready, chips) = (self.get("status", "ready")? == 1, 0..self.params.chips);
        let delay = |chip| Ok((self.get("status", &format!("lag{chip}"))? + 1) as f64 * cycle_ns);
        Ok(Status { ready, delays_ns: chips.map(delay).collect::<Result<_>>()? })
    }

    /// The faults that are flagged. A chip whose link was lost is not called missing as well.
    pub fn faults(&mut self) -> Result<Vec<Fault>> {
        let ones = |mask: i64| (0..32).filter(move |bit| mask >> bit & 1 == 1);
        let register = self.map.register("faults")?;
        let word = self.port.read(self.base + register.address)?;
        let field = |name| anyhow::Ok(register.field(name)?.decode(word));
        let (link, missing) = (field("link")?, field("missing")?);
        let mut faults: Vec<Fault> = ones(link).map(|chip| Fault::Link { chip }).collect();
        faults.extend(ones(missing & !link).map(|chip| Fault::Missing { chip }));
        faults.extend((field("not_ready")? == 1).then_some(Fault::NotReady));
        if self.params.chip.stimulates() {
            let electrodes = ones(self.get("compliance", "electrodes")?);
            faults.extend(electrodes.map(|electrode| Fault::Compliance { electrode }));
        }
        Ok(faults)
    }

    /// Clears every fault, unless its cause lasts. Clear the stimulator's after these.
    pub fn clear_faults(&mut self) -> Result<()> {
        let sticky = self.map.registers.iter().filter(|r| r.access == Access::WriteOneToClear);
        sticky.into_iter().try_for_each(|r| self.port.write(self.base + r.address, r.mask()))
    }

    /// The corners that the registers hold.
    pub fn corners(&mut self) -> Result<Corners> {
        let upper = [self.get("upper_corner", "rh1")?, self.get("upper_corner", "rh2")?];
        let lower = self.get("lower_corner", "rl")? as u16;
        let upper_hz = UPPER_CORNERS.value(upper.map(|code| code as u16));
        let corners = upper_hz.zip(chip::lower_corners(self.params.chip).value(lower));
        let (upper_hz, lower_hz) =
            corners.context("the amplifiers' resistors are those of no listed corner; set them")?;
        Ok(Corners { upper_hz, lower_hz })
    }

    /// Starts the chips again with other corners. Frames stop meanwhile.
    pub fn set_corners(&mut self, upper_hz: f64, lower_hz: f64) -> Result<()> {
        let ([rh1, rh2], rl) = corner_codes(self.params.chip, "", upper_hz, lower_hz)?;
        self.ensure_disarmed("changing the corners")?;
        self.set("upper_corner", &[("rh1", rh1.into()), ("rh2", rh2.into())])?;
        self.set("lower_corner", &[("rl", rl.into())])?;
        self.set("command", &[("restart", 1)])?;
        self.wait_until_ready()
    }

    /// Measures an electrode, with the largest test current that its amplifier can take.
    pub fn impedance(&mut self, channel: usize) -> Result<Impedance> {
        let last = self.params.channels() - 1;
        ensure!(channel <= last, "a channel must be 0 to {last}, not {channel}");
        self.ensure_disarmed("measuring impedance")?;
        self.wait_until_ready()?;
        let response = Response::new(self.params, self.corners()?)?;
        let measured = self.record_in_range(channel, MOST_UV / response.crest());
        self.set("impedance", &[])?;
        let (record, farads) = measured?;
        let impedance = response.impedance(&record, channel, farads);
        let spikes = 1.0 + (response.crest() - 1.0) * impedance.degrees.to_radians().cos();
        let peak = impedance::amplitude(&record).norm() * spikes;
        ensure!(
            !is_clipped(&record) && peak < CLIPPED_FROM as f64,
            "channel {channel} clips at the least test current: it is open, or several MΩ, or has \
             not recovered from a pulse"
        );
        Ok(impedance)
    }

    /// A record whose sine is within `most_uv` if it can be, and the capacitor that it was made with.
    fn record_in_range(&mut self, channel: usize, most_uv: f64) -> Result<(Vec<i64>, f64)> {
        let [least, usual, most] = CAPACITORS;
        let record = self.record(channel, usual.0)?;
        let sine_uv = impedance::amplitude(&record).norm() * CODE_UV;
        let (code, farads) = if is_clipped(&record) || sine_uv > most_uv {
            least
        } else if 10.0 * sine_uv < most_uv {
            most
        } else {
            return Ok((record, usual.1));
        };
        Ok((self.record(channel, code)?, farads))
    }

    fn record(&mut self, channel: usize, capacitor: i64) -> Result<Vec<i64>> {
        let test = [("on", 1), ("capacitor", capacitor), ("channel", channel as i64)];
        self.set("impedance", &test)?;
        self.port.wait(SETTLING_SECONDS)?;
        self.set("impedance", &test)?;
        let frames = self.params.record_frames();
        let is_recorded = self.poll("recorded", 3.0 * frames as f64 / self.params.rate_hz())?;
        if !is_recorded {
            self.wait_until_ready()?;
            bail!("the impedance test of channel {channel} was interrupted; try again");
        }
        let bus = &mut Offset(self.port, self.base);
        (0..frames).map(|n| self.map.read(bus, "impedance_record", n, "sample")).collect()
    }

    /// Whether this flag of `status` rises within that time.
    fn poll(&mut self, flag: &str, seconds: f64) -> Result<bool> {
        const LOOKS: u32 = 16;
        for _ in 0..LOOKS {
            if self.get("status", flag)? == 1 {
                return Ok(true);
            }
            self.port.wait(seconds / f64::from(LOOKS))?;
        }
        Ok(self.get("status", flag)? == 1)
    }

    fn ensure_disarmed(&mut self, doing: &str) -> Result<()> {
        ensure!(self.get("status", "armed")? == 0, "disarm the stimulator before {doing}");
        Ok(())
    }

    fn get(&mut self, register: &str, field: &str) -> Result<i64> {
        self.map.read(&mut Offset(self.port, self.base), register, 0, field)
    }

    fn set(&mut self, register: &str, values: &[(&str, i64)]) -> Result<()> {
        self.map.write(&mut Offset(self.port, self.base), register, 0, values)
    }
}

fn is_clipped(record: &[i64]) -> bool {
    record.iter().any(|code| code.abs() >= CLIPPED_FROM)
}
