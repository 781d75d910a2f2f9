//! `stimcore loop`

mod findings;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use stimcore_cores::Design;
use stimcore_cores::soc::loop_replay::{Comparison, Defence, Setup};
use stimcore_cores::stim::Program;
use stimcore_hdl::Enumeration;
use stimcore_signals::output;
use stimcore_signals::recording::{Filled, Source};

use self::findings::Findings;
use crate::input::InputArgs;
use crate::print::{say, size};
use crate::progress;

/// Play a recording as the brain in a closed loop, under the artifacts of the loop's own pulses
#[derive(clap::Args)]
#[command(after_help = "Examples:
  stimcore loop soc-rhs-ulx3s lfp.edf --program beta-gate.json --report loop.html
  stimcore loop board.json lfp.npy --rate 1000 --program phase.json --defence template")]
pub struct Args {
    /// A system with a detector and a closed loop: a preset's name or a JSON design
    system: PathBuf,
    #[command(flatten)]
    input: Box<InputArgs>,
    /// A stimulation program with a loop
    #[arg(long, value_name = "FILE")]
    program: PathBuf,
    /// The recording's channel for each that the detector watches, in order; may be repeated
    /// [default: those of the same numbers, or else the first]
    #[arg(long, value_name = "C")]
    channel: Vec<String>,
    /// Play only this much of the recording
    #[arg(long, value_name = "S", allow_negative_numbers = true)]
    seconds: Option<f64>,
    /// Scale the recording to this size
    #[arg(long, value_name = "UV", allow_negative_numbers = true)]
    rms_uv: Option<f64>,
    /// The peak of a full pulse's artifact, over the recording's RMS
    #[arg(long, value_name = "X", allow_negative_numbers = true)]
    #[arg(default_value_t = Setup::default().artifact_ratio)]
    artifact_ratio: f64,
    /// The time constant of the artifact's tail
    #[arg(long, value_name = "MS", allow_negative_numbers = true)]
    #[arg(default_value_t = Setup::default().tail_ms)]
    tail_ms: f64,
    /// The amplifier's white noise, RMS
    #[arg(long, value_name = "UV", allow_negative_numbers = true)]
    #[arg(default_value_t = Setup::default().noise_uv)]
    noise_uv: f64,
    /// Let the template learn from pulses at random times first, and then freeze it
    #[arg(long)]
    prime: bool,
    /// Try only this one; may be repeated [default: all]
    #[arg(long, value_name = "NAME", value_parser = defence())]
    defence: Vec<Defence>,
    /// Also write an HTML report
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Also write the figures as JSON
    #[arg(long, value_name = "FILE.json")]
    summary: Option<PathBuf>,
    /// Also write each pass's pulses and changes of state
    #[arg(long, value_name = "FILE.csv")]
    events: Option<PathBuf>,
}

fn defence() -> impl TypedValueParser<Value = Defence> {
    let words = Defence::keywords().into_iter().map(|word| &*word.leak());
    PossibleValuesParser::new(words).try_map(|word| {
        let mut all = Defence::VARIANTS.iter().map(|variant| variant.0);
        all.find(|defence| defence.keyword() == word).ok_or("it is no defence")
    })
}

pub fn run(args: Args) -> Result<()> {
    let (design, program) = (Design::load(&args.system)?, Program::load(&args.program)?);
    let system = design.params()?;
    let built = Defence::of(system);
    let compiled = system.compile(&program).with_context(|| args.program.display().to_string())?;
    anyhow::ensure!(compiled.has_loop(), "{} has no key loop", args.program.display());
    let (mut source, name) = (args.input.open()?, args.input.input.display().to_string());
    let setup = args.setup(&mut *source).context(name.clone())?;
    let files = source.info().files.clone();
    let inputs = files.iter().chain([&args.system, &args.program]).chain(compiled.list_files());
    let inputs: Vec<&Path> = inputs.map(PathBuf::as_path).collect();
    let outputs = [&args.report, &args.summary, &args.events].into_iter().flatten();
    output::check_all(&outputs.map(PathBuf::as_path).collect::<Vec<_>>(), &inputs)?;

    say(&format!("{name}: {}", size(source.info())));
    let spinner = progress::spinner("running the loops");
    let mut source = Filled::new(source, &|_| ())?;
    let mut comparison = Comparison::run(&design, &program, &mut source, &setup).context(name)?;
    drop(spinner);
    let filled = source.note().map(|note| note + "; the sample before is played in its place");
    comparison.notes.splice(..0, source.info().notes.iter().cloned().chain(filled));
    comparison.notes.iter().for_each(|note| say(&format!("note: {note}")));

    let findings = Findings { comparison: &comparison, built, name: design.name() };
    say(&findings.table().to_string());
    findings.warnings().iter().for_each(|warning| say(&format!("warning: {warning}")));
    let title = args.input.input.file_name().unwrap_or_default().to_string_lossy();
    let write = |path: &Option<PathBuf>, contents: &dyn Fn() -> Result<String>| -> Result<()> {
        if let Some(path) = path {
            output::write(path, contents()?, &inputs)?;
            say(&format!("wrote {}", path.display()));
        }
        Ok(())
    };
    write(&args.report, &|| findings.page(&title))?;
    write(&args.summary, &|| Ok(findings.summary()))?;
    write(&args.events, &|| Ok(findings.events()))
}

impl Args {
    fn setup(&self, source: &mut dyn Source) -> Result<Setup> {
        let mut setup = Setup::default();
        let channels = self.channel.iter().map(|name| source.choose_channel(name));
        setup.channels = channels.collect::<Result<_>>()?;
        (setup.seconds, setup.rms_uv) = (self.seconds, self.rms_uv);
        (setup.artifact_ratio, setup.tail_ms) = (self.artifact_ratio, self.tail_ms);
        (setup.noise_uv, setup.prime) = (self.noise_uv, self.prime);
        setup.defences.retain(|defence| self.defence.is_empty() || self.defence.contains(defence));
        Ok(setup)
    }
}
