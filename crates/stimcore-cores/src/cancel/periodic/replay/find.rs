//! Whether a recording has periodic stimulation, and at what rate.

use std::ops::Range;

use anyhow::Result;
use stimcore_signals::recording::Source;

use super::comb::Comb;
use super::excerpt::{FEWEST_SAMPLES, Overview};
use super::lines::{self, Line, Spectrum};
use super::shape::pulse_rate;
use crate::periodic::params::MAX_BLOCK;

/// The channels with the most prominent lines that are tried in each stretch.
const CHANNELS_TRIED: usize = 4;
/// With less of the whitened signal than this, one block cannot show whether stimulation is on.
pub(super) const VISIBLE_SHARE: f64 = 0.85;
/// The combs that are tried on a channel, where the strongest are a heart's or the mains'.
const COMBS_TRIED: usize = 4;
const MAINS_HZ: [f64; 2] = [50.0, 60.0];
/// Slower pulses than this are a heart's, or work for a template.
const SLOWEST_PULSES_HZ: f64 = 3.5;

/// Periodic stimulation, with the stretch of the recording in which it was found.
pub struct Stimulation {
    /// The rate at which it repeats. Without a hint it is the lowest of its aliases.
    pub rate_hz: f64,
    /// It is the hum of the mains, and nothing else was found.
    pub is_mains: bool,
    pub comb: Comb,
    pub range: Range<usize>,
    /// Of each channel, in that stretch.
    pub waves: Vec<Vec<f64>>,
    pub spectra: Vec<Spectrum>,
}

/// Looks for periodic stimulation on the overview's channels, near `hint_hz` if that is given.
///
/// Only a machine keeps a rate so well that its harmonics are as narrow as a spectrum can show,
/// which tells it from rhythms, discharges and heartbeats.
pub fn find(
    overview: &Overview,
    source: &mut dyn Source,
    rate: f64,
    hint_hz: Option<f64>,
) -> Result<Option<Stimulation>> {
    let search = Search { rate, hint_hz };
    let (mut best, mut doubtful) = (Best { takes_smeared: hint_hz.is_some(), found: None }, None);
    for range in overview.stretches() {
        let Some((verdict, found)) =
            search.examine(overview.load(source, &range)?, range.start, false)
        else {
            continue;
        };
        if verdict == Verdict::Clear {
            // Close aliases beat, which cuts the level into stretches too short to resolve them.
            let whole = overview.whole();
            if 3 * range.len() < whole.len()
                && let Some((Verdict::Clear, longer)) =
                    search.examine(overview.load(source, &whole)?, whole.start, false)
            {
                return Ok(Some(longer));
            }
            return Ok(Some(found));
        }
        if verdict != Verdict::Hum {
            doubtful.get_or_insert_with(|| (range, found.waves.clone()));
        }
        best.consider(verdict, found);
    }
    // Lost samples and restarts smear some lines or all, but a piece between two is still clean.
    if let Some((range, waves)) = doubtful {
        let lengths = [4, 16].map(|count| range.len() / count);
        for length in lengths.into_iter().filter(|length| *length >= FEWEST_SAMPLES) {
            for start in (0..=range.len() - length).step_by(length) {
                let waves = waves.iter().map(|wave| wave[start..start + length].to_vec()).collect();
                match search.examine(waves, range.start + start, true) {
                    Some((Verdict::Clear, found)) => return Ok(Some(found)),
                    Some((verdict, found)) => best.consider(verdict, found),
                    None => {}
                }
            }
        }
    }
    Ok(best.found.map(|best| best.1))
}

/// The first comb with the best verdict so far.
struct Best {
    takes_smeared: bool,
    found: Option<(Verdict, Stimulation)>,
}

impl Best {
    fn consider(&mut self, verdict: Verdict, found: Stimulation) {
        let is_better = self.found.as_ref().is_none_or(|best| verdict < best.0);
        if is_better && (verdict != Verdict::Smeared || self.takes_smeared) {
            self.found = Some((verdict, found));
        }
    }
}

/// What a comb is, the most wanted first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Verdict {
    /// Its lines are narrow, and are most of the whitened signal.
    Clear,
    /// They are narrow, but there is much else.
    Faint,
    Smeared,
    Hum,
}

struct Search {
    rate: f64,
    hint_hz: Option<f64>,
}

impl Search {
    /// The best comb of these waves, which start at the sample `start`.
    fn examine(
        &self,
        waves: Vec<Vec<f64>>,
        start: usize,
        is_piece: bool,
    ) -> Option<(Verdict, Stimulation)> {
        let range = start..start + waves[0].len();
        let window = lines::window(range.len());
        let spectra: Vec<_> = waves.iter().map(|wave| Spectrum::new(wave, &window)).collect();
        let mut candidates: Vec<_> = spectra.iter().map(Spectrum::lines).enumerate().collect();
        let weight = |lines: &[Line]| lines.iter().map(|line| line.prominence.ln()).sum::<f64>();
        candidates.sort_by(|a, b| weight(&b.1).total_cmp(&weight(&a.1)));
        let combs = (candidates.into_iter().take(CHANNELS_TRIED))
            .flat_map(|(n, lines)| self.combs(&waves[n], &spectra[n], lines, is_piece));
        let (verdict, comb) = combs.min_by_key(|found| found.0)?;
        let (rate_hz, is_mains) = (comb.rate * self.rate, verdict == Verdict::Hum);
        Some((verdict, Stimulation { rate_hz, is_mains, comb, range, waves, spectra }))
    }

    /// The combs of one channel, from the strongest to the first that is stimulation.
    fn combs(
        &self,
        wave: &[f64],
        spectrum: &Spectrum,
        mut lines: Vec<Line>,
        is_piece: bool,
    ) -> Vec<(Verdict, Comb)> {
        let (mut found, hint) = (Vec::new(), self.hint_hz.map(|hz| hz / self.rate));
        let counted = if hint.is_none() && !lines.is_empty() { pulse_rate(wave) } else { None };
        for _ in 0..COMBS_TRIED {
            let Some(comb) = Comb::find(&lines, spectrum.bin, hint) else { break };
            let comb = comb.settled_by(counted, &lines, spectrum.bin);
            let is_hum = hint.is_none() && self.is_hum(&comb, spectrum);
            lines.retain(|line| comb.frequencies().all(|taken| taken != line.frequency));
            let verdict = match self.judge(&comb, spectrum, is_piece) {
                Some(_) if is_hum => Some(Verdict::Hum),
                verdict => verdict,
            };
            found.extend(verdict.map(|verdict| (verdict, comb)));
            if verdict.is_some_and(|verdict| verdict <= Verdict::Faint) {
                break;
            }
        }
        found
    }

    /// Hum has its power in its first harmonics, and pulses at 50 or 60 Hz have not. A notch may
    /// have taken the first of all, but what is left is then not most of the signal.
    fn is_hum(&self, comb: &Comb, spectrum: &Spectrum) -> bool {
        let share =
            |harmonics| spectrum.shares((1..=harmonics).map(|k| f64::from(k) * comb.rate), 0.0)[0];
        let is_near = |harmonic: f64, reach: f64| {
            MAINS_HZ.iter().any(|hz| (comb.rate * self.rate / (harmonic * hz) - 1.0).abs() < reach)
        };
        let (is_first, is_higher) =
            (is_near(1.0, 0.005), is_near(2.0, 0.001) || is_near(3.0, 0.001));
        (is_first || is_higher) && {
            let all = spectrum.shares(comb.frequencies(), 0.0)[0];
            (is_first && share(1) > 0.5 * all) || (all < 0.5 && share(7) > 0.6 * all)
        }
    }

    /// None unless the user asked for the comb, or it could be a machine's and is large enough.
    fn judge(&self, comb: &Comb, spectrum: &Spectrum, is_piece: bool) -> Option<Verdict> {
        let height = comb.teeth.iter().map(|tooth| tooth.1.prominence).fold(0.0, f64::max);
        let (periods, is_pulsed) = (comb.rate / spectrum.bin, comb.teeth.len() > 4);
        // A rhythm can keep time for tens of cycles, but it does not stand so far above its floor.
        // Among many short pieces one may do both by chance, so a piece must do better still.
        let least_height = match periods {
            _ if is_piece => 1e5,
            400.0.. => 200.0,
            _ => 3e3,
        };
        let [raw, whitened] = spectrum.shares(comb.frequencies(), 0.0);
        let could_be = periods > 16.0
            && raw.max(whitened) > 0.05
            && (!is_pulsed || comb.rate * self.rate > SLOWEST_PULSES_HZ);
        let is_asked_for = self.hint_hz.is_some();
        if 1.05 / comb.rate > MAX_BLOCK as f64 || !(is_asked_for || could_be) {
            return None;
        }
        if spectrum.spread(comb.frequencies()) > 0.05 {
            return (is_asked_for || height > 200.0).then_some(Verdict::Smeared);
        }
        let verdict = if whitened > VISIBLE_SHARE { Verdict::Clear } else { Verdict::Faint };
        (is_asked_for || height > least_height).then_some(verdict)
    }
}
