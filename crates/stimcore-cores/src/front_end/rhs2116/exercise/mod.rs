//! The controller against the model of the chips, over the longest cable that it allows for.

mod rig;

use anyhow::Result;
use stimcore_hdl::prelude::*;
use stimcore_hdl::sim::Bench;
use stimcore_signals::tissue::{Preparation, Randles};

use self::rig::Rig;
use super::chip::{self, UPPER_CORNERS, rhs};
use super::{Driver, Fault, Params};
use crate::front_end::model::{Part, Setup};
use crate::verify::{Check, Effort};

/// Low enough for the highest current to stay in compliance.
const OHMS: f64 = 1e3;

impl Params {
    /// The chips that it is for, on its longest cable, with a resistor on each electrode.
    pub(crate) fn on_resistors(&self) -> Setup {
        let part = if self.chip.stimulates() { Part::Rhs2116 } else { Part::Rhd2132 };
        let mut setup = Setup::new(part, self.chips, self.clock_hz);
        setup.cable_metres = self.options.cable_m;
        setup.tissue = Preparation::resistors(self.channels(), OHMS);
        setup
    }
}

struct Session<'a> {
    params: &'a Params,
    rig: Rig<'a>,
    checks: Vec<Check>,
}

pub fn run(params: &Params, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
    let mut session = Session { params, rig: Rig::new(params, sim)?, checks: Vec::new() };
    session.driver().wait_until_ready()?;
    session.check_faults("it starts without a fault", &[])?;
    let is_full = effort == Effort::Full;
    if is_full {
        session.measure_impedance()?;
    }
    session.convert_and_stimulate(if is_full { 40 } else { 2 })?;
    if params.chip.stimulates() {
        session.disarm()?;
    }
    if is_full {
        session.change_corners()?;
        session.pull_cable()?;
    }
    if is_full && params.chip.stimulates() {
        session.leave_compliance()?;
        session.reset_in_a_pulse()?;
    }
    Ok(session.checks)
}

impl Session<'_> {
    fn driver(&mut self) -> Driver<'_> {
        Driver::new(self.params, &mut self.rig)
    }

    fn arm(&mut self, is_armed: bool) {
        if self.params.chip.stimulates() {
            self.rig.sim().set("armed", is_armed);
        }
    }

    /// Then disarms, and clears them.
    fn check_faults(&mut self, claim: &str, expected: &[Fault]) -> Result<()> {
        let (found, pin) = (self.driver().faults()?, self.rig.sim().is_high("fault"));
        let passed = found == expected && pin != expected.is_empty();
        self.checks.push(Check::new(claim, passed, format!("{found:?}")));
        self.arm(false);
        self.driver().wait_until_ready()?;
        self.driver().clear_faults()
    }

    fn convert_and_stimulate(&mut self, frames: u32) -> Result<()> {
        let (params, period) = (self.params, self.params.frame_cycles());
        self.rig.finish_frame()?;
        self.arm(true);
        let earlier = self.rig.headstage().deliveries().len();
        self.rig.is_random = true;
        self.rig.run(period)?;
        self.rig.sim().set("enable", 1);
        self.rig.run(frames * period)?;
        self.rig.is_stalled = true;
        self.rig.run(2 * period)?;
        self.rig.is_stalled = false;
        self.rig.sim().set("enable", 0);
        self.rig.run(period)?;
        self.rig.is_random = false;

        let (rig, checks) = (&mut self.rig, &mut self.checks);
        let claim = "m_axis has the chips' samples, in whole frames, with their flags";
        checks.push(Check::equal(claim, &rig.take_samples(), &rig.frames));
        checks.push(Check::equal("a frame that must wait is dropped whole", &[rig.skipped], &[1]));
        if params.chip.stimulates() {
            let changes = rig.headstage().deliveries()[earlier..].iter().map(|change| {
                let steps = (change.amperes * 1e6 / params.code_ua).round() as i64;
                ((change.seconds * params.clock_hz).round() as u64, change.electrode, steps)
            });
            let changes: Vec<_> = changes.collect();
            let claim = "each tick's currents are delivered, to the cycle";
            checks.push(Check::equal(claim, &changes, &rig.changes));
            let claim = "so are recovery and settling";
            checks.push(Check::equal(claim, &rig.masks[0], &rig.masks[1]));
            let claim = "each pulse is reported as the chip begins it";
            checks.push(Check::equal(claim, &rig.onsets[0], &rig.onsets[1]));
        }
        self.rig.rest();
        self.rig.run(2 * params.tick_cycles)?;
        self.check_faults("it runs without a fault", &[])
    }

    /// Leaves the highest current flowing out of the last electrode.
    fn begin_pulse(&mut self) -> Result<()> {
        self.arm(true);
        let (last, sim) = (self.params.channels() as i64 - 1, self.rig.sim());
        for (pin, value) in
            [("dac0", 255), ("electrode0_a", last), ("electrode0_b", last), ("a_high", 1)]
        {
            sim.set(pin, value);
        }
        self.rig.run(2 * self.params.tick_cycles + 1)
    }

    /// Whether that current is on in the chip, whatever `stim_en` does.
    fn is_on(&mut self) -> bool {
        let (chip, headstage) = (self.params.chips - 1, self.rig.headstage());
        let register = |number: u8| headstage.register(chip, number.into());
        register(rhs::CURRENT_ON) != 0 && register(rhs::ENABLE_A.0) == rhs::ENABLE_A.1
    }

    fn check_end(&mut self, claim: &str, limit: u32) -> Result<()> {
        let mut cycles = 0;
        while self.is_on() && cycles <= limit {
            self.rig.run(1)?;
            cycles += 1;
        }
        let passed = (1..=limit).contains(&cycles) && !self.rig.sim().is_high("stim_en");
        self.checks.push(Check::new(claim, passed, format!("in {cycles} cycles, of {limit}")));
        self.rig.rest();
        Ok(())
    }

    /// Just too late for the word that would end it.
    fn disarm(&mut self) -> Result<()> {
        self.begin_pulse()?;
        self.rig.finish_frame()?;
        self.rig.run(self.params.writes() * self.params.word_cycles())?;
        self.arm(false);
        self.check_end("disarming ends a current", self.params.stop_cycles())
    }

    fn reset_in_a_pulse(&mut self) -> Result<()> {
        self.begin_pulse()?;
        self.rig.run(self.params.clocked_cycles() / 2)?;
        self.rig.reset()?;
        self.check_end("a reset in mid-word ends a current", self.params.reset_cycles())?;
        self.check_faults("to be armed in start-up is a fault", &[Fault::NotReady])
    }

    fn leave_compliance(&mut self) -> Result<()> {
        let (params, electrode) = (self.params, self.params.channels() - 1);
        self.begin_pulse()?;
        self.rig.headstage().tissue().electrodes()[electrode] = resistor(1e9);
        self.check_end("so does an open electrode", 3 * params.tick_cycles + params.stop_cycles())?;
        self.rig.headstage().tissue().electrodes()[electrode] = resistor(OHMS);
        self.rig.run(3 * params.tick_cycles)?;
        self.check_faults("it is named", &[Fault::Compliance { electrode }])?;
        self.rig.run(3 * params.tick_cycles)?;
        self.check_faults("its fault can be cleared", &[])
    }

    /// Noise on MISO may spoil one chip's answer a word before the other's.
    fn pull_cable(&mut self) -> Result<()> {
        let period = self.params.frame_cycles();
        self.rig.finish_frame()?;
        self.rig.run(self.params.frame_lag_cycles() + 1)?;
        self.rig.sim().set("enable", 1);
        self.rig.headstage().pull();
        self.rig.run(2 * period)?;
        let samples = self.rig.take_samples().len();
        self.checks.push(Check::equal("no sample comes through a pulled cable", &[samples], &[0]));
        self.rig.sim().set("enable", 0);
        let error = self.driver().wait_until_ready().err().map(|error| error.to_string());
        let passed = error.as_ref().is_some_and(|text| text.contains("link to chip 0 was lost"));
        self.checks.push(Check::new("the host is told", passed, error.unwrap_or_default()));
        while !self.rig.sim().is_high("rhs_cs_n") {
            self.rig.run(1)?;
        }
        self.rig.headstage().plug();
        self.driver().wait_until_ready()?;
        self.driver().clear_faults()?;
        self.rig.run(2 * period)?;
        self.check_faults("it starts again once the cable is back", &[])
    }

    /// If the design's corners allow the test.
    fn measure_impedance(&mut self) -> Result<()> {
        let corners = self.driver().corners()?;
        if super::impedance::Response::new(self.params, corners).is_err() {
            return Ok(());
        }
        let (channel, ohms) = (self.params.channels() - 3, 150e3);
        self.rig.headstage().tissue().electrodes()[channel] = resistor(ohms);
        let found = self.driver().impedance(channel)?;
        self.rig.headstage().tissue().electrodes()[channel] = resistor(OHMS);
        let passed = (found.ohms / ohms - 1.0).abs() < 0.05 && found.degrees.abs() < 3.0;
        let finding = format!("{:.0} Ω at {:.1}°", found.ohms, found.degrees);
        self.checks.push(Check::new("a resistor of 150 kΩ is measured", passed, finding));
        Ok(())
    }

    fn change_corners(&mut self) -> Result<()> {
        let (upper_hz, lower_hz, chip) = (300.0, 0.1, self.params.chip);
        self.driver().set_corners(upper_hz, lower_hz)?;
        let [rh1, rh2] = UPPER_CORNERS.codes("", upper_hz)?;
        let rl = chip::lower_corners(chip).codes("", lower_hz)?;
        let (first, expected) = match chip.stimulates() {
            true => (4, vec![rh1, rh2, rl]),
            false => (8, vec![rh1 & 63, rh1 >> 6, rh2 & 63, rh2 >> 6, rl & 127, rl >> 7]),
        };
        let headstage = self.rig.headstage();
        let found: Vec<u16> =
            (0..expected.len()).map(|n| headstage.register(0, first + n)).collect();
        self.checks.push(Check::equal("new corners reach the chip", &found, &expected));
        Ok(())
    }
}

fn resistor(ohms: f64) -> Randles {
    Preparation::resistors(1, ohms).electrodes[0]
}
