//! Proves a module's assertions without a bound, with yosys and its ABC.
//!
//! The first cycle is a reset, and any later one may be. RAMs and registers without a reset start
//! with any contents. So a later reset leads nowhere new, and the searches for a cover or for a
//! broken circuit's failure leave it out. Counters are then constants, which makes those far faster.

use anyhow::{Context, Result, ensure};
use stimcore_hdl::{Module, PropertyKind, VerilogOptions};

use crate::scratch::{Scratch, tail};
use crate::tools;

/// Induction that needs more than these gives way to the search for an invariant.
const INDUCTION_SECONDS: u32 = 60;
const INDUCTION_CONFLICTS: u32 = 200_000;
/// Processor time after which a search gives up.
const SEARCH_SECONDS: u32 = 300;
const TOP: &str = "formal_top";
/// The Verilog's register that is low only in the first cycle.
const STARTED: &str = "reg formal__started = 1'b0;";

/// The cycles that may be resets.
#[derive(Clone, Copy)]
enum Resets {
    Any,
    OnlyTheFirst,
}

/// Proves every assertion and reaches every cover; or, given `must_fail`, shows that this
/// assertion can fail. Returns a line on what was shown.
///
/// `depth` is the most steps of induction, and the most cycles to reach a cover or the failure.
/// Where induction does not close, property-directed reachability looks for the invariant.
pub fn check(module: &Module, depth: usize, must_fail: Option<&str>) -> Result<String> {
    let name = module.name();
    ensure!(module.domains().is_empty(), "{name} has several clocks; prove each one's module");
    tools::ABC.find()?;
    let prover = Prover { scratch: Scratch::new()?, depth: depth.max(1) };
    let verilog = module.verilog(&VerilogOptions::new(TOP).with_properties())?;
    let with_first = format!("{STARTED}\n  wire formal__first = !formal__started;");
    prover.scratch.write("design.v", verilog.replace(STARTED, &with_first))?;
    let (assertions, covers) = properties(module);
    ensure!(!assertions.is_empty(), "{name} has no assertion to prove");

    if let Some(wanted) = must_fail {
        let suffix = format!(".{wanted}");
        let named = assertions.iter().filter(|path| *path == wanted || path.ends_with(&suffix));
        let named: Vec<String> = named.cloned().collect();
        ensure!(!named.is_empty(), "{name} has no assertion {wanted}");
        prover.export(&[("assertions", &named, Resets::OnlyTheFirst)])?;
        let failure = prover.first_failure(prover.depth)?;
        let (_, cycle) = failure.with_context(|| format!("{wanted} holds for {depth} cycles"))?;
        return Ok(format!("{wanted} fails in cycle {cycle}, as it should"));
    }
    prover.export(&[
        ("assertions", &assertions, Resets::Any),
        ("covers", &covers, Resets::OnlyTheFirst),
    ])?;
    let method = prover.prove()?;
    prover.reach(&covers)?;
    Ok(format!("{} assertions proved {method}, {} covers reached", assertions.len(), covers.len()))
}

/// The paths of the assertions and of the covers. A sub-module's assumptions are its parent's duty.
fn properties(module: &Module) -> (Vec<String>, Vec<String>) {
    let (mut assertions, mut covers) = (Vec::new(), Vec::new());
    for (kind, path) in module.properties() {
        match kind {
            PropertyKind::Cover => covers.push(path),
            PropertyKind::Assume if !path.contains('.') => {}
            _ => assertions.push(path),
        }
    }
    (assertions, covers)
}

struct Prover {
    scratch: Scratch,
    depth: usize,
}

impl Prover {
    /// Writes an and-inverter graph for each set of properties, whose outputs are their `__hit`s.
    fn export(&self, graphs: &[(&str, &[String], Resets)]) -> Result<()> {
        let mut script = format!(
            "read_verilog -formal design.v\nhierarchy -top {TOP}\nproc -norom\nflatten\n\
             chformal -assert -cover -remove\ndelete -output\ndesign -save flat\n"
        );
        for (graph, paths, resets) in graphs.iter().filter(|(_, paths, _)| !paths.is_empty()) {
            script += match resets {
                Resets::Any => "design -load flat\n",
                Resets::OnlyTheFirst => {
                    "design -load flat\ndelete -input w:rst\nconnect -nounset -set rst formal__first\n"
                }
            };
            let wires: Vec<String> = paths.iter().map(|path| format!("w:{path}__hit")).collect();
            script += &format!(
                "expose {}\nopt_clean\nasync2sync\nmemory_collect\nmemory_map\n\
                 setundef -undriven -anyseq\nopt -fast -keepdc -nodffe -nosdff\ntechmap\n\
                 setundef -anyseq\nopt -fast -keepdc -nodffe -nosdff\ndffunmap\naigmap\nopt_clean\n\
                 write_aiger -zinit -map {graph}.map {graph}.aig\n",
                wires.join(" ")
            );
        }
        self.scratch.yosys("export", &script)
    }

    /// Runs ABC on a graph, with the assumptions folded into its outputs.
    fn abc(&self, graph: &str, commands: &str) -> Result<String> {
        let script = format!("read_aiger {graph}.aig; fold; strash; {commands}");
        self.scratch.run(tools::ABC, ["-s", "-c", &script])
    }

    fn prove(&self) -> Result<String> {
        let induction = format!(
            "orpos; ind -v -F {} -C {INDUCTION_CONFLICTS} -T {INDUCTION_SECONDS}",
            self.depth + 1
        );
        let log = self.abc("assertions", &induction)?;
        let steps = number_after(&log, "Completed ").filter(|_| log.contains("are equivalent"));
        let (failure, method) = match steps {
            Some(steps) => (self.first_failure(steps + 1)?, format!("by {steps}-step induction")),
            None => (self.search()?, "by an invariant".to_owned()),
        };
        match failure {
            None => Ok(method),
            Some((path, cycle)) => {
                Err(self.scratch.failure(format!("{path} fails in cycle {cycle}")))
            }
        }
    }

    /// An assertion that fails within `cycles`, and when.
    fn first_failure(&self, cycles: usize) -> Result<Option<(String, usize)>> {
        let log = self.abc("assertions", &format!("bmc3 -F {} -T {SEARCH_SECONDS}", cycles + 1))?;
        let exhausted = number_after(&log, "No output asserted in ").is_some_and(|n| n > cycles);
        self.verdict(&log, exhausted || log.contains("Explored all reachable states"))
    }

    /// An assertion that ever fails, and when.
    fn search(&self) -> Result<Option<(String, usize)>> {
        let log = self.abc("assertions", &format!("scorr; pdr -T {SEARCH_SECONDS}"))?;
        self.verdict(&log, log.contains("Property proved"))
    }

    fn verdict(&self, log: &str, holds: bool) -> Result<Option<(String, usize)>> {
        match self.hits("assertions", log)?.into_iter().next() {
            None if !holds => Err(self.scratch.failure(format!(
                "neither proved nor refuted; assert the invariants that it rests on, or narrow \
                 the circuit:\n{}",
                tail(log)
            ))),
            failure => Ok(failure),
        }
    }

    fn reach(&self, covers: &[String]) -> Result<()> {
        if covers.is_empty() {
            return Ok(());
        }
        // Without -x, some versions of ABC crash on reaching the last cover.
        let log =
            self.abc("covers", &format!("bmc3 -a -x -F {} -T {SEARCH_SECONDS}", self.depth + 1))?;
        let hits = self.hits("covers", &log)?;
        match covers.iter().find(|cover| !hits.iter().any(|(path, _)| path == *cover)) {
            None => Ok(()),
            Some(cover) => {
                let depth = self.depth;
                Err(self.scratch.failure(format!("{cover} is not reached in {depth} cycles")))
            }
        }
    }

    /// The properties whose outputs ABC raised, and in which cycle.
    fn hits(&self, graph: &str, log: &str) -> Result<Vec<(String, usize)>> {
        let map = self.scratch.text(&format!("{graph}.map"))?;
        let hit = |line: &str| {
            let lead = format!("output {} 0 ", number_after(line, "Output ")?);
            let wire = map.lines().find_map(|entry| entry.strip_prefix(&lead))?;
            Some((
                wire.strip_suffix("__hit")?.to_owned(),
                number_after(line, "asserted in frame ")?,
            ))
        };
        Ok(log.lines().filter_map(hit).collect())
    }
}

fn number_after(text: &str, lead: &str) -> Option<usize> {
    let (_, rest) = text.split_once(lead)?;
    rest.trim_start().split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
}
