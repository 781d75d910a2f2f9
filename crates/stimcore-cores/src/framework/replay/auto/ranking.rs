//! Ranking cancellers with no truth at hand.

use anyhow::Result;
use stimcore_signals::audit::{Figures, Findings, Kind};

use crate::flags::{BLANKED, HELD};
use crate::replay::Cleaned;

const STAND_IN: u8 = HELD | BLANKED;

/// A canceller must gain this many decibels on some channel to be worth its risks.
const WORTHWHILE: f64 = 6.0;
/// What a warning of harm costs, in decibels. The figures miss harm that is rare, such as a spike.
const HARM: f64 = 6.0;
/// Estimates that lie this close are a draw.
const DRAW: f64 = 0.5;
/// An output this many times as large as another's holds artifact, even if that has no lines or
/// steps. A smaller difference may be signal that the other has lost, the more so if it did harm.
const LARGER: f64 = 1.5;
const LARGER_THAN_HARMED: f64 = 4.0;
/// An output with a larger share of stand-ins is harmed, and says nothing of the signal's size.
const MOSTLY_HELD: f64 = 0.25;
/// An error under this share of the signal is too small to estimate, or to matter.
const NEGLIGIBLE: f64 = 0.002;

/// An output that is this many decibels smoother than its input shows the signal.
const CLEAN: f64 = 20.0;

/// What one canceller made of the excerpt.
pub struct Attempt {
    pub findings: Findings,
    pub output: Cleaned,
}

impl Attempt {
    /// The power by which this channel's stand-ins differ from what `other` measured there.
    fn hidden_from(&self, other: &Self, channel: usize) -> f64 {
        let (own, other, step) = (&self.output, &other.output, self.findings.figures.len());
        let is_hidden = |&n: &usize| own.flags[n] & STAND_IN != 0 && other.flags[n] & STAND_IN == 0;
        let hidden = (channel..own.values.len()).step_by(step).filter(is_hidden);
        let sum: f64 = hidden.map(|n| (own.values[n] - other.values[n]).powi(2)).sum();
        sum / self.findings.samples.max(1) as f64
    }
}

#[derive(Default)]
pub struct Judgement {
    /// As in a [`Trial`](super::Trial).
    pub improvement: Option<f64>,
    pub held: Option<f64>,
    /// Why it cannot be chosen, or else what counts against it.
    pub objection: Option<String>,
    /// It removed something that looks like stimulation.
    pub removes_much: bool,
    /// Higher is better. `None` if it cannot be chosen.
    merit: Option<f64>,
}

/// Judges each attempt against the findings for the `untouched` input.
pub fn judge(untouched: &Findings, attempts: &[Result<Attempt>]) -> Vec<Judgement> {
    let warns = |findings: &Findings, kind| findings.warnings.iter().any(|w| w.kind == kind);
    // What a guard holds is flagged, and is charged below.
    let erases = |findings: &Findings| {
        findings.warnings.iter().any(|warning| warning.kind == Kind::Erased && !warning.is_flagged)
    };
    let held = |findings: &Findings| {
        let held: usize = findings.figures.iter().map(|figures| figures.held).sum();
        held as f64 / (findings.samples * findings.figures.len()).max(1) as f64
    };
    // The most that a channel's own signal can be.
    let ceiling = |channel: usize| {
        let witnesses = attempts.iter().flatten().map(|attempt| &attempt.findings);
        let witnesses = witnesses.filter(|one| !erases(one) && held(one) < MOSTLY_HELD);
        let bound = |one: &Findings| {
            let is_harmed = one.warnings.iter().any(|warning| warning.kind.is_harm());
            one.figures[channel].after * if is_harmed { LARGER_THAN_HARMED } else { LARGER }
        };
        witnesses.map(bound).fold(untouched.figures[channel].after, f64::min)
    };
    // The audit takes a spike or a discharge for artifact that is left, so one that holds it would
    // seem to do better. What a clean output shows under its stand-ins counts as harm.
    let hidden = |attempt: &Attempt, channel: usize| {
        let is_clean = |other: &&Attempt| {
            let Attempt { findings, .. } = other;
            let is_spoiled = warns(findings, Kind::Worse) || erases(findings);
            findings.figures[channel].reduction >= CLEAN && !is_spoiled
        };
        let clean = attempts.iter().flatten().filter(is_clean);
        let witness = clean.min_by_key(|other| other.findings.figures[channel].held);
        let lost = witness.map_or(0.0, |witness| attempt.hidden_from(witness, channel));
        lost * 10_f64.powf(HARM / 10.0)
    };
    let error = |channel: usize, figures: &Figures, hidden: f64| {
        let seen = figures.residual.powi(2) + figures.disturbance.powi(2) + hidden;
        let unseen = figures.after.powi(2) - ceiling(channel).powi(2);
        seen.max(unseen) + (NEGLIGIBLE * ceiling(channel)).powi(2) + f64::MIN_POSITIVE
    };
    let one = |attempt: &Result<Attempt>| {
        let attempt @ Attempt { findings, .. } = match attempt {
            Ok(attempt) => attempt,
            Err(error) => {
                // What follows the cause is advice on other cancellers.
                let text = format!("refused: {error:#}");
                let objection = text.split(';').next().map(String::from);
                return Judgement { objection, ..Judgement::default() };
            }
        };
        let pairs = untouched.figures.iter().zip(&findings.figures).enumerate();
        let gains: Vec<f64> = pairs
            .map(|(n, (before, after))| {
                10.0 * (error(n, before, 0.0) / error(n, after, hidden(attempt, n))).log10()
            })
            .collect();
        let improvement = gains.iter().sum::<f64>() / gains.len() as f64;
        let kinds = findings.warnings.iter().map(|warning| warning.kind);
        let harms = kinds.filter(|&kind| kind.is_harm() || kind == Kind::Untrained);
        let harms: Vec<&str> = harms.map(Kind::name).collect();
        let removes_much = !erases(findings) && gains.iter().any(|&gain| gain >= WORTHWHILE);
        let is_usable = removes_much && improvement > 0.0 && !warns(findings, Kind::Worse);
        let is_harmless = harms.is_empty() && held(findings) < MOSTLY_HELD;
        Judgement {
            improvement: Some(improvement),
            held: Some(held(findings)),
            objection: match harms.is_empty() {
                false => Some(format!("did harm: {}", harms.join(", "))),
                true => (!is_usable).then(|| "removed little".into()),
            },
            removes_much,
            merit: is_usable.then_some(improvement - if is_harmless { 0.0 } else { HARM }),
        }
    };
    attempts.iter().map(one).collect()
}

/// The indices of those that may be chosen, the best first.
pub fn order(judged: &[Judgement]) -> Vec<usize> {
    let merit = |(index, judged): (usize, &Judgement)| Some((index, judged.merit?));
    let mut left: Vec<(usize, f64)> = judged.iter().enumerate().filter_map(merit).collect();
    std::iter::from_fn(|| {
        let best = left.iter().map(|entry| entry.1).reduce(f64::max)?;
        Some(left.remove(left.iter().position(|entry| entry.1 >= best - DRAW)?).0)
    })
    .collect()
}
