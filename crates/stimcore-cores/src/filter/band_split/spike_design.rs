//! Designs the Chebyshev II high-pass, as state-variable sections.
//!
//! Its poles lie so close to z = 1 that the usual biquad's coefficients would need twice the bits.

use std::f64::consts::PI;

use super::params::COEFFICIENT_FRACTION;

/// Half the filter's order.
pub const SECTIONS: usize = 6;
/// Both are a little beyond the requirement, to allow for the coefficients' rounding.
const STOP_HZ: f64 = 130.5;
const STOP_DB: f64 = 83.0;

/// `low += tuning * band; high = x - low - damping * band; band += tuning * high`, and the output
/// is `high + notch * low`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Section {
    pub tuning: i64,
    pub damping: i64,
    pub notch: i64,
}

/// Coefficients are whole numbers of 2^-`COEFFICIENT_FRACTION`.
#[derive(Clone, Debug, PartialEq)]
pub struct SpikeDesign {
    /// Scales the input, for a gain of one in the pass band.
    pub gain: i64,
    /// The most damped first, so that little is left to excite the sharp ones.
    pub sections: [Section; SECTIONS],
}

impl Section {
    /// The section as `(1 + b1/z + 1/z^2) / (1 + a1/z + a2/z^2)`: b1, a1 and a2.
    pub fn biquad(&self) -> [f64; 3] {
        let [f, q, k] = [self.tuning, self.damping, self.notch].map(real);
        [k * f * f - 2.0, f * f + f * q - 2.0, 1.0 - f * q]
    }
}

impl SpikeDesign {
    pub fn new(rate: f64) -> Self {
        let order = 2.0 * SECTIONS as f64;
        let spread = 10_f64.powf(STOP_DB / 20.0).acosh() / order;
        let edge = (PI * STOP_HZ / rate).tan();
        let sections: [Section; SECTIONS] = std::array::from_fn(|n| {
            // A Chebyshev II high-pass has the poles of the Chebyshev I low-pass with its edge.
            let angle = PI * (2 * (SECTIONS - n) - 1) as f64 / (2.0 * order);
            let decay = edge * spread.sinh() * angle.sin();
            let pole_squared = decay * decay + (edge * spread.cosh() * angle.cos()).powi(2);
            let zero_squared = (edge * angle.cos()).powi(2);
            // The bilinear transform, straight to this structure's coefficients.
            let scale = 1.0 + 2.0 * decay + pole_squared;
            let tuning = real(whole((4.0 * pole_squared / scale).sqrt()));
            Section {
                tuning: whole(tuning),
                damping: whole(4.0 * decay / scale / tuning),
                notch: whole(4.0 * zero_squared / (1.0 + zero_squared) / (tuning * tuning)),
            }
        });
        let loss_at_nyquist = |[b1, a1, a2]: [f64; 3]| (1.0 - a1 + a2) / (2.0 - b1);
        let gain = sections.iter().map(Section::biquad).map(loss_at_nyquist).product();
        Self { gain: whole(gain), sections }
    }
}

/// The number that a coefficient stands for.
pub fn real(coefficient: i64) -> f64 {
    coefficient as f64 / f64::from(1 << COEFFICIENT_FRACTION)
}

fn whole(coefficient: f64) -> i64 {
    (coefficient * f64::from(1 << COEFFICIENT_FRACTION)).round() as i64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::band_split::params::STATE_HEADROOM;

    /// No input can drive a value beyond full scale times the area under its impulse response.
    #[test]
    fn no_input_overflows_the_headroom() {
        for rate in (6..=48).step_by(6).map(|kilohertz| 1e3 * f64::from(kilohertz)) {
            let design = SpikeDesign::new(rate);
            let (mut states, mut areas) = ([[0.0; 2]; SECTIONS], [[0.0; 4]; SECTIONS]);
            for frame in 0..rate as usize / 2 {
                let mut x = if frame == 0 { real(design.gain) } else { 0.0 };
                for (n, section) in design.sections.iter().enumerate() {
                    let [low, band] = &mut states[n];
                    *low += real(section.tuning) * *band;
                    let high = x - *low - real(section.damping) * *band;
                    *band += real(section.tuning) * high;
                    x = high + real(section.notch) * *low;
                    let values = areas[n].iter_mut().zip([*low, *band, high, x]);
                    values.for_each(|(area, value)| *area += f64::abs(value));
                }
            }
            let largest = areas.as_flattened().iter().copied().fold(0.0, f64::max);
            assert!(largest < f64::from(1 << STATE_HEADROOM), "{largest} at {rate} Hz");
        }
    }
}
