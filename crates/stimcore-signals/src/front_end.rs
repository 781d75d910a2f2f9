//! A recording front end with a DAC ahead of its amplifier, for closing a canceller's loop.
//!
//! ```text
//! input + hum + noise ──►(−)──► amplifier that saturates ──► ADC ──► delay ──► code
//!                         ▲
//!          DAC code ──► mismatched binary weights
//! ```

use std::collections::VecDeque;
use std::f64::consts::TAU;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

/// The amplifier's rails over the ADC's range.
const HEADROOM: f64 = 1.2;

/// What a front end is like. Voltages are referred to its input, all in one unit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FrontEnd {
    /// Frames a second.
    pub rate: f64,
    /// The DAC's width, 1 to 32. Its codes are signed.
    pub dac_bits: u32,
    /// The DAC's nominal step.
    pub dac_step: f64,
    /// The relative deviation of one of the unit elements that the DAC's weights are made of.
    pub mismatch: f64,
    /// The ADC's width, 1 to 32. Its codes are signed.
    pub adc_bits: u32,
    /// The ADC's nominal step at the amplifier's usual gain.
    pub adc_step: f64,
    /// The amplifier's gain over its nominal one, less 1.
    pub gain_error: f64,
    /// The share of its rail that a saturated amplifier carries into the next sample.
    pub recovery: f64,
    /// Frames from a conversion to its result.
    pub delay: usize,
    /// The RMS size of the amplifier's white noise.
    pub noise: f64,
    /// The amplitude of mains hum.
    pub hum: f64,
    /// Its frequency.
    pub hum_hz: f64,
    /// Picks the mismatch and the noise.
    pub seed: u64,
}

impl FrontEnd {
    /// Converters with a mismatch of 0.3%, a recovery of 5%, and no noise, hum or delay.
    pub fn new(rate: f64, dac_bits: u32, dac_step: f64, adc_bits: u32, adc_step: f64) -> Self {
        Self {
            rate,
            dac_bits,
            dac_step,
            mismatch: 0.003,
            adc_bits,
            adc_step,
            gain_error: 0.0,
            recovery: 0.05,
            delay: 0,
            noise: 0.0,
            hum: 0.0,
            hum_hz: 60.0,
            seed: 1,
        }
    }

    /// The ADC's step at low gain, where its range is the DAC's.
    pub fn low_gain_step(&self) -> f64 {
        self.dac_step * (f64::from(self.dac_bits) - f64::from(self.adc_bits)).exp2()
    }

    /// One such front end, with this many amplifiers and DACs.
    pub fn build(&self, channels: usize, dacs: usize) -> Converters {
        let mut random = ChaCha8Rng::seed_from_u64(self.seed);
        let mut weight = |bit: u32| {
            let (units, deviation): (f64, f64) =
                (f64::from(bit).exp2(), random.sample(StandardNormal));
            self.dac_step * (units + self.mismatch * units.sqrt() * deviation)
        };
        let weights = (0..dacs).map(|_| (0..self.dac_bits).map(&mut weight).collect()).collect();
        let idle = Amplifier { samples: 0, carried: 0.0, results: vec![0; self.delay].into() };
        Converters { front_end: *self, weights, amplifiers: vec![idle; channels], random }
    }
}

#[derive(Clone)]
struct Amplifier {
    samples: u64,
    /// What an overload left, as a share of the ADC's range.
    carried: f64,
    results: VecDeque<i64>,
}

/// A [`FrontEnd`] at work.
pub struct Converters {
    front_end: FrontEnd,
    weights: Vec<Vec<f64>>,
    amplifiers: Vec<Amplifier>,
    random: ChaCha8Rng,
}

impl Converters {
    /// The voltage that DAC number `dac` gives for `code`.
    pub fn level(&self, dac: usize, code: i64) -> f64 {
        let top = self.front_end.dac_bits as usize - 1;
        let set = self.weights[dac].iter().enumerate().filter(|(bit, _)| code >> bit & 1 != 0);
        set.map(|(bit, weight)| if bit == top { -weight } else { *weight }).sum()
    }

    /// Converts the next sample of `channel`, given as its input less its DAC's
    /// [`level`](Self::level), and returns the result that is now due.
    pub fn convert(&mut self, channel: usize, difference: f64, low_gain: bool) -> i64 {
        let (spec, amplifier) = (&self.front_end, &mut self.amplifiers[channel]);
        let mut input = difference;
        if spec.hum != 0.0 {
            input += spec.hum * (TAU * spec.hum_hz * amplifier.samples as f64 / spec.rate).sin();
        }
        if spec.noise != 0.0 {
            input += spec.noise * self.random.sample::<f64, _>(StandardNormal);
        }
        amplifier.samples += 1;

        let codes = f64::from(spec.adc_bits - 1).exp2();
        let step = if low_gain { spec.low_gain_step() } else { spec.adc_step };
        let wanted = input * (1.0 + spec.gain_error) / (step * codes) + amplifier.carried;
        let output = wanted.clamp(-HEADROOM, HEADROOM);
        amplifier.carried = if output == wanted { 0.0 } else { spec.recovery * output };
        amplifier.results.push_back((output * codes).round().clamp(-codes, codes - 1.0) as i64);
        amplifier.results.pop_front().unwrap_or(0)
    }
}
