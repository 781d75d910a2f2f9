//! Soft start and stop: a gain in sixteenths that is fixed for each pulse, and keeps it balanced.

use stimcore_hdl::prelude::*;

use super::engine::Segment;
use super::ring::{Ring, ring};
use crate::stim::settings::GAIN_BITS;

bundle! {
    /// One engine's place on its ramp.
    pub struct Envelope {
        /// In sixteenths, less one: as it is now, and as it was when the pulse began.
        gain, pulse_gain,
        /// The train is on its way down, and has got to the bottom.
        falling, faded,
    }
}

bundle! {
    /// What rounding has left over in this pulse, in sixteenths of a code for a tick.
    struct Remainder { fraction }
}

bundle! {
    /// What the sequencer knows of an engine once its mode has arrived.
    pub struct RampInputs {
        /// This tick's.
        segment,
        /// Its settings have a ramp.
        has_ramp,
        /// Every engine must stop at once.
        halted,
        /// A stop, a closed gate or the end of the count asks the train to end.
        must_end,
        /// The time of one step of gain is over.
        expired,
    }
}

pub struct Ramp {
    envelopes: Ring<Envelope>,
    remainders: Ring<Remainder>,
}

impl Ramp {
    pub fn new(m: &Builder, engines: usize) -> Self {
        let gain = unsigned(GAIN_BITS);
        let layout = Envelope { gain, pulse_gain: gain, falling: BIT, faded: BIT };
        Self {
            envelopes: ring(m, "envelope", layout, engines),
            remainders: ring(m, "remainder", Remainder { fraction: gain }, engines),
        }
    }

    /// Moves an engine's gain on in the cycle of `now`. Returns whether the ramp decides when the
    /// train ends, whether its timer runs, and whether it has faded.
    pub fn advance(&self, m: &Builder, now: Signal, inputs: RampInputs) -> [Signal; 3] {
        let Envelope { gain, pulse_gain, falling, faded } = self.envelopes.oldest();
        let in_train = Segment::is_in_train(inputs.segment);
        let is_soft = m.named("is_soft", inputs.has_ramp & in_train & !inputs.halted);
        let moves = is_soft & (falling | !gain.all());
        let (steps, at_bottom) = (moves & inputs.expired, falling & gain.eq(0));
        let stepped = gain.add_or_subtract(1.into(), falling).wrap(gain.shape());
        let stepped = mux(steps & !at_bottom, stepped, gain).only_if(in_train);
        let next = Envelope {
            gain: mux(inputs.has_ramp, stepped, gain.shape().max()),
            pulse_gain: mux(inputs.segment.msb(), pulse_gain, gain),
            falling: is_soft & (falling | inputs.must_end),
            faded: is_soft & (faded | steps & at_bottom),
        };
        m.when(now, || self.envelopes.rotate(next));
        [is_soft, moves, is_soft & faded]
    }

    /// That of the engine which last advanced, in sixteenths less one.
    pub fn pulse_gain(&self) -> Signal {
        self.envelopes.newest().pulse_gain
    }

    /// `code` times the pulse's gain, for the tick of `segment`.
    ///
    /// What is rounded off is carried through the pulse with the sign of its phase. The charge so
    /// far is then always the scaled charge rounded down, and so ends at zero if the tables' does.
    pub fn scale(&self, m: &Builder, now: Signal, segment: Signal, code: Signal) -> Signal {
        let (gain, carried) = (self.pulse_gain(), self.remainders.oldest().fraction);
        let reversed = Segment::phase(segment).eq(2);
        // Shift and add: each row gives one bit of the fraction.
        let row = code.shape().wider(2);
        let (mut sum, mut low_bits) = ((code + carried.invert_if(reversed)).wrap(row), Vec::new());
        for bit in 0..GAIN_BITS {
            let added =
                m.named(&format!("ramp_row{bit}"), mux(gain.bit(bit), (sum + code).wrap(row), sum));
            low_bits.insert(0, added.bit(0));
            sum = added >> 1;
        }
        let fraction = mux(Segment::is_phase(segment), cat(low_bits).invert_if(reversed), carried);
        let fraction = fraction.only_if(segment.msb());
        m.when(now, || self.remainders.rotate(Remainder { fraction }));
        sum.wrap(code.shape())
    }
}
