//! Intan's RHD and RHS recordings: in one file, or in a folder with a file for each kind of signal
//! or for each channel. The amplifiers are the channels, and the other signals are extra ones.

mod events;
mod folder;
mod header;
mod stream;

use std::io::{BufReader, Seek};
use std::path::Path;

use anyhow::{Result, ensure};

use self::header::{Header, Signal};
use self::stream::Stream;
use super::binary::{Binary, Kind, Lane, Layout, Scalar, open_file};
use super::opened::Found;
use super::stamps::roundest;
use super::{Channel, ChannelKind, Description};

const STAMP: Scalar = Scalar::little(Kind::Signed, 4);

/// The signals that have been found so far.
struct Signals<'a> {
    header: &'a Header,
    info: Description,
    /// The channels of `info`, and then any time stamps.
    binary: Binary,
    has_stamps: bool,
    /// The channels that hold currents, each with its electrode's name.
    stimulators: Vec<(usize, String)>,
    digital_inputs: Vec<usize>,
}

pub(super) fn open(path: &Path) -> Result<Found> {
    let (file, length) = open_file(path)?;
    let mut file = BufReader::new(file);
    let header = Header::read(&mut file)?;
    let start = file.stream_position()?;
    let amplifiers = header.signals_in(Stream::Amplifier).len();
    ensure!(amplifiers > 0, "the file holds no amplifier channels");

    let mut info = Description::new(if header.stimulates { "Intan RHS" } else { "Intan RHD" });
    info.rate = Some(roundest(header.rate.into(), 6e-8));
    let mut signals = Signals {
        header: &header,
        info,
        binary: Binary::default(),
        has_stamps: false,
        stimulators: Vec::new(),
        digital_inputs: Vec::new(),
    };
    match length - start {
        0 => folder::read(path, &mut signals)?,
        bytes => signals.read_blocks(path, start, bytes),
    }
    events::find(&mut signals)?;
    Ok(Found::new(signals.binary, signals.info))
}

impl Signals<'_> {
    fn describe(&mut self, stream: Stream, signal: &Signal) {
        let channel = self.info.channels.len();
        match stream {
            Stream::Current => self.stimulators.push((channel, signal.name.clone())),
            Stream::DigitalIn => self.digital_inputs.push(channel),
            _ => {}
        }
        self.info.extras += usize::from(stream != Stream::Amplifier);
        self.info.add_channel(stream.channel(self.header, signal), stream.kind());
    }

    /// In a single file, each block has time stamps and then each stream in turn.
    fn read_blocks(&mut self, path: &Path, start: u64, bytes: u64) {
        let (header, block_frames) = (self.header, self.header.block_frames);
        let stamps = Lane::new(0, block_frames, STAMP);
        let (mut lanes, mut block_bytes) = (Vec::new(), stamps.bytes());
        for stream in Stream::ALL {
            let samples = match stream {
                Stream::Auxiliary => block_frames / 4,
                Stream::Supply => 1,
                _ => block_frames,
            };
            let signals = header.signals_in(stream);
            for (index, signal) in signals.iter().enumerate() {
                lanes.push(stream.lane(header, signal, block_bytes, index, samples));
                self.describe(stream, signal);
            }
            block_bytes += (2 * samples * stream.words(signals.len())) as u64;
            for n in (0..header.thermometers).filter(|_| stream == Stream::Supply) {
                let lane = Lane::new(block_bytes, 1, Scalar::little(Kind::Signed, 2));
                lanes.push(Lane { gain: 0.01, ..lane });
                let channel = Channel::new(&format!("temperature-{n}"), "°C");
                self.info.add_channel(channel, ChannelKind::Auxiliary);
                self.info.extras += 1;
                block_bytes += lane.bytes();
            }
        }
        lanes.push(stamps);
        self.has_stamps = true;
        let samples = (bytes / block_bytes) as usize * block_frames;
        if !bytes.is_multiple_of(block_bytes) {
            self.info.notes.push(format!("the file is cut short at sample {samples}"));
        }
        self.info.samples = samples;
        self.binary.add(path, Layout { start, block_bytes, block_frames, lanes }, samples);
    }
}
