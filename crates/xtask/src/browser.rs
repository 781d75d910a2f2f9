//! Opens reports in headless Chromium, and checks that they draw and zoom.

mod devtools;
pub mod endurance;
pub mod live;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use stimcore_signals::tissue::Scene;

use crate::workspace;

/// Runs within the page, and leaves its verdict there.
const CHECKS: &str = include_str!("browser/checks.js");
const MARKUP: &str = "</script><img src=x onerror=alert(1)>&amp;";

/// Checks the demo's report, that of a long recording with markup for a channel's name, and that
/// of a core that is no canceller.
pub fn check(stimcore: &Path) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let [input, output, report] =
        ["long.csv", "long.npy", "report.html"].map(|name| folder.path().join(name));

    workspace::output(Command::new(stimcore).args(["demo", "--out"]).arg(folder.path()))?;
    let expected = json!({ "channel": "recording", "excerpts": false, "cancels": true });
    inspect(&report, &expected).context("the demo's report")?;

    let made = Scene { seconds: 25.0, ..Scene::default() }.record();
    let rows =
        made.recording.frames().chunks(2).map(|row| format!("{:.1},{:.1}\n", row[0], row[1]));
    fs::write(&input, format!("near {MARKUP},far\n{}", rows.collect::<String>()))?;
    let mut run = Command::new(stimcore);
    run.args(["run", "asar-lfp"]).arg(input).args(["--rate", "6000", "--engine", "fixed"]);
    workspace::output(run.arg("--out").arg(output).arg("--report").arg(&report))?;
    let expected =
        json!({ "channel": format!("near {MARKUP}"), "excerpts": true, "cancels": true });
    inspect(&report, &expected).context("a long recording's report")?;

    for call in [
        "calibrate --example .",
        "calibrate ramp.csv --out c.json",
        "run nlc sine.csv --calibration c.json --out linear.npy --report report.html",
    ] {
        workspace::output(Command::new(stimcore).current_dir(folder.path()).args(call.split(' ')))?;
    }
    let expected = json!({ "channel": "ch0", "excerpts": false, "cancels": false });
    inspect(&report, &expected).context("the NLC's report")
}

fn find_chromium() -> Result<PathBuf> {
    let on_path = || {
        let names = ["chromium", "chromium-browser", "google-chrome"];
        names.into_iter().find_map(|name| which::which(name).ok())
    };
    env::var_os("CHROMIUM").map(PathBuf::from).or_else(on_path).context(
        "Chromium was not found; install it (apt-get install chromium) or set CHROMIUM to its path",
    )
}

/// Headless, with a new profile in `folder`.
fn chromium(folder: &Path) -> Result<Command> {
    let mut browser = Command::new(find_chromium()?);
    browser.args(["--headless", "--disable-gpu", "--disable-quic", "--no-first-run"]);
    browser.args(["--disable-background-networking", "--disable-component-update"]);
    browser.arg("--disable-sync").arg(format!("--user-data-dir={}/profile", folder.display()));
    // Chromium's sandbox refuses to start as root, as in a CI container.
    #[cfg(unix)]
    if std::os::unix::fs::MetadataExt::uid(&fs::metadata(folder)?) == 0 {
        browser.arg("--no-sandbox");
    }
    Ok(browser)
}

fn inspect(report: &Path, expected: &Value) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let expected = expected.to_string().replace('<', "\\u003c");
    // Before the report's own script, to see its errors.
    let checks = format!("<head><script>const expected = {expected};\n{CHECKS}</script>");
    let page = folder.path().join("page.html");
    fs::write(&page, fs::read_to_string(report)?.replacen("<head>", &checks, 1))?;

    let mut browser = chromium(folder.path())?;
    browser.args(["--window-size=1200,1600", "--timeout=60000", "--dump-dom"]);
    let dom = workspace::output(browser.arg(&page))?;
    let verdict = dom.split_once("<html").and_then(|(_, rest)| rest.split_once("data-verdict=\""));
    let verdict = verdict.and_then(|(_, rest)| rest.split('"').next());
    let verdict = verdict.context("the checks did not run in the page")?;
    ensure!(verdict == "passed", "{verdict}");
    Ok(())
}
