//! The JSON Schema that schemars derives, and a file's first breach of it in plain words.
//!
//! serde alone knows no ranges, suggests no key, and takes `null` or a list where the schema does not.

use anyhow::{Result, bail, ensure};
use schemars::Schema;
use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;
use serde_json::Value;

use super::VERSION;
use super::keys::ProgramKeys;
use crate::design::suggest;

/// The JSON Schema of a program, for editors and other tools.
pub fn schema() -> Value {
    let settings = SchemaSettings::draft07().with(|settings| settings.inline_subschemas = true);
    let generator = settings.with_transform(RecursiveTransform(forbid_null)).into_generator();
    generator.into_root_schema_for::<ProgramKeys>().into()
}

/// An optional key may be left out, but not be `null`.
fn forbid_null(schema: &mut Schema) {
    if let Some(Value::Array(types)) = schema.get("type") {
        schema.insert("type".into(), types[0].clone());
    }
    if let Some(Value::Array(words)) = schema.get_mut("enum") {
        words.retain(|word| !word.is_null());
    }
    _ = (schema.remove("format"), schema.remove("default"));
}

/// Checks keys, types and ranges.
pub fn check(value: &Value, rules: &Value, path: &str) -> Result<()> {
    let subject = if path.is_empty() { "a program" } else { path };
    let (legal, wanted) = judge(value, rules);
    ensure!(legal, "{subject} must be {wanted}, not {}", glimpse(value));
    for (n, item) in value.as_array().into_iter().flatten().enumerate() {
        check(item, &rules["items"], &format!("{path}[{n}]"))?;
    }
    let Some(keys) = rules["properties"].as_object() else { return Ok(()) };
    let (lead, dot) = if path.is_empty() { ("", "") } else { (": ", ".") };
    for (key, value) in value.as_object().into_iter().flatten() {
        let Some(rules) = keys.get(key) else {
            let advice = suggest(key, keys.keys().map(String::as_str));
            bail!("{path}{lead}unknown key {}; {advice}", glimpse(&key.as_str().into()));
        };
        check(value, rules, &format!("{path}{dot}{key}"))?;
    }
    let mut needed = rules["required"].as_array().into_iter().flatten().filter_map(Value::as_str);
    match needed.find(|key| value.get(key).is_none()) {
        Some("version") => bail!("the key version is missing; add \"version\": {VERSION}"),
        Some(key) => bail!("{path}{lead}the key {key} is missing"),
        None => Ok(()),
    }
}

/// Whether the value itself keeps these rules, and the rules in words.
fn judge(value: &Value, rules: &Value) -> (bool, String) {
    let range = |number: Option<f64>, bounds: [&str; 2]| {
        let [least, most] = bounds.map(|bound| rules[bound].as_f64().unwrap_or_default());
        let words = if least == most { least.to_string() } else { format!("{least} to {most}") };
        (number.is_some_and(|number| (least..=most).contains(&number)), words)
    };
    let (within, bounds) = range(value.as_f64(), ["minimum", "maximum"]);
    if let Some(options) = rules["anyOf"].as_array() {
        let (legal, words): (Vec<_>, Vec<_>) = options.iter().map(|o| judge(value, o)).unzip();
        return (legal.contains(&true), words.join(" or "));
    }
    if let Some(words) = rules["enum"].as_array() {
        let quoted: Vec<String> = words.iter().map(Value::to_string).collect();
        return (words.contains(value), format!("one of {}", quoted.join(", ")));
    }
    match rules["type"].as_str() {
        Some("string") => (value.is_string(), "text".into()),
        Some("boolean") => (value.is_boolean(), "true or false".into()),
        Some("object") => (value.is_object(), "an object in braces".into()),
        Some("number") => (within, format!("a number, {bounds}")),
        Some("integer") if rules["minimum"] == rules["maximum"] => (within, bounds),
        Some("integer") => {
            let whole = value.as_f64().is_some_and(|number| number.fract() == 0.0);
            (within && whole, format!("a whole number, {bounds}"))
        }
        Some(_) => {
            let length = value.as_array().map(|items| items.len() as f64);
            let (legal, bounds) = range(length, ["minItems", "maxItems"]);
            (legal, format!("a list of {bounds}"))
        }
        None => (*value == rules["const"], rules["const"].to_string()),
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
