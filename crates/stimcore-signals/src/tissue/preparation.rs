//! Electrodes in tissue, stepped in time, for a circuit whose currents depend on what it senses.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::Randles;
use crate::spectrum::Complex64;

/// A row of electrodes against one ground, and the signal of the brain around them.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Preparation {
    /// In their order along the row.
    pub electrodes: Vec<Randles>,
    /// Volts at an electrode for each ampere through its neighbour. It falls as 1 ÷ distance.
    pub coupling_ohms: f64,
    brain_rate: f64,
    brain_microvolts: Arc<[Vec<f64>]>,
}

impl Preparation {
    /// A resistor from each electrode to ground, as on a test bench.
    pub fn resistors(electrodes: usize, ohms: f64) -> Self {
        let resistor = Randles { series_ohms: ohms, transfer_ohms: 0.0, double_layer_farads: 0.0 };
        Self::of(vec![resistor; electrodes], 0.0)
    }

    /// Mostly capacitive electrodes of this impedance at 1 kHz, half a millimetre apart in tissue
    /// of 0.6 Ω·m.
    pub fn tissue(electrodes: usize, ohms_at_1khz: f64) -> Self {
        let farads = 1.0 / (TAU * 1e3);
        let unit = Randles { series_ohms: 0.3, transfer_ohms: 30.0, double_layer_farads: farads };
        let scale = ohms_at_1khz / unit.impedance(1e3).norm();
        let electrode = Randles {
            series_ohms: unit.series_ohms * scale,
            transfer_ohms: unit.transfer_ohms * scale,
            double_layer_farads: farads / scale,
        };
        Self::of(vec![electrode; electrodes], 100.0)
    }

    /// With a signal in µV at `rate` samples a second. It repeats in time, and along the row if it
    /// has fewer columns than there are electrodes.
    pub fn with_brain(self, rate: f64, mut columns: Vec<Vec<f64>>) -> Self {
        columns.retain(|column| !column.is_empty());
        Self { brain_rate: rate, brain_microvolts: columns.into(), ..self }
    }

    /// The brain's signal at an electrode, on straight lines between its samples.
    pub fn brain_volts(&self, electrode: usize, seconds: f64) -> f64 {
        let Some(column) = electrode.checked_rem(self.brain_microvolts.len()) else { return 0.0 };
        let (column, at) = (&self.brain_microvolts[column], seconds * self.brain_rate);
        let whole = at as usize;
        let index = whole % column.len();
        let (before, after) = (column[index], *column.get(index + 1).unwrap_or(&column[0]));
        1e-6 * (before + (after - before) * (at - whole as f64))
    }

    fn of(electrodes: Vec<Randles>, coupling_ohms: f64) -> Self {
        Self { electrodes, coupling_ohms, brain_rate: 0.0, brain_microvolts: Arc::new([]) }
    }
}

impl Randles {
    /// In ohms, at a frequency.
    pub fn impedance(&self, hz: f64) -> Complex64 {
        let tail = self.transfer_ohms * self.double_layer_farads;
        self.series_ohms + self.transfer_ohms / Complex64::new(1.0, TAU * hz * tail)
    }
}

/// An electrode as its driver sees it: a step ends at `open_volts + ohms × current`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Load {
    /// With no current.
    pub open_volts: f64,
    /// The series resistance, and what the double layer takes up in the step.
    pub ohms: f64,
}

/// A [`Preparation`] with the charge that its electrodes hold.
#[derive(Clone, Debug)]
pub struct Medium {
    preparation: Preparation,
    seconds: f64,
    double_layer_volts: Vec<f64>,
    /// What the brain and the other electrodes put on each, in the last step.
    field_volts: Vec<f64>,
    amperes: Vec<f64>,
    volts: Vec<f64>,
}

impl Medium {
    /// At rest, at time zero.
    pub fn new(preparation: Preparation) -> Self {
        let zeros = vec![0.0; preparation.electrodes.len()];
        Self {
            seconds: 0.0,
            double_layer_volts: zeros.clone(),
            field_volts: zeros.clone(),
            volts: (0..zeros.len()).map(|n| preparation.brain_volts(n, 0.0)).collect(),
            amperes: zeros,
            preparation,
        }
    }

    /// The electrodes, which may be changed between steps.
    pub fn electrodes(&mut self) -> &mut [Randles] {
        &mut self.preparation.electrodes
    }

    /// Each electrode's mean voltage over the last step.
    pub fn volts(&self) -> &[f64] {
        &self.volts
    }

    /// Lets time pass, with the current that `drive` gives each electrode: out of it is positive.
    pub fn step(&mut self, seconds: f64, mut drive: impl FnMut(usize, Load) -> f64) {
        let middle = self.seconds + seconds / 2.0;
        self.seconds += seconds;
        for (n, electrode) in self.preparation.electrodes.iter().enumerate() {
            // exp(-seconds / tail) to second order, and stable however short the tail is.
            let tail = electrode.transfer_ohms * electrode.double_layer_farads;
            let decay = tail * tail / (tail * tail + tail * seconds + seconds * seconds / 2.0);
            let (before, charging_ohms) =
                (self.double_layer_volts[n], electrode.transfer_ohms * (1.0 - decay));
            let open_volts = before * decay + self.field_volts[n];
            let amperes =
                drive(n, Load { open_volts, ohms: electrode.series_ohms + charging_ohms });
            let after = before * decay + amperes * charging_ohms;
            // Subnormal numbers are slow.
            self.double_layer_volts[n] = if after.abs() < 1e-30 { 0.0 } else { after };
            self.volts[n] = amperes * electrode.series_ohms + (before + after) / 2.0;
            self.amperes[n] = amperes;
            self.field_volts[n] = self.preparation.brain_volts(n, middle);
        }
        for (from, amperes) in self.amperes.iter().enumerate().filter(|(_, a)| **a != 0.0) {
            for (to, field) in self.field_volts.iter_mut().enumerate().filter(|(n, _)| *n != from) {
                *field += amperes * self.preparation.coupling_ohms / from.abs_diff(to) as f64;
            }
        }
        self.volts.iter_mut().zip(&self.field_volts).for_each(|(volts, field)| *volts += field);
    }
}
