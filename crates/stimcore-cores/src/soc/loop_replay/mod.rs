//! A system's closed loop on a recording, under the artifacts of its own pulses.
//!
//! The recording stands for the brain and does not answer the pulses. The chain and the detector
//! are their fixed-point models, and the stimulator is its [`Actor`](super::Actor).

mod brain;
mod pass;
mod score;
mod sensing;

use anyhow::{Context, Result, ensure};
use rayon::prelude::*;
use stimcore_hdl::prelude::*;
use stimcore_signals::recording::Source;

use self::brain::Brain;
pub use self::pass::Moment;
pub use self::score::{Outcome, PhaseError};
use super::{Params, Stage};
use crate::Design;
use crate::detector::Settings;
use crate::stim::Program;
use crate::stim::program::Compiled;

enumeration! {
    /// What keeps artifacts from the detector.
    #[non_exhaustive]
    pub enum Defence {
        /// Nothing: it takes every sample as it comes.
        None,
        /// The flags of `sense_off` and of clipping, through which it coasts.
        Blanking,
        /// Those flags, and this canceller.
        Template,
        /// Likewise.
        Periodic,
        /// Likewise.
        Asar,
    }
}

impl Defence {
    fn canceller(self) -> Option<Stage> {
        match self {
            Self::None | Self::Blanking => None,
            Self::Template => Some(Stage::Template),
            Self::Periodic => Some(Stage::Periodic),
            Self::Asar => Some(Stage::Asar),
        }
    }

    /// That of a system as it is built.
    pub fn of(system: &Params) -> Self {
        let has = |stage| system.chain.link(stage).is_some();
        let mut all = Self::VARIANTS.iter().map(|variant| variant.0);
        all.find(|defence| defence.canceller().is_some_and(has)).unwrap_or(Self::Blanking)
    }
}

/// The tissue, the amplifier, and what is compared.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Setup {
    /// The recording's channel for each that the detector watches, in the order of their numbers.
    /// If it is empty, they are chosen.
    pub channels: Vec<usize>,
    /// Only this much of the recording is played.
    pub seconds: Option<f64>,
    /// The recording is scaled so that the first of those channels has this size.
    pub rms_uv: Option<f64>,
    /// The peak of a full pulse's artifact, over that size.
    pub artifact_ratio: f64,
    /// The time constant of the electrode's double layer.
    pub tail_ms: f64,
    /// The amplifier's white noise, RMS.
    pub noise_uv: f64,
    /// A template first learns from pulses that are not locked to the signal, and is then frozen.
    pub prime: bool,
    /// Each gets a pass of its own.
    pub defences: Vec<Defence>,
}

impl Default for Setup {
    fn default() -> Self {
        Self {
            channels: Vec::new(),
            seconds: None,
            rms_uv: None,
            artifact_ratio: 500.0,
            tail_ms: 0.6,
            noise_uv: 2.4,
            prime: false,
            defences: Defence::VARIANTS.iter().map(|variant| variant.0).collect(),
        }
    }
}

/// The same loop without artifacts, and with them behind each defence.
#[non_exhaustive]
pub struct Comparison {
    /// Frames a second.
    pub rate_hz: f64,
    /// What was assumed, in whole sentences.
    pub notes: Vec<String>,
    /// First that without artifacts, against which the others are scored.
    pub outcomes: Vec<Outcome>,
}

/// What every pass shares.
struct Experiment<'a> {
    design: &'a Design,
    system: &'a Params,
    program: &'a Program,
    compiled: Compiled,
    settings: &'a Settings,
    setup: &'a Setup,
    brain: Brain,
    uv_per_code: f64,
}

impl Comparison {
    /// Runs `program` on the system `design`, with `source` as the brain. Its values must be finite.
    pub fn run(
        design: &Design,
        program: &Program,
        source: &mut dyn Source,
        setup: &Setup,
    ) -> Result<Self> {
        let system: &Params = design.params()?;
        let settings = program.detector().context("the program has no loop; add the key loop")?;
        let compiled = system.compile(program)?;
        for (name, value, least, most) in [
            ("the artifact's ratio", setup.artifact_ratio, 0.0, 1e6),
            ("the tail in ms", setup.tail_ms, 0.05, 1e3),
            ("the noise in µV", setup.noise_uv, 0.0, 1e6),
            ("the size in µV", setup.rms_uv.unwrap_or(1.0), 1e-3, 1e6),
            ("the length in seconds", setup.seconds.unwrap_or(1.0), 1e-3, 1e6),
        ] {
            ensure!(
                (least..=most).contains(&value),
                "{name} must be {least} to {most}, not {value}"
            );
        }
        let has_template = setup.defences.contains(&Defence::Template);
        ensure!(has_template || !setup.prime, "only a template is primed; leave --prime out");
        let mut notes = Vec::new();
        let brain = Brain::load(source, system, settings, setup, &mut notes)?;
        let uv_per_code = sensing::uv_per_code(system, settings, setup, &brain, &mut notes);
        let experiment =
            Experiment { design, system, program, compiled, settings, setup, brain, uv_per_code };

        let free = experiment.pass(None, 0.0)?;
        ensure!(free.unit_artifact > 0.0, "the program's loop never delivers a pulse");
        let gain = setup.artifact_ratio * experiment.brain.rms_uv / free.unit_artifact;
        let scored = |&defence: &Defence| {
            let pass = experiment.pass(Some(defence), gain).context(defence.keyword())?;
            Ok(experiment.score(Some(defence), pass, &free))
        };
        let mut outcomes: Vec<_> = setup.defences.par_iter().map(scored).collect::<Result<_>>()?;
        outcomes.insert(0, experiment.score(None, free.clone(), &free));
        notes.extend(setup.defences.iter().filter_map(|&defence| experiment.misfit(defence)));
        Ok(Self { rate_hz: system.rate_hz(), notes, outcomes })
    }
}
