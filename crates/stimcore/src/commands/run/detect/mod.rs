//! `stimcore run` for a detector, whose output is its features and events.

mod tally;

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use stimcore_cores::Design;
use stimcore_cores::detector::{Choices, Replay, Trace};
use stimcore_cores::replay::Request;
use stimcore_signals::output::Output;
use stimcore_signals::recording::{Channel, Contents, Filled, Info, Source, Writer};

use self::tally::Tally;
use super::wrote;
use crate::print::{say, size};
use crate::progress;

const HEADING: &str = "Detectors";

// No doc comment: clap would put it in place of the command's own.
#[derive(clap::Args)]
#[group(id = "detector")]
pub struct Args {
    /// The edges of the band, in hertz [default: the design's]
    #[arg(long, value_name = "LOW,HIGH", value_parser = band, help_heading = HEADING)]
    #[arg(allow_hyphen_values = true)]
    band: Option<[f64; 2]>,
    /// Fire at this phase of the band: 0 is the peak, and 90 the falling zero crossing
    #[arg(long, value_name = "DEGREES", allow_negative_numbers = true, help_heading = HEADING)]
    phase: Option<f64>,
    /// In the input's units; a spike's has its sign [default: from the recording]
    #[arg(long, value_name = "X", allow_hyphen_values = true, help_heading = HEADING)]
    threshold: Option<f64>,
    /// Also write the events, with their sample numbers
    #[arg(long, value_name = "FILE.csv", help_heading = HEADING)]
    pub events: Option<PathBuf>,
}

fn band(text: &str) -> Result<[f64; 2], String> {
    let edges = super::pair(text).filter(|(low, high)| 0.0 <= *low && low < high);
    edges.map(Into::into).ok_or("give the lower and the upper edge in hertz, such as 13,30".into())
}

fn first_given<const N: usize>(flags: [(&'static str, bool); N]) -> Option<&'static str> {
    flags.into_iter().find(|flag| flag.1).map(|flag| flag.0)
}

impl Args {
    /// For a design that is no detector.
    pub fn refuse(&self) -> Result<()> {
        match first_given([
            ("--band", self.band.is_some()),
            ("--phase", self.phase.is_some()),
            ("--threshold", self.threshold.is_some()),
            ("--events", self.events.is_some()),
        ]) {
            Some(flag) => bail!("{flag} is for a detector, such as detector-power; leave it out"),
            None => Ok(()),
        }
    }

    fn choices(&self) -> Result<Choices> {
        for (flag, value) in [("--phase", self.phase), ("--threshold", self.threshold)] {
            anyhow::ensure!(value.is_none_or(f64::is_finite), "{flag} must be a finite number");
        }
        let mut choices = Choices::default();
        (choices.band_hz, choices.threshold) = (self.band, self.threshold);
        choices.phase_deg = self.phase.map(|degrees| degrees % 360.0);
        Ok(choices)
    }
}

pub fn run(
    args: &super::Args,
    design: &Design,
    source: Box<dyn Source>,
    request: &Request,
    inputs: &[&Path],
) -> Result<()> {
    if let Some(flag) =
        first_given([("--flags", args.flags.is_some()), ("--vcd", args.vcd.is_some())])
    {
        bail!("the detector core has no use for {flag}; leave it out");
    }
    let mut source = Filled::new(source, &|_| ())?;
    let spinner = progress::spinner("sizing the core");
    let replay = Replay::plan(design, &mut source, request, args.detector.choices()?)?;
    drop(spinner);
    let (info, rate) = (source.info().clone(), request.known_rate()?);
    let mut notes = [&info.notes[..], &replay.notes].concat();
    notes.extend(source.note().map(|note| note + "; such samples enter no feature"));
    notes.iter().for_each(|note| say(&format!("note: {note}")));

    let create =
        |path: &Option<PathBuf>| path.as_ref().map(|p| Output::create(p, inputs)).transpose();
    let mut out = Writer::create(&args.out, &features(&info, &replay), Contents::Samples, inputs)?;
    let mut events = create(&args.detector.events)?;
    let others = [&args.save_design, &args.report, &args.summary];
    let files = others.into_iter().map(create).collect::<Result<Vec<_>>>()?;
    if let Some(events) = &mut events {
        writeln!(events, "sample,seconds,channel,feature")?;
    }
    let (mut tally, mut values) = (Tally::new(&replay.traces, &info, rate), Vec::new());
    let bar = progress::bar("running", info.samples as u64);
    replay.play(&mut source, |sample, readings| {
        tally.push(sample, readings);
        for (trace, reading) in replay.traces.iter().zip(readings) {
            if let Some(file) =
                events.as_mut().filter(|_| reading.decision.fire && !trace.is_second)
            {
                let seconds = sample as f64 / rate;
                writeln!(file, "{sample},{seconds},{},{}", trace.channel, reading.value as f32)?;
            }
            values.push(reading.value);
        }
        if sample % 1024 == 1023 || sample + 1 == info.samples {
            bar.set_position(sample as u64);
            out.write(&std::mem::take(&mut values))?;
        }
        Ok(())
    })?;
    drop(bar);

    let (table, warnings) = (tally.table(), tally.warnings());
    say(&table.to_string());
    warnings.iter().for_each(|warning| say(&format!("warning: {warning}")));
    wrote(&args.out, &out.finish()?);
    let title = args.input.input.file_name().unwrap_or_default().to_string_lossy();
    let summary = format!("{}, through {}.", size(&info), design.name());
    let page = args.report.as_ref().map(|_| tally.page(&title, &summary, &notes)).transpose()?;
    let texts = [replay.design.to_json(), page.unwrap_or_default(), tally.summary(&notes)];
    let written = files.into_iter().zip(others).zip(texts);
    for ((file, path), text) in written.chain([((events, &args.detector.events), String::new())]) {
        if let Some((mut file, path)) = file.zip(path.as_ref()) {
            file.write_all(text.as_bytes())?;
            file.commit()?;
            let is_partial = Some(path) == args.save_design.as_ref() && tally.detectors() > 1;
            wrote(path, is_partial.then(|| "it is the first channel's".to_owned()).as_slice());
        }
    }
    Ok(())
}

/// Describes the output.
fn features(info: &Info, replay: &Replay) -> Info {
    let channel = |trace: &Trace| {
        let name = format!("{}{}", trace.name, if trace.is_second { " (2)" } else { "" });
        Channel::new(&name, trace.unit.as_deref().unwrap_or_default())
    };
    let channels = replay.traces.iter().map(channel).collect();
    Info {
        rate: info.rate,
        samples: info.samples,
        channels,
        events: info.events.clone(),
        ..Info::default()
    }
}
