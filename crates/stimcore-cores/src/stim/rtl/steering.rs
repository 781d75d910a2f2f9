//! Lets a detector or a list stand in for an engine's trigger pin, and set its amplitude.
//!
//! Both come in ahead of the sequencer, so their pulses are those of the checked settings, or
//! weaker, and pass the monitor as any others do.

use stimcore_hdl::prelude::*;

use super::engine::{Engine, Segment, Steering};
use super::queue::{Listed, queue};
use super::response::{DecisionPins, Followers, Settings, respond};
use super::supervisor::Commands;
use crate::stim::Fault;
use crate::stim::closed_loop::{Action, ClosedLoop, TriggerSource};

pub fn steer(
    m: &Builder,
    design: ClosedLoop,
    port: &RegisterPort,
    engines: &[Engine],
    commands: &Commands,
    [scan_begins, sample]: [Signal; 2],
) {
    let sources = sources(m, port, engines, commands);
    let follows = |number: usize| sources[number].eq(TriggerSource::Detector);
    let any_follower = |holds: &dyn Fn(&Engine) -> Signal| {
        cat(engines.iter().enumerate().map(|(n, engine)| follows(n) & holds(engine))).any()
    };
    // Each is steady for cycles before a scan, so a register costs nothing and shortens the path.
    let followers = Followers {
        are_running: any_follower(&Engine::is_running),
        in_train: m.delay("in_train", any_follower(&|e| Segment::is_in_train(e.segment))),
        in_holdoff: m.delay("in_holdoff", any_follower(&|e| e.segment.eq(Segment::Holdoff))),
    };
    let (settings, decision) = (settings(port), decision(m));
    let times = [scan_begins, sample, commands.armed];
    let response =
        m.scope("loop", || respond(m, design.most, settings, decision, followers, times));
    commands.flag(m, Fault::LoopTime, response.is_over_time);
    commands.flag(m, Fault::LoopBlind, response.is_blind);
    port.status("loop_status", &[("live", response.is_live), ("amplitude", response.amplitude)]);

    let listed: Vec<_> = sources.iter().map(|source| source.eq(TriggerSource::List)).collect();
    let list = m.scope("list", || {
        queue(m, design.queue_depth, port, engines, &listed, commands, scan_begins)
    });
    let ramps = settings.action.eq(Action::Ramp);
    for (number, engine) in engines.iter().enumerate() {
        let Some(Steering { is_steered, trigger, stop, amplitude, .. }) = engine.steering else {
            continue;
        };
        let Listed { is_due, amplitude: listed_amplitude } = list.engines[number];
        is_steered.set(follows(number) | listed[number]);
        trigger.set(mux(listed[number], is_due, response.trigger));
        stop.set(listed[number] & list.ends);
        let unlisted = mux(follows(number) & ramps, response.amplitude, amplitude.shape().max());
        m.when(scan_begins & !Segment::is_in_pulse(engine.segment), || {
            amplitude.set(mux(listed[number], listed_amplitude, unlisted))
        });
    }
}

/// A running engine that left its loop would leave its amplitude and its ceiling too.
fn sources(
    m: &Builder,
    port: &RegisterPort,
    engines: &[Engine],
    commands: &Commands,
) -> Vec<Signal> {
    let window = port.window("trigger_source");
    let (written, asked) = (window.selected & window.write, window.data.get("select"));
    let source = |(number, engine): (usize, &Engine)| {
        let source = m.reg(&format!("engine{number}_source"), asked.shape(), TriggerSource::Pin);
        let changes = written & window.index.eq(number) & asked.ne(source);
        m.when(changes & !engine.is_running(), || source.set(asked));
        commands.flag(m, Fault::Refused, changes & engine.is_running());
        source
    };
    let sources: Vec<_> = engines.iter().enumerate().map(source).collect();
    let read = pick(window.index, sources.iter().copied());
    window.respond(true.into(), &[("select", read)]);
    sources
}

fn settings(port: &RegisterPort) -> Settings {
    let fields = port.setting("loop");
    Settings {
        action: fields.get("action"),
        lower: fields.get("lower"),
        upper: fields.get("upper"),
        rise: port.setting("loop_rise").get("slope"),
        fall: port.setting("loop_fall").get("slope"),
        on_ticks: port.setting("loop_on_limit").get("ticks"),
        recovery: port.setting("loop_recovery").get("share"),
    }
}

impl DecisionPins {
    /// Where there is no detector.
    pub fn absent() -> Self {
        let low = constant(0, BIT);
        Self { decided: low, level: constant(0, unsigned(2)), active: low, fire: low, blind: low }
    }

    /// Drives those of a stimulator.
    pub fn connect(self, stimulator: &Instance) {
        for (name, pin) in self.fields() {
            let prefix = if name == "decided" { "" } else { "decision_" };
            stimulator.set(&format!("{prefix}{name}"), pin);
        }
    }
}

pub fn decision(m: &Builder) -> DecisionPins {
    let input = |name, shape, doc| m.input(name, shape).doc(doc);
    DecisionPins {
        decided: input("decided", BIT, "High for one cycle with each decision of a detector."),
        level: input("decision_level", unsigned(2), "0 lowers a ramp, 1 holds it, 2 raises it."),
        active: input("decision_active", BIT, "Opens a gate."),
        fire: input("decision_fire", BIT, "Triggers a train."),
        blind: input("decision_blind", BIT, "The detector has no good samples."),
    }
}
