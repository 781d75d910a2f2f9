//! The public Rust API, from rustdoc's JSON: each path with its signature, and each trait that a
//! type has. What callers may list in full (the fields or variants of an exhaustive type, the
//! methods that a trait requires) is one fact, so that it cannot grow.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::Facts;
use crate::workspace::output;

const CRATES: [&str; 4] = ["stimcore_hdl", "stimcore_signals", "stimcore_cores", "stimcore_flow"];
/// Traits that the compiler gives for its own ends.
const INCIDENTAL: [&str; 4] = ["Freeze", "StructuralPartialEq", "UnsafeUnpin", "TrivialClone"];
const CLOSED: &str = " is exactly ";

pub fn facts(checkout: &Path) -> Result<Facts> {
    // Only rustdoc may see the switch, or cargo would build every dependency again.
    let (target, wrapper) = (checkout.join("target"), checkout.join("target/rustdoc-json"));
    fs::create_dir_all(&target)?;
    fs::write(&wrapper, "#!/bin/sh\nRUSTC_BOOTSTRAP=1 exec rustdoc \"$@\"\n")?;
    output(Command::new("chmod").arg("+x").arg(&wrapper))?;
    let mut cargo = Command::new(env!("CARGO"));
    cargo
        .args(["doc", "--locked", "--workspace", "--no-deps", "--lib", "--target-dir"])
        .arg(&target);
    cargo.env("RUSTDOC", wrapper).env("RUSTDOCFLAGS", "-Zunstable-options --output-format=json");
    output(cargo.current_dir(checkout))?;

    let mut facts = Facts::new();
    for name in CRATES {
        let json: Value =
            serde_json::from_slice(&fs::read(target.join(format!("doc/{name}.json")))?)?;
        let root =
            json["index"].get(json["root"].to_string()).context("rustdoc's format is new")?;
        Walk { json: &json, facts: &mut facts }.item(name, root);
    }
    Ok(facts)
}

/// A new type must leave itself room to grow.
pub fn check_additions(frozen: &Facts, found: &Facts) -> Result<()> {
    let is_closed = |fact: &&String| fact.contains(CLOSED);
    let closed: Vec<&str> =
        found.difference(frozen).filter(is_closed).map(String::as_str).collect();
    ensure!(closed.is_empty(), "mark these new types #[non_exhaustive]:\n{}", closed.join("\n"));
    Ok(())
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// The name and the contents of a variant of one of rustdoc's enums.
fn variant(value: &Value) -> (&str, &Value) {
    let only = value.as_object().filter(|map| map.len() == 1).and_then(|map| map.iter().next());
    only.map_or((value.as_str().unwrap_or_default(), value), |(name, inner)| (name, inner))
}

struct Walk<'a> {
    json: &'a Value,
    facts: &'a mut Facts,
}

impl<'a> Walk<'a> {
    fn items(&self, ids: &'a Value) -> Vec<(&'a str, &'a Value)> {
        let items = list(ids).iter().filter_map(|id| self.json["index"].get(id.to_string()));
        items.map(|item| (item["name"].as_str().unwrap_or_default(), item)).collect()
    }

    fn add(&mut self, path: &str, fact: String) {
        self.facts.insert(format!("{path}{fact}"));
    }

    fn members(&mut self, path: &str, ids: &'a Value) -> String {
        let members = self.items(ids);
        members.iter().for_each(|(name, item)| self.item(&format!("{path}::{name}"), item));
        members.iter().map(|member| member.0).collect::<Vec<_>>().join(", ")
    }

    fn item(&mut self, path: &str, item: &'a Value) {
        let (kind, inner) = variant(&item["inner"]);
        let generics = self.text(&inner["generics"]["params"])
            + &self.text(&inner["generics"]["where_predicates"]);
        let is_exhaustive = !item["attrs"].to_string().contains("non_exhaustive");
        match kind {
            "module" => _ = self.members(path, &inner["items"]),
            "use" => {
                let parent = path.rsplit_once("::").map_or(path, |parts| parts.0);
                let path = format!("{parent}::{}", inner["name"].as_str().unwrap_or_default());
                match self.json["index"].get(inner["id"].to_string()) {
                    Some(module) if inner["is_glob"] == true => self.item(parent, module),
                    Some(item) => self.item(&path, item),
                    None => self.add(&path, " is another crate's".into()),
                }
            }
            "struct" | "enum" | "variant" => {
                let (_, shape) = if kind == "enum" { ("", inner) } else { variant(&inner["kind"]) };
                let ids = [&shape["fields"], &shape["variants"], shape]
                    .into_iter()
                    .find(|ids| ids.is_array());
                let members = ids.map(|ids| self.members(path, ids)).unwrap_or_default();
                let is_hidden =
                    shape["has_stripped_fields"] == true || list(shape).contains(&Value::Null);
                let is_listed = is_exhaustive && !is_hidden;
                self.add(
                    path,
                    match kind {
                        "variant" => format!(": variant {{{members}}}"),
                        _ if is_listed => format!("{CLOSED}{kind}{generics} {{{members}}}"),
                        _ => format!(": {kind}{generics}"),
                    },
                );
                self.items(&inner["impls"]).into_iter().for_each(|block| self.block(path, block.1));
            }
            "trait" => {
                self.members(path, &inner["items"]);
                let is_required = |(_, item): &(&str, &Value)| {
                    let (_, inner) = variant(&item["inner"]);
                    inner["has_body"] != true && inner["value"].is_null()
                };
                let required = self.items(&inner["items"]).into_iter().filter(is_required);
                let required: Vec<&str> = required.map(|member| member.0).collect();
                let (bounds, is_dyn) = (self.text(&inner["bounds"]), &inner["is_dyn_compatible"]);
                self.add(
                    path,
                    format!(": trait{generics} of {bounds}, dyn {is_dyn}, requires {required:?}"),
                );
            }
            "function" => self.add(path, format!(": fn{generics}{}", self.text(&inner["sig"]))),
            "struct_field" => self.add(path, format!(": {}", self.text(inner))),
            _ => self.add(path, format!(": {kind}{generics} {}", self.text(&inner["type"]))),
        }
    }

    /// An `impl` block of the type at `path`.
    fn block(&mut self, path: &str, item: &'a Value) {
        let block = &item["inner"]["impl"];
        let name = self.text(&block["trait"]);
        if block["trait"].is_null() {
            self.members(path, &block["items"]);
        } else if block["blanket_impl"].is_null()
            && block["is_negative"] != true
            && !INCIDENTAL.contains(&name.as_str())
        {
            let is_auto = block["is_synthetic"] == true;
            if !is_auto || ["Send", "Sync"].contains(&name.as_str()) {
                self.add(path, format!(": impl {name} for {}", self.text(&block["for"])));
            }
        }
    }

    /// A type, bound or signature, by names alone: where an item lives is no part of it.
    fn text(&self, value: &Value) -> String {
        let all =
            |values: &[&Value]| values.iter().map(|value| self.text(value)).collect::<String>();
        match value {
            Value::String(text) => text.clone(),
            Value::Array(items) if !items.is_empty() => {
                format!(
                    "<{}>",
                    items.iter().map(|item| self.text(item)).collect::<Vec<_>>().join(", ")
                )
            }
            Value::Object(map) if map.contains_key("path") => {
                let known = list(&self.json["paths"][value["id"].to_string()]["path"]).last();
                all(&[known.unwrap_or(&value["path"]), &value["args"]])
            }
            Value::Object(map) if map.contains_key("is_c_variadic") => {
                let inputs: Vec<_> =
                    list(&value["inputs"]).iter().map(|input| self.text(&input[1])).collect();
                format!("({}) -> {}", inputs.join(", "), self.text(&value["output"]))
            }
            Value::Object(map) => {
                let part = |(key, inner): (&String, &Value)| match (key.as_str(), inner) {
                    ("is_mutable", Value::Bool(true)) => "mut ".into(),
                    ("borrowed_ref", _) => format!("&{}", self.text(inner)),
                    ("slice" | "array" | "tuple" | "impl_trait" | "dyn_trait", _) => {
                        format!("{key} {}", self.text(inner))
                    }
                    ("modifier" | "header", _) => String::new(),
                    ("name" | "lifetime" | "len", Value::String(text)) => format!(" {text} "),
                    _ => self.text(inner),
                };
                map.iter().map(part).collect::<String>().trim().replace("  ", " ")
            }
            _ => String::new(),
        }
    }
}
