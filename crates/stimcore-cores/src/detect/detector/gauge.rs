//! Reading a core's features and thresholds in physical units.

use anyhow::Result;
use stimcore_hdl::registers::Bus;

use super::registers::{BASELINE, COMPARE_BITS, Coefficient, Config, ONE, VALUE, base};
use super::stream::READING_FULL_SCALE;
use super::{Feature, Params, filters};
use crate::design::Core;

pub struct Gauge {
    pub(super) config: Config,
    /// For each feature, a sample's full scale in the unit of its readings.
    pub(super) full_scales: Vec<f64>,
}

impl Gauge {
    /// For the core behind `bus`, which has been set to follow `features`. One code is `step`.
    pub fn new(
        params: &Params,
        features: &[Feature],
        step: f64,
        bus: &mut dyn Bus,
    ) -> Result<Self> {
        let full_scale = -step * params.format.sample().min() as f64;
        let own =
            |feature| Ok(full_scale * filters::design(feature, params.format.rate_hz, 0.0)?.scale);
        let full_scales = features.iter().map(own).collect::<Result<_>>()?;
        Ok(Self { config: Config::read(&params.registers(), bus)?, full_scales })
    }

    /// A feature's value, and its lower and upper threshold.
    pub fn read(&self, bus: &mut dyn Bus, feature: usize) -> Result<[f64; 3]> {
        let own = &self.config.features[feature];
        let mut read = |register| -> Result<f64> {
            Ok(f64::from(bus.read(base(feature) + register)? as i32) / READING_FULL_SCALE)
        };
        let unit = if own.relative { f64::from(1 << COMPARE_BITS) * read(BASELINE)? } else { 0.5 };
        let threshold = |which| unit * own.coefficient(which) as f64 / ONE as f64;
        let shares = [read(VALUE)?, threshold(Coefficient::Lower), threshold(Coefficient::Upper)];
        Ok(shares.map(|share| share * self.full_scales[feature]))
    }
}
