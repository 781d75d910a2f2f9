//! What the artifacts themselves say of their pulses: the exact times, and the sizes.

use anyhow::{Result, ensure};

use super::align::nearest;
use super::shape::{ALIKE, Fit, Matcher};
use super::{Pulses, Witness, common_phase, counted, detect, median, quantile};

/// Fewer pulses than this do not show their shape well enough to correct a trigger.
const LEAST_PULSES: usize = 16;
/// The correlation with the shape from which an artifact may correct its trigger.
const CLEAR: f64 = 0.95;
/// The fit itself may miss by nearly this many samples.
const LEAST_STRAY: f64 = 0.1;
/// Times are changed only for ones that leave less than this share of the misfit.
const BETTER: f64 = 0.5;

/// The pulses of a recording that has no triggers.
pub(super) fn find(witness: &mut Witness) -> Result<Pulses> {
    let (guesses, channel) = (witness.centres(), witness.channel);
    let matcher = Matcher::learn(witness, &guesses)?;
    let fits = matcher.search(witness, &guesses)?;
    let kept: Vec<usize> = (0..fits.len()).filter(|&n| fits[n].correlation >= ALIKE).collect();
    ensure!(
        kept.len() >= 4,
        "no triggers were given, and channel {channel} shows no repeating artifact to take them \
         from; give --triggers, or use asar, which needs none"
    );
    let lead = median(kept.iter().map(|&n| guesses[n] - witness.bursts[n].first as f64)) + 2.0;
    let others = fits.len() - kept.len();
    let fits = locked(&matcher, witness, kept.iter().map(|&n| fits[n]).collect())?;
    let mut pulses = Pulses::at(fits.iter().map(|fit| fit.centre - lead).collect());
    pulses.amplitudes = sizes(&fits);
    pulses.sort();
    pulses.notes.push(format!(
        "No triggers were given, so {} pulses{} were taken from the artifacts on channel {channel}.",
        kept.len(),
        if pulses.amplitudes.is_some() { " and their sizes" } else { "" },
    ));
    if others > 0 {
        let events = counted(others, "sharp event");
        pulses.notes.push(format!("Left alone for having another shape: {events}."));
    }
    Ok(pulses)
}

/// Where the artifacts are clear, corrects triggers that are rounded or that wander. If no sizes
/// were given, it also finds them, and leaves out triggers that no artifact follows.
pub(super) fn correct(pulses: &mut Pulses, witness: &mut Witness) -> Result<()> {
    let (count, channel) = (pulses.times.len(), witness.channel);
    let needed = (count.min(witness.bursts.len()) / 2).max(LEAST_PULSES);
    let alone = pulses.has_one_stimulator();
    if !alone || count.min(witness.bursts.len()) < needed {
        return Ok(());
    }
    let (guesses, examples) = guesses(pulses, witness);
    let matcher = Matcher::learn(witness, &examples)?;
    let found = matcher.search(witness, &guesses)?;
    let moves = found.iter().zip(&pulses.times).filter(|(fit, _)| is_clear(fit));
    let moves: Vec<f64> = moves.map(|(fit, time)| fit.centre - time).collect();
    if moves.len() < needed {
        return Ok(());
    }
    let lag = median(moves.iter().copied());
    let mut fits = matcher.at(witness, pulses.times.iter().map(|time| time + lag))?;
    let stray = quantile(moves.iter().map(|moved| (moved - lag).abs()), 0.95);
    if stray > LEAST_STRAY && misfit(&found, &found) < BETTER * misfit(&fits, &found) {
        fits.iter_mut().zip(found).filter(|(_, new)| is_clear(new)).for_each(|(f, new)| *f = new);
        pulses.notes.push(format!(
            "The triggers stray from the artifacts by up to {stray:.2} samples, so their times, \
             with fractions, were taken from the artifacts on channel {channel}."
        ));
    }
    let fits = locked(&matcher, witness, fits)?;
    pulses.times = fits.iter().map(|fit| fit.centre - lag).collect();
    if pulses.amplitudes.is_none() {
        measure(pulses, &fits, channel);
    }
    pulses.sort();
    Ok(())
}

/// Roughly the centre of each trigger's artifact, and those among them that a burst gave.
fn guesses(pulses: &Pulses, witness: &Witness) -> (Vec<f64>, Vec<f64>) {
    let (centres, mut examples) = (witness.centres(), Vec::new());
    let first = |burst: &detect::Burst| burst.first as f64;
    let reach = (median(pulses.gaps()) / 4.0).min(2.0 + detect::pause(witness.rate) as f64);
    // From each burst to a trigger, since most triggers may have none.
    let lags = witness.bursts.iter().zip(&centres);
    let lag = median(lags.map(|(burst, centre)| centre - nearest(&pulses.times, first(burst))));
    let guess = |time: &f64| {
        let centre = nearest(&centres, time + lag);
        if (centre - time - lag).abs() >= reach.max(1.5) {
            return time + lag;
        }
        examples.push(centre);
        centre
    };
    (pulses.times.iter().map(guess).collect(), examples)
}

/// Leaves out the pulses without an artifact, and gives the rest their sizes if those differ.
fn measure(pulses: &mut Pulses, fits: &[Fit], channel: usize) {
    let clear = || fits.iter().filter(|fit| is_clear(fit));
    let least = (6.0 * median(clear().map(|fit| fit.uncertainty)))
        .min(0.3 * median(clear().map(|fit| fit.amplitude)));
    let present = |&n: &usize| fits[n].is_cut || fits[n].amplitude > least;
    let present: Vec<usize> = (0..fits.len()).filter(present).collect();
    pulses.select(&present);
    if present.len() < fits.len() {
        let absent = counted(fits.len() - present.len(), "trigger");
        pulses
            .notes
            .push(format!("Left out for having no artifact on channel {channel}: {absent}."));
    }
    pulses.amplitudes = sizes(&present.iter().map(|&n| fits[n]).collect::<Vec<_>>());
    if pulses.amplitudes.is_some() {
        pulses.notes.push(format!(
            "The artifacts differ in size and the triggers have no column named amplitude, so the \
             sizes were taken from channel {channel}."
        ));
    }
}

fn is_clear(fit: &Fit) -> bool {
    fit.correlation > CLEAR && !fit.is_cut
}

/// The share of an artifact that `fits` usually leave, among the pulses that are clear in `judges`.
fn misfit(fits: &[Fit], judges: &[Fit]) -> f64 {
    let judged = fits.iter().zip(judges).filter(|(_, judge)| is_clear(judge));
    quantile(judged.map(|(fit, _)| 1.0 - fit.correlation), 0.75)
}

/// The same pulses at one phase of the sample clock, if that fits them about as well.
fn locked(matcher: &Matcher, witness: &mut Witness, fits: Vec<Fit>) -> Result<Vec<Fit>> {
    let centres: Vec<f64> = fits.iter().map(|fit| fit.centre).collect();
    let Some(phase) = common_phase(&centres, 0.2).filter(|_| fits.iter().any(is_clear)) else {
        return Ok(fits);
    };
    let snapped = matcher.at(witness, centres.iter().map(|at| (at - phase).round() + phase))?;
    Ok(if BETTER * misfit(&snapped, &fits) <= misfit(&fits, &fits) { snapped } else { fits })
}

/// The amplitudes, if they differ by more than 5% and by more than noise would make them. A pulse
/// that the recording cuts off is taken to be like the one beside it.
fn sizes(fits: &[Fit]) -> Option<Vec<f64>> {
    let whole = || fits.iter().filter(|fit| !fit.is_cut);
    // A spike under a pulse changes its amplitude too, so the few at the ends must stand out more.
    let differ = [(0.1, 0.5), (0.02, 0.98)].into_iter().any(|(share, rank)| {
        let [small, large] =
            [share, 1.0 - share].map(|at| quantile(whole().map(|f| f.amplitude), at));
        let noise = quantile(whole().map(|fit| fit.uncertainty), rank);
        large - small > (0.05 * small).max(8.0 * noise)
    });
    let mut last = whole().next()?.amplitude;
    let size = |fit: &Fit| {
        last = if fit.is_cut { last } else { fit.amplitude };
        last
    };
    differ.then(|| fits.iter().map(size).collect())
}
