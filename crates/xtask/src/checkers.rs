//! Checks of the Verilog writer and of the flows themselves, among them that each can fail.

use anyhow::{Result, ensure};
use stimcore_flow::asic::{self, Library};
use stimcore_flow::formal;
use stimcore_flow::fpga::{self, BOARDS, Board};
use stimcore_flow::simulate::{self, Engine};
use stimcore_hdl::ResetStyle::{self, Asynchronous, Synchronous};
use stimcore_hdl::prelude::*;
use stimcore_hdl::random;
use stimcore_hdl::sim::Event;

use crate::jobs::{Job, Length, refused};
use crate::specimens::{self, circuit, random_trace};

const EXPRESSION_SEEDS: u64 = 24;

pub fn jobs() -> Vec<Job> {
    let mut jobs = Vec::new();
    let mut add = |name: &str, check: Box<dyn FnOnce() -> Result<String> + Send>| {
        jobs.push(Job::new(name, Length::Short, check));
    };
    add(
        "expressions in Icarus and lint",
        Box::new(|| expressions(Engine::Icarus, EXPRESSION_SEEDS)),
    );
    add("expressions in Verilator", Box::new(|| expressions(Engine::Verilator, 1)));
    for (engine, reset) in [
        (Engine::Icarus, Synchronous),
        (Engine::Icarus, Asynchronous),
        (Engine::Verilator, Asynchronous),
    ] {
        let name = format!("test bench in {engine:?}, two clocks and {}", reset.port());
        add(&name, Box::new(move || two_clocks(engine, reset)));
    }
    for engine in [Engine::Icarus, Engine::Verilator] {
        add(
            &format!("test bench in {engine:?} sees a wrong bit"),
            Box::new(move || wrong_bit(engine)),
        );
    }
    add("test bench sees an unknown bit", Box::new(unknown_bit));
    add("prover sees false and vacuous claims", Box::new(false_claims));
    for board in BOARDS {
        add(&format!("{} maps every cell", board.name), Box::new(move || every_cell(board)));
        add(
            &format!("{} takes a design on its pins", board.name),
            Box::new(move || on_pins(board)),
        );
    }
    for reset in [Synchronous, Asynchronous] {
        add(
            &format!("asic maps every cell, with {}", reset.port()),
            Box::new(move || standard_cells(reset)),
        );
    }
    add("icebreaker refuses what is too large or too slow", Box::new(too_much));
    jobs
}

/// Checks our simulator against an outside one, on every operator at awkward widths.
pub fn expressions(engine: Engine, seeds: u64) -> Result<String> {
    for seed in 0..seeds {
        let module = random::expressions(seed)?;
        let circuit = circuit(&module, Synchronous, 1e6);
        simulate::lint(&circuit)
            .and_then(|()| simulate::replay(engine, &circuit, &random_trace(&module, seed, 100)?))
            .map_err(|error| error.context(format!("seed {seed}")))?;
    }
    Ok(format!("{seeds} seeds"))
}

fn two_clocks(engine: Engine, reset: ResetStyle) -> Result<String> {
    let module = specimens::every_cell()?;
    let circuit = circuit(&module, reset, 1e6);
    simulate::lint(&circuit)?;
    let replayed = simulate::replay(engine, &circuit, &random_trace(&module, 0, 200)?)?;
    Ok(format!("{} cycles", replayed.cycles))
}

fn wrong_bit(engine: Engine) -> Result<String> {
    let module = specimens::counter("counter", 8)?;
    let mut trace = random_trace(&module, 0, 10)?;
    let last = trace.events.iter_mut().rfind(|event| matches!(event, Event::Expect(0, _)));
    if let Some(Event::Expect(_, value)) = last {
        *value ^= 0x80;
    }
    let result = simulate::replay(engine, &circuit(&module, Synchronous, 1e6), &trace);
    refused(result, "gpio_out is e, not 8e, in cycle 21")
}

fn unknown_bit() -> Result<String> {
    let module = specimens::unreset()?;
    let trace = random_trace(&module, 0, 10)?;
    refused(simulate::replay(Engine::Icarus, &circuit(&module, Synchronous, 1e6), &trace), "y is X")
}

fn false_claims() -> Result<String> {
    let check = |limit, covered, depth, must_fail| {
        formal::check(&specimens::decade(limit, covered)?, depth, must_fail)
    };
    check(9, 9, 12, None)?;
    check(10, 9, 12, Some("is_a_digit"))?;
    refused(check(9, 12, 20, None), "gets_there is not reached")?;
    refused(check(10, 9, 12, Some("is_never_fifteen")), "is_never_fifteen holds")?;
    // The failure lies beyond the depth, where a bounded check would miss it.
    refused(check(10, 1, 3, None), "is_a_digit fails")
}

fn every_cell(board: Board) -> Result<String> {
    let module = specimens::every_cell()?;
    let mapped = fpga::synthesize(&circuit(&module, Asynchronous, 24e6), board)?;
    mapped.replay(&random_trace(&module, 0, 300)?)?;
    let report = mapped.route()?.report;
    let fpga::Cells { lut4, ff, dsp, bram, .. } = report.cells;
    ensure!(report.harness && dsp == 2 && bram >= 6 && lut4 > 0 && ff > 0, "{report}");
    Ok(format!("{}, {} MHz", report.cells, report.fmax_mhz))
}

fn on_pins(board: Board) -> Result<String> {
    let module = specimens::counter("blinker", 24)?;
    let routed = fpga::synthesize(&circuit(&module, Synchronous, 6e6), board)?.route()?;
    let report = routed.report;
    ensure!(!report.harness && report.cells.ff == 24 && report.board_clock_hz == 6e6, "{report}");
    refused(fpga::board_top(&circuit(&module, Synchronous, 6.001e6), &board), "cannot make")?;
    Ok(report.clock_source)
}

fn standard_cells(reset: ResetStyle) -> Result<String> {
    let map = |module: &Module, clock_hz| {
        asic::synthesize(&circuit(module, reset, clock_hz), &Library::osu_180_nm()?)
    };
    let unreset = specimens::unreset()?;
    refused(map(&unreset, 1e6)?.replay(&random_trace(&unreset, 0, 10)?), "y is X")?;
    refused(map(&specimens::counter("too_slow", 60)?, 2e9)?.estimate(), "misses its clock")?;
    let module = specimens::every_cell()?;
    let mapped = map(&module, 24e6)?;
    mapped.replay(&random_trace(&module, 0, 50)?)?;
    let report = mapped.estimate()?.report;
    let bits = 4 * 16 + 3 * 18_432 + 2 * 16_384;
    ensure!(report.memory_bits == bits && report.power_mw.total > 0.0, "{report}");
    ensure!(report.gate_equivalents == (report.area_um2 / 24.0).round(), "a NAND2X1 is 24 um2");
    Ok(format!(
        "{} gate equivalents, {} MHz, {:.2} mW",
        report.gate_equivalents, report.fmax_mhz, report.power_mw.total
    ))
}

fn too_much() -> Result<String> {
    let route = |module: Module, clock_hz| {
        fpga::synthesize(&circuit(&module, Synchronous, clock_hz), BOARDS[0])?.route()
    };
    refused(route(specimens::counter("too_slow", 60)?, 192e6), "misses its clock")?;
    refused(route(specimens::bare_multiplier()?, 72e6), "misses its clock")?;
    refused(route(specimens::too_large()?, 12e6), "needs 9 of its 8 DSP blocks")
}
