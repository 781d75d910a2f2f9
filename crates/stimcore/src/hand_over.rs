//! A design as the outside tools take it, and their files as the user gets them.

use std::path::Path;

use anyhow::{Context, Result};
use stimcore_cores::verify::Effort;
use stimcore_cores::{Design, soc};
use stimcore_flow::{Circuit, File, Workload};
use stimcore_hdl::sim::Trace;
use stimcore_signals::output;

/// The design as the outside tools take it.
pub fn circuit(design: &Design) -> Result<Circuit> {
    let workload = (design.core().throughput()).map(|work| Workload {
        channels: work.channels,
        cycles_per_sample: work.cycles_per_sample,
    });
    let circuit = Circuit::new(design.module()?, design.verilog_options(), design.clock_hz());
    Ok(circuit.with_workload(workload))
}

/// Refuses a system whose samples its host could never have, and warns if it must thin them.
pub fn check_port(design: &Design) -> Result<()> {
    let Ok(system) = design.params::<soc::Params>() else { return Ok(()) };
    if let Some(warning) = system.check_port().context(design.name().to_owned())? {
        eprintln!("warning: {}: {warning}", design.name());
    }
    Ok(())
}

/// The pins during a short exercise in which the design agreed with its models.
pub fn brief_trace(design: &Design) -> Result<Trace> {
    let verification = design.verify(Effort::Brief)?;
    verification.passed().with_context(|| format!("{} differs from its model", design.name()))?;
    Ok(verification.trace)
}

/// Writes `files` in `folder`, or none of them if one would replace one of `inputs`.
pub fn save(files: &[File], folder: &Path, inputs: &[&Path]) -> Result<()> {
    files.iter().try_for_each(|file| output::check(&folder.join(&file.name), inputs))?;
    files
        .iter()
        .try_for_each(|file| output::write(&folder.join(&file.name), &file.contents, inputs))
}
