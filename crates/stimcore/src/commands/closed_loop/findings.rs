//! The passes side by side: as a table, warnings, a page, JSON and a list of events.

use anyhow::Result;
use serde_json::{Value, json};
use stimcore_cores::soc::loop_replay::{Comparison, Defence, Outcome};
use stimcore_hdl::Enumeration;

use crate::report::timeline::{self, Panel, Point};
use crate::report::{Table, still_page};

/// Beyond these, the system's own defence earns a warning.
const LEAST_AGREEMENT: f64 = 0.95;
const MOST_EXTRA_DEGREES: f64 = 5.0;
const MOST_RHYTHM_CHANGE: f64 = 0.1;
const MOST_WRONG_EVENTS: f64 = 0.25;
/// A loop that hardly ever changes its state agrees whatever the artifacts do.
const FEWEST_EVENTS: usize = 3;
const MOST_ACTIVITY: f64 = 0.98;

pub struct Findings<'a> {
    pub comparison: &'a Comparison,
    /// The defence that the system has, and the system's name.
    pub built: Defence,
    pub name: &'a str,
}

fn label(outcome: &Outcome) -> String {
    outcome.defence.map_or("no_artifact".into(), Defence::keyword)
}

fn percent(share: f64) -> String {
    format!("{:.1}%", 100.0 * share)
}

fn events(outcome: &Outcome) -> usize {
    outcome.moments.iter().filter(|moment| moment.decision.fire).count()
}

impl Findings<'_> {
    pub fn table(&self) -> Table {
        let row = |outcome: &Outcome| {
            let or_dash = |cell: Option<String>| cell.unwrap_or("-".into());
            let mark = if outcome.defence == Some(self.built) { " *" } else { "" };
            vec![
                label(outcome) + mark,
                percent(outcome.agreement),
                percent(outcome.active),
                outcome.pulses.len().to_string(),
                format!("{} +{} -{}", events(outcome), outcome.false_events, outcome.missed_events),
                or_dash(outcome.delay_ms.map(|ms| format!("{ms:.1} ms"))),
                percent(outcome.blind),
                format!("{:.1} ms", outcome.longest_gap_ms),
                or_dash(
                    outcome.phase_error.map(|e| format!("{:+.0}° ± {:.1}°", e.mean, e.deviation)),
                ),
                or_dash(outcome.rhythm_kept.map(percent)),
                match (outcome.keeps_itself_going, outcome.acts_on_noise) {
                    (true, _) => "GOES ON",
                    (false, true) => "STAYS ON",
                    (false, false) => "stops",
                }
                .into(),
                or_dash(
                    outcome.fault.map(|(fault, at)| format!("{} at {at:.2} s", fault.keyword())),
                ),
            ]
        };
        Table {
            title: "The loop behind each defence",
            about: "A star marks the system's own. Each is scored against the loop with no artifact. \
                    Events are given with the false and the missed. Gap is the longest time without \
                    a good sample, and Rhythm how much of the band reaches the detector.",
            headings: &[
                "Defence", "Agrees", "Active", "Pulses", "Events", "Delay", "Blind", "Gap",
                "Phase", "Rhythm", "On noise", "Fault",
            ],
            rows: self.comparison.outcomes.iter().map(row).collect(),
        }
    }

    /// About the experiment, and about the system's own defence.
    pub fn warnings(&self) -> Vec<String> {
        let (outcomes, mut warnings) = (&self.comparison.outcomes, Vec::new());
        let free = &outcomes[0];
        if free.active > MOST_ACTIVITY
            || events(free) < FEWEST_EVENTS && free.active < 1.0 - MOST_ACTIVITY
        {
            let readings = free.moments.iter().filter(|moment| !moment.decision.blind);
            let mut sizes: Vec<f32> = readings.map(|moment| moment.reading[0].abs()).collect();
            sizes.sort_by(f32::total_cmp);
            warnings.push(match sizes.last() {
                None => "the detector never settles, so this shows nothing; play for longer".into(),
                Some(most) => format!(
                    "with no artifact the loop is {} active, so agreement shows little; its first \
                     feature has a median of {:.1} and reaches {most:.1}, so change the threshold \
                     or --rms-uv",
                    if free.active < 0.5 { "hardly ever" } else { "nearly always" },
                    sizes[sizes.len() / 2]
                ),
            });
        }
        let on_noise = "even with no artifact, the loop acts on noise alone; check its thresholds";
        warnings.extend(free.acts_on_noise.then(|| on_noise.into()));
        warnings.extend(free.fault.map(|(fault, at)| {
            format!("even with no artifact, {} stops the loop at {at:.2} s", fault.keyword())
        }));
        let Some(own) = outcomes.iter().find(|outcome| outcome.defence == Some(self.built)) else {
            return warnings;
        };
        let mut warn = |holds: bool, text: String| {
            warnings.extend(holds.then(|| format!("with {}, {} {text}", label(own), self.name)));
        };
        warn(own.keeps_itself_going, "keeps itself going on noise alone".into());
        if let Some((fault, at)) = own.fault.filter(|_| free.fault.is_none()) {
            warn(true, format!("is stopped by {} at {at:.2} s", fault.keyword()));
        }
        let advice = match self.built {
            Defence::Template => {
                "try lock_to_samples, and template_taps that cover the artifact but end before \
                 the next pulse"
            }
            Defence::Blanking => "let the program's tail_us cover the artifact, or try a template",
            _ => "try a template",
        };
        let agreement =
            format!("is in the right state only {} of the time; {advice}", percent(own.agreement));
        warn(own.agreement < LEAST_AGREEMENT, agreement);
        let (false_events, missed) = (own.false_events, own.missed_events);
        warn(
            false_events.max(missed) as f64 > MOST_WRONG_EVENTS * events(free) as f64 + 2.0,
            format!("has {false_events} false events and misses {missed}"),
        );
        if let Some((own, free)) = own.phase_error.zip(free.phase_error) {
            let (wider, shift) = (own.deviation - free.deviation, own.mean - free.mean);
            let text = format!("moves its phase by {shift:.0}°, and deviates {wider:.0}° more");
            warn(wider.max(shift.abs()) > MOST_EXTRA_DEGREES, text);
        }
        if let Some(kept) = own.rhythm_kept {
            let advice = match self.built {
                Defence::Template => {
                    "; a template learns a rhythm to which pulses are locked, so lower \
                     template_taps, or try --prime"
                }
                _ => "",
            };
            let text = format!("passes {} of the rhythm to its detector{advice}", percent(kept));
            warn((kept - 1.0).abs() > MOST_RHYTHM_CHANGE, text);
        }
        warnings
    }

    pub fn page(&self, title: &str) -> Result<String> {
        let Comparison { rate_hz, notes, outcomes, .. } = self.comparison;
        let panel = |outcome: &Outcome| {
            let title = format!("{}: the first feature", label(outcome));
            let mut panel = Panel::new(title, 0..outcome.moments.len());
            for (frame, moment) in outcome.moments.iter().enumerate() {
                let (values, own) = (moment.reading.map(f64::from), moment.decision);
                panel.push(
                    frame,
                    Point { values, active: own.active, blind: own.blind, event: own.fire },
                );
            }
            panel
        };
        let svg = timeline::svg(&outcomes.iter().map(panel).collect::<Vec<_>>(), *rate_hz)?;
        let summary = format!(
            "As the brain in a simulated loop on {}. It does not answer the pulses.",
            self.name
        );
        Ok(still_page(title, &summary, &self.warnings(), &self.table(), &svg, notes))
    }

    pub fn summary(&self) -> String {
        let pass = |outcome: &Outcome| {
            json!({
                "defence": label(outcome),
                "agreement": outcome.agreement,
                "active": outcome.active,
                "pulses": outcome.pulses.len(),
                "events": events(outcome),
                "false_events": outcome.false_events,
                "missed_events": outcome.missed_events,
                "delay_ms": outcome.delay_ms,
                "blind": outcome.blind,
                "longest_gap_ms": outcome.longest_gap_ms,
                "phase_error_deg": outcome.phase_error.map(|error| error.mean),
                "phase_deviation_deg": outcome.phase_error.map(|error| error.deviation),
                "rhythm_kept": outcome.rhythm_kept,
                "keeps_itself_going": outcome.keeps_itself_going,
                "acts_on_noise": outcome.acts_on_noise,
                "fault": outcome.fault.map(|(fault, at)| json!({"name": fault.keyword(), "seconds": at})),
            })
        };
        let summary = json!({
            "version": 1,
            "rate": self.comparison.rate_hz,
            "own_defence": self.built.keyword(),
            "passes": self.comparison.outcomes.iter().map(pass).collect::<Value>(),
            "notes": self.comparison.notes,
            "warnings": self.warnings(),
        });
        format!("{summary:#}\n")
    }

    pub fn events(&self) -> String {
        let mut text = String::from("defence,sample,seconds,event,amplitude_ua\n");
        for outcome in &self.comparison.outcomes {
            let mut rows: Vec<_> =
                outcome.pulses.iter().map(|(at, ua)| (*at, format!("pulse,{ua}"))).collect();
            for (frame, pair) in (1..).zip(outcome.moments.windows(2)) {
                let (before, now) = (pair[0].decision, pair[1].decision);
                let state = if now.active { "active," } else { "inactive," };
                let words = [(before.active != now.active, state), (now.fire, "fire,")];
                rows.extend(
                    words
                        .into_iter()
                        .filter(|word| word.0)
                        .map(|word| (f64::from(frame), word.1.into())),
                );
            }
            rows.sort_by(|a, b| a.0.total_cmp(&b.0));
            let (label, rate) = (label(outcome), self.comparison.rate_hz);
            text.extend(
                rows.iter().map(|(at, what)| format!("{label},{at:.2},{:.6},{what}\n", at / rate)),
            );
        }
        text
    }
}
