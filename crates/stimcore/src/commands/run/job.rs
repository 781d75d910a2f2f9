//! Streams a recording through a core, and keeps each output beside its input.

use anyhow::{Context, Result};
use serde_json::Value;
use stimcore_cores::Design;
use stimcore_cores::design::Parameter;
use stimcore_cores::flags::CLIPPED;
use stimcore_cores::replay::{Choice, Cleaned, Engine, Pass, Plan, Request, Trial};
use stimcore_signals::audit::{Audit, Findings, Kind, Method, Warning};
use stimcore_signals::recording::{Channel, Filled, Info, Source};

use super::decimate::Decimation;
use super::summary;
use super::waves::Waves;
use crate::print::{say, size};
use crate::progress;
use crate::report::{Block, MISSING, Page, Plots, Table, channel_table};

/// Small enough for the bar to move on the RTL engine.
const BLOCK_VALUES: usize = 1 << 14;

type Sink<'a> = dyn FnMut(Block) -> Result<()> + 'a;

pub struct Job {
    /// Describes the selected channels, as they go in.
    pub selected: Info,
    /// The recording's, for errors.
    name: String,
    source: Filled,
    /// The design before it was sized.
    original: Design,
    plan: Plan,
    /// The cancellers that `auto` tried.
    trials: Vec<Trial>,
    warning: Option<Warning>,
    method: Method,
    request: Request,
    /// For each selected channel, the values at which the recorder saturated.
    rails: Vec<Vec<f64>>,
    /// About the recording.
    notes: Vec<String>,
}

impl Job {
    /// Surveys the recording, prints what is odd about it, and sizes the design to it. Without a
    /// design, it chooses one.
    pub fn plan(
        design: Option<&Design>,
        source: Box<dyn Source>,
        request: &Request,
        name: String,
    ) -> Result<Self> {
        let Info { rate, samples, ref channels, .. } = *source.info();
        let channels = request.channels.iter().map(|&c| channels[c].clone()).collect();
        let selected = Info { rate, samples, channels, ..Info::default() };
        let bar = progress::bar("reading", selected.samples as u64);
        let mut source = Filled::new(source, &|done| bar.set_position(done as u64))?;
        drop(bar);

        let mut notes = source.info().notes.clone();
        let filled = "; the core sees the sample before, and the output is NaN there";
        notes.extend(source.note().map(|note| note + filled));
        notes.iter().for_each(|note| say(&format!("note: {note}")));

        let spinner = progress::spinner("sizing the core");
        let planned = match design {
            Some(design) => {
                design.plan(&mut source, request).map(|p| (design.clone(), p, Vec::new(), None))
            }
            None => {
                Choice::make(&mut source, request).map(|c| (c.design, c.plan, c.trials, c.warning))
            }
        };
        let (original, plan, trials, warning) = planned.context(name.clone())?;
        drop(spinner);
        let method = plan.replay.method();
        let mut rails = vec![Vec::new(); request.channels.len()];
        if method.cancels() {
            let note = saturation(&source, request);
            notes.extend(note.inspect(|note| say(&format!("note: {note}"))));
            let levels =
                |&c: &usize| source.health()[c].rails().iter().map(|rail| rail.0).collect();
            rails = request.channels.iter().map(levels).collect();
        }
        Ok(Self {
            selected,
            name,
            source,
            original,
            plan,
            trials,
            warning,
            method,
            request: request.clone(),
            rails,
            notes,
        })
    }

    /// Describes the output.
    pub fn output(&self) -> Info {
        let mut info = Info { events: self.source.info().events.clone(), ..self.selected.clone() };
        if let Some(unit) = self.plan.replay.unit() {
            info.channels
                .iter_mut()
                .for_each(|channel| *channel = Channel::new(&channel.name, unit));
        }
        self.decimation().describe(info)
    }

    /// The design as sized, with the register values that were chosen.
    pub fn design(&self) -> &Design {
        &self.plan.design
    }

    pub fn into_plan(self) -> Plan {
        self.plan
    }

    /// What keeps the output at the core's own rate, where that is wanted.
    pub fn decimation(&self) -> Decimation {
        Decimation::new(self.plan.replay.decimation(), &self.selected)
    }

    /// Empty plots for this run.
    pub fn plots(&self) -> Plots {
        Plots::new(&self.selected, self.plan.replay.unit(), self.method)
    }

    /// The pulses' sample indices, if the core knows them.
    pub fn pulses(&self) -> &[f64] {
        &self.plan.pulses
    }

    /// What the core chose, and how it differs from the design as it was given.
    pub fn choices(&self) -> String {
        let original = &self.original;
        let settings =
            |design: &Design| design.parameters().iter().map(setting).collect::<Vec<_>>();
        let (before, after) = (settings(original), settings(&self.plan.design));
        let changed: Vec<_> =
            after.iter().filter(|s| !before.contains(s)).map(|s| s.join(" ")).collect();
        let mut text = self.comparison().map(|table| format!("{table}\n")).unwrap_or_default();
        text += &format!("{} on {}", original.name(), self.engine());
        if !changed.is_empty() {
            text += &format!(", sized to {}", changed.join(", "));
        }
        self.plan.notes.iter().fold(text, |text, note| format!("{text}\n{note}"))
    }

    fn comparison(&self) -> Option<Table> {
        let row = |trial: &Trial| {
            let improvement = trial.improvement.map(|decibels| format!("{decibels:.1} dB"));
            let held = trial.held.map(|share| format!("{:.1}%", 100.0 * share));
            let figures = [improvement, held].map(|figure| figure.unwrap_or("-".into()));
            [&[trial.preset.to_owned()], &figures[..], std::slice::from_ref(&trial.verdict)]
                .concat()
        };
        (!self.trials.is_empty()).then(|| Table {
            title: "Cancellers tried",
            about: "Improvement is how far what a canceller left and disturbed lies under the \
                    artifact. It is an estimate from an excerpt, made without knowing the signal.",
            headings: &["Canceller", "Improvement", "Held", "Verdict"],
            rows: self.trials.iter().map(row).collect(),
        })
    }

    fn engine(&self) -> &'static str {
        match self.request.engine {
            Engine::Rtl => "the cycle-accurate RTL",
            Engine::Fixed => "the fixed-point model",
            Engine::Float => "the floating-point model",
        }
    }

    pub fn replay(&mut self, mut waves: Option<&mut Waves>, sink: &mut Sink) -> Result<Findings> {
        let (width, outputs) = (self.source.info().channels.len(), self.request.channels.len());
        let (mut audit, mut before) =
            (self.plan.audit(self.source.info(), &self.request.channels), Vec::new());
        let bar = progress::bar("running", self.selected.samples as u64);
        let mut pass = Pass::default();
        self.source.rewind()?;
        loop {
            let steered = waves.as_mut().map(|waves| waves.steer(&mut self.plan, pass.taken()));
            let most = steered.unwrap_or(Ok(usize::MAX))?.min(BLOCK_VALUES / width);
            let block = pass.next(&mut *self.plan.replay, &mut self.source, outputs, most);
            let Some((input, out)) = block.with_context(|| self.name.clone())? else {
                return Ok(self.findings(audit));
            };
            before.clear();
            for frame in input.chunks_exact(width) {
                before.extend(self.request.channels.iter().map(|&channel| frame[channel]));
            }
            self.mark(&before, out);
            audit.push(input, &out.values, &out.flags);
            sink(Block { before: &before, after: &out.values, flags: &out.flags })?;
            bar.set_position(pass.taken() as u64);
        }
    }

    fn findings(&self, audit: Audit) -> Findings {
        let mut findings = audit.finish();
        findings.warnings.extend(self.warning.clone());
        if let Some(inner) = self.plan.replay.remit().inner_warnings {
            // Only the output's flags show what every stage held or clipped.
            let is_of_flags = |kind| matches!(kind, Kind::Held | Kind::Clipped);
            findings.warnings.retain(|warning| is_of_flags(warning.kind));
            findings.warnings.splice(..0, inner.iter().filter(|w| !is_of_flags(w.kind)).cloned());
        }
        findings
    }

    /// Adds what the core could not know: which inputs were missing or saturated.
    fn mark(&self, inputs: &[f64], out: &mut Cleaned) {
        let outputs = out.values.iter_mut().zip(&mut out.flags);
        for ((input, rails), (value, flags)) in
            inputs.iter().zip(self.rails.iter().cycle()).zip(outputs)
        {
            if input.is_nan() {
                (*value, *flags) = (f64::NAN, MISSING);
            } else if !rails.is_empty() && rails.contains(input) {
                *flags |= CLIPPED;
            }
        }
    }

    /// What was chosen and what came of it, for a script to read.
    pub fn summary(&self, findings: &Findings) -> String {
        let run = summary::Run {
            info: self.source.info(),
            preset: self.original.name(),
            trials: &self.trials,
            engine: self.request.engine,
            plan: &self.plan,
            notes: &self.notes,
        };
        format!("{:#}\n", run.to_json(findings))
    }

    pub fn page(&self, title: &str, findings: &Findings) -> Page {
        let (design, method) = (&self.plan.design, self.method);
        let parameters = Table {
            title: "Design",
            about: "As sized to this recording.",
            headings: &["Key", "Value"],
            rows: design.parameters().iter().map(setting).collect(),
        };
        let registers = Table {
            title: "Registers",
            about: "With these values, that design does the same in hardware.",
            headings: &["Register", "Value"],
            rows: self
                .plan
                .registers
                .iter()
                .map(|(name, value)| vec![name.clone(), value.clone()])
                .collect(),
        };
        Page {
            title: title.into(),
            summary: format!(
                "{}, through {} on {}.",
                size(&self.selected),
                design.name(),
                self.engine()
            ),
            advice: findings.warnings.iter().map(|warning| warning.text.clone()).collect(),
            notes: [&self.plan.notes[..], &self.notes].concat(),
            scores: self.comparison(),
            channels: channel_table(&self.selected, findings, method, self.plan.replay.unit()),
            settings: vec![parameters, registers],
        }
    }
}

fn setting(parameter: &Parameter) -> Vec<String> {
    let value = match &parameter.value {
        Value::String(word) => word.clone(),
        other => other.to_string().trim_end_matches(".0").into(),
    };
    vec![parameter.key.clone(), value]
}

/// Names the channel that the recorder clipped most, among those that may matter.
fn saturation(source: &Filled, request: &Request) -> Option<String> {
    let matters =
        |c: &usize| request.reference.is_none_or(|r| r == *c || request.channels.contains(c));
    let channels = (0..source.health().len()).filter(matters);
    let rails: Vec<_> =
        channels.filter_map(|c| Some((c, *source.health()[c].rails().first()?))).collect();
    let (channel, (level, hits)) = rails.iter().max_by_key(|(_, rail)| rail.1)?;
    Some(format!(
        "the recorder clipped channel {:?}: {hits} samples are at {level} (clipped channels in \
         all: {}); an artifact cannot be cancelled where it or its reference is clipped",
        source.info().channels[*channel].name,
        rails.len()
    ))
}
