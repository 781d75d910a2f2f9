//! Checks that the manual's links lead somewhere, and that the README's commands work.

use std::collections::HashMap;
use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use pulldown_cmark::{CodeBlockKind, Event, Options, Parser, Tag, TagEnd};

use crate::jobs::{Job, Length};
use crate::workspace::{output, root, stimcore, tracked, with_on_path};

pub fn jobs() -> Vec<Job> {
    vec![
        Job::new("the manual's links resolve", Length::Short, links),
        Job::new("the README's commands run", Length::Long, readme),
    ]
}

/// What the checks need of a Markdown file.
#[derive(Debug, Default)]
struct Page {
    anchors: Vec<String>,
    links: Vec<String>,
    /// The lines of its `sh` blocks, without comments.
    commands: Vec<String>,
}

impl Page {
    fn read(path: &Path) -> Result<Self> {
        let text =
            fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))?;
        Ok(Self::parse(&text))
    }

    fn parse(markdown: &str) -> Self {
        let (mut page, mut text, mut is_shell) = (Self::default(), String::new(), false);
        let mut repeats: HashMap<String, usize> = HashMap::new();
        for event in Parser::new_ext(markdown, Options::ENABLE_TABLES) {
            match event {
                Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
                    page.links.push(dest_url.into_string());
                }
                Event::Start(Tag::Heading { .. }) => text.clear(),
                Event::Start(Tag::CodeBlock(kind)) => {
                    is_shell = kind == CodeBlockKind::Fenced("sh".into());
                    text.clear();
                }
                Event::Text(more) | Event::Code(more) => text += &more,
                Event::End(TagEnd::Heading(_)) => {
                    let slug = slug(&text);
                    let seen = repeats.entry(slug.clone()).or_default();
                    page.anchors.push(if *seen == 0 { slug } else { format!("{slug}-{seen}") });
                    *seen += 1;
                }
                Event::End(TagEnd::CodeBlock) if is_shell => page.commands.extend(commands(&text)),
                _ => {}
            }
        }
        page
    }
}

/// A heading's anchor, as GitHub makes it.
fn slug(heading: &str) -> String {
    let is_kept = |c: &char| c.is_alphanumeric() || "-_ ".contains(*c);
    heading.to_lowercase().chars().filter(is_kept).collect::<String>().replace(' ', "-")
}

/// The lines of a script, joined where they are continued, and with single spaces.
fn commands(script: &str) -> Vec<String> {
    let tidy = |line: &str| {
        let words = line.split_whitespace().take_while(|word| !word.starts_with('#'));
        words.collect::<Vec<_>>().join(" ")
    };
    script.replace("\\\n", " ").lines().map(tidy).filter(|line| !line.is_empty()).collect()
}

fn links() -> Result<String> {
    let (mut count, mut broken) = (0, Vec::new());
    for name in tracked("*.md")? {
        let file = root().join(&name);
        for link in Page::read(&file)?.links.iter().filter(|link| !link.contains("://")) {
            count += 1;
            if !resolves(&file, link) {
                broken.push(format!("{name}: {link}"));
            }
        }
    }
    ensure!(count > 0 && broken.is_empty(), "these lead nowhere:\n{}", broken.join("\n"));
    Ok(format!("{count} links"))
}

fn resolves(from: &Path, link: &str) -> bool {
    let (path, anchor) = link.split_once('#').unwrap_or((link, ""));
    let target = if path.is_empty() { from.to_owned() } else { from.with_file_name(path) };
    match anchor {
        "" => target.exists(),
        _ => Page::read(&target).is_ok_and(|page| page.anchors.iter().any(|other| other == anchor)),
    }
}

/// Runs the `stimcore` lines in turn in an empty folder. The others must be steps of `.ci/run`.
fn readme() -> Result<String> {
    let (folder, binary) = (tempfile::tempdir()?, stimcore()?);
    let script = fs::read_to_string(root().join(".ci/run"))?;
    let (mut run, mut left) = (0, 0);
    for line in Page::read(&root().join("README.md"))?.commands {
        let line = line.replace("cargo run --release --", "stimcore");
        if line.starts_with("stimcore ") {
            let mut shell =
                with_on_path(Command::new("bash"), binary.parent().context("no folder")?)?;
            output(shell.args(["-e", "-o", "pipefail", "-c", &line]).current_dir(&folder))?;
            run += 1;
        } else {
            ensure!(
                is_a_step(&line, &script),
                "README.md shows `{line}`, which .ci/run does not run"
            );
            left += 1;
        }
    }
    ensure!(run > 0, "README.md shows no stimcore command in an `sh` block");
    Ok(format!("{run} here, and {left} in .ci/run"))
}

fn is_a_step(command: &str, script: &str) -> bool {
    let plain =
        |line: &str| format!(" {line}").replace(" --locked", "").replace(" cargo xtask", " xtask");
    commands(script).iter().any(|line| plain(line).ends_with(&plain(command)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_needs_its_file_and_its_heading() {
        let folder = tempfile::tempdir().unwrap();
        let page = folder.path().join("page.md");
        fs::write(&page, "# What `verify` checks, and why\n## Limits\n## Limits\n```\n# Code\n```")
            .unwrap();
        for good in ["page.md", "#what-verify-checks-and-why", "page.md#limits-1"] {
            assert!(resolves(&page, good), "{good}");
        }
        for bad in ["other.md", "#code", "page.md#limits-2"] {
            assert!(!resolves(&page, bad), "{bad}");
        }
    }

    #[test]
    fn commands_come_from_sh_blocks_and_are_looked_for_outside_comments() {
        let page = Page::parse("```sh\nstimcore run \\\n  a.csv  # why\n```\n```json\n{}\n```");
        assert_eq!(page.commands, ["stimcore run a.csv"]);
        assert!(is_a_step("cargo test --workspace", "step cargo test --locked --workspace"));
        assert!(!is_a_step("cargo test", "# cargo test\nstep cargo test --doc"));
    }
}
