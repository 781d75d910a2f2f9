//! EDF, EDF+, BDF and BDF+.

mod annotations;
mod header;

use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use self::header::{Header, Signal};
use super::binary::{Binary, Kind, Lane, Layout, Scalar, open_file, read_range};
use super::description::some_of;
use super::opened::Found;
use super::stamps::roundest;
use super::{Channel, Description, MAX_EVENTS, markers};
use crate::text::quoted;

/// The standard advises 60 KiB, but some programs write a whole recording as one record.
const MAX_SCANNED_BYTES: u64 = 64 << 20;
/// The annotations with which EEGLAB and MNE mark a join.
pub(super) const BOUNDARY: [&str; 2] = ["boundary", "EDGE boundary"];
/// BioSemi's channel of trigger codes and flags, and the start of its events' labels.
pub(super) const STATUS: &str = "Status";

pub(super) fn open(path: &Path) -> Result<Found> {
    let (file, length) = open_file(path)?;
    let header = Header::read(&file)?;
    let scalar = Scalar::little(Kind::Signed, if header.bdf { 3 } else { 2 });
    let mut info = Description::new(header.format());
    info.details.start = header.start;

    let mut layout =
        Layout { start: header.bytes, block_bytes: 0, block_frames: 0, lanes: Vec::new() };
    let (mut annotations, mut status) = (Vec::new(), None);
    for signal in header.signals.iter().filter(|signal| signal.samples > 0) {
        let lane = Lane::new(layout.block_bytes, signal.samples, scalar);
        layout.block_bytes += lane.bytes();
        if signal.label.ends_with("DF Annotations") {
            annotations.push(lane);
            continue;
        }
        layout.block_frames = layout.block_frames.max(signal.samples);
        if header.bdf && signal.label.eq_ignore_ascii_case(STATUS) {
            // Its bits mean the same whatever range the header gives it.
            status = Some(lane);
            info.channels.push(Channel::new(STATUS, ""));
            info.details.edf_ranges.push(None);
            layout.lanes.push(lane);
        } else {
            layout.lanes.push(calibrate(lane, signal, &mut info));
        }
    }
    let empty = header.signals.iter().filter(|signal| signal.samples == 0);
    let empty = some_of(empty.map(|signal| quoted(&signal.label)));
    info.notes
        .extend((!empty.is_empty()).then(|| format!("these signals have no samples: {empty}")));
    ensure!(!layout.lanes.is_empty(), "the file holds no signals, only annotations at most");

    let records = count_records(&header, length, layout.block_bytes, &mut info)?;
    info.samples = records as usize * layout.block_frames;
    info.rate = Some(roundest(layout.block_frames as f64 / header.record_seconds, 1e-12));
    note_slow_channels(&layout, &mut info);
    annotations::read(&file, &layout, &annotations, header.record_seconds, &mut info)?;
    if let Some(status) = status {
        read_status(&file, &layout, &status, &mut info)?;
    }
    Ok(Found::new(Binary::new(path, layout, info.samples), info))
}

/// Adds the signal's channel, and gives its lane in physical units.
fn calibrate(lane: Lane, signal: &Signal, info: &mut Description) -> Lane {
    let (ranges, gain) = (signal.ranges, signal.ranges.step());
    info.details.edf_ranges.push(gain.is_normal().then_some(ranges));
    if !gain.is_normal() {
        let name = quoted(&signal.label);
        info.notes.push(format!("channel {name} has an empty range, so it is read as stored"));
        info.channels.push(Channel::new(&signal.label, ""));
        return lane;
    }
    // Recorders give their trigger codes the amplifiers' unit, which makes them look like artifacts.
    let codes = markers::is_named_as_one(&signal.label);
    info.channels.push(Channel::new(&signal.label, if codes { "" } else { &signal.unit }));
    Lane { gain, zero: ranges.digital[0] - ranges.physical[0] / gain, ..lane }
}

fn count_records(
    header: &Header,
    length: u64,
    record_bytes: u64,
    info: &mut Description,
) -> Result<u64> {
    let present = (length - header.bytes) / record_bytes;
    let claimed = header.records.unwrap_or(present.max(1));
    // A copy that stopped early is worth reading, but a header this far out is not to be trusted.
    ensure!(
        present > 0 && claimed / 100 <= present,
        "the header claims {claimed} records of {record_bytes} bytes, but the file holds \
         {present}; it is cut short or damaged"
    );
    if present < claimed {
        info.notes.push(format!("the file is cut short after record {present} of {claimed}"));
    } else if present > claimed {
        let extra = present - claimed;
        info.notes.push(format!("{extra} records beyond the header's {claimed} were left out"));
    }
    Ok(present.min(claimed))
}

fn note_slow_channels(layout: &Layout, info: &mut Description) {
    let rate = info.rate.unwrap_or(f64::NAN);
    let slow: Vec<_> = (layout.lanes.iter().zip(&info.channels))
        .filter(|(lane, _)| lane.samples < layout.block_frames)
        .map(|(lane, channel)| {
            let own = roundest(rate * lane.samples as f64 / layout.block_frames as f64, 1e-9);
            format!("{} at {own} Hz", quoted(&channel.name))
        })
        .collect();
    if !slow.is_empty() {
        let slow = slow.join(", ");
        info.notes.push(format!("slower channels repeat their samples to fill {rate} Hz: {slow}"));
    }
}

/// BioSemi keeps its trigger code in the low 16 bits of the Status channel. Bit 16 rises
/// when saving starts again after a pause.
fn read_status(file: &File, layout: &Layout, status: &Lane, info: &mut Description) -> Result<()> {
    let (mut bytes, mut previous, mut pauses) = (Vec::new(), None, Vec::new());
    let stretch = layout.block_frames as f64 / status.samples as f64;
    for record in 0..info.samples / layout.block_frames {
        read_lane(file, layout, status, record, &mut bytes)?;
        for (n, sample) in bytes.chunks_exact(3).enumerate() {
            let (code, new_epoch) = (u16::from_le_bytes([sample[0], sample[1]]), sample[2] & 1);
            let Some(before) = previous.replace((code, new_epoch)) else { continue };
            let at = (record * layout.block_frames) as f64 + n as f64 * stretch;
            if code != before.0 && code != 0 {
                info.add_event(&format!("{STATUS} {code}"), at);
            }
            if new_epoch > before.1 && pauses.len() < MAX_EVENTS {
                pauses.push(at as usize);
            }
        }
    }
    info.add_gaps(&pauses, |at| format!("bit 16 of the Status channel marks a gap at sample {at}"));
    Ok(())
}

fn read_lane(
    file: &File,
    layout: &Layout,
    lane: &Lane,
    record: usize,
    bytes: &mut Vec<u8>,
) -> Result<()> {
    ensure!(lane.bytes() <= MAX_SCANNED_BYTES, "a record has over 64 MiB of events");
    let start = layout.start + record as u64 * layout.block_bytes + lane.offset;
    read_range(file, start..start + lane.bytes(), bytes)
        .with_context(|| format!("record {}", record + 1))
}
