//! The circuit: a delay line for the stimulus, and a counter that all coefficients share.

use stimcore_hdl::prelude::*;

use super::Params;
use crate::triggered::feedback::rtl::{Datapath, Extra, Lane};

pub(super) fn describe(m: &Builder, Params { layout }: &Params) {
    m.doc("Filters a one-bit stimulus into a DAC, and adapts on the sign of the ADC's code.");
    let port = m.register_port(&layout.registers([]));
    let datapath = Datapath::new(m, layout, &port, Extra::NONE);
    port.finish();

    let doc = "A trigger, or high for as long as current flows. It counts from the next strobe.";
    let fired = datapath.gather(m.input("stimulus", BIT).doc(doc));
    let line = m.enabled(datapath.start, || m.pipeline("stimulus", fired, layout.taps));
    let lanes: Vec<_> =
        line[1..].iter().map(|&active| Lane { active, bank: None, tap: None }).collect();
    let pending = datapath.address(&lanes, false.into());

    datapath.drive(datapath.sum);
    let sign = m.named("sign", cat([datapath.code.is_negative(), true.into()]).as_signed());
    datapath.learn(pending, (datapath.value() + sign).saturate(layout.value()));
    datapath.put(datapath.code);
}
