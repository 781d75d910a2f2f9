//! The specification of charge, which both halves of the proof of balance share.

use stimcore_hdl::prelude::*;

use super::NARROW;
use crate::stim::settings::{PHASES, STEPS, WORDS, Word, mode, step, step_word};

/// One set of settings, and the arithmetic that specifies its charge.
pub struct Set(pub Vec<Signal>);

impl Set {
    pub fn flag(&self, bit: u32) -> Signal {
        self.0[Word::Mode as usize].bit(bit)
    }

    /// The step at a word, as its code and its ticks.
    pub fn step(word: Signal) -> (Signal, Signal) {
        let code = (word >> step::CODE).wrap(unsigned(NARROW.table.code_bits));
        (code, word.wrap(unsigned(NARROW.table.tick_bits)).max(1))
    }

    /// The step at `word`, or zero if none can be there.
    pub fn at(&self, word: Signal) -> Signal {
        let named =
            self.steps().into_iter().map(|(place, _)| self.0[place].only_if(word.eq(place)));
        named.fold(0.into(), |any, word| any | word)
    }

    /// Each word that may hold a step, with whether a pulse plays it.
    fn steps(&self) -> Vec<(usize, Signal)> {
        let mut steps = Vec::new();
        for phase in 0..PHASES {
            let mut played = self.flag(mode::TRIPHASIC) | (phase < 2);
            for word in (0..NARROW.table.steps).map(|index| step_word(phase, index)) {
                steps.push((word, played));
                played = played & !self.0[word].bit(step::LAST);
            }
        }
        steps
    }

    /// Whether a pulse gets as far as `ticks` into the step at `word`.
    pub fn reaches(&self, word: Signal, ticks: Signal) -> Signal {
        let reached = |(place, played): (usize, Signal)| {
            word.eq(place) & played & ticks.lt(Self::step(self.0[place]).1)
        };
        cat(self.steps().into_iter().map(reached)).any()
    }

    /// The net charge of the steps before `word`, and of `ticks` of that one.
    pub fn charge_before(&self, word: Signal, ticks: Signal) -> Signal {
        self.steps().into_iter().fold(constant(0, SUM), |sum, (place, played)| {
            let (code, length) = Self::step(self.0[place]);
            let length =
                mux(word.gt(place), length, ticks.wrap(length.shape()).only_if(word.eq(place)));
            let charge = (code * length).only_if(played);
            if place / STEPS == 2 { sum - charge } else { sum + charge }.wrap(SUM)
        })
    }

    pub fn net(&self) -> Signal {
        self.charge_before(WORDS.into(), 0.into())
    }

    pub fn is_balanced(&self) -> Signal {
        self.net().abs().le(self.0[Word::NetLimit as usize])
    }
}

/// Holds the net charge of any narrow pulse.
pub const SUM: Shape = signed(NARROW.timer_bits + 2);
