//! From the stimulation that was found to the core's keys.

use anyhow::Result;

use super::excerpt::Overview;
use super::find::{Stimulation, VISIBLE_SHARE};
use super::lines::{LOBE, PROMINENT, folded};
use super::shape::Cycle;
use crate::flags::HELD;
use crate::framework::model::Beat;
use crate::periodic::Params;
use crate::periodic::params::{MAX_BLOCK, MAX_HARMONICS, USUAL_GUARD};
use crate::periodic::stream::Streamed;
use crate::replay::Scale;

/// The prominence from which a harmonic's line is more than its notch would cost.
const WORTH_A_NOTCH: f64 = 16.0;
/// A line beyond this many harmonics without one is something else's.
const LONGEST_GAP: usize = 12;
/// The values of `memory_log2` that are tried, longest first.
const MEMORIES: [u32; 4] = [10, 8, 6, 4];
/// The share of the signal that the notches may take, times the memory in blocks.
const NOTCH_COST: f64 = 1.5;

pub struct Choice {
    /// The harmonics that carry artifact, in order. Not empty.
    pub harmonics: Vec<usize>,
    /// For each channel, whether it has an artifact.
    pub affected: Vec<bool>,
    pub tracked: usize,
    pub continuous: bool,
    pub guard: i64,
    pub lead: i64,
    /// The samples that it takes the closest two notches to beat once.
    pub beat: f64,
}

impl Choice {
    pub fn new(found: &Stimulation, overview: &Overview) -> Self {
        let Stimulation { comb, spectra, waves, .. } = found;
        let (rate, channels) = (comb.rate, 0..spectra.len());
        let has_lines = |channel: usize| {
            comb.frequencies().any(|frequency| spectra[channel].prominence(frequency) > PROMINENT)
        };
        let lined: Vec<usize> = channels.clone().filter(|&channel| has_lines(channel)).collect();
        let harmonics = harmonics(found, &lined);
        let notches = || harmonics.iter().map(|&k| folded(k as f64 * rate));
        // The core's offset takes up what is slower than this.
        let drift = notches().fold(rate, f64::min) / 16.0;
        let shares =
            lined.iter().map(|&channel| (channel, spectra[channel].shares(notches(), drift)[1]));
        let rank = |&(channel, share): &(usize, f64)| {
            let is_whole = overview.courses[channel].stuck() < overview.samples / 100;
            (share > VISIBLE_SHARE, is_whole, share.to_bits())
        };
        let (tracked, share) = shares.max_by_key(rank).unwrap_or_default();

        let mut places: Vec<f64> = notches().chain([0.0]).collect();
        places.sort_by(f64::total_cmp);
        let closest = places.windows(2).map(|pair| pair[1] - pair[0]).fold(rate, f64::min);
        let cycles: Vec<_> = lined.iter().filter_map(|&c| Cycle::new(&waves[c], rate)).collect();
        // A harmonic that aliases to near zero is told from the neural signal only by the rest.
        let has_slow_alias = places.get(1).is_some_and(|lowest| *lowest < rate / 2.0);
        let rest = Cycle::new(&waves[tracked], rate).and_then(|cycle| cycle.rest());
        let is_worth_it = |&(end, _): &(usize, i64)| {
            let verdicts: Vec<_> = cycles.iter().filter_map(|c| c.gains_from_rest(end)).collect();
            !verdicts.contains(&false) && (has_slow_alias || !verdicts.is_empty())
        };
        Self {
            affected: channels
                .map(|c| lined.contains(&c) || overview.is_louder_elsewhere(c, &found.range))
                .collect(),
            tracked,
            continuous: share < VISIBLE_SHARE,
            guard: cycles.iter().map(Cycle::guard).max().unwrap_or(USUAL_GUARD),
            lead: rest.filter(is_worth_it).map_or(0, |rest| rest.1),
            beat: 1.0 / closest,
            harmonics,
        }
    }

    /// Close notches need a block of about a quarter of their beat, if the recording can spare that.
    pub fn block(&self, found: &Stimulation, harmonics: usize) -> usize {
        let least = Params::least_block(harmonics, 1.0 / found.comb.rate);
        ((self.beat / 4.0) as usize).min(found.range.len() / 24).clamp(least, MAX_BLOCK)
    }
}

/// Those with a line on one of these channels. Of two that alias to one place, the lower serves.
fn harmonics(found: &Stimulation, channels: &[usize]) -> Vec<usize> {
    let (rate, apart) = (found.comb.rate, LOBE as f64 / 2.0 * found.spectra[0].bin);
    let (mut kept, mut places) = (Vec::new(), vec![0.0]);
    let sure = found.comb.highest();
    for harmonic in 1..=MAX_HARMONICS {
        if harmonic > kept.last().map_or(sure, |&last| sure.max(last)) + LONGEST_GAP {
            break;
        }
        let place = folded(harmonic as f64 * rate);
        let has_line = |&channel: &usize| found.spectra[channel].prominence(place) > WORTH_A_NOTCH;
        // Pulses have every harmonic, though the neural signal may hide the low ones in so short
        // a stretch.
        let is_expected =
            harmonic < sure && place > rate / 2.0 && found.comb.teeth.len() > sure * 3 / 4;
        if places.iter().all(|other| (place - other).abs() > apart)
            && (is_expected || channels.iter().any(has_line))
        {
            kept.push(harmonic);
            places.push(place);
        }
    }
    if kept.is_empty() { vec![sure] } else { kept }
}

/// The memory from which a shorter one gains less than its wider notches cost.
/// Each sample is cancelled before it is learned from, so a short memory gains nothing by
/// fitting the neural signal.
pub fn memory_log2(params: &Params, omit: &[u32], wave: &[f64], scale: Scale) -> Result<u32> {
    let roughness = |memory_log2| {
        let alone = Params { channels: 1, tracked_channel: 0, guard: 0, memory_log2, ..*params };
        let mut model = Streamed::<i64>::new(&Params { triggered: false, ..alone });
        model.omit(omit)?;
        let (mut last, mut sum) = (0.0, 0.0);
        for (index, &value) in wave.iter().enumerate() {
            let out = model.cancel(Beat::new(0, 1, scale.code(value).0 as f64, 0));
            if 2 * index > wave.len() && out.flags & HELD == 0 {
                sum += (out.value - last) * (out.value - last);
            }
            last = out.value;
        }
        anyhow::Ok(sum)
    };
    let mut best = (MEMORIES[0], roughness(MEMORIES[0])?);
    // A memory that the stretch is too short to fill leaves as much as the one before.
    for memory in MEMORIES.into_iter().skip(1).filter(|log2| params.block << log2 < wave.len() / 2)
    {
        let left = roughness(memory)?;
        if left < (1.0 - NOTCH_COST / f64::from(1 << memory)) * best.1 {
            best = (memory, left);
        } else if left > best.1 {
            break;
        }
    }
    Ok(best.0)
}
