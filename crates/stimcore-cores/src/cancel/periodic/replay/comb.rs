//! The rate whose harmonics, folded by sampling, best explain a set of lines.

use super::lines::{Line, folded};
use crate::periodic::params::MAX_HARMONICS;

/// What a harmonic without a line costs. A line earns the logarithm of its prominence.
const MISS: f64 = 1.5;
/// How far from a rate that the user gave the true one may be.
pub const NEAR: f64 = 0.02;

#[derive(Clone, Debug)]
pub struct Comb {
    /// In cycles a sample.
    pub rate: f64,
    /// Each harmonic that has a line, with that line.
    pub teeth: Vec<(usize, Line)>,
    /// Pulses were counted at this rate, or at twice it.
    pub is_counted: bool,
    score: f64,
}

impl Comb {
    /// The best comb near `hint`, or at half of it, as with alternating polarity. Without a
    /// hint its rate is the lowest of the aliases, which are all the same to the canceller.
    pub fn find(lines: &[Line], bin: f64, hint: Option<f64>) -> Option<Self> {
        let mut strongest = lines.to_vec();
        strongest.sort_by(|a, b| b.prominence.total_cmp(&a.prominence));
        let seen =
            strongest.iter().take(48).chain(lines.iter().take(24)).map(|line| line.frequency);
        // A high-pass filter may have taken the first harmonics away.
        let hidden = strongest.iter().take(8).flat_map(|line| {
            let above = strongest.iter().take(32).map(|other| other.frequency - line.frequency);
            let spacing = above.filter(|gap| *gap > 0.0).min_by(f64::total_cmp);
            let harmonic = |rate: f64| (line.frequency / rate).round().max(1.0);
            let guesses = [spacing, spacing.map(|gap| gap / 2.0), hint].into_iter().flatten();
            guesses.map(harmonic).chain([2.0, 3.0]).map(|k| line.frequency / k).collect::<Vec<_>>()
        });
        let rates: Vec<f64> = seen.chain(hidden).collect();
        let best_of = |rates: &mut dyn Iterator<Item = f64>| {
            Self::best(rates.map(|rate| Self::new(lines, bin, rate)).collect())
        };
        let free = best_of(&mut rates.iter().copied());
        let Some(hint) = hint else { return free };
        let place = |&rate: &f64| {
            let aliases = [hint, hint / 2.0].into_iter().flat_map(|wanted: f64| {
                [wanted.floor() + rate, wanted.ceil() - rate].map(|alias| (alias, wanted))
            });
            let off = |&(alias, wanted): &(f64, f64)| (alias / wanted - 1.0).abs();
            let near = aliases.filter(|pair| off(pair) < NEAR);
            near.min_by(|a, b| off(a).total_cmp(&off(b))).map(|nearest| nearest.0)
        };
        // Near any rate there is one that meets a few of another's lines by chance.
        let is_borrowed = |hinted: &Self, free: &Self| {
            let is_shared = |place: &f64| free.frequencies().any(|other| other == *place);
            let has_first = hinted.teeth[0].0 == 1 && 2 * hinted.teeth.len() > hinted.highest();
            hinted.score < 0.5 * free.score
                && !has_first
                && 2 * hinted.frequencies().filter(is_shared).count() > hinted.teeth.len()
        };
        best_of(&mut rates.iter().filter_map(place))
            .filter(|hinted| free.is_none_or(|free| !is_borrowed(hinted, &free)))
    }

    /// The comb at the rate at which pulses were `counted`, if that has the same lines.
    pub fn settled_by(self, counted: Option<f64>, lines: &[Line], bin: f64) -> Self {
        let Some(counted) = counted else { return self };
        if [1.0, 0.5].iter().any(|share| (self.rate / (share * counted) - 1.0).abs() < NEAR) {
            return Self { is_counted: true, ..self };
        }
        let alias = Self::find(lines, bin, Some(counted)).filter(|c| c.score > 0.7 * self.score);
        alias.map_or(self, |alias| Self { is_counted: true, ..alias })
    }

    /// If stimulation is locked to the sample clock, many rates have the same lines in another
    /// order. The true one has them in the order of a smooth spectrum.
    fn best(combs: Vec<Self>) -> Option<Self> {
        let best = combs.iter().max_by(|a, b| a.score.total_cmp(&b.score))?;
        let is_rival = |comb: &&Self| {
            comb.score > 0.7 * best.score
                && 10 * comb.teeth.len() >= 9 * best.teeth.len()
                && comb.roughness() < 0.8 * best.roughness()
        };
        let rivals = combs.iter().filter(is_rival);
        let smoothest =
            rivals.max_by(|a, b| (a.score / a.roughness()).total_cmp(&(b.score / b.roughness())));
        Some(smoothest.unwrap_or(best).clone()).filter(|comb| comb.score > 0.0)
    }

    /// The mean change in the logarithm of the power from one line to the next.
    fn roughness(&self) -> f64 {
        let changes =
            self.teeth.windows(2).map(|pair| (pair[1].1.power / pair[0].1.power).ln().abs());
        changes.sum::<f64>() / self.teeth.len().max(1) as f64
    }

    /// The highest harmonic that has a line.
    pub fn highest(&self) -> usize {
        self.teeth.last().map_or(1, |tooth| tooth.0)
    }

    /// Goes up the harmonics of about `rate`, which each line that is met makes more exact.
    fn new(lines: &[Line], bin: f64, mut rate: f64) -> Self {
        let (mut teeth, mut is_taken) = (Vec::new(), vec![false; lines.len()]);
        let (mut score, mut weights, mut best) = (0.0, 0.0, (0.0, 0, rate));
        for harmonic in 1..=MAX_HARMONICS {
            let (k, last) =
                (harmonic as f64, teeth.last().map_or(1, |tooth: &(usize, Line)| tooth.0));
            let (signed, reach) =
                (k * rate - (k * rate).round(), bin * (0.7 + 0.1 * k / last as f64));
            let index = lines.partition_point(|line| line.frequency < signed.abs() - reach);
            match lines.get(index).filter(|line| line.frequency < signed.abs() + reach) {
                None => score -= MISS,
                Some(_) if std::mem::replace(&mut is_taken[index], true) => {}
                Some(&line) => {
                    let weight = line.prominence.min(1e4) * k * k;
                    weights += weight;
                    rate += weight / weights * (line.frequency.copysign(signed) - signed) / k;
                    score += line.prominence.ln() * (1.0 - 0.5 * k / MAX_HARMONICS as f64);
                    teeth.push((harmonic, line));
                }
            }
            if score > best.0 {
                best = (score, teeth.len(), rate);
            }
        }
        teeth.truncate(best.1);
        Self { rate: best.2, teeth, is_counted: false, score: best.0 }
    }

    pub fn frequencies(&self) -> impl Iterator<Item = f64> {
        self.teeth.iter().map(|tooth| folded(tooth.1.frequency))
    }
}
