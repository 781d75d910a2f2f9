//! What every preset must pass.

use std::collections::HashSet;

use anyhow::{Result, ensure};
use stimcore_cores::Design;
use stimcore_cores::design::Budget;
use stimcore_cores::verify::Effort;
use stimcore_flow::formal;
use stimcore_flow::fpga::{self, Board};
use stimcore_flow::simulate::{self, Engine};
use stimcore_hdl::VerilogOptions;
use stimcore_hdl::sim::Trace;

use crate::jobs::{Job, Length};
use crate::workspace::circuit;

/// Look-up tables beyond which routing takes minutes.
const LARGE: u32 = 4000;

pub fn jobs() -> Result<Vec<Job>> {
    let (mut jobs, mut proved) = (Vec::new(), HashSet::new());
    for preset in stimcore_cores::presets() {
        let design = Design::preset(preset.name)?;
        let mut add = |what: &str, length, check: Box<dyn FnOnce(&Design) -> _ + Send>| {
            let design = design.clone();
            jobs.push(Job::new(format!("{} {what}", preset.name), length, move || check(&design)));
        };
        add("verilator", Length::Medium, Box::new(verilator));
        for budget in preset.budgets {
            let length = if budget.lut4 > LARGE { Length::Longest } else { Length::Long };
            add(budget.target, length, Box::new(|design| build(design, budget)));
        }
        for proof in design.core().proofs()? {
            // Presets of one core often share a proof.
            let text = proof.module.verilog(&VerilogOptions::new("proof").with_properties())?;
            if proved.insert((text, proof.must_fail.clone())) {
                let name = format!("formal, {}", proof.name);
                let check = move |_: &Design| {
                    formal::check(&proof.module, proof.depth, proof.must_fail.as_deref())
                };
                add(&name, Length::Medium, Box::new(check));
            }
        }
    }
    Ok(jobs)
}

/// The pins during an exercise in which the design agreed with its models.
pub fn trace(design: &Design, effort: Effort) -> Result<Trace> {
    let verification = design.verify(effort)?;
    verification.passed()?;
    Ok(verification.trace)
}

fn verilator(design: &Design) -> Result<String> {
    let replayed =
        simulate::replay(Engine::Verilator, &circuit(design)?, &trace(design, Effort::Full)?)?;
    Ok(format!("{} cycles in {:.1?}", replayed.cycles, replayed.elapsed))
}

fn build(design: &Design, budget: &Budget) -> Result<String> {
    let mapped = fpga::synthesize(&circuit(design)?, Board::named(budget.target)?)?;
    let fpga::Report { cells, fmax_mhz, .. } = mapped.route()?.report;
    let figures = format!("{cells}, {fmax_mhz} MHz");
    ensure!(
        cells.lut4 <= budget.lut4 && cells.dsp <= budget.dsp && fmax_mhz >= budget.fmax_mhz,
        "{figures} is outside {budget:?}"
    );
    let replayed = mapped.replay(&trace(design, Effort::Brief)?)?;
    Ok(format!(
        "{figures}; the netlist matches for {} cycles in {:.1?}",
        replayed.cycles,
        replayed.build + replayed.elapsed
    ))
}
