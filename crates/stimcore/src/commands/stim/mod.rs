//! `stimcore stim`

mod chip;
mod plot;
pub mod review;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use serde_json::{Value, json};
use stimcore_cores::stim::program::{Compiled, EngineProgram, Figure, Point, Waveform};
use stimcore_cores::stim::{Program, Stimulator};
use stimcore_cores::{Design, soc};
use stimcore_signals::output;

use crate::print::say;
use crate::progress;
use crate::report::Table;

/// The format of the JSON that `check` and `compile` print.
const OUTPUT_VERSION: u32 = 1;

/// Check, plot and compile stimulation programs
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  stimcore stim check sim/programs/dbs-130hz.json\n  \
    stimcore stim plot sim/programs/theta-burst.json --out theta.svg\n  \
    stimcore stim compile my_program.json --design my_stim.json --out writes.csv")]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show what a program asks for beside what the hardware will deliver
    #[command(after_help = "Examples:\n  stimcore stim check sim/programs/dbs-130hz.json\n  \
        stimcore stim check my_program.json --design my_stim.json --json")]
    Check {
        #[command(flatten)]
        inputs: Inputs,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Simulate the RTL and plot the current
    #[command(after_help = "Examples:\n  stimcore stim plot my_program.json --out current.svg\n  \
        stimcore stim plot my_program.json --out current.csv --duration-ms 50")]
    Plot {
        #[command(flatten)]
        inputs: Inputs,
        /// A picture (.svg), or a row for each change (.csv)
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
        /// The time to simulate [default: four pulses, or two bursts]
        #[arg(long, value_name = "MS", allow_negative_numbers = true)]
        duration_ms: Option<f64>,
    },
    /// List the register writes that load a program
    #[command(after_help = "Examples:\n  stimcore stim compile my_program.json\n  \
        stimcore stim compile my_program.json --start --out writes.csv")]
    Compile {
        #[command(flatten)]
        inputs: Inputs,
        /// A .json or .csv file [default: print JSON]
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
        /// End with the writes that arm the stimulator and start the program's engines
        #[arg(long)]
        start: bool,
    },
}

#[derive(clap::Args)]
struct Inputs {
    /// A JSON program
    program: PathBuf,
    /// The stimulator, or a system that has one: a preset's name or a JSON file
    #[arg(long, default_value = "stim")]
    design: PathBuf,
    /// Refuse a program that raises a warning
    #[arg(long)]
    strict: bool,
}

impl Inputs {
    fn compile(&self) -> Result<(Design, Compiled)> {
        let design = Design::load(&self.design)?;
        let compiled = match design.params::<soc::Params>() {
            Ok(system) => system.compile(&Program::load(&self.program)?),
            Err(_) => {
                let params = design.params::<Stimulator>()?.params();
                Program::load(&self.program)?.compile(params)
            }
        };
        let compiled = compiled.with_context(|| self.program.display().to_string())?;
        review::warn(&compiled, &self.program, self.strict)?;
        if compiled.has_loop() && compiled.detector_writes().is_empty() {
            eprintln!("note: a stimulator alone has no detector, so loop.detector is not checked");
        }
        Ok((design, compiled))
    }

    fn paths(&self) -> [&Path; 2] {
        [&self.program, &self.design]
    }

    /// The same with the program's lists.
    fn paths_with<'a>(&'a self, compiled: &'a Compiled) -> Vec<&'a Path> {
        self.paths().into_iter().chain(compiled.list_files().iter().map(PathBuf::as_path)).collect()
    }

    /// Whether `out` ends in `.csv`. It must otherwise end in `usual`.
    fn wants_csv(&self, out: &Path, usual: &str) -> Result<bool> {
        output::check(out, &self.paths())?;
        match out.extension().map(|ending| ending.to_ascii_lowercase()) {
            Some(ending) if ending == "csv" || ending == usual => Ok(ending == "csv"),
            _ => bail!("{}: --out must end in .{usual} or .csv", out.display()),
        }
    }
}

pub fn run(args: Args) -> Result<()> {
    let text = match args.action {
        Action::Check { inputs, json: true } => format!("{:#}\n", figures_json(&inputs)?),
        Action::Check { inputs, json: false } => check(&inputs)?,
        Action::Plot { inputs, out, duration_ms } => plot(&inputs, &out, duration_ms)?,
        Action::Compile { inputs, out, start } => compile(&inputs, out.as_deref(), start)?,
    };
    say(&text);
    Ok(())
}

fn check(inputs: &Inputs) -> Result<String> {
    let (design, compiled) = inputs.compile()?;
    let row = |Figure { key, asked, delivered, .. }: &Figure| {
        let change = asked.filter(|&asked| asked != 0.0 && asked != *delivered);
        let change = change.map(|asked| format!("{:+.2}%", 100.0 * (delivered / asked - 1.0)));
        let asked = asked.map_or("-".into(), |asked| asked.to_string());
        vec![format!("  {key}"), asked, delivered.to_string(), change.unwrap_or_default()]
    };
    let mut rows = Vec::new();
    for EngineProgram { engine, settings, figures, .. } in compiled.engines() {
        let first = if settings.anodic_first { "anodic" } else { "cathodic" };
        let title = format!("engine {engine}, {first} first");
        rows.push(vec![title, String::new(), String::new(), String::new()]);
        rows.extend(figures.iter().map(row));
    }
    rows.push(row(compiled.watchdog()).iter().map(|cell| cell.trim().into()).collect());
    let table =
        Table { title: "", about: "", headings: &["", "asked", "delivered", "change"], rows };
    let in_chip = chip::controller(&design).map(|chips| chip::text(&compiled, chips));
    let text = table.to_string() + &in_chip.unwrap_or_default();
    let lines: String = text.lines().flat_map(|line| [line.trim_end(), "\n"]).collect();
    let params = compiled.params();
    Ok(format!(
        "{lines}{} can deliver this, in ticks of {:.3} µs and steps of {} µA.\n",
        design.name(),
        params.tick_us(),
        params.code_ua()
    ))
}

fn figures_json(inputs: &Inputs) -> Result<Value> {
    let (design, compiled) = inputs.compile()?;
    let engine = |part: &EngineProgram| {
        let EngineProgram { engine, figures, warnings, settings, .. } = part;
        let mut entry = json!({"engine": engine, "figures": figures, "warnings": warnings});
        if let Some(chips) = chip::controller(&design) {
            entry["chip"] = chip::json(compiled.params(), settings, chips);
        }
        entry
    };
    let engines: Value = compiled.engines().iter().map(engine).collect();
    Ok(json!({
        "version": OUTPUT_VERSION, "design": design.name(), "engines": engines,
        "watchdog": compiled.watchdog(),
    }))
}

fn plot(inputs: &Inputs, out: &Path, duration_ms: Option<f64>) -> Result<String> {
    let as_csv = inputs.wants_csv(out, "svg")?;
    let (_, compiled) = inputs.compile()?;
    let spinner = progress::spinner("simulating the RTL");
    let waveforms = compiled.simulate(duration_ms)?;
    drop(spinner);
    let text = if as_csv { changes_csv(&waveforms) } else { plot::svg(&waveforms)? };
    output::write(out, text, &inputs.paths_with(&compiled))?;
    let summary = |waveform: &Waveform| {
        let begins = |pair: &&[Point]| pair[1].blanking && !pair[0].blanking;
        let pulses = waveform.points.windows(2).filter(begins).count();
        let ms = waveform.points.last().map_or(0.0, |point| point.time_us / 1e3);
        format!("engine {}: {pulses} pulses in {ms:.3} ms\n", waveform.engine)
    };
    Ok(format!("{}wrote {}\n", waveforms.iter().map(summary).collect::<String>(), out.display()))
}

fn changes_csv(waveforms: &[Waveform]) -> String {
    let mut text = String::from("engine,time_us,current_ua,blanking,recovery\n");
    for Waveform { engine, points, .. } in waveforms {
        for point in points {
            let (blanking, recovery) = (u8::from(point.blanking), u8::from(point.recovery));
            text += &format!(
                "{engine},{:.6},{},{blanking},{recovery}\n",
                point.time_us, point.current_ua
            );
        }
    }
    text
}

fn compile(inputs: &Inputs, out: Option<&Path>, start: bool) -> Result<String> {
    let as_csv = out.map(|out| inputs.wants_csv(out, "json")).transpose()? == Some(true);
    let (design, compiled) = inputs.compile()?;
    review::show_exposure(&compiled);
    let (mut writes, mut listed) = (compiled.writes().0, compiled.list_writes().0);
    let streamed = listed.split_off(listed.len().min(compiled.params().queue_depth()));
    writes.extend(if start { compiled.start_writes().0 } else { listed });
    if !streamed.is_empty() {
        let count = streamed.len();
        eprintln!(
            "note: the last {count} writes are the rest of the list; make each after the start, \
             while `queued` is below the design's queue_depth"
        );
    }
    writes.extend(streamed);
    let map = design.core().registers();
    // In a system, the stimulator's first register has a prefix and is not at zero.
    let base = map.register("stim_control").map_or(0, |first| first.address);
    writes.iter_mut().for_each(|(address, _)| *address += base);
    if let Ok(system) = design.params::<soc::Params>() {
        writes.splice(0..0, system.detector_writes(&compiled)?.0);
    }
    let name = |address: u32| {
        map.at(address).map_or(String::new(), |register| match register.count {
            1 => register.name.clone(),
            _ => format!("{}[{}]", register.name, address - register.address),
        })
    };
    let text = if as_csv {
        let row = |&(address, value): &(u32, u32)| format!("{address},{value},{}\n", name(address));
        format!("address,value,register\n{}", writes.iter().map(row).collect::<String>())
    } else {
        let entry = |&(address, value): &(u32, u32)| {
            let register = name(address);
            json!({"address": address, "value": value, "register": register})
        };
        let writes: Value = writes.iter().map(entry).collect();
        format!(
            "{:#}\n",
            json!({"version": OUTPUT_VERSION, "design": design.name(), "writes": writes})
        )
    };
    let Some(out) = out else { return Ok(text) };
    output::write(out, text, &inputs.paths_with(&compiled))?;
    Ok(format!("wrote {} register writes to {}\n", writes.len(), out.display()))
}
