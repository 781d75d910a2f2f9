//! Installs stimcore in both ways outside the checkout, and uses it in an empty folder.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::workspace::{output, root};

const VERSION: &str = env!("CARGO_PKG_VERSION");
const CRATES: [&str; 5] =
    ["stimcore", "stimcore-cores", "stimcore-flow", "stimcore-hdl", "stimcore-signals"];

/// Each command, and a file that it must write.
const USES: [(&str, &str); 4] = [
    ("demo --out demo", "demo/report.html"),
    ("generate asar-lfp --out rtl", "rtl/asar_lfp.v"),
    ("run asar-lfp demo/recording.npy --rate 6000 --out clean.csv", "clean.csv"),
    ("synth spi --target icebreaker --out build", "build/spi.bin"),
];

/// Both ways install what is committed.
pub fn run() -> Result<()> {
    let (outside, root) = (tempfile::tempdir()?, root().canonicalize()?);
    let commit = output(Command::new("git").args(["rev-parse", "HEAD"]).current_dir(&root))?;
    let url = format!("file://{}", root.display());
    let source = ["--git", &url, "--rev", commit.trim(), "stimcore"];
    install_and_use(&outside.path().join("from-git"), &source)?;
    println!("ok   from git");

    let unpacked = outside.path().join("crates");
    unpack_packages(&root, &unpacked)?;
    let command = unpacked.join(format!("stimcore-{VERSION}"));
    let source = ["--path", &command.to_string_lossy()];
    install_and_use(&outside.path().join("from-crates"), &source)?;
    println!("ok   from the packaged crates\n2 passed, 0 failed");
    Ok(())
}

/// Lays the packaged crates out as a workspace, in which they stand in for the registry's.
fn unpack_packages(root: &Path, folder: &Path) -> Result<()> {
    // Installing builds them, which is all that verifying would do.
    let arguments = [
        "package",
        "--workspace",
        "--exclude=stimcore-python",
        "--locked",
        "--no-verify",
        "--target-dir",
        "target",
    ];
    output(Command::new(env!("CARGO")).args(arguments).current_dir(root))?;
    fs::create_dir_all(folder)?;
    let mut manifest =
        "[workspace]\nmembers = [\"stimcore-*\"]\nresolver = \"3\"\n[patch.crates-io]\n".to_owned();
    for name in CRATES {
        let package = root.join(format!("target/package/{name}-{VERSION}.crate"));
        output(Command::new("tar").arg("xf").arg(package).current_dir(folder))?;
        for file in ["LICENSE-APACHE", "LICENSE-MIT", "README.md"] {
            let packed = fs::read(folder.join(format!("{name}-{VERSION}/{file}"))).ok();
            ensure!(packed == Some(fs::read(root.join(file))?), "the package {name} lacks {file}");
        }
        if name != "stimcore" {
            manifest += &format!("{name} = {{ path = \"{name}-{VERSION}\" }}\n");
        }
    }
    // With the checkout's versions and profiles, its compiled dependencies serve again.
    let ours = fs::read_to_string(root.join("Cargo.toml"))?;
    manifest += &ours[ours.find("[profile.dev]").context("Cargo.toml has no dev profile")?..];
    fs::write(folder.join("Cargo.toml"), manifest)?;
    fs::copy(root.join("Cargo.lock"), folder.join("Cargo.lock"))?;
    output(Command::new(env!("CARGO")).args(["update", "--workspace"]).current_dir(folder))
        .map(drop)
}

fn install_and_use(prefix: &Path, source: &[&str]) -> Result<()> {
    let empty = prefix.join("empty");
    fs::create_dir_all(&empty)?;
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["install", "--locked", "--debug"]).args(source).arg("--root").arg(prefix);
    cargo.arg("--target-dir").arg(root().join("target")).env("CARGO_INCREMENTAL", "0");
    cargo.args(CRATES.map(|name| format!("--config=profile.dev.package.{name}.opt-level=0")));
    output(cargo.current_dir(prefix))?;
    for (arguments, product) in USES {
        let mut stimcore = Command::new(prefix.join("bin/stimcore"));
        output(stimcore.args(arguments.split(' ')).current_dir(&empty))?;
        let size = fs::metadata(empty.join(product)).map_or(0, |file| file.len());
        ensure!(size > 0, "`stimcore {arguments}` did not write {product}");
    }
    Ok(())
}
