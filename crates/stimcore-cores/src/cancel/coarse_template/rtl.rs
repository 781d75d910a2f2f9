//! The circuit: the choice of a template, its count of training pulses, and one adder.

use stimcore_hdl::prelude::*;

use super::Params;
use crate::design::Core;
use crate::triggered::feedback::rtl::{Datapath, Extra, Lane};

pub(super) fn describe(m: &Builder, params: &Params) {
    m.doc("Records an artifact at low gain, refines it, and plays it into a DAC.");
    let (layout, port) = (&params.layout, m.register_port(&params.registers()));
    let datapath = Datapath::new(m, layout, &port, Extra::NONE);

    let trigger = m.input("trigger", BIT).doc("A pulse starts. Its first tap is the next strobe.");
    let doc = "With trigger: the template. Nothing is played for one that the design lacks.";
    let select = m.input("template_select", indexing(layout.banks)).doc(doc);
    let (fired, chosen) =
        (datapath.gather(trigger), m.enabled(trigger, || m.delay("chosen", select)));
    let begins = m.named("pulse_begins", datapath.start & fired);
    let trained: Vec<Signal> = (0..layout.banks)
        .map(|template| is_trained(m, params, &datapath, template, begins & chosen.eq(template)))
        .collect();
    port.status("progress", &[("trained", cat(trained.iter().rev().copied()))]);
    port.finish();

    let (running, tap) = m.scope("pulse", || datapath.timer(fired));
    let bank = m.enabled(begins, || m.delay("template", chosen));
    let trains =
        m.enabled(begins, || m.delay("trains", datapath.will_learn & !pick(chosen, trained)));
    let active = running & bank.lt(layout.banks);
    let pending =
        datapath.address(&[Lane { active, bank: Some(bank), tap: Some(tap) }], active & trains);

    datapath.drive(datapath.sum);
    let residue = m.named("residue", datapath.code.round(layout.adc_bits - layout.dac_bits));
    let refined = (datapath.value() + residue).saturate(layout.value());
    datapath.learn(pending.only_if(datapath.training), refined);
    datapath.put(datapath.code);
}

fn is_trained(
    m: &Builder,
    params: &Params,
    datapath: &Datapath,
    template: usize,
    begins: Signal,
) -> Signal {
    let needed = 1 + params.refinements;
    let passes = m.reg(&format!("passes{template}"), holding(needed as i64), 0);
    m.when(datapath.clear, || passes.set(0))
        .else_when(begins & datapath.will_learn & passes.ne(needed), || {
            passes.set_wrapped(passes + 1)
        });
    passes.eq(needed)
}
