//! What every command that takes a program says about its safety.

use std::path::Path;

use anyhow::{Result, ensure};
use stimcore_cores::stim::program::{Compiled, EngineProgram};

/// The figures of exposure, each with the words before and after it.
const EXPOSURE: [(&str, &str, &str); 10] = [
    ("dc_na", "DC ", " nA"),
    ("duty_percent", "duty ", "%"),
    ("highest_trigger_rate_hz", "a trigger can cause ", " Hz"),
    ("loop.max_on_s", "at most ", " s of stimulation at a stretch"),
    ("loop.max_duty_percent", "and ", "% of a long time"),
    ("loop.lower_ua", "counted while above ", " µA"),
    ("list.pulses", "a list of ", " pulses"),
    ("list.highest_amplitude_ua", "of up to ", " µA"),
    ("charge_density_uc_cm2", "charge density ", " µC/cm²"),
    ("shannon_k", "Shannon's k ", ""),
];

/// Prints each engine's exposure, where no table does.
pub fn show_exposure(program: &Compiled) {
    for EngineProgram { engine, figures, .. } in program.engines() {
        let phrase = |(key, before, after): (&str, &str, &str)| {
            let figure = figures.iter().find(|figure| figure.key == key)?;
            Some(format!("{before}{}{after}", figure.delivered))
        };
        let phrases: Vec<String> = EXPOSURE.into_iter().filter_map(phrase).collect();
        eprintln!("engine {engine}: {}", phrases.join(", "));
    }
}

/// Prints the warnings. If `is_strict`, any is an error.
pub fn warn(program: &Compiled, path: &Path, is_strict: bool) -> Result<()> {
    let (path, mut count) = (path.display(), 0);
    for (place, part) in program.engines().iter().enumerate() {
        part.warnings
            .iter()
            .for_each(|text| eprintln!("warning: {path}: engines[{place}]: {text}"));
        count += part.warnings.len();
    }
    let warnings = if count == 1 { "a warning".into() } else { format!("{count} warnings") };
    ensure!(!is_strict || count == 0, "{path} has {warnings}, and --strict allows none");
    Ok(())
}
