//! The headers of Intan's RHD and RHS files, which differ in a few fields.

use std::io::{self, Read};

use anyhow::{Context, Result, bail, ensure};

use super::stream::Stream;
use crate::recording::MAX_CHANNELS;

const RHD: u32 = 0xc691_2702;
const RHS: u32 = 0xd691_27ac;
const MAX_TEXT_BYTES: u32 = 1 << 20;

pub(super) struct Signal {
    /// The user's name for it.
    pub name: String,
    /// The name of its pin, which is also in the name of its file.
    pub native: String,
    pub stream: Stream,
    /// For a digital line, its bit.
    pub order: u16,
}

#[derive(Default)]
pub(super) struct Header {
    /// RHS, as opposed to RHD.
    pub stimulates: bool,
    pub rate: f32,
    pub block_frames: usize,
    pub thermometers: u16,
    pub dc_saved: bool,
    /// The stimulators' step, in amperes.
    pub current_step: f32,
    /// Which controller it is, and so the range of its analogue inputs.
    pub board_mode: u16,
    /// The enabled signals only.
    pub signals: Vec<Signal>,
}

struct Fields<R>(R);

impl<R: Read> Fields<R> {
    fn bytes<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        self.0.read_exact(&mut bytes).context("the header is cut short")?;
        Ok(bytes)
    }

    fn word(&mut self) -> Result<u16> {
        self.bytes().map(u16::from_le_bytes)
    }

    fn skip(&mut self, bytes: u64) -> Result<()> {
        io::copy(&mut self.0.by_ref().take(bytes), &mut io::sink())?;
        Ok(())
    }

    /// A Qt string: a length in bytes, all ones for none, and then UTF-16.
    fn text(&mut self) -> Result<String> {
        let bytes = Some(u32::from_le_bytes(self.bytes()?)).filter(|&n| n != u32::MAX).unwrap_or(0);
        ensure!(
            bytes <= MAX_TEXT_BYTES,
            "the header is damaged: it claims a text of {bytes} bytes"
        );
        let units: Result<Vec<_>> = (0..bytes / 2).map(|_| self.word()).collect();
        Ok(String::from_utf16_lossy(&units?))
    }
}

impl Header {
    pub fn read(input: impl Read) -> Result<Self> {
        let mut fields = Fields(input);
        let magic = u32::from_le_bytes(fields.bytes()?);
        ensure!(matches!(magic, RHD | RHS), "this is not an Intan RHD or RHS file");
        let (stimulates, version) = (magic == RHS, (fields.word()?, fields.word()?));
        let rate = f32::from_le_bytes(fields.bytes()?);
        let block_frames = if stimulates || version.0 > 1 { 128 } else { 60 };
        let mut header = Self { stimulates, rate, block_frames, ..Self::default() };

        // Filter, impedance and stimulator settings, and then three notes.
        fields.skip(if stimulates { 48 } else { 36 })?;
        if stimulates {
            header.current_step = f32::from_le_bytes(fields.bytes()?);
            fields.skip(8)?;
        }
        (0..3).try_for_each(|_| fields.text().map(drop))?;
        if stimulates {
            header.dc_saved = fields.word()? != 0;
        } else if version >= (1, 1) {
            header.thermometers = fields.word()?;
        }
        if stimulates || version >= (1, 3) {
            header.board_mode = fields.word()?;
        }
        if stimulates || version.0 > 1 {
            let _reference = fields.text()?;
        }
        for _ in 0..fields.word()? {
            header.read_group(&mut fields)?;
        }
        Ok(header)
    }

    fn read_group(&mut self, fields: &mut Fields<impl Read>) -> Result<()> {
        let (_name, _prefix) = (fields.text()?, fields.text()?);
        let (enabled, signals, _amplifiers) = (fields.word()?, fields.word()?, fields.word()?);
        for _ in 0..if enabled == 0 { 0 } else { signals } {
            let (native, custom) = (fields.text()?, fields.text()?);
            let (order, _custom_order) = (fields.word()?, fields.word()?);
            let (kind, enabled) = (fields.word()?, fields.word()?);
            // Wiring, spike-scope settings and the impedance.
            fields.skip(if self.stimulates { 22 } else { 20 })?;
            if enabled != 0 {
                let name = if custom.is_empty() { native.clone() } else { custom };
                self.signals.push(Signal { name, native, stream: self.stream(kind)?, order });
            }
            ensure!(self.signals.len() <= MAX_CHANNELS, "there are over {MAX_CHANNELS} channels");
        }
        Ok(())
    }

    fn stream(&self, kind: u16) -> Result<Stream> {
        Ok(match (self.stimulates, kind) {
            (_, 0) => Stream::Amplifier,
            (false, 1) => Stream::Auxiliary,
            (false, 2) => Stream::Supply,
            (_, 3) => Stream::AnalogueIn,
            (true, 4) => Stream::AnalogueOut,
            (false, 4) | (true, 5) => Stream::DigitalIn,
            (false, 5) | (true, 6) => Stream::DigitalOut,
            _ => bail!("the header is damaged: signal {} has type {kind}", self.signals.len()),
        })
    }

    /// The signals that have samples in a stream.
    pub fn signals_in(&self, stream: Stream) -> Vec<&Signal> {
        let listed = match stream {
            Stream::Dc if self.dc_saved => Stream::Amplifier,
            Stream::Current if self.stimulates => Stream::Amplifier,
            other => other,
        };
        self.signals.iter().filter(|signal| signal.stream == listed).collect()
    }
}
