//! A stand-in for tissue and converter: a small wave and noise, under the artifact of one engine.

use stimcore_hdl::prelude::*;

use crate::framework::model::PulseSignals;
use crate::soc::Params;

/// The artifact saturates at a mean current, over a sample period, of about two to this power codes.
const FULL_CURRENT_LOG2: u32 = 7;
/// The triangle's period is two to this power frames.
const PERIOD_LOG2: u32 = 9;
const TRIANGLE_BITS: u32 = 5;
const NOISE_BITS: u32 = 3;

bundle! {
    struct Inputs { strobe, channel, code, anodic }
}

bundle! {
    struct Outputs { value }
}

/// The raw code of `channel` in the frame of the last strobe.
pub fn code(m: &Builder, params: &Params, channel: Signal, pulses: &PulseSignals) -> Signal {
    let inputs =
        Inputs { strobe: pulses.strobe, channel, code: pulses.code, anodic: pulses.anodic };
    let Outputs { value } = m.block("artifact", inputs, |m, inputs| {
        m.doc("A test signal with the stimulator's artifacts.");
        let channel = inputs.channel.widen(inputs.channel.shape().union(unsigned(2)));
        let (level, is_odd) = (electrode(m, params, inputs), channel.bit(0));
        let wave = triangle(m, inputs.strobe, channel.bit(1)).only_if(!is_odd);
        let signal = cat([wave, noise(m)]).as_signed();
        Outputs { value: (mux(is_odd, level, level >> 1) + signal).wrap(params.buffer.sample()) }
    });
    // The inverse of the straight line that the NLC holds after reset.
    let raw = params.raw();
    let scaled = ((value << raw.width) >> value.width()).wrap(raw);
    if raw.signed { scaled } else { scaled ^ raw.middle() }
}

/// Charge that halves at each strobe. Anodic current counts half, so that a balanced pulse which
/// falls between two strobes still leaves an artifact.
fn electrode(m: &Builder, params: &Params, inputs: Inputs) -> Signal {
    let period_log2 = indexing(params.stimulator.sample_cycles() as usize).width;
    let charge = m.reg("charge", signed(inputs.code.width() + period_log2 + 2), 0);
    let current = mux(inputs.anodic, inputs.code >> 1, inputs.code);
    let kept = mux(inputs.strobe, charge >> 1, charge);
    charge.set_wrapped(kept.add_or_subtract(current, !inputs.anodic));

    let level = signed(params.format.bits - 1);
    let scaled = (charge << (level.width - 1)) >> (FULL_CURRENT_LOG2 + period_log2);
    m.enabled(inputs.strobe, || m.delay("level", scaled.saturate(level)))
}

fn triangle(m: &Builder, strobe: Signal, inverted: Signal) -> Signal {
    let frame = m.reg("frame", unsigned(PERIOD_LOG2), 0);
    m.when(strobe, || frame.set_wrapped(frame + 1));
    let ramp = frame.bits(PERIOD_LOG2 - 1 - TRIANGLE_BITS..PERIOD_LOG2 - 1);
    ramp.invert_if(frame.msb() ^ inverted) ^ (1 << (TRIANGLE_BITS - 1))
}

/// From the shift register x^15 + x^14 + 1, inverted so that it may start from zero.
fn noise(m: &Builder) -> Signal {
    let noise = m.reg("noise", unsigned(15), 0);
    noise.set_wrapped(cat([noise, !(noise.bit(14) ^ noise.bit(13))]));
    noise.bits(0..NOISE_BITS)
}
