//! One channel's correction, in `f64`.

use anyhow::{Result, ensure};

use super::params::{MAX_ORDER, MAX_SECTIONS, SCALE_FRACTION};

/// The step of a scale.
pub(super) const SCALE_STEP: f64 = 1.0 / (1u64 << SCALE_FRACTION) as f64;

/// Maps raw codes to outputs, on which -1 to 1 is full scale.
///
/// `x = (code - centre) * scale` is held between -1 and 1. That range is cut into equal sections,
/// each with a polynomial in a variable of its own that runs from -1 to 1 across it.
#[derive(Clone, Debug, PartialEq)]
pub struct Curve {
    centre: f64,
    scale: f64,
    sections: Vec<Vec<f64>>,
}

impl Curve {
    /// A curve with these coefficients, from the constant up, for each section.
    ///
    /// The hardware holds a whole centre and a scale in steps of 2^-32. Others are rounded, and
    /// the coefficients changed to give the same outputs.
    pub fn new(centre: f64, scale: f64, sections: Vec<Vec<f64>>) -> Result<Self> {
        let count = sections.len();
        ensure!((1..=MAX_SECTIONS).contains(&count), "sections must be 1 to 4, not {count}");
        let terms = sections.iter().map(Vec::len).max().unwrap_or(0);
        ensure!(
            (2..=MAX_ORDER + 1).contains(&terms) && sections.iter().all(|s| s.len() == terms),
            "every section needs the same number of coefficients, 2 to {}",
            MAX_ORDER + 1
        );
        ensure!(sections.iter().flatten().all(|a| a.is_finite()), "a coefficient is not finite");
        ensure!(centre.abs() <= 1e9, "the centre must be a raw code, not {centre:e}");
        ensure!(
            (SCALE_STEP..=1.0).contains(&scale),
            "the scale must be 1 over half the range of codes, not {scale:e}"
        );
        let given = Self { centre, scale, sections };
        Ok(given.recut(centre.round(), (scale / SCALE_STEP).round() * SCALE_STEP, count))
    }

    /// The output for a code, before it is limited to full scale.
    pub fn value(&self, code: f64) -> f64 {
        let x = ((code - self.centre) * self.scale).clamp(-1.0, 1.0);
        let (section, u) = locate(x, self.sections.len());
        horner(&self.sections[section], u)
    }

    /// Whether a code lies in the calibrated range.
    pub fn covers(&self, code: f64) -> bool {
        (-1.0..1.0).contains(&((code - self.centre) * self.scale))
    }

    /// The code in the middle of the calibrated range.
    pub fn centre(&self) -> f64 {
        self.centre
    }

    /// 1 over half of that range.
    pub fn scale(&self) -> f64 {
        self.scale
    }

    /// Each section's coefficients, from the constant up.
    pub fn sections(&self) -> &[Vec<f64>] {
        &self.sections
    }

    /// The highest power.
    pub fn order(&self) -> usize {
        self.sections[0].len() - 1
    }

    /// The same function in `count` sections of another range. Each takes the polynomial that
    /// held at its middle.
    pub(super) fn recut(&self, centre: f64, scale: f64, count: usize) -> Self {
        let (old_count, ratio) = (self.sections.len(), self.scale / scale);
        if (centre, scale, count) == (self.centre, self.scale, old_count) {
            return self.clone();
        }
        let section = |index: usize| {
            let middle = (2 * index + 1) as f64 / count as f64 - 1.0;
            let (old, u) = locate(middle * ratio + (centre - self.centre) * self.scale, old_count);
            substitute(&self.sections[old], ratio * old_count as f64 / count as f64, u)
        };
        Self { centre, scale, sections: (0..count).map(section).collect() }
    }

    /// The slope of each section's polynomial against its own variable, on a fine grid.
    pub(super) fn slopes(&self) -> impl Iterator<Item = f64> {
        self.sections.iter().flat_map(|section| {
            let derivative: Vec<f64> = (1..section.len()).map(|k| k as f64 * section[k]).collect();
            (-128..=128).map(move |step| horner(&derivative, f64::from(step) / 128.0))
        })
    }
}

/// The section that `x` lies in, and that section's variable.
pub(super) fn locate(x: f64, sections: usize) -> (usize, f64) {
    let position = (x + 1.0) * sections as f64;
    let section = ((position / 2.0) as usize).min(sections - 1);
    (section, position - (2 * section + 1) as f64)
}

fn horner(coefficients: &[f64], u: f64) -> f64 {
    coefficients.iter().rev().fold(0.0, |sum, a| sum * u + a)
}

/// The coefficients of `p(gain * u + offset)`.
fn substitute(p: &[f64], gain: f64, offset: f64) -> Vec<f64> {
    p.iter().rev().fold(Vec::new(), |sum: Vec<f64>, &a| {
        let raised = std::iter::once(a).chain(sum.iter().map(|s| s * gain));
        raised.zip(sum.iter().chain(&[0.0])).map(|(raised, s)| raised + s * offset).collect()
    })
}
