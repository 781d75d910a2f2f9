//! What each engine keeps in flip-flops, and its pins.

use stimcore_hdl::prelude::*;

use super::bridge::bridge;
use super::checker::Checker;
use super::supervisor::Commands;
use super::timebase::Timebase;
use super::{Build, gather};

enumeration! {
    /// The order matters: a phase or a gap is `1ppg` in binary, where `pp` is the phase.
    pub enum Segment {
        Idle, Wait, Sync, Delay, Rest, Pause, Holdoff, Lead,
        Recovery, Tail, Phase1, Gap1, Phase2, Gap2, Phase3, Gap3,
    }
}

impl Segment {
    /// It lasts until something happens, and not for a time.
    pub fn is_untimed(segment: Signal) -> Signal {
        segment.eq(Segment::Idle) | segment.eq(Segment::Wait) | segment.eq(Segment::Sync)
    }

    /// From the first pulse's lead, or its wait for a strobe, to the last one's tail.
    pub fn is_in_train(segment: Signal) -> Signal {
        let outside = [Segment::Idle, Segment::Wait, Segment::Delay, Segment::Holdoff];
        !cat(outside.map(|other| segment.eq(other))).any()
    }

    pub fn is_in_pulse(segment: Signal) -> Signal {
        segment.msb() | segment.eq(Segment::Lead)
    }

    pub fn is_connected(segment: Signal) -> Signal {
        segment.msb() & segment.ne(Segment::Tail)
    }

    pub fn is_phase_or_gap(segment: Signal) -> Signal {
        segment.msb() & Self::phase(segment).any()
    }

    pub fn is_phase(segment: Signal) -> Signal {
        Self::is_phase_or_gap(segment) & !segment.bit(0)
    }

    /// The number, from one, of a phase or of the phase before a gap.
    pub fn phase(segment: Signal) -> Signal {
        segment.bits(1..3)
    }
}

bundle! {
    /// The outputs of a bridge.
    pub struct Drive {
        /// Selected leaves side A, or enters it.
        anodic, cathodic,
        /// The recovery short is closed.
        short,
        /// The DAC code, unsigned.
        code,
        /// From the lead to the tail.
        blanking,
        /// From the first phase to the end of the recovery.
        connected,
        /// The first cycle of a pulse's current.
        onset,
        /// The number of the phase being driven, or zero.
        phase,
    }
}

impl Drive {
    pub fn has_current(&self) -> Signal {
        self.anodic | self.cathodic | self.code.any()
    }
}

bundle! {
    /// What a loop or a list asks of an engine, which takes it as a scan begins.
    pub struct Steering {
        /// `trigger` stands in for the pin.
        is_steered, trigger,
        stop,
        /// The highest code of this pulse, and that of its tables, which bounds it.
        amplitude, peak,
    }
}

/// The sequencer sets `segment` to `anodic_first` a tick before they reach the pins.
pub struct Engine {
    pub segment: Signal,
    /// Its place in the table of a phase, and the DAC code there.
    pub step: Signal,
    pub level: Signal,
    pub anodic_first: Signal,
    /// Which of its two banks is active.
    pub bank: Signal,
    /// That bank has been written.
    pub loaded: Signal,
    /// The other bank holds an accepted commit.
    pub pending: Signal,
    /// The banks swap at this edge.
    pub swaps: Signal,
    /// Its last commit passed.
    pub may_start: Signal,
    /// Of the last commit that passed: it starts on a trigger, and it leaves net charge.
    pub is_triggered: Signal,
    pub is_unbalanced: Signal,
    /// A start, and a stop, that the sequencer has yet to carry out.
    pub starting: Signal,
    pub stopping: Signal,
    /// It is not idle in this tick.
    pub busy: Signal,
    /// The trigger as of this tick, and whether that is a change.
    pub trigger: Signal,
    pub trigger_changed: Signal,
    /// In a design with `closed_loop`.
    pub steering: Option<Steering>,
    pub drive: Drive,
    pub bridge: Instance,
}

impl Engine {
    pub fn new(m: &Builder, build: &Build, number: usize) -> Self {
        let table = build.params.table;
        m.scope(&format!("engine{number}"), || {
            let flag = |name| m.reg(name, BIT, 0);
            let bridge = m.instance("bridge", bridge(build));
            Self {
                segment: m.reg("segment", Segment::shape(), Segment::Idle),
                step: m.reg("step", indexing(table.steps), 0),
                level: m.data_reg("level", unsigned(table.code_bits)),
                anodic_first: flag("anodic_first"),
                bank: flag("bank"),
                loaded: flag("loaded"),
                pending: flag("pending"),
                swaps: m.wire_or("swaps", BIT, 0),
                may_start: flag("may_start"),
                is_triggered: flag("is_triggered"),
                is_unbalanced: flag("is_unbalanced"),
                starting: flag("starting"),
                stopping: flag("stopping"),
                busy: flag("busy"),
                trigger: flag("trigger"),
                trigger_changed: flag("trigger_changed"),
                steering: build.params.closed_loop.map(|_| Steering {
                    is_steered: m.wire("is_steered", BIT),
                    trigger: m.wire("steered_trigger", BIT),
                    stop: m.wire("steered_stop", BIT),
                    amplitude: m.reg("amplitude", unsigned(table.code_bits), 0),
                    peak: m.reg("peak", unsigned(table.code_bits), 1),
                }),
                drive: Drive::<i64>::default().map(|name, _| bridge.port(name)),
                bridge,
            }
        })
    }

    pub fn is_running(&self) -> Signal {
        self.busy | self.starting
    }

    /// A start that follows a stop waits until the engine has stopped.
    fn obey(&self, m: &Builder, time: &Timebase, commands: &Commands, number: u32) {
        m.when(time.tick, || self.busy.set(self.segment.ne(Segment::Idle)));
        m.when(time.scan_begins, || {
            let stop = commands.stop.bit(number) & commands.is_written | commands.halt;
            let stop = self.steering.map_or(stop, |steering| stop | steering.stop);
            let start =
                commands.start.bit(number) & commands.is_written & self.may_start | self.starting;
            self.starting.set(start & (!self.busy | self.stopping) & !stop);
            self.stopping.set(stop | self.stopping & self.busy);
        });
    }

    /// Swaps banks between pulses, unless the checker may be writing the spare one. An engine that
    /// is stopping keeps its settings to the end of its ramp.
    fn take_commit(&self, m: &Builder, time: &Timebase, checker: &Checker, n: usize) {
        let mine = checker.engine.eq(n);
        let between_pulses =
            m.named("between_pulses", !self.drive.blanking) & !(self.stopping & self.busy);
        m.when(
            time.scan_begins & self.pending & between_pulses & !(checker.is_busy() & mine),
            || {
                self.swaps.set(1);
                self.bank.set(!self.bank);
                self.loaded.set(1);
                self.pending.set(0);
            },
        );
        m.when(checker.accepted & mine, || {
            self.pending.set(1);
            self.is_triggered.set(checker.is_triggered);
            self.is_unbalanced.set(checker.net.any());
        });
        m.when((checker.accepted | checker.refused) & mine, || {
            self.may_start.set(checker.accepted)
        });
    }

    /// Stretches any change of the pin to a whole tick, so that no brief trigger is missed.
    fn watch_trigger(&self, m: &Builder, time: &Timebase, pin: Signal) {
        let differed = m.reg("trigger_differed", BIT, 0);
        let differs = differed | (m.pipeline("trigger_pin", pin, 2)[2] ^ self.trigger);
        let differs = self.steering.map_or(differs, |steering| {
            mux(steering.is_steered, steering.trigger ^ self.trigger, differs)
        });
        differed.set(differs & !time.scan_begins);
        m.when(time.scan_begins, || {
            self.trigger.set(self.trigger ^ differs);
            self.trigger_changed.set(differs);
        });
    }

    fn guard(&self, m: &Builder, armed: Signal, active_is_written: Signal) {
        m.assert("no_current_while_disarmed", self.drive.has_current().implies(armed));
        let swapped = m.delay("bank_before", self.bank).ne(self.bank);
        let was_in_pulse = m.delay("was_in_pulse", self.drive.blanking);
        m.assert("settings_hold_in_a_pulse", !(swapped & was_in_pulse) & !active_is_written);
    }
}

pub fn connect(
    m: &Builder,
    build: &Build,
    engines: &[Engine],
    time: &Timebase,
    commands: &Commands,
    checker: &Checker,
) {
    let triggers = m.input("trigger", unsigned(engines.len() as u32));
    triggers.doc("A bit for each engine. Asynchronous; hold each level for over a clock cycle.");
    let delayed_ticks = m.named("delayed_ticks", gather(&time.delayed_ticks, |&tick| tick));
    for (number, engine) in engines.iter().enumerate() {
        m.scope(&format!("engine{number}"), || {
            engine.obey(m, time, commands, number as u32);
            engine.take_commit(m, time, checker, number);
            engine.watch_trigger(m, time, triggers.bit(number as u32));
            engine.guard(m, commands.armed, checker.writes(build, number, engine.bank));
        });
        engine.bridge.set("delayed_ticks", delayed_ticks).set("permit", commands.permit);
        engine.bridge.set("segment", engine.segment).set("level", engine.level);
        engine.bridge.set("anodic_first", engine.anodic_first);
        m.output(&format!("dac{number}"), engine.drive.code)
            .doc("The commanded amplitude. Zero outside a phase.");
    }
    let output = |name: &str, bit: fn(&Engine) -> Signal, doc: &str| {
        m.output(name, gather(engines, bit)).doc(&format!("For each engine: {doc}"));
    };
    output("a_high", |e| e.drive.anodic, "side A to the supply.");
    output("a_low", |e| e.drive.cathodic, "side A to the DAC.");
    output("b_high", |e| e.drive.cathodic, "side B to the supply.");
    output("b_low", |e| e.drive.anodic, "side B to the DAC.");
    output("recovery", |e| e.drive.short, "both sides shorted to ground.");
    output("connect", |e| e.drive.connected, "its electrodes are joined to the bridge.");
    output("blanking", |e| e.drive.blanking, "from the lead to the tail.");
    output("pulse_trigger", |e| e.drive.onset, "the first cycle of current of a pulse.");
    output("running", Engine::is_running, "started and not yet stopped.");
}
