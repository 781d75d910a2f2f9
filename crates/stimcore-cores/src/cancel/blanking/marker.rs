//! Flags the frames that were taken while sensing was off.

use anyhow::Result;
use stimcore_hdl::prelude::*;

use super::Params;
use crate::flags::{self, BLANKED};
use crate::stage::Model;
use crate::verify::Check;

/// `stream`, with [`BLANKED`] on every frame that `sense_off` touched. It adds no delay.
///
/// A frame is touched if `sense_off` is high in the cycle in which its first beat is first on
/// offer, or in any since that of the frame before. So put this straight after the converter.
pub fn mark(m: &Builder, stream: Stream, sense_off: Signal) -> Stream {
    m.scope("marker", || {
        let [seen, in_frame, marked] = ["seen", "in_frame", "marked"].map(|n| m.reg(n, BIT, 0));
        let touched = seen | sense_off;
        m.when(sense_off, || seen.set(1));
        m.when(stream.valid & !in_frame, || {
            seen.set(0);
            marked.set(touched);
            in_frame.set(1);
        });
        m.when(stream.moves() & stream.payload.last, || in_frame.set(0));
        let user = stream.payload.user | flags::flag_if(BLANKED, mux(in_frame, marked, touched));
        stream.with_payload(Sample { user, ..stream.payload })
    })
}

/// Raises `sense_off` for one cycle before, at or after the start of some frames.
pub(super) fn exercise(params: &Params, sim: &mut Simulator) -> Result<Check> {
    let (channels, mut model) = (params.format.channels, Model::fixed(params));
    let mut bench = StreamBench::new(sim, Stalls::NONE);
    let (mut actual, mut expected) = (Vec::new(), Vec::new());
    let pulses = [None, Some(0), None, Some(1), None, Some(2), None, None];
    let mut late = false;
    for frame in 0..pulses.len() + params.lookahead {
        let pulse = pulses.get(frame).copied().flatten();
        let codes = vec![(frame as i64 * 37) % 100; channels];
        for cycle in 0..3 {
            if cycle == 1 {
                bench.source.queue.extend(flags::beats(&codes, channels));
            }
            bench.sim.set("sense_off", pulse == Some(cycle));
            bench.step()?;
        }
        bench.sim.set("sense_off", 0);
        actual.extend(bench.receive(channels)?);
        let user = if late || matches!(pulse, Some(0 | 1)) { BLANKED.into() } else { 0 };
        expected
            .extend(model.process(flags::beats(&codes, channels).map(|b| Sample { user, ..b })));
        late = pulse == Some(2);
    }
    Ok(Check::equal("one cycle of sense_off blanks the next frame to start", &actual, &expected))
}
