//! Finds flipped bits in the active settings, and in the choice of them.
//!
//! Each word has a bit of its own, which is checked before the word is used. Words of 16 bits
//! would need another block RAM for that, so there each bank has one, and is scrubbed.

use stimcore_hdl::prelude::*;

use super::checker::Checker;
use super::engine::{Engine, Segment};
use super::gather;
use super::ring::ring;
use super::sequencer::{Scan, SlotCycle};
use super::store::Store;
use super::supervisor::Commands;
use super::timebase::Timebase;
use crate::stim::Params;
use crate::stim::registers::word_shape;
use crate::stim::settings::WORDS;

bundle! {
    /// An engine as the last scan found it.
    struct Seen { bank }
}

pub fn has_word_parity(params: &Params) -> bool {
    word_shape(params).width > 16
}

/// High when a word that a running engine has read is wrong.
pub fn check_words(scan: &Scan, active: &Store) -> Signal {
    let has_arrived = !scan.cycle.is_any(&[SlotCycle::Fetch, SlotCycle::Done]);
    has_arrived & scan.segment.ne(Segment::Idle) & active.data.parity()
}

/// Reads a word of each engine in each tick, in the cycle that the sequencer has to spare.
///
/// Returns that word's place, and whether a running engine's bank has been found wrong.
pub fn scrub(
    m: &Builder,
    scan: &Scan,
    active: &Store,
    checker: &Checker,
    engines: &[Engine],
    tick: Signal,
) -> (Signal, Signal) {
    let word = m.reg("word", indexing(WORDS), 0);
    m.when(tick, || word.set_wrapped(word + 1));
    // The last engine's word may arrive after the tick.
    let is_last = m.delay("is_last", word.all());
    let copied = m.reg("copied", BIT, 0).doc("The parity of the words of a commit so far.");
    let written = active.writing & active.write_data.parity();
    copied.set((copied ^ written) & checker.is_busy());
    let found = m.named("found", active.data.parity());
    let numbered: Vec<_> = engines.iter().enumerate().collect();
    let wrong = gather(&numbered, |&(number, engine)| {
        m.scope(&format!("engine{number}"), || {
            let [pending, stored, sum, is_whole, is_wrong] =
                ["pending", "stored", "sum", "is_whole", "is_wrong"]
                    .map(|name| m.reg(name, BIT, 0));
            m.when(checker.accepted & checker.engine.eq(number), || pending.set(copied ^ written));
            let read = scan.cycle.is(SlotCycle::Level) & scan.engine.eq(number);
            m.when(m.delay("has_arrived", read), || {
                sum.set((sum ^ found) & !is_last);
                m.when(is_last, || {
                    is_wrong.set(is_wrong | is_whole & (sum ^ found ^ stored));
                    is_whole.set(engine.loaded);
                });
            });
            m.when(engine.swaps, || {
                stored.set(pending);
                [is_whole, is_wrong].iter().for_each(|flag| flag.set(0));
            });
            is_wrong & engine.is_running()
        })
    });
    (word, wrong.any())
}

/// High when banks swap with no commit, or an engine starts with no start. Either would bring back
/// an old program whose words are all sound.
pub fn is_unasked(
    m: &Builder,
    time: &Timebase,
    scan: &Scan,
    checker: &Checker,
    commands: &Commands,
    engines: &[Engine],
) -> Signal {
    let (commit, start) = (m.reg("commit", BIT, 0), m.reg("start", BIT, 0));
    m.when(time.scan_begins, || {
        commit.set(commit & gather(engines, |engine| engine.pending).any());
        start.set(start & gather(engines, |engine| engine.starting).any() | commands.is_written);
    });
    m.when(checker.accepted, || commit.set(1));
    let (banks, decides) =
        (ring(m, "seen", Seen { bank: BIT }, engines.len()), scan.cycle.is(SlotCycle::Mode));
    m.when(decides, || banks.rotate(Seen { bank: scan.bank }));
    decides & (banks.oldest().bank.ne(scan.bank) & !commit | scan.starting & !start)
}
