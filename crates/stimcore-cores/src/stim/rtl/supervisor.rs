//! The arm bit, the commands, the watchdog and the faults.

use stimcore_hdl::prelude::*;

use super::checker::Checker;
use super::engine::Engine;
use super::gather;
use super::timebase::Timebase;
use crate::stim::registers::{WATCHDOG_SHIFT, default_watchdog};
use crate::stim::{Fault, Params};

/// What the engines are told.
pub struct Commands {
    pub armed: Signal,
    /// It is armed, and stays so after this clock edge.
    pub permit: Signal,
    /// Every engine must stop, and no pulse may begin.
    pub halt: Signal,
    /// A bit for each engine. They count only as a scan begins, and with `is_written`.
    pub start: Signal,
    pub stop: Signal,
    /// The register that holds those is being written.
    pub is_written: Signal,
    /// A fault is flagged that lets pulses end, and then disarms.
    pub is_halted: Signal,
    /// A trip is flagged.
    pub tripped: Signal,
    /// For each fault that other parts find, a wire for them to raise.
    events: Vec<(Fault, Signal)>,
}

impl Commands {
    /// Flags `fault` after any cycle in which `happens` is high.
    pub fn flag(&self, m: &Builder, fault: Fault, happens: Signal) {
        match self.events.iter().find(|(known, _)| *known == fault) {
            Some((_, wire)) => _ = m.when(happens, || wire.set(1)),
            None => m.fail(format!("this design has no fault {}", fault.keyword())),
        }
    }
}

pub fn supervisor(
    m: &Builder,
    params: &Params,
    port: &RegisterPort,
    time: &Timebase,
    engines: &[Engine],
    checker: &Checker,
    armed: Signal,
) -> Commands {
    let wire = |fault: Fault| (fault, m.wire_or(&format!("flags_{}", fault.keyword()), BIT, 0));
    let events: Vec<_> = Fault::all(params).map(wire).collect();
    let names: Vec<_> = Fault::all(params).map(Fault::keyword).collect();
    let named = names.iter().zip(&events).map(|(name, &(_, wire))| (name.as_str(), wire));
    let faults = port.sticky("faults", &named.collect::<Vec<_>>());
    let any = |wanted: fn(Fault) -> bool| {
        cat(Fault::all(params).filter(|&f| wanted(f)).map(|f| faults.get(&f.keyword()))).any()
    };

    let emergency = stop_pin(m, params) | port.command("emergency").get("now");
    let link =
        m.input("link_reset", BIT).doc("As emergency_stop, in step with clk, from the link.");
    let (timed_out, tripped) = (faults.get("watchdog"), m.named("tripped", any(Fault::is_trip)));
    // It is flagged as a scan begins, so that no pulse which is already decided follows the flag.
    let expired = m.scope("watchdog", || watchdog(m, params, port, time.tick, armed));
    let times_out = expired & (time.scan_begins | timed_out);

    let running = gather(engines, Engine::is_running);
    let (arms, disarms) = control(m, port, time.scan_begins, armed);
    let is_halted = any(Fault::halts);
    let drops = emergency | link | disarms | tripped | is_halted & !running.any();
    let drops = m.named("drops", drops);
    // An engine that was cut must finish its recovery, or arming would resume its pulse.
    let stays_armed = (armed | arms & !any(Fault::bars_arming) & !running.any()) & !drops;
    armed.set(stays_armed);
    let not_armed = m.reg("not_armed", BIT, 1).doc("So that a flip of the arm bit is found.");
    not_armed.set(!stays_armed);

    let (halt, permit) =
        (m.named("halt", !armed | is_halted | times_out), m.named("permit", armed & !drops));
    let (start, stop, is_written) = run(port, time.scan_begins);
    let unable = !gather(engines, |engine| engine.may_start) | halt.repeat(start.width());
    let commands =
        Commands { armed, permit, halt, start, stop, is_written, is_halted, tripped, events };
    let mut connected = gather(engines, |engine| engine.drive.connected).any();
    if params.has_front_end && params.electrodes > 0 {
        // The chip is up to two ticks behind, and a recovery may last only one.
        connected = connected | m.enabled(time.tick, || m.delay("was_connected", connected));
    }
    let over_limit = checker.over_limit.map(|_, over| over & checker.refused);
    for (fault, happens) in [
        (Fault::Emergency, emergency),
        (Fault::Watchdog, times_out),
        (Fault::Link, link),
        (Fault::TripParity, armed.eq(not_armed)),
        (Fault::Cut, armed & drops & connected),
        (
            Fault::Refused,
            arms & !stays_armed | time.scan_begins & is_written & (start & unable).any(),
        ),
        (Fault::Amplitude, over_limit.amplitude),
        (Fault::PhaseCharge, over_limit.phase_charge),
        (Fault::NetCharge, over_limit.net_charge),
        (Fault::StartMode, over_limit.start_mode),
    ] {
        commands.flag(m, fault, happens);
    }
    if params.has_front_end {
        commands.flag(m, Fault::TripFrontEnd, m.input("front_end_fault", BIT));
    }
    if params.has_compliance {
        let pin = m.input("out_of_compliance", BIT);
        pin.doc("Asynchronous. Trips if it is high at the end of a tick of current.");
        let flows = gather(engines, |engine| engine.drive.anodic | engine.drive.cathodic).any();
        let is_out = m.pipeline("compliance_pin", pin, 2)[2];
        commands.flag(m, Fault::TripCompliance, is_out & time.tick & flows);
    }

    port.status("status", &[("running", running), ("pending", gather(engines, |e| e.pending))]);
    m.output("armed", armed).doc("The arm bit.");
    m.output("fault", faults.word().any()).doc("A fault is flagged.");
    commands
}

fn stop_pin(m: &Builder, params: &Params) -> Signal {
    let doc = "Asynchronous. Cuts all current within three cycles, and runs charge recovery.";
    let stops = match params.stop_active_low {
        false => m.input("emergency_stop", BIT).doc(doc),
        true => !m.input("emergency_stop_n", BIT).doc(&format!("{doc} Active low.")),
    };
    m.pipeline("emergency_pin", stops, 2)[2]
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
fn run(port: &RegisterPort, scan_begins: Signal) -> (Signal, Signal, Signal) {
    let window = port.window("run");
    let is_written = window.selected & window.write;
    let order = |name| window.data.get(name);
    let commands = (order("start"), order("stop"), is_written);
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
