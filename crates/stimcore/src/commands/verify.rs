//! `stimcore verify`

use std::path::PathBuf;

use anyhow::{Result, ensure};
use stimcore_cores::Design;
use stimcore_cores::verify::{Check, Effort};
use stimcore_flow::simulate::{self, Engine, Replayed};
use stimcore_flow::{formal, fpga};
use stimcore_hdl::sim::Trace;

use crate::hand_over::{brief_trace, circuit};
use crate::print::say;
use crate::progress;

/// Check a design's circuit against its models, and in outside tools
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  stimcore verify asar-lfp\n  \
    stimcore verify my_stim.json --with verilator,formal")]
pub struct Args {
    /// A preset's name or a JSON file
    design: PathBuf,
    /// Outside tools to check it in as well; repeat it or use commas
    #[arg(long, value_name = "TOOL", value_delimiter = ',')]
    with: Vec<With>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum With {
    /// Lint the Verilog, and replay the whole exercise on it
    Verilator,
    /// Replay a short exercise on the Verilog, where an unknown output is a failure
    Icarus,
    /// Prove the core's properties without a bound
    Formal,
    /// Map to each board's cells, and replay a short exercise on the netlist
    Netlist,
}

pub fn run(args: Args) -> Result<()> {
    let design = Design::load(&args.design)?;
    let spinner = progress::spinner("comparing the circuit with its models");
    let verification = design.verify(Effort::Full)?;
    drop(spinner);
    let mut checks = Checks::default();
    verification.checks.into_iter().for_each(|check| checks.add(check));
    for with in args.with {
        checks.outside(with, &design, &verification.trace)?;
    }
    let Checks { passed, failed } = checks;
    say(&format!("{passed} passed, {failed} failed"));
    ensure!(failed == 0 && passed > 0, "{} did not pass", design.name());
    Ok(())
}

#[derive(Default)]
struct Checks {
    passed: usize,
    failed: usize,
}

impl Checks {
    fn outside(&mut self, with: With, design: &Design, full: &Trace) -> Result<()> {
        let circuit = &circuit(design)?;
        let cycles = |replayed: Replayed| format!("{} cycles", replayed.cycles);
        match with {
            With::Verilator => {
                self.run("The Verilog lints clean", || {
                    simulate::lint(circuit).map(|()| "-Wall".into())
                });
                self.run("Verilator gives the same outputs", || {
                    simulate::replay(Engine::Verilator, circuit, full).map(cycles)
                });
            }
            With::Icarus => self.run("Icarus gives the same outputs", || {
                simulate::replay(Engine::Icarus, circuit, &brief_trace(design)?).map(cycles)
            }),
            With::Netlist => {
                let trace = brief_trace(design)?;
                for board in fpga::BOARDS {
                    self.run(&format!("The {} netlist gives the same outputs", board.name), || {
                        fpga::synthesize(circuit, board)?.replay(&trace).map(cycles)
                    });
                }
            }
            With::Formal => {
                let proofs = design.core().proofs()?;
                if proofs.is_empty() {
                    say(&format!("The {} core has no proofs.", design.kind().name));
                }
                for proof in proofs {
                    let must_fail = proof.must_fail.as_deref();
                    self.run(&proof.name, || formal::check(&proof.module, proof.depth, must_fail));
                }
            }
        }
        Ok(())
    }

    fn run(&mut self, claim: &str, check: impl FnOnce() -> Result<String>) {
        let spinner = progress::spinner(&format!("checking: {claim}"));
        let result = check();
        drop(spinner);
        self.add(Check::new(
            claim,
            result.is_ok(),
            result.unwrap_or_else(|error| format!("{error:#}")),
        ));
    }

    fn add(&mut self, check: Check) {
        say(&check.to_string());
        *if check.passed { &mut self.passed } else { &mut self.failed } += 1;
    }
}
