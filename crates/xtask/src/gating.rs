//! Shows that the slow cores' enables can become clock gates: yosys makes them so, the result
//! still passes the core's exercise, and no gate opens once the core has nothing to do.

use std::fs;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use stimcore_cores::Design;
use stimcore_cores::verify::Effort;
use stimcore_flow::{Circuit, package, tools};
use stimcore_hdl::Direction;
use stimcore_hdl::prelude::*;

use crate::jobs::{Job, Length, refused};
use crate::workspace::output;

const PRESETS: [&str; 6] =
    ["decimator", "high-pass", "blanking", "common-average", "band-split", "sar"];
/// The least share of a core's flip-flops that must end up behind a gate.
const LEAST_SHARE: f64 = 0.95;
/// Enough for any of them to finish a sample.
const CYCLES_TO_REST: u64 = 100;

/// With `-nosdff` a synchronous reset becomes part of the enable, so that it opens the gate.
const SCRIPT: &str = "read_verilog gated.v; hierarchy -top gated; proc; flatten; \
    opt -nosdff -keepdc; memory -nomap; opt -nosdff -keepdc; tee -o cells.txt stat -width; \
    techmap -max_iter 1 -map map.v; write_verilog -noattr netlist.v";

pub fn jobs() -> Vec<Job> {
    let job = |preset: &'static str| {
        Job::new(format!("{preset} clock gates"), Length::Short, move || {
            check(preset, CYCLES_TO_REST)
        })
    };
    let restless = Job::new("checker, clock gates of a core still at work", Length::Short, || {
        refused(check("sar", 0), "a clock gate opened at rest")
    });
    PRESETS.map(job).into_iter().chain([restless]).collect()
}

fn check(preset: &str, cycles_to_rest: u64) -> Result<String> {
    let design = Design::preset(preset)?;
    let module = with_resting_pin(design.module()?)?;
    let mut sim = Simulator::new(&module)?;
    sim.record()?;
    let checks = design.core().exercise(&mut sim, Effort::Brief)?;
    ensure!(checks.iter().all(|check| check.passed), "{checks:#?}");
    sim.reset()?;
    give_one_sample(&mut sim)?;
    sim.run(cycles_to_rest)?;
    sim.set("resting", 1);
    sim.run(CYCLES_TO_REST)?;

    let (folder, trace) = (tempfile::tempdir()?, sim.take_trace().context("no trace")?);
    let circuit = Circuit::new(module, VerilogOptions::new("gated"), design.clock_hz());
    for file in package::files(&circuit, "", &RegisterMap::default(), &trace)? {
        fs::write(folder.path().join(file.name), file.contents)?;
    }
    fs::write(folder.path().join("map.v"), include_str!("gating/map.v"))?;
    fs::write(folder.path().join("gate.v"), include_str!("gating/gate.v"))?;
    let run = |program: &str, arguments: &[&str]| {
        let tool = tools::named(program)?;
        output(Command::new(tool.find()?).current_dir(folder.path()).args(arguments))
    };
    run("yosys", &["-q", "-p", SCRIPT])?;
    run("iverilog", &["-o", "gated.vvp", "gated_tb.v", "netlist.v", "gate.v"])?;
    let verdict = run("vvp", &["-n", "gated.vvp"])?;
    ensure!(verdict.contains(&format!("PASS: {} cycles", trace.cycles())), "{verdict}");

    let cells = fs::read_to_string(folder.path().join("cells.txt"))?;
    let [gated, free] = ["$dffe_", "$dff_"].map(|kind| bits(&cells, kind));
    let finding = format!("{gated} of {} flip-flops are gated", gated + free);
    ensure!(f64::from(gated) > LEAST_SHARE * f64::from(gated + free), "only {finding}");
    Ok(format!("{finding}; it matches for {} cycles and rests", trace.cycles()))
}

/// `core`, with one more input that tells the gates when they ought to stay shut.
fn with_resting_pin(core: Module) -> Result<Module, BuildError> {
    Module::build("gated", |m| {
        m.input("resting", BIT);
        m.instance("core", Ok(core)).bring_out(m, |_| true);
    })
}

fn give_one_sample(sim: &mut Simulator) -> Result<()> {
    let inputs = sim.ports().iter().filter(|port| port.direction == Direction::Input);
    for name in inputs.map(|port| port.name.clone()).collect::<Vec<_>>() {
        sim.set(&name, name.ends_with("_tready"));
    }
    let start = sim.find_port("start").unwrap_or_else(|| sim.port("s_axis_tvalid"));
    sim.set(start, 1);
    sim.tick()?;
    sim.set(start, 0);
    Ok(())
}

/// The bits of all cells of one kind in yosys's statistics, whose lines are like `$dffe_16 3`.
fn bits(cells: &str, kind: &str) -> u32 {
    let of_line = |line: &str| {
        let (cell, count): (Vec<_>, Vec<_>) =
            line.split_whitespace().partition(|word| word.starts_with('$'));
        Some(
            cell.first()?.strip_prefix(kind)?.parse::<u32>().ok()?
                * count.first()?.parse::<u32>().ok()?,
        )
    };
    cells.lines().filter_map(of_line).sum()
}
