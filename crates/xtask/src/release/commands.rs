//! The commands, their arguments and flags, from `--help`.

use std::process::Command;

use anyhow::Result;

use super::Facts;
use crate::workspace::{output, stimcore};

pub fn facts() -> Result<Facts> {
    let (mut facts, mut pending) = (Facts::new(), vec![Vec::<String>::new()]);
    while let Some(words) = pending.pop() {
        let help = output(Command::new(stimcore()?).args(&words).arg("--help"))?;
        let (command, mut section, mut argument) = (words.join(" "), "", String::new());
        let mut add = |fact: String| facts.insert(format!("stimcore {command}: {fact}"));
        for line in help.lines().take_while(|line| !line.starts_with("Example")) {
            let (text, indent) = (line.trim(), line.len() - line.trim_start().len());
            let first = text.split("  ").next().unwrap_or_default();
            if let Some(usage) = text.strip_prefix("Usage: stimcore ") {
                // What is left of it is required.
                add(format!("needs {}", usage.replace("[OPTIONS] ", "").replace(" [OPTIONS]", "")));
            } else if indent == 0 && !text.is_empty() {
                section = text;
            } else if section == "Commands:" && !["", "help"].contains(&first) {
                pending.push([&words[..], &[first.to_owned()]].concat());
            } else if indent <= 6 && first.starts_with(['-', '<', '[']) {
                // The name of a flag's value is only prose.
                argument = first.split(" <").next().unwrap_or_default().to_owned();
                add(format!("{argument}{}", if first.contains(" <") { " VALUE" } else { "" }));
            }
            let listed =
                text.split_once("[possible values: ").and_then(|rest| rest.1.split(']').next());
            let described = text.strip_prefix("- ").and_then(|rest| rest.split(':').next());
            for value in listed.into_iter().flat_map(|list| list.split(", ")).chain(described) {
                add(format!("{argument} takes {value}"));
            }
        }
    }
    Ok(facts)
}
