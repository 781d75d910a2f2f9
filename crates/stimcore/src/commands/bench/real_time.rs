//! Times the fixed-point engine on a synthetic recording.

use std::time::Instant;

use anyhow::{Context, Result, ensure};
use stimcore_cores::replay::{Engine, Request};
use stimcore_signals::tissue::Scene;

use super::Subject;
use crate::progress;

/// Samples in all: 30 s of 32 channels at 6 kS/s.
const SAMPLES: f64 = 5.76e6;
/// Enough to train and then to work.
const LEAST_FRAMES: f64 = 40e3;

/// Cleans stimulation at the design's own rate and number of channels, as `run` would.
pub fn measure(Subject { label, design }: &Subject) -> Result<String> {
    let _spinner = progress::spinner(&format!("timing {label} on the fixed-point engine"));
    let work = design.core().throughput().context("it processes no samples")?;
    let (channels, rate) = (work.channels.max(2), work.rate_hz);
    let frames = (SAMPLES / channels as f64).max(LEAST_FRAMES);
    // Time is counted in samples here, so the scene keeps its own rate.
    let scene = Scene::nearest(rate);
    let mut made = Scene { channels, seconds: frames / scene.rate, ..scene }.record();
    let mut request = Request::new(Some(rate), (0..channels).collect());
    request.engine = Engine::Fixed;

    let start = Instant::now();
    let mut plan = design.plan(&mut made.recording, &request)?;
    let sizing = start.elapsed().as_secs_f64();
    let cleaned = plan.collect(&mut made.recording)?;
    let cleaning = start.elapsed().as_secs_f64() - sizing;
    ensure!(cleaned.values.len() == made.recording.frames().len(), "{label} lost samples");

    let (seconds, threads) = (frames / rate, rayon::current_num_threads());
    Ok(format!(
        "{label}: the fixed engine cleans {seconds:.0} s of {channels} channels at {} kS/s in \
         {cleaning:.2} s on {threads} threads\n  {:.1} times real time, or {:.1} with the \
         {sizing:.2} s that sizing the design takes first",
        rate / 1e3,
        seconds / cleaning,
        seconds / (sizing + cleaning),
    ))
}
