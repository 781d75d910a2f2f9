//! Measures how the live page keeps up with 32 channels at the link's limit.

use std::fs;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use serde_json::json;

use super::devtools::{Browser, Gui};

/// With a decimation of 2 it gives 79,800 samples a second, of the 80,000 that the link carries.
const DESIGN: &str = r#"{"version": 1, "core": "soc", "name": "endurance", "clock_hz": 24e6,
    "channels": 32, "rate_hz": 4987.5, "engines": 2, "asar_training_log2": 11, "high_pass": true,
    "decimator_ratio": 2, "buffer_samples": 8192}"#;
const REPORTS: u64 = 10;
/// For the rings to fill, and the compiler to finish with the scripts.
const WARM_UP_SECONDS: f64 = 12.0;

pub fn run(seconds: u64) -> Result<()> {
    let (folder, browser) = (tempfile::tempdir()?, &mut Browser::start()?);
    fs::write(folder.path().join("design.json"), DESIGN)?;
    let began = Instant::now();
    let gui = Gui::start(folder.path(), &["--sim", "design.json"])?;
    browser.open(&gui.address)?;
    println!("traces after {:.1} s", began.elapsed().as_secs_f64());
    for button in ["#load-program", "#arm", "#start"] {
        browser.click(button)?;
    }
    browser.watch(WARM_UP_SECONDS)?;
    println!("time, s  frames/s  samples/s  lost  page, MB  elements  stimcore, MB  stimulating");
    let counts = "[performance.now() / 1e3, traces.drawn, store.end * store.channels.length]";
    let mut before: [f64; 3] = serde_json::from_value(browser.value(counts)?)?;
    let first = before[0];
    for _ in 0..REPORTS {
        std::thread::sleep(Duration::from_secs_f64(seconds as f64 / REPORTS as f64));
        let now: [f64; 3] = serde_json::from_value(browser.value(counts)?)?;
        let [frames, samples] = [1, 2].map(|n| (now[n] - before[n]) / (now[0] - before[0]));
        let lost = browser.number("store.lost + store.skipped + device.status.lost.frames")?;
        browser.call("HeapProfiler.collectGarbage", json!({}))?;
        let heap = browser.call("Runtime.getHeapUsage", json!({}))?;
        let bytes: f64 =
            ["usedSize", "backingStorageSize"].iter().filter_map(|key| heap[key].as_f64()).sum();
        println!(
            "{:7.0}  {frames:8.1}  {samples:9.0}  {lost:4}  {:8.2}  {:8}  {:12.1}  {}",
            now[0] - first,
            bytes / 1e6,
            browser.number("document.querySelectorAll('*').length")?,
            resident_megabytes(gui.process.0.id())?,
            browser.value("device.status.running.length > 0")?,
        );
        before = now;
    }
    Ok(())
}

fn resident_megabytes(process: u32) -> Result<f64> {
    let status =
        fs::read_to_string(format!("/proc/{process}/status")).context("this needs Linux")?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).context("no VmRSS")?;
    Ok(line.trim().trim_end_matches(" kB").parse::<f64>()? * 1024.0 / 1e6)
}
