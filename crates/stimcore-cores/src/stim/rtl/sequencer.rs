//! Works out each engine's next tick in turn, with one counter and one comparator for them all.

use stimcore_hdl::prelude::*;

use super::amplitude::{self, Tick};
use super::engine::{Engine, Segment};
use super::ramp::{Ramp, RampInputs};
use super::ring::ring;
use super::store::Store;
use super::supervisor::Commands;
use super::timebase::Timebase;
use super::transitions::{Conditions, next_segment};
use super::{Build, exceeds};
use crate::stim::Fault;
use crate::stim::params::{DEAD_TIMES, SLOT_CYCLES};
use crate::stim::registers::word_shape;
use crate::stim::settings::{STEPS, Start, WORDS, Word, mode, step};

enumeration! {
    /// The cycles of one engine's slot, each named for the word that arrives in it.
    pub enum SlotCycle { Fetch, Duration, Pulses, Bursts, Mode, Electrodes, Level, Done }
}

enumeration! {
    /// An engine's counts. Each is kept inverted and starts at one.
    pub enum Counter { Ticks, Pulses, Bursts, Ramp }
}

pub struct Scan<'m> {
    pub cycle: Fsm<'m, SlotCycle>,
    pub engine: Signal,
    /// That engine's segment: this tick's until [`SlotCycle::Mode`], and the next one's after it.
    pub segment: Signal,
    /// Its active bank, and whether it is to start.
    pub bank: Signal,
    pub starting: Signal,
    /// For another part to set: the word to read in [`SlotCycle::Level`], which has none of its own.
    pub spare_word: Signal,
}

impl Scan<'_> {
    pub fn is_running(&self) -> Signal {
        !self.cycle.is(SlotCycle::Done)
    }
}

bundle! {
    /// The flip-flops of the engine whose turn it is, as in [`Engine`].
    pub struct Selected { segment, step, bank, starting, stopping, trigger, trigger_changed }
}

bundle! {
    /// What counting found.
    pub struct Counted {
        /// The segment, or the step of a phase, ends with this tick.
        expired,
        /// That step is the last of its phase.
        last_step,
        /// The delay or the gap that would come next is zero.
        skip,
        /// This tick ends the last pulse of a burst, and of a train.
        burst_ends, train_ends,
        /// A train is one burst.
        is_single,
    }
}

bundle! {
    /// What only the sequencer needs of an engine.
    struct Context {
        /// It was stopped within a triggered train, or just after, and its pause is not over.
        refractory,
        /// Of its segment and its step.
        parity,
    }
}

/// Returns the scan and the RAM of counts.
pub fn sequencer<'m>(
    m: &'m Builder,
    build: &Build,
    time: &Timebase,
    engines: &[Engine],
    active: &Store,
    commands: &Commands,
) -> (Scan<'m>, Store) {
    let (cycle, engine) = m.scope("scan", || take_turns(m, build, time));
    let of_engine = |field: fn(&Engine) -> Signal| pick(engine, engines.iter().map(field));
    let selected = Selected {
        segment: of_engine(|e| e.segment),
        step: of_engine(|e| e.step),
        bank: of_engine(|e| e.bank),
        starting: of_engine(|e| e.starting),
        stopping: of_engine(|e| e.stopping),
        trigger: of_engine(|e| e.trigger),
        trigger_changed: of_engine(|e| e.trigger_changed),
    };
    let selected = m.name_all("selected", selected);
    let spare_word = m.wire("spare_word", indexing(WORDS));
    let scan = Scan {
        cycle,
        engine,
        segment: selected.segment,
        bank: selected.bank,
        starting: selected.starting,
        spare_word,
    };
    let (decides, word) = (cycle.is(SlotCycle::Mode), active.data.wrap(word_shape(build.params)));
    let contexts = ring(m, "context", Context { refractory: BIT, parity: BIT }, engines.len());
    let Context { refractory, parity } = contexts.oldest();
    let is_upset = m.named("is_upset", cat([parity, selected.segment, selected.step]).parity());
    commands.flag(m, Fault::TripParity, decides & is_upset);

    let at_start = |name, value| m.enabled(time.scan_begins, || m.delay(name, value));
    let (disarmed, halted) =
        (at_start("disarmed", !commands.armed), at_start("halted", commands.halt));
    let skips_pulse = m.named("skips_pulse", halted & selected.segment.eq(Segment::Lead));
    let recovers = disarmed & Segment::is_phase_or_gap(selected.segment) | is_upset;
    let recovers = m.named("recovers", recovers);

    let within = cat([selected.bank, word_to_read(m, &scan, &selected, build.scrubs())]);
    m.when(scan.is_running(), || active.read(build.address(engine, within)));
    let restarts = Segment::is_untimed(selected.segment) & !refractory | skips_pulse | recovers;
    let ramp_moves = m.wire("ramp_moves", BIT);
    let (counted, reached, counters) =
        count(m, build, &scan, &selected, word, [restarts, ramp_moves]);

    let start = word.wrap(Start::shape());
    let asserted = m.named("asserted", selected.trigger ^ word.bit(mode::TRIGGER_LOW));
    let ramp = (build.params.table.ramp_bits > 0).then(|| Ramp::new(m, engines.len()));
    let [is_soft, moves, faded] = ramp.as_ref().map_or([constant(0, BIT); 3], |ramp| {
        let has_ramp = (word.wrap(unsigned(16)) >> mode::RAMP).any();
        let must_end = selected.stopping | start.eq(Start::Gate) & !asserted | counted.train_ends;
        let segment = selected.segment;
        ramp.advance(
            m,
            decides,
            RampInputs { segment, has_ramp, halted, must_end, expired: reached },
        )
    });
    ramp_moves.set(moves);

    let sampled = time.sampled;
    let conditions = Conditions {
        mode: word,
        asserted,
        sampled,
        refractory,
        is_soft,
        faded,
        skips_pulse,
        recovers,
    };
    let (segment, refractory) = next_segment(m, &selected, &counted, &conditions);
    let stays_in_phase = Segment::is_phase(selected.segment) & segment.eq(selected.segment);
    let step =
        (selected.step + counted.expired).wrap(selected.step.shape()).only_if(stays_in_phase);
    let step = m.named("next_step", step);
    m.when(decides, || {
        contexts.rotate(Context { refractory, parity: cat([segment, step]).parity() })
    });

    for (number, state) in engines.iter().enumerate() {
        m.when(engine.eq(number) & decides, || {
            state.segment.set(segment);
            state.step.set(step);
            state.anodic_first.set(word.bit(mode::ANODIC_FIRST));
        });
    }
    set_levels(m, &scan, engines, ramp, (word >> step::CODE).wrap(engines[0].level.shape()));
    if build.narrow {
        m.assert("state_keeps_its_parity", !is_upset);
        m.assert(
            "refractory_is_between_trains",
            contexts.oldest().refractory.implies(selected.segment.le(Segment::Wait)),
        );
    }
    (scan, counters)
}

/// `code` is the table's, in [`SlotCycle::Level`].
fn set_levels(m: &Builder, scan: &Scan, engines: &[Engine], ramp: Option<Ramp>, code: Signal) {
    let (now, engine, segment) = (scan.cycle.is(SlotCycle::Level), scan.engine, scan.segment);
    let Some(steerings) = engines.iter().map(|e| e.steering).collect::<Option<Vec<_>>>() else {
        let level = ramp.map_or(code, |ramp| ramp.scale(m, now, segment, code));
        for (number, state) in engines.iter().enumerate() {
            m.when(engine.eq(number) & now, || state.level.set(level));
        }
        return;
    };
    let peak = pick(engine, steerings.iter().map(|steering| steering.peak));
    let amplitude = pick(engine, steerings.iter().map(|steering| steering.amplitude));
    let tick = Tick { engine, segment, code, peak, amplitude };
    let scaled = m.scope("scale", || amplitude::scale(m, engines.len(), ramp.as_ref(), now, tick));
    amplitude::set_levels(m, engines, &scaled);
}

fn take_turns<'m>(m: &'m Builder, build: &Build, time: &Timebase) -> (Fsm<'m, SlotCycle>, Signal) {
    let params = build.params;
    let (cycle, engine) =
        (m.fsm("cycle", SlotCycle::Done), m.reg("engine", build.engine_shape(), 0));
    cycle
        .on(SlotCycle::Done, || _ = cycle.goto_if(time.scan_begins, SlotCycle::Fetch))
        .otherwise(|| cycle.state().set_wrapped(cycle.state() + 1));
    cycle.on(SlotCycle::Level, || {
        m.when(engine.eq(params.engines - 1), || engine.set(0)).otherwise(|| {
            engine.set_wrapped(engine + 1);
            cycle.goto(SlotCycle::Fetch);
        });
    });

    let first = DEAD_TIMES * params.dead_cycles;
    let progress = engine * SLOT_CYCLES + cycle.state() + first;
    let in_step = engine.lt(params.engines)
        & progress.gt(time.cycle)
        & time.dead_time_cycle.eq(first).eq(progress.eq(first))
        & (time.dead_time_cycle.eq(0) | time.dead_time_cycle.eq(first));
    m.assert("keeps_ahead_of_the_tick", mux(cycle.is(SlotCycle::Done), engine.eq(0), in_step));
    (cycle, engine)
}

/// The word of the settings that the next cycle needs.
fn word_to_read(m: &Builder, scan: &Scan, selected: &Selected, scrubs: bool) -> Signal {
    let by_segment = |name, words: &[(Segment, Word)], otherwise: Word| {
        let word = m.wire_or(name, Word::shape(), otherwise);
        for &(segment, its_word) in words {
            m.when(selected.segment.eq(segment), || word.set(its_word));
        }
        word
    };
    let durations = [
        (Segment::Delay, Word::Delay),
        (Segment::Rest, Word::Rest),
        (Segment::Lead, Word::Lead),
        (Segment::Gap1, Word::Gap1),
        (Segment::Gap2, Word::Gap2),
        (Segment::Gap3, Word::Gap3),
        (Segment::Recovery, Word::Recovery),
        (Segment::Tail, Word::Tail),
    ];
    let optional = [
        (Segment::Wait, Word::Delay),
        (Segment::Phase1, Word::Gap1),
        (Segment::Phase2, Word::Gap2),
        (Segment::Phase3, Word::Gap3),
    ];
    let duration = by_segment("duration_word", &durations, Word::Pause);
    let step = cat([Segment::phase(selected.segment), selected.step.widen(indexing(STEPS))]);
    let own = mux(Segment::is_phase(selected.segment), step, duration);
    let word = m.wire_or("word_to_read", indexing(WORDS), own);
    let look_ahead = by_segment("look_ahead_word", &optional, Word::Pulses);
    scan.cycle.on(SlotCycle::Duration, || word.set(look_ahead));
    scan.cycle.on(SlotCycle::Pulses, || word.set(Word::Bursts));
    scan.cycle.on(SlotCycle::Bursts, || word.set(Word::Mode));
    scan.cycle.on(SlotCycle::Mode, || word.set(Word::Electrodes));
    if scrubs {
        scan.cycle.on(SlotCycle::Level, || word.set(scan.spare_word));
    }
    word
}

/// An odometer: ticks carry into pulses at the end of a tail, and pulses into bursts.
///
/// Also returns whether the count of this cycle has reached its setting, and the RAM of counts.
fn count(
    m: &Builder,
    build: &Build,
    scan: &Scan,
    selected: &Selected,
    word: Signal,
    [restarts, ramp_moves]: [Signal; 2],
) -> (Counted, Signal, Store) {
    let (params, cycle) = (build.params, scan.cycle);
    let shape = unsigned(params.timer_bits);
    let (full, has_ramp) = (params.timer_max(), params.table.ramp_bits > 0);
    let masks = [full, full, full, if has_ramp { full } else { 0 }];
    let counters = Store::new(m, build.counts, "counts", shape, &masks.repeat(params.engines));
    let counted = m.data_regs("counted", Counted::<i64>::default().map(|_, _| BIT));

    // Without its flags, the mode is the time of one step of a ramp.
    let flags = cycle.is(SlotCycle::Mode).repeat(mode::RAMP);
    let (setting, inverted) = ((word & !flags.widen(word.shape())).wrap(shape), counters.data);
    let short = unsigned(params.table.tick_bits);
    let in_step = cycle.is(SlotCycle::Duration) & Segment::is_phase(selected.segment);
    let more = mux(
        in_step,
        exceeds(setting.wrap(short), inverted.wrap(short)),
        exceeds(setting, inverted),
    );
    let (reached, is_zero) = (m.named("reached", !more), m.named("is_zero", setting.eq(0)));

    let between_trains = selected.segment.eq(Segment::Idle) | selected.segment.eq(Segment::Wait);
    let (advances, clears) = (m.wire_or("advances", BIT, 0), m.wire_or("clears", BIT, 0));
    let carries = advances & reached & !is_zero;
    cycle.on(SlotCycle::Duration, || {
        advances.set(1);
        clears.set(restarts);
        counted.expired.set(reached);
        counted.last_step.set(word.bit(step::LAST) | selected.step.all());
    });
    cycle.on(SlotCycle::Pulses, || {
        advances.set(selected.segment.eq(Segment::Tail) & counted.expired);
        clears.set(between_trains);
        counted.skip.set(is_zero);
        counted.burst_ends.set(carries);
    });
    cycle.on(SlotCycle::Bursts, || {
        advances.set(counted.burst_ends);
        clears.set(between_trains);
        counted.train_ends.set(carries);
        counted.is_single.set(setting.eq(1));
    });
    cycle.on(SlotCycle::Mode, || {
        advances.set(has_ramp);
        clears.set(!ramp_moves & has_ramp);
    });

    // The first four cycles each read the counter that the next one writes back.
    let counter = cycle.state().wrap(Counter::shape());
    m.when(scan.is_running(), || counters.read(build.address(scan.engine, counter)));
    let one = constant(shape.max() - 1, shape);
    let next = mux(clears | reached, one, (inverted - 1).wrap(shape));
    let previous = m.stage("previous", counter);
    m.when(advances | clears, || counters.write(build.address(scan.engine, previous), next));
    (counted, reached, counters)
}
