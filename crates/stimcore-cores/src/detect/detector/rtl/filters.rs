//! The multiplier, accumulator and memory that work out each feature in turn.

use stimcore_hdl::prelude::*;

use super::judge::Step;
use super::program::{Condition, Factor, Term, Word};
use crate::detector::registers::{
    COEFFICIENT, Coefficient, FEATURES, FIXED_REFERENCE, FRACTION_BITS, Measure, STATE,
};

/// Three terms, each of up to 4 times a coefficient of 4.
const SUM: Shape = STATE.wider(6);
const WORD_ADDRESS: Shape = indexing(Word::Sample as usize);

bundle! {
    /// A [`Term`] in the pipeline. `factor` is a place in the list of those that there are.
    struct Control { operand, factor, rectifies, subtracts, is_weighted, starts, target, condition }
}

/// The feature whose turn it is.
pub struct Turn {
    pub running: Signal,
    pub feature: Signal,
    /// The place in the schedule.
    pub cycle: Signal,
    pub sample: Signal,
    pub step: Step,
    pub measure: Signal,
    pub relative: Signal,
    /// In the order of [`Coefficient`].
    pub coefficients: Vec<Signal>,
}

bundle! {
    /// A sum, as it leaves the pipeline.
    pub struct Stored {
        /// [`Word::Nothing`] unless there is one in this cycle.
        target,
        value,
    }
}

pub fn place(m: &Builder, terms: &[Term], turn: &Turn) -> Stored {
    let mut factors = Vec::new();
    let fetched = fetch(m, terms, turn.cycle, &mut factors);
    let memory = m.ram("memory", STATE, FEATURES << WORD_ADDRESS.width);
    let address = |word: Signal| cat([turn.feature, word.wrap(WORD_ADDRESS)]);
    let stored = m.enabled(turn.running, || {
        let read = mux(fetched.operand.eq(Word::Unit), Word::Baseline, fetched.operand);
        m.when(fetched.operand.ne(Word::Sample), || _ = memory.read(address(read)));
        let at_operand = m.stage_all("at_operand", fetched);
        let operand = m.stage("operand", operand(m, turn, at_operand, memory.data));
        let coefficient = m.stage("coefficient", coefficient(turn, at_operand, &factors));
        let at_product = m.stage_all("at_product", at_operand);
        let product = m.stage("product", operand * coefficient);
        let at_sum = m.stage_all("at_sum", at_product);

        let rounded = m.named("rounded", product.round(FRACTION_BITS));
        let weighted = rounded << turn.step.weight_shift.only_if(at_sum.is_weighted);
        let sum = m.data_reg("sum", SUM);
        sum.set_wrapped(sum.only_if(!at_sum.starts).add_or_subtract(weighted, at_sum.subtracts));

        // These have resets, so that what the pipeline holds after reset is never stored.
        let (mut target, wanted) = (at_operand.target, is_wanted(turn, at_operand.condition));
        target = mux(wanted & m.delay("has_fetched", true.into()), target, Word::Nothing);
        for stage in ["product", "sum", "store"] {
            let next = m.reg(&format!("{stage}_target"), Word::shape(), Word::Nothing);
            next.set(std::mem::replace(&mut target, next));
        }
        Stored { target, value: m.named("value", sum.saturate(STATE)) }
    });
    m.when(stored.target.lt(Word::Nothing), || memory.write(address(stored.target), stored.value));
    stored
}

/// The term of this cycle. Lists the factors that the terms use.
fn fetch(m: &Builder, terms: &[Term], cycle: Signal, factors: &mut Vec<Factor>) -> Control {
    for term in terms {
        if !factors.contains(&term.factor) {
            factors.push(term.factor);
        }
    }
    let column = |value: &dyn Fn(&Term) -> Signal| pick(cycle, terms.iter().map(value));
    let place = |term: &Term| factors.iter().take_while(|&&other| other != term.factor).count();
    let term = Control {
        operand: column(&|term| term.operand.into()),
        factor: column(&|term| place(term).into()),
        rectifies: column(&|term| term.rectifies.into()),
        subtracts: column(&|term| term.subtracts.into()),
        is_weighted: column(&|term| term.is_weighted.into()),
        starts: column(&|term| term.starts.into()),
        target: column(&|term| term.target.into()),
        condition: column(&|term| term.condition.into()),
    };
    m.name_all("term", term)
}

/// Until the first good sample the memory reads as zero, but for an offset that equals the
/// sample. Every sum is stored meanwhile, and that clears it.
fn operand(m: &Builder, turn: &Turn, term: Control, word: Signal) -> Signal {
    let (is, fresh) = (|which: Word| term.operand.eq(which), turn.step.fresh);
    let is_fixed = is(Word::Unit) & !turn.relative;
    let known = mux(is_fixed, constant(FIXED_REFERENCE, STATE), word).only_if(!fresh);
    let chosen = mux(is(Word::Sample) | is(Word::Offset) & fresh, turn.sample, known);
    let chosen = m.named("chosen", chosen);
    chosen.invert_if(term.rectifies & chosen.is_negative())
}

fn coefficient(turn: &Turn, term: Control, factors: &[Factor]) -> Signal {
    let value = |factor: &Factor| match *factor {
        Factor::Setting(which) => turn.coefficients[Coefficient::code(which) as usize],
        Factor::Constant(value) => constant(value, COEFFICIENT),
        Factor::BaselineGain => turn.step.baseline_gain.widen(COEFFICIENT),
    };
    pick(term.factor, factors.iter().map(value)).only_if(term.is_weighted.implies(turn.step.good))
}

fn is_wanted(turn: &Turn, condition: Signal) -> Signal {
    let is = |measure: Measure| turn.measure.eq(measure);
    let holds = |&(condition, _): &(Condition, &str)| match condition {
        Condition::Always => true.into(),
        Condition::Power => is(Measure::Power),
        Condition::Slope => is(Measure::LineLength),
        Condition::Rectified => is(Measure::LineLength) | is(Measure::SpikeEitherSign),
        Condition::Measures => turn.step.measures,
        Condition::Learns => turn.step.learns,
    };
    turn.step.fresh | pick(condition, Condition::VARIANTS.iter().map(holds))
}
