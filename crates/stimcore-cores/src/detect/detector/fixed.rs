//! One feature in the hardware's integers. Each product is rounded, and each sum saturates.

use stimcore_hdl::round;

use super::decision::{Comparison, Step};
use super::registers::Coefficient::*;
use super::registers::{
    COMPARE_BITS, FIXED_REFERENCE, FRACTION_BITS, FULL_SCALE_BITS, FeatureConfig, Measure, ONE,
    STATE,
};
use super::stream::Tracker;

const FULL_SCALE: f64 = (1_i64 << FULL_SCALE_BITS) as f64;

/// The cosine and sine of 45°, 22.5° and 11.25°. A vector that is folded into the first quadrant
/// and turned back by each in turn ends within 11.25° of the axis, so its first part is its length
/// to 2%. The last pair is 1% larger, which centres that error.
pub const FOLDS: [[i64; 2]; 3] =
    [[2_965_821, 2_965_821], [3_875_032, 1_605_091], [4_153_617, 826_206]];

#[derive(Clone, Default)]
pub struct Fixed {
    offsets: [i64; 2],
    real: i64,
    imaginary: i64,
    value: i64,
    baseline: i64,
}

fn times(value: i64, coefficient: i64) -> i64 {
    round(value * coefficient, FRACTION_BITS)
}

/// The ones' complement, which needs no carry.
fn magnitude(value: i64) -> i64 {
    if value < 0 { !value } else { value }
}

fn stored(value: i64) -> i64 {
    STATE.saturate(value)
}

fn length(vector: [i64; 2]) -> i64 {
    let fold = |vector: [i64; 2], [cos, sin]: [i64; 2]| {
        let [x, y] = vector.map(magnitude);
        [times(x, cos) + times(y, sin), times(y, cos) - times(x, sin)].map(stored)
    };
    FOLDS.into_iter().fold(vector, fold)[0]
}

impl Tracker for Fixed {
    fn track(&mut self, config: &FeatureConfig, x: f64, step: Step) -> Comparison {
        let by = |value, which| times(value, config.coefficient(which));
        let mut x = (x * FULL_SCALE) as i64;
        if step.fresh {
            *self = Self { offsets: [x, 0], ..Self::default() };
            return Comparison::default();
        }
        for (offset, corner) in self.offsets.iter_mut().zip([HighPass, Drift]) {
            x = stored(x - *offset);
            *offset = stored(*offset + step.weight * by(x, corner));
        }
        let turned = [
            stored(by(self.real, Cosine) - by(self.imaginary, Sine)),
            stored(by(self.real, Sine) + by(self.imaginary, Cosine)),
        ];
        let fed = |part, gain| stored(part + step.weight * (by(x, gain) - by(part, Damping)));
        (self.real, self.imaginary) = (fed(turned[0], GainReal), fed(turned[1], GainImaginary));

        let in_phase = stored(by(self.real, MixReal) + by(self.imaginary, MixImaginary));
        let size = match () {
            _ if config.is(Measure::Power) => length([in_phase, self.imaginary]),
            _ if config.is(Measure::LineLength) => magnitude(stored(x - turned[0])),
            _ if config.is(Measure::SpikeEitherSign) => magnitude(self.real),
            _ => self.real,
        };
        if step.measures {
            self.value = stored(self.value - by(self.value, Smoothing) + by(size, Smoothing));
        }
        if let Some(gain) = step.baseline_shift.map(|shift| ONE >> shift) {
            let kept = self.baseline - times(self.baseline, gain);
            self.baseline = stored(kept + times(magnitude(self.value), gain));
        }
        let unit = if config.relative { self.baseline } else { FIXED_REFERENCE };
        let compared = times(self.value, ONE >> COMPARE_BITS);
        Comparison {
            above: [Lower, Upper].map(|threshold| compared > by(unit, threshold)),
            in_phase_is_positive: in_phase > 0,
            quadrature_is_negative: self.imaginary < 0,
        }
    }

    fn value_and_baseline(&self) -> [f64; 2] {
        [self.value, self.baseline].map(|state| state as f64 / FULL_SCALE)
    }
}
