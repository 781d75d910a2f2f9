//! The shadow registers (`draft_*`), and the commit that plays them through before copying them.

use stimcore_hdl::prelude::*;

use super::engine::Engine;
use super::store::{Storage, Store};
use super::{Build, Place, exceeds};
use crate::stim::registers::{word_masks, word_shape};
use crate::stim::settings::{STEPS, Start, WORDS, Word, mode, step, step_word};

/// They hold the charge of the two longest and highest phases.
const MOST_CHARGE_BITS: u32 = 20;

enumeration! {
    /// Those from `Mode` to `Net` are named for the word that they read.
    pub enum CheckState { Clear, Ready, Mode, Amplitude, Steps, Phase, Net, Copy }
}

bundle! {
    /// Why a commit is refused: the limits of its own that it exceeds.
    pub struct OverLimit {
        amplitude, phase_charge, net_charge,
        /// It would move a running engine between command and trigger.
        start_mode,
    }
}

pub struct Checker<'m> {
    pub state: Fsm<'m, CheckState>,
    pub shadow: Store,
    /// The engine that the host names.
    pub engine: Signal,
    /// The host asks for a commit.
    pub requested: Signal,
    /// The word being cleared, played or copied.
    pub word: Signal,
    /// The shadow's word has arrived.
    pub arrived: Signal,
    pub triphasic: Signal,
    pub is_triggered: Signal,
    pub not_amplitude_limit: Signal,
    /// Ticks of this step so far, plus one, inverted.
    pub ticks: Signal,
    /// The charge of this phase so far, and of the pulse.
    pub charge: Signal,
    pub net: Signal,
    pub over_limit: OverLimit,
    /// The commit ends in this cycle, one way or the other.
    pub accepted: Signal,
    pub refused: Signal,
    /// `word` moves on to the next step, phase or word.
    advances: Signal,
    /// Whether and where the active RAM is written.
    copy: (Signal, Signal),
}

pub(super) fn checker<'m>(
    m: &'m Builder,
    build: &Build,
    port: &RegisterPort,
    place: Place,
    engines: &[Engine],
    active: &Store,
    armed: Signal,
) -> Checker<'m> {
    let params = build.params;
    let charge_bits = params.timer_bits.min(MOST_CHARGE_BITS);
    let commit = port.window("commit");
    let masks = word_masks(params).repeat(params.engines);
    let shadow = Store::new(m, build.settings, "shadow", word_shape(params), &masks);
    let checker = m.scope("check", || Checker {
        state: m.fsm("state", if build.narrow { CheckState::Ready } else { CheckState::Clear }),
        shadow,
        engine: place.engine,
        requested: m.named("requested", commit.selected & commit.write & commit.data.get("apply")),
        word: m.reg("word", indexing(WORDS), 0),
        arrived: m.reg("arrived", BIT, 0),
        triphasic: m.data_reg("triphasic", BIT),
        is_triggered: m.data_reg("is_triggered", BIT),
        not_amplitude_limit: m.data_reg("not_amplitude_limit", unsigned(params.table.code_bits)),
        ticks: m.data_reg("ticks", unsigned(params.table.tick_bits)),
        charge: m.data_reg("charge", unsigned(charge_bits + 1)),
        net: m.data_reg("net", signed(charge_bits + 2)),
        over_limit: m.regs("over_limit", OverLimit::<i64>::default().map(|_, _| BIT)),
        accepted: m.wire_or("accepted", BIT, 0),
        refused: m.wire_or("refused", BIT, 0),
        advances: m.wire_or("advances", BIT, 0),
        copy: (active.writing, active.write_address),
    });
    m.scope("check", || {
        checker.serve_shadow(m, build, port, place);
        checker.play(m, build);
        checker.keep_start_mode(m, engines, armed);
        checker.judge(m, build);
        checker.walk(m, build);
        let spare = !pick(place.engine, engines.iter().map(|engine| engine.bank));
        checker.copy(m, active, build.address(place.engine, cat([spare, checker.word])));
        m.assert("serves_a_request", checker.is_busy().implies(checker.requested));
    });
    commit.respond(!checker.requested | checker.accepted | checker.refused, &[]);
    checker
}

impl Checker<'_> {
    pub fn is_busy(&self) -> Signal {
        !self.state.is_any(&[CheckState::Clear, CheckState::Ready])
    }

    /// Whether it writes this bank of this engine.
    pub fn writes(&self, build: &Build, engine: usize, bank: Signal) -> Signal {
        let (writing, address) = self.copy;
        let first = cat([bank, constant(0, indexing(WORDS))]);
        let first = build.address(constant(engine as i64, build.engine_shape()), first);
        writing & (address ^ first).lt(WORDS)
    }

    /// Clears the shadow after reset, and then lets the host at it between commits.
    fn serve_shadow(&self, m: &Builder, build: &Build, port: &RegisterPort, place: Place) {
        let (window, ready) = (port.window("draft"), self.state.is(CheckState::Ready));
        let clearing = self.state.is(CheckState::Clear);
        let cleared = m.reg("cleared", build.engine_shape(), 0).doc("Engines cleared so far.");
        self.state.on(CheckState::Clear, || {
            self.advances.set(1);
            m.when(self.word.all(), || {
                self.state
                    .goto_if(cleared.eq(build.params.engines - 1), CheckState::Ready)
                    .otherwise(|| cleared.set_wrapped(cleared + 1));
            });
        });

        let word = m.wire_or("word_wanted", indexing(WORDS), self.word);
        self.state.on(CheckState::Ready, || word.set(place.word));
        self.state.on(CheckState::Mode, || word.set(Word::Mode));
        self.state.on(CheckState::Amplitude, || word.set(Word::AmplitudeLimit));
        self.state.on(CheckState::Phase, || word.set(Word::PhaseLimit));
        self.state.on(CheckState::Net, || word.set(Word::NetLimit));
        let address = build.address(mux(clearing, cleared, place.engine), word);
        let mask = m.named("mask", mask_of(build, place.word).only_if(!clearing));
        m.when(clearing | ready & window.selected & window.write & place.exists, || {
            self.shadow.write(address, window.data.get("word") & mask);
        })
        .otherwise(|| self.shadow.read(address));

        let fetched = m.reg("fetched", BIT, 0);
        fetched.set(ready & window.selected & !window.write & !fetched);
        let done = mux(window.write, ready, fetched);
        window.respond(done, &[("word", self.shadow.data.only_if(place.exists))]);
    }

    /// Does `act` once the word of `state` has arrived, and then waits for the next word.
    fn with_word(&self, m: &Builder, state: CheckState, act: impl FnOnce()) {
        self.state.on(state, || {
            self.arrived.set(!self.arrived);
            m.when(self.arrived, act);
        });
    }

    /// Adds up the charge exactly as the sequencer would deliver it.
    fn play(&self, m: &Builder, build: &Build) {
        let (table, data) = (build.params.table, self.shadow.data);
        let not_amplitude_limit = self.not_amplitude_limit;
        let code = (data >> step::CODE).wrap(not_amplitude_limit.shape());
        self.state.on(CheckState::Ready, || {
            self.over_limit.set(self.over_limit.map(|_, _| false.into()));
            self.state.goto_if(self.requested, CheckState::Mode);
        });
        self.with_word(m, CheckState::Mode, || {
            self.triphasic.set(data.bit(mode::TRIPHASIC));
            self.state.goto(CheckState::Amplitude);
        });
        self.with_word(m, CheckState::Amplitude, || {
            not_amplitude_limit.set_wrapped(!data);
            self.state.goto(CheckState::Steps);
        });
        self.ticks.set(self.ticks.shape().max() - 1);
        self.with_word(m, CheckState::Steps, || {
            m.when(m.named("is_too_high", exceeds(code, not_amplitude_limit)), || {
                self.over_limit.amplitude.set(1)
            });
            self.charge.set_wrapped(self.charge + code);
            self.ticks.set_wrapped(self.ticks - 1);
            let last = data.bit(step::LAST) | self.word.wrap(indexing(table.steps)).all();
            m.when(exceeds(data.wrap(self.ticks.shape()), self.ticks), || self.arrived.set(1))
                .else_when(last, || self.state.goto(CheckState::Phase))
                .otherwise(|| self.advances.set(1));
        });
        m.when(self.state.is(CheckState::Steps) & self.arrived, || {
            self.net.set_wrapped(self.net.add_or_subtract(code, self.phase().eq(2)));
        });
        let keeps_charge =
            self.state.is(CheckState::Steps) | self.state.is(CheckState::Phase) & !self.arrived;
        m.when(!keeps_charge, || self.charge.set(0));
        self.state.on(CheckState::Ready, || self.net.set(0));
    }

    /// A train under way would go on with no trigger, and a waiting engine would fire with no start.
    fn keep_start_mode(&self, m: &Builder, engines: &[Engine], armed: Signal) {
        let is_triggered = self.shadow.data.wrap(Start::shape()).ne(Start::Command);
        let changes = |engine: &Engine| {
            (engine.starting | engine.busy & !engine.stopping)
                & (engine.is_triggered ^ is_triggered)
        };
        m.when(self.state.is(CheckState::Mode) & self.arrived, || {
            self.is_triggered.set(is_triggered);
            self.over_limit.start_mode.set(pick(self.engine, engines.iter().map(changes)) & armed);
        });
    }

    /// One counter walks through the words, in whichever state.
    fn walk(&self, m: &Builder, build: &Build) {
        let to_next_phase = self.state.is(CheckState::Phase).repeat(STEPS.ilog2());
        m.when(self.advances, || self.word.set_wrapped((self.word | to_next_phase) + 1));
        self.state.on(CheckState::Ready, || self.word.set(step_word(0, 0)));
        let skips = build.narrow && build.settings == Storage::Arbitrary;
        self.state.on(CheckState::Net, || self.word.set(if skips { WORDS - 1 } else { 0 }));
    }

    /// The phase being played, from one.
    pub fn phase(&self) -> Signal {
        self.word >> STEPS.ilog2()
    }

    /// Compares each phase's charge with its limit, and then the net charge, on one carry chain.
    fn judge(&self, m: &Builder, build: &Build) {
        let at_net = self.state.is(CheckState::Net);
        let negative = self.net.is_negative();
        // A negative sum's magnitude is its inverse plus one, and that one goes in as a borrow.
        let amount =
            mux(at_net, self.net.invert_if(negative).wrap(self.charge.shape()), self.charge);
        let borrow = m.named("borrow", at_net & negative);
        let limit = self.shadow.data.wrap(unsigned(build.params.timer_bits));
        let covered = limit.add_with_carry(!amount.wrap(limit.shape()), !borrow).msb();
        let over = m.named("over", amount.msb() | !covered);

        self.state.on(CheckState::Steps, || {
            m.when(self.charge.msb(), || self.over_limit.phase_charge.set(1));
        });
        self.with_word(m, CheckState::Phase, || {
            m.when(over, || self.over_limit.phase_charge.set(1));
            let last = self.phase().eq(3) | self.phase().eq(2) & !self.triphasic;
            self.state
                .goto_if(last, CheckState::Net)
                .otherwise(|| self.state.goto(CheckState::Steps));
            self.advances.set(1);
        });
        self.with_word(m, CheckState::Net, || {
            // The sum means nothing once a phase has overflowed.
            self.over_limit.net_charge.set(over & !self.over_limit.phase_charge);
            self.state.goto(CheckState::Copy);
        });
    }

    /// A refused commit leaves both banks alone, and with them any commit that is pending.
    fn copy(&self, m: &Builder, active: &Store, address: Signal) {
        self.with_word(m, CheckState::Copy, || {
            m.when(pack(self.over_limit).any(), || self.refused.set(1)).otherwise(|| {
                let word = self.shadow.data;
                active.write(address, cat([word.parity(), word]).wrap(active.data.shape()));
                self.advances.set(1);
                self.accepted.set(self.word.all());
            });
            self.state.goto_if(self.accepted | self.refused, CheckState::Ready);
        });
    }
}

/// The bits that the register map gives this word.
fn mask_of(build: &Build, word: Signal) -> Signal {
    let shape = word_shape(build.params);
    pick(word, word_masks(build.params).map(|mask| constant(mask.into(), shape)))
}
