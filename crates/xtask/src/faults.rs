//! Puts seeded faults in each preset's circuit, and counts those that its exercise catches.

use std::panic::{self, AssertUnwindSafe};

use anyhow::{Context, Result, ensure};
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use stimcore_cores::Design;
use stimcore_cores::verify::Effort;
use stimcore_hdl::faults::{self, Fault, Kind};
use stimcore_hdl::prelude::*;

const KINDS: [Kind; 3] = [Kind::StuckBit, Kind::SwappedOperator, Kind::WrongConstant];
const LEAST_PERCENT: usize = 90;

#[derive(clap::Args)]
pub struct Args {
    /// Presets' names, or parts of them [default: every preset]
    words: Vec<String>,
    /// Faults in each preset, a third of each sort
    #[arg(long, default_value_t = 60, value_parser = clap::value_parser!(u16).range(3..))]
    count: u16,
    /// Draws other faults
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Of the faults drawn, try only those whose description holds this text; repeatable
    #[arg(long, value_name = "TEXT")]
    only: Vec<String>,
}

pub fn run(args: Args) -> Result<()> {
    let names = || stimcore_cores::presets().map(|preset| preset.name);
    let means = |word: &str, name: &str| {
        word == name || (name.contains(word) && !names().any(|other| other == word))
    };
    for word in &args.words {
        ensure!(names().any(|name| means(word, name)), "no preset's name holds {word:?}");
    }
    let chosen = |name: &&str| args.words.is_empty() || args.words.iter().any(|w| means(w, name));
    let mut weak = Vec::new();
    for name in names().filter(chosen) {
        let design = Design::preset(name)?;
        let faults = draw(&design, &args)?;
        ensure!(!faults.is_empty(), "no fault of {name} was chosen");
        let survivors = survivors(&design, &faults).context(name)?;
        let (count, caught) = (faults.len(), faults.len() - survivors.len());
        println!("{name}: {caught} of {count} faults caught, {}%", 100 * caught / count);
        survivors.iter().for_each(|fault| println!("  {fault}"));
        weak.extend((100 * caught < LEAST_PERCENT * count).then_some(name));
    }
    ensure!(weak.is_empty(), "under {LEAST_PERCENT}% were caught in {}", weak.join(", "));
    Ok(())
}

/// A core that is a part of this one is left out, since it is measured on its own.
fn draw(design: &Design, args: &Args) -> Result<Vec<Fault>> {
    let others = stimcore_cores::kinds().filter(|kind| kind.name != design.kind().name);
    let others = others.flat_map(|kind| kind.presets.first());
    let others = others.map(|preset| Ok(Design::preset(preset.name)?.module()?.name().to_owned()));
    let others = others.collect::<Result<Vec<_>>>()?;
    let mut all = faults::list(&design.module()?);
    all.retain(|fault| !fault.within.iter().any(|module| others.contains(module)));
    all.shuffle(&mut ChaCha8Rng::seed_from_u64(args.seed));
    let of_kind =
        |kind| all.iter().filter(move |fault| fault.kind == kind).take(usize::from(args.count) / 3);
    let is_wanted = |fault: &&Fault| {
        args.only.is_empty() || args.only.iter().any(|text| fault.to_string().contains(text))
    };
    Ok(KINDS.into_iter().flat_map(of_kind).filter(is_wanted).cloned().collect())
}

/// The descriptions of the faults that pass the checks of the parts, and both exercises.
fn survivors(design: &Design, faults: &[Fault]) -> Result<Vec<String>> {
    let (sound, mut alive) = (design.module()?, faults.iter().collect::<Vec<_>>());
    for part in design.core().parts()? {
        let is_sound = |module: &Module| -> Result<bool> {
            Ok((part.check)(&mut Simulator::new(module)?, Effort::Full)?.passed)
        };
        ensure!(is_sound(&part.module)?, "{} fails its check without a fault", part.module.name());
        alive = passing(alive, |fault| match fault.in_part(part.module.name()) {
            Some(fault) => is_sound(&fault.inject(&part.module)),
            None => Ok(true),
        })?;
    }
    for effort in [Effort::Brief, Effort::Full] {
        if alive.is_empty() {
            break;
        }
        let mut sim = Simulator::new(&faults::with_watchdog(&sound, u32::MAX))?;
        ensure!(passes(design, &mut sim, effort), "it fails its exercise without a fault");
        let patience = u32::try_from(2 * sim.cycle() + 10_000)?;
        let try_one = |fault: &Fault| {
            let faulty = faults::with_watchdog(&fault.inject(&sound), patience);
            Ok(passes(design, &mut Simulator::new(&faulty)?, effort))
        };
        alive = quietly(|| passing(alive, try_one))?;
    }
    let mut descriptions: Vec<String> = alive.iter().map(|fault| fault.to_string()).collect();
    descriptions.sort();
    Ok(descriptions)
}

fn passing(
    faults: Vec<&Fault>,
    passes: impl Fn(&Fault) -> Result<bool> + Sync,
) -> Result<Vec<&Fault>> {
    let kept = |fault| passes(fault).map(|passed| passed.then_some(fault)).transpose();
    faults.into_par_iter().filter_map(kept).collect()
}

fn passes(design: &Design, sim: &mut Simulator, effort: Effort) -> bool {
    let checks = panic::catch_unwind(AssertUnwindSafe(|| {
        // `Design::verify` resets once more when it starts to record.
        sim.reset()?;
        design.core().exercise(sim, effort)
    }));
    matches!(checks, Ok(Ok(checks)) if checks.iter().all(|check| check.passed))
}

/// Runs `work` without the messages of the panics that it catches.
fn quietly<T>(work: impl FnOnce() -> T) -> T {
    let usual = panic::take_hook();
    panic::set_hook(Box::new(|_| {}));
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    panic::set_hook(usual);
    result.unwrap_or_else(|_| panic!("a faulty circuit could not be built"))
}
