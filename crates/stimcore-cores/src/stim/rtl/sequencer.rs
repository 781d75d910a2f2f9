//! Works out each engine's next tick in turn, with one counter and one comparator for them all.

use stimcore_hdl::prelude::*;

use super::engine::{Engine, Segment};
use super::store::Store;
use super::timebase::Timebase;
use super::{Build, exceeds};
use crate::stim::params::{DEAD_TIMES, SLOT_CYCLES};
use crate::stim::settings::{STEPS, Start, WORDS, Word, mode, step};

enumeration! {
    /// The cycles of one engine's slot, each named for the word that arrives in it.
    pub enum SlotCycle { Fetch, Duration, Pulses, Bursts, Mode, Electrodes, Level, Done }
}

enumeration! {
    /// An engine's counts. Each is kept inverted and starts at one.
    pub enum Counter { Ticks, Pulses, Bursts }
}

pub struct Scan<'m> {
    pub cycle: Fsm<'m, SlotCycle>,
    pub engine: Signal,
    /// That engine's segment: this tick's until [`SlotCycle::Mode`], and the next one's after it.
    pub segment: Signal,
}

impl Scan<'_> {
    pub fn is_running(&self) -> Signal {
        !self.cycle.is(SlotCycle::Done)
    }
}

bundle! {
    /// The flip-flops of the engine whose turn it is, as in [`Engine`].
    struct Selected { segment, step, bank, starting, stopping, trigger, trigger_changed }
}

bundle! {
    /// What counting found.
    struct Counted {
        /// The segment, or the step of a phase, ends with this tick.
        expired,
        /// That step is the last of its phase.
        last_step,
        /// The delay or the gap that would come next is zero.
        skip,
        /// This tick ends the last pulse of a burst, and of a train.
        burst_ends, train_ends,
    }
}

/// Returns the scan and the RAM of counts.
pub fn sequencer<'m>(
    m: &'m Builder,
    build: &Build,
    time: &Timebase,
    engines: &[Engine],
    active: &Store,
    armed: Signal,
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
    let scan = Scan { cycle, engine, segment: selected.segment };
    let disarmed = m.enabled(time.scan_begins, || m.delay("disarmed", !armed));
    let may_drive = selected.segment.eq(Segment::Lead) | Segment::is_phase_or_gap(selected.segment);
    let aborts = m.named("aborts", disarmed & may_drive);

    let within = cat([selected.bank, word_to_read(m, &scan, &selected)]);
    m.when(scan.is_running(), || active.read(build.address(engine, within)));
    let (counted, counters) = count(m, build, &scan, &selected, active.data, aborts);
    let segment = next_segment(m, &selected, &counted, active.data, time.sampled, aborts);
    let stays_in_phase = Segment::is_phase(selected.segment) & segment.eq(selected.segment);
    let step =
        (selected.step + counted.expired).wrap(selected.step.shape()).only_if(stays_in_phase);
    let step = m.named("next_step", step);
    for (number, state) in engines.iter().enumerate() {
        m.when(engine.eq(number) & cycle.is(SlotCycle::Mode), || {
            state.segment.set(segment);
            state.step.set(step);
            state.anodic_first.set(active.data.bit(mode::ANODIC_FIRST));
        });
        m.when(engine.eq(number) & cycle.is(SlotCycle::Level), || {
            state.level.set_wrapped(active.data >> step::CODE);
        });
    }
    (scan, counters)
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
fn word_to_read(m: &Builder, scan: &Scan, selected: &Selected) -> Signal {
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
    word
}

/// An odometer: ticks carry into pulses at the end of a tail, and pulses into bursts.
fn count(
    m: &Builder,
    build: &Build,
    scan: &Scan,
    selected: &Selected,
    word: Signal,
    aborts: Signal,
) -> (Counted, Store) {
    let (params, cycle) = (build.params, scan.cycle);
    let shape = unsigned(params.timer_bits);
    let masks = [params.timer_max(), params.timer_max(), params.timer_max(), 0];
    let counters = Store::new(m, build.counts, "counts", shape, &masks.repeat(params.engines));
    let counted = m.data_regs("counted", Counted::<i64>::default().map(|_, _| BIT));

    let (setting, inverted) = (word.wrap(shape), counters.data);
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
        clears.set(Segment::is_untimed(selected.segment) | aborts);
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
    });

    // The first three cycles each read the counter that the next one writes back.
    let counter = cycle.state().wrap(Counter::shape());
    m.when(scan.is_running(), || counters.read(build.address(scan.engine, counter)));
    let one = constant(shape.max() - 1, shape);
    let next = mux(clears | reached, one, (inverted - 1).wrap(shape));
    let previous = m.stage("counter_read", counter);
    m.when(advances | clears, || counters.write(build.address(scan.engine, previous), next));
    (counted, counters)
}

/// The state machine of every engine. `mode` is the word of that name.
fn next_segment(
    m: &Builder,
    selected: &Selected,
    counted: &Counted,
    mode: Signal,
    sampled: Signal,
    aborts: Signal,
) -> Signal {
    use Segment::*;
    let next = m.wire_or("next_segment", Segment::shape(), selected.segment);
    let leave = |from: Segment, when: Signal, to: Signal| {
        m.when(selected.segment.eq(from) & when, || next.set(to));
    };
    let start = mode.wrap(Start::shape());
    let asserted = m.named("asserted", selected.trigger ^ mode.bit(mode::TRIGGER_LOW));
    let fires =
        start.eq(Start::Command) | asserted & (selected.trigger_changed | start.ne(Start::Edge));
    let locked = mode.bit(mode::LOCKED);
    let launch = mux(locked, Sync, Lead);
    let resume = mux(start.eq(Start::Gate) & !asserted, Wait, launch);
    let expired = counted.expired;

    leave(Idle, selected.starting, Wait.into());
    leave(Wait, fires, mux(counted.skip, launch, Delay));
    leave(Sync, sampled | !locked, Lead.into());
    [Delay, Rest, Pause].into_iter().for_each(|interval| leave(interval, expired, resume));
    leave(Holdoff, expired, Wait.into());
    leave(Lead, expired, Phase1.into());
    let third = mux(mode.bit(mode::TRIPHASIC), Phase3, Recovery);
    let phases =
        [(Phase1, Gap1, Phase2.into()), (Phase2, Gap2, third), (Phase3, Gap3, Recovery.into())];
    for (phase, gap, following) in phases {
        leave(phase, expired & counted.last_step, mux(counted.skip, following, gap));
        leave(gap, expired, following);
    }
    leave(Recovery, expired, Tail.into());
    let after_train = mux(start.eq(Start::Command), Idle, Holdoff);
    leave(
        Tail,
        expired,
        mux(counted.train_ends, after_train, mux(counted.burst_ends, Pause, Rest)),
    );

    let outside_pulse =
        !Segment::is_in_pulse(selected.segment) | selected.segment.eq(Tail) & expired;
    m.when(selected.stopping & outside_pulse, || next.set(Idle));
    m.when(aborts, || next.set(mux(selected.segment.eq(Lead), Tail, Recovery)));
    next
}
