//! The AC amplifiers, the converter's digital filter and the impedance test, which both chips have.

use std::f64::consts::{PI, TAU};

use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::{bit, bits};

const CODE_VOLTS: f64 = 0.195e-6;
const LINEAR_VOLTS: f64 = 5e-3;
/// Beyond the linear range the output bends towards this, a little past the converter's end.
const SATURATED_VOLTS: f64 = 6.6e-3;
/// How fast an overload charges the feedback capacitor. Assumed.
const OVERLOAD_SECONDS: f64 = 2e-3;
const NOISE_VOLTS: f64 = 2.4e-6;
const OFFSET_VOLTS: f64 = 100e-6;
const DAC_CODE_VOLTS: f64 = 4.785e-3;
const DAC_POLES_HZ: f64 = 10e3;

/// What the registers ask of them. Masks have a bit for each channel.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Controls {
    pub upper_hz: f64,
    /// Corners B and A, as `uses_corner_a` picks them.
    pub lower_hz: [f64; 2],
    pub uses_corner_a: u32,
    pub clamped: u32,
    pub powered: u32,
    /// Weak MISO, two's complement, rectify, high-pass and its N, from bit 7 down.
    pub format: u32,
    /// The impedance DAC's code, while it has power.
    pub dac: Option<u32>,
    /// The channel that it is joined to, and the capacitor's code.
    pub tested: Option<(usize, u32)>,
}

#[derive(Clone, Copy, Default)]
struct Amplifier {
    offset: f64,
    /// What the high-pass takes off the input.
    baseline: f64,
    /// The states of the Butterworth low-pass: its real pole, then its pair.
    lag: f64,
    slope: f64,
    output: f64,
    digital_baseline: f64,
}

pub(super) struct Amplifiers {
    pub controls: Controls,
    channels: Vec<Amplifier>,
    /// After each of its poles.
    dac_volts: [f64; 2],
}

/// The share of the way to a steady input that a pole goes in a step, by the trapezoidal rule.
fn approach(radians: f64) -> f64 {
    radians / (1.0 + radians / 2.0)
}

impl Amplifiers {
    /// Settled on these electrodes.
    pub fn new(volts: &[f64], random: &mut ChaCha8Rng) -> Self {
        let settled = |&baseline: &f64| {
            let offset = random.gen_range(-OFFSET_VOLTS..OFFSET_VOLTS);
            Amplifier { offset, baseline, ..Amplifier::default() }
        };
        let channels = volts.iter().map(settled).collect();
        Self { controls: Controls::default(), channels, dac_volts: [0.0; 2] }
    }

    /// Steps the impedance DAC. Returns the channel that it feeds, and the mean current.
    pub fn test_current(&mut self, seconds: f64) -> Option<(usize, f64)> {
        let target =
            self.controls.dac.map_or(0.0, |code| (f64::from(code) - 128.0) * DAC_CODE_VOLTS);
        let [first, second] = self.dac_volts;
        if (target - first).abs() + (target - second).abs() < 1e-9 {
            return None;
        }
        let share = approach(TAU * DAC_POLES_HZ * seconds);
        let moved = share * (target - first);
        let rise = share * (first + moved / 2.0 - second);
        self.dac_volts = [first + moved, second + rise];
        let (channel, capacitor) = self.controls.tested?;
        let farads = [0.1e-12, 1e-12, 0.0, 10e-12][capacitor as usize];
        Some((channel, farads * rise / seconds))
    }

    /// Lets time pass, with these mean voltages on the electrodes.
    pub fn step(&mut self, seconds: f64, volts: &[f64]) {
        let Controls { upper_hz, lower_hz, uses_corner_a, clamped, powered, .. } = self.controls;
        let leaks = lower_hz.map(|hz| approach(TAU * hz * seconds));
        let overload = approach(seconds / OVERLOAD_SECONDS);
        // A clamp of 2.5 ÷ the upper corner leaves 0.04%.
        let clamp = approach(PI * upper_hz * seconds);
        let half = PI * upper_hz * seconds;
        let (real, pair) = (approach(2.0 * half), 1.0 / (1.0 + half + half * half));
        for (n, (amplifier, volts)) in self.channels.iter_mut().zip(volts).enumerate() {
            // The trace keeps the states from becoming subnormal, which is slow.
            let mut passed = 1e-20;
            let input = volts - amplifier.baseline;
            if bit(clamped | !powered, n) {
                amplifier.baseline += clamp * input;
            } else {
                let leak = leaks[usize::from(bit(uses_corner_a, n))];
                let linear = input.clamp(-LINEAR_VOLTS, LINEAR_VOLTS);
                let (excess, room) = (input - linear, SATURATED_VOLTS - LINEAR_VOLTS);
                let bent = linear + excess * room / (room + excess.abs());
                amplifier.baseline += leak * input + overload * excess + 1e-20;
                passed += bent - leak * linear / 2.0;
            }
            let Amplifier { lag, slope, output, .. } = *amplifier;
            let moved = real * (passed - lag);
            let mean_slope = pair * (slope + half * (lag + moved / 2.0 - output));
            amplifier.lag = lag + moved;
            amplifier.slope = 2.0 * mean_slope - slope;
            amplifier.output = output + 2.0 * half * mean_slope;
        }
    }

    /// A channel's code as it is sent. `zeroes` restarts its digital high-pass.
    pub fn convert(&mut self, channel: usize, zeroes: bool, random: &mut ChaCha8Rng) -> u32 {
        let (amplifier, format) = (&mut self.channels[channel], self.controls.format);
        // The sum of four bytes is nearly normal, about 510 with a deviation of 147.8.
        let bytes: u32 = random.r#gen::<u32>().to_le_bytes().map(u32::from).iter().sum();
        let noise = (f64::from(bytes) - 510.0) / 147.8 * NOISE_VOLTS;
        let saturate = |code: f64| code.round().clamp(-32768.0, 32767.0);
        let mut code = saturate((amplifier.output + amplifier.offset + noise) / CODE_VOLTS);
        if zeroes {
            amplifier.digital_baseline = code;
        }
        if bit(format, 4) {
            code = saturate(code - amplifier.digital_baseline);
            amplifier.digital_baseline += code / f64::from(1 << bits(format, 3, 0));
        }
        if bit(format, 5) {
            code = saturate(code.abs());
        }
        (code as i32 as u32 ^ self.zero_code()) & 0xffff
    }

    /// The code of zero volts.
    pub fn zero_code(&self) -> u32 {
        if bit(self.controls.format, 6) { 0 } else { 0x8000 }
    }
}
