//! The overlay of the last pulses, each less its value just before.

use serde_json::{Value, json};

use super::excerpts::Excerpt;
use super::packed;
use super::trace::PLOT_BITS;

const MOST_PULSES: usize = 40;
/// In samples.
const WINDOW: std::ops::RangeInclusive<usize> = 12..=240;
/// Edges closer than this belong to one pulse.
const PULSE_SECONDS: f64 = 2.5e-3;

pub(super) fn overlay(excerpts: &[(&str, &Excerpt)], triggers: &[f64], rate: Option<f64>) -> Value {
    let steepest = |(_, excerpt): &(&str, &Excerpt)| steep_slope(&excerpt.before);
    let slope = excerpts.iter().map(steepest).max_by(|a, b| a.abs().total_cmp(&b.abs()));
    let apart = rate.map_or(8, |rate| (PULSE_SECONDS * rate) as usize + 2);
    let mut found = excerpts.iter().map(|(_, excerpt)| match triggers {
        [] => (excerpt, edges(&excerpt.before, slope.unwrap_or(0.0) / 2.0, apart)),
        _ => (excerpt, within(excerpt, triggers)),
    });
    let (mut lead, mut before, mut after) = (0, Vec::new(), Vec::new());
    if let Some((excerpt, onsets)) = found.rfind(|(_, onsets)| !onsets.is_empty()) {
        let mut gaps: Vec<_> = onsets.windows(2).map(|pair| pair[1] - pair[0]).collect();
        gaps.sort_unstable();
        let length =
            *gaps.get(gaps.len() / 2).unwrap_or(WINDOW.end()).clamp(WINDOW.start(), WINDOW.end());
        lead = length / 4;
        let starts = onsets.iter().rev().filter_map(|onset| onset.checked_sub(lead));
        for start in starts.filter(|start| start + length <= excerpt.after.len()).take(MOST_PULSES)
        {
            for (pulses, wave) in [(&mut before, &excerpt.before), (&mut after, &excerpt.after)] {
                let pulse: Vec<_> =
                    wave[start..][..length].iter().map(|x| x - wave[start]).collect();
                pulses.push(packed(&pulse, PLOT_BITS));
            }
        }
    }
    json!({ "triggered": !triggers.is_empty(), "lead": lead, "before": before, "after": after })
}

fn within(excerpt: &Excerpt, triggers: &[f64]) -> Vec<usize> {
    let inside = |at: &f64| (0.0..excerpt.before.len() as f64).contains(at);
    let onsets = triggers.iter().map(|at| at.round() - excerpt.start as f64).filter(inside);
    let mut onsets: Vec<_> = onsets.map(|at| at as usize).collect();
    onsets.sort_unstable();
    onsets
}

/// A step between samples, with its sign, that only a few glitches exceed.
fn steep_slope(wave: &[f64]) -> f64 {
    let mut steps: Vec<_> =
        wave.windows(2).map(|w| w[1] - w[0]).filter(|s| s.is_finite()).collect();
    steps.sort_unstable_by(|a, b| b.abs().total_cmp(&a.abs()));
    steps.get(3).copied().unwrap_or(0.0)
}

/// The steepest sample of each run of steps beyond `threshold`, in its direction.
fn edges(wave: &[f64], threshold: f64, apart: usize) -> Vec<usize> {
    let steepness = |n: usize| (wave[n] - wave[n - 1]) / threshold;
    let mut edges: Vec<usize> = Vec::new();
    for n in (1..wave.len()).filter(|&n| steepness(n) > 1.0) {
        match edges.last_mut() {
            Some(last) if n - *last < apart && steepness(n) > steepness(*last) => *last = n,
            Some(last) if n - *last < apart => {}
            _ => edges.push(n),
        }
    }
    edges
}
