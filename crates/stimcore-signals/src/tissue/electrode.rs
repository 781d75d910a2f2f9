//! The voltage that a current leaves across an electrode, as an amplifier samples it.
//!
//! The current is piecewise constant, so the response is a sum of decaying exponentials, one per
//! pole. That is exact for edges between samples, with no oversampling.

use std::f64::consts::{PI, TAU};

use super::Current;
use crate::spectrum::Complex64;

/// The anti-alias corner as a share of the sample rate.
const CORNER: f64 = 0.3;

/// A series resistance, then a double layer in parallel with a charge-transfer resistance.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Randles {
    /// The tissue's spreading resistance.
    pub series_ohms: f64,
    /// The path that discharges the double layer.
    pub transfer_ohms: f64,
    /// The capacitance of the interface.
    pub double_layer_farads: f64,
}

/// A first-order lag, then a Butterworth low-pass at 0.3 times the rate, then a sampler.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Amplifier {
    /// Samples a second.
    pub rate: f64,
    /// The order of the low-pass; 0 for none.
    pub order: usize,
    /// The time constant of the leads and the input; above zero.
    pub lag_seconds: f64,
}

impl Amplifier {
    fn poles(&self) -> Vec<Complex64> {
        let angle = |k| PI * (2 * k + 1 + self.order) as f64 / (2 * self.order) as f64;
        let butterworth = |k| Complex64::from_polar(TAU * CORNER * self.rate, angle(k));
        (0..self.order).map(butterworth).chain([(-1.0 / self.lag_seconds).into()]).collect()
    }
}

/// The sampled voltage of an electrode whose current is not known in advance.
#[derive(Clone, Debug)]
pub struct Response {
    resistance: f64,
    poles: Vec<Complex64>,
    residues: Vec<Complex64>,
    decays: Vec<Complex64>,
    modes: Vec<Complex64>,
    level: f64,
}

impl Response {
    /// The next sample. `steps` are the current's changes since the last one, in order: how many
    /// seconds ago each came, and the level from then on.
    pub fn sample(&mut self, steps: &mut dyn Iterator<Item = (f64, f64)>) -> f64 {
        let Self { resistance, poles, residues, decays, modes, level } = self;
        for (mode, decay) in modes.iter_mut().zip(&*decays) {
            // Subnormal numbers are slow.
            *mode = if mode.l1_norm() < 1e-100 { Complex64::ZERO } else { *mode * decay };
        }
        for (age, next) in steps {
            for ((mode, pole), residue) in modes.iter_mut().zip(&*poles).zip(&*residues) {
                *mode += (next - *level) * residue * (pole * age).exp();
            }
            *level = next;
        }
        *resistance * *level + modes.iter().map(|mode| mode.re).sum::<f64>()
    }
}

impl Randles {
    /// The first `samples` samples of the voltage, in volts for a current in amperes.
    pub fn voltage(&self, current: &Current, amplifier: &Amplifier, samples: usize) -> Vec<f64> {
        let (mut response, mut steps) =
            (self.response(amplifier), current.steps().iter().peekable());
        let sample = |n| {
            let now = n as f64 / amplifier.rate;
            let due = std::iter::from_fn(|| steps.next_if(|step| step.0 <= now));
            response.sample(&mut due.map(|&(at, level)| (now - at, level)))
        };
        (0..samples).map(sample).collect()
    }

    /// The same a sample at a time, from rest.
    pub fn response(&self, amplifier: &Amplifier) -> Response {
        let mut poles = amplifier.poles();
        let tail = self.transfer_ohms * self.double_layer_farads;
        poles.push((-1.0 / tail).into());
        // The impedance is (Rs + Rct + s Rs tail) / (1 + s tail). These are the residues of the
        // whole chain's response to a unit step.
        let resistance = self.series_ohms + self.transfer_ohms;
        let residue = |(k, &pole): (usize, &Complex64)| {
            let others = poles.iter().enumerate().filter(|&(other, _)| other != k);
            let rest: Complex64 = others.map(|(_, other)| 1.0 - pole / other).product();
            -(resistance + pole * self.series_ohms * tail) / rest
        };
        Response {
            resistance,
            residues: poles.iter().enumerate().map(residue).collect(),
            decays: poles.iter().map(|pole| (pole / amplifier.rate).exp()).collect(),
            modes: vec![Complex64::ZERO; poles.len()],
            level: 0.0,
            poles,
        }
    }
}
