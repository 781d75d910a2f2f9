//! The command on a serial port.

use std::process::{Child, Command, Stdio};
use std::sync::atomic::Ordering::SeqCst;

use serialport::{SerialPort, TTYPort};
use stimcore_cores::Design;

use crate::lab::{Lab, assert_says, stderr};
use crate::terminal::Terminal;
use crate::{DESIGN, PROGRAM, lab, read};

const CLEAN: u64 = u64::MAX;
/// The program's watchdog, in cycles.
const WATCHDOG: u64 = 800_000;
const LONG_RECORDING: &str =
    "record --source artifact --program dbs.json --seconds 1000 --out long.csv";

/// The small design on a terminal, and the start of a command line for it.
fn connect(spacing: u64) -> (Terminal, String) {
    let terminal = Terminal::new(Design::from_json(DESIGN).unwrap(), spacing);
    let device = format!("device --port {} --design small.json", terminal.path);
    (terminal, device)
}

/// A command that is ended with the test, if not before.
struct Running(Option<Child>);

impl Running {
    fn new(lab: &Lab, arguments: &str) -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_stimcore"));
        command.current_dir(lab.path("")).args(arguments.split(' '));
        Self(Some(command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap()))
    }

    fn interrupt(&self) {
        let id = self.0.as_ref().unwrap().id();
        assert!(
            Command::new("sh").args(["-c", &format!("kill -INT {id}")]).status().unwrap().success()
        );
    }

    /// Whether it succeeded, and its errors.
    fn end(mut self) -> (bool, String) {
        let output = self.0.take().unwrap().wait_with_output().unwrap();
        (output.status.success(), String::from_utf8_lossy(&output.stderr).into())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Some(child) = &mut self.0 {
            _ = child.kill().and_then(|()| child.wait());
        }
    }
}

#[test]
fn a_line_that_drops_and_corrupts_bytes_gives_the_same_samples() {
    let (lab, (terminal, device)) = (lab(), connect(1201));
    lab.ok("device --sim small.json replay codes.csv --out clean.npy");
    lab.ok(&format!("{device} replay codes.csv --out noisy.npy"));
    assert_eq!(read(&lab, "noisy.npy").frames(), read(&lab, "clean.npy").frames());

    assert_says(&lab.ok(&format!("{device} loopback --words 300")), "300 words came back");
    let record = "record --source artifact --program dbs.json --seconds 0.15 --out live.npy";
    assert_says(&lab.ok(&format!("{device} {record}")), "225 frames");
    assert!(read(&lab, "live.npy").frames().iter().all(|value| value.is_finite()));
    assert!(terminal.watch.pulses.load(SeqCst) > 3 && terminal.watch.damaged.load(SeqCst) > 15);
}

#[test]
fn killing_the_host_stops_stimulation_through_the_watchdog() {
    let (lab, (terminal, device)) = (lab(), connect(701));
    let watch = terminal.watch.clone();
    let host = Running::new(&lab, &format!("{device} start --program dbs.json"));
    // Half as long again as the watchdog would let it run unfed.
    terminal.until(|watch| watch.pulses.load(SeqCst) > 39);
    drop(host);
    let killed = watch.cycles.load(SeqCst);
    terminal.run(WATCHDOG + 40_000);
    let (pulses, armed_for) = (watch.pulses.load(SeqCst), watch.armed_until.load(SeqCst) - killed);
    assert!(armed_for < WATCHDOG + 20_000, "armed for {armed_for} more cycles");

    terminal.release();
    let status = lab.ok(&format!("{device} status"));
    assert_says(&status, "disarmed, none running");
    assert_says(&status, "fault       watchdog");
    assert_says(&lab.error(&format!("{device} start")), "--clear-faults");
    assert_eq!(watch.pulses.load(SeqCst), pulses);

    let host = Running::new(&lab, &format!("{device} start --clear-faults"));
    terminal.until(|watch| watch.pulses.load(SeqCst) > pulses + 1);
    watch.pressed.store(true, SeqCst);
    let (succeeded, errors) = host.end();
    assert!(!succeeded);
    assert_says(&errors, "stimulation was stopped. An emergency stop");
}

#[test]
fn the_button_fails_the_command_whichever_request_it_comes_before() {
    let (lab, (terminal, device)) = (lab(), connect(CLEAN));
    lab.ok(&format!("{device} load --program dbs.json"));
    for request in 1.. {
        terminal.watch.requests_to_press.store(request, SeqCst);
        let call = lab.call(&format!("{device} start --clear-faults --seconds 1e-6"));
        if !terminal.watch.pressed.swap(false, SeqCst) {
            assert!(request > 8, "it was armed for only {} requests", request - 1);
            call.success();
            break;
        }
        assert_says(&stderr(call.append_context("request", request).code(1)), "An emergency stop");
    }
}

#[test]
fn the_button_just_before_a_recording_ends_is_reported_and_the_recording_is_kept() {
    let (lab, (terminal, device)) = (lab(), connect(CLEAN));
    let host = Running::new(&lab, &format!("{device} {LONG_RECORDING}"));
    terminal.until(|watch| watch.pulses.load(SeqCst) > 2);
    terminal.watch.pressed.store(true, SeqCst);
    terminal.until(|watch| !watch.is_armed());
    host.interrupt();
    let (succeeded, errors) = host.end();
    assert!(!succeeded);
    assert_says(&errors, "An emergency stop");
    assert!(read(&lab, "long.csv").frames().len() > 200);
}

#[test]
fn an_interrupt_ends_stimulation_without_a_fault_and_keeps_the_recording() {
    let (lab, (terminal, device)) = (lab(), connect(CLEAN));
    let host = Running::new(&lab, &format!("{device} {LONG_RECORDING}"));
    terminal.until(|watch| watch.pulses.load(SeqCst) > 2);
    host.interrupt();
    let (succeeded, errors) = host.end();
    assert!(succeeded, "{errors}");
    assert!(read(&lab, "long.csv").frames().len() > 200);
    let status: serde_json::Value = lab.ok(&format!("{device} status --json")).parse().unwrap();
    assert_eq!((&status["armed"], &status["faults"]), (&false.into(), &serde_json::json!([])));
}

#[test]
fn a_board_keeps_what_is_loaded_and_written_between_commands() {
    let (lab, (_terminal, device)) = (lab(), connect(CLEAN));
    lab.ok(&format!("{device} write asar_channel[2].gate level"));
    lab.ok(&format!("{device} write asar_channel[2].step 0x3"));
    assert_says(&lab.ok(&format!("{device} read asar_channel[2]")), "step 3, ");
    assert_eq!(
        lab.ok(&format!("{device} read asar_channel[2].gate")),
        "asar_channel[2].gate = level\n"
    );
    assert_says(&lab.error(&format!("{device} start")), "no program has been loaded");
    lab.ok(&format!("{device} load --program dbs.json"));
    assert_says(&lab.ok(&format!("{device} start --seconds 0.05")), "stimulating with engine 1");
    lab.ok(&format!("{device} --set stim_watchdog=0 --set stim_control=1 write stim_run.start 2"));
    assert_says(&lab.ok(&format!("{device} status")), "2 engines, armed, engine 1 running");
    lab.ok(&format!("{device} stop"));
    let status = lab.ok(&format!("{device} status"));
    assert!(status.contains("disarmed, none running") && !status.contains("fault"), "{status}");
}

#[test]
fn a_preset_is_recognised_and_any_other_design_is_refused() {
    let lab = lab();
    let preset = Terminal::new(Design::preset("soc-icebreaker").unwrap(), CLEAN);
    let device = format!("device --port {}", preset.path);
    assert_says(&lab.ok(&format!("{device} status")), "soc_icebreaker");
    let error = lab.error(&format!("{device} --design soc-ulx3s --set source=artifact status"));
    assert_says(&error, "design is not soc-ulx3s");
    assert_says(&lab.ok(&format!("{device} status")), "source off");
    drop(preset);

    let (other, _) = connect(CLEAN);
    assert_says(&lab.error(&format!("device --port {} status", other.path)), "is not a preset");
}

#[test]
fn a_port_that_is_missing_or_silent_is_an_error() {
    let lab = lab();
    assert_says(&lab.error("device --port ./absent status"), "cannot open ./absent");
    let (_far_end, near_end) = TTYPort::pair().unwrap();
    let error = lab.error(&format!("device --port {} status", near_end.name().unwrap()));
    assert_says(&error, "no system answers");
}

#[test]
fn a_triggered_program_is_not_loaded_over_a_running_engine() {
    let (lab, (terminal, device)) = (lab(), connect(CLEAN));
    let unwatched = PROGRAM.replace("200", "0");
    lab.put("free.json", &unwatched);
    lab.put("edge.json", unwatched.replace(r#""rate_hz": 130"#, r#""start": "edge", "pulses": 1"#));
    lab.ok(&format!("{device} --program free.json --set stim_control=1 write stim_run.start 2"));
    assert_says(&lab.error(&format!("{device} load --program edge.json --strict")), "a warning");
    assert_says(&lab.error(&format!("{device} load --program edge.json")), "device stop");
    assert_says(&lab.ok(&format!("{device} read stim_active_mode[1].start")), "command");

    terminal.until(|watch| watch.pulses.load(SeqCst) > 0);
    lab.ok(&format!("{device} stop"));
    let pulses = terminal.watch.pulses.load(SeqCst);
    lab.ok(&format!("{device} start --program edge.json --seconds 0.01"));
    assert_eq!(terminal.watch.pulses.load(SeqCst), pulses);
    assert_says(&lab.ok(&format!("{device} status")), &format!("delivered   [0, {pulses}] pulses"));
}
