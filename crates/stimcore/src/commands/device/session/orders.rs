//! What a page or a script can ask of a session.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use serde_json::{Value, json};
use stimcore_cores::design::RegisterValue;
use stimcore_cores::detector;
use stimcore_cores::nlc::Calibration;
use stimcore_cores::soc::{Source, Stage};
use stimcore_hdl::Enumeration;
use stimcore_signals::numbers::significant;

use super::Session;
use crate::commands::device::view::{SourceName, View};
use crate::commands::device::{chips, registers};

/// The words in a test of the link.
const LOOPBACK_WORDS: u32 = 1000;
/// The registers whose use by anyone else would spoil the stream.
const STREAM_REGISTERS: [&str; 5] = ["cursor", "capture", "feed", "skip", "event_hold"];

/// As JSON, an object with the order's name under `do`.
#[derive(Deserialize)]
#[serde(tag = "do", rename_all = "snake_case", deny_unknown_fields)]
pub enum Order {
    View {
        channels: Option<Vec<usize>>,
        decimate: Option<u32>,
        source: Option<SourceName>,
    },
    Bypass {
        stage: String,
        on: bool,
    },
    Check {
        program: String,
    },
    Load {
        program: String,
        folder: Option<PathBuf>,
    },
    Arm {},
    Start {},
    Stop {},
    Cut {},
    ClearFaults {},
    Detect {
        settings: detector::Settings,
    },
    Threshold {
        feature: usize,
        threshold: f64,
        lower_threshold: Option<f64>,
    },
    Impedance {
        channel: usize,
    },
    Read {
        name: String,
    },
    Write {
        name: String,
        value: String,
    },
    /// A calibration comes as a file's name and text.
    Calibrate {
        name: String,
        text: String,
    },
    Compare {
        name: String,
        text: String,
    },
    Vectors {},
    Loopback {},
    Record {
        name: String,
        flags: bool,
    },
    Note {
        text: String,
    },
    Finish {},
    Status {},
}

impl Order {
    /// Whether someone who only watches may give it.
    pub fn is_for_anyone(&self) -> bool {
        matches!(self, Self::Stop {} | Self::Cut {} | Self::Status {})
    }
}

impl Session {
    pub fn obey(&mut self, order: Order) -> Result<Value> {
        if !matches!(order, Order::Check { .. } | Order::Read { .. } | Order::Threshold { .. }) {
            (self.looked, self.survey) = (None, Value::Null);
        }
        match order {
            Order::Check { program } => return self.check(&program),
            Order::Load { program, folder } => return self.load(&program, folder),
            Order::Impedance { channel } => return self.impedance(channel),
            Order::Read { name } => return self.read(&name),
            Order::Vectors {} => return self.test_vectors(),
            Order::Status {} => return self.look(),
            Order::Loopback {} => {
                self.ensure_disarmed("testing the link")?;
                let repeats = self.board.host.loop_back(LOOPBACK_WORDS)?;
                return Ok(json!({"words": LOOPBACK_WORDS, "repeats": repeats}));
            }
            Order::View { channels, decimate, source } => {
                self.change_view(channels, decimate, source)
            }
            Order::Bypass { stage, on } => self.bypass(&stage, on),
            Order::Arm {} => self.arm(),
            Order::Start {} => self.start(),
            Order::Stop {} => self.stop(),
            Order::Cut {} => self.cut(),
            Order::ClearFaults {} => self.clear_faults(),
            Order::Detect { settings } => self.detect(settings),
            Order::Threshold { feature, threshold, lower_threshold } => {
                self.set_thresholds(feature, threshold, lower_threshold)
            }
            Order::Write { name, value } => self.write(&name, &value),
            Order::Calibrate { name, text } => self.calibrate(parse_calibration(&name, &text)?),
            Order::Compare { name, text } => {
                self.ensure_disarmed("comparing a calibration")?;
                self.board.params.compare(&mut self.board.host, &parse_calibration(&name, &text)?)
            }
            Order::Record { name, flags } => self.record(&name, flags),
            Order::Note { text } => self.add_note(&text),
            Order::Finish {} => {
                ensure!(self.recording.is_some(), "nothing is being recorded");
                self.look_at_link().map(|()| self.end_recording(None))
            }
        }
        .map(|()| Value::Null)
    }

    fn ensure_not_recording(&self, doing: &str) -> Result<()> {
        ensure!(self.recording.is_none(), "finish the recording before {doing}");
        Ok(())
    }

    fn change_view(
        &mut self,
        channels: Option<Vec<usize>>,
        decimate: Option<u32>,
        source: Option<SourceName>,
    ) -> Result<()> {
        self.ensure_not_recording("changing its channels, rate or source")?;
        let chosen = channels.unwrap_or(self.view.chosen.clone());
        let view = View::check(&mut self.board, source, chosen, decimate)?;
        if view.source != self.view.source {
            self.ensure_disarmed("changing the source, which restarts the canceller")?;
        }
        self.open(view)
    }

    /// Whether the device still gives the stream that is being followed.
    fn is_view_kept(&mut self) -> Result<bool> {
        let mut driver = self.board.driver();
        Ok(driver.source()? == self.view.source
            && driver.output_rate_hz(Stage::Nlc)? == self.view.rate_hz)
    }

    fn bypass(&mut self, name: &str, is_bypassed: bool) -> Result<()> {
        let stage = self.board.stage(name)?;
        let retimes = [Stage::Decimator, Stage::BandSplit].contains(&stage);
        if retimes {
            self.ensure_not_recording("changing its rate")?;
        }
        self.board.driver().bypass(stage, is_bypassed)?;
        if retimes && let Err(error) = self.reopen() {
            self.board.driver().bypass(stage, !is_bypassed)?;
            return self.reopen().and(Err(error));
        }
        self.note(&format!("{} {}", stage.keyword(), if is_bypassed { "bypassed" } else { "on" }));
        Ok(())
    }

    fn clear_faults(&mut self) -> Result<()> {
        self.board.clear_faults()?;
        if self.halted.is_some() { self.reopen() } else { Ok(()) }
    }

    fn detect(&mut self, settings: detector::Settings) -> Result<()> {
        ensure!(
            self.board.driver().stimulator().steered()?.0 == 0,
            "a program's loop has the detector; change it in that program, or load one without"
        );
        let driver = self.board.params.detector(&settings)?;
        driver.load(&mut self.board.host)?;
        self.detector = Some((settings, driver));
        Ok(())
    }

    fn impedance(&mut self, channel: usize) -> Result<Value> {
        self.ensure_not_recording("measuring impedance, whose current would be in it")?;
        let found = self.board.chips_for("an impedance test")?.impedance(channel)?;
        let faults = chips::link_faults(&self.board.params, &mut self.board.host)?;
        ensure!(faults.is_empty(), "the test was stopped.{}", chips::explain(&faults));
        Ok(json!({"ohms": found.ohms, "degrees": found.degrees, "hertz": found.hertz}))
    }

    fn check_name(name: &str) -> Result<()> {
        let register = name.split(['[', '.']).next().unwrap_or(name);
        ensure!(!STREAM_REGISTERS.contains(&register), "{register} is in use for the samples");
        Ok(())
    }

    fn read(&mut self, name: &str) -> Result<Value> {
        Self::check_name(name)?;
        Ok(serde_json::to_value(registers::read(&mut self.board, name)?)?)
    }

    fn write(&mut self, name: &str, value: &str) -> Result<()> {
        Self::check_name(name)?;
        if name.starts_with("rhs_") {
            self.ensure_not_recording("writing to the chips, which may stop their frames")?;
        }
        let write = RegisterValue::parse(&self.board.map, name, value)?;
        let written = registers::write(&mut self.board, &write);
        self.is_program_stale |= name.starts_with("stim_");
        self.adopt()?;
        written?;
        self.note(&format!("{name} = {value}"));
        if let Some(rest) = name.strip_prefix("detector_feature") {
            self.follow_detector(rest)?;
        }
        if self.board.driver().source()? == Source::Off {
            self.halt("the source is off");
        } else if self.halted.is_some() || !self.is_view_kept()? {
            self.halt("a register changed its rate or its source");
            self.reopen().context("it was written, but no samples can come now")?;
        }
        Ok(())
    }

    /// After a write to a feature's register, whose name ends with `rest`. Only a threshold can be
    /// told back in the settings' units, so after any other write those no longer hold.
    fn follow_detector(&mut self, rest: &str) -> Result<()> {
        let number = usize::from(rest.starts_with('1'));
        let is_threshold = rest.contains("_lower") || rest.contains("_upper");
        self.detector = self.detector.take().filter(|_| is_threshold);
        let Some((_, driver)) = &self.detector else { return Ok(()) };
        match driver.measure(&mut self.board.host)?.get(number).map(|own| own.thresholds) {
            Some([lower, upper]) if lower.abs() <= upper.abs() => {
                let [lower, upper] = [lower, upper].map(|level| significant(level, 9));
                self.set_thresholds(number, upper, Some(lower).filter(|&lower| lower != upper))
            }
            _ => Ok(()),
        }
    }

    fn calibrate(&mut self, calibration: Calibration) -> Result<()> {
        self.ensure_disarmed("loading a calibration")?;
        self.ensure_not_recording("loading a calibration, which changes its unit")?;
        self.board.driver().calibrate(&calibration)?;
        self.loaded.calibration = Some(calibration);
        self.reopen()
    }

    fn test_vectors(&mut self) -> Result<Value> {
        self.ensure_disarmed("feeding test vectors")?;
        self.ensure_not_recording("feeding test vectors")?;
        self.halt("test vectors are being fed");
        let (board, calibration) = (&mut self.board, self.loaded.calibration.as_ref());
        let tested = board.params.test_vectors(&mut board.host, calibration);
        self.open(self.view.clone())?;
        let tested = tested?;
        let stages: Vec<String> = tested.stages.iter().map(|stage| stage.keyword()).collect();
        Ok(json!({"stages": stages, "fed": tested.fed, "compared": tested.compared}))
    }
}

/// A file's ending tells its format.
fn parse_calibration(name: &str, text: &str) -> Result<Calibration> {
    let is_table = [".csv", ".tsv", ".txt"].iter().any(|end| name.to_lowercase().ends_with(end));
    let ending = if is_table { ".csv" } else { ".json" };
    let mut file = tempfile::Builder::new().suffix(ending).tempfile()?;
    file.write_all(text.as_bytes())?;
    let path = file.path().display().to_string();
    Calibration::read(file.path())
        .map_err(|e| anyhow::anyhow!(format!("{e:#}").replace(&path, name)))
}
