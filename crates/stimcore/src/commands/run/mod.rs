//! `stimcore run`

mod decimate;
mod detect;
pub mod embedded;
mod job;
mod summary;
mod waves;

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use stimcore_cores::Design;
use stimcore_cores::replay::{Engine, Request, TriggerUnit, Triggers};
use stimcore_signals::output::{self, Output};
use stimcore_signals::recording::{Contents, Info, Selection, Source, Writer};

pub use self::job::Job;
use self::waves::Waves;
use crate::input::InputArgs;
use crate::print::{say, size};

/// Pass a recording through a core, and write what comes out
#[derive(clap::Args)]
#[command(after_help = "Examples:
  stimcore run auto session.edf --out clean.edf --report clean.html
  stimcore run asar-lfp session.edf --channel STN1 --out clean.npy --report clean.html
  stimcore run asar-lfp lfp.npy --rate 6000 --reference 1 --engine fixed --out clean.csv
  stimcore run template emg.mat --triggers pulses.csv --trigger-unit seconds --out clean.edf
  stimcore run detector-phase lfp.edf --band 6,10 --phase 90 --events events.csv --out theta.npy
  stimcore run nlc codes.csv --calibration chip.json --out linear.npy
  stimcore run soc-icebreaker lfp.edf --out clean.edf --save-design board.json")]
pub struct Args {
    /// A preset's name, a JSON design, or `auto` to try the cancellers and run the best
    design: PathBuf,
    #[command(flatten)]
    input: Box<InputArgs>,
    /// The result, in the input's units: .npy, .csv, .tsv, .edf or .bdf
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// A channel to put out, by index from 0 or by name; may be repeated [default: all]
    #[arg(long, value_name = "C")]
    channel: Vec<String>,
    /// The channel that a blind canceller learns from [default: the largest artifact], or that a
    /// detector subtracts
    #[arg(long, value_name = "C")]
    reference: Option<String>,
    /// A list of the times at which pulses start
    #[arg(long, value_name = "FILE")]
    triggers: Option<PathBuf>,
    /// The unit of that list
    #[arg(long, value_name = "UNIT", requires = "triggers")]
    trigger_unit: Option<Unit>,
    /// A channel whose edges mark the pulses
    #[arg(long, value_name = "C", conflicts_with = "triggers")]
    trigger_channel: Option<String>,
    /// Use the triggers exactly as they are given, with no correction
    #[arg(long)]
    exact_triggers: bool,
    /// The milliseconds before and after each pulse that its artifact covers [default: measured]
    #[arg(long, value_name = "BEFORE,AFTER", value_parser = window, allow_hyphen_values = true)]
    window: Option<(f64, f64)>,
    /// Learn from the whole recording first, and then clean it from its start
    #[arg(long)]
    prime: bool,
    /// The nominal rate of periodic stimulation [default: from the recording]
    #[arg(long, value_name = "HZ", allow_negative_numbers = true)]
    stim_rate: Option<f64>,
    /// The size of the largest code, in the input's units [default: from the recording]
    #[arg(long, value_name = "X", allow_negative_numbers = true)]
    full_scale: Option<f64>,
    /// Coefficients from `stimcore calibrate`
    #[arg(long, value_name = "FILE")]
    calibration: Option<PathBuf>,
    /// Which description of the core does the work
    #[arg(long, default_value = "rtl")]
    engine: EngineName,
    /// Also write each sample's flags: 1 held, 2 clipped, 4 blanked, 8 training, 16 missing
    #[arg(long, value_name = "FILE")]
    flags: Option<PathBuf>,
    /// Also write the design as sized, with the register values that were chosen
    #[arg(long, value_name = "FILE.json")]
    save_design: Option<PathBuf>,
    /// Also write an HTML report
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Also write the choices, each channel's figures and the warnings as JSON
    #[arg(long, value_name = "FILE.json")]
    summary: Option<PathBuf>,
    /// Also write the RTL's waveforms
    #[arg(long, value_name = "FILE")]
    vcd: Option<PathBuf>,
    /// The sample at which the waveforms start
    #[arg(long, value_name = "N", default_value_t = 0, requires = "vcd")]
    vcd_from: usize,
    /// The number of samples that they cover
    #[arg(long, value_name = "N", default_value = "500", requires = "vcd")]
    vcd_samples: std::num::NonZeroUsize,
    #[command(flatten)]
    detector: Box<detect::Args>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum EngineName {
    /// The circuit, cycle by cycle
    Rtl,
    /// The fixed-point model: the same numbers, sooner
    Fixed,
    /// The golden floating-point model
    Float,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Unit {
    Seconds,
    Samples,
}

/// Two numbers with a comma between them.
fn pair(text: &str) -> Option<(f64, f64)> {
    let number = |part: &str| part.trim().parse().ok().filter(|value: &f64| value.is_finite());
    text.split_once(',').and_then(|(first, second)| number(first).zip(number(second)))
}

fn window(text: &str) -> Result<(f64, f64), String> {
    let advice = "give the milliseconds before and after a pulse, such as 0.5,4";
    pair(text).filter(|(before, after)| before + after > 0.0).ok_or(advice.into())
}

pub fn run(args: Args) -> Result<()> {
    let design =
        (args.design != Path::new("auto")).then(|| Design::load(&args.design)).transpose()?;
    let mut source = args.input.open()?;
    let name = args.input.input.display().to_string();
    let (request, selection) = args.request(&mut *source).context(name.clone())?;
    let files = source.info().files.clone();
    let inputs = files.iter().chain([&args.design]).chain(&args.triggers).chain(&args.calibration);
    let inputs: Vec<&Path> = inputs.map(PathBuf::as_path).collect();
    args.check_outputs(source.info(), &inputs)?;

    say(&format!("{name}: {}", size(source.info())));

    if let Some(design) = design.as_ref().filter(|design| design.kind().name == "detector") {
        return detect::run(&args, design, source, &request, &inputs).context(name);
    }
    args.detector.refuse()?;
    selection.note().into_iter().for_each(|note| say(&format!("note: {note}")));
    let mut job = Job::plan(design.as_ref(), source, &request, name)?;
    let writer = |path, contents| {
        selection.writer(path, &job.output(), contents, &inputs, || args.input.open())
    };
    let mut out = writer(&args.out, Contents::Samples)?;
    let mut flags = args.flags.as_ref().map(|path| writer(path, Contents::Flags)).transpose()?;
    let report = args.report.as_ref().map(|path| Output::create(path, &inputs)).transpose()?;
    let summary = args.summary.as_ref().map(|path| Output::create(path, &inputs)).transpose()?;
    let mut plots = report.as_ref().map(|_| job.plots());
    let mut waves = args.waves(&job.selected, &inputs)?;
    let saved = args.save_design.as_ref().map(|path| Output::create(path, &inputs)).transpose()?;
    let (mut kept_values, mut kept_flags) = (job.decimation(), job.decimation());
    say(&job.choices());

    let findings = job.replay(waves.as_mut(), &mut |block| {
        plots.iter_mut().for_each(|plots| plots.push(block));
        if let Some(flags) = &mut flags {
            flags.write(&kept_flags.keep(block.flags))?;
        }
        out.write(&kept_values.keep(block.after))
    })?;
    let title = args.input.input.file_name().unwrap_or_default().to_string_lossy();
    let page = job.page(&title, &findings);
    say(&page.channels.to_string());
    page.advice.iter().for_each(|advice| say(&format!("warning: {advice}")));

    let mut notes = out.finish()?;
    let Info { rate, samples, .. } = job.output();
    if let Some(rate) = rate.filter(|&rate| Some(rate) != job.selected.rate) {
        notes.push(format!("it has {samples} samples at {rate} Hz"));
    }
    wrote(&args.out, &notes);
    if let Some((mut saved, path)) = saved.zip(args.save_design) {
        saved.write_all(job.design().to_json().as_bytes())?;
        saved.commit()?;
        let apart = "the coefficients stay in their own file, so give --calibration with it";
        wrote(&path, args.calibration.map(|_| apart.to_owned()).as_slice());
    }
    if let Some((flags, path)) = flags.zip(args.flags) {
        wrote(&path, &flags.finish()?);
    }
    if let Some(((mut report, plots), path)) = report.zip(plots).zip(args.report) {
        report.write_all(page.render(&plots, job.pulses()).as_bytes())?;
        report.commit()?;
        wrote(&path, &[]);
    }
    if let Some((mut summary, path)) = summary.zip(args.summary) {
        summary.write_all(job.summary(&findings).as_bytes())?;
        summary.commit()?;
        wrote(&path, &[]);
    }
    if let Some((waves, path)) = waves.zip(args.vcd) {
        wrote(&path, &[waves.commit()?]);
    }
    Ok(())
}

fn wrote(path: &Path, notes: &[String]) {
    say(&notes.iter().fold(format!("wrote {}", path.display()), |line, note| line + "; " + note));
}

impl Args {
    fn request(&self, source: &mut dyn Source) -> Result<(Request, Selection)> {
        let selection = Selection::new(source, &self.channel, self.trigger_channel.as_deref())?;
        let mut find = |name: &Option<String>| {
            name.as_ref().map(|name| source.choose_channel(name)).transpose()
        };
        let (trigger_channel, reference) = (find(&self.trigger_channel)?, find(&self.reference)?);
        let unit = self.trigger_unit.map(|unit| match unit {
            Unit::Seconds => TriggerUnit::Seconds,
            Unit::Samples => TriggerUnit::Samples,
        });
        let listed = self.triggers.clone().map(|path| Triggers::File(path, unit));

        let mut request = Request::new(source.info().rate, selection.processed());
        request.reference = reference;
        request.triggers = listed.or(trigger_channel.map(Triggers::Channel)).unwrap_or_default();
        (request.window, request.exact_triggers) = (self.window, self.exact_triggers);
        (request.prime, request.stim_rate) = (self.prime, self.stim_rate);
        request.full_scale = self.full_scale;
        request.calibration = self.calibration.clone();
        request.engine = match self.engine {
            EngineName::Rtl => Engine::Rtl,
            EngineName::Fixed => Engine::Fixed,
            EngineName::Float => Engine::Float,
        };
        Ok((request, selection))
    }

    /// Refuses, before any long work, outputs that cannot be written or would replace an input.
    fn check_outputs(&self, info: &Info, inputs: &[&Path]) -> Result<()> {
        ensure!(self.vcd.is_none() || self.engine == EngineName::Rtl, "--vcd needs --engine rtl");
        let events = &self.detector.events;
        let others =
            [events, &self.flags, &self.report, &self.summary, &self.vcd, &self.save_design]
                .into_iter()
                .flatten();
        let outputs: Vec<_> = others.chain([&self.out]).map(PathBuf::as_path).collect();
        output::check_all(&outputs, inputs)?;
        self.flags.iter().chain([&self.out]).try_for_each(|path| Writer::check(path, info))
    }

    fn waves(&self, info: &Info, inputs: &[&Path]) -> Result<Option<Waves>> {
        let Some(path) = &self.vcd else { return Ok(None) };
        let (first, last) = (self.vcd_from, info.samples - 1);
        ensure!(first <= last, "--vcd-from must be 0 to {last}, not {first}");
        let end = first.saturating_add(self.vcd_samples.get()).min(info.samples);
        Ok(Some(Waves::new(Output::create(path, inputs)?, first..end)))
    }
}
