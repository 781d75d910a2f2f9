//! The arm bit, the commands, the watchdog and the faults.

use stimcore_hdl::prelude::*;

use super::checker::Checker;
use super::engine::Engine;
use super::gather;
use super::timebase::Timebase;
use crate::stim::params::Params;
use crate::stim::registers::{WATCHDOG_SHIFT, default_watchdog};

/// What the engines are told.
pub struct Commands {
    pub armed: Signal,
    /// It is armed, and stays so after this clock edge.
    pub permit: Signal,
    /// Every engine must stop, and none may start.
    pub halt: Signal,
    /// A bit for each engine. They count only as a scan begins.
    pub start: Signal,
    pub stop: Signal,
}

pub fn supervisor(
    m: &Builder,
    params: &Params,
    port: &RegisterPort,
    time: &Timebase,
    engines: &[Engine],
    checker: &Checker,
) -> Commands {
    let armed = m.reg("armed", BIT, 0);
    let pin = m.input("emergency_stop", BIT);
    pin.doc("Asynchronous. Cuts all current within three cycles, and runs charge recovery.");
    let emergency = m.pipeline("emergency_pin", pin, 2)[2] | port.command("emergency").get("now");
    let link =
        m.input("link_reset", BIT).doc("As emergency_stop, in step with clk, from the link.");
    let (cut, refused) = (m.wire("cut", BIT), m.wire("refused", BIT));
    let mut events = vec![
        ("emergency", emergency),
        ("watchdog", m.scope("watchdog", || watchdog(m, params, port, time.tick, armed))),
        ("link", link),
        ("cut", cut),
        ("refused", refused),
    ];
    events.extend(checker.over_limit.map(|_, over_limit| over_limit & checker.refused).fields());
    let faults = port.sticky("faults", &events);

    let running = gather(engines, Engine::is_running);
    let (arms, disarms) = control(m, port, time.scan_begins, armed);
    let timed_out = faults.get("watchdog");
    let drops = m.named("drops", emergency | link | disarms | timed_out & !running.any());
    // An engine that was cut must finish its recovery, or arming would resume its pulse.
    let blocked = faults.get("emergency") | faults.get("link") | timed_out | running.any();
    let stays_armed = (armed | arms & !blocked) & !drops;
    armed.set(stays_armed);
    cut.set(armed & drops & gather(engines, |engine| engine.drive.connected).any());

    let halt = m.named("halt", !armed | timed_out);
    let (start, stop) = run(port, time.scan_begins);
    let unable = !gather(engines, Engine::has_settings) | halt.repeat(start.width());
    refused.set(arms & !stays_armed | time.scan_begins & (start & unable).any());

    port.status("status", &[("running", running), ("pending", gather(engines, |e| e.pending))]);
    m.output("armed", armed).doc("The arm bit.");
    m.output("fault", faults.word().any()).doc("A fault is flagged.");
    Commands { armed, permit: m.named("permit", armed & !drops), halt, start, stop }
}

/// Arming waits for a scan to begin, and disarming for nothing.
fn control(
    m: &Builder,
    port: &RegisterPort,
    scan_begins: Signal,
    armed: Signal,
) -> (Signal, Signal) {
    let window = port.window("control");
    let (written, arm) = (window.selected & window.write, window.data.get("arm"));
    let done = !(window.write & arm) | scan_begins;
    window.respond(done, &[("arm", armed)]);
    (m.named("arms", written & arm & scan_begins), m.named("disarms", written & !arm))
}

/// The write waits for a scan to begin, so that engines started together keep in step.
fn run(port: &RegisterPort, scan_begins: Signal) -> (Signal, Signal) {
    let window = port.window("run");
    let order = |name| window.data.get(name).only_if(window.selected & window.write);
    let commands = (order("start"), order("stop"));
    let done = !window.write | scan_begins;
    window.respond(done, &[]);
    commands
}

/// Returns whether it has expired. Setting the timeout restarts it, so equality is enough.
fn watchdog(
    m: &Builder,
    params: &Params,
    port: &RegisterPort,
    tick: Signal,
    armed: Signal,
) -> Signal {
    let window = port.window("watchdog");
    let (written, value) = (window.selected & window.write, window.data.get("timeout"));
    let timeout = m.reg("timeout", value.shape(), default_watchdog(params));
    m.when(written, || timeout.set(value));
    window.respond(true.into(), &[("timeout", timeout)]);

    let ticks = m.reg("ticks", timeout.shape().wider(WATCHDOG_SHIFT), 0);
    let expired = m.named("expired", timeout.any() & (ticks >> WATCHDOG_SHIFT).eq(timeout));
    m.when(!armed | written | port.command("feed").get("watchdog"), || ticks.set(0))
        .else_when(tick & !expired, || ticks.set_wrapped(ticks + 1));
    expired
}
