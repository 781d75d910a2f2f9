//! The circuit: a channel's offset is read as its sample comes, and updated in the next cycle.

use stimcore_hdl::prelude::*;

use super::params::{FRACTION, HALF, Params};
use crate::stage::Shell;

pub fn module(params: &Params) -> Result<Module, BuildError> {
    Module::build("high_pass", |m| {
        m.doc("A first-order high-pass, for all channels in turn.");
        let shell = Shell::new(m, params);
        let (bypass, shift) =
            (shell.setting("control", "bypass"), shell.setting("corner", "shift"));
        let Sample { data: sample, id: channel, user: flags, .. } = shell.sample;
        let shape = sample.shape().wider(FRACTION);
        let offsets = m.ram("offsets", shape, params.format.channels);
        m.when(shell.takes, || _ = offsets.read(channel));

        let start = (sample << FRACTION) | HALF;
        let offset = m.named("offset", mux(shell.first_frame(), start, offsets.data));
        let filtered = m.named("filtered", sample - (offset >> FRACTION));
        m.when(shell.working, || {
            // The new offset lies between the old one and the sample, so it fits.
            offsets.write(channel, (offset + ((filtered << FRACTION) >> shift)).wrap(shape));
            m.when(!bypass, || shell.replace(filtered, flags));
            shell.offer();
        });
        shell.finish();
    })
}
