//! Writes EDF+ and BDF+. The header needs each channel's range, so the samples wait in a
//! temporary file until the last has come.

use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Seek, Write};
use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::recording::{Event, Info};
use crate::text::quoted;

/// The width of the header's numbers.
const DIGITS: usize = 8;
const MAX_RECORD_VALUES: usize = 1 << 20;

pub(super) struct Spool {
    info: Info,
    rate: f64,
    bdf: bool,
    file: BufWriter<File>,
    ranges: Vec<Range>,
    missing: usize,
}

#[derive(Clone, Copy)]
struct Range {
    low: f64,
    high: f64,
    whole: bool,
}

/// How one channel's values become codes, with the header's text for it.
struct Scale {
    unit: String,
    physical: [String; 2],
    low: f64,
    step: f64,
    exact: bool,
}

impl Spool {
    pub fn new(path: &Path, info: &Info, bdf: bool) -> Result<Self> {
        let rate = info.rate.context("this format needs a sample rate")?;
        // Beside the output, since the system's temporary folder may be in memory.
        let folder = path.parent().filter(|folder| folder.is_dir()).unwrap_or(Path::new("."));
        let file = tempfile::tempfile_in(folder).or_else(|_| tempfile::tempfile())?;
        let empty = Range { low: f64::INFINITY, high: f64::NEG_INFINITY, whole: true };
        let ranges = vec![empty; info.channels.len()];
        Ok(Self { info: info.clone(), rate, bdf, file: BufWriter::new(file), ranges, missing: 0 })
    }

    pub fn write(&mut self, frames: &[f64]) -> Result<()> {
        for frame in frames.chunks(self.ranges.len()) {
            for (&value, range) in frame.iter().zip(&mut self.ranges) {
                if value.is_finite() {
                    let whole = range.whole && value == value as i64 as f64;
                    *range =
                        Range { low: range.low.min(value), high: range.high.max(value), whole };
                } else {
                    self.missing += 1;
                }
                self.file.write_all(&value.to_le_bytes())?;
            }
        }
        Ok(())
    }

    fn sample_bytes(&self) -> usize {
        if self.bdf { 3 } else { 2 }
    }

    /// The number of negative codes.
    fn half(&self) -> i32 {
        1 << (8 * self.sample_bytes() - 1)
    }

    pub fn finish(mut self, output: &mut dyn Write) -> Result<Vec<String>> {
        let records = Records::plan(&self.info, self.rate)?;
        let scale = |(range, channel): (&Range, &crate::recording::Channel)| {
            Scale::new(*range, channel.unit.as_deref().unwrap_or(""), self.half())
                .with_context(|| format!("channel {} is too large for EDF", quoted(&channel.name)))
        };
        let scales: Vec<_> =
            self.ranges.iter().zip(&self.info.channels).map(scale).collect::<Result<_>>()?;
        let longest = (0..records.count).map(|n| records.annotations(n, &self.info).len()).max();
        let annotation_samples = longest.unwrap_or(0).div_ceil(self.sample_bytes());
        output.write_all(&self.header(&records, &scales, annotation_samples))?;

        self.file.rewind()?;
        let mut spooled = BufReader::new(self.file.get_ref());
        let frame_bytes = 8 * scales.len();
        let mut values = vec![0; records.frames * frame_bytes];
        for record in 0..records.count {
            let frames = records.frames.min(self.info.samples - record * records.frames);
            spooled.read_exact(&mut values[..frames * frame_bytes])?;
            let mut bytes =
                self.encode(values[..frames * frame_bytes].as_chunks().0, &scales, records.frames);
            let end = bytes.len() + annotation_samples * self.sample_bytes();
            bytes.extend(records.annotations(record, &self.info).bytes());
            bytes.resize(end, 0);
            output.write_all(&bytes)?;
        }
        Ok(self.notes(&records, &scales))
    }

    /// One record's signals. The last frame is repeated to fill it.
    fn encode(&self, values: &[[u8; 8]], scales: &[Scale], frames: usize) -> Vec<u8> {
        let (mut bytes, last) = (Vec::new(), values.len() / scales.len() - 1);
        for (channel, scale) in scales.iter().enumerate() {
            for frame in 0..frames {
                let value = f64::from_le_bytes(values[frame.min(last) * scales.len() + channel]);
                let value = if value.is_finite() { value } else { 0.0 };
                let code =
                    (((value - scale.low) / scale.step + 0.5) as i32).clamp(0, 2 * self.half() - 1);
                bytes.extend_from_slice(&(code - self.half()).to_le_bytes()[..self.sample_bytes()]);
            }
        }
        bytes
    }

    fn header(&self, records: &Records, scales: &[Scale], annotation_samples: usize) -> Vec<u8> {
        let (mut bytes, kind) = match self.bdf {
            true => (b"\xffBIOSEMI".to_vec(), "BDF"),
            false => (b"0       ".to_vec(), "EDF"),
        };
        let mut put = |text: &str, width: usize| {
            let ascii = text.chars().map(|c| match c {
                'µ' => b'u',
                ' '..='~' => c as u8,
                _ => b'_',
            });
            bytes.extend(ascii.chain(std::iter::repeat(b' ')).take(width));
        };
        let count = scales.len() + 1;
        // The standard's way to say that the patient and the date are unknown.
        put("X X X X", 80);
        put("Startdate X X X stimcore", 80);
        put("01.01.8500.00.00", 16);
        put(&(256 * (count + 1)).to_string(), DIGITS);
        put(&format!("{kind}+C"), 44);
        put(&records.count.to_string(), DIGITS);
        put(&records.duration, DIGITS);
        put(&count.to_string(), 4);

        let (lowest, highest) = ((-self.half()).to_string(), (self.half() - 1).to_string());
        let (frames, last) = (records.frames.to_string(), annotation_samples.to_string());
        let label = format!("{kind} Annotations");
        let mut signals: Vec<[&str; 10]> = (self.info.channels.iter().zip(scales))
            .map(|(channel, Scale { unit, physical: [low, high], .. })| {
                [&channel.name, "", unit, low, high, &lowest, &highest, "", &frames, ""]
            })
            .collect();
        signals.push([&label, "", "", "-1", "1", &lowest, &highest, "", &last, ""]);
        for (field, width) in [16, 80, 8, 8, 8, 8, 8, 80, 8, 32].into_iter().enumerate() {
            signals.iter().for_each(|signal| put(signal[field], width));
        }
        bytes
    }

    fn notes(&self, records: &Records, scales: &[Scale]) -> Vec<String> {
        let mut notes = Vec::new();
        let rounded = scales.iter().zip(&self.info.channels).filter(|(scale, _)| !scale.exact);
        if let Some((scale, channel)) = rounded.max_by(|a, b| a.0.step.total_cmp(&b.0.step)) {
            let (step, name) = (scale.step, quoted(&channel.name));
            notes.push(format!("samples are rounded, at most to steps of {step:.2e} on {name}"));
        }
        let padding = records.count * records.frames - self.info.samples;
        if padding > 0 {
            notes.push(format!("the last sample is repeated {padding} times to fill a record"));
        }
        if records.error(self.rate) > 1e-9 {
            notes.push(format!("the header's nearest rate is {} Hz", records.rate()));
        }
        if self.missing > 0 {
            notes.push(format!(
                "{} missing samples are written as the value nearest 0",
                self.missing
            ));
        }
        notes
    }
}

impl Scale {
    fn new(range: Range, unit: &str, half: i32) -> Option<Self> {
        let (half, unit) = (f64::from(half), unit.to_owned());
        let Range { low, high, .. } = range;
        if range.whole && low >= -half && high < half {
            let physical = [-half, half - 1.0].map(|limit| limit.to_string());
            return Some(Self { unit, physical, low: -half, step: 1.0, exact: true });
        }
        let physical = [fit(low, f64::floor)?, fit(high, |x| x.floor() + 1.0)?];
        let (low, high): (f64, f64) = (physical[0].parse().ok()?, physical[1].parse().ok()?);
        Some(Self { unit, physical, low, step: (high - low) / (2.0 * half - 1.0), exact: false })
    }
}

/// As many digits of `value` as fit the header, with the last one rounded by `round`.
fn fit(value: f64, round: fn(f64) -> f64) -> Option<String> {
    // Plain decimals would leave volts with hardly a digit.
    if (1e-90..1e-5).contains(&value.abs()) {
        let scale = 10_f64.powi(1 - value.abs().log10().floor() as i32);
        return Some(format!("{:.1e}", round(value * scale) / scale));
    }
    (0..=DIGITS - 2).rev().find_map(|decimals| {
        let scale = 10_f64.powi(decimals as i32);
        Some(format!("{:.decimals$}", round(value * scale) / scale)).filter(|t| t.len() <= DIGITS)
    })
}

struct Records {
    count: usize,
    frames: usize,
    duration: String,
    seconds: f64,
}

impl Records {
    /// The record length that best keeps the rate, then the number of samples, then is near 1 s.
    fn plan(info: &Info, rate: f64) -> Result<Self> {
        let longest = (MAX_RECORD_VALUES / info.channels.len()).min((10.0 * rate).ceil() as usize);
        let shortest = ((rate / 100.0) as usize).min(info.samples).clamp(1, longest);
        let candidate = |frames: usize| {
            let duration = fit(frames as f64 / rate, f64::round)?;
            let seconds = duration.parse().ok().filter(|&seconds| seconds > 0.0)?;
            Some(Self { count: info.samples.div_ceil(frames), frames, duration, seconds })
        };
        let cost = |plan: &Self| {
            let (drift, padding) =
                (plan.error(rate) * 1e9, plan.count * plan.frames - info.samples);
            (drift as u64, padding, (plan.seconds.ln().abs() * 1e6) as u64)
        };
        let best = (shortest..=longest).filter_map(candidate).min_by_key(cost);
        let best = best.with_context(|| format!("EDF cannot state a rate of {rate} Hz"))?;
        ensure!(best.count.to_string().len() <= DIGITS, "the recording is too long for EDF");
        Ok(best)
    }

    fn rate(&self) -> f64 {
        self.frames as f64 / self.seconds
    }

    fn error(&self, rate: f64) -> f64 {
        (self.rate() / rate - 1.0).abs()
    }

    /// When a record starts, and the events within it.
    fn annotations(&self, record: usize, info: &Info) -> String {
        let before = |record: usize| match record {
            0 => 0,
            _ if record == self.count => info.events.len(),
            _ => info.events.partition_point(|event| event.at < (record * self.frames) as f64),
        };
        let mut text = format!("+{:.6}\x14\x14\0", record as f64 * self.seconds);
        for Event { label, at } in &info.events[before(record)..before(record + 1)] {
            let label = label.replace(char::is_control, " ");
            text += &format!("{:+.7}\x14{label}\x14\0", at / self.rate());
        }
        text
    }
}
