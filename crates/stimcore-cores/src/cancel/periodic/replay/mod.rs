//! Sizing the core to a recording.

mod choose;
mod comb;
mod excerpt;
mod find;
mod lines;
mod shape;

use anyhow::{Result, bail, ensure};
use serde_json::Value;
use stimcore_signals::numbers::significant;
use stimcore_signals::recording::Source;
use stimcore_signals::triggers::{Condition, Fault, Level};

use self::choose::Choice;
use self::excerpt::Overview;
use self::find::Stimulation;
use self::lines::folded;
use super::Params;
use crate::design::{Design, Keys};
use crate::replay::{Faults, Fit, Method, Request, Scale, Wiring, sizing};

pub const FITTED_KEYS: [&str; 11] = [
    "sample_bits",
    "harmonics",
    "stim_rate_hz",
    "tolerance_ppm",
    "coarse_harmonics",
    "block",
    "memory_log2",
    "tracked_channel",
    "guard",
    "lead",
    "continuous",
];

/// The notches that are listed.
const MOST_LISTED: usize = 12;

pub fn fit(
    asked: &Params,
    design: &Design,
    source: &mut dyn Source,
    request: &Request,
) -> Result<Fit> {
    request.uses_only(design, &["--stim-rate", "--full-scale"])?;
    let (rate, columns) = (request.known_rate()?, &request.channels);
    let written = (!design.is_free("stim_rate_hz")).then_some(asked.stim_rate_hz);
    if let Some((given, written)) = request.stim_rate.zip(written) {
        ensure!(
            (given / written - 1.0).abs() < comb::NEAR,
            "--stim-rate is {given}, and the design's stim_rate_hz is {written}; leave one out"
        );
    }
    let hint = written.or(request.stim_rate);
    let overview = Overview::new(source, columns, rate)?;
    let faults = overview.levels.iter().map(faults).collect();
    let found = find::find(&overview, source, rate, hint)?;
    let is_hum = found.as_ref().is_some_and(|found| found.is_mains);
    ensure!(!(is_hum && request.spares_hum), "only the hum of the mains repeats");
    let scales = |params: &Params| -> Vec<Scale> {
        let scale = |(level, _): &(Level, _)| match (request.full_scale, [level.low, level.high]) {
            (Some(full_scale), _) => Scale::new(params.sample(), 0.0, full_scale),
            (None, [low, high]) if high > low => {
                Scale::new(params.sample(), low.midpoint(high), 0.625 * (high - low))
            }
            (None, [level, _]) => Scale::new(params.sample(), level, 1.0),
        };
        overview.levels.iter().map(scale).collect()
    };
    let Some(found) = found else {
        let Some(hint) = hint else {
            bail!(
                "no periodic stimulation was found; give its rate with --stim-rate HZ if it is weak \
                 or brief, or use `run auto`, which tries the other cancellers"
            );
        };
        let sized = sizing::resized(design, request, &[("stim_rate_hz", Keys::plain(hint))])?;
        let wiring = Wiring { faults, ..Wiring::straight(columns, scales(sized.params()?)) };
        let mut notes = vec![format!(
            "The recording shows no steady stimulation within 2% of {hint} Hz. The core looks for \
             it by itself, and passes the input until it locks."
        )];
        let other = find::find(&overview, source, rate, None)?;
        notes.extend(other.filter(|other| !other.is_mains).map(|other| {
            format!(
                "It does repeat at {} Hz, or at an alias of that.",
                significant(other.rate_hz, 7)
            )
        }));
        return Ok(Fit { notes, ..Fit::new(sized, Method::Periodic, wiring) });
    };

    let choice = Choice::new(&found, &overview);
    let mut keys = keys(asked, design, &found, &choice);
    let sized = sizing::resized(design, request, &keys)?;
    let params: &Params = sized.params()?;
    let is_used = |k: &usize| choice.harmonics.contains(k);
    let used: Vec<usize> = (1..=params.harmonics).filter(is_used).collect();
    let omit = words((1..=params.harmonics).map(|k| !is_used(&k)));
    let (tracked, scales) = (params.tracked_channel, scales(params));
    let is_skipped = |channel: usize| !choice.affected[channel] && channel != tracked;
    let skip = words((0..columns.len()).map(is_skipped));
    if design.is_free("memory_log2") {
        let memory = choose::memory_log2(params, &omit, &found.waves[tracked], scales[tracked])?;
        keys.push(("memory_log2", memory.into()));
    }
    let sized = sizing::resized(design, request, &keys)?;

    let name = |c: usize| format!("{:?}", source.info().channels[columns[c]].name);
    let mut notes = describe(sized.params()?, &found, &used, &name(tracked), hint);
    if choice.beat > 8.0 * sized.params::<Params>()?.block as f64 {
        notes.push(format!(
            "Two harmonics alias to within {} Hz of each other or of zero, which takes longer to \
             tell apart than a block of this recording can be. If much is held or left, use the \
             template preset.",
            significant(rate / choice.beat, 2)
        ));
    }
    let clean: Vec<String> = (0..columns.len()).filter(|&c| is_skipped(c)).map(name).collect();
    if !clean.is_empty() {
        notes.push(format!(
            "These channels show no artifact, and pass untouched: {}.",
            list(&clean)
        ));
    }
    let registers = [("skip", skip), ("omit", omit)].into_iter().flat_map(|(name, words)| {
        let set = words.into_iter().enumerate().filter(|(_, word)| *word != 0);
        set.map(move |(index, word)| (format!("{name}[{index}].bits"), format!("{word:#x}")))
    });
    let verbatim = (0..columns.len()).filter(|&c| is_skipped(c)).collect();
    let wiring = Wiring { faults, verbatim, ..Wiring::straight(columns, scales) };
    Ok(Fit { registers: registers.collect(), notes, ..Fit::new(sized, Method::Periodic, wiring) })
}

/// The gaps and the rails of a channel, from which the core must not learn.
fn faults((level, condition): &(Level, Condition)) -> Faults {
    let of = |kind| condition.faults.iter().filter(move |fault| fault.1 == kind);
    let rails = of(Fault::Clipped).next().map_or(vec![], |_| vec![level.low, level.high]);
    Faults { held: of(Fault::Flat).map(|fault| fault.0.clone()).collect(), rails }
}

/// The keys that `run` would choose, but for the memory.
fn keys(
    asked: &Params,
    design: &Design,
    found: &Stimulation,
    choice: &Choice,
) -> Vec<(&'static str, Value)> {
    let needed = choice.harmonics.last().copied().unwrap_or(1);
    let harmonics = if design.is_free("harmonics") { needed } else { asked.harmonics };
    // Aliases that lie close together are learned only while the rate stands still.
    let tolerance = if needed as f64 * found.comb.rate > 0.5 { 5 } else { 100 };
    let mut keys = vec![
        ("sample_bits", 20.into()),
        ("harmonics", needed.into()),
        ("stim_rate_hz", Keys::plain(significant(found.rate_hz, 9))),
        ("tolerance_ppm", tolerance.into()),
        ("block", choice.block(found, harmonics).into()),
        ("tracked_channel", choice.tracked.into()),
        ("guard", choice.guard.into()),
        ("lead", choice.lead.into()),
        ("continuous", choice.continuous.into()),
    ];
    if design.is_free("tolerance_ppm") {
        keys.push(("coarse_harmonics", harmonics.into()));
    }
    keys
}

/// The words of an array of registers that has these bits.
fn words(bits: impl Iterator<Item = bool>) -> Vec<u32> {
    let word = |bits: &[bool]| bits.iter().rfold(0, |word, &bit| word << 1 | u32::from(bit));
    bits.collect::<Vec<_>>().chunks(32).map(word).collect()
}

fn list(items: &[String]) -> String {
    let more =
        items.len().checked_sub(MOST_LISTED + 1).map(|more| format!(" and {} more", more + 1));
    items[..items.len().min(MOST_LISTED)].join(", ") + &more.unwrap_or_default()
}

fn describe(
    params: &Params,
    found: &Stimulation,
    used: &[usize],
    tracked: &str,
    hint: Option<f64>,
) -> Vec<String> {
    let (rate, hz) = (params.rate_hz, significant(found.rate_hz, 7));
    let what =
        if found.is_mains { "Only the hum of the mains was found. It" } else { "Stimulation" };
    let mut notes =
        vec![format!("{what} repeats at {hz} Hz, and is tracked on channel {tracked}.")];
    let is_sure = hint.is_some() || (found.comb.is_counted && found.comb.rate < 0.1);
    if !is_sure && used.len() as f64 * found.comb.rate > 0.5 {
        let [lower, upper] = [rate - hz, rate + hz].map(|alias| significant(alias, 6));
        notes.push(format!(
            "That may be an alias: of {lower} or {upper} Hz, or of any rate that has one of the \
             notches below. They are the same, and --stim-rate HZ settles it."
        ));
    }
    if hint.is_some_and(|hint| found.rate_hz < 0.75 * hint) {
        notes.push("That is half the rate given, so the pulses alternate.".into());
    }
    let mut notches: Vec<f64> =
        used.iter().map(|&k| rate * folded(k as f64 * found.comb.rate)).collect();
    notches.sort_by(f64::total_cmp);
    let notches: Vec<String> = notches.iter().map(|hz| format!("{hz:.1}")).collect();
    let seconds = (params.block << params.memory_log2) as f64 / rate;
    notes.push(format!(
        "Its harmonics put notches at {} Hz, which narrow to {} Hz as the waveform is averaged \
         over {} s. Any signal in them goes too, as does a response that is locked to the pulses.",
        list(&notches),
        significant(1.0 / (std::f64::consts::PI * seconds), 2),
        significant(seconds, 2),
    ));
    if params.continuous {
        notes.push(
            "The artifact is too weak for the core to see it start and stop, so it is taken to be \
             always on. If it does stop, its waveform fades from the output without a flag."
                .into(),
        );
    }
    notes
}
