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
    pub enum Beat { Fetch, Duration, Pulses, Bursts, Mode, Electrodes, Level, Done }
}

enumeration! {
    /// An engine's counts. Each is kept inverted and starts at one.
    pub enum Counter { Ticks, Pulses, Bursts }
}

pub struct Scan<'m> {
    pub beat: Fsm<'m, Beat>,
    pub engine: Signal,
    /// That engine's segment: this tick's until [`Beat::Mode`], and the next one's after it.
    pub segment: Signal,
}

impl Scan<'_> {
    pub fn is_running(&self) -> Signal {
        !self.beat.is(Beat::Done)
    }
}

bundle! {
    /// The flip-flops of the engine whose turn it is.
    struct Turn { segment, step, bank, starting, stopping, trigger, trigger_changed }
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
        burst_ends,
        train_ends,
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
    let (beat, engine) = m.scope("scan", || take_turns(m, build, time));
    let of_engine = |field: fn(&Engine) -> Signal| pick(engine, engines.iter().map(field));
    let turn = Turn {
        segment: of_engine(|e| e.segment),
        step: of_engine(|e| e.step),
        bank: of_engine(|e| e.bank),
        starting: of_engine(|e| e.starting),
        stopping: of_engine(|e| e.stopping),
        trigger: of_engine(|e| e.trigger),
        trigger_changed: of_engine(|e| e.trigger_changed),
    };
    let turn = m.name_all("turn", turn);
    let scan = Scan { beat, engine, segment: turn.segment };
    let disarmed = m.enabled(time.begin, || m.delay("was_disarmed", !armed));
    let may_drive = turn.segment.eq(Segment::Lead) | Segment::is_phase_or_gap(turn.segment);
    let aborts = m.named("aborts", disarmed & may_drive);

    let within = cat([turn.bank, word_to_read(m, &scan, &turn)]);
    m.when(scan.is_running(), || active.read(build.address(engine, within)));
    let (counted, counters) = count(m, build, &scan, &turn, active.data, aborts);
    let segment = next_segment(m, &turn, &counted, active.data, time.sampled, aborts);
    let stays_in_phase = Segment::is_phase(turn.segment) & segment.eq(turn.segment);
    let step = (turn.step + counted.expired).wrap(turn.step.shape()).only_if(stays_in_phase);
    let step = m.named("next_step", step);
    for (number, state) in engines.iter().enumerate() {
        m.when(engine.eq(number) & beat.is(Beat::Mode), || {
            state.segment.set(segment);
            state.step.set(step);
            state.anodic_first.set(active.data.bit(mode::ANODIC_FIRST));
        });
        m.when(engine.eq(number) & beat.is(Beat::Level), || {
            state.level.set_wrapped(active.data >> step::CODE);
        });
    }
    (scan, counters)
}

fn take_turns<'m>(m: &'m Builder, build: &Build, time: &Timebase) -> (Fsm<'m, Beat>, Signal) {
    let params = build.params;
    let (beat, engine) = (m.fsm("beat", Beat::Done), m.reg("engine", build.engine_shape(), 0));
    beat.on(Beat::Done, || _ = beat.goto_if(time.begin, Beat::Fetch))
        .otherwise(|| beat.state().set_wrapped(beat.state() + 1));
    beat.on(Beat::Level, || {
        m.when(engine.eq(params.engines - 1), || engine.set(0)).otherwise(|| {
            engine.set_wrapped(engine + 1);
            beat.goto(Beat::Fetch);
        });
    });

    let first = DEAD_TIMES * params.dead_cycles;
    let progress = engine * SLOT_CYCLES + beat.state() + first;
    let in_step = engine.lt(params.engines)
        & progress.gt(time.cycle)
        & time.echo.eq(first).eq(progress.eq(first))
        & (time.echo.eq(0) | time.echo.eq(first));
    m.assert("keeps_ahead_of_the_tick", mux(beat.is(Beat::Done), engine.eq(0), in_step));
    (beat, engine)
}

/// The word of the settings that the next beat needs.
fn word_to_read(m: &Builder, scan: &Scan, turn: &Turn) -> Signal {
    let by_segment = |name, words: &[(Segment, Word)], otherwise: Word| {
        let word = m.wire_or(name, Word::shape(), otherwise);
        for &(segment, its_word) in words {
            m.when(turn.segment.eq(segment), || word.set(its_word));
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
    let step = cat([Segment::phase(turn.segment), turn.step.widen(indexing(STEPS))]);
    let own = mux(Segment::is_phase(turn.segment), step, duration);
    let word = m.wire_or("word_to_read", indexing(WORDS), own);
    let look_ahead = by_segment("look_ahead_word", &optional, Word::Pulses);
    scan.beat.on(Beat::Duration, || word.set(look_ahead));
    scan.beat.on(Beat::Pulses, || word.set(Word::Bursts));
    scan.beat.on(Beat::Bursts, || word.set(Word::Mode));
    scan.beat.on(Beat::Mode, || word.set(Word::Electrodes));
    word
}

/// An odometer: ticks carry into pulses at the end of a tail, and pulses into bursts.
fn count(
    m: &Builder,
    build: &Build,
    scan: &Scan,
    turn: &Turn,
    word: Signal,
    aborts: Signal,
) -> (Counted, Store) {
    let (params, beat) = (build.params, scan.beat);
    let shape = unsigned(params.timer_bits);
    let masks = [params.timer_max(), params.timer_max(), params.timer_max(), 0];
    let counters = Store::new(m, build.counts, "counts", shape, &masks.repeat(params.engines));
    let counted = m.data_regs("counted", Counted::<i64>::default().map(|_, _| BIT));

    let (setting, inverted) = (word.wrap(shape), counters.data);
    let short = unsigned(params.table.tick_bits);
    let in_step = beat.is(Beat::Duration) & Segment::is_phase(turn.segment);
    let more = mux(
        in_step,
        exceeds(setting.wrap(short), inverted.wrap(short)),
        exceeds(setting, inverted),
    );
    let (reached, is_zero) = (m.named("reached", !more), m.named("is_zero", setting.eq(0)));

    let between_trains = turn.segment.eq(Segment::Idle) | turn.segment.eq(Segment::Wait);
    let (advances, clears) = (m.wire_or("advances", BIT, 0), m.wire_or("clears", BIT, 0));
    let carries = advances & reached & !is_zero;
    beat.on(Beat::Duration, || {
        advances.set(1);
        clears.set(Segment::is_untimed(turn.segment) | aborts);
        counted.expired.set(reached);
        counted.last_step.set(word.bit(step::LAST) | turn.step.all());
    });
    beat.on(Beat::Pulses, || {
        advances.set(turn.segment.eq(Segment::Tail) & counted.expired);
        clears.set(between_trains);
        counted.skip.set(is_zero);
        counted.burst_ends.set(carries);
    });
    beat.on(Beat::Bursts, || {
        advances.set(counted.burst_ends);
        clears.set(between_trains);
        counted.train_ends.set(carries);
    });

    // The first three beats each read the counter that the next one writes back.
    let counter = beat.state().wrap(Counter::shape());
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
    turn: &Turn,
    counted: &Counted,
    mode: Signal,
    sampled: Signal,
    aborts: Signal,
) -> Signal {
    use Segment::*;
    let next = m.wire_or("next_segment", Segment::shape(), turn.segment);
    let leave = |from: Segment, when: Signal, to: Signal| {
        m.when(turn.segment.eq(from) & when, || next.set(to));
    };
    let start = mode.wrap(Start::shape());
    let asserted = m.named("asserted", turn.trigger ^ mode.bit(mode::TRIGGER_LOW));
    let fires =
        start.eq(Start::Command) | asserted & (turn.trigger_changed | start.ne(Start::Edge));
    let locked = mode.bit(mode::LOCKED);
    let launch = mux(locked, Sync, Lead);
    let resume = mux(start.eq(Start::Gate) & !asserted, Wait, launch);
    let expired = counted.expired;

    leave(Idle, turn.starting, Wait.into());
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

    let outside_pulse = !Segment::is_in_pulse(turn.segment) | turn.segment.eq(Tail) & expired;
    m.when(turn.stopping & outside_pulse, || next.set(Idle));
    m.when(aborts, || next.set(mux(turn.segment.eq(Lead), Tail, Recovery)));
    next
}
