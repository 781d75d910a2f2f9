//! The fixed-point model against the golden one, and both against a known neural signal.

use num_traits::AsPrimitive;
use stimcore_signals::metrics::{Scores, decibels};
use stimcore_signals::tissue::{Pattern, Scene, Synthetic};

use super::{Fixed, Golden, Lane, Model, Params};
use crate::replay::Scale;
use crate::verify::Check;

/// Writing zeros under the artifact keeps 0 dB, and a canceller that does nothing far less.
const LEAST_KEPT: f64 = 3.0;
/// The tissue model's artifact has died away by then.
const ARTIFACT_SECONDS: f64 = 4e-3;
/// One pulse has left the longest filter before the next comes.
const SPARSE: Pattern = Pattern::Train { hz: 60.0 };

pub fn checks(params: &Params) -> [Check; 2] {
    // Time is counted in samples here, so one rate serves for any.
    let scene = Scene::nearest(params.rate_hz);
    let quiet_seconds = (1.1 * f64::from(1 << params.training_log2) / scene.rate).max(0.5);
    // The neural signal has to span some codes for the comparison to be about the arithmetic.
    let peak_to_peak = scene.peak_to_peak.min(4.0 * f64::from(1 << params.bits));
    let scene = Scene { quiet_seconds, seconds: quiet_seconds + 4.0, peak_to_peak, ..scene };
    let params = Params { channels: 2, hangover: params.hangover.min(64), ..params.clone() };
    [agree(&params, &scene.record()), cancel(&params, Scene { pattern: SPARSE, ..scene }.record())]
}

fn agree(params: &Params, made: &Synthetic) -> Check {
    let [fixed, golden] = both(params, made);
    let close = (fixed.suppression - golden.suppression).abs() <= 1.0
        && (fixed.kept - golden.kept).abs() <= 1.0;
    Check::new("fixed point is within 1 dB of the golden model", close, figures(fixed, golden))
}

/// Two models that fail alike would agree. So both must also cancel what any design can: an
/// artifact of which the reference is a plain copy, with a gate that stays open for all of it.
fn cancel(params: &Params, mut made: Synthetic) -> Check {
    let frames = made.recording.frames_mut().chunks_exact_mut(2);
    frames.zip(&made.artifact[0]).for_each(|(frame, artifact)| frame[1] = 2.0 * artifact);
    let hangover = (ARTIFACT_SECONDS * made.rate) as usize;
    let scores =
        both(&Params { hangover, guard_log2: params.guard_log2.max(3), ..params.clone() }, &made);
    // The published algorithm can do no better than to write zeros.
    let zeros = decibels(&made.artifact[0][made.quiet..], &made.neural[0][made.quiet..]);
    let cancels = |scores: &Scores| match params.is_published() {
        true => scores.suppression >= zeros - LEAST_KEPT,
        false => scores.kept >= LEAST_KEPT,
    };
    let claim = "both models cancel an artifact of which the reference is a copy";
    Check::new(claim, scores.iter().all(cancels), figures(scores[0], scores[1]))
}

fn figures(fixed: Scores, golden: Scores) -> String {
    format!(
        "suppression {:.1} against {:.1} dB, kept {:.1} against {:.1} dB",
        fixed.suppression, golden.suppression, fixed.kept, golden.kept
    )
}

fn both(params: &Params, made: &Synthetic) -> [Scores; 2] {
    [score::<Fixed>(params, made), score::<Golden>(params, made)]
}

/// Of the first channel, with the recording scaled to fit the design.
fn score<L: Lane>(params: &Params, made: &Synthetic) -> Scores
where
    L::Value: AsPrimitive<f64>,
    i64: AsPrimitive<L::Value>,
{
    let frames = made.recording.frames();
    let largest = frames.iter().fold(0.0, |most: f64, value| most.max(value.abs()));
    let scale = Scale::new(params.sample(), 0.0, 1.1 * largest);
    let mut input: Vec<_> = frames.iter().map(|&value| (scale.code(value).0.as_(), 0)).collect();
    input.extend(input[input.len() - 2..].repeat(params.delay()));
    let mut model = Model::<L>::new(params);
    made.onsets.iter().for_each(|onset| model.trigger_after((onset * made.rate) as usize));
    let output = model.process(&input).into_iter().step_by(2).skip(params.delay());
    made.truth(0).score(&output.map(|sample| scale.value(sample.0.as_())).collect::<Vec<_>>())
}
