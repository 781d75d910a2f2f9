//! A running detector's features and thresholds, in the units of its settings.

use anyhow::{Context, Result};
use stimcore_hdl::registers::Writes;

use super::registers::{self, COMPARE_BITS, ONE};
use super::stream::READING_FULL_SCALE;
use super::{Params, Settings, filters, tuning};
use crate::design::Core;
use crate::link::Port;

const THRESHOLDS: [&str; 2] = ["lower", "upper"];

/// One feature at one moment, in the unit of its threshold.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Measurement {
    /// The feature. A relative one is not finite until it has a baseline.
    pub value: f64,
    /// The lower and the upper threshold that the registers hold.
    pub thresholds: [f64; 2],
}

/// The host's side of a detector in a system.
#[derive(Clone, Debug)]
pub struct Driver {
    params: Params,
    base: u32,
    settings: Settings,
}

impl Driver {
    /// Fails unless a core of these parameters can take `settings`.
    pub(crate) fn new(params: &Params, base: u32, settings: Settings) -> Result<Self> {
        settings.writes(params, 0.0)?;
        Ok(Self { params: params.clone(), base, settings })
    }

    /// Writes every setting, and restarts the detector. A phase is not advanced.
    pub fn load(&self, port: &mut dyn Port) -> Result<()> {
        self.write(port, |_| true)
    }

    /// Writes only the thresholds, which a running loop takes in its stride.
    pub fn load_thresholds(&self, port: &mut dyn Port) -> Result<()> {
        let addresses = self.addresses(&THRESHOLDS)?;
        self.write(port, |address| addresses.contains(&address))
    }

    /// Reads each feature.
    pub fn measure(&self, port: &mut dyn Port) -> Result<Vec<Measurement>> {
        let words =
            port.read_all(&self.addresses(&[["value", "baseline"], THRESHOLDS].concat())?)?;
        let format = self.params.format;
        let measure = |(words, feature): (&[u32; 4], &super::Feature)| {
            let share = |word: u32| f64::from(word as i32) / READING_FULL_SCALE;
            let scale = filters::design(feature, format.rate_hz, 0.0)?.scale;
            // What a full-scale feature is, and what share of that a coefficient of one is.
            let (full_scale, unit) = match feature.baseline_s {
                Some(_) => {
                    (scale.signum() / tuning::baseline_factor(feature.kind), 1 << COMPARE_BITS)
                }
                None => {
                    let uv = self.settings.uv_per_code.context("uv_per_code is missing")?;
                    (scale * uv * f64::from(1 << (format.bits - 2)), 1)
                }
            };
            let reference = feature.baseline_s.map_or(0.5, |_| share(words[1]));
            let threshold = |word: u32| {
                let coefficient = registers::COEFFICIENT.wrap(word.into()) as f64 / ONE as f64;
                full_scale * f64::from(unit) * coefficient
            };
            let value = full_scale * share(words[0]) / reference;
            Ok(Measurement { value, thresholds: [words[2], words[3]].map(threshold) })
        };
        words.as_chunks().0.iter().zip(&self.settings.features).map(measure).collect()
    }

    /// Of these registers of each feature in turn.
    fn addresses(&self, names: &[&str]) -> Result<Vec<u32>> {
        let map = self.params.registers();
        let features = 0..self.settings.features.len();
        let names = features.flat_map(|n| names.iter().map(move |name| registers::name(n, name)));
        names.map(|name| Ok(self.base + map.register(&name)?.address)).collect()
    }

    fn write(&self, port: &mut dyn Port, is_wanted: impl Fn(u32) -> bool) -> Result<()> {
        let writes = self.settings.writes(&self.params, 0.0)?.into_iter();
        let writes = writes.map(|(address, word)| (self.base + address, word));
        port.write_all(&Writes(writes.filter(|write| is_wanted(write.0)).collect()))
    }
}
