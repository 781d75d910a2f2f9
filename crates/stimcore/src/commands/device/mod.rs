//! `stimcore device`

mod board;
mod channels;
mod chips;
mod events;
mod headstage;
mod impedance;
mod line;
mod record;
mod registers;
mod replay;
mod spool;
mod stimulation;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use stimcore_cores::design::RegisterValue;
use stimcore_cores::nlc::Calibration;
use stimcore_cores::soc::Stage;
use stimcore_cores::stim::Program;
use stimcore_cores::stim::program::Compiled;
use stimcore_hdl::Enumeration;
use stimcore_signals::output;

use self::board::Board;
use self::headstage::HeadstageArgs;
use super::stim::review;
use crate::print::say;

const WHERE: &str = "The device";
const SETUP: &str = "Done first, in this order";

/// Talk to a system on a board, or to a simulation of one
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  stimcore device --port /dev/ttyUSB1 status\n  \
    stimcore device --sim soc-icebreaker record --source artifact --program dbs.json --out demo.csv\n  \
    stimcore device --sim soc-rhs-icebreaker --electrode-ohms 50k impedance")]
pub struct Args {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    place: Place,
    #[command(flatten)]
    setup: Setup,
    #[command(flatten)]
    headstage: HeadstageArgs,
}

impl Args {
    pub fn may_stimulate(&self) -> bool {
        matches!(self.action, Action::Start { .. } | Action::Record(_) | Action::Impedance(_))
    }
}

#[derive(clap::Args)]
struct Place {
    /// The board's serial port
    #[arg(long, global = true, value_name = "PATH", help_heading = WHERE)]
    port: Option<String>,
    /// What the board must hold: a preset's name or a JSON file [default: any preset]
    #[arg(long, global = true, value_name = "DESIGN", help_heading = WHERE)]
    design: Option<PathBuf>,
    /// In place of a board, this design's RTL, simulated from reset
    #[arg(long, global = true, value_name = "DESIGN", help_heading = WHERE)]
    sim: Option<PathBuf>,
}

#[derive(clap::Args)]
struct Setup {
    /// Clear the faults of the stimulator and of any Intan chip
    #[arg(long, global = true, help_heading = SETUP)]
    clear_faults: bool,
    /// Set the lower corner of an Intan chip's amplifiers
    #[arg(long, global = true, value_name = "HZ", help_heading = SETUP)]
    #[arg(allow_negative_numbers = true)]
    lower_hz: Option<f64>,
    /// Set their upper corner
    #[arg(long, global = true, value_name = "HZ", help_heading = SETUP)]
    #[arg(allow_negative_numbers = true)]
    upper_hz: Option<f64>,
    /// Load coefficients from `stimcore calibrate`. Samples in files are then in its units
    #[arg(long, global = true, value_name = "FILE", help_heading = SETUP)]
    calibration: Option<PathBuf>,
    /// Load a stimulation program. `start` and `record` also run it
    #[arg(long, global = true, value_name = "FILE", help_heading = SETUP)]
    program: Option<PathBuf>,
    /// Refuse a program that raises a warning
    #[arg(long, global = true, help_heading = SETUP)]
    strict: bool,
    /// Bypass these stages, and only these: names with commas between, or `none`
    #[arg(long, global = true, value_name = "STAGES", help_heading = SETUP)]
    bypass: Option<String>,
    /// Write a register, as `write` does; may be repeated
    #[arg(long, global = true, value_name = "NAME=VALUE", help_heading = SETUP)]
    set: Vec<String>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show the design, the chain and the stimulator
    #[command(after_help = "Examples:\n  stimcore device --port /dev/ttyUSB1 status --json")]
    Status {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Read registers
    #[command(after_help = "Examples:\n  \
        stimcore device --port /dev/ttyUSB1 read stim_faults asar_channel[3].threshold")]
    Read {
        /// `REGISTER`, `REGISTER[INDEX]`, or either with `.FIELD`
        #[arg(required = true, value_name = "NAME")]
        names: Vec<String>,
    },
    /// Write a register or one of its fields
    #[command(after_help = "Examples:\n  \
        stimcore device --port /dev/ttyUSB1 write decimator_ratio.log2 4\n  \
        stimcore device --port /dev/ttyUSB1 write asar_channel[3].gate open")]
    Write {
        /// `REGISTER`, `REGISTER[INDEX]`, or either with `.FIELD`
        name: String,
        /// A number, in decimal or after 0x, or the name of a field's value
        #[arg(allow_negative_numbers = true)]
        value: String,
    },
    /// Load a calibration, a stimulation program or the design's register values, and start nothing
    #[command(after_help = "Examples:\n  \
        stimcore device --port /dev/ttyUSB1 load --calibration chip.json --program dbs.json")]
    Load,
    /// Stimulate, and feed the watchdog, until the program ends, the time is up or Ctrl-C
    #[command(after_help = "Examples:\n  \
        stimcore device --port /dev/ttyUSB1 start --program dbs.json --seconds 10")]
    Start {
        /// The longest time to stimulate for
        #[arg(long, value_name = "S", allow_negative_numbers = true)]
        seconds: Option<f64>,
    },
    /// Stop every engine after its pulse or its ramp, and disarm
    #[command(after_help = "Examples:\n  stimcore device --port /dev/ttyUSB1 stop")]
    Stop,
    /// Write the chain's output to a file
    #[command(after_help = "Examples:\n  \
        stimcore device --port /dev/ttyUSB1 record --seconds 60 --out rest.edf\n  \
        stimcore device --port /dev/ttyUSB1 record --channel 0-3 --decimate 1 --out fast.npy\n  \
        stimcore device --sim soc-icebreaker record --source artifact --program dbs.json --out a.csv")]
    Record(record::Args),
    /// Pass a recording through the chain, and write what comes out
    #[command(after_help = "Examples:\n  \
        stimcore device --port /dev/ttyUSB1 replay codes.npy --out clean.npy\n  \
        stimcore device --sim soc-icebreaker replay lfp.edf --at asar --full-scale 50000 --out b.edf")]
    Replay(replay::Args),
    /// Measure the size and phase of each electrode's impedance, on an Intan chip
    #[command(after_help = "Examples:\n  stimcore device --port /dev/ttyUSB1 impedance\n  \
        stimcore device --sim soc-rhs-icebreaker --electrode-ohms 3=1M impedance --channel 2-3")]
    Impedance(impedance::Args),
    /// Test the link: have the device send words back
    #[command(after_help = "Examples:\n  stimcore device --port /dev/ttyUSB1 loopback")]
    Loopback {
        /// How many
        #[arg(long, value_name = "N", default_value_t = 1000)]
        #[arg(value_parser = clap::value_parser!(u32).range(1..=10_000_000))]
        words: u32,
    },
}

/// The files that the setup loaded.
#[derive(Default)]
struct Loaded {
    calibration: Option<Calibration>,
    program: Option<Compiled>,
}

pub fn run(args: Args) -> Result<()> {
    let Args { action, place, setup, headstage } = args;
    let files = [&place.design, &place.sim, &setup.calibration, &setup.program, &headstage.brain];
    let inputs: Vec<&Path> = files.into_iter().flatten().map(PathBuf::as_path).collect();
    if let Some(currents) = &headstage.currents {
        let (outputs, read) = match &action {
            Action::Record(args) => (args.paths(), None),
            Action::Replay(args) => (args.output.paths(), Some(args.input.input.as_path())),
            _ => (Vec::new(), None),
        };
        output::check_all(
            &[&outputs[..], &[currents]].concat(),
            &[&inputs, read.as_slice()].concat(),
        )?;
    }
    let board = &mut Board::open(&place, &headstage)?;
    // A device whose chips do not start can still be looked at and stopped.
    let started = board.chips().map_or(Ok(()), |mut chips| chips.wait_until_ready());
    if matches!(action, Action::Start { .. } | Action::Record(_) | Action::Impedance(_)) {
        started?;
    }
    let has_files = setup.calibration.is_some() || setup.program.is_some();
    let has_corners = setup.upper_hz.or(setup.lower_hz).is_some();
    ensure!(
        has_files || has_corners || !board.settings.is_empty() || !matches!(action, Action::Load),
        "give --calibration, --program or a --design that has register values"
    );
    // Looking at a device, or stopping it, leaves its settings alone.
    let configures = matches!(
        action,
        Action::Load | Action::Start { .. } | Action::Record(_) | Action::Replay(_)
    );
    let loaded = setup.apply(board, configures)?;
    let lists = loaded.program.iter().flat_map(Compiled::list_files).map(PathBuf::as_path);
    let inputs: Vec<&Path> = inputs.into_iter().chain(lists).collect();
    let done = match action {
        Action::Status { json } => board.print_status(json),
        Action::Read { names } => names.iter().try_for_each(|name| registers::print(board, name)),
        Action::Write { name, value } => {
            registers::write(board, &RegisterValue::parse(&board.map, &name, &value)?)
        }
        Action::Load => Ok(()),
        Action::Start { seconds } => stimulation::start(board, loaded.program.as_ref(), seconds),
        Action::Stop => stimulation::stop(board).map(|()| say("stopped and disarmed")),
        Action::Record(args) => record::run(board, &args, &loaded, &inputs),
        Action::Replay(args) => replay::run(board, &args, &loaded, &inputs),
        Action::Impedance(args) => impedance::run(board, &args),
        Action::Loopback { words } => loop_back(board, words),
    };
    let logged = board.simulated.as_ref().zip(headstage.currents.as_deref());
    let done = done.and(logged.map_or(Ok(()), |(chips, path)| chips.write_currents(path, &inputs)));
    if board.host.repeats() > 0 {
        eprintln!("note: {} packets were damaged or late, and sent again", board.host.repeats());
    }
    done
}

impl Setup {
    /// Reads and checks everything before it changes anything.
    fn apply(&self, board: &mut Board, configures: bool) -> Result<Loaded> {
        let name = |path: &Option<PathBuf>| path.clone().unwrap_or_default().display().to_string();
        let program = self.program.as_deref().map(Program::load).transpose()?;
        let program = program.map(|program| board.params.compile(&program));
        let loaded = Loaded {
            calibration: self.calibration.as_deref().map(Calibration::read).transpose()?,
            program: program.transpose().context(name(&self.program))?,
        };
        let names = self.bypass.iter().flat_map(|list| list.split(',')).filter(|&n| n != "none");
        let bypassed = names.map(|name| board.stage(name)).collect::<Result<Vec<_>>>()?;
        ensure!(!bypassed.contains(&Stage::Output), "the output is no stage to bypass");
        let write = |text: &String| {
            let pair = text.split_once('=');
            let (name, value) =
                pair.with_context(|| format!("--set takes NAME=VALUE, not {text:?}"))?;
            RegisterValue::parse(&board.map, name, value)
        };
        let writes = self.set.iter().map(write).collect::<Result<Vec<_>>>()?;

        if let Some((program, path)) = loaded.program.as_ref().zip(self.program.as_deref()) {
            if board.params.front_end().is_some() {
                chips::show_currents(program);
            }
            review::show_exposure(program);
            review::warn(program, path, self.strict)?;
            stimulation::check_may_load(board, program).context(name(&self.program))?;
        }

        if self.clear_faults {
            board.chips().map(|mut chips| chips.clear_faults()).transpose()?;
            let faults = board.driver().stimulator().faults()?;
            board.driver().stimulator().clear_faults(&faults)?;
        }
        if self.upper_hz.or(self.lower_hz).is_some() {
            chips::set_corners(board, self.upper_hz, self.lower_hz)?;
        }
        if configures && !board.settings.is_empty() {
            let settings = board.settings.clone();
            board.driver().configure(&settings)?;
            eprintln!("set the design's {} register values", settings.len());
        }
        if let Some(calibration) = &loaded.calibration {
            board.driver().calibrate(calibration).context(name(&self.calibration))?;
            eprintln!("loaded the calibration of {} channels", calibration.curves.len());
        }
        if let Some(program) = &loaded.program {
            board.driver().load(program).context(name(&self.program))?;
            eprintln!("loaded the program into {}", stimulation::engines(program.engine_mask()));
        }
        if self.bypass.is_some() {
            for stage in board.params.stages().into_iter().filter(|&s| s != Stage::Output) {
                let context = || format!("cannot set the bypass of {}", stage.keyword());
                board.driver().bypass(stage, bypassed.contains(&stage)).with_context(context)?;
            }
        }
        writes.iter().try_for_each(|write| registers::write(board, write))?;
        Ok(loaded)
    }
}

fn loop_back(board: &mut Board, count: u32) -> Result<()> {
    let before = board.host.repeats();
    let words: Vec<u32> = (0..count).map(|n| n.wrapping_mul(0x9e37_79b9)).collect();
    board.host.loop_back(&words)?;
    say(&format!(
        "{count} words came back; {} packets were repeated",
        board.host.repeats() - before
    ));
    Ok(())
}

/// Refuses a time that is not above zero.
fn check_seconds(seconds: f64) -> Result<()> {
    ensure!(
        seconds > 0.0 && seconds <= 1e7,
        "--seconds must be above 0 and at most 1e7, not {seconds}"
    );
    Ok(())
}

fn hertz(rate: f64) -> String {
    format!("{} Hz", (rate * 1e3).round() / 1e3)
}
