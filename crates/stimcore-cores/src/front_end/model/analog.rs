//! Tissue and amplifiers without a chip's bus, for a model of a whole system.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use stimcore_signals::tissue::{Medium, Preparation};

use super::amplifier::{Amplifiers, Controls};

/// The channels that one set of controls has bits for.
const GROUP: usize = u32::BITS as usize;
/// The longest step, in periods of the upper corner.
const STEP_PERIODS: f64 = 1.0 / 6.0;
/// A step that follows the poles of the impedance test's DAC.
const TEST_STEP_SECONDS: f64 = 1e-6;
const SHORT_OHMS: f64 = 1e3;
/// The format of codes in two's complement.
const SIGNED: u32 = 1 << 6;

/// The amplifiers' settings.
#[derive(Clone, Copy, Debug)]
pub struct Band {
    pub upper_hz: f64,
    pub lower_hz: f64,
    /// The lower corner of an amplifier that is not sensing, or `None` if that is clamped.
    pub settle_hz: Option<f64>,
}

/// What is done to one electrode.
#[derive(Clone, Copy, Debug, Default)]
pub struct Contact {
    /// Out of it.
    pub amperes: f64,
    pub is_shorted: bool,
    /// From electrodes that are not in the row.
    pub field_volts: f64,
}

pub struct Analog {
    pub band: Band,
    medium: Medium,
    /// Volts at an amplifier for each at its electrode.
    gain: f64,
    groups: Vec<Amplifiers>,
    volts: Vec<f64>,
    random: ChaCha8Rng,
}

impl Analog {
    pub fn new(tissue: Preparation, band: Band, gain: f64) -> Self {
        let (medium, mut random) = (Medium::new(tissue), ChaCha8Rng::seed_from_u64(1));
        let volts: Vec<f64> = medium.volts().iter().map(|volts| volts * gain).collect();
        let groups = volts.chunks(GROUP).map(|volts| Amplifiers::new(volts, &mut random)).collect();
        Self { band, medium, gain, groups, volts, random }
    }

    fn controls(&self, unsensed: u32) -> Controls {
        let Band { upper_hz, lower_hz, settle_hz } = self.band;
        Controls {
            upper_hz,
            lower_hz: [lower_hz, settle_hz.unwrap_or(lower_hz)],
            uses_corner_a: unsensed,
            clamped: if settle_hz.is_none() { unsensed } else { 0 },
            powered: u32::MAX,
            format: SIGNED,
            ..Controls::default()
        }
    }

    /// Lets time pass. `unsensed` has a bit for each of the first 32 electrodes.
    pub fn run(&mut self, seconds: f64, contacts: &[Contact], unsensed: u32) {
        for group in 0..self.groups.len() {
            self.groups[group].controls = self.controls(if group == 0 { unsensed } else { 0 });
        }
        let steps = (seconds * self.band.upper_hz / STEP_PERIODS).ceil();
        for _ in 0..steps as u64 {
            self.medium.step(seconds / steps, |n, load| match contacts[n].is_shorted {
                true => -load.open_volts / (load.ohms + SHORT_OHMS),
                false => contacts[n].amperes,
            });
            for (n, volts) in self.medium.volts().iter().enumerate() {
                self.volts[n] = self.gain * (volts + contacts[n].field_volts);
            }
            for (group, volts) in self.groups.iter_mut().zip(self.volts.chunks(GROUP)) {
                group.step(seconds / steps, volts);
            }
        }
    }

    /// Each electrode's voltage.
    pub fn volts(&self) -> &[f64] {
        self.medium.volts()
    }

    /// A channel's code, of 16 bits.
    pub fn convert(&mut self, channel: usize) -> i64 {
        let code = self.groups[channel / GROUP].convert(channel % GROUP, false, &mut self.random);
        (code as i16).into()
    }

    /// The codes of an impedance test at these `times`, of the electrode on its own. `dac` gives
    /// the DAC's code at a time.
    pub fn test(
        &mut self,
        (channel, capacitor): (usize, u32),
        dac: impl Fn(f64) -> u8,
        times: impl Iterator<Item = f64>,
    ) -> Vec<i64> {
        let mut alone = Preparation::resistors(1, 1.0);
        alone.electrodes[0] = self.medium.electrodes()[channel];
        let (mut medium, mut now) = (Medium::new(alone), 0.0);
        let mut amplifier = Amplifiers::new(&[0.0], &mut self.random);
        amplifier.controls = Controls { tested: Some((0, capacitor)), ..self.controls(0) };
        let code_at = |time: f64| {
            while now + TEST_STEP_SECONDS / 2.0 < time {
                amplifier.controls.dac = Some(dac(now + TEST_STEP_SECONDS / 2.0).into());
                let amperes = amplifier.test_current(TEST_STEP_SECONDS).map_or(0.0, |test| test.1);
                medium.step(TEST_STEP_SECONDS, |_, _| amperes);
                amplifier.step(TEST_STEP_SECONDS, medium.volts());
                now += TEST_STEP_SECONDS;
            }
            i64::from(amplifier.convert(0, false, &mut self.random) as i16)
        };
        times.map(code_at).collect()
    }
}
