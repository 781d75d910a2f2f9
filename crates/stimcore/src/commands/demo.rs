//! `stimcore demo`

use std::path::PathBuf;

use anyhow::{Result, ensure};
use stimcore_cores::Design;
use stimcore_cores::replay::{Choice, Cleaned, Engine, Request};
use stimcore_cores::verify::Check;
use stimcore_signals::metrics::{self, Scores};
use stimcore_signals::output;
use stimcore_signals::recording::{Channel, Contents, Source, Writer};
use stimcore_signals::tissue::{Scene, Synthetic};

use super::run::Job;
use crate::print::{say, size};
use crate::report::{Table, svg};

const PRESET: &str = "asar-lfp";
/// How far the circuit's scores may be from the golden model's.
const TOLERANCE_DECIBELS: f64 = 1.0;
const PICTURE_SECONDS: f64 = 0.1;

/// Emit a core's Verilog, clean a synthetic recording with its RTL, and write a report
#[derive(clap::Args)]
#[command(after_help = "Examples:
  stimcore demo
  stimcore demo --out first-look")]
pub struct Args {
    /// The folder to write to
    #[arg(long, value_name = "DIR", default_value = "stimcore-demo")]
    out: PathBuf,
}

pub fn run(args: Args) -> Result<()> {
    let write = |name: &str, contents: String| output::write(&args.out.join(name), contents, &[]);
    let design = Design::preset(PRESET)?;
    let verilog = format!("{}.v", design.name());
    write(&verilog, design.verilog()?)?;

    let mut made = Scene { seconds: 10.0, ..Scene::default() }.record();
    let names = ["recording", "reference"].map(|name| Channel::new(name, "µV"));
    made.recording.channels_mut().clone_from_slice(&names);
    let mut file = Writer::create(
        &args.out.join("recording.npy"),
        made.recording.info(),
        Contents::Samples,
        &[],
    )?;
    file.write(made.recording.frames())?;
    file.finish()?;
    say(&format!("synthetic deep-brain stimulation: {}", size(made.recording.info())));

    let (source, request) = (Box::new(made.recording.clone()), request(&made, Engine::Rtl));
    let mut job = Job::plan(Some(&design), source, &request, "recording.npy".into())?;
    say(&job.choices());
    let (mut plots, mut rtl) = (job.plots(), Cleaned::default());
    plots.set_truth(&made.neural[0]);
    let findings = job.replay(None, &mut |block| {
        plots.push(block);
        rtl.values.extend(block.after);
        rtl.flags.extend(block.flags);
        Ok(())
    })?;

    let (checks, scores) = compare(&design, &made, &rtl)?;
    say(&format!("\n{scores}"));
    let mut page = job.page("stimcore demo", &findings);
    page.notes.extend(checks.iter().map(Check::to_string));
    page.scores = Some(scores);
    let onsets: Vec<_> = made.recording.info().events.iter().map(|event| event.at).collect();
    write("report.html", page.render(&plots, &onsets))?;
    write("plot.svg", picture(&made, &rtl.values)?)?;

    checks.iter().for_each(|check| say(&check.to_string()));
    say(&format!(
        "wrote {verilog}, recording.npy, plot.svg and report.html in {}",
        args.out.display()
    ));
    ensure!(checks.iter().all(|check| check.passed), "the RTL disagrees with its models");
    Ok(())
}

fn request(made: &Synthetic, engine: Engine) -> Request {
    let mut request = Request::new(Some(made.rate), vec![0]);
    request.engine = engine;
    request
}

/// Checks the RTL against the models, and scores it beside them, other presets and the baselines.
fn compare(design: &Design, made: &Synthetic, rtl: &Cleaned) -> Result<([Check; 2], Table)> {
    let model = |design: &Design, engine| {
        let mut source = made.recording.clone();
        design.plan(&mut source, &request(made, engine))?.collect(&mut source)
    };
    let (fixed, golden) = (model(design, Engine::Fixed)?, model(design, Engine::Float)?);
    let (raw, covered) = (made.recording.column(0), metrics::under_artifact(&made.artifact[0]));
    let score = |cleaned: &[f64]| made.truth(0).score(cleaned);
    let (ours, ideal) = (score(&rtl.values), score(&golden.values));

    let samples = |cleaned: &Cleaned| -> Vec<_> {
        cleaned.values.iter().copied().zip(cleaned.flags.iter().copied()).collect()
    };
    let gaps = [ours.suppression - ideal.suppression, ours.kept - ideal.kept];
    let checks = [
        Check::equal("RTL equals the fixed-point model", &samples(rtl), &samples(&fixed)),
        Check::new(
            &format!("RTL is within {TOLERANCE_DECIBELS} dB of the golden model"),
            gaps.iter().all(|gap| gap.abs() <= TOLERANCE_DECIBELS),
            format!("suppression {:+.2} dB, kept {:+.2} dB", gaps[0], gaps[1]),
        ),
    ];
    let row = |(name, scores): (&str, Scores)| {
        let figures =
            [scores.suppression, scores.kept, scores.kept_fast].map(|db| format!("{db:.1} dB"));
        std::iter::once(name.to_owned()).chain(figures).collect()
    };
    let other = |preset| model(&Design::preset(preset)?, Engine::Fixed).map(|o| score(&o.values));
    let mut unmarked = made.recording.clone();
    unmarked.set_events(Vec::new());
    let mut auto = Choice::make(&mut unmarked, &request(made, Engine::Fixed))?;
    let chosen = format!("auto, which chose {}", auto.design.name());
    let methods = [
        (chosen.as_str(), score(&auto.plan.collect(&mut unmarked)?.values)),
        ("asar-lfp, RTL", ours),
        ("asar-lfp, golden model", ideal),
        ("asar-lfp-ls, fixed-point model", other("asar-lfp-ls")?),
        ("template, fixed-point model", other("template")?),
        ("Hold", score(&metrics::hold(&raw, &covered))),
        ("Interpolate", score(&metrics::interpolate(&raw, &covered))),
    ];
    let table = Table {
        title: "Scores",
        about: "Higher is better. Suppression is artifact power over error power. Kept is neural \
                power over error power under the artifacts, where blanking scores 0 dB. ASAR and auto are \
                told nothing of the pulses and the template their times. Hold and Interpolate are \
                told which samples to replace, and Interpolate looks ahead.",
        headings: &["Method", "Suppression", "Kept", "Kept above 100 Hz"],
        rows: methods.map(row).into(),
    };
    Ok((checks, table))
}

/// The end of the recording.
fn picture(made: &Synthetic, cleaned: &[f64]) -> Result<String> {
    let shown = cleaned.len() - (PICTURE_SECONDS * made.rate) as usize..cleaned.len();
    svg::before_and_after([&made.recording.column(0), cleaned, &made.neural[0]], shown, made.rate)
}
