//! A system's front-end chips: their start-up, their faults and their status.

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use stimcore_cores::design::RegisterValue;
use stimcore_cores::link::Port;
use stimcore_cores::rhs2116::{CODE_UV, Driver, Fault};
use stimcore_cores::soc::Params;
use stimcore_cores::stim::program::Compiled;
use stimcore_hdl::Enumeration;
use stimcore_signals::numbers::significant;

use super::{Board, hertz};

impl Board {
    /// The controller's driver, if the design has chips.
    pub fn chips(&mut self) -> Option<Driver<'_>> {
        self.params.front_end_driver(&mut self.host)
    }

    /// The same for something that needs them.
    pub fn chips_for(&mut self, what: &str) -> Result<Driver<'_>> {
        let name = self.name.clone();
        self.chips().with_context(|| {
            format!("{what} needs an Intan chip, as in soc-rhs-icebreaker, and {name} has none")
        })
    }
}

/// The faults that are flagged, if the design has chips.
pub fn faults(params: &Params, port: &mut dyn Port) -> Result<Vec<Fault>> {
    params.front_end_driver(port).map_or(Ok(Vec::new()), |mut chips| chips.faults())
}

/// Those after which samples are wrong or missing.
pub fn link_faults(params: &Params, port: &mut dyn Port) -> Result<Vec<Fault>> {
    let mut faults = faults(params, port)?;
    faults.retain(|fault| matches!(fault, Fault::Missing { .. } | Fault::Link { .. }));
    Ok(faults)
}

/// Each fault's sentences, after a space.
pub fn explain(faults: &[Fault]) -> String {
    faults.iter().map(|fault| format!(" {fault}")).collect()
}

/// Fails while an old fault of the link is flagged, since a new one could not be told from it.
pub fn check_link(board: &mut Board) -> Result<()> {
    let faults = link_faults(&board.params, &mut board.host)?;
    ensure!(
        faults.is_empty(),
        "a fault is still flagged.{} Once it is mended, give --clear-faults",
        explain(&faults)
    );
    Ok(())
}

/// Warns of what would spoil a recording, and set no flag in it.
pub fn warn_of_settings(board: &mut Board) {
    let (rate_hz, Some(mut chips)) = (board.params.rate_hz(), board.chips()) else { return };
    if let Some(corners) = chips.corners().ok().filter(|corners| corners.upper_hz > rate_hz / 2.0) {
        eprintln!(
            "warning: the upper corner of {} Hz is over half the rate of {}, so signals will \
             alias; lower --upper-hz",
            corners.upper_hz,
            hertz(rate_hz)
        );
    }
    if board.map.read(&mut board.host, "rhs_impedance", 0, "on").is_ok_and(|on| on == 1) {
        eprintln!("warning: the impedance test's sine is on; `write rhs_impedance 0` ends it");
    }
}

/// Writes a corner's register, and starts the chips again so that it is in force.
pub fn write_corner(board: &mut Board, value: &RegisterValue) -> Result<()> {
    let is_armed = board.driver().stimulator().status()?.armed;
    ensure!(!is_armed, "disarm the stimulator before changing the corners");
    value.write(&mut board.host)?;
    board.map.write(&mut board.host, "rhs_command", 0, &[("restart", 1)])?;
    board.chips_for("setting a corner")?.wait_until_ready()
}

/// Changes the corners that are given.
pub fn set_corners(board: &mut Board, upper_hz: Option<f64>, lower_hz: Option<f64>) -> Result<()> {
    let mut chips = board.chips_for("setting a corner")?;
    let (upper_hz, lower_hz) = match upper_hz.zip(lower_hz) {
        Some(both) => both,
        None => {
            let now = chips.corners()?;
            (upper_hz.unwrap_or(now.upper_hz), lower_hz.unwrap_or(now.lower_hz))
        }
    };
    chips.set_corners(upper_hz, lower_hz)
}

/// Prints the phases of each engine, in the chips' steps.
pub fn show_currents(program: &Compiled) {
    for part in program.engines() {
        let phase = |n: usize| {
            let figure = |key: &str| {
                let key = format!("phases[{n}].{key}");
                Some(part.figures.iter().find(|figure| figure.key == key)?.delivered)
            };
            Some(format!("{} µA for {} µs", figure("amplitude_ua")?, figure("duration_us")?))
        };
        let phases: Vec<String> = (0..).map_while(phase).collect();
        eprintln!("engine {}: {}", part.engine, phases.join(", then "));
    }
}

/// Their part of `status`, as JSON and as lines.
pub fn status(board: &mut Board) -> Result<(Value, String)> {
    let Board { params, host, .. } = board;
    let (Some(design), Some(mut chips)) = (params.front_end(), params.front_end_driver(host))
    else {
        return Ok((Value::Null, String::new()));
    };
    let (status, faults) = (chips.status()?, chips.faults()?);
    // Resistors that were written by hand may be those of no listed corner.
    let corners = chips.corners().ok();
    let step_ua = design.chip().stimulates().then(|| params.stimulator().code_ua());
    let delays: Vec<f64> = status.delays_ns.iter().map(|&ns| significant(ns, 3)).collect();
    let (part, count) = (design.chip().keyword().to_uppercase(), design.chips());
    let json = json!({
        "part": part, "count": count, "ready": status.ready,
        "miso_delays_ns": status.ready.then_some(&delays),
        "lower_hz": corners.map(|c| c.lower_hz), "upper_hz": corners.map(|c| c.upper_hz),
        "code_uv": CODE_UV, "code_ua": step_ua,
        "faults": faults.iter().map(Fault::to_string).collect::<Vec<_>>(),
    });
    let state = match status.ready {
        true => {
            let delays = Vec::from_iter(delays.iter().map(f64::to_string)).join(" and ");
            format!("ready, with MISO taken after {delays} ns")
        }
        false => "not answering".into(),
    };
    let band = corners
        .map_or("unlisted corners".into(), |c| format!("{} to {} Hz", c.lower_hz, c.upper_hz));
    let step = step_ua.map_or(String::new(), |step| format!(" and {step} µA"));
    let faults: String = faults.iter().map(|fault| format!("fault       {fault}\n")).collect();
    let lines = format!(
        "chips       {count} {part}, {state}\n\
         amplifiers  {band}; steps of {CODE_UV} µV{step}\n{faults}"
    );
    Ok((json, lines))
}
