//! What the monitor never lets the pins exceed, whatever is programmed.

use anyhow::{Result, ensure};
use stimcore_hdl::prelude::*;

use super::Params;
use super::program::{SLACK, tidy};
use super::settings::{Phase, Settings};
use crate::design::Keys;

/// The default of every key: beyond the range of any design.
const UNLIMITED: f64 = 1e9;

bundle! {
    /// The monitor's ceilings, each named as its register is after `ceiling_`.
    pub struct Ceilings {
        /// The highest DAC code.
        amplitude,
        /// The most ticks in a phase.
        phase_ticks,
        /// The most charge in a phase, in codes times ticks.
        phase_charge,
        /// The fewest ticks from the onset of one pulse to that of the next.
        period,
        /// The most charge that the pulses since arming may leave. All ones is no ceiling.
        net_charge,
    }
}

impl Ceilings<Shape> {
    /// They hold every phase that a commit can accept.
    pub fn layout(timer_bits: u32) -> Self {
        let phase_charge = timer_bits.min(19);
        Ceilings { amplitude: 8, phase_ticks: 11, phase_charge, period: 16, net_charge: 16 }
            .map(|_, bits| unsigned(bits))
    }
}

impl Ceilings<u32> {
    /// Those that let through whatever a commit accepts.
    pub const OPEN: Self = Ceilings {
        amplitude: 0xff,
        phase_ticks: 0x7ff,
        phase_charge: 0x7_ffff,
        period: 0,
        net_charge: 0xffff,
    };

    /// Each is rounded to the stricter side.
    pub fn parse(keys: &mut Keys, params: &Params) -> Result<Self> {
        let mut ceiling = |key: &str, unit: f64, most: u32, doc: &str| {
            let doc = format!("The monitor trips {doc}. The default is no ceiling.");
            let asked = keys.number(key, 0.0..=UNLIMITED, UNLIMITED, &doc)?;
            let count = if asked == UNLIMITED { most } else { (asked / unit + SLACK) as u32 };
            ensure!(count > 0, "{key} must be at least {} here, not {asked}", tidy(unit));
            Ok((count.min(most), asked))
        };
        let (open, charge_nc) = (Self::OPEN, params.charge_nc());
        let widest = open.phase_charge.min(params.timer_max());
        let (amplitude, _) =
            ceiling("max_amplitude_ua", params.code_ua, open.amplitude, "above this current")?;
        let (phase_ticks, _) =
            ceiling("max_phase_us", params.tick_us(), open.phase_ticks, "on a longer phase")?;
        let (phase_charge, _) =
            ceiling("max_phase_charge_nc", charge_nc, widest, "on more charge in a phase")?;
        let doc = "when the pulses since arming have left more charge";
        let (net_charge, asked) = ceiling("max_net_charge_nc", charge_nc, open.net_charge, doc)?;
        ensure!(
            net_charge < open.net_charge || asked == UNLIMITED,
            "max_net_charge_nc must be at most {} here, not {asked}; leave it out for no ceiling",
            tidy(f64::from(open.net_charge - 1) * charge_nc)
        );

        let doc = "The monitor trips on pulses closer together. The default is no ceiling.";
        let rate_hz = keys.number("max_rate_hz", 0.0..=UNLIMITED, UNLIMITED, doc)?;
        let period = (params.tick_hz() / rate_hz - SLACK).ceil();
        ensure!(
            period <= u16::MAX.into(),
            "max_rate_hz must be at least {} here, not {rate_hz}",
            (100.0 * params.tick_hz() / f64::from(u16::MAX)).ceil() / 100.0
        );
        let period = if period > 1.0 { period as u32 } else { 0 };
        Ok(Self { amplitude, phase_ticks, phase_charge, period, net_charge })
    }

    /// Refuses settings on which the monitor would trip. `name` is what to call a ceiling, given
    /// its key and its register.
    pub fn admit(
        &self,
        params: &Params,
        settings: &Settings,
        name: impl Fn(&str, &str) -> String,
    ) -> Result<()> {
        let most = |of: fn(&Phase) -> u32| settings.phases.iter().map(of).max().unwrap_or(0);
        let (peak, charge_nc) = (most(|phase| phase.peak().into()), params.charge_nc());
        let within =
            |what: &str, value: f64, ceiling: f64, unit: &str, [key, register]: [&str; 2]| {
                let (value, ceiling, name) = (tidy(value), tidy(ceiling), name(key, register));
                ensure!(value <= ceiling, "{what} {value} {unit}, and {name} allows {ceiling}");
                Ok(())
            };
        let scaled =
            |value: u32, ceiling: u32, unit: f64| [value, ceiling].map(|n| f64::from(n) * unit);
        let [value, ceiling] = scaled(peak, self.amplitude, params.code_ua);
        within("the pulse reaches", value, ceiling, "µA", ["max_amplitude_ua", "amplitude"])?;
        let [value, ceiling] = scaled(most(Phase::ticks), self.phase_ticks, params.tick_us());
        within("a phase lasts", value, ceiling, "µs", ["max_phase_us", "phase_ticks"])?;
        // Beyond what a commit can accept, it is the commit that refuses.
        let charge = most(Phase::charge).min(params.timer_max()).min(Self::OPEN.phase_charge);
        let [value, ceiling] = scaled(charge, self.phase_charge, charge_nc);
        within("a phase carries", value, ceiling, "nC", ["max_phase_charge_nc", "phase_charge"])?;
        if let Some(period) = settings.shortest_period() {
            let [value, ceiling] =
                [period as f64, self.period.into()].map(|n| params.tick_hz() / n);
            within(
                "pulses can come at",
                value,
                ceiling.min(UNLIMITED),
                "Hz",
                ["max_rate_hz", "period"],
            )?;
        }
        let net = settings.net_charge().unsigned_abs();
        if net > 0 && self.net_charge != Self::OPEN.net_charge {
            let (name, ceiling) = (name("max_net_charge_nc", "net_charge"), self.net_charge);
            let pulses = ceiling as u64 / net;
            // A ramp's way down adds no more pulses than were counted.
            let ways = 1 + u64::from(settings.ramp > 0);
            ensure!(
                settings.pulses_in_train().is_some_and(|count| count <= pulses / ways),
                "each pulse leaves {} nC, and {name} allows {} in all, or {pulses} such pulses",
                tidy(net as f64 * charge_nc),
                tidy(f64::from(ceiling) * charge_nc)
            );
        }
        Ok(())
    }
}
