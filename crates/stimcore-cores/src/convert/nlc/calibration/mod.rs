//! A curve for each channel: fitted to measurements, stored in files, and sized into a design.

mod csv;
mod fit;
mod json;
mod measurement;
mod residual;
mod screen;
mod sine;
mod slips;
mod spline;

use std::fmt::{self, Write};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use stimcore_hdl::Shape;
use stimcore_hdl::registers::Writes;
use stimcore_signals::text;

pub use self::fit::FitOptions;
pub use self::measurement::Measurement;
use super::params::{INPUT_BITS, MAX_CHANNELS};
use super::{Curve, Params};
use crate::Design;

/// The format of calibration files, JSON and CSV alike.
const VERSION: u32 = 1;

/// The inputs that the corrected outputs stand for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Range {
    /// The input at an output of 0.
    pub mid_scale: f64,
    /// From there to the input at an output of 1.
    pub full_scale: f64,
}

impl Range {
    /// The input for an output between -1 and 1.
    pub fn input(&self, output: f64) -> f64 {
        self.mid_scale + output * self.full_scale
    }

    /// The ideal output for an input.
    pub fn output(&self, input: f64) -> f64 {
        (input - self.mid_scale) / self.full_scale
    }

    fn check(&self) -> Result<()> {
        let Self { mid_scale, full_scale } = self;
        ensure!(mid_scale.is_finite(), "the mid-scale must be a number, not {mid_scale}");
        ensure!(
            full_scale.is_finite() && *full_scale > 0.0,
            "the full scale must be above zero, not {full_scale}"
        );
        Ok(())
    }
}

impl fmt::Display for Range {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} to {}", self.input(-1.0) as f32, self.input(1.0) as f32)
    }
}

/// The curves of one converter.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Calibration {
    /// Its raw codes.
    pub input: Shape,
    /// What the outputs stand for.
    pub range: Range,
    /// The unit of that range, if known.
    pub unit: Option<String>,
    /// One for each channel, from channel 0.
    pub curves: Vec<Curve>,
    /// The channels' names, or none at all.
    pub names: Vec<String>,
}

impl Calibration {
    /// Unnamed channels whose outputs stand for themselves.
    pub fn new(input: Shape, curves: Vec<Curve>) -> Self {
        let range = Range { mid_scale: 0.0, full_scale: 1.0 };
        Self { input, range, unit: None, curves, names: Vec::new() }
    }

    /// Reads a file: a table if its name ends in `.csv`, `.tsv` or `.txt`, otherwise JSON.
    pub fn read(path: &Path) -> Result<Self> {
        let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
        let calibration = match extension.to_str() {
            Some("csv" | "tsv" | "txt") => csv::parse(&text::read_table(path)?),
            _ => json::parse(&text::read(path)?),
        };
        calibration.and_then(Self::checked).with_context(|| path.display().to_string())
    }

    fn checked(self) -> Result<Self> {
        check_channel_count(self.curves.len())?;
        let (bits, least, most) = (self.input.width, INPUT_BITS.start(), INPUT_BITS.end());
        ensure!(INPUT_BITS.contains(&bits), "input_bits must be {least} to {most}, not {bits}");
        self.range.check()?;
        let texts = self.names.iter().chain(&self.unit);
        ensure!(
            !texts.flat_map(|text| text.chars()).any(char::is_control),
            "a name or the unit holds a control character"
        );
        for (n, name) in self.names.iter().enumerate() {
            ensure!(!self.names[..n].contains(name), "two channels are named {name:?}");
        }
        Ok(self)
    }

    /// The versioned file.
    pub fn to_json(&self) -> String {
        json::text(self)
    }

    /// The same as a table with a row for each section. It leaves out the names.
    pub fn to_csv(&self) -> Result<String> {
        csv::text(self)
    }

    /// A memory image for `$readmemh`: the register writes that load it into this design.
    pub fn to_image(&self, params: &Params) -> Result<String> {
        let mut writes = Writes::default();
        params.load(&mut writes, self)?;
        let Params { arithmetic, order, sections, output, .. } = params;
        let mut image = format!(
            "// stimcore NLC image, version {VERSION}: {} words of 40 bits.\n\
             // For {arithmetic:?} arithmetic, order {order}, sections {sections}, output_bits {}.\n\
             // In order, write bits 31:0 of each to the register whose address is bits 39:32.\n",
            writes.0.len(),
            output.width
        );
        for (address, word) in writes.0 {
            writeln!(image, "{address:02x}{word:08x}")?;
        }
        Ok(image)
    }

    /// `design` with just the channels, order, sections and input that these curves need.
    pub fn size(&self, design: &Design) -> Result<Design> {
        let (params, channels) = (design.params::<Params>()?, self.curves.len());
        let most = |of: fn(&Curve) -> usize| self.curves.iter().map(of).max().unwrap_or(1);
        design.resized([
            ("channels", channels.into()),
            ("engines", params.engines.min(channels).into()),
            ("order", most(Curve::order).into()),
            ("sections", most(|curve| curve.sections().len()).into()),
            ("input_bits", self.input.width.into()),
            ("input_signed", self.input.signed.into()),
        ])
    }

    /// Names channel `n` in a message.
    pub fn label(&self, n: usize) -> String {
        self.names.get(n).map_or_else(|| format!("channel {n}"), |name| format!("channel {name:?}"))
    }
}

fn check_channel_count(count: usize) -> Result<()> {
    ensure!(
        (1..=MAX_CHANNELS).contains(&count),
        "a calibration must have 1 to {MAX_CHANNELS} channels, not {count}"
    );
    Ok(())
}

fn check_version(version: f64) -> Result<()> {
    let advice = if version > f64::from(VERSION) { "; a newer stimcore may read it" } else { "" };
    ensure!(version == f64::from(VERSION), "version must be {VERSION}, not {version}{advice}");
    Ok(())
}
