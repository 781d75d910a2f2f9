//! Seeded designs from all over each core's legal ranges. Each must work or be refused clearly.

use anyhow::{Context, Result, ensure};
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;
use stimcore_cores::Design;
use stimcore_cores::design::{Kind, Legal, Parameter};
use stimcore_cores::verify::Effort;
use stimcore_flow::simulate::{self, Engine};

use crate::jobs::{Job, Length};
use crate::presets::trace;
use crate::workspace::circuit;

/// Where in its range a key is put.
#[derive(Clone, Copy, Debug)]
enum Corner {
    Smallest,
    Largest,
    /// Anywhere but on a power of two.
    Awkward,
    /// Any of the above or as it was, chosen for each key.
    Mixed,
}

impl Corner {
    fn of(case: u64) -> Self {
        let corners = [Corner::Smallest, Corner::Largest, Corner::Awkward];
        corners.get(case as usize).copied().unwrap_or(Corner::Mixed)
    }
}

/// That many designs of each kind.
pub fn jobs(cases: u64, in_icarus: bool) -> Vec<Job> {
    let mut jobs = Vec::new();
    for kind in stimcore_cores::kinds() {
        for case in 0..cases {
            let name =
                format!("sweep {} {case} ({:?})", kind.name, Corner::of(case)).to_lowercase();
            jobs.push(Job::new(name, Length::Short, move || {
                let design = design(kind, case)?;
                let keys = design.to_json().split_whitespace().collect::<String>();
                check(&design, in_icarus).context(keys)
            }));
        }
    }
    jobs
}

/// The first three cases are the smallest design, the largest and an awkward one.
pub fn design(kind: &Kind, case: u64) -> Result<Design> {
    let preset = kind.presets.iter().cycle().nth(case as usize).context("it has no preset")?;
    vary(Design::preset(preset.name)?, Corner::of(case), case)
}

fn check(design: &Design, in_icarus: bool) -> Result<String> {
    let (circuit, trace) = (circuit(design)?, trace(design, Effort::Brief)?);
    simulate::lint(&circuit)?;
    if in_icarus {
        simulate::replay(Engine::Icarus, &circuit, &trace)?;
    }
    Ok(format!("matches its model for {} cycles and lints clean", trace.cycles()))
}

/// Moves one key at a time, since one's range may depend on another's value.
fn vary(mut design: Design, corner: Corner, case: u64) -> Result<Design> {
    let rng = &mut ChaCha8Rng::seed_from_u64(case);
    design = design.with("reset", ["async", "sync"][case as usize % 2])?;
    let keys = design.parameters().iter().map(|parameter| parameter.key.clone());
    let mut keys: Vec<String> = keys.collect();
    keys.retain(|key| !["version", "core", "name", "reset"].contains(&key.as_str()));
    // A key that was refused gets another try once the others have moved.
    for _ in 0..2 {
        let mut refused = Vec::new();
        for key in keys {
            let parameter = design.parameters().iter().find(|parameter| parameter.key == key);
            let value = value(parameter.context("a key went away")?, corner, rng);
            match design.resized([(key.as_str(), value)]) {
                Ok(changed) => design = changed,
                Err(error) => {
                    let text = format!("{error:#}");
                    let is_clear = design.parameters().iter().any(|p| text.contains(&p.key));
                    ensure!(is_clear, "a change of {key} was refused with no key named: {text}");
                    refused.push(key);
                }
            }
        }
        keys = refused;
    }
    Ok(design)
}

fn value(parameter: &Parameter, corner: Corner, rng: &mut ChaCha8Rng) -> Value {
    use Corner::{Awkward, Largest, Mixed, Smallest};
    match (&parameter.legal, corner) {
        (_, Mixed) => match [Smallest, Largest, Awkward, Awkward].get(rng.gen_range(0..6)) {
            Some(&corner) => value(parameter, corner, rng),
            None => parameter.value.clone(),
        },
        (Legal::Integer(range), Smallest) => (*range.start()).into(),
        (Legal::Integer(range), Largest) => (*range.end()).into(),
        (Legal::Integer(range), Awkward) => {
            let mut draws = (0..20).map(|_| rng.gen_range(range.clone()));
            draws.find(|n| n.count_ones() > 1).unwrap_or(*range.end()).into()
        }
        (Legal::Number(range), Smallest) => (*range.start()).into(),
        (Legal::Number(range), Largest) => (*range.end()).into(),
        (Legal::Number(range), Awkward) => {
            let nearby = parameter.value.as_f64().unwrap_or(1.0) * rng.gen_range(0.3..3.0);
            nearby.clamp(*range.start(), *range.end()).into()
        }
        (Legal::Flag, Smallest) => false.into(),
        (Legal::Flag, Largest) => true.into(),
        (Legal::Flag, Awkward) => rng.r#gen::<bool>().into(),
        (Legal::Choice(words), Smallest) => words.first().cloned().into(),
        (Legal::Choice(words), Largest) => words.last().cloned().into(),
        (Legal::Choice(words), Awkward) => words.choose(rng).cloned().into(),
        _ => parameter.value.clone(),
    }
}
