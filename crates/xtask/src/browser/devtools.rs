//! `stimcore gui`, and a Chromium that is driven as a user would drive it: by mouse and keys.

use std::fs;
use std::io::{BufRead, BufReader, Lines};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value, json};
use tempfile::TempDir;
use tungstenite::{Message, WebSocket};

use crate::workspace::stimcore;

/// Only a check that fails waits so long.
const PATIENCE: Duration = Duration::from_secs(90);
const PAUSE: Duration = Duration::from_millis(40);

/// A process that ends with its owner.
pub struct Owned(pub Child);

impl Drop for Owned {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

pub struct Gui {
    pub process: Owned,
    pub address: String,
    /// Kept open, for it to go on writing.
    _lines: Lines<BufReader<ChildStdout>>,
}

impl Gui {
    pub fn start(folder: &Path, arguments: &[&str]) -> Result<Self> {
        let mut command = Command::new(stimcore()?);
        command.current_dir(folder).args(["gui", "--no-open"]).args(arguments);
        let mut process = Owned(command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn()?);
        let mut lines = BufReader::new(process.0.stdout.take().context("no output")?).lines();
        let address = lines.next().with_context(|| format!("{command:?} printed no address"))??;
        Ok(Self { process, address, _lines: lines })
    }
}

pub struct Browser {
    socket: WebSocket<TcpStream>,
    calls: u64,
    /// The tab that is being driven: its target and its session.
    tab: (Value, Value),
    _process: Owned,
    _profile: TempDir,
}

impl Browser {
    pub fn start() -> Result<Self> {
        let profile = tempfile::tempdir()?;
        let mut command = super::chromium(profile.path())?;
        command.args(["--remote-debugging-port=0", "--hide-scrollbars", "about:blank"]);
        let process = Owned(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn()?);
        let (file, end) =
            (profile.path().join("profile/DevToolsActivePort"), Instant::now() + PATIENCE);
        let (port, path) = loop {
            let text = fs::read_to_string(&file).unwrap_or_default();
            if let Some((port, path)) = text.split_once('\n') {
                break (port.to_owned(), path.to_owned());
            }
            ensure!(Instant::now() < end, "Chromium did not start");
            std::thread::sleep(PAUSE);
        };
        let stream = TcpStream::connect(format!("127.0.0.1:{port}"))?;
        stream.set_read_timeout(Some(PATIENCE))?;
        let (socket, _) = tungstenite::client(format!("ws://127.0.0.1:{port}{path}"), stream)?;
        Ok(Self { socket, calls: 0, tab: Default::default(), _process: process, _profile: profile })
    }

    /// Fails too if the page has thrown an error, or broken its content security policy.
    pub fn call(&mut self, method: &str, params: Value) -> Result<Value> {
        self.calls += 1;
        let mut call = json!({"id": self.calls, "method": method, "params": params});
        if !method.starts_with("Target.") && !method.starts_with("Browser.") {
            call["sessionId"] = self.tab.1.clone();
        }
        self.socket.send(Message::text(call.to_string()))?;
        loop {
            let message: Value = serde_json::from_str(self.socket.read()?.to_text()?)?;
            let is_error = message["params"]["entry"]["level"] == "error";
            ensure!(!is_error && message["method"] != "Runtime.exceptionThrown", "{message}");
            if message["id"] == self.calls {
                ensure!(message["error"].is_null(), "{method}: {message}");
                return Ok(message["result"].clone());
            }
        }
    }

    /// Opens a tab, and waits until it has drawn traces.
    pub fn open(&mut self, address: &str) -> Result<()> {
        let target =
            self.call("Target.createTarget", json!({"url": "about:blank"}))?["targetId"].take();
        let attach = json!({"targetId": target, "flatten": true});
        self.tab = (target, self.call("Target.attachToTarget", attach)?["sessionId"].take());
        self.call("Runtime.enable", json!({}))?;
        self.call("Log.enable", json!({}))?;
        self.resize(1440, 900)?;
        self.call("Page.navigate", json!({"url": address}))?;
        self.until("typeof hadControl != 'undefined' && traces.drawn > 0 && device.status")
    }

    pub fn close_tab(&mut self) -> Result<()> {
        self.call("Target.closeTarget", json!({"targetId": self.tab.0})).map(drop)
    }

    pub fn resize(&mut self, width: u32, height: u32) -> Result<()> {
        let size =
            json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false});
        self.call("Emulation.setDeviceMetricsOverride", size).map(drop)
    }

    pub fn value(&mut self, script: &str) -> Result<Value> {
        let asked = json!({"expression": script, "returnByValue": true, "awaitPromise": true});
        let mut answer = self.call("Runtime.evaluate", asked)?;
        ensure!(answer["exceptionDetails"].is_null(), "{script}: {answer}");
        Ok(answer["result"]["value"].take())
    }

    pub fn number(&mut self, script: &str) -> Result<f64> {
        self.value(script)?.as_f64().with_context(|| format!("{script} is no number"))
    }

    pub fn until(&mut self, script: &str) -> Result<()> {
        let end = Instant::now() + PATIENCE;
        while self.value(&format!("!!({script})"))? != true {
            if Instant::now() > end {
                let said =
                    "[...document.querySelectorAll('#state, .message')].map((e) => e.textContent)";
                bail!("this never held: {script}\nThe page says {}", self.value(said)?);
            }
            std::thread::sleep(PAUSE);
        }
        Ok(())
    }

    pub fn until_says(&mut self, selector: &str, text: &str) -> Result<()> {
        self.until(&format!("document.querySelector({selector:?})?.textContent.includes({text:?})"))
    }

    /// Lets this many seconds of samples come.
    pub fn watch(&mut self, seconds: f64) -> Result<()> {
        let end = self.number(&format!("store.end + {seconds} * store.rate"))?;
        self.until(&format!("store.end > {end}"))
    }

    /// The left, top, width and height of an element, once it can be used.
    pub fn place(&mut self, selector: &str) -> Result<[f64; 4]> {
        let element = format!("document.querySelector({selector:?})");
        self.until(&format!("{element}?.clientWidth && !{element}.closest(':disabled, [inert]')"))?;
        let script = format!(
            "{{ {element}.scrollIntoView({{ block: 'nearest' }}); \
             const box = {element}.getBoundingClientRect(); [box.x, box.y, box.width, box.height] }}"
        );
        Ok(serde_json::from_value(self.value(&script)?)?)
    }

    /// Presses at the first point, moves through the others, and lets go.
    pub fn drag(&mut self, points: &[[f64; 2]]) -> Result<()> {
        let moves = points[1..].iter().map(|point| ("mouseMoved", point));
        let ends = [("mousePressed", &points[0]), ("mouseReleased", &points[points.len() - 1])];
        for (kind, [x, y]) in [ends[0]].into_iter().chain(moves).chain([ends[1]]) {
            let event = json!({"type": kind, "x": x, "y": y, "button": "left", "buttons": 1, "clickCount": 1});
            self.call("Input.dispatchMouseEvent", event)?;
        }
        Ok(())
    }

    pub fn click(&mut self, selector: &str) -> Result<()> {
        let [x, y, width, height] = self.place(selector)?;
        self.drag(&[[x + width / 2.0, y + height / 2.0]])
    }

    /// Types over what a field holds.
    pub fn fill(&mut self, selector: &str, text: &str) -> Result<()> {
        self.click(selector)?;
        self.value("document.activeElement.select()")?;
        self.call("Input.insertText", json!({"text": text})).map(drop)
    }

    pub fn press(&mut self, key: &str) -> Result<()> {
        let text = if key == "Enter" { "\r" } else { "" };
        self.call("Input.dispatchKeyEvent", json!({"type": "keyDown", "key": key, "text": text}))
            .map(drop)
    }

    pub fn select(&mut self, selector: &str, value: &str) -> Result<()> {
        let element = format!("document.querySelector({selector:?})");
        let script =
            format!("{element}.value = {value:?}; {element}.dispatchEvent(new Event('change'))");
        self.value(&script).map(drop)
    }

    pub fn choose_file(&mut self, selector: &str, path: &Path) -> Result<()> {
        let element = json!({"expression": format!("document.querySelector({selector:?})")});
        let id = self.call("Runtime.evaluate", element)?["result"]["objectId"].take();
        self.call("DOM.setFileInputFiles", json!({"objectId": id, "files": [path]})).map(drop)
    }

    pub fn screenshot(&mut self, path: &Path) -> Result<()> {
        let picture = self.call("Page.captureScreenshot", json!({}))?;
        let text = picture["data"].as_str().context("no picture")?;
        Ok(fs::write(path, data_encoding::BASE64.decode(text.as_bytes())?)?)
    }
}

impl Drop for Browser {
    /// Its own way out takes its other processes along.
    fn drop(&mut self) {
        _ = self.call("Browser.close", json!({}));
        let end = Instant::now() + Duration::from_secs(5);
        while self._process.0.try_wait().is_ok_and(|ended| ended.is_none()) && Instant::now() < end
        {
            std::thread::sleep(PAUSE);
        }
    }
}
