//! The high-pass. Each cycle works out `base + coefficient * operand`, four for each section.

use stimcore_hdl::prelude::*;

use crate::band_split::params::{COEFFICIENT_FRACTION, Params, STATE_FRACTION};
use crate::band_split::spike_design::{SECTIONS, Section};

pub const CYCLES: usize = 1 + 4 * SECTIONS;

bundle! {
    /// `value` is the sample from the cycle after `start`.
    pub struct Inputs { start, channel, first_frame, value }
}

bundle! {
    pub struct Outputs { busy, value }
}

bundle! {
    /// The two integrators of one state-variable section, with `STATE_FRACTION` bits below the point.
    struct State { low, band }
}

enumeration! {
    enum Step { Idle, Scale, Low, High, Band, Mix }
}

pub fn filter(m: &Builder, params: &Params, inputs: Inputs) -> Outputs {
    let (shape, design) = (params.state(), &params.spike);
    let step = m.fsm("step", Step::Idle);
    let section = m.data_reg("section", indexing(SECTIONS + 1));
    let (signal, low) = (m.data_reg("signal", shape), m.data_reg("low", shape));
    let depth = params.format.channels << section.width();
    let states = m.bundle_ram("states", State { low: shape, band: shape }, depth);
    let address = |section: Signal| cat([inputs.channel, section]).wrap(indexing(depth));
    let old = m.name_all("old", states.data.map(|_, value| value.only_if(!inputs.first_frame)));

    let (base, operand) = (m.wire_or("base", shape, 0), m.wire_or_any("operand", shape));
    let coefficient = m.wire_or_any("coefficient", signed(COEFFICIENT_FRACTION + 2));
    let rounding = (base << COEFFICIENT_FRACTION) | (1 << (COEFFICIENT_FRACTION - 1));
    let product = m.named("product", coefficient * operand);
    let result = m.named("result", ((rounding + product) >> COEFFICIENT_FRACTION).wrap(shape));
    let work = |at: Step, terms: [Signal; 3], next: Step, store: &dyn Fn()| {
        step.on(at, || {
            base.set(terms[0]);
            coefficient.set(terms[1]);
            operand.set(terms[2]);
            step.goto(next);
            store();
        });
    };
    let table =
        |name, entry: fn(Section) -> i64| m.named(name, pick(section, design.sections.map(entry)));
    let tuning = table("tuning", |section| section.tuning);
    let damping = table("minus_damping", |section| -section.damping);
    let notch = table("notch", |section| section.notch);
    let enter = |next: Signal| {
        signal.set(result);
        section.set(next);
        states.read(address(next));
    };

    step.goto_if(inputs.start, Step::Scale);
    let scaled = [0.into(), design.gain.into(), inputs.value << STATE_FRACTION];
    work(Step::Scale, scaled, Step::Low, &|| enter(constant(0, section.shape())));
    work(Step::Low, [old.low, tuning, old.band], Step::High, &|| low.set(result));
    let difference = (signal - low).wrap(shape);
    work(Step::High, [difference, damping, old.band], Step::Band, &|| signal.set(result));
    work(Step::Band, [old.band, tuning, signal], Step::Mix, &|| {
        states.write(address(section), State { low, band: result })
    });
    work(Step::Mix, [signal, notch, low], Step::Low, &|| {
        enter((section + 1).wrap(section.shape()));
        step.goto_if(section.eq(SECTIONS - 1), Step::Idle);
    });
    Outputs { busy: !step.is(Step::Idle), value: signal.round(STATE_FRACTION) }
}
