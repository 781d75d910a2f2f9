//! `stimcore device`

mod board;
mod channels;
mod chips;
pub mod embedded;
mod events;
mod headstage;
mod impedance;
mod line;
mod link;
mod record;
mod registers;
mod replay;
mod session;
mod setup;
mod spool;
mod stimulation;
mod stream;
mod view;

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use stimcore_cores::design::RegisterValue;
use stimcore_cores::stim::program::Compiled;
use stimcore_signals::output;

use self::board::Board;
pub use self::session::{News, Order, Session};
use self::setup::Loaded;
pub use self::setup::{Engine, Target};
pub use self::stimulation::Interrupt;
pub use self::view::ViewArgs;
use crate::print::say;

/// Talk to a system on a board, or to a simulation of one
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  stimcore device --port /dev/ttyUSB1 status\n  \
    stimcore device --sim soc-icebreaker record --source artifact --program dbs.json --out demo.csv\n  \
    stimcore device --sim soc-rhs-icebreaker --electrode-ohms 50k impedance")]
pub struct Args {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    target: Target,
}

impl Args {
    pub fn may_stimulate(&self) -> bool {
        use Action::{Impedance, Record, Start, Stream};
        matches!(self.action, Start { .. } | Record(_) | Stream(_) | Impedance(_))
    }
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
    /// Serve the chain's output to Open Ephys's Ephys Socket plug-in
    #[command(after_help = "Examples:\n  stimcore device --port /dev/ttyUSB1 stream\n  \
        stimcore device --sim soc-icebreaker --engine fixed stream --program dbs.json")]
    Stream(stream::Args),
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

pub fn run(args: Args) -> Result<()> {
    let Args { action, target } = args;
    if let Action::Stream(args) = &action {
        return stream::run(&target, args);
    }
    let (Target { place, setup, headstage }, inputs) = (&target, target.inputs());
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
    let board = &mut Board::open(place, headstage, Engine::Rtl)?;
    // A device whose chips do not start can still be looked at and stopped.
    let started = board.chips().map_or(Ok(()), |mut chips| chips.wait_until_ready());
    if matches!(action, Action::Start { .. } | Action::Record(_) | Action::Impedance(_)) {
        started?;
    }
    ensure!(
        setup.loads() || !board.settings.is_empty() || !matches!(action, Action::Load),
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
        Action::Stream(_) => unreachable!("it has the device to itself"),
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

fn loop_back(board: &mut Board, count: u32) -> Result<()> {
    let repeats = board.host.loop_back(count)?;
    say(&format!("{count} words came back; {repeats} packets were repeated"));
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
