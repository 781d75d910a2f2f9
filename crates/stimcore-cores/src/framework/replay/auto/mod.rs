//! Choosing a canceller for a recording: each is tried on an excerpt, and judged by the audit.

mod excerpt;
mod ranking;

use anyhow::{Result, ensure};
use rayon::prelude::*;
use serde_json::json;
use stimcore_signals::audit::{Kind, Warning};
use stimcore_signals::recording::{Filled, Source};

use self::excerpt::Excerpt;
use self::ranking::{Attempt, Judgement};
use super::{Cleaned, Engine, Plan, Request, Triggers};
use crate::design::{Design, VERSION};

/// Above this rate a recording holds spikes, for which ASAR has presets of its own.
const SPIKE_RATE_HZ: f64 = 12e3;
/// A channel has sharp events if its steep steps are this share of its size.
const SHARP: f64 = 0.02;

/// A canceller that is tried, and the flags of `run` that it has a use for.
struct Candidate {
    /// For field potentials, and for spikes.
    presets: [&'static str; 2],
    flags: &'static [&'static str],
}

/// Of two that do equally well, the earlier wins: it keeps more where the signal is known.
const CANDIDATES: [Candidate; 5] = [
    Candidate { presets: ["periodic"; 2], flags: &["--stim-rate"] },
    Candidate {
        presets: ["template"; 2],
        flags: &["--triggers", "--exact-triggers", "--window", "--prime"],
    },
    Candidate { presets: ["asar-lfp-ls", "asar-spike-ls"], flags: &["--reference", "--prime"] },
    Candidate { presets: ["asar-lfp", "asar-spike"], flags: &["--reference", "--prime"] },
    Candidate { presets: ["blanking"; 2], flags: &["--triggers", "--exact-triggers", "--window"] },
];

/// How one canceller did on the excerpt.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Trial {
    /// Its preset.
    pub preset: &'static str,
    /// The artifact that it left and the signal that it disturbed, as the audit estimates them, in
    /// decibels under the input's artifact. `None` if it refused the recording.
    pub improvement: Option<f64>,
    /// The share of samples that it held.
    pub held: Option<f64>,
    /// Whether it was chosen, or why not.
    pub verdict: String,
}

/// The canceller that suits a recording best.
#[non_exhaustive]
pub struct Choice {
    /// The design before it was sized. With no stimulation it is a filter in bypass.
    pub design: Design,
    /// That design, sized to the whole recording. Its first notes say what was chosen and why.
    pub plan: Plan,
    /// Every canceller that was tried.
    pub trials: Vec<Trial>,
    /// Given if it changes nothing although there may be stimulation.
    pub warning: Option<Warning>,
}

impl Choice {
    /// Tries each canceller on an excerpt of `source`, and plans the best. `request` may hold any
    /// choice that one of them has a use for.
    pub fn make(source: &mut dyn Source, request: &Request) -> Result<Self> {
        ensure!(request.calibration.is_none(), "auto has no use for --calibration; leave it out");
        request.check(source.info())?;
        let band = usize::from(request.known_rate()? > SPIKE_RATE_HZ);
        let request = &Request { spares_hum: true, ..request.clone() };
        let excerpt = Excerpt::take(source, request)?;
        let attempt = |candidate: &Candidate| {
            excerpt.try_out(&Design::preset(candidate.presets[band])?, candidate.flags)
        };
        let attempts: Vec<Result<Attempt>> = CANDIDATES.par_iter().map(attempt).collect();
        let input = excerpt.try_out(&untouched()?, &[])?.findings;
        let judged = ranking::judge(&input, &attempts);
        let trial = |(candidate, judged): (&Candidate, &Judgement)| Trial {
            preset: candidate.presets[band],
            improvement: judged.improvement,
            held: judged.held,
            verdict: judged.objection.clone().unwrap_or("second best or worse".into()),
        };
        let mut trials: Vec<Trial> = CANDIDATES.iter().zip(&judged).map(trial).collect();
        let tried = excerpt.describe(source.info());

        for index in ranking::order(&judged) {
            let (design, flags) = (Design::preset(trials[index].preset)?, CANDIDATES[index].flags);
            let (own, unused) = request.keeping(flags);
            let mut plan = match design.plan(source, &own) {
                Ok(plan) => plan,
                Err(error) => {
                    trials[index].verdict = format!("refused the whole recording: {error:#}");
                    continue;
                }
            };
            trials[index].verdict = "chosen".into();
            let Trial { preset, improvement, .. } = trials[index];
            let mut why = format!(
                "auto chose {preset}, which did best on {tried}: what it left and disturbed is {:.0} \
                 dB under the artifact.",
                improvement.unwrap_or_default()
            );
            if !unused.is_empty() {
                why += &format!(" It has no use for {}.", unused.join(" or "));
            }
            plan.notes.insert(0, why);
            return Ok(Self { design, plan, trials, warning: None });
        }
        let design = untouched()?;
        let mut plan = design.plan(source, &request.keeping(&[]).0)?;
        let is_stimulated = request.triggers != Triggers::Recording
            || request.stim_rate.is_some()
            || judged.iter().any(|judged| judged.removes_much);
        let is_refused = attempts.iter().all(Result::is_err);
        let is_sharp = input.figures.iter().any(|figures| figures.residual > SHARP * figures.after);
        let failure = |why| format!("auto could not clean {tried}, and changes nothing: {why}.");
        let note = match (is_refused, is_stimulated || is_sharp) {
            (true, true) => {
                failure("every canceller refused. Any stimulation is still in the output")
            }
            (true, false) => failure(
                "every canceller refused. It shows neither pulses nor a steady line, so there may \
                 be no stimulation",
            ),
            (false, _) if is_stimulated => failure(
                "no canceller removed an artifact without harm. Any stimulation is still in the \
                 output",
            ),
            (false, _) => format!("auto found no stimulation in {tried}, and changes nothing."),
        };
        let text = "Nothing was removed, although there may be stimulation. If there is, give its \
                    times with --triggers or its rate with --stim-rate, or name a canceller.";
        let warning = Warning::new(Kind::Little, request.channels.clone(), text.into());
        let warning = (is_stimulated || (is_refused && is_sharp)).then_some(warning);
        plan.notes = vec![note];
        Ok(Self { design, plan, trials, warning })
    }
}

/// A design that passes a recording as it is.
fn untouched() -> Result<Design> {
    let registers = json!({"control.bypass": 1});
    let keys =
        json!({"version": VERSION, "core": "high-pass", "name": "none", "registers": registers});
    Design::from_json(&keys.to_string())
}

impl Excerpt {
    /// What the audit finds once `design` has had time to learn.
    fn try_out(&self, design: &Design, flags: &[&str]) -> Result<Attempt> {
        let request =
            Request { engine: Engine::Fixed, prime: false, ..self.request.keeping(flags).0 };
        let mut source = Filled::new(Box::new(self.recording.clone()), &|_| {})?;
        let mut plan = design.plan(&mut source, &request)?;
        let mut output = Cleaned::default();
        let findings =
            plan.judge(&mut source, &request.channels, self.learning, |values, flags| {
                output.values.extend(values);
                output.flags.extend(flags);
            })?;
        Ok(Attempt { findings, output })
    }
}
