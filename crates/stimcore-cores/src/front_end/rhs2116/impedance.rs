//! The impedance test's wave, and an electrode's impedance from the record of its answer.

use std::f64::consts::{E, PI, TAU};

use anyhow::{Result, ensure};
use nalgebra::Complex;

use super::chip::{CODE_UV, DAC_MIDDLE};
use super::{Corners, Params};

const DAC_CODE_VOLTS: f64 = 4.785e-3;
/// The DAC is followed by two poles here.
const DAC_POLE_HZ: f64 = 10e3;
/// Periods of the sine in a record.
const PERIODS: usize = 4;
/// The most that the steps of the DAC may add to the sine, once they are aliased on to it.
const MOST_ALIASED: f64 = 0.03;

/// An electrode's impedance.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Impedance {
    /// Its size.
    pub ohms: f64,
    /// The lead of the voltage over the current: 0 for a resistor, and -90 for a capacitor.
    pub degrees: f64,
    /// The frequency of the test.
    pub hertz: f64,
}

impl Params {
    /// Frames in a period of the sine.
    fn period_frames(&self) -> usize {
        let most = 256 / PERIODS.max(self.ticks as usize);
        ((self.rate_hz() / self.options.impedance_hz).round() as usize).clamp(4, most)
    }

    pub(super) fn record_frames(&self) -> usize {
        PERIODS * self.period_frames()
    }

    /// The DAC's code in each tick of a period.
    pub(super) fn sine(&self) -> Vec<u8> {
        let points = self.period_frames() * self.ticks as usize;
        let angle = |point: usize| TAU * point as f64 / points as f64;
        (0..points)
            .map(|n| (f64::from(DAC_MIDDLE) + 127.0 * angle(n).sin()).round() as u8)
            .collect()
    }

    /// Seconds from a tick's write to the DAC until `channel` is sampled, in a frame's first tick.
    pub(super) fn sampled_after(&self, channel: usize) -> f64 {
        let place = (channel % self.chip.channels()) as u32;
        // A word is on the bus one after its slot, and acts in the one after that.
        let word = self.writes() + place % self.conversions() + 2;
        let in_tick =
            if word == self.words() { self.tick_cycles } else { word * self.word_cycles() };
        let sampled = place / self.conversions() * self.tick_cycles + in_tick;
        f64::from(sampled - 2 * self.word_cycles() - 8 * self.half_cycles) / self.clock_hz
    }
}

/// What the amplifiers give for each ohm and each farad of series capacitor.
pub struct Response<'a> {
    params: &'a Params,
    hertz: f64,
    /// In volts, with its phase at a write to the DAC of the sine's first point.
    phasor: Complex<f64>,
}

impl<'a> Response<'a> {
    /// Fails if these corners would spoil the test.
    pub fn new(params: &'a Params, corners: Corners) -> Result<Self> {
        let hertz = params.rate_hz() / params.period_frames() as f64;
        let tick_hz = params.rate_hz() * f64::from(params.ticks);
        let codes: Vec<f64> = params.sine().into_iter().map(f64::from).collect();
        let volts = component(&codes, 1) * DAC_CODE_VOLTS;
        // Each code is held for a tick, and the capacitor passes the slope of the result.
        let gain = |hz: f64| {
            let held = Complex::from_polar((PI * hz / tick_hz).sin(), -PI * hz / tick_hz);
            let slope = held * Complex::new(0.0, 2.0 * tick_hz);
            slope / Complex::new(1.0, hz / DAC_POLE_HZ).powi(2) * amplifier(corners, hz)
        };
        let Corners { lower_hz, upper_hz } = corners;
        ensure!(
            amplifier(corners, hertz).norm() > 0.5,
            "the impedance test runs at {hertz:.0} Hz, outside the amplifiers' band of {lower_hz} \
             to {upper_hz} Hz; move the corners"
        );
        let aliased = gain(tick_hz - hertz).norm() + gain(tick_hz + hertz).norm();
        ensure!(
            aliased <= MOST_ALIASED * gain(hertz).norm(),
            "an upper corner of {upper_hz} Hz lets the steps of the impedance test's wave through, \
             near {tick_hz:.0} Hz; lower it for the test, or use a design with a shorter tick_us"
        );
        Ok(Self { params, hertz, phasor: volts * gain(hertz) })
    }

    /// The current's peak over its sine's. Each step of the DAC is a spike, which across a resistor
    /// can overload the amplifier ahead of its low-pass, where no sample shows it.
    pub fn crest(&self) -> f64 {
        (self.params.tick_us() * 1e-6 * TAU * DAC_POLE_HZ / E).max(1.0)
    }

    /// From a record of `channel` through a series capacitor of `farads`.
    pub fn impedance(&self, record: &[i64], channel: usize, farads: f64) -> Impedance {
        let delay = Complex::from_polar(1.0, TAU * self.hertz * self.params.sampled_after(channel));
        let ohms = amplitude(record) * CODE_UV * 1e-6 / (self.phasor * delay * farads);
        Impedance { ohms: ohms.norm(), degrees: ohms.arg().to_degrees(), hertz: self.hertz }
    }
}

/// The sine in a record, in codes. A Hann window keeps the offset and slow signals out.
pub fn amplitude(record: &[i64]) -> Complex<f64> {
    let window = |n: usize| 1.0 - (TAU * n as f64 / record.len() as f64).cos();
    let weighted: Vec<f64> =
        record.iter().enumerate().map(|(n, &x)| x as f64 * window(n)).collect();
    component(&weighted, PERIODS)
}

/// The phasor of the part of `values` that has this many periods in them.
fn component(values: &[f64], periods: usize) -> Complex<f64> {
    let count = values.len() as f64;
    let term = |(n, &x): (usize, &f64)| Complex::from_polar(x, -TAU * (periods * n) as f64 / count);
    values.iter().enumerate().map(term).sum::<Complex<f64>>() * 2.0 / count
}

/// One high-pass pole, and a third-order Butterworth low-pass.
fn amplifier(corners: Corners, hz: f64) -> Complex<f64> {
    let [low, s] =
        [corners.lower_hz, corners.upper_hz].map(|corner| Complex::new(0.0, hz / corner));
    low / (1.0 + low) / ((1.0 + s) * (1.0 + s + s * s))
}
