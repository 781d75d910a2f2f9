//! EDF+ annotations. The first in each record says when that record starts.

use std::fs::File;

use anyhow::Result;

use super::{BOUNDARY, read_lane};
use crate::recording::Description;
use crate::recording::binary::{Lane, Layout};
use crate::recording::stamps::Timeline;
use crate::text::lenient;

pub(super) fn read(
    file: &File,
    layout: &Layout,
    lanes: &[Lane],
    record_seconds: f64,
    info: &mut Description,
) -> Result<()> {
    let rate = layout.block_frames as f64 / record_seconds;
    let (mut bytes, mut stretches) = (Vec::new(), Vec::new());
    let mut expected = f64::NAN;
    for record in 0..info.samples / layout.block_frames {
        for (index, lane) in lanes.iter().enumerate() {
            read_lane(file, layout, lane, record, &mut bytes)?;
            for (position, (onset, seconds, labels)) in lists(&bytes).enumerate() {
                if (index, position) == (0, 0) {
                    let follows = (onset - expected).abs() < (0.5 / rate).max(1e-4);
                    if !follows {
                        stretches.push((onset, record * layout.block_frames));
                    }
                    expected = onset + record_seconds;
                }
                for label in labels.split(|&byte| byte == 20).filter(|label| !label.is_empty()) {
                    info.add_lasting_event(&lenient(label), onset, seconds);
                }
            }
        }
    }
    let timeline = Timeline { rate, stretches };
    let stretches = &timeline.stretches;
    // The events are in seconds so far.
    for (event, _) in &mut info.events {
        event.at = timeline.sample_at(event.at);
    }
    info.details.start = info.details.start.and_then(|start| start.plus(timeline.start()));
    let pauses: Vec<_> = stretches.iter().skip(1).map(|stretch| stretch.1).collect();
    info.add_gaps(&pauses, |sample| {
        format!("the recording pauses before sample {sample} and resumes at {} s", stretches[1].0)
    });
    let marked = info.events.iter().filter(|(event, _)| BOUNDARY.contains(&&*event.label));
    let marked: Vec<_> =
        marked.map(|(event, _)| event.at.round() as usize).filter(|&at| at > 0).collect();
    info.add_gaps(&marked, |sample| format!("an annotation marks a boundary at sample {sample}"));
    Ok(())
}

/// Each list is an onset, perhaps byte 21 and a duration, and labels that end in byte 20.
fn lists(bytes: &[u8]) -> impl Iterator<Item = (f64, f64, &[u8])> {
    bytes.split(|&byte| byte == 0).filter_map(|list| {
        let (times, labels) = list.split_at(list.iter().position(|&byte| byte == 20)?);
        let mut times = str::from_utf8(times).ok()?.split('\x15').map(|time| time.parse().ok());
        Some((times.next()??, times.next().flatten().unwrap_or(0.0), labels))
    })
}
