//! Choosing the memory and the tail by trying them on the loudest channel. Each sample is
//! cancelled before it is learned from, so a trial gains nothing by fitting the neural signal.

use std::ops::Range;

use anyhow::Result;
use stimcore_signals::recording::{Source, for_each_block, read_columns};

use crate::flags::BLANKED;
use crate::framework::model::Beat;
use crate::framework::model::Pulse;
use crate::template::Params;
use crate::template::golden::Golden;
use crate::template::stream::Canceller;

/// The values of `pulses` that are tried, longest first.
const MEMORIES: [i64; 4] = [255, 64, 16, 6];
/// The samples on which time constants are tried.
const EXCERPT: usize = 1 << 19;
/// Tails are followed if that leaves less than this share of the power.
const WORTHWHILE: f64 = 0.95;

/// One channel, with the pulses and the flags that the core gets.
pub struct Scene<'a> {
    pub column: usize,
    pub schedule: &'a [(i64, Pulse)],
    pub held: &'a [Range<usize>],
}

struct Trial<'a> {
    params: Params,
    model: Golden,
    /// What is still to come.
    scene: Scene<'a>,
    covered_until: i64,
    /// The output's recent mean, and the weight of a new sample in it.
    level: Option<f64>,
    weight: f64,
    /// The sum of squares about that mean, under the pulses.
    left: f64,
}

impl<'a> Trial<'a> {
    fn new(params: Params, scene: &Scene<'a>, weight: f64) -> Self {
        let (params, scene) = (Params { channels: 1, ..params }, Scene { ..*scene });
        let model = Golden::new(&params);
        Self { params, model, scene, covered_until: 0, level: None, weight, left: 0.0 }
    }

    fn push(&mut self, now: usize, x: f64) {
        while let [(frame, pulse), later @ ..] = self.scene.schedule
            && *frame <= now as i64
        {
            self.model.trigger_on(pulse.table, self.params.pulse_codes(*pulse));
            (self.scene.schedule, self.covered_until) = (later, frame + self.params.taps as i64);
        }
        while let [past, later @ ..] = self.scene.held
            && past.end <= now
        {
            self.scene.held = later;
        }
        let is_held = self.scene.held.first().is_some_and(|held| held.contains(&now));
        let Beat { value, flags, .. } =
            self.model.cancel(Beat::new(0, 1, x, BLANKED * u8::from(is_held)));
        if is_held {
            return;
        }
        let level = self.level.get_or_insert(value);
        if flags == 0 && (now as i64) < self.covered_until {
            self.left += (value - *level) * (value - *level);
        }
        *level += self.weight * (value - *level);
    }
}

/// The longest memory that leaves the output hardly rougher than the best one does.
pub fn memory(params: &Params, source: &mut dyn Source, scene: &Scene) -> Result<i64> {
    let mut trials =
        MEMORIES.map(|pulses| Trial::new(Params { pulses, usable: 1, ..*params }, scene, 1.0));
    let width = source.info().channels.len();
    for_each_block(source, |first, frames| {
        for (now, frame) in (first..).zip(frames.chunks(width)) {
            trials.iter_mut().for_each(|trial| trial.push(now, frame[scene.column]));
        }
        Ok(())
    })?;
    let least = trials.iter().map(|trial| trial.left).fold(f64::INFINITY, f64::min);
    Ok(MEMORIES[trials.iter().position(|trial| trial.left <= 1.05 * least).unwrap_or(0)])
}

/// The time constant in milliseconds that leaves least where pulses overlap, or 0 if none helps.
pub fn tail_ms(params: &Params, source: &mut dyn Source, scene: &Scene) -> Result<f64> {
    let overlaps = |pair: &[(i64, Pulse)]| pair[1].0 - pair[0].0 < params.taps as i64;
    let Some(first) = scene.schedule.windows(2).position(overlaps) else { return Ok(0.0) };
    let scene = &Scene { schedule: &scene.schedule[first..], ..*scene };
    let start = (scene.schedule[0].0 - 1).max(0) as usize;
    let wave = read_columns(source, &[scene.column], start..start + EXCERPT)?.remove(0);
    let left = |tail_ms: f64| {
        let weight = (2.0 / params.taps as f64).min(1.0);
        let mut trial = Trial::new(Params { tail_ms, ..*params }, scene, weight);
        (start..).zip(&wave).for_each(|(now, &x)| trial.push(now, x));
        (trial.left, tail_ms)
    };
    let better = |a: (f64, f64), b: (f64, f64)| if b.0 < a.0 { b } else { a };
    let octaves = (0..=params.taps.ilog2() + 1).map(|n| 1e3 * f64::from(1 << n) / params.rate_hz);
    let coarse = octaves.map(left).fold((f64::INFINITY, 0.0), better);
    let finer = |best: (f64, f64), halvings: i32| {
        let factor = 0.5_f64.powi(halvings).exp2();
        [best.1 / factor, best.1 * factor].map(left).into_iter().fold(best, better)
    };
    let (least, tail_ms) = (1..8).fold(coarse, finer);
    Ok(if least < WORTHWHILE * left(0.0).0 { tail_ms.min(1e4) } else { 0.0 })
}
