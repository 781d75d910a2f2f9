//! The generated files that are committed.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

use anyhow::{Result, ensure};
use stimcore_cores::Design;
use stimcore_flow::fpga::{self, BOARDS, Board};
use stimcore_flow::{File, package};
use stimcore_signals::output;

use crate::jobs::{Job, Length};
use crate::workspace::{self, circuit, root};

/// Everything in these folders is generated.
const FOLDERS: [&str; 4] = ["rtl-out", "constraints", "fpga/icebreaker/tops", "fpga/ulx3s/tops"];

/// Contents by path from the top of the checkout.
type Tree = BTreeMap<PathBuf, Vec<u8>>;

pub fn jobs() -> Vec<Job> {
    vec![Job::new("generated files are fresh", Length::Medium, || {
        let (wanted, found) = (read(&fresh()?)?, read(&root())?);
        let paths = wanted.keys().chain(found.keys());
        let stale = paths.into_iter().find(|path| wanted.get(*path) != found.get(*path));
        let stale = stale.map(|path| path.display().to_string()).unwrap_or_default();
        ensure!(stale.is_empty(), "{stale} is stale; run `cargo xtask regenerate`");
        Ok(format!("{} files", wanted.len()))
    })]
}

pub fn rewrite() -> Result<()> {
    let (wanted, found) = (read(&fresh()?)?, read(&root())?);
    for path in found.keys().filter(|path| !wanted.contains_key(*path)) {
        fs::remove_file(root().join(path))?;
        println!("removed {}", path.display());
    }
    for (path, contents) in wanted.iter().filter(|(path, new)| found.get(*path) != Some(new)) {
        output::write(&root().join(path), contents, &[])?;
        println!("wrote {}", path.display());
    }
    Ok(())
}

/// A folder laid out like the checkout, with everything generated anew. It is made once.
pub fn fresh() -> Result<PathBuf> {
    static MADE: OnceLock<Result<PathBuf>> = OnceLock::new();
    workspace::once(&MADE, || {
        let top = root().join("target/fresh");
        if top.exists() {
            fs::remove_dir_all(&top)?;
        }
        let mut generate = Command::new(workspace::stimcore()?);
        workspace::output(generate.args(["generate", "--out"]).arg(top.join("rtl-out")))?;
        for (folder, file) in board_files()? {
            output::write(&top.join(folder).join(file.name), file.contents, &[])?;
        }
        Ok(top)
    })
}

/// The constraints and the boards' top modules, each with its folder.
fn board_files() -> Result<Vec<(String, File)>> {
    let mut files = Vec::from(BOARDS.map(|board| ("constraints".to_owned(), board.constraints())));
    files.push(("constraints".to_owned(), Board::named("ulx3s")?.with_lvds()?.constraints()));
    for preset in stimcore_cores::presets() {
        let circuit = circuit(&Design::preset(preset.name)?)?;
        files.push(("constraints".to_owned(), package::sdc(&circuit)));
        for budget in preset.budgets {
            let top = fpga::board_top(&circuit, &Board::named(budget.target)?)?;
            files.push((format!("fpga/{}/tops", budget.target), top));
        }
    }
    Ok(files)
}

/// The files in the generated folders under `top`.
fn read(top: &Path) -> Result<Tree> {
    let (mut tree, mut pending) = (Tree::new(), FOLDERS.map(PathBuf::from).to_vec());
    while let Some(path) = pending.pop() {
        let whole = top.join(&path);
        if whole.is_dir() {
            for entry in fs::read_dir(whole)? {
                pending.push(path.join(entry?.file_name()));
            }
        } else if whole.exists() {
            tree.insert(path, fs::read(whole)?);
        }
    }
    Ok(tree)
}
