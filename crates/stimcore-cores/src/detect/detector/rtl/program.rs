//! A feature's equations as sums of products, and their schedule on the one multiplier.

use stimcore_hdl::prelude::*;

use crate::detector::fixed::FOLDS;
use crate::detector::registers::{COMPARE_BITS, Coefficient, ONE};

/// A sum can be read this many cycles after its last term was.
pub const PIPELINE_DEPTH: usize = 5;

enumeration! {
    /// A word of a feature's memory. Those from `X` on last only for the frame, and those from
    /// `Sample` on are not in the memory.
    pub enum Word {
        Offset, Drift, Real, Imaginary, Value, Baseline,
        X, TurnedReal, TurnedImaginary, InPhase, Along, Across, FoldedAlong, FoldedAcross, Size,
        Nothing, Sample, Unit, UnderLower, UnderUpper,
    }
}

enumeration! {
    /// When a sum is stored.
    pub enum Condition { Always, Power, Slope, Rectified, Measures, Learns }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Factor {
    Setting(Coefficient),
    Constant(i64),
    BaselineGain,
}

/// One product. The last of a sum also says where that goes.
#[derive(Clone, Copy)]
pub struct Term {
    pub operand: Word,
    pub factor: Factor,
    pub rectifies: bool,
    pub subtracts: bool,
    /// It is multiplied by the sample's weight, which is 0 for a flagged one.
    pub is_weighted: bool,
    pub starts: bool,
    pub target: Word,
    pub condition: Condition,
}

impl Term {
    fn by(self, which: Coefficient) -> Self {
        Self { factor: Factor::Setting(which), ..self }
    }

    fn times(self, factor: Factor) -> Self {
        Self { factor, ..self }
    }

    fn rectified(self) -> Self {
        Self { rectifies: true, ..self }
    }

    fn weighted(self) -> Self {
        Self { is_weighted: true, ..self }
    }
}

fn plus(operand: Word) -> Term {
    Term {
        operand,
        factor: Factor::Constant(ONE),
        rectifies: false,
        subtracts: false,
        is_weighted: false,
        starts: false,
        target: Word::Nothing,
        condition: Condition::Always,
    }
}

fn minus(operand: Word) -> Term {
    Term { subtracts: true, ..plus(operand) }
}

fn equations() -> Vec<(Word, Condition, Vec<Term>)> {
    use Coefficient as C;
    use Condition::*;
    use Factor::{BaselineGain, Constant};
    use Word::*;
    let fed = |turned, gain| {
        vec![plus(turned), minus(turned).by(C::Damping).weighted(), plus(X).by(gain).weighted()]
    };
    let part = |term: Term, factor| term.rectified().times(Constant(factor));
    let along = |x, y, [cos, sin]: [i64; 2]| vec![part(plus(x), cos), part(plus(y), sin)];
    let across = |x, y, [cos, sin]: [i64; 2]| vec![part(minus(x), sin), part(plus(y), cos)];
    let margin = |threshold| {
        vec![plus(Unit).by(threshold), minus(Value).times(Constant(ONE >> COMPARE_BITS))]
    };
    let smoothed = [minus(Value), plus(Size)].map(|term| term.by(C::Smoothing));
    let followed = [minus(Baseline), plus(Value).rectified()].map(|term| term.times(BaselineGain));
    vec![
        (X, Always, vec![plus(Sample), minus(Offset)]),
        (TurnedReal, Always, vec![plus(Real).by(C::Cosine), minus(Imaginary).by(C::Sine)]),
        (TurnedImaginary, Always, vec![plus(Real).by(C::Sine), plus(Imaginary).by(C::Cosine)]),
        (Offset, Always, vec![plus(Offset), plus(X).by(C::HighPass).weighted()]),
        (X, Always, vec![plus(X), minus(Drift)]),
        (Real, Always, fed(TurnedReal, C::GainReal)),
        (Imaginary, Always, fed(TurnedImaginary, C::GainImaginary)),
        (Drift, Always, vec![plus(Drift), plus(X).by(C::Drift).weighted()]),
        (InPhase, Always, vec![plus(Real).by(C::MixReal), plus(Imaginary).by(C::MixImaginary)]),
        (Size, Always, vec![plus(Real)]),
        (Size, Slope, vec![plus(X), minus(TurnedReal)]),
        (Along, Always, along(InPhase, Imaginary, FOLDS[0])),
        (Across, Always, across(InPhase, Imaginary, FOLDS[0])),
        (Size, Rectified, vec![plus(Size).rectified()]),
        (FoldedAlong, Always, along(Along, Across, FOLDS[1])),
        (FoldedAcross, Always, across(Along, Across, FOLDS[1])),
        (Size, Power, along(FoldedAlong, FoldedAcross, FOLDS[2])),
        (Value, Measures, [&[plus(Value)], &smoothed[..]].concat()),
        (Baseline, Learns, [&[plus(Baseline)], &followed[..]].concat()),
        (UnderLower, Always, margin(C::Lower)),
        (UnderUpper, Always, margin(C::Upper)),
    ]
}

/// A term for each cycle. One that needs a sum still in the pipeline waits behind idle terms, as
/// does the end.
pub fn schedule() -> Vec<Term> {
    let idle = Term { factor: Factor::Constant(0), ..plus(Word::Sample) };
    let mut terms: Vec<Term> = Vec::new();
    for (target, condition, sum) in equations() {
        for (n, &term) in sum.iter().enumerate() {
            let needed = if term.operand == Word::Unit { Word::Baseline } else { term.operand };
            while terms.iter().rev().take(PIPELINE_DEPTH - 1).any(|other| other.target == needed) {
                terms.push(idle);
            }
            let target = if n + 1 == sum.len() { target } else { Word::Nothing };
            terms.push(Term { starts: n == 0, target, condition, ..term });
        }
    }
    terms.extend([idle; PIPELINE_DEPTH - 1]);
    terms
}
