//! The arguments that name a recording and say how to read it.

use std::path::PathBuf;

use anyhow::Result;
use stimcore_signals::recording::{self, OpenOptions, Raw, SampleType, Source};

// No doc comment: clap would put it in place of the command's own.
#[derive(clap::Args)]
pub struct InputArgs {
    /// The recording: .csv, .tsv, .txt, .npy, .mat, .edf, .bdf, .vhdr, .rhd, .rhs, .nwb, a Percept
    /// .json, or an Open Ephys or Intan folder
    pub input: PathBuf,
    /// Samples a second, if the file does not say or is wrong
    #[arg(long, value_name = "HZ", allow_negative_numbers = true)]
    rate: Option<f64>,
    /// The array, series or stream to read from a file that has several [default: the largest]
    #[arg(long, value_name = "NAME")]
    variable: Option<String>,
    /// Read interleaved samples of this type: int16, uint16, int24be, float32 and so on
    #[arg(long, value_name = "TYPE", requires = "raw_channels", help_heading = RAW)]
    raw: Option<SampleType>,
    /// The number of channels
    #[arg(long, value_name = "N", requires = "raw", help_heading = RAW)]
    raw_channels: Option<usize>,
    /// The bytes to pass over at the start
    #[arg(long, value_name = "BYTES", requires = "raw", help_heading = RAW)]
    raw_skip: Option<u64>,
    /// The stored value that means zero, such as 32768
    #[arg(long, value_name = "CODE", requires = "raw", help_heading = RAW)]
    #[arg(allow_negative_numbers = true)]
    raw_zero: Option<f64>,
    /// The size of one step in µV
    #[arg(long, value_name = "UV", requires = "raw", help_heading = RAW)]
    #[arg(allow_negative_numbers = true)]
    raw_step: Option<f64>,
}

const RAW: &str = "Files of bare samples";

impl InputArgs {
    pub fn open(&self) -> Result<Box<dyn Source>> {
        recording::open(&self.input, &self.options())
    }

    pub fn options(&self) -> OpenOptions {
        let raw = self.raw.zip(self.raw_channels).map(|(sample, channels)| Raw {
            sample,
            channels,
            header_bytes: self.raw_skip.unwrap_or(0),
            zero: self.raw_zero.unwrap_or(0.0),
            microvolts: self.raw_step,
        });
        OpenOptions { rate: self.rate, variable: self.variable.clone(), raw, ..Default::default() }
    }
}
