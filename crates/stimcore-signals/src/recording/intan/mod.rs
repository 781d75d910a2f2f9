//! Intan's RHD and RHS files. The amplifiers are the channels; stimulation pulses and rising
//! edges of the digital inputs are the events.

mod header;

use std::io::{BufReader, Read, Seek};
use std::path::Path;

use anyhow::{Context, Result, ensure};

use self::header::{Header, Role};
use super::binary::{Binary, Kind, Lane, Layout, Scalar, open_file};
use super::stamps::{Stamps, roundest};
use super::{Channel, Info};

const MICROVOLTS_PER_CODE: f64 = 0.195;
/// The longest pause between the two phases of one pulse.
const INTERPHASE_SECONDS: f64 = 5e-3;

/// Where the parts of a block start, in bytes. It opens with 32-bit time stamps.
struct Block {
    amplifiers: usize,
    /// Where the stimulation words are, in an RHS file.
    currents: usize,
    digital_in: usize,
    bytes: usize,
}

impl Block {
    fn of(header: &Header) -> Self {
        let lane = 2 * header.block_frames;
        let count = |role| header.with_role(role).count();
        let (amplifiers, each_amplifier) = (2 * lane, count(Role::Amplifier) * lane);
        let currents = amplifiers + each_amplifier * (1 + usize::from(header.dc_saved));
        let digital_in = currents
            + each_amplifier * usize::from(header.stimulates)
            + count(Role::Auxiliary) * lane / 4
            + 2 * (count(Role::Supply) + usize::from(header.thermometers))
            + count(Role::Analogue) * lane;
        // The lines of each direction share one word.
        let words = count(Role::DigitalIn).min(1) + count(Role::DigitalOut).min(1);
        Self { amplifiers, currents, digital_in, bytes: digital_in + words * lane }
    }
}

pub(super) fn open(path: &Path) -> Result<Binary> {
    let (file, length) = open_file(path)?;
    let mut file = BufReader::new(file);
    let header = Header::read(&mut file)?;
    let start = file.stream_position()?;
    let mut info = describe(&header)?;
    if start == length {
        return open_amplifier_dat(path, info);
    }

    let (block, frames) = (Block::of(&header), header.block_frames);
    let (blocks, rest) =
        ((length - start) / block.bytes as u64, (length - start) % block.bytes as u64);
    info.samples = blocks as usize * frames;
    if rest > 0 {
        info.notes.push(format!("the file is cut short at sample {}", info.samples));
    }
    scan(&mut file, &header, &block, &mut info)?;
    let lane = |channel| Lane {
        zero: 32768.0,
        gain: MICROVOLTS_PER_CODE,
        ..Lane::new(
            (block.amplifiers + 2 * frames * channel) as u64,
            frames,
            Scalar::little(Kind::Unsigned, 2),
        )
    };
    let lanes = (0..info.channels.len()).map(lane).collect();
    let layout = Layout { start, block_bytes: block.bytes as u64, block_frames: frames, lanes };
    Ok(Binary::new(file.into_inner(), layout, info))
}

fn describe(header: &Header) -> Result<Info> {
    let channels: Vec<_> =
        header.with_role(Role::Amplifier).map(|signal| Channel::new(&signal.name, "µV")).collect();
    ensure!(!channels.is_empty(), "the file holds no amplifier channels");
    let format = if header.stimulates { "Intan RHS" } else { "Intan RHD" };
    let rate = Some(roundest(header.rate.into(), 6e-8));
    let mut info = Info { rate, channels, format, ..Info::default() };
    let others = [Role::Auxiliary, Role::Supply, Role::Analogue];
    let others = others.into_iter().flat_map(|role| header.with_role(role)).count();
    if others > 0 {
        info.notes.push(format!("{others} auxiliary, supply or board signals were left out"));
    }
    Ok(info)
}

/// In the format with a file for each signal type, the header stands alone.
fn open_amplifier_dat(header: &Path, mut info: Info) -> Result<Binary> {
    let path = header.with_file_name("amplifier.dat");
    let (file, length) =
        open_file(&path).context("the file is only a header, with no amplifier.dat beside it")?;
    let mut layout = Layout::interleaved(0, info.channels.len(), Scalar::little(Kind::Signed, 2));
    layout.lanes.iter_mut().for_each(|lane| lane.gain = MICROVOLTS_PER_CODE);
    info.samples = (length / layout.block_bytes) as usize;
    info.notes
        .push("the samples come from amplifier.dat; events are not read in this layout".into());
    info.files.push(path);
    Ok(Binary::new(file, layout, info))
}

/// Reads every block once, for its time stamps and events.
fn scan(file: &mut impl Read, header: &Header, block: &Block, info: &mut Info) -> Result<()> {
    let frames = header.block_frames;
    let interphase = (INTERPHASE_SECONDS * f64::from(header.rate)) as usize;
    let stimulators = if header.stimulates { info.channels.len() } else { 0 };
    let mut pulses = vec![Pulses::default(); stimulators];
    let lines: Vec<_> = header.with_role(Role::DigitalIn).filter(|line| line.order < 16).collect();
    let (mut bytes, mut stamps, mut levels) = (vec![0; block.bytes], Stamps::default(), u16::MAX);
    for first in (0..info.samples).step_by(frames) {
        file.read_exact(&mut bytes)?;
        let words = |start: usize| {
            let words = bytes[start..][..2 * frames].as_chunks().0.iter();
            (first..).zip(words.map(|&word| u16::from_le_bytes(word)))
        };
        for (n, &stamp) in (first..).zip(bytes[..block.amplifiers].as_chunks().0) {
            stamps.push(n as u64, i32::from_le_bytes(stamp).into());
        }
        for (channel, pulses) in pulses.iter_mut().enumerate() {
            let currents = words(block.currents + 2 * frames * channel);
            for (n, _) in currents.filter(|&(n, word)| pulses.starts(n, word, interphase)) {
                info.add_event(&format!("stim {}", info.channels[channel].name), n as f64);
            }
        }
        for (n, word) in (!lines.is_empty()).then(|| words(block.digital_in)).into_iter().flatten()
        {
            let rising = word & !std::mem::replace(&mut levels, word);
            for line in lines.iter().filter(|line| rising >> line.order & 1 == 1) {
                info.add_event(&line.name, n as f64);
            }
        }
    }
    info.notes.extend(stamps.finish("sample").note);
    Ok(())
}

/// Finds where one channel's pulses start, so that a second phase is not taken for a new pulse.
#[derive(Clone, Default)]
struct Pulses {
    last_current: Option<usize>,
    leading_sign: u16,
    reversed: bool,
}

impl Pulses {
    /// A stimulation word has the size of the current in bits 0 to 7, and its sign in bit 8.
    fn starts(&mut self, n: usize, word: u16, interphase: usize) -> bool {
        if word & 0xff == 0 {
            return false;
        }
        let sign = word & 0x100;
        let pause = self.last_current.replace(n).map(|last| n - last - 1);
        let second_phase = sign != self.leading_sign && !self.reversed;
        let continues =
            pause.is_some_and(|pause| pause == 0 || second_phase && pause <= interphase);
        if continues {
            self.reversed |= second_phase;
        } else {
            (self.leading_sign, self.reversed) = (sign, false);
        }
        !continues
    }
}
