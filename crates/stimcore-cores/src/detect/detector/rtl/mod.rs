//! The circuit. Samples pass through one register. After a frame's last, each feature in turn is
//! worked out and judged, and then the decision is made.

mod filters;
mod judge;
mod program;

use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::RegisterPins;

use self::filters::{Stored, Turn};
use self::judge::Step;
use self::program::Word;
use super::Params;
use super::registers::{
    self, ADDRESS_WIDTH, Coefficient, Count, DEAD_FRAMES, Event, FEATURES, FULL_SCALE_BITS,
    Measure, READING, STATE,
};
use crate::flags;

enumeration! {
    enum State { Idle, Begin, Filter, Judge, Decide }
}

/// From the cycle of a frame's last beat to that in which `decided` is high.
pub fn decision_cycles(features: usize) -> u64 {
    (2 * FEATURES + 2 + features * program::schedule().len()) as u64
}

/// One feature's settings, samples and counters.
struct Feature {
    is_on: Signal,
    sample: Signal,
    measure: Signal,
    relative: Signal,
    coefficients: Vec<Signal>,
    step: Step,
}

/// What the features share.
#[derive(Clone, Copy)]
struct Shared<'m> {
    state: Fsm<'m, State>,
    /// The feature whose turn it is.
    turn: Signal,
    takes: Signal,
    beat: Sample,
    restarting: Signal,
    bypass: Signal,
    patience: Signal,
    active: Signal,
    /// The lower and the upper threshold, for the feature whose turn it is.
    above: [Signal; 2],
    stored: Stored,
}

pub fn module(params: &Params) -> Result<Module, BuildError> {
    Module::build("detector", |m| {
        m.doc("Follows features of a stream of samples, and decides after each frame.");
        let (state, turn) = (m.fsm("state", State::Idle), m.reg("turn", indexing(FEATURES), 0));
        let (takes, beat, pins) = ports(m, params, state.is(State::Idle));
        let port = m.serve_registers(&registers::map(&params.reset), pins);
        let restarting = m.reg("restarting", BIT, 0);
        state.on(State::Decide, || restarting.set(0));
        m.when(port.command("command").get("restart"), || restarting.set(1));
        let stored = m.wires("stored", Stored { target: Word::shape(), value: STATE });
        let negative = |name, word: Word| {
            m.enabled(stored.target.eq(word), || m.delay(name, stored.value.is_negative()))
        };
        let shared = Shared {
            state,
            turn,
            takes,
            beat,
            restarting,
            bypass: port.setting("control").get("bypass"),
            patience: port.setting("patience").get("frames"),
            active: m.reg("is_active", BIT, 0),
            above: [
                negative("above_lower", Word::UnderLower),
                negative("above_upper", Word::UnderUpper),
            ],
            stored,
        };
        let features: [Feature; FEATURES] = std::array::from_fn(|n| feature(m, &port, shared, n));
        let chosen = |part: &dyn Fn(&Feature) -> Signal| pick(turn, features.iter().map(part));

        let terms = program::schedule();
        let cycle = m.reg("cycle", indexing(terms.len()), 0);
        state.on(State::Idle, || _ = state.goto_if(takes & beat.last, State::Begin));
        state.on(State::Begin, || {
            let is_on = chosen(&|feature| feature.is_on);
            state.goto_if(is_on, State::Filter).otherwise(|| state.goto(State::Judge));
        });
        state.on(State::Filter, || {
            let is_last = cycle.eq(terms.len() - 1);
            cycle.set_wrapped((cycle + 1).only_if(!is_last));
            state.goto_if(is_last, State::Judge);
        });
        state.on(State::Judge, || {
            turn.set(!turn);
            state.goto_if(turn, State::Decide).otherwise(|| state.goto(State::Begin));
        });
        state.on(State::Decide, || state.goto(State::Idle));

        let running = state.is(State::Filter);
        let step =
            unpack(chosen(&|feature| pack(feature.step)), features[0].step.map(|_, s| s.shape()));
        let coefficient = |n| chosen(&|feature| feature.coefficients[n]);
        let turn = Turn {
            running,
            feature: turn,
            cycle,
            sample: chosen(&|feature| feature.sample),
            // It holds still for the whole turn, and is first needed in the second cycle.
            step: m.enabled(running, || m.stage_all("step", step)),
            measure: chosen(&|feature| feature.measure),
            relative: chosen(&|feature| feature.relative),
            coefficients: (0..Coefficient::VARIANTS.len()).map(coefficient).collect(),
        };
        stored.set(m.scope("filters", || filters::place(m, &terms, &turn)));
        decide(m, &port, shared, &features);
        port.finish();
    })
}

/// Passes the stream on, and lets beats and register accesses in by turns while `idle`. Returns
/// whether a beat is taken, that beat, and the accesses that are let in.
fn ports(m: &Builder, params: &Params, idle: Signal) -> (Signal, Sample, RegisterPins) {
    let layout = flags::sample_layout(params.format.sample(), params.format.channels);
    let (input, pins) = (m.stream_input("s_axis", layout), m.register_pins(ADDRESS_WIDTH));
    let (offering, serving) = (m.reg("offering", BIT, 0), m.reg("serving", BIT, 0));
    input.ready.set(idle & !offering & !serving);
    let takes = m.named("takes", input.moves());
    serving.set(idle & pins.valid & !serving & !takes);
    let payload = m.enabled(takes, || m.delay_all("payload", input.payload));
    let output = Stream { valid: offering, ready: m.wire("out_ready", BIT), payload };
    m.stream_output("m_axis", output);
    offering.set(takes | offering & !output.ready);
    (takes, input.payload, RegisterPins { valid: pins.valid & serving, ..pins })
}

fn feature(m: &Builder, port: &RegisterPort, shared: Shared, index: usize) -> Feature {
    let Shared { state, beat, stored, .. } = shared;
    let name = |register: &str| registers::name(index, register);
    let setting = |register: &str| port.setting(&name(register));
    let (input, mode) = (setting("input"), setting("mode"));
    let coefficients = Coefficient::keywords().iter().map(|c| setting(c).get("value")).collect();
    let count = |which: Count| setting(&which.keyword()).get("frames");

    let [(plus, plus_is_good), (minus, minus_is_good)] = ["channel", "minus"].map(|field| {
        let is_good = m.reg(&name(&format!("{field}_is_good")), BIT, 0);
        state.on(State::Decide, || is_good.set(0));
        m.enabled(shared.takes & beat.id.eq(input.get(field)), || {
            is_good.set(!beat.user.any());
            (m.delay(&name(&format!("{field}_sample")), beat.data), is_good)
        })
    });
    let differential = input.get("differential");
    let good = plus_is_good & differential.implies(minus_is_good);
    let sample = (plus - minus.only_if(differential)) << (FULL_SCALE_BITS + 1 - plus.width());

    let is_on = m.named(&name("is_on"), !shared.bypass & mode.get("measure").ne(Measure::Off));
    let has_turn = shared.turn.eq(index);
    let clear = has_turn & state.is(State::Begin) & (shared.restarting | !is_on);
    for (register, word) in [("value", Word::Value), ("baseline", Word::Baseline)] {
        let reading = m.reg(&name(register), READING, 0);
        m.when(has_turn & stored.target.eq(word), || {
            reading.set(stored.value >> (STATE.width - READING.width))
        });
        m.when(clear, || reading.set(0));
        port.status(&name(register), &[("value", reading)]);
    }
    let inputs = judge::Inputs {
        clear,
        finish: has_turn & state.is(State::Judge) & is_on,
        good,
        above_lower: shared.above[0],
        above_upper: shared.above[1],
        active: shared.active,
        measure: mode.get("measure"),
        below: mode.get("below"),
        relative: mode.get("relative"),
        hold_baseline: mode.get("hold_baseline"),
        onset: count(Count::Onset),
        termination: count(Count::Termination),
        settling: count(Count::Settling),
        baseline_interval: count(Count::BaselineInterval),
        catch_up: count(Count::CatchUp),
        patience: shared.patience,
    };
    Feature {
        is_on,
        sample: m.named(&name("sample"), sample),
        measure: inputs.measure,
        relative: inputs.relative,
        coefficients,
        step: m.block(&name("judge"), inputs, judge::describe),
    }
}

/// Whether the first feature's resonator passed the chosen phase in this frame.
fn phase_crossing(m: &Builder, Shared { state, turn, stored, restarting, .. }: Shared) -> Signal {
    let [is_positive, is_negative, was_negative] =
        ["in_phase_is_positive", "quadrature_is_negative", "quadrature_was_negative"]
            .map(|name| m.reg(name, BIT, 0));
    m.when(!turn, || {
        state.on(State::Begin, || {
            was_negative.set(is_negative & !restarting);
            [is_positive, is_negative].iter().for_each(|sign| sign.set(0));
        });
        let negative = stored.value.is_negative();
        m.when(stored.target.eq(Word::InPhase), || is_positive.set(!negative & stored.value.any()));
        m.when(stored.target.eq(Word::Imaginary), || is_negative.set(negative));
    });
    m.named("crosses", was_negative & !is_negative & is_positive)
}

fn decide(m: &Builder, port: &RegisterPort, shared: Shared, [a, b]: &[Feature; FEATURES]) {
    let (mode, dead_time) = (port.setting("decision"), port.setting("dead_time").get("frames"));
    let (event, active) = (mode.get("event"), shared.active);
    let cannot_see = !a.is_on & !b.is_on | a.is_on & a.step.blind | b.is_on & b.step.blind;
    let (first, second) = (a.step.level, b.step.level);
    let takes_second = !a.is_on | b.is_on & second.gt(first).eq(mode.get("either"));
    let joined = m.named("joined", mux(takes_second, second, first).only_if(!cannot_see));
    let becomes_active = m.named("becomes_active", joined.eq(2) | joined.eq(1) & active);
    let is_due =
        mux(event.eq(Event::Phase), phase_crossing(m, shared), event.eq(Event::Repeat) | !active);
    let dead = m.reg("dead", DEAD_FRAMES, 0);
    let fires = m.named("fires", becomes_active & is_due & !dead.any());

    let (level, blind) = (m.reg("last_level", unsigned(2), 0), m.reg("is_blind", BIT, 1));
    let (fired, deciding) = (m.reg("has_fired", BIT, 0), shared.state.is(State::Decide));
    m.when(deciding, || {
        level.set(joined);
        blind.set(cannot_see);
        active.set(becomes_active);
        fired.set(fires);
        m.when(dead.any(), || dead.set_wrapped(dead - 1));
        m.when(shared.restarting, || dead.set(0));
        m.when(fires, || dead.set(dead_time));
    });
    port.status(
        "status",
        &[("level", level), ("active", active), ("fire", fired), ("blind", blind)],
    );
    m.output("decided", m.delay("has_decided", deciding))
        .doc("High for one cycle after each frame. The other outputs change only with it.");
    m.output("level", level).doc("0 below the lower threshold, 1 between, 2 above the upper.");
    m.output("active", active).doc("Set at level 2, and cleared at level 0.");
    m.output("fire", m.delay("is_firing", deciding & fires)).doc("An event. Only with decided.");
    m.output("blind", blind).doc("Off, settling, or short of good samples. The level is then 0.");
}
