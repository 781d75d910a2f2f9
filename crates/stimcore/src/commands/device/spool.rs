//! Samples on their way to a file whose length is not yet known.

use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use stimcore_cores::flags::{CLIPPED, HELD};
use stimcore_cores::rhs2116::CODE_UV;
use stimcore_cores::soc::{Model, Stage};
use stimcore_signals::numbers::significant;
use stimcore_signals::output;
use stimcore_signals::recording::{Channel, Contents, Info, Writer};

use super::{Board, Loaded, say};
use crate::report::MISSING;

#[derive(Clone, clap::Args)]
pub struct OutputArgs {
    /// The samples: .npy, .csv, .tsv, .edf or .bdf
    #[arg(long, value_name = "FILE")]
    pub out: PathBuf,
    /// Also write each sample's flags: 1 held, 2 clipped, 4 blanked, 8 training, 16 missing
    #[arg(long, value_name = "FILE")]
    pub flags: Option<PathBuf>,
}

impl OutputArgs {
    pub fn paths(&self) -> Vec<&Path> {
        self.flags.iter().chain([&self.out]).map(PathBuf::as_path).collect()
    }
}

/// What a code stands for.
pub struct Scale {
    pub zero: f64,
    pub step: f64,
    pub unit: String,
}

impl Scale {
    /// The units of any calibration, the microvolts of a front-end chip or the models, or codes.
    pub fn of(board: &Board, loaded: &Loaded) -> Self {
        let Some(calibration) = &loaded.calibration else {
            let of_chips = board.params.front_end().map(|_| CODE_UV);
            let step = of_chips.or(board.host.model().map(Model::code_uv));
            let unit = step.map_or("", |_| "µV").into();
            return Self { zero: 0.0, step: step.unwrap_or(1.0), unit };
        };
        let (range, unit) = (calibration.range, calibration.unit.clone().unwrap_or_default());
        Self { zero: range.mid_scale, unit, ..Self::full(board, range.full_scale) }
    }

    pub fn value(&self, code: i64) -> f64 {
        let value = self.zero + self.step * code as f64;
        // A chip's code is a whole number of nanovolts, and should print as one.
        if self.step == CODE_UV && self.zero == 0.0 { (value * 1e3).round() / 1e3 } else { value }
    }

    /// The codes run from minus this to this.
    pub fn full(board: &Board, full_scale: f64) -> Self {
        let half = -board.params.shape_at(Stage::Output).min() as f64;
        Self { zero: 0.0, step: full_scale / half, unit: String::new() }
    }
}

pub struct Spool {
    args: OutputArgs,
    inputs: Vec<PathBuf>,
    /// The channels that are written, and the place of each in a frame.
    pub info: Info,
    places: Vec<usize>,
    /// Samples in a frame.
    channels: usize,
    scale: Scale,
    /// A word for each sample: its code above a byte of flags.
    words: BufWriter<File>,
    samples: u64,
    lost: u64,
    /// Whether to warn of clipped and held samples.
    pub warns: bool,
}

impl Spool {
    /// For the `chosen` channels, out of frames of those that are `held`. Fails now if the files
    /// could not be written later.
    pub fn new(
        args: &OutputArgs,
        (held, chosen): (&[usize], &[usize]),
        rate_hz: f64,
        scale: Scale,
        inputs: &[&Path],
    ) -> Result<Self> {
        let paths = args.paths();
        output::check_all(&paths, inputs)?;
        let places = chosen.iter().map(|n| held.partition_point(|other| other < n)).collect();
        let named = chosen.iter().map(|n| Channel::new(&n.to_string(), &scale.unit)).collect();
        let info = Info { rate: Some(rate_hz), samples: 1, channels: named, ..Info::default() };
        for path in paths {
            Writer::create(path, &info, Contents::Samples, inputs)?;
        }
        let words = BufWriter::new(tempfile::tempfile().context("cannot make a temporary file")?);
        let channels = held.len();
        Ok(Self {
            args: args.clone(),
            inputs: inputs.iter().map(PathBuf::from).collect(),
            info,
            places,
            channels,
            scale,
            words,
            samples: 0,
            lost: 0,
            warns: false,
        })
    }

    /// Adds `lost` missing samples, and then `samples`.
    pub fn push(&mut self, lost: u64, samples: &[(i64, u8)]) -> Result<()> {
        let missing = (0..lost).map(|_| (0, MISSING));
        for (code, flags) in missing.chain(samples.iter().copied()) {
            self.words.write_all(&((code as i32) << 8 | i32::from(flags)).to_le_bytes())?;
        }
        (self.samples, self.lost) = (self.samples + lost + samples.len() as u64, self.lost + lost);
        Ok(())
    }

    /// Whole frames so far.
    pub fn frames(&self) -> u64 {
        self.samples / self.channels as u64
    }

    pub fn lost(&self) -> u64 {
        self.lost
    }

    /// Writes the files, with at most this many frames.
    pub fn finish(mut self, most_frames: u64) -> Result<()> {
        self.info.samples = self.frames().min(most_frames) as usize;
        ensure!(self.info.samples > 0, "not one frame came, so nothing was written");
        let mut words = self.words.into_inner()?;
        let inputs: Vec<&Path> = self.inputs.iter().map(PathBuf::as_path).collect();
        let value = |word: i32| match word as u8 & MISSING {
            0 => self.scale.value((word >> 8).into()),
            _ => f64::NAN,
        };
        let flags = |word: i32| f64::from(word as u8);
        let files: [(_, _, &dyn Fn(i32) -> f64); 2] = [
            (Some(&self.args.out), Contents::Samples, &value),
            (self.args.flags.as_ref(), Contents::Flags, &flags),
        ];
        let (mut clipped, mut held) = (vec![false; self.places.len()], 0_u64);
        for (path, contents, convert) in files {
            let Some(path) = path else { continue };
            if contents == Contents::Flags {
                self.info.channels.iter_mut().for_each(|channel| channel.unit = None);
            }
            let mut writer = Writer::create(path, &self.info, contents, &inputs)?;
            words.rewind()?;
            let (mut reader, mut frame) = (BufReader::new(&words), vec![[0; 4]; self.channels]);
            for _ in 0..self.info.samples {
                reader.read_exact(frame.as_flattened_mut())?;
                let kept = self.places.iter().map(|&place| i32::from_le_bytes(frame[place]));
                for (word, clipped) in kept.clone().zip(&mut clipped) {
                    *clipped |= word as u8 & CLIPPED != 0;
                    held += u64::from(word as u8 & HELD != 0 && contents == Contents::Samples);
                }
                writer.write(&kept.map(convert).collect::<Vec<_>>())?;
            }
            let notes: String = writer.finish()?.iter().map(|note| format!("; {note}")).collect();
            say(&format!("wrote {}: {} frames{notes}", path.display(), self.info.samples));
        }
        if self.warns {
            warn_of_flags(&self.info, &clipped, held);
        }
        Ok(())
    }
}

/// Given whether each channel clipped, and the number of held samples.
fn warn_of_flags(info: &Info, clipped: &[bool], held: u64) {
    let named = info.channels.iter().zip(clipped).filter(|(_, clipped)| **clipped);
    let names = Vec::from_iter(named.map(|(channel, _)| &*channel.name)).join(", ");
    if !names.is_empty() {
        eprintln!("warning: these channels clipped, in the samples that --flags marks: {names}");
    }
    if held > 0 {
        let percent = significant(100.0 * held as f64 / (info.samples * clipped.len()) as f64, 2);
        eprintln!(
            "warning: {percent}% of the samples are not measurements: the canceller held them, \
             while it learned or as they were blanked or clipped; --flags marks them, and --bypass \
             with the canceller's name gives what was measured"
        );
    }
}
