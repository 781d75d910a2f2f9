//! What went badly, on which channels, by how much, and what to try.

use super::segment::Occurrences;
use super::{Audit, Evidence, Figures, Method};
use crate::numbers::significant;

/// Less than this, and an artifact is still there or never was.
const LITTLE_DECIBELS: f64 = 6.0;
const MUCH_HELD: f64 = 0.1;
const MUCH_TRAINING: f64 = 0.8;
/// The share of its later artifact's samples from which a periodic canceller has not settled.
const UNSETTLED: f64 = 1.0 / 3.0;

/// What a warning is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// Events were removed that do not look like stimulation.
    Erased,
    /// A channel got larger.
    Worse,
    /// A reference's own signal reached an output.
    Leak,
    /// Artifact or a step remains at the window's end.
    Tail,
    /// The spectrum rose between the lines.
    Floor,
    /// Large artifacts remain, and are not flagged.
    Remains,
    /// The core trained for most of the recording, or for much of the stimulation.
    Untrained,
    /// Little was removed.
    Little,
    /// Many samples are stand-ins.
    Held,
    /// Samples were clipped.
    Clipped,
}

impl Kind {
    /// Its name in a summary.
    pub fn name(self) -> &'static str {
        match self {
            Self::Erased => "erased",
            Self::Worse => "worse",
            Self::Leak => "leak",
            Self::Tail => "tail",
            Self::Floor => "floor",
            Self::Remains => "remains",
            Self::Untrained => "untrained",
            Self::Little => "little",
            Self::Held => "held",
            Self::Clipped => "clipped",
        }
    }

    /// Whether cleaning did damage to the signal.
    pub fn is_harm(self) -> bool {
        matches!(self, Self::Erased | Self::Worse | Self::Leak | Self::Tail | Self::Floor)
    }
}

/// Something that the user ought to know before trusting the output.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Warning {
    /// What it is about.
    pub kind: Kind,
    /// Indices into the recording.
    pub channels: Vec<usize>,
    /// Whole sentences: the channels, the size on the worst of them, and what to try.
    pub text: String,
    /// The flags mark all the samples that it is about.
    pub is_flagged: bool,
}

impl Warning {
    /// A warning of something that no flag marks.
    pub fn new(kind: Kind, channels: Vec<usize>, text: String) -> Self {
        Self { kind, channels, text, is_flagged: false }
    }
}

/// How bad it is on one channel, for finding the worst, and its size in words.
type Finding = Option<(f64, String)>;

pub fn all(audit: &Audit, figures: &[Figures]) -> Vec<Warning> {
    use Kind::*;
    let kinds: &[Kind] = match audit.method.cancels() {
        true => &[Erased, Worse, Leak, Tail, Floor, Remains, Untrained, Little, Held, Clipped],
        false => &[Clipped],
    };
    let warning = |&kind: &Kind| {
        let found = audit.evidence.iter().zip(figures).filter_map(|(evidence, figures)| {
            Some((evidence.channel, audit.finding(kind, evidence, figures)?))
        });
        let found: Vec<_> = found.collect();
        let (worst, (_, size)) = found.iter().max_by(|a, b| a.1.0.total_cmp(&b.1.0))?;
        let channels: Vec<_> = found.iter().map(|found| found.0).collect();
        let place = match channels.len() {
            1 => String::new(),
            _ => format!("on {}, ", audit.named(&[*worst])),
        };
        let is_flagged = match kind {
            Erased => audit.evidence.iter().all(|evidence| evidence.events.erased().is_none()),
            _ => matches!(kind, Untrained | Held | Clipped),
        };
        let what = headline(kind, audit.method, &audit.named(&channels));
        let text = format!("{what}: {place}{size}. {}.", remedy(kind, audit.method, is_flagged));
        Some(Warning { kind, channels, text, is_flagged })
    };
    kinds.iter().filter_map(warning).collect()
}

impl Audit {
    fn finding(&self, kind: Kind, evidence: &Evidence, figures: &Figures) -> Finding {
        let amount = |value| self.amount(evidence.channel, value);
        let share = |count: usize| count as f64 / self.position.max(1) as f64;
        let samples = |count: usize, most: f64| {
            let text = format!("{count} samples ({:.1}%)", 100.0 * share(count));
            (share(count) > most).then_some((share(count), text))
        };
        match kind {
            Kind::Erased => {
                let removed =
                    evidence.events.erased().map(|e| (e, "slow, irregular ones lost about"));
                let held =
                    evidence.holds.erased().map(|e| (e, "were held by the guard and lost up to"));
                let (Occurrences { count, size, first }, how) = removed.or(held)?;
                let first = self.time(first);
                Some((size, format!("{count} {how} {}, the first at {first}", amount(size))))
            }
            Kind::Worse => evidence.sizes.worse().map(|growth| {
                let when =
                    growth.start.map_or(String::new(), |n| format!(" just after {}", self.time(n)));
                let (before, after) = (amount(growth.before), amount(growth.after));
                (
                    growth.after / growth.before,
                    format!("the RMS rose from {before} to {after}{when}"),
                )
            }),
            Kind::Leak => self.leak(evidence),
            // It has no window: its waveform ends when the stimulation does.
            Kind::Tail if self.method == Method::Periodic => None,
            Kind::Tail => {
                let (ends, scale) = (&evidence.ends, evidence.sizes.usual());
                let within =
                    ends.within_trains(scale).map(|size| (size, "where trains start or end"));
                let at_end = ends.remainder(scale).or(evidence.events.cut());
                let (size, place) =
                    at_end.map(|size| (size, "where the window ends")).or(within)?;
                Some((size, format!("{} on average {place}", amount(size))))
            }
            // Stand-ins are flagged, and their edges always spread over the spectrum.
            Kind::Floor if self.method == Method::Blanking => None,
            Kind::Floor => evidence.spectra.rise(evidence.leak.is_steady()).map(|rise| {
                let unit = if self.rate.is_some() { "Hz" } else { "cycles a sample" };
                let [low, high] = [rise.band.start, rise.band.end]
                    .map(|edge| significant(edge * self.rate.unwrap_or(1.0), 2));
                (rise.decibels, format!("by {:.1} dB from {low} to {high} {unit}", rise.decibels))
            }),
            Kind::Remains => evidence.remains.found().map(|left| {
                let (count, size, first) = (left.count, amount(left.size), self.time(left.first));
                (left.size, format!("{count} steps of up to {size}, the first at {first}"))
            }),
            Kind::Untrained if self.method == Method::Periodic => {
                let late = evidence.sizes.untrained();
                let text = format!("{:.0}% of the later pulses' samples", 100.0 * late);
                let found = (late > UNSETTLED).then_some((late, text));
                let (share, text) = found.or(samples(figures.training, MUCH_TRAINING))?;
                Some((share, text + " are flagged as training"))
            }
            Kind::Untrained => samples(figures.training, MUCH_TRAINING),
            // Beside channels that were cleaned, one that was spared has nothing to remove.
            Kind::Little if evidence.is_spared && self.evidence.iter().any(|e| !e.is_spared) => {
                None
            }
            Kind::Little => {
                let trained = share(figures.training) <= MUCH_TRAINING;
                let little = trained && figures.reduction < LITTLE_DECIBELS;
                little.then(|| (-figures.reduction, format!("{:.1} dB", figures.reduction)))
            }
            Kind::Held => samples(figures.held, MUCH_HELD),
            Kind::Clipped => samples(figures.clipped, 0.0),
        }
    }

    fn leak(&self, evidence: &Evidence) -> Finding {
        let reference = self.named(&[evidence.reference?]);
        let amount = |value| self.amount(evidence.channel, value);
        let spikes = evidence.leak.spikes().map(|(count, size)| {
            let text = format!("{count} spikes of about {} come from {reference}", amount(size));
            (size / evidence.sizes.usual().level, text)
        });
        let throughout = evidence.spectra.copied().map(|(size, share)| {
            let (size, percent) = (amount(size), 100.0 * share);
            (
                share,
                format!("{size} RMS, or {percent:.0}% of its own signal, comes from {reference}"),
            )
        });
        let measured = evidence.leak.is_steady() && evidence.spectra.has_gaps();
        let under_pulses = evidence.leak.share().filter(|_| !measured).map(|share| {
            let times = significant(share, 2);
            (
                share,
                format!(
                    "under the artifact {reference} adds {times} times the channel's own signal"
                ),
            )
        });
        throughout.or(under_pulses).or(spikes)
    }

    fn amount(&self, channel: usize, value: f64) -> String {
        let (value, unit) = (significant(value, 3), &self.channels[channel].unit);
        let plain = value == 0.0 || (1e-3..1e7).contains(&value);
        let number = if plain { value.to_string() } else { format!("{value:e}") };
        unit.iter().fold(number, |number, unit| format!("{number} {unit}"))
    }

    fn time(&self, sample: usize) -> String {
        self.rate
            .map_or(format!("sample {sample}"), |rate| format!("{:.2} s", sample as f64 / rate))
    }

    /// Names the first few of `channels`.
    fn named(&self, channels: &[usize]) -> String {
        let names: Vec<_> =
            channels.iter().map(|&c| format!("{:?}", self.channels[c].name)).collect();
        match names.len() {
            1 => format!("channel {}", names[0]),
            0..=4 => format!("channels {}", names.join(", ")),
            count => format!("channels {} and {} more", names[..3].join(", "), count - 3),
        }
    }
}

fn headline(kind: Kind, method: Method, channels: &str) -> String {
    match kind {
        Kind::Erased => {
            format!("Events that do not look like stimulation were removed from {channels}")
        }
        Kind::Worse => format!("Cleaning added to {channels}"),
        Kind::Leak => format!("The reference's own signal reached {channels}"),
        Kind::Tail => format!("Artifact or a step remains after the pulses on {channels}"),
        Kind::Floor => format!("The spectrum rose between the stimulation lines on {channels}"),
        Kind::Remains => format!("Artifacts remain without a flag on {channels}"),
        Kind::Untrained if method == Method::Periodic => {
            format!("The canceller did not settle on {channels}")
        }
        Kind::Untrained => {
            format!("Little was removed from {channels}, because the core was training")
        }
        Kind::Little => format!("Little was removed from {channels}"),
        Kind::Held => format!("Over {}% of the samples were held on {channels}", 100.0 * MUCH_HELD),
        Kind::Clipped => format!("Samples were clipped on {channels}"),
    }
}

fn remedy(kind: Kind, method: Method, is_flagged: bool) -> String {
    let better = match method {
        Method::Blind => {
            "choose the channel with the largest unclipped artifact as --reference, or try the \
             template preset, which needs no reference"
        }
        Method::Periodic => "check --stim-rate, or try the template preset with --triggers",
        _ => {
            "check that the triggers and their --trigger-unit mark the start of each pulse, or \
             try the asar-lfp preset, which needs no triggers"
        }
    };
    match (kind, method) {
        (Kind::Erased, _) if is_flagged => {
            "They may be spikes or discharges, and --flags lists their samples. The template preset \
             keeps them"
                .into()
        }
        (Kind::Erased, _) => "They may be discharges or heartbeats. Give the stimulator's own \
                              times with --triggers; if there was no stimulation, keep the input"
            .into(),
        (Kind::Worse, _) => format!("If it has no artifact, keep the input; otherwise {better}"),
        (Kind::Leak, _) => {
            format!("It is copied in the ratio of the two artifacts. To copy less, {better}")
        }
        (Kind::Tail, Method::Blind) => {
            "Raise hangover_us or trigger_us in the design, or try template with --window".into()
        }
        (Kind::Tail, _) => {
            "Unless that is a response, give a longer --window BEFORE,AFTER, in ms; if tails overlap \
             and have several time constants, try the asar-lfp-ls preset"
                .into()
        }
        (Kind::Floor, _) => {
            format!("Power in that band is partly the canceller's. To add less, {better}")
        }
        (Kind::Remains, _) => format!("Unless they are joins or the recorder's own, {better}"),
        (Kind::Untrained, Method::Periodic) => {
            "They may be worse than the input. Bursts, pulses that vary in size or in time, and \
             large discharges unsettle it; try the template preset"
                .into()
        }
        (Kind::Untrained, _) => {
            "Give a longer recording, or a design with a shorter training time".into()
        }
        (Kind::Little, _) => format!("If there is an artifact, check the rate, {better}"),
        (Kind::Held, Method::Blanking) => {
            "They are stand-ins, which --flags lists. The template preset keeps the signal there"
                .into()
        }
        (Kind::Held, _) => {
            format!("They are stand-ins, which --flags lists. To hold fewer, {better}")
        }
        (Kind::Clipped, _) => {
            let remedy = match method {
                Method::Calibrated => "Calibrate over a wider range, or reduce the input",
                Method::Triggered => {
                    "A canceller ahead of the amplifier is expected to clip while it learns. If \
                     they come later and the recorder did not clip them, raise --full-scale"
                }
                _ => "If the recorder did not clip them, raise --full-scale",
            };
            format!("The signal under them is lost, and --flags lists them. {remedy}")
        }
    }
}
