//! Times a routed iCE40 design again, with the delays of its multipliers.
//!
//! nextpnr takes every pin of a multiplier block for a register with no delay, so it can report
//! several times the clock that the part would reach. All other delays here are nextpnr's own.

use std::collections::HashMap;

use crate::netlist::{Cell, Netlist};

// In picoseconds: the worst of IceStorm's figures for the UP5K's SB_MAC16, over all its modes.
const MULTIPLY_AND_ADD: u32 = 10_900;
const ADD: u32 = 5_200;
const INPUT_SETUP: u32 = 2_800;
const FROM_OUTPUT_REGISTER: u32 = 4_600;
const FROM_PIPELINE_REGISTER: u32 = 8_300;
/// Not in that table: the whole block, after the delay of an ordinary flip-flop.
const FROM_INPUT_REGISTER: u32 = MULTIPLY_AND_ADD + 1_400;

/// The slowest path from one register to another.
pub struct Path {
    pub picoseconds: u32,
    /// Each pin on it with its time of arrival, a line each.
    pub listing: String,
}

/// Pins are named `cell/port`.
#[derive(Default)]
struct Graph {
    /// What leads to each pin, and after how long. `None` is the clock's edge.
    arcs: HashMap<String, Vec<(Option<String>, u32)>>,
    setups: Vec<(String, u32)>,
}

/// When each pin settles and the pin before it, if a register reaches it.
type Arrivals<'a> = HashMap<&'a str, Option<(u32, Option<&'a str>)>>;

/// Takes the delays of nextpnr's `--sdf`, and the multipliers' settings from its `--write`.
pub fn slowest_path(sdf: &str, routed: &Netlist) -> Option<Path> {
    let cells = routed.modules.values().flat_map(|module| &module.cells);
    let multipliers = cells.filter(|(_, cell)| cell.r#type == "ICESTORM_DSP");
    let multipliers = multipliers.map(|(name, cell)| (name.as_str(), Multiplier::of(cell)));
    let graph = Graph::read(&sdf.replace('\\', ""), &multipliers.collect());

    let mut arrivals = Arrivals::new();
    let ends = graph.setups.iter().filter_map(|(pin, setup)| {
        Some((graph.arrival(pin, &mut arrivals)? + setup, pin.as_str()))
    });
    let (picoseconds, end) = ends.max()?;
    let line = |time: u32, what: &str| format!("{:6.2} ns  {what}\n", f64::from(time) / 1e3);
    let (mut listing, mut next) = (line(picoseconds, "with the setup time"), Some(end));
    while let Some(pin) = next {
        let (time, before) = arrivals[pin]?;
        listing.insert_str(0, &line(time, pin));
        next = before;
    }
    Some(Path { picoseconds, listing })
}

impl Graph {
    fn read(sdf: &str, multipliers: &HashMap<&str, Multiplier>) -> Self {
        let (mut graph, mut cell) = (Self::default(), "");
        for line in sdf.lines() {
            let words: Vec<&str> = line.split([' ', '(', ')']).filter(|w| !w.is_empty()).collect();
            let pin = |port: &str| format!("{cell}/{port}");
            match (&words[..], multipliers.get(cell)) {
                (["INSTANCE", name], _) => cell = name,
                (["INTERCONNECT", from, to, delay, ..], _) => {
                    graph.join(Some(from.to_string()), to.to_string(), worst(delay));
                }
                (["IOPATH", _, to, ..], Some(multiplier)) => {
                    graph.join(None, pin(to), multiplier.launch());
                    graph.join(Some(pin("inside")), pin(to), 0);
                }
                (["SETUPHOLD", "posedge", port, ..], Some(multiplier)) => {
                    match multiplier.input(port) {
                        Input::Stops(setup) => graph.setups.push((pin(port), setup)),
                        Input::Passes(delay) => graph.join(Some(pin(port)), pin("inside"), delay),
                    }
                }
                (["IOPATH", from, to, delay, ..], None) => {
                    let from = (!from.contains("CLK")).then(|| pin(from));
                    graph.join(from, pin(to), worst(delay));
                }
                (["SETUPHOLD", "posedge", port, _, _, setup, ..], None) => {
                    graph.setups.push((pin(port), worst(setup)));
                }
                _ => {}
            }
        }
        graph
    }

    fn join(&mut self, from: Option<String>, to: String, delay: u32) {
        self.arcs.entry(to).or_default().push((from, delay));
    }

    fn arrival<'a>(&'a self, pin: &'a str, known: &mut Arrivals<'a>) -> Option<u32> {
        if !known.contains_key(pin) {
            known.insert(pin, None);
            let ways = self.arcs.get(pin).into_iter().flatten().filter_map(|(from, delay)| {
                let start = from.as_ref().map_or(Some(0), |from| self.arrival(from, known))?;
                Some((start + delay, from.as_deref()))
            });
            let latest = ways.max();
            known.insert(pin, latest);
        }
        known[pin].map(|(time, _)| time)
    }
}

/// The last of `least:typical:most`.
fn worst(delays: &str) -> u32 {
    delays.rsplit(':').next().and_then(|most| most.parse::<f64>().ok()).unwrap_or(0.0) as u32
}

/// Which of a block's registers are in use.
struct Multiplier {
    /// Of the ports A, B, C and D.
    at_inputs: [bool; 4],
    in_pipeline: bool,
    at_output: bool,
}

enum Input {
    /// At a register with this setup time.
    Stops(u32),
    /// To the outputs, after this long.
    Passes(u32),
}

impl Multiplier {
    fn of(cell: &Cell) -> Self {
        let setting = |name: &str| cell.number(name);
        let is_set = |name: &str| setting(name) != 0;
        let after_product = is_set("PIPELINE_16x16_MULT_REG2");
        let after_parts = ["PIPELINE_16x16_MULT_REG1", "TOP_8x8_MULT_REG", "BOT_8x8_MULT_REG"];
        // An output is the sum (0), the sum's register (1), or a product (2 and 3).
        let is_register = |half| setting(half) == 1 || (setting(half) == 3 && after_product);
        Self {
            at_inputs: ["A_REG", "B_REG", "C_REG", "D_REG"].map(is_set),
            in_pipeline: after_product || after_parts.into_iter().all(is_set),
            at_output: is_register("TOPOUTPUT_SELECT") && is_register("BOTOUTPUT_SELECT"),
        }
    }

    fn launch(&self) -> u32 {
        match self {
            Self { at_output: true, .. } => FROM_OUTPUT_REGISTER,
            Self { in_pipeline: true, .. } => FROM_PIPELINE_REGISTER,
            _ => FROM_INPUT_REGISTER,
        }
    }

    fn input(&self, port: &str) -> Input {
        match ["A_", "B_", "C_", "D_"].iter().position(|lead| port.starts_with(lead)) {
            Some(index) if self.at_inputs[index] => Input::Stops(INPUT_SETUP),
            Some(0 | 1) if self.in_pipeline || self.at_output => Input::Stops(MULTIPLY_AND_ADD),
            Some(0 | 1) => Input::Passes(MULTIPLY_AND_ADD),
            Some(_) if self.at_output => Input::Stops(ADD),
            Some(_) => Input::Passes(ADD),
            None => Input::Stops(INPUT_SETUP),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SDF: &str = r"(INTERCONNECT a\$1/O mul/A_0 (1000:1000:1000) (1000:1000:1000))
        (INTERCONNECT mul/O_0 y/I0 (20000:20000:20000) (20000:20000:20000))
        (INSTANCE a\$1)
        (IOPATH CLK O (1400:1400:1400) (1400:1400:1400))
        (INSTANCE mul)
        (IOPATH CLK O_0 (100:100:100) (100:100:100))
        (SETUPHOLD (posedge A_0) (posedge CLK) (100:100:100) (0:0:0))
        (INSTANCE y)
        (SETUPHOLD (posedge I0) (posedge CLK) (500:500:500) (0:0:0))";

    fn slowest(parameters: serde_json::Value) -> u32 {
        let cells = serde_json::json!({"mul": {"type": "ICESTORM_DSP", "parameters": parameters}});
        let top = serde_json::json!({"ports": {}, "attributes": {}, "cells": cells});
        let routed = serde_json::from_value(serde_json::json!({"modules": {"top": top}}));
        slowest_path(SDF, &routed.unwrap()).unwrap().picoseconds
    }

    #[test]
    fn a_path_runs_through_a_multiplier_until_it_meets_a_register() {
        use serde_json::json;
        assert_eq!(slowest(json!({})), 1_400 + 1_000 + MULTIPLY_AND_ADD + 20_500);
        assert_eq!(slowest(json!({"A_REG": "1"})), FROM_INPUT_REGISTER + 20_500);
        let accumulator = json!({"TOPOUTPUT_SELECT": "01", "BOTOUTPUT_SELECT": "01"});
        assert_eq!(slowest(accumulator), FROM_OUTPUT_REGISTER + 20_500);
    }
}
