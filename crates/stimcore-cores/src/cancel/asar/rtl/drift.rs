//! The look-ahead drift correction, an optional delay after the gate. When the gate shuts, it takes the drift of the reference's
//! own signal off the samples that are still in it, as a ramp.

use stimcore_hdl::prelude::*;

use super::Cycles;
use super::gate;
use crate::asar::model::Phase;
use crate::asar::params::Params;

/// The ramp's slope is noted before the oldest entry is read, since it may start there.
const NOTE: usize = gate::CYCLES - 1;
const READ: usize = NOTE + 1;
const WRITE: usize = READ + 4;
pub const CYCLES: usize = WRITE + 1;

bundle! {
    pub struct Inputs {
        /// The slot's cycle.
        cycle,
        valid,
        channel,
        /// The frame's place in the history.
        place,
        /// Nothing that went in since reset has come out yet.
        filling,
        /// The reference's departure from its base, as a tap.
        departure,
        /// The newest gate output, packed.
        gate_output,
    }
}

bundle! {
    /// As `GateOutput` in the models, with the newest tap.
    pub struct GateOutput { phase, differenced, settled, watching, clear, level }
}

fn gate_output_layout(params: &Params) -> GateOutput<Shape> {
    let (phase, level) = (Phase::shape(), params.tap());
    GateOutput { phase, differenced: BIT, settled: BIT, watching: BIT, clear: BIT, level }
}

bundle! {
    struct State {
        /// The newest entries for which the gate has been open.
        open_for,
        /// The slope of the ramp, in taps a sample, with `ramp_fraction` bits below the point.
        drift,
        /// Its value so far, in the same format.
        ramp,
    }
}

fn is_pulse(gate_output: GateOutput) -> Signal {
    gate_output.phase.eq(Phase::Slope) & gate_output.differenced
}

/// The words in a RAM that keeps something of each sample for as long as the delay.
pub fn depth(params: &Params) -> usize {
    params.channels << indexing(params.drift_delay + 1).width
}

pub fn address(params: &Params, channel: Signal, place: Signal) -> Signal {
    cat([channel, place.wrap(indexing(params.drift_delay + 1))]).wrap(indexing(depth(params)))
}

/// The gate's output of `drift_delay` frames ago, settled by the last cycle.
pub fn delay(m: &Builder, params: &Params, inputs: Inputs) -> GateOutput {
    m.doc("Delays the gate's output, and takes the reference's own drift off each pulse.");
    let cycles = Cycles(inputs.cycle);
    let newest = m.name_all("newest", unpack(inputs.gate_output, gate_output_layout(params)));
    let depth = depth(params);
    let ago = |frames: Signal| address(params, inputs.channel, inputs.place - frames);
    let ramp_shape = params.tap().wider(params.ramp_fraction() + 1);
    let longest = holding(params.drift_delay as i64);
    let layout = State { open_for: longest, drift: ramp_shape, ramp: ramp_shape };
    let states = m.bundle_ram("state", layout, params.channels);
    let state = m.enabled(cycles.at(0), || states.read(inputs.channel));
    let line = m.bundle_ram("line", gate_output_layout(params), depth);
    let drifts = m.ram("drifts", ramp_shape, depth);

    let table: Vec<i64> =
        (0..=params.drift_delay).map(|open| params.reciprocal(open + 1)).collect();
    let reciprocal = m.rom("reciprocals", holding(table[0]), &table, state.open_for);
    let drift_per_sample =
        m.stage("drift_per_sample", (inputs.departure * reciprocal).wrap(ramp_shape));
    let shuts = newest.phase.eq(Phase::Slope) & !newest.differenced & state.open_for.any();
    m.when(inputs.valid & cycles.at(NOTE), || {
        line.write(ago(0.into()), newest);
        m.when(shuts, || drifts.write(ago(state.open_for), drift_per_sample));
    });
    m.when(inputs.valid & cycles.at(0), || drifts.write(ago(0.into()), 0));

    let oldest_place = ago(params.drift_delay.into());
    m.when(cycles.at(READ), || _ = (line.read(oldest_place), drifts.read(oldest_place)));
    let blank = line.data.map(|_, field| field.only_if(!inputs.filling));
    let oldest = m.stage_all("oldest", GateOutput { clear: blank.clear | inputs.filling, ..blank });
    // A pulse has one ramp at most, so the slope that is not zero can be kept by an OR.
    let drift = m.stage("drift", state.drift | drifts.data).only_if(is_pulse(oldest));
    let ramp = m.stage("ramp", (state.ramp + drift).wrap(ramp_shape).only_if(is_pulse(oldest)));
    let level = (oldest.level - ramp.round(params.ramp_fraction())).saturate(params.tap());

    m.when(inputs.valid & cycles.at(WRITE), || {
        let longer = (state.open_for + state.open_for.ne(params.drift_delay)).wrap(longest);
        let open_for = longer.only_if(is_pulse(newest));
        states.write(inputs.channel, State { open_for, drift, ramp });
    });
    GateOutput { level: m.stage("level", level), ..oldest }
}
