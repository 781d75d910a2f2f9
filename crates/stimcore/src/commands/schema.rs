//! `stimcore schema`

use anyhow::Result;
use serde_json::{Map, Value, json};
use stimcore_cores::design::{Kind, Legal, Parameter, VERSION};
use stimcore_cores::{Design, stim};

use crate::print::say;

/// Print a JSON Schema, with which an editor can check and complete a file
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  stimcore schema design > design.schema.json\n  \
    stimcore schema program > program.schema.json")]
pub struct Args {
    /// The kind of file
    file: File,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum File {
    /// A core and its parameters
    Design,
    /// A stimulation program
    Program,
}

pub fn run(args: Args) -> Result<()> {
    let schema = match args.file {
        File::Design => designs()?,
        File::Program => stim::program::schema(),
    };
    say(&format!("{schema:#}"));
    Ok(())
}

fn designs() -> Result<Value> {
    let names: Vec<&str> = stimcore_cores::kinds().map(|kind| kind.name).collect();
    let case = |kind: &Kind| {
        let is_kind = json!({"properties": {"core": {"const": kind.name}}, "required": ["core"]});
        Ok(json!({"if": is_kind, "then": core(kind)?}))
    };
    Ok(json!({
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "stimcore design",
        "description": "One core with its parameters. stimcore also checks how keys limit one another.",
        "type": "object",
        "required": ["version", "core"],
        "properties": {"version": {"const": VERSION}, "core": {"enum": names}},
        "allOf": stimcore_cores::kinds().map(case).collect::<Result<Vec<_>>>()?,
    }))
}

/// A key's range and default may follow other keys. Only what stays the same is stated.
fn core(kind: &Kind) -> Result<Value> {
    let plain = Design::from_json(&json!({"version": VERSION, "core": kind.name}).to_string())?;
    let presets = kind.presets.iter().map(|preset| Design::preset(preset.name));
    let mut variants: Vec<(&str, Design)> = Vec::new();
    for parameter in plain.parameters().iter().filter(|parameter| parameter.key != "core") {
        let key = parameter.key.as_str();
        let changed = |value| Some((key, plain.resized([(key, value)]).ok()?));
        variants.extend(extremes(&parameter.legal).into_iter().filter_map(changed));
    }
    let presets = presets.collect::<Result<Vec<_>>>()?;

    let mut properties = Map::from_iter([
        ("$schema".to_owned(), json!({"type": "string"})),
        (
            "run_may_change".to_owned(),
            json!({"type": "object", "description": "Keys that `run` may fit to a recording, while they have these values."}),
        ),
        (
            "registers".to_owned(),
            json!({"type": "object", "description": "Values of registers, by name.", "additionalProperties": {"type": ["integer", "string"]}}),
        ),
    ]);
    for parameter in plain.parameters() {
        let mut rules = rules(parameter);
        let others = variants.iter().filter(|(changed, _)| *changed != parameter.key);
        let designs =
            others.map(|(_, design)| (design, true)).chain(presets.iter().map(|d| (d, false)));
        for (design, shows_default) in designs {
            let other = design.parameters().iter().find(|other| other.key == parameter.key);
            let other = other.map(self::rules).unwrap_or_default();
            // The clock is raised for a variant that needs it, which is not a default.
            let keeps_default = !shows_default || parameter.key == "clock_hz";
            rules.retain(|rule, value| match rule.as_str() {
                "description" => true,
                "default" if keeps_default => true,
                _ => other.get(rule) == Some(value),
            });
        }
        properties.insert(parameter.key.clone(), rules.into());
    }
    Ok(
        json!({"description": kind.operation, "properties": properties, "additionalProperties": false}),
    )
}

fn extremes(legal: &Legal) -> Vec<Value> {
    match legal {
        Legal::Integer(range) => vec![json!(range.start()), json!(range.end())],
        Legal::Number(range) => vec![json!(range.start()), json!(range.end())],
        Legal::Flag => vec![json!(false), json!(true)],
        Legal::Choice(words) => words.iter().map(|word| json!(word)).collect(),
        _ => Vec::new(),
    }
}

fn rules(parameter: &Parameter) -> Map<String, Value> {
    let range = |kind, ends: Vec<Value>| {
        vec![("type", json!(kind)), ("minimum", ends[0].clone()), ("maximum", ends[1].clone())]
    };
    let legal = match &parameter.legal {
        legal @ Legal::Integer(_) => range("integer", extremes(legal)),
        legal @ Legal::Number(_) => range("number", extremes(legal)),
        Legal::Flag => vec![("type", json!("boolean"))],
        Legal::Choice(words) => vec![("enum", json!(words))],
        Legal::Name => {
            vec![("type", json!("string")), ("pattern", json!("^[A-Za-z][A-Za-z0-9_]*$"))]
        }
        _ => Vec::new(),
    };
    let about = [("description", json!(parameter.doc)), ("default", parameter.value.clone())];
    about.into_iter().chain(legal).map(|(rule, value)| (rule.to_owned(), value)).collect()
}
