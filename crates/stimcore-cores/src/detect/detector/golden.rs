//! One feature in `f64`, in shares of full scale.

use nalgebra::Complex;

use super::decision::{Comparison, Step};
use super::registers::Coefficient::*;
use super::registers::{COMPARE_BITS, FeatureConfig, Measure, ONE};
use super::stream::Tracker;

#[derive(Clone, Default)]
pub struct Golden {
    offsets: [f64; 2],
    resonator: Complex<f64>,
    value: f64,
    baseline: f64,
}

impl Tracker for Golden {
    fn track(&mut self, config: &FeatureConfig, mut x: f64, step: Step) -> Comparison {
        let c = |which| config.coefficient(which) as f64 / ONE as f64;
        let weight = step.weight as f64;
        if step.fresh {
            *self = Self { offsets: [x, 0.0], ..Self::default() };
        }
        for (offset, corner) in self.offsets.iter_mut().zip([HighPass, Drift]) {
            x -= *offset;
            *offset += weight * c(corner) * x;
        }
        let turned = self.resonator * Complex::new(c(Cosine), c(Sine));
        let gain = Complex::new(c(GainReal), c(GainImaginary));
        let z = turned + weight * (gain * x - c(Damping) * turned);
        self.resonator = z;

        let in_phase = c(MixReal) * z.re + c(MixImaginary) * z.im;
        let size = match () {
            _ if config.is(Measure::Power) => in_phase.hypot(z.im),
            _ if config.is(Measure::LineLength) => (x - turned.re).abs(),
            _ if config.is(Measure::SpikeEitherSign) => z.re.abs(),
            _ => z.re,
        };
        if step.measures {
            self.value += c(Smoothing) * (size - self.value);
        }
        if let Some(shift) = step.baseline_shift {
            self.baseline += (self.value.abs() - self.baseline) / f64::from(1 << shift);
        }
        let unit = if config.relative { f64::from(1 << COMPARE_BITS) * self.baseline } else { 0.5 };
        Comparison {
            above: [Lower, Upper].map(|threshold| self.value > c(threshold) * unit),
            in_phase_is_positive: in_phase > 0.0,
            quadrature_is_negative: z.im < 0.0,
        }
    }

    fn value_and_baseline(&self) -> [f64; 2] {
        [self.value, self.baseline]
    }
}
