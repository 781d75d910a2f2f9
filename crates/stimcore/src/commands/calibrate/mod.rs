//! `stimcore calibrate`

mod assess;
mod example;
mod measure;
mod plot;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use stimcore_cores::Design;
use stimcore_cores::nlc::{Calibration, FitOptions, Fixed, Params, Range};
use stimcore_signals::output::{self, Output};

use self::assess::Assessment;
use self::measure::Measured;
use crate::input::InputArgs;
use crate::print::say;
use crate::progress;

/// Fit the NLC's coefficients to a converter's ramp or sine
#[derive(clap::Args)]
#[command(after_help = "Examples:
  stimcore calibrate --example vco
  stimcore calibrate vco/ramp.csv --out chip.json --test vco/tone.csv --report chip.html
  stimcore calibrate vco/sine.csv --sine 37 --amplitude 50 --unit mV --out chip.json
  stimcore calibrate edited.csv --convert --out chip.json --image chip.hex")]
pub struct Args {
    #[command(flatten)]
    input: Option<InputArgs>,
    /// The calibration, for `run --calibration`
    #[arg(long, value_name = "FILE.json", required = true)]
    out: Option<PathBuf>,
    /// Also write the coefficients as a table
    #[arg(long, value_name = "FILE.csv")]
    csv: Option<PathBuf>,
    /// Also write a memory image of the register writes, for $readmemh
    #[arg(long, value_name = "FILE")]
    image: Option<PathBuf>,
    /// The design that will use it: a preset's name, or a JSON file
    #[arg(long, default_value = "nlc")]
    design: PathBuf,
    /// INPUT holds coefficients, as CSV or JSON: check and convert them
    #[arg(long, conflicts_with = "fit")]
    convert: bool,
    /// Only write a ramp, a sine and a test tone from the VCO model
    #[arg(long, value_name = "DIR", exclusive = true)]
    example: Option<PathBuf>,
    #[command(flatten)]
    fit: FitArgs,
}

#[derive(clap::Args)]
#[group(id = "fit")]
#[command(next_help_heading = "Fitting")]
struct FitArgs {
    /// The column of known inputs, by index from 0 or by name [default: by its heading, or 0]
    #[arg(long, value_name = "C", conflicts_with = "sine")]
    ramp: Option<String>,
    /// INPUT is the codes of a sine of about this frequency
    #[arg(long, value_name = "HZ", value_parser = positive, allow_negative_numbers = true)]
    sine: Option<f64>,
    /// That sine's peak [default: 1]
    #[arg(long, value_name = "X", value_parser = positive, allow_negative_numbers = true)]
    #[arg(requires = "sine")]
    amplitude: Option<f64>,
    /// A column of raw codes; may be repeated [default: all]
    #[arg(long, value_name = "C")]
    channel: Vec<String>,
    /// 1 to 10, or auto [default: the design's]
    #[arg(long, value_name = "N", value_parser = order)]
    order: Option<Order>,
    /// 1 to 4 [default: the design's]
    #[arg(long, value_name = "N")]
    sections: Option<usize>,
    /// The input for the largest output, less mid-scale [default: 2% over the largest measured]
    #[arg(long, value_name = "X", value_parser = positive, allow_negative_numbers = true)]
    full_scale: Option<f64>,
    /// The input for an output of zero [default: 0]
    #[arg(long, value_name = "X", allow_negative_numbers = true, requires = "full_scale")]
    mid_scale: Option<f64>,
    /// The unit of the inputs [default: from the ramp's heading]
    #[arg(long)]
    unit: Option<String>,
    /// Measure the result on this recording of another tone
    #[arg(long, value_name = "FILE")]
    test: Option<PathBuf>,
    /// Also write the figures and plots as .html, or the plots alone as .svg
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
}

/// `None` is `auto`.
#[derive(Clone, Copy)]
struct Order(Option<usize>);

fn order(text: &str) -> Result<Order> {
    let number = (text != "auto").then(|| text.parse()).transpose();
    Ok(Order(number.context("it must be 1 to 10, or auto")?))
}

fn positive(text: &str) -> Result<f64> {
    let number = text.parse().ok().filter(|number: &f64| number.is_finite() && *number > 0.0);
    number.context("it must be a number above zero")
}

pub fn run(args: Args) -> Result<()> {
    let (Some(input), Some(out)) = (&args.input, &args.out) else {
        return example::write(&args.example.context("give INPUT and --out, or --example")?);
    };
    let design = Design::load(&args.design)?;
    let params: &Params = design.params()?;
    let name = || input.input.display().to_string();
    let mut inputs = vec![input.input.clone(), args.design.clone()];
    args.check_outputs(&inputs)?;

    let (calibration, design, report) = if args.convert {
        let calibration = Calibration::read(&input.input)?;
        let design = target(&design, &calibration).with_context(name)?;
        (calibration, design, None)
    } else {
        let measured = Measured::read(input, &args.fit)?;
        inputs.extend(measured.files.iter().cloned());
        args.check_outputs(&inputs)?;
        let (calibration, warnings) = args.fit.fit(&measured, params).with_context(name)?;
        let design = target(&design, &calibration).with_context(name)?;
        let assessment = Assessment::new(design.params()?, &calibration, &measured, warnings)
            .with_context(name)?;
        say(&assessment.to_string());
        let report = args.fit.report.as_ref().map(|path| assessment.report(&name(), path));
        (calibration, design, report.transpose()?)
    };
    let files = [
        (Some(out), Some(calibration.to_json())),
        (args.csv.as_ref(), Some(calibration.to_csv()?)),
        (args.image.as_ref(), Some(calibration.to_image(design.params()?)?)),
        (args.fit.report.as_ref(), report),
    ];
    let files: Vec<_> = files.into_iter().filter_map(|(path, text)| path.zip(text)).collect();
    write_all(&files, &inputs)
}

impl Args {
    fn check_outputs(&self, inputs: &[PathBuf]) -> Result<()> {
        for (flag, path, extensions) in [
            ("--out", &self.out, &["json"][..]),
            ("--csv", &self.csv, &["csv"]),
            ("--report", &self.fit.report, &["html", "svg"]),
        ] {
            let Some(path) = path else { continue };
            ensure!(
                extensions.iter().any(|extension| has_extension(path, extension)),
                "{}: the name for {flag} must end in .{}",
                path.display(),
                extensions.join(" or .")
            );
        }
        let outputs = [&self.out, &self.csv, &self.image, &self.fit.report];
        let outputs: Vec<&Path> = outputs.into_iter().flatten().map(PathBuf::as_path).collect();
        output::check_all(&outputs, &paths(inputs))
    }
}

impl FitArgs {
    fn fit(&self, measured: &Measured, params: &Params) -> Result<(Calibration, Vec<String>)> {
        let _spinner = progress::spinner("fitting");
        let mut options = FitOptions::new(params);
        let mut points = measured.channels.iter().flat_map(|channel| channel.points());
        options.input.signed |= points.any(|&(_, code)| code < 0.0);
        options.order = self.order.map_or(options.order, |order| order.0);
        options.sections = self.sections.unwrap_or(options.sections);
        let mid_scale = self.mid_scale.unwrap_or(0.0);
        options.range = self.full_scale.map(|full_scale| Range { mid_scale, full_scale });
        let (mut calibration, warnings) = Calibration::fit(&measured.channels, &options)?;
        calibration.unit = measured.unit.clone();
        Ok((calibration, warnings))
    }
}

/// `design` if it can load the calibration. Otherwise a resized one, whose changes are printed.
fn target(design: &Design, calibration: &Calibration) -> Result<Design> {
    let loads = |design: &Design| -> Result<()> {
        let params: &Params = design.params()?;
        params.load(&mut Fixed::new(params), calibration)
    };
    if loads(design).is_ok() {
        return Ok(design.clone());
    }
    let sized = calibration.size(design)?;
    loads(&sized)?;
    let changed = sized.parameters().iter().filter(|key| !design.parameters().contains(key));
    let keys: Vec<_> = changed.map(|key| format!("\"{}\": {}", key.key, key.value)).collect();
    say(&format!("note: to load this, {} needs {}", design.name(), keys.join(", ")));
    Ok(sized)
}

/// Puts no file in its place until all of them have been written.
fn write_all(files: &[(&PathBuf, String)], inputs: &[PathBuf]) -> Result<()> {
    let mut drafts = Vec::new();
    for (path, text) in files {
        let mut draft = Output::create(path, &paths(inputs))?;
        std::io::Write::write_all(&mut draft, text.as_bytes())?;
        drafts.push(draft);
    }
    for (draft, (path, _)) in drafts.into_iter().zip(files) {
        draft.commit()?;
        say(&format!("wrote {}", path.display()));
    }
    Ok(())
}

fn paths(owned: &[PathBuf]) -> Vec<&Path> {
    owned.iter().map(PathBuf::as_path).collect()
}

fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|found| found.eq_ignore_ascii_case(extension))
}
