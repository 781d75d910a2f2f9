//! `stimcore device replay`

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use stimcore_cores::rhs2116::CODE_UV;
use stimcore_hdl::Shape;
use stimcore_signals::recording::{self, Channel, Info, for_each_block};

use super::spool::{OutputArgs, Scale, Spool};
use super::{Board, Loaded, hertz, say};
use crate::input::InputArgs;
use crate::print::size;
use crate::progress;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    pub input: Box<InputArgs>,
    #[command(flatten)]
    pub output: OutputArgs,
    /// The stage that samples enter, or `output` to get them straight back [default: the first]
    #[arg(long, value_name = "STAGE")]
    at: Option<String>,
    /// The size of the largest code, in the input's units [default: the file holds codes, or for
    /// an Intan chip voltages]
    #[arg(long, value_name = "X", allow_negative_numbers = true)]
    full_scale: Option<f64>,
}

pub fn run(board: &mut Board, args: &Args, loaded: &Loaded, inputs: &[&Path]) -> Result<()> {
    let entry =
        args.at.as_deref().map_or(Ok(board.params.stages()[0]), |name| board.stage(name))?;
    let mut source = args.input.open()?;
    let (info, name) = (source.info().clone(), args.input.input.display().to_string());
    let (channels, given) = (board.params.channels(), info.channels.len());
    ensure!(given <= channels, "{name} has {given} channels, and {} only {channels}", board.name);
    let full_scale = match args.full_scale {
        None if board.params.front_end().is_some() => {
            Some(chip_full_scale(&info).context(name.clone())?)
        }
        given => given,
    };
    let coder = Coder::new(board.params.shape_at(entry), full_scale)?;
    let of_chip = full_scale.filter(|_| args.full_scale.is_none());
    let of_chip = of_chip.map(|_| "is beyond the chip's range of ±6.39 mV".to_owned());
    coder.check(&mut *source, of_chip).context(name.clone())?;

    let design_hz = board.params.rate_hz();
    let rate_hz = info.rate.unwrap_or(design_hz);
    let output_hz = board.driver().output_rate_hz(entry)? / design_hz * rate_hz;
    let scale = match full_scale {
        Some(full) => Scale::full(board, full),
        None => Scale::of(board, loaded),
    };
    let inputs: Vec<&Path> =
        info.files.iter().map(PathBuf::as_path).chain(inputs.to_vec()).collect();
    let all = Vec::from_iter(0..channels);
    let mut spool = Spool::new(&args.output, (&all, &all[..given]), output_hz, scale, &inputs)?;
    for (written, read) in spool.info.channels.iter_mut().zip(&info.channels) {
        written.name.clone_from(&read.name);
        if full_scale.is_some() {
            written.unit.clone_from(&read.unit);
        }
    }
    say(&format!("{name}: {}", size(&info)));
    if (rate_hz / design_hz - 1.0).abs() > 0.01 {
        say(&format!("warning: the design's filters and times are for {}", hertz(design_hz)));
    }

    let mut streams = board.driver().replay(entry)?;
    let bar = progress::bar("replaying", info.samples as u64);
    for_each_block(&mut *source, |_, block| {
        for frames in block.chunks(64 * given) {
            let padded = frames.chunks(given).flat_map(|frame| {
                (0..channels)
                    .map(|c| frame.get(c).map_or(coder.shape.middle(), |&x| coder.code(x) as i64))
            });
            let samples: Vec<(i64, u8)> = padded.map(|code| (code, 0)).collect();
            spool.push(0, &streams.feed(&mut board.host, &samples)?)?;
            bar.inc((frames.len() / given) as u64);
        }
        Ok(())
    })?;
    board.driver().settle()?;
    spool.push(0, &streams.drain(&mut board.host)?)?;
    drop(bar);
    ensure!(spool.frames() > 0, "{name} is too short for one frame to come out of the decimator");
    spool.finish(u64::MAX)
}

/// The end of an Intan chip's range, in a file's unit. Without one, that is µV.
fn chip_full_scale(info: &Info) -> Result<f64> {
    let size = |channel: &Channel| channel.microvolts().or(channel.unit.is_none().then_some(1.0));
    let mut sizes = info.channels.iter().map(size);
    let shared = sizes.next().flatten().filter(|&first| sizes.all(|other| other == Some(first)));
    let unit =
        shared.context("its channels are not all in one unit of voltage; give --full-scale")?;
    Ok(32768.0 * CODE_UV / unit)
}

/// From a file's values to the codes that a stage takes.
struct Coder {
    shape: Shape,
    full_scale: Option<f64>,
}

impl Coder {
    fn new(shape: Shape, full_scale: Option<f64>) -> Result<Self> {
        let bad = full_scale.filter(|value| !(value.is_finite() && *value > 0.0));
        ensure!(bad.is_none(), "--full-scale must be above zero, not {}", bad.unwrap_or_default());
        Ok(Self { shape, full_scale })
    }

    fn code(&self, value: f64) -> f64 {
        let Some(full_scale) = self.full_scale else { return value };
        let half = f64::from(1 << (self.shape.width - 1));
        let code = (value / full_scale * half).round() + self.shape.middle() as f64;
        // Full scale itself is one more than the largest code.
        if value <= full_scale { code.min(self.shape.max() as f64) } else { code }
    }

    /// Refuses a file before any of it has been sent.
    fn check(&self, source: &mut dyn recording::Source, advice: Option<String>) -> Result<()> {
        let (width, least, most) =
            (source.info().channels.len(), self.shape.min(), self.shape.max());
        let is_code =
            |code: f64| code.fract() == 0.0 && (least as f64..=most as f64).contains(&code);
        let advice = advice.unwrap_or_else(|| match self.full_scale {
            Some(full) => format!("is not within the --full-scale of {full}"),
            None => {
                format!("is not a code from {least} to {most}; for other units give --full-scale")
            }
        });
        for_each_block(source, |first, block| {
            let Some(at) = block.iter().position(|&x| !is_code(self.code(x))) else {
                return Ok(());
            };
            let (sample, channel) = (first + at / width, at % width);
            bail!("sample {sample} of channel {channel}, {}, {advice}", block[at])
        })
    }
}
