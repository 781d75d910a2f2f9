//! Uses the live page in Chromium, against the models.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use anyhow::{Result, ensure};
use serde_json::json;

use super::MARKUP;
use super::devtools::{Browser, Gui};
use crate::workspace::{output, root, stimcore};

/// The RMS size of the first row, over the last half second.
const SIZE: &str = "store.moments(0, store.end - store.rate / 2, store.end).rms";
/// The share of the traces' last fifth that has ink on it.
const INK: &str = "{ const { width, height } = $('ink'); \
    const { data } = traces.pen.getImageData(0.8 * width, traces.band, 0.2 * width, height - traces.band); \
    data.filter((value, n) => n % 4 == 3 && value > 0).length / (data.length / 4) }";
const SIZES: [(&str, u32, u32); 2] = [("narrow", 800, 1000), ("wide", 1440, 900)];

/// Checks the layout at each size, and keeps its pictures if there is a folder for them.
fn look(browser: &mut Browser, pictures: Option<&Path>, name: &str) -> Result<()> {
    browser.value("$('folder').textContent = 'In recordings'")?;
    for (size, width, height) in SIZES {
        browser.resize(width, height)?;
        browser.until(&format!(
            "innerWidth == {width} && document.documentElement.scrollWidth <= {width}"
        ))?;
        browser.value("scrollTo(0, 1e4)")?;
        let stop = "{ const box = $('stop').getBoundingClientRect(); \
                    document.elementFromPoint(box.x + 9, box.y + 9) == $('stop') }";
        ensure!(browser.value(stop)? == true, "Stop cannot be seen in a {size} window");
        browser.value("scrollTo(0, 0); new Promise((done) => setTimeout(done, 300))")?;
        pictures
            .map(|to| browser.screenshot(&to.join(format!("{name}-{size}.png"))))
            .transpose()?;
    }
    Ok(())
}

/// Opens an example, with a watchdog that lets a busy machine hold the page up.
fn load(browser: &mut Browser, example: &str, words: &str) -> Result<()> {
    browser.choose_file("#program-file", &fs::canonicalize(root().join("sim").join(example))?)?;
    browser.until(&format!("program.keys.description?.includes({words:?})"))?;
    browser.click("#whole summary")?;
    browser.fill("[name=watchdog_ms]", "5000")?;
    browser.click("#whole summary")?;
    browser.click("#load-program")?;
    browser.until_says("#load-program", "Loaded")
}

fn stimulate(browser: &mut Browser) -> Result<()> {
    browser.click("#arm")?;
    browser.click("#start")?;
    browser.until("device.status.running.length == 1")
}

/// Fails unless the stimulator disarms, and then gives no more pulses.
fn see_it_end(browser: &mut Browser) -> Result<()> {
    browser.until_says("#state", "Disarmed")?;
    let count = "ask('status').then((status) => status.delivered[0])";
    let before = browser.number(count)?;
    browser.watch(0.1)?;
    ensure!(before > 0.0 && browser.number(count)? == before, "pulses went on, or never came");
    Ok(())
}

pub fn experiment(pictures: Option<&Path>) -> Result<String> {
    let (folder, browser) = (tempfile::tempdir()?, &mut Browser::start()?);
    let began = Instant::now();
    let gui = Gui::start(folder.path(), &["--sim", "soc-icebreaker"])?;
    browser.open(&gui.address)?;
    let first_traces = began.elapsed().as_secs_f64();

    browser.fill("[name=amplitude_ua]", "9000")?;
    browser.until_says("#verdict", "amplitude_ua")?;
    load(browser, "programs/dbs-130hz.json", "Deep brain")?;
    browser.until_says("#verdict", "duty 1.56%")?;
    browser.watch(0.6)?;
    browser.fill("#file", "session.edf")?;
    browser.click("#record")?;
    browser.click("#chain [name=asar]")?;
    let quiet = browser.number(SIZE)?;
    stimulate(browser)?;
    browser.watch(0.6)?;
    let (raw, raw_ink) = (browser.number(SIZE)?, browser.number(INK)?);
    browser.click("#chain [name=asar]")?;
    browser.watch(0.8)?;
    let (clean, clean_ink) = (browser.number(SIZE)?, browser.number(INK)?);
    let sizes =
        format!("{quiet:.0} µV at rest, {raw:.0} µV with pulses and {clean:.0} µV cancelled");
    ensure!(raw > 4.0 * quiet && raw > 4.0 * clean, "{sizes}");
    ensure!(raw_ink > 2.0 * clean_ink && clean_ink > 0.01, "ink of {raw_ink}, then {clean_ink}");
    browser.click("#pause")?;
    look(browser, pictures, "experiment")?;
    browser.click("#pause")?;

    browser.fill("#note", MARKUP)?;
    browser.press("Enter")?;
    browser.until_says("#markers", MARKUP)?;
    browser.click("#record")?;
    browser.until_says("#toasts", "Wrote")?;
    let info =
        output(Command::new(stimcore()?).arg("info").arg(folder.path().join("session.edf")))?;
    ensure!(info.contains("8 channels") && info.contains("µV"), "{info}");
    browser.click("#stop")?;
    see_it_end(browser)?;

    stimulate(browser)?;
    browser.close_tab()?;
    browser.open(&gui.address)?;
    browser.until_says("#toasts", "closed or froze")?;
    see_it_end(browser)?;

    browser.fill("#engine [name=rate_hz]", "100")?;
    browser.value("program.keys.watchdog_ms = 500; programChanged()")?;
    browser.until_says("#verdict", "Not loaded")?;
    browser.click("#load-program")?;
    browser.until_says("#load-program", "Loaded")?;
    let frozen = "$('toasts').replaceChildren(); order('arm').then(() => { \
                  for (const end = Date.now() + 2000; Date.now() < end; ); })";
    browser.value(frozen)?;
    browser.until_says("#toasts", "closed or froze")?;
    see_it_end(browser)?;
    Ok(format!("traces after {first_traces:.1} s; {sizes}"))
}

pub fn closed_loop(pictures: Option<&Path>) -> Result<String> {
    let (folder, browser) = (tempfile::tempdir()?, &mut Browser::start()?);
    let gui = Gui::start(folder.path(), &["--sim", "soc-rhs-ulx3s", "--electrode-ohms", "21=2M"])?;
    browser.open(&gui.address)?;
    browser.click("#tabs [name=Impedance]")?;
    browser.click("#measure")?;
    browser.until_says("#impedances :nth-child(22)", "MΩ")?;
    browser.until("!$('measure').disabled")?;
    pictures.map(|to| browser.screenshot(&to.join("impedance.png"))).transpose()?;

    // A shape drawn on two picked electrodes, and saved.
    browser.click("#tabs [name=Stimulation]")?;
    browser.click(".grid.wide :nth-child(5)")?;
    browser.click(".grid.wide :nth-child(7)")?;
    browser.select("[name=shape]", "custom")?;
    let [x, y, width, height] = browser.place(".sketch")?;
    browser.until("document.querySelector('.sketch').width != 300")?;
    browser.drag(&[[x + 80.0, y + 0.7 * height], [x + width - 20.0, y + 0.3 * height]])?;
    browser.until("!program.error && new Set(program.checked.engines[0].pulse.steps.map((step) => step[1])).size > 3")?;
    pictures.map(|to| browser.screenshot(&to.join("drawn.png"))).transpose()?;
    let download = json!({"behavior": "allow", "downloadPath": folder.path()});
    browser.call("Browser.setDownloadBehavior", download)?;
    browser.click("#save-program")?;

    load(browser, "loops/beta-gate.json", "while beta")?;
    browser.click("#tabs [name=Registers]")?;
    browser.fill("#register-filter", "stim_watchdog")?;
    browser.click("#register-list details:not([hidden]) summary")?;
    browser.until("document.querySelector('#register-list [name=timeout]')?.value > 0")?;
    browser.fill("#register-list [name=timeout]", "20000")?;
    browser.press("Enter")?;
    browser.until("document.querySelector('[name=watchdog_ms]').value > 6000 && isLoaded()")?;
    pictures.map(|to| browser.screenshot(&to.join("registers.png"))).transpose()?;

    browser.click("#tabs [name=Detector]")?;
    stimulate(browser)?;
    browser.watch(1.0)?;
    let [x, y, ..] = browser.place("#features canvas")?;
    let from = y + browser.number("detector.plots[0].y(40)")?;
    browser.drag(&[[x + 200.0, from - 1.0], [x + 200.0, from - 10.0], [x + 200.0, from - 20.0]])?;
    browser.until("device.status.features[0].thresholds[1] > 41 && isLoaded()")?;
    let threshold = browser.number("Number(document.querySelector('[name=threshold]').value)")?;
    browser
        .until(&format!("Math.abs(device.status.features[0].thresholds[1] - {threshold}) < 0.1"))?;
    browser.watch(1.0)?;
    browser.until("[PULSE, DETECTED].every((bit) => store.marks.some((marks) => marks & bit))")?;
    browser.click("#pause")?;
    look(browser, pictures, "loop")?;
    browser.press("Escape")?;
    see_it_end(browser)?;

    let mut check = Command::new(stimcore()?);
    let saved = folder.path().join("program.json");
    output(check.args(["stim", "check", "--design", "soc-rhs-ulx3s"]).arg(&saved))?;
    let keys: serde_json::Value = serde_json::from_slice(&fs::read(saved)?)?;
    let engine = &keys["engines"][0];
    ensure!(
        engine["electrodes"] == json!([4, 6]) && engine["phases"][0]["shape"] == "custom",
        "{keys}"
    );
    Ok(format!("the threshold was dragged from 40 to {threshold} µV"))
}
