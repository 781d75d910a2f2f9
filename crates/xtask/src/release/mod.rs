//! Guards what the last release promised. `release/` holds files that it wrote, and lists of facts
//! about it, a line each. Every one must still be a fact; there may be more.

mod api;
mod board;
mod commands;
mod files;

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use stimcore_signals::output;

use crate::jobs::{Job, Length};
use crate::workspace::root;

type Facts = BTreeSet<String>;

/// A list's file, and how its facts are found in a checkout.
type List = (&'static str, fn(&Path) -> Result<Facts>);

const LISTS: [List; 4] = [
    ("api.txt", api::facts),
    ("commands.txt", |_| commands::facts()),
    ("designs.txt", |_| files::designs()),
    ("stored.txt", |_| files::stored()),
];

fn folder() -> PathBuf {
    root().join("release")
}

pub fn jobs() -> Vec<Job> {
    let list = |(name, facts): List| {
        Job::new(format!("release: {name} still holds"), Length::Long, move || {
            let frozen = fs::read_to_string(folder().join(name))?;
            let (frozen, found) = (frozen.lines().map(String::from).collect(), facts(&root())?);
            let kept = compare(&frozen, &found)?;
            api::check_additions(&frozen, &found).map(|()| kept)
        })
    };
    let others = [
        Job::new("release: its designs are today's presets", Length::Medium, files::are_presets),
        Job::new("release: today's host drives its board", Length::Long, board::drive),
    ];
    LISTS.map(list).into_iter().chain(others).collect()
}

fn compare(frozen: &Facts, found: &Facts) -> Result<String> {
    let lost: Vec<&str> = frozen.difference(found).map(String::as_str).collect();
    ensure!(!frozen.is_empty(), "the list is empty");
    ensure!(lost.is_empty(), "these were released, and no longer hold:\n{}", lost.join("\n"));
    Ok(format!("{} facts hold, and {} are new", frozen.len(), found.len() - frozen.len()))
}

/// Adds what `checkout` and the `stimcore` built from it promise. Nothing frozen is replaced.
pub fn freeze(checkout: Option<PathBuf>) -> Result<()> {
    let checkout = checkout.unwrap_or_else(root);
    files::freeze(&checkout)?;
    for (name, facts) in LISTS {
        let (path, mut all) = (folder().join(name), facts(&checkout)?);
        all.extend(fs::read_to_string(&path).unwrap_or_default().lines().map(String::from));
        output::write(&path, all.into_iter().map(|fact| fact + "\n").collect::<String>(), &[])?;
        println!("wrote {}", path.display());
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fact_may_be_added_but_neither_changed_nor_lost() {
        let facts = |lines: &str| lines.split(' ').map(String::from).collect::<Facts>();
        assert!(compare(&facts("a b"), &facts("a b c")).is_ok());
        assert!(compare(&facts("a b"), &facts("a B")).unwrap_err().to_string().ends_with("\nb"));
        assert!(compare(&Facts::new(), &facts("a")).is_err());
    }
}
