//! The JSON Schema of programs, against the parser and the examples.

use std::path::Path;

use serde_json::{Value, json};
use stimcore_cores::stim::Program;
use stimcore_cores::stim::program::schema;

/// The part of JSON Schema that ours uses. Any other keyword is a failure.
fn conforms(value: &Value, schema: &Value) -> bool {
    let list = |rule: &Value| rule.as_array().unwrap().clone();
    let number = value.as_f64();
    let length = value.as_array().map(|items| items.len() as u64);
    let entries = || value.as_object().into_iter().flatten();
    schema.as_object().unwrap().iter().all(|(keyword, rule)| match keyword.as_str() {
        "$schema" | "title" | "description" => true,
        "type" => match rule.as_str().unwrap() {
            "integer" => number.is_some_and(|number| number.fract() == 0.0),
            "number" => value.is_number(),
            "string" => value.is_string(),
            "boolean" => value.is_boolean(),
            "array" => value.is_array(),
            other => other == "object" && value.is_object(),
        },
        "minimum" => number >= rule.as_f64(),
        "maximum" => number <= rule.as_f64(),
        "minItems" => length >= rule.as_u64(),
        "maxItems" => length <= rule.as_u64(),
        "const" => value == rule,
        "enum" => list(rule).contains(value),
        "anyOf" => list(rule).iter().any(|option| conforms(value, option)),
        "items" => value.as_array().into_iter().flatten().all(|item| conforms(item, rule)),
        "required" => list(rule).iter().all(|key| value.get(key.as_str().unwrap()).is_some()),
        "properties" => {
            entries().all(|(key, value)| rule.get(key).is_none_or(|rule| conforms(value, rule)))
        }
        "additionalProperties" => entries().all(|(key, _)| schema["properties"].get(key).is_some()),
        other => panic!("the schema uses {other}"),
    })
}

/// A legal value with every key, then others that differ in one place, on or beyond a bound.
fn probes(schema: &Value) -> Vec<Value> {
    let mut values = Vec::new();
    if let Some(properties) = schema["properties"].as_object() {
        let legal = |(key, rule): (&String, &Value)| (key.clone(), probes(rule).swap_remove(0));
        let whole = Value::Object(properties.iter().map(legal).collect());
        values.push(whole.clone());
        for (key, rule) in properties.iter().chain([(&"stray".into(), &json!({}))]) {
            let mut changed = whole.clone();
            for value in probes(rule) {
                changed[key] = value;
                values.push(changed.clone());
            }
            changed.as_object_mut().unwrap().remove(key);
            values.push(changed);
        }
    } else if let (Some(least), Some(most)) =
        (schema["minItems"].as_u64(), schema["maxItems"].as_u64())
    {
        let items = probes(&schema["items"]);
        let repeated = |item: &Value, count: u64| json!(vec![item; count as usize]);
        values.extend(items.iter().map(|item| repeated(item, least.max(1))));
        values.extend([least.saturating_sub(1), most, most + 1].map(|n| repeated(&items[0], n)));
    } else if let (Some(least), Some(most)) =
        (schema["minimum"].as_f64(), schema["maximum"].as_f64())
    {
        values.extend([least, most, least + 0.5, least - 1.0, most + 1.0].map(Value::from));
    } else if schema["type"] == "boolean" {
        values.push(true.into());
    }
    values.extend(schema["anyOf"].as_array().into_iter().flatten().flat_map(probes));
    values.extend(schema["enum"].as_array().into_iter().flatten().cloned());
    values.extend(schema.get("const").cloned());
    values.extend([json!("text"), Value::Null]);
    values
}

#[test]
fn the_parser_and_the_schema_agree_on_every_key_and_bound() {
    let schema = schema();
    let mut verdicts = [0; 2];
    for program in probes(&schema) {
        let (parsed, legal) =
            (Program::from_json(&program.to_string()), conforms(&program, &schema));
        assert_eq!(parsed.is_ok(), legal, "{program}: {parsed:?}");
        verdicts[usize::from(legal)] += 1;
    }
    assert!(verdicts.iter().all(|&count| count > 100), "{verdicts:?}");
}

#[test]
fn every_example_conforms_to_the_schema() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../sim/programs");
    let paths: Vec<_> = folder.read_dir().unwrap().map(|file| file.unwrap().path()).collect();
    assert!(paths.len() >= 3);
    for path in paths {
        let program = serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
        assert!(conforms(&program, &schema()), "{}", path.display());
    }
}
