//! The circuit: both filters start on each sample, each with a multiplier of its own.

mod lfp;
mod spike;

use stimcore_hdl::prelude::*;

use super::params::{Band, Params};
use crate::flags::{self, CLIPPED};
use crate::stage::Shell;

/// The most cycles that a sample takes: the slower filter's, and three to take, finish and offer.
pub fn cycles(params: &Params) -> usize {
    spike::CYCLES.max(lfp::cycles(params)) + 3
}

pub fn module(params: &Params) -> Result<Module, BuildError> {
    Module::build("band_split", |m| {
        m.doc("Splits each channel into field potentials and spikes.");
        let shell = Shell::new(m, params);
        let bypass = shell.setting("control", "bypass");
        let wants_lfp = shell.setting("band", "output").eq(Band::Lfp) & !bypass;
        let (sample, first_frame) = (shell.sample, shell.first_frame());
        let (channel, start) = (sample.id, shell.takes);

        let inputs = spike::Inputs { start, channel, first_frame, value: sample.data };
        let spike = m.block("spike", inputs, |m, inputs| spike::filter(m, params, inputs));
        let Sample { data: value, user: flags, .. } = shell.beat;
        let inputs = lfp::Inputs { start, channel, ends_frame: shell.ends_frame, value, flags };
        let lfp = m.block("lfp", inputs, |m, inputs| lfp::filter(m, params, inputs));

        let finishes = m.wire("finishes", BIT);
        let is_blocked = match params.has_lfp_stream {
            true => lfp_stream(m, sample, lfp, finishes),
            false => false.into(),
        };
        finishes.set(shell.working & !spike.busy & !lfp.busy & !is_blocked);
        m.when(finishes, || {
            let chosen = m.named("chosen", mux(wants_lfp, lfp.value, spike.value));
            m.when(wants_lfp & !lfp.closes, || shell.skip()).otherwise(|| {
                m.when(!bypass, || shell.replace(chosen, mux(wants_lfp, lfp.flags, sample.user)));
                shell.offer();
            });
        });
        shell.finish();
    })
}

/// Puts the field potential on `lfp_axis`. Returns whether one is waiting for room there.
fn lfp_stream(m: &Builder, sample: Sample, lfp: lfp::Outputs, finishes: Signal) -> Signal {
    let shape = sample.data.shape();
    let user = lfp.flags | flags::flag_if(CLIPPED, !lfp.value.fits(shape));
    let (valid, ready) = (m.reg("lfp_offering", BIT, 0), m.wire("lfp_ready", BIT));
    m.when(valid & ready, || valid.set(0));
    let payload = m.enabled(finishes & lfp.closes, || {
        valid.set(1);
        m.delay_all("lfp_beat", Sample { data: lfp.value.saturate(shape), user, ..sample })
    });
    m.stream_output("lfp_axis", Stream { valid, ready, payload });
    valid & lfp.closes
}
