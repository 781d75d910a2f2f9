//! The tails of pulses that a newer one cut short: one decaying sum for each channel.

use stimcore_hdl::prelude::*;

use super::steps::{Steps, Timed};
use super::timer::Timer;
use crate::template::Params;
use crate::template::params::{DECAY, FRACTION_BITS};
use crate::triggered::control::Sweep;

bundle! {
    /// The artifact at a channel's last sample: that of the `earlier` pulses, and of `all`.
    struct Stored { earlier, all }
}

pub struct Tails {
    ram: Ram,
    shape: Shape,
    /// What the earlier pulses leave at this sample.
    earlier: Timed,
}

impl Tails {
    pub fn new(
        steps: &mut Steps,
        params: &Params,
        input: &Stream,
        timer: &Timer,
        decay: Signal,
    ) -> Self {
        let (m, shape) = (steps.m, params.tail());
        let layout = Stored { earlier: shape, all: shape };
        let ram = m.ram("tails", packed_shape(layout), 1 << input.payload.id.width());
        let stored = unpack(m.enabled(input.moves(), || ram.read(input.payload.id)), layout);
        let inherited = m.named("inherited", mux(timer.is_first_tap, stored.all, stored.earlier));
        let [inherited, decay] = [inherited, decay].map(|factor| Timed::new(factor, 0));
        let decayed = |product: Signal| product.round(DECAY.width).wrap(shape);
        Self { ram, shape, earlier: steps.multiply("earlier_tails", inherited, decay, decayed) }
    }

    /// `sample` as it would be under the newest pulse alone.
    pub fn taken_from(&self, sample: Signal) -> Timed {
        Timed::new(sample - self.earlier.value.round(FRACTION_BITS), self.earlier.from)
    }

    /// When a sample is done, keeps its tails with the `newest` artifact if it was `covered`.
    pub fn store(
        self,
        m: &Builder,
        newest: Signal,
        covered: Signal,
        (channel, done): (Signal, Signal),
        wake: Sweep,
    ) {
        let earlier = self.earlier.value;
        let all = m.named("all_tails", (earlier + (newest << FRACTION_BITS)).saturate(self.shape));
        m.when(wake.busy, || self.ram.write(wake.address, 0)).else_when(done, || {
            self.ram.write(channel, pack(Stored { earlier, all }).only_if(covered))
        });
    }
}
