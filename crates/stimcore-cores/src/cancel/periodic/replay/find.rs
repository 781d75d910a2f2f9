//! Whether a recording has periodic stimulation, and at what rate.

use std::ops::Range;

use anyhow::Result;
use stimcore_signals::recording::Source;

use super::comb::Comb;
use super::excerpt::{self, Overview};
use super::lines::{self, Line, Spectrum};
use crate::periodic::params::MAX_BLOCK;

/// The channels with the most prominent lines that are tried in each stretch.
const CHANNELS_TRIED: usize = 4;
const MAINS_HZ: [f64; 2] = [50.0, 60.0];
/// Slower pulses than this are a heart's, or work for a template.
const SLOWEST_PULSES_HZ: f64 = 3.5;

/// Periodic stimulation, with the stretch of the recording in which it was found.
pub(crate) struct Stimulation {
    /// The rate at which it repeats. Without a hint it is the lowest of its aliases.
    pub rate_hz: f64,
    /// It is the hum of the mains, and nothing else was found.
    pub is_mains: bool,
    pub(super) comb: Comb,
    pub(super) range: Range<usize>,
    /// Of each channel, in that stretch.
    pub(super) waves: Vec<Vec<f64>>,
    pub(super) spectra: Vec<Spectrum>,
}

/// Looks for periodic stimulation on these columns, near `hint_hz` if that is given.
///
/// Only a machine keeps a rate so well that its harmonics are as narrow as a spectrum can show,
/// which tells it from rhythms, discharges and heartbeats.
#[allow(dead_code, reason = "for the choice among cancellers")]
pub(crate) fn find(
    source: &mut dyn Source,
    columns: &[usize],
    rate: f64,
    hint_hz: Option<f64>,
) -> Result<Option<Stimulation>> {
    let overview = Overview::new(source, columns, rate)?;
    find_in(&overview, source, columns, rate, hint_hz)
}

pub(super) fn find_in(
    overview: &Overview,
    source: &mut dyn Source,
    columns: &[usize],
    rate: f64,
    hint_hz: Option<f64>,
) -> Result<Option<Stimulation>> {
    let mut hum = None;
    for range in overview.stretches() {
        let (waves, window) = (excerpt::load(source, columns, &range)?, lines::window(range.len()));
        let spectra: Vec<_> = waves.iter().map(|wave| Spectrum::new(wave, &window)).collect();
        let mut candidates: Vec<_> = spectra.iter().map(|one| (one, one.lines())).collect();
        let weight = |lines: &[Line]| lines.iter().map(|line| line.prominence.ln()).sum::<f64>();
        candidates.sort_by(|a, b| weight(&b.1).total_cmp(&weight(&a.1)));
        let combs = (candidates.into_iter().take(CHANNELS_TRIED))
            .flat_map(|(spectrum, lines)| combs(spectrum, lines, rate, hint_hz));
        let Some((comb, is_mains)) = combs.min_by_key(|found| found.1) else { continue };
        let found =
            Stimulation { rate_hz: comb.rate * rate, is_mains, comb, range, waves, spectra };
        if !is_mains {
            return Ok(Some(found));
        }
        hum.get_or_insert(found);
    }
    Ok(hum)
}

/// The convincing combs of one channel, each with whether it is the mains: up to one of each.
fn combs(
    spectrum: &Spectrum,
    mut lines: Vec<Line>,
    rate: f64,
    hint_hz: Option<f64>,
) -> Vec<(Comb, bool)> {
    let mut found = Vec::new();
    while let Some(comb) = Comb::find(&lines, spectrum.bin, hint_hz.map(|hz| hz / rate)) {
        let is_mains = hint_hz.is_none() && is_hum(&comb, spectrum, rate);
        lines.retain(|line| comb.frequencies().all(|taken| taken != line.frequency));
        let fits_a_block = 1.05 / comb.rate < MAX_BLOCK as f64;
        if fits_a_block && (hint_hz.is_some() || convinces(&comb, spectrum, rate)) {
            found.push((comb, is_mains));
        }
        if !is_mains {
            break;
        }
    }
    found
}

/// Pulses at 50 or 60 Hz have most of their power in their higher harmonics, and hum has not.
fn is_hum(comb: &Comb, spectrum: &Spectrum, rate: f64) -> bool {
    let low = spectrum.shares((1..=5).map(|k| f64::from(k) * comb.rate))[0];
    let is_near = |mains: f64| {
        // A recorder's notch may have left only a harmonic.
        (1..=3).map(f64::from).any(|k| {
            let reach = if k == 1.0 { 0.005 } else { 0.001 };
            (comb.rate * rate / (k * mains) - 1.0).abs() < reach && (k == 1.0 || low < 0.5)
        })
    };
    MAINS_HZ.into_iter().any(is_near) && low > 0.6 * spectrum.shares(comb.frequencies())[0]
}

/// Whether a comb that nobody asked for is a machine's, and large enough to matter.
fn convinces(comb: &Comb, spectrum: &Spectrum, rate: f64) -> bool {
    let by_height =
        |a: &&(usize, Line), b: &&(usize, Line)| a.1.prominence.total_cmp(&b.1.prominence);
    let Some(&(_, tallest)) = comb.teeth.iter().max_by(by_height) else { return false };
    let (periods, is_pulsed) = (comb.rate / spectrum.bin, comb.teeth.len() > 4);
    // A rhythm can keep time for tens of cycles, but it does not stand so far above its floor.
    let is_lasting = periods > 400.0 || (periods > 16.0 && tallest.prominence > 3e3);
    let [raw, whitened] = spectrum.shares(comb.frequencies());
    tallest.prominence > 200.0
        && is_lasting
        && spectrum.spread(tallest.frequency) < 0.05
        && raw.max(whitened) > 0.05
        && (!is_pulsed || comb.rate * rate > SLOWEST_PULSES_HZ)
}
