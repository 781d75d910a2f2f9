//! EDF+ annotations. The first in each record says when that record starts.

use std::fs::File;

use anyhow::Result;

use super::read_lane;
use crate::recording::Info;
use crate::recording::binary::{Lane, Layout};
use crate::text::lenient;

/// A stretch with no gap in it: when it starts in seconds, and its first sample.
type Stretch = (f64, usize);

pub(super) fn read(
    file: &mut File,
    layout: &Layout,
    lanes: &[Lane],
    record_seconds: f64,
    info: &mut Info,
) -> Result<()> {
    let rate = layout.block_frames as f64 / record_seconds;
    let (mut bytes, mut stretches) = (Vec::new(), Vec::<Stretch>::new());
    let mut expected = f64::NAN;
    for record in 0..info.samples / layout.block_frames {
        for (index, lane) in lanes.iter().enumerate() {
            read_lane(file, layout, lane, record, &mut bytes)?;
            for (position, (onset, labels)) in lists(&bytes).enumerate() {
                if (index, position) == (0, 0) {
                    let follows = (onset - expected).abs() < (0.5 / rate).max(1e-4);
                    if !follows {
                        stretches.push((onset, record * layout.block_frames));
                    }
                    expected = onset + record_seconds;
                }
                for label in labels.split(|&byte| byte == 20).filter(|label| !label.is_empty()) {
                    info.add_event(&lenient(label), onset);
                }
            }
        }
    }
    // The events are in seconds so far.
    info.events.iter_mut().for_each(|event| event.at = sample_at(event.at, rate, &stretches));
    if let Some((seconds, sample)) = stretches.get(1) {
        info.notes.push(format!(
            "the recording pauses before sample {sample} and resumes at {seconds} s (gaps in \
             all: {}); the samples on both sides are treated as neighbours",
            stretches.len() - 1
        ));
    }
    Ok(())
}

/// Each list is an onset, perhaps byte 21 and a duration, and labels that end in byte 20.
fn lists(bytes: &[u8]) -> impl Iterator<Item = (f64, &[u8])> {
    bytes.split(|&byte| byte == 0).filter_map(|list| {
        let (times, labels) = list.split_at(list.iter().position(|&byte| byte == 20)?);
        let onset = times.split(|&byte| byte == 21).next()?;
        Some((str::from_utf8(onset).ok()?.parse().ok()?, labels))
    })
}

/// A time within a gap falls on the first sample after it.
fn sample_at(seconds: f64, rate: f64, stretches: &[Stretch]) -> f64 {
    let index = stretches.partition_point(|stretch| stretch.0 <= seconds).saturating_sub(1);
    let (start, first) = stretches.get(index).copied().unwrap_or((0.0, 0));
    let end = stretches.get(index + 1).map_or(f64::INFINITY, |next| next.1 as f64);
    (first as f64 + (seconds - start) * rate).min(end)
}
