//! Lints the emitted Verilog, and replays a trace on it in Icarus and Verilator.

use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use stimcore_hdl::sim::Trace;

use crate::scratch::{Scratch, tail};
use crate::{Circuit, testbench, tools};

/// An outside simulator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Engine {
    /// Icarus Verilog. It has four states, so it sees unknown bits.
    Icarus,
    /// Verilator, quick to build. What has no reset starts at random.
    Verilator,
}

/// A replay in which every output matched in every cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Replayed {
    /// Clock edges.
    pub cycles: u64,
    /// How long it took to build the simulation.
    pub build: Duration,
    /// How long one pass over the trace took.
    pub elapsed: Duration,
}

/// Fails on any warning of `verilator --lint-only -Wall`.
pub fn lint(circuit: &Circuit) -> Result<()> {
    let scratch = Scratch::new()?;
    let file = circuit.file_name();
    scratch.write(&file, circuit.verilog()?)?;
    scratch.run(tools::VERILATOR, ["--lint-only", "-Wall", &file]).map(drop)
}

/// Runs the circuit's Verilog through `trace`, and fails at the first output that differs.
pub fn replay(engine: Engine, circuit: &Circuit, trace: &Trace) -> Result<Replayed> {
    replay_text(engine, circuit, &circuit.verilog()?, trace)
}

/// As [`replay`], with `-O3` throughout, again and again for this long. The fastest pass counts.
pub fn time_verilator(circuit: &Circuit, trace: &Trace, length: Duration) -> Result<Replayed> {
    build_and_run(circuit, &circuit.verilog()?, trace, |scratch| {
        let mut command = build_in_verilator(scratch, circuit, "fast", "-O3")?;
        command.arg(length.as_secs_f64().to_string());
        Ok(command)
    })
}

/// Replays on a netlist of FPGA cells in Verilator, which Icarus takes several times as long for.
pub(crate) fn replay_cells(circuit: &Circuit, netlist: &str, trace: &Trace) -> Result<Replayed> {
    // Optimising so much code would take longer than a test bench takes to run.
    build_and_run(circuit, netlist, trace, |scratch| {
        build_in_verilator(scratch, circuit, "unique", "-O0")
    })
}

/// As [`replay`], on other Verilog with the circuit's name and ports, such as a netlist.
pub(crate) fn replay_text(
    engine: Engine,
    circuit: &Circuit,
    verilog: &str,
    trace: &Trace,
) -> Result<Replayed> {
    build_and_run(circuit, verilog, trace, |scratch| match engine {
        Engine::Icarus => build_in_icarus(scratch, circuit),
        Engine::Verilator => build_in_verilator(scratch, circuit, "unique", "-O1"),
    })
}

fn build_and_run(
    circuit: &Circuit,
    verilog: &str,
    trace: &Trace,
    build: impl FnOnce(&Scratch) -> Result<Command>,
) -> Result<Replayed> {
    let name = circuit.name();
    ensure!(trace.ports == circuit.module.ports(), "the trace is not of the ports of {name}");
    let scratch = Scratch::new()?;
    scratch.write(&circuit.file_name(), verilog)?;
    scratch.write(&vectors_file(circuit), testbench::vectors(trace))?;
    let start = Instant::now();
    let mut simulation = build(&scratch)?;
    let build = start.elapsed();
    let ran = scratch.attempt("replay", &mut simulation)?;
    let said = |lead| ran.log.lines().find_map(|line| line.strip_prefix(lead));
    let timed = said("FASTEST: ").and_then(|ns| ns.parse().ok()).map(Duration::from_nanos);
    let (cycles, elapsed) = (trace.cycles(), timed.unwrap_or(start.elapsed() - build));
    if ran.succeeded && said("PASS: ") == Some(&format!("{cycles} cycles")) {
        return Ok(Replayed { cycles, build, elapsed });
    }
    Err(scratch.failure(said("FAIL: ").map_or_else(|| tail(&ran.log), String::from)))
}

fn vectors_file(circuit: &Circuit) -> String {
    format!("{}_vectors.txt", circuit.name())
}

fn build_in_icarus(scratch: &Scratch, circuit: &Circuit) -> Result<Command> {
    let top = format!("{}_tb", circuit.name());
    let (bench, design) = (format!("{top}.v"), circuit.file_name());
    scratch.write(&bench, testbench::verilog(circuit))?;
    scratch.run(tools::IVERILOG, ["-g2005", "-o", "replay.vvp", "-s", &top, &bench, &design])?;
    let mut command = tools::VVP.command()?;
    command.args(["-n", "replay.vvp"]);
    Ok(command)
}

const CXX_FLAGS: [&str; 4] = ["-std=c++17", "-w", "-pthread", "-DVL_TIME_CONTEXT"];

/// Compiles the model and its `main` as one file, since Verilator's headers cost a second a file.
fn build_in_verilator(
    scratch: &Scratch,
    circuit: &Circuit,
    unknowns: &str,
    optimisation: &str,
) -> Result<Command> {
    let options = format!(
        "--cc -O3 --prefix Vdut --Mdir model --x-assign {unknowns} --x-initial unique \
         --no-timing -Wno-fatal -Wno-lint -Wno-style --top-module {} {}",
        circuit.name(),
        circuit.file_name()
    );
    scratch.run(tools::VERILATOR, options.split(' '))?;
    let names = fs::read_dir(scratch.path("model"))?.flatten().map(|entry| entry.file_name());
    let mut sources: Vec<String> = names.map(|name| format!("model/{}", name.display())).collect();
    sources.retain(|source| source.ends_with(".cpp"));
    sources.sort();
    scratch.write("replay.cpp", testbench::cpp(circuit, &sources))?;

    let root = scratch.run(tools::VERILATOR, ["--getenv", "VERILATOR_ROOT"])?;
    let include = Path::new(root.lines().last().unwrap_or_default()).join("include");
    let runtime = verilator_runtime(scratch, &include)?;
    let runtime = runtime.to_string_lossy();
    compile(scratch, &include, &[optimisation, "replay.cpp", &runtime, "-o", "replay"])?;
    let mut command = Command::new(scratch.path("replay"));
    command.arg(vectors_file(circuit));
    Ok(command)
}

/// The object file of Verilator's library, which takes longer to compile than most models and is
/// therefore kept in the user's cache.
fn verilator_runtime(scratch: &Scratch, include: &Path) -> Result<PathBuf> {
    let mut versions = DefaultHasher::new();
    (tools::VERILATOR.version()?, tools::CXX.version()?, include, CXX_FLAGS).hash(&mut versions);
    let cache = tools::cache()?;
    let object = cache.join(format!("verilated-{:016x}.o", versions.finish()));
    let lock = fs::create_dir_all(&cache)
        .and_then(|()| fs::File::create(object.with_extension("lock")))
        .with_context(|| format!("cannot write in {}", cache.display()))?;
    lock.lock()?;
    if !object.exists() {
        let source = "#include \"verilated.cpp\"\n#include \"verilated_threads.cpp\"\n";
        scratch.write("runtime.cpp", source)?;
        let draft = object.with_extension("partial");
        compile(scratch, include, &["-O1", "-c", "runtime.cpp", "-o", &draft.to_string_lossy()])?;
        fs::rename(draft, &object)?;
    }
    Ok(object)
}

fn compile(scratch: &Scratch, include: &Path, arguments: &[&str]) -> Result<()> {
    let folders = [include, &include.join("vltstd")].map(|path| format!("-I{}", path.display()));
    let flags = CXX_FLAGS.into_iter().chain(folders.iter().map(String::as_str));
    scratch.run(tools::CXX, flags.chain(arguments.iter().copied())).map(drop)
}
