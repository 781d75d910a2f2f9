//! The passes over a waveform, which take one cosine or sine in each cycle.
//!
//! The basis and the waveforms lie in RAM with the highest harmonic first, its cosine before its
//! sine. One multiplier serves every pass but that which makes the basis.

use stimcore_hdl::prelude::*;

use crate::periodic::Params;
use crate::periodic::fixed::*;
use crate::periodic::language::Pass;
use crate::triggered::control::{address, index_bits};

/// The stage at which a product is ready.
const PRODUCT: usize = 3;
/// The stages after that, to a sum, a sum of sums and a result.
const SUMMING: usize = 2;

/// The cycles after its start at which a pass is over.
pub fn cycles(params: &Params) -> usize {
    2 * params.harmonics + PRODUCT + SUMMING
}

bundle! {
    pub struct Inputs {
        starts,
        /// A [`Pass`], and its operand.
        pass,
        operand,
        channel,
        /// The harmonic that `Outputs::harmonic` names is not in use.
        is_omitted,
    }
}

bundle! {
    pub struct Outputs {
        is_over,
        sum,
        /// The harmonic whose basis is being made. The first is 0.
        harmonic,
    }
}

/// Where each stage of the pipeline is.
struct Stages {
    pass: Signal,
    valid: Vec<Signal>,
    index: Vec<Signal>,
}

impl Stages {
    fn at(&self, stage: usize, pass: Pass) -> Signal {
        self.valid[stage] & self.pass.eq(pass)
    }

    fn is_sine(&self, stage: usize) -> Signal {
        self.index[stage].bit(0)
    }
}

pub fn harmonics(m: &Builder, params: &Params, inputs: Inputs) -> Outputs {
    m.doc("Makes the basis, and sums or updates a channel's waveform with it.");
    let count = 2 * params.harmonics;
    let (runs, index) = (m.reg("runs", BIT, 0), m.reg("index", indexing(count), 0));
    let is_last = m.named("is_last", index.eq(count - 1));
    runs.set(inputs.starts | (runs & !is_last));
    m.when(runs, || index.set_wrapped((index + 1).only_if(!is_last)));
    let (pass, operand, channel) = m.enabled(inputs.starts, || {
        let angle = (inputs.operand >> (PHASE.width - ANGLE.width)).wrap(FACTOR);
        let operand = mux(inputs.pass.eq(Pass::Basis), angle, inputs.operand.saturate(FACTOR));
        (m.delay("kind", inputs.pass), m.stage("factor", operand), m.stage("row", inputs.channel))
    });
    let valid = m.pipeline("runs", runs, PRODUCT + SUMMING);
    let stages = Stages { pass, valid, index: m.pipeline("index", index, PRODUCT + 1) };

    let basis = m.ram("basis", SINE, count);
    let made = make_basis(m, &stages, inputs, operand.wrap(ANGLE));
    m.when(stages.at(PRODUCT, Pass::Basis), || {
        let upside_down = (Signal::from(count - 1) - stages.index[PRODUCT]) ^ 1;
        basis.write(upside_down.wrap(index.shape()), made);
    });
    // The slope pairs each cosine's size with the sine, and each sine's with the cosine.
    m.when(runs & pass.ne(Pass::Basis), || _ = basis.read(index ^ pass.eq(Pass::Slope)));

    let bits = [index_bits(params.channels), index_bits(count)];
    let depth = params.channels << bits[1];
    let place = |index| address(&[(channel, bits[0]), (index, bits[1])]);
    let waveforms = m.ram("waveforms", COEFFICIENT, depth);
    let learns = m.named("learns", pass.eq(Pass::Learn));
    // An update needs the coefficient only when the product is ready.
    m.when(
        stages.at(0, Pass::Value) | stages.at(0, Pass::Slope) | stages.at(2, Pass::Learn),
        || {
            waveforms.read(place(mux(learns, stages.index[2], index)));
        },
    );
    let [left, right] = m.enabled(stages.valid[1], || {
        let left = mux(learns, operand, waveforms.data >> COEFFICIENT_DROP);
        [m.stage("left", left), m.stage("right", basis.data)]
    });
    let product = m.enabled(stages.valid[2], || m.stage("product", left * right));
    let (term, half) = (product >> (SINE.width - 1), product.bit(SINE.width - 2));
    let updated = m.enabled(stages.valid[PRODUCT], || {
        let learned = waveforms.data.add_with_carry(term, half).saturate(COEFFICIENT);
        m.stage("updated", learned.only_if(learns))
    });
    m.when(stages.at(PRODUCT + 1, Pass::Learn) | stages.at(PRODUCT + 1, Pass::Clear), || {
        waveforms.write(place(stages.index[PRODUCT + 1]), updated);
    });

    let is_over = !stages.valid.iter().fold(constant(0, BIT), |any, &valid| any | valid);
    let sum = add_up(m, params, &stages, inputs.starts, term);
    Outputs { is_over, sum, harmonic: index >> 1 }
}

/// The waveform's value, or its slope: a sum of sums, from the highest harmonic down.
fn add_up(m: &Builder, params: &Params, stages: &Stages, starts: Signal, term: Signal) -> Signal {
    let harmonic_bits = index_bits(params.harmonics);
    let sum = m.data_reg("total", signed(FACTOR.width + 1 + harmonic_bits));
    let sums = m.data_reg("totals", sum.shape().wider(harmonic_bits));
    let is_slope = stages.pass.eq(Pass::Slope);
    m.when(stages.valid[PRODUCT], || {
        sum.set_wrapped(sum.add_or_subtract(term, is_slope & !stages.is_sine(PRODUCT)));
    });
    m.when(stages.at(PRODUCT + 1, Pass::Slope) & stages.is_sine(PRODUCT + 1), || {
        sums.set_wrapped(sums + sum);
    });
    m.when(starts, || {
        sum.set(0);
        sums.set(0);
    });
    let result = mux(is_slope, sums >> harmonic_bits, sum) >> TERM_GUARD_BITS;
    let is_last = stages.valid[PRODUCT + SUMMING] & !stages.valid[PRODUCT + 1];
    m.enabled(is_last, || m.stage("result", result.saturate(SUM)))
}

/// The cosine and the sine of each multiple of `phase`, at the stage [`PRODUCT`].
fn make_basis(m: &Builder, stages: &Stages, inputs: Inputs, phase: Signal) -> Signal {
    let angle = m.data_reg("angle", ANGLE);
    m.when(inputs.starts, || angle.set(0))
        .else_when(stages.at(0, Pass::Basis) & !stages.is_sine(0), || {
            angle.set_wrapped(angle + phase)
        });
    let is_omitted = m.pipeline("is_omitted", inputs.is_omitted, PRODUCT)[PRODUCT];

    let position_bits = SINE_INDEX_BITS + SINE_BETWEEN_BITS;
    let quadrant = m.named("quadrant", (angle >> (ANGLE.width - 2)) + !stages.is_sine(1));
    let position = (angle >> (ANGLE.width - 2 - position_bits)).wrap(unsigned(position_bits));
    let position = m.named("position", position.invert_if(quadrant.bit(0)));
    let rise_shape = holding(QUARTER_WAVE[0][1]);
    let entry_shape = unsigned(SINE.width - 1 + SINE_GUARD_BITS);
    let words = QUARTER_WAVE.iter().map(|[entry, rise]| entry << rise_shape.width | rise);
    let (word, between) = m.enabled(stages.at(1, Pass::Basis), || {
        let (shape, words) = (entry_shape.wider(rise_shape.width), Vec::from_iter(words));
        let between = m.stage("between", position.bits(0..SINE_BETWEEN_BITS));
        (m.rom("quarter_wave", shape, &words, position >> SINE_BETWEEN_BITS), between)
    });
    let size = m.enabled(stages.at(2, Pass::Basis), || {
        let risen = (word.wrap(rise_shape) * between) >> SINE_BETWEEN_BITS;
        m.stage("size", (word >> rise_shape.width) + risen)
    });
    let is_negative = m.pipeline("is_negative", quadrant.bit(1), 2)[2];
    let size = size.round(SINE_GUARD_BITS).wrap(SINE);
    constant(0, SINE).add_or_subtract(size, is_negative).wrap(SINE).only_if(!is_omitted)
}
