//! The keys of a program, described once for both its checks and its JSON Schema.

use anyhow::{Result, bail, ensure};
use serde_json::{Map, Value, json};

use super::VERSION;
use crate::design::suggest;

#[derive(Clone, Copy)]
enum Type {
    Text,
    Flag,
    Whole(u32, u32),
    Number(f64, f64),
    /// A number in a range, or one word.
    NumberOr(f64, f64, &'static str),
    Choice(&'static [&'static str]),
    List(&'static Type, usize, usize),
    /// Its keys, and which of them must be there.
    Object(&'static [Key], &'static [&'static str]),
}

/// A key's name, type and meaning.
type Key = (&'static str, Type, &'static str);

use Type::*;

const AMOUNT: Type = Number(0.0, 1e12);
const RATE: Type = Number(1e-6, 1e9);
const COUNT: Type = Whole(0, u32::MAX);
const ENGINE_NUMBER: Type = Whole(0, 15);
const ELECTRODES: Type = List(&Whole(0, 63), 0, 64);

const PHASE: &[Key] = &[
    (
        "shape",
        Choice(&["rectangular", "sine", "exponential", "sawtooth", "triangle", "custom"]),
        "Default: rectangular. A sine is half a cycle, an exponential decays, a sawtooth rises.",
    ),
    (
        "amplitude_ua",
        NumberOr(0.0, 1e12, "balance"),
        "The peak. In the last phase, \"balance\" picks whatever cancels the other phases.",
    ),
    ("duration_us", AMOUNT, "The phase's length."),
    ("gap_us", AMOUNT, "Time without current after it. Default: 0."),
    ("time_constant_us", Number(1e-6, 1e12), "Of an exponential. Default: a third of the phase."),
    ("reversed", Flag, "Plays the shape backwards."),
    ("samples_ua", List(&AMOUNT, 1, 16), "The currents of a custom shape, for equal times."),
];

const LIMITS: &[Key] = &[
    ("amplitude_ua", AMOUNT, "The highest current. Default: the pulse's own."),
    ("phase_charge_nc", AMOUNT, "The most charge in a phase. Default: the pulse's own."),
    ("net_charge_nc", AMOUNT, "The most charge that a pulse may leave. Default: 0."),
];

const ENGINE: &[Key] = &[
    ("engine", ENGINE_NUMBER, "Default: its place in the list."),
    ("electrodes", List(&Whole(0, 63), 2, 2), "Sides A and B, for a design with matrices."),
    ("first", Choice(&["cathodic", "anodic"]), "The first phase, at side A. Default: cathodic."),
    ("phases", List(&Object(PHASE, &["duration_us"]), 2, 3), "They alternate in direction."),
    ("lead_us", AMOUNT, "Blanking before the first phase. Default: 20."),
    ("recovery_us", AMOUNT, "The recovery short. Default: 100."),
    ("tail_us", AMOUNT, "Blanking after it. Default: as the lead."),
    ("rate_hz", RATE, "Pulses a second within a burst. Needed unless pulses is 1."),
    ("pulses", COUNT, "Pulses in a burst. Default: 0, which is continuous."),
    ("burst_rate_hz", RATE, "Bursts a second."),
    ("bursts", COUNT, "Bursts in a train. 0 is continuous. Default: 0 with a burst rate, else 1."),
    (
        "start",
        Choice(&["command", "edge", "level", "gate"]),
        "What begins a train. Default: command.",
    ),
    ("trigger_polarity", Choice(&["high", "low"]), "The trigger's active level. Default: high."),
    ("delay_us", AMOUNT, "Extra time from the start or the trigger to the lead. Default: 0."),
    ("refractory_us", AMOUNT, "After a triggered train of one burst. Default: as between pulses."),
    ("lock_to_samples", Flag, "Begins each pulse a fixed time after a sample strobe."),
    ("limits", Object(LIMITS, &[]), "What the hardware checks each commit against."),
];

const SENSING: &[Key] = &[
    ("sources", List(&ENGINE_NUMBER, 0, 16), "The engines that raise sense_off. Default: all."),
    ("force_all", Flag, "Keeps sense_off low, and every sensed electrode connected."),
    ("off", ELECTRODES, "Electrodes that are never sensed."),
    ("concurrent", ELECTRODES, "Electrodes that are sensed during pulses on other ones."),
    ("forced", ELECTRODES, "Electrodes that are sensed even during their own pulses."),
];

const PROGRAM: Type = Object(
    &[
        ("$schema", Text, "For editors."),
        ("version", Whole(VERSION, VERSION), "The format of this file."),
        ("description", Text, "For people."),
        ("tolerance_percent", Number(0.0, 50.0), "How far rounding may move a value. Default: 1."),
        ("watchdog_ms", AMOUNT, "The host's longest silence. 0 is no limit. Default: 1000."),
        ("sensing", Object(SENSING, &[]), "Electrodes not listed are blanked during any pulse."),
        ("engines", List(&Object(ENGINE, &["phases"]), 1, 16), "What each engine does."),
    ],
    &["version", "engines"],
);

/// Checks keys, types and ranges.
pub fn check(program: &Value) -> Result<()> {
    if let Some(newer) = program["version"].as_u64().filter(|&version| version > u64::from(VERSION))
    {
        bail!("version must be {VERSION}, not {newer}; a newer stimcore may read this program");
    }
    PROGRAM.check(program, "")
}

/// The JSON Schema of a program, for editors and other tools.
pub fn schema() -> Value {
    let mut schema = PROGRAM.schema();
    schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
    schema["title"] = "stimcore stimulation program".into();
    schema
}

impl Type {
    fn check(self, value: &Value, path: &str) -> Result<()> {
        let within = |least, most| value.as_f64().filter(|number| (least..=most).contains(number));
        let legal = match self {
            Text => value.is_string(),
            Flag => value.is_boolean(),
            Whole(least, most) => {
                within(least.into(), most.into()).is_some_and(|n| n.fract() == 0.0)
            }
            Number(least, most) => within(least, most).is_some(),
            NumberOr(least, most, word) => within(least, most).is_some() || value == word,
            Choice(words) => words.iter().any(|word| value == word),
            List(item, least, most) => match value.as_array() {
                Some(items) if (least..=most).contains(&items.len()) => {
                    let mut items = items.iter().enumerate();
                    return items
                        .try_for_each(|(n, value)| item.check(value, &format!("{path}[{n}]")));
                }
                _ => false,
            },
            Object(keys, needed) => match value.as_object() {
                Some(object) => return check_object(object, keys, needed, path),
                None => false,
            },
        };
        let subject = if path.is_empty() { "a program" } else { path };
        ensure!(legal, "{subject} must be {}, not {}", self.describe(), glimpse(value));
        Ok(())
    }

    fn describe(self) -> String {
        match self {
            Text => "text".into(),
            Flag => "true or false".into(),
            Whole(least, most) if least == most => least.to_string(),
            Whole(least, most) => format!("a whole number, {least} to {most}"),
            Number(least, most) => format!("a number, {least} to {most}"),
            NumberOr(least, most, word) => {
                format!("{word:?} or {}", Number(least, most).describe())
            }
            Choice(words) => format!("one of \"{}\"", words.join("\", \"")),
            List(_, least, most) if least == most => format!("a list of {least}"),
            List(_, least, most) => format!("a list of {least} to {most}"),
            Object(..) => "an object in braces".into(),
        }
    }

    fn schema(self) -> Value {
        match self {
            Text => json!({"type": "string"}),
            Flag => json!({"type": "boolean"}),
            Whole(least, most) => json!({"type": "integer", "minimum": least, "maximum": most}),
            Number(least, most) => json!({"type": "number", "minimum": least, "maximum": most}),
            NumberOr(least, most, word) => {
                json!({"anyOf": [Number(least, most).schema(), {"const": word}]})
            }
            Choice(words) => json!({"enum": words}),
            List(item, least, most) => {
                json!({"type": "array", "items": item.schema(), "minItems": least, "maxItems": most})
            }
            Object(keys, needed) => {
                let property = |&(name, kind, doc): &Key| {
                    let mut schema = kind.schema();
                    schema["description"] = doc.into();
                    (name.to_owned(), schema)
                };
                let properties: Map<_, _> = keys.iter().map(property).collect();
                json!({
                    "type": "object", "properties": properties, "required": needed,
                    "additionalProperties": false,
                })
            }
        }
    }
}

fn check_object(
    object: &Map<String, Value>,
    keys: &[Key],
    needed: &[&str],
    path: &str,
) -> Result<()> {
    let (lead, dot) =
        if path.is_empty() { (String::new(), "") } else { (format!("{path}: "), ".") };
    for (name, value) in object {
        let Some((_, kind, _)) = keys.iter().find(|key| key.0 == name) else {
            let advice = suggest(name, keys.iter().map(|key| key.0));
            bail!("{lead}unknown key {}; {advice}", glimpse(&name.as_str().into()));
        };
        kind.check(value, &format!("{path}{dot}{name}"))?;
    }
    match needed.iter().find(|name| !object.contains_key(**name)) {
        Some(&"version") => bail!("the key version is missing; add \"version\": {VERSION}"),
        Some(name) => bail!("{lead}the key {name} is missing"),
        None => Ok(()),
    }
}

/// A value, short enough for a message.
fn glimpse(value: &Value) -> String {
    let text = value.to_string();
    match (value, text.char_indices().nth(60)) {
        (Value::Array(items), _) => format!("a list of {}", items.len()),
        (_, Some((end, _))) => format!("{}...", &text[..end]),
        _ => text,
    }
}
