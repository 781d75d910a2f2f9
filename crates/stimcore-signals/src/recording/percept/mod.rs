//! The streams of samples in a Medtronic Percept's JSON report. The parser passes over every other
//! key, so nothing about the patient is ever held. Dates only tell the streams apart.

mod column;
mod packets;

use std::collections::BTreeMap;
use std::fmt;
use std::io::BufReader;
use std::path::Path;

use anyhow::{Result, bail, ensure};
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use self::column::Column;
use super::binary::open_file;
use super::choice::{Candidate, choose};
use super::info::check_channel_count;
use super::opened::Found;
use super::{Channel, Description};
use crate::text::{self, quoted};

/// The lists of packets are held in memory.
const MAX_BYTES: u64 = 256 << 20;

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "PascalCase")]
struct Report {
    brain_sense_time_domain: Streams,
    indefinite_streaming: Streams,
    lfp_montage_time_domain: Streams,
    sense_channel_tests: Streams,
    calibration_tests: Streams,
    brain_sense_lfp: Option<IgnoredAny>,
}

/// One channel.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "PascalCase")]
struct Stream {
    channel: String,
    first_packet_date_time: String,
    sample_rate_in_hz: Option<f64>,
    /// For each packet, divided by commas.
    global_packet_sizes: String,
    ticks_in_mses: String,
    /// In µV.
    time_domain_data: Column,
}

/// A list of streams, or one alone.
#[derive(Default)]
struct Streams(Vec<Stream>);

impl<'de> Deserialize<'de> for Streams {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self::default())
    }
}

impl<'de> Visitor<'de> for Streams {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a list of streams")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Self, A::Error> {
        Deserialize::deserialize(SeqAccessDeserializer::new(list)).map(Self)
    }

    fn visit_map<A: MapAccess<'de>>(self, one: A) -> Result<Self, A::Error> {
        Stream::deserialize(MapAccessDeserializer::new(one)).map(|stream| Self(vec![stream]))
    }
}

pub(super) fn open(path: &Path, variable: Option<&str>) -> Result<Found> {
    let (file, length) = open_file(path)?;
    ensure!(length <= MAX_BYTES, "the file is over the limit of 256 MiB for a Percept report");
    let other = "the only JSON that is read is a Medtronic Percept report; save other samples as \
                 CSV or .npy";
    // The parser's own message could quote the file.
    let report: Report = match serde_json::from_reader(BufReader::new(text::stream(file)?)) {
        Ok(report) => report,
        Err(error) if error.is_eof() => bail!("the file is cut short at line {}", error.line()),
        Err(error) => {
            bail!("line {}, column {} is not as expected; {other}", error.line(), error.column())
        }
    };
    let mut info = Description::new("Medtronic Percept");
    let mut candidates = Vec::new();
    for (key, streams) in [
        ("BrainSenseTimeDomain", report.brain_sense_time_domain),
        ("IndefiniteStreaming", report.indefinite_streaming),
        ("LfpMontageTimeDomain", report.lfp_montage_time_domain),
        ("SenseChannelTests", report.sense_channel_tests),
        ("CalibrationTests", report.calibration_tests),
    ] {
        candidates.extend(recordings(key, streams.0));
    }
    ensure!(
        !candidates.is_empty(),
        "there is no BrainSenseTimeDomain or other stream of samples; {other}"
    );
    let mut streams = choose(candidates, variable, |_| true, &mut info)?;
    if report.brain_sense_lfp.is_some() {
        info.notes.push("the band powers and currents in BrainSenseLfp were left out".into());
    }
    check_channel_count(streams.len() as u64)?;
    info.rate = streams[0].sample_rate_in_hz;
    ensure!(streams.iter().all(|s| s.sample_rate_in_hz == info.rate), "the channels' rates differ");
    packets::find_lost(&mut streams, &mut info)?;
    info.samples = streams.iter().map(|stream| stream.time_domain_data.len).min().unwrap_or(0);

    let mut columns = Vec::new();
    for Stream { channel, time_domain_data: samples, .. } in streams {
        if samples.len > info.samples {
            let (extra, name) = (samples.len - info.samples, quoted(&channel));
            info.notes
                .push(format!("{name} has {extra} more samples than another, which were left out"));
        }
        info.channels.push(Channel::new(&channel, "µV"));
        columns.push(samples);
    }
    Ok(Found::new(columns, info))
}

/// The streams that start together are the channels of one recording. They are numbered from 1.
fn recordings(key: &str, streams: Vec<Stream>) -> impl Iterator<Item = Candidate<Vec<Stream>>> {
    let mut starts = BTreeMap::<_, Vec<_>>::new();
    for stream in streams.into_iter().filter(|stream| stream.time_domain_data.len > 0) {
        starts.entry(stream.first_packet_date_time.clone()).or_default().push(stream);
    }
    starts.into_values().zip(1..).map(move |(item, n)| Candidate {
        name: format!("{key}-{n}"),
        channels: item.len() as u64,
        samples: item[0].time_domain_data.len as u64,
        item,
    })
}
