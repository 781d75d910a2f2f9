//! What a simulation has on the pins of a front-end chip.

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use anyhow::{Context, Result, ensure};
use stimcore_cores::Design;
use stimcore_cores::front_end::model::{Bench, Delivery, Part, Setup};
use stimcore_cores::link::{Transport, Wire};
use stimcore_cores::rhs2116::{self, Chip};
use stimcore_cores::soc::{Model, Params};
use stimcore_signals::numbers::significant;
use stimcore_signals::output;
use stimcore_signals::recording::{self, OpenOptions};
use stimcore_signals::tissue::{Pattern, Preparation, Scene};

use super::{channels, say};

const HEADING: &str = "With --sim, on the pins of an Intan chip or of the models";
/// The most samples, over all channels, that are taken from `--brain`.
const MOST_BRAIN_SAMPLES: usize = 1 << 24;

// No doc comment: clap would put it in place of the command's own.
#[derive(clap::Args, Default, PartialEq)]
pub struct HeadstageArgs {
    /// The cable's length in metres [default: 1]
    #[arg(long, global = true, value_name = "M", help_heading = HEADING)]
    #[arg(allow_negative_numbers = true)]
    cable_m: Option<f64>,
    /// Impedance at 1 kHz, as in `50k`, or of some electrodes, as in `0-3=1M`; may be repeated
    /// [default: 5k]
    #[arg(long, global = true, value_name = "[C=]OHMS", help_heading = HEADING)]
    #[arg(value_delimiter = ',', allow_hyphen_values = true)]
    electrode_ohms: Vec<String>,
    /// In place of tissue, a resistor of that size from each electrode to ground
    #[arg(long, global = true, help_heading = HEADING)]
    resistors: bool,
    /// The artifact on an electrode for the current through its neighbour [default: 100]
    #[arg(long, global = true, value_name = "OHMS", help_heading = HEADING)]
    #[arg(allow_hyphen_values = true)]
    coupling_ohms: Option<String>,
    /// A recording to play as the brain's signal, or `none` [default: a field potential of 80 µV]
    #[arg(long, global = true, value_name = "FILE", help_heading = HEADING)]
    pub brain: Option<PathBuf>,
    /// Its samples a second, if it does not say
    #[arg(long, global = true, value_name = "HZ", help_heading = HEADING, requires = "brain")]
    #[arg(allow_negative_numbers = true)]
    brain_rate: Option<f64>,
    /// The size of each stimulation rail: 3.3 to 7 [default: 7]
    #[arg(long, global = true, value_name = "V", help_heading = HEADING)]
    #[arg(allow_negative_numbers = true)]
    rail_volts: Option<f64>,
    /// Leave this chip off the cable: 0 or 1; may be repeated
    #[arg(long, global = true, value_name = "N", help_heading = HEADING)]
    missing_chip: Vec<usize>,
    /// Pull the cable out this many seconds after reset
    #[arg(long, global = true, value_name = "S", help_heading = HEADING)]
    #[arg(allow_negative_numbers = true)]
    pull_cable_at: Option<f64>,
    /// Write each change of the chips' currents to a .csv file
    #[arg(long, global = true, value_name = "FILE", help_heading = HEADING)]
    pub currents: Option<PathBuf>,
}

/// A simulated system with its chips, which can still be looked at once a host has its UART.
#[derive(Clone)]
pub struct Simulated(Rc<RefCell<Wire<Bench>>>);

impl HeadstageArgs {
    /// Puts the chips on `design`, if that is simulated and has a front end.
    pub fn simulate(&self, design: Option<&Design>) -> Result<Option<Simulated>> {
        let params = design.map(Design::params::<Params>).transpose()?;
        let Some(((design, params), chips)) =
            design.zip(params).zip(params.and_then(Params::front_end))
        else {
            ensure!(
                *self == Self::default(),
                "the options for a cable, electrodes and currents need --sim with a design that \
                 has an Intan chip, such as soc-rhs-icebreaker"
            );
            return Ok(None);
        };
        let setup = self.setup(params, chips, design.clock_hz())?;
        let wire = params.wire(Bench::new(design.simulator()?, &setup)?)?;
        Ok(Some(Simulated(Rc::new(RefCell::new(wire)))))
    }

    /// The fixed-point models of a system, in this tissue.
    pub fn model(&self, params: &Params) -> Result<Model> {
        let times = [self.cable_m, self.rail_volts, self.pull_cable_at];
        ensure!(
            times == [None; 3] && self.missing_chip.is_empty() && self.currents.is_none(),
            "the options for a cable, rails and currents need --engine rtl"
        );
        Model::new(params, self.with_brain(self.electrodes(params)?)?)
    }

    fn setup(&self, params: &Params, chips: &rhs2116::Params, clock_hz: f64) -> Result<Setup> {
        let part = if chips.chip() == Chip::Rhs2116 { Part::Rhs2116 } else { Part::Rhd2132 };
        let mut setup = Setup::new(part, chips.chips(), clock_hz);
        setup.cable_metres = self.cable_m.unwrap_or(setup.cable_metres);
        setup.rail_volts = self.rail_volts.unwrap_or(setup.rail_volts);
        for &chip in &self.missing_chip {
            let known = if chips.chips() == 1 { "0" } else { "0 or 1" };
            ensure!(
                chip < chips.chips(),
                "--missing-chip must be {known} in this design, not {chip}"
            );
            setup.missing |= 1 << chip;
        }
        let early = self.pull_cable_at.filter(|at| !(0.0..=1e7).contains(at));
        ensure!(early.is_none(), "--pull-cable-at must be 0 to 1e7, not {}", early.unwrap_or(0.0));
        setup.pull_at_seconds = self.pull_cable_at;
        if let Some(path) = &self.currents {
            let is_csv = path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("csv"));
            ensure!(is_csv, "{}: --currents must end in .csv", path.display());
            ensure!(part == Part::Rhs2116, "--currents is for an RHS2116; an RHD2132 drives none");
        }
        setup.tissue = self.with_brain(self.electrodes(params)?)?;
        Ok(setup)
    }

    fn electrodes(&self, params: &Params) -> Result<Preparation> {
        let make = if self.resistors { Preparation::resistors } else { Preparation::tissue };
        let mut tissue = make(params.channels(), 5e3);
        for text in &self.electrode_ohms {
            let (some, size) = text.split_once('=').map_or((None, &**text), |(c, z)| (Some(c), z));
            let some = some.map(|some| channels::range(some, params)).transpose();
            let some = some.context("--electrode-ohms")?.unwrap_or(0..=params.channels() - 1);
            let size = ohms(size, 1.0).context("--electrode-ohms")?;
            tissue.electrodes[some].fill(make(1, size).electrodes[0]);
        }
        if let Some(text) = &self.coupling_ohms {
            tissue.coupling_ohms = ohms(text, 0.0).context("--coupling-ohms")?;
        }
        Ok(tissue)
    }

    fn with_brain(&self, tissue: Preparation) -> Result<Preparation> {
        match self.brain.as_deref() {
            Some(path) if path == Path::new("none") => Ok(tissue),
            Some(path) => {
                let brain = read_brain(path, self.brain_rate);
                let (rate, columns) = brain.context("--brain")?;
                Ok(tissue.with_brain(rate, columns))
            }
            None if self.resistors => Ok(tissue),
            None => {
                let (channels, pattern) = (tissue.electrodes.len(), Pattern::Off);
                let scene = Scene { channels, pattern, noise_rms: 0.0, ..Scene::default() };
                Ok(tissue.with_brain(scene.rate, scene.record().neural))
            }
        }
    }
}

/// A size such as `470`, `10k` or `1M`.
fn ohms(text: &str, least: f64) -> Result<f64> {
    let prefixed = |(prefix, scale)| Some((text.strip_suffix(prefix)?, scale));
    let prefixes = [('k', 1e3), ('K', 1e3), ('M', 1e6), ('G', 1e9)];
    let (digits, scale) = prefixes.into_iter().find_map(prefixed).unwrap_or((text, 1.0));
    let ohms = digits.parse().ok().map(|number: f64| number * scale);
    ohms.filter(|ohms| (least..=1e9).contains(ohms))
        .with_context(|| format!("{text:?} is no size from {least} to 1G, such as 470, 10k or 1M"))
}

/// Its rate, and its columns in µV.
fn read_brain(path: &Path, rate: Option<f64>) -> Result<(f64, Vec<Vec<f64>>)> {
    let mut source = recording::open(path, &OpenOptions { rate, ..OpenOptions::default() })?;
    let (info, name, mut frames) = (source.info().clone(), path.display(), Vec::new());
    let rate = info.rate.with_context(|| format!("{name} gives no rate; give --brain-rate"))?;
    let width = info.channels.len();
    let count = source.read(MOST_BRAIN_SAMPLES / width, &mut frames)?;
    ensure!(count > 0, "{name} has no samples");
    if count < info.samples {
        eprintln!("note: only the first {:.1} s of {name} are played", count as f64 / rate);
    }
    if info.channels.iter().any(|channel| channel.unit.is_none()) {
        eprintln!("note: {name} gives no unit, and is taken to be in µV");
    }
    let mut columns = Vec::new();
    for (n, channel) in info.channels.iter().enumerate() {
        let Some(scale) = channel.microvolts().or(channel.unit.is_none().then_some(1.0)) else {
            eprintln!("note: channel {} of {name} is no voltage, and is left out", channel.name);
            continue;
        };
        let column: Vec<f64> = frames[n..].iter().step_by(width).map(|x| x * scale).collect();
        let gap = column.iter().position(|x| !x.is_finite());
        ensure!(gap.is_none(), "{name}: channel {n} has no sample {}; fill it", gap.unwrap_or(0));
        columns.push(column);
    }
    ensure!(!columns.is_empty(), "{name} has no channel that is a voltage");
    Ok((rate, columns))
}

impl Simulated {
    pub fn write_currents(&self, path: &Path, inputs: &[&Path]) -> Result<()> {
        let mut wire = self.0.borrow_mut();
        let deliveries = wire.bench().headstage().deliveries();
        let row = |&Delivery { seconds, electrode, amperes, is_limited, .. }: &Delivery| {
            // Adding zero takes the sign off a current that is none.
            let (time_us, current_ua) = (seconds * 1e6, significant(amperes * 1e6, 9) + 0.0);
            format!("{time_us:.3},{electrode},{current_ua},{}\n", u8::from(is_limited))
        };
        let rows: String = deliveries.iter().map(row).collect();
        output::write(path, format!("time_us,electrode,current_ua,limited\n{rows}"), inputs)?;
        say(&format!("wrote {}: {} changes of current", path.display(), deliveries.len()));
        Ok(())
    }
}

impl Transport for Simulated {
    fn send(&mut self, bytes: &[u8]) -> Result<()> {
        self.0.borrow_mut().send(bytes)
    }

    fn receive(&mut self, timeout: f64) -> Result<Vec<u8>> {
        self.0.borrow_mut().receive(timeout)
    }

    fn latency(&self) -> f64 {
        self.0.borrow().latency()
    }

    fn wait(&mut self, seconds: f64) -> Result<()> {
        self.0.borrow_mut().wait(seconds)
    }

    fn now(&self) -> f64 {
        self.0.borrow().now()
    }
}
