//! The file that `--summary` writes. docs/report.md describes it.

use serde_json::{Map, Value, json};
use stimcore_cores::replay::{Engine, Plan, Trial};
use stimcore_signals::audit::{Figures, Findings, Warning};
use stimcore_signals::recording::Info;

/// Keys may be added without raising it.
const VERSION: u32 = 1;

pub struct Run<'a> {
    /// The recording, with all its channels.
    pub info: &'a Info,
    /// The name of the design as it was given.
    pub preset: &'a str,
    /// What `auto` tried.
    pub trials: &'a [Trial],
    pub engine: Engine,
    pub plan: &'a Plan,
    /// About the recording.
    pub notes: &'a [String],
}

impl Run<'_> {
    pub fn to_json(&self, findings: &Findings) -> Value {
        let name = |channel: usize| &self.info.channels[channel].name;
        let references = self.plan.replay.remit().references;
        let channel = |(output, figures): (usize, &Figures)| {
            json!({
                "name": name(figures.channel),
                "index": figures.channel,
                "unit": self.info.channels[figures.channel].unit,
                "reference": references.get(output).copied().flatten().map(name),
                "rms_before": figures.before,
                "rms_after": figures.after,
                "reduction_db": figures.reduction,
                "residual": figures.residual,
                "disturbance": figures.disturbance,
                "held": figures.held,
                "clipped": figures.clipped,
                "training": figures.training,
                "missing": figures.missing,
            })
        };
        let warning = |warning: &Warning| {
            let channels: Vec<_> = warning.channels.iter().copied().map(name).collect();
            json!({ "kind": warning.kind.name(), "channels": channels, "text": warning.text })
        };
        json!({
            "version": VERSION,
            "samples": findings.samples,
            "rate": self.info.rate,
            "choices": self.choices(),
            "channels": findings.figures.iter().enumerate().map(channel).collect::<Value>(),
            "warnings": findings.warnings.iter().map(warning).collect::<Value>(),
        })
    }

    fn choices(&self) -> Value {
        let Plan { design, registers, notes, pulses, .. } = self.plan;
        let parameters = design.parameters().iter().map(|p| (p.key.clone(), p.value.clone()));
        let registers = registers.iter().map(|(name, value)| (name.clone(), json!(value)));
        let notes = [notes, self.notes].concat();
        let trial = |Trial { preset, improvement, held, verdict, .. }: &Trial| json!({"preset": preset, "improvement_db": improvement, "held": held, "verdict": verdict});
        json!({
            "design": self.preset,
            "core": design.kind().name,
            "engine": match self.engine {
                Engine::Rtl => "rtl",
                Engine::Fixed => "fixed",
                Engine::Float => "float",
            },
            "parameters": parameters.collect::<Map<_, _>>(),
            "registers": registers.collect::<Map<_, _>>(),
            "pulses": pulses.len(),
            "trials": self.trials.iter().map(trial).collect::<Value>(),
            "notes": notes,
        })
    }
}
