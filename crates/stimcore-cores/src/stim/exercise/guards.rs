//! Each ceiling at its very edge, and whole ramps, which chance would be slow to reach.

use anyhow::Result;
use rand::Rng;
use stimcore_hdl::registers::Bus;

use super::RandomHost;
use crate::stim::registers::*;
use crate::stim::settings::{Phase, RAMP_TICKS, Settings, Start, Step};

impl RandomHost<'_> {
    pub(super) fn try_guards(&mut self) -> Result<()> {
        // Each ceiling three times: just too strict, exactly enough, and anything.
        (0..15).try_for_each(|round| self.try_ceiling(round % 5, round / 5))?;
        self.try_compliance()?;
        // Whole ramps take thousands of ticks.
        if self.params.tick_cycles <= 240 {
            self.try_ramp(Start::Command)?;
            self.try_ramp(Start::Gate)?;
        }
        Ok(())
    }

    /// Resets, and starts `settings` on some engine, which it returns.
    fn start_afresh(&mut self, settings: &Settings, ceiling: Option<(u32, u32)>) -> Result<u32> {
        let engine = self.below(self.params.engines as u32);
        self.rig.reset()?;
        self.load(engine as usize, settings)?;
        if let Some((address, value)) = ceiling {
            self.rig.write(address, value)?;
        }
        self.rig.write(CONTROL, 1)?;
        self.rig.write(RUN, 1 << engine)?;
        Ok(engine)
    }

    /// Within the design's own ceilings, if they allow a few ticks.
    fn small_pulse(&mut self) -> Settings {
        let most = self.params.ceilings.amplitude.min(self.params.ceilings.phase_charge / 6).max(1);
        let mut step = || Step { code: 1 + self.below(most) as u8, ticks: 1 + self.below(3) as u8 };
        let phase = Phase { steps: vec![step(), step()], gap: 0 };
        Settings {
            anodic_first: self.rig.rng.r#gen(),
            phases: vec![phase.clone(), phase],
            rest: self.params.ceilings.period.clamp(1, 400),
            amplitude_limit: u8::MAX,
            phase_limit: u16::MAX.into(),
            net_limit: u16::MAX.into(),
            ..Settings::default()
        }
    }

    fn try_ceiling(&mut self, index: u32, round: u32) -> Result<()> {
        let mut settings = self.small_pulse();
        settings.phases[1].steps[0].code -= 1;
        let (phase, period) = (&settings.phases[0], settings.pulse_ticks() as u32 + settings.rest);
        let net = 2 * settings.net_charge() as u32;
        let enough =
            [phase.peak().into(), phase.ticks(), phase.charge(), period, net][index as usize];
        let too_strict = if index == 3 { enough + 1 } else { enough - 1 };
        let (address, any) = (CEILINGS + index, self.rig.rng.r#gen());
        let value = [too_strict, enough, any][round as usize];
        let engine = self.start_afresh(&settings, Some((address, value)))?;
        self.wait(3 * period)?;
        self.rig.write(address, value / 2)?;
        self.rig.write(CONTROL, 1)?;
        [address, FAULTS, DELIVERED + engine]
            .into_iter()
            .try_for_each(|at| self.rig.read(at).map(drop))?;
        self.arm_and_start()?;
        self.wait(20)
    }

    fn try_compliance(&mut self) -> Result<()> {
        let settings = self.small_pulse();
        self.rig.inputs.out_of_compliance = true;
        self.start_afresh(&settings, None)?;
        self.wait(10)?;
        self.rig.inputs.out_of_compliance = false;
        self.rig.read(FAULTS).map(drop)
    }

    /// Up, and down again at the end of the count or of the gate. Then up, and down on a stop.
    fn try_ramp(&mut self, start: Start) -> Result<()> {
        let mut settings = Settings { start, ramp: 1, pause: 30, ..self.small_pulse() };
        let period = settings.pulse_ticks() as u32 + settings.rest;
        (settings.pulses, settings.bursts) = (2 + RAMP_TICKS / period, 1);
        let engine = self.start_afresh(&settings, None)?;
        if start == Start::Command {
            self.wait(2 * (RAMP_TICKS + 2 * period))?;
            self.rig.write(RUN, 1 << engine)?;
        }
        self.wait(RAMP_TICKS / 4)?;
        self.rig.write(RUN, 1 << UPPER << engine)?;
        self.wait(RAMP_TICKS / 3)
    }
}
