//! Which device, and what is done to it before anything else.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use stimcore_cores::design::RegisterValue;
use stimcore_cores::nlc::Calibration;
use stimcore_cores::soc::Stage;
use stimcore_cores::stim::Program;
use stimcore_cores::stim::program::Compiled;
use stimcore_hdl::Enumeration;
use stimcore_signals::text;

use super::headstage::HeadstageArgs;
use super::{Board, chips, registers, stimulation};
use crate::commands::stim::review;

const WHERE: &str = "The device";
const SETUP: &str = "Done first, in this order";

// No doc comment: clap would put it in place of the command's own.
#[derive(clap::Args)]
pub struct Target {
    #[command(flatten)]
    pub(super) place: Place,
    #[command(flatten)]
    pub(super) setup: Setup,
    #[command(flatten)]
    pub(super) headstage: HeadstageArgs,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Engine {
    /// The circuit, cycle by cycle
    Rtl,
    /// The fixed-point models, in tissue: fast enough to watch
    Fixed,
}

#[derive(clap::Args)]
pub struct Place {
    /// The board's serial port
    #[arg(long, global = true, value_name = "PATH", help_heading = WHERE)]
    pub port: Option<String>,
    /// What the board must hold: a preset's name or a JSON file [default: any preset]
    #[arg(long, global = true, value_name = "DESIGN", help_heading = WHERE)]
    pub design: Option<PathBuf>,
    /// In place of a board, this design, simulated from reset
    #[arg(long, global = true, value_name = "DESIGN", help_heading = WHERE)]
    pub sim: Option<PathBuf>,
    /// What simulates it [default: rtl for `device`, fixed for `gui`]
    #[arg(long, global = true, help_heading = WHERE, conflicts_with = "port")]
    pub engine: Option<Engine>,
}

#[derive(clap::Args)]
pub struct Setup {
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
    /// Load a stimulation program. `start`, `record` and `stream` also run it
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

/// The files that the setup loaded.
#[derive(Default)]
pub struct Loaded {
    pub(super) calibration: Option<Calibration>,
    pub(super) program: Option<Compiled>,
    /// That program as it was written, and the folder from which its lists are found.
    pub(super) text: Option<String>,
    pub(super) folder: PathBuf,
    pub(super) is_strict: bool,
    /// An option or the design has set the decimator.
    pub(super) sets_rate: bool,
}

impl Target {
    pub(super) fn inputs(&self) -> Vec<&Path> {
        let Self { place, setup, headstage } = self;
        let files =
            [&place.design, &place.sim, &setup.calibration, &setup.program, &headstage.brain];
        files.into_iter().flatten().map(PathBuf::as_path).collect()
    }

    /// Opens the device and sets it up, for a session. `usual` is for a simulation.
    pub fn open_live(&self, usual: Engine) -> Result<(Board, Loaded)> {
        ensure!(self.headstage.currents.is_none(), "--currents is for commands that end soon");
        let mut board = Board::open(&self.place, &self.headstage, usual)?;
        board.chips().map(|mut chips| chips.wait_until_ready()).transpose()?;
        let loaded = self.setup.apply(&mut board, true)?;
        chips::warn_of_settings(&mut board);
        Ok((board, loaded))
    }
}

impl Setup {
    /// Whether it gives the device something to keep.
    pub fn loads(&self) -> bool {
        let has_corners = self.upper_hz.or(self.lower_hz).is_some();
        self.calibration.is_some() || self.program.is_some() || has_corners
    }

    /// Reads and checks everything before it changes anything.
    pub fn apply(&self, board: &mut Board, configures: bool) -> Result<Loaded> {
        let name = |path: &Option<PathBuf>| path.clone().unwrap_or_default().display().to_string();
        let read = |path| text::read_small(path, "a program");
        let text = self.program.as_deref().map(read).transpose()?;
        let folder = self.program.as_deref().and_then(Path::parent).unwrap_or(Path::new(""));
        let compile = |text| board.params.compile(&Program::from_json(text)?.with_lists_in(folder));
        let loaded = Loaded {
            program: text.as_deref().map(compile).transpose().context(name(&self.program))?,
            calibration: self.calibration.as_deref().map(Calibration::read).transpose()?,
            text,
            folder: folder.into(),
            is_strict: self.strict,
            sets_rate: (self.set.iter().chain(&self.bypass))
                .chain(board.settings.iter().map(|value| &value.name))
                .any(|text| text.contains("decimator")),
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
            board.clear_faults()?;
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
