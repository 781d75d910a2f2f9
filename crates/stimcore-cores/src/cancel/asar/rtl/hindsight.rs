//! An optional delay after the gate. When the gate shuts, it takes the drift of the reference's
//! own signal off the samples that are still in it, as a ramp.

use stimcore_hdl::prelude::*;

use super::Steps;
use super::gate;
use crate::asar::model::Phase;
use crate::asar::params::Params;

/// The ramp's slope is noted before the oldest entry is read, since it may start there.
const NOTE: usize = gate::STEPS - 1;
const READ: usize = NOTE + 1;
const WRITE: usize = READ + 4;
pub const STEPS: usize = WRITE + 1;

bundle! {
    pub struct Inputs {
        step,
        valid,
        channel,
        place,
        /// Nothing that went in since reset has come out yet.
        filling,
        /// The reference's departure from its base, as a tap.
        departure,
        /// The newest verdict, packed.
        verdict,
    }
}

bundle! {
    /// As `Verdict` in the models, with the newest tap.
    pub struct Verdict { phase, differenced, settled, watching, clear, level }
}

fn verdict_layout(params: &Params) -> Verdict<Shape> {
    let (phase, level) = (Phase::shape(), params.tap());
    Verdict { phase, differenced: BIT, settled: BIT, watching: BIT, clear: BIT, level }
}

bundle! {
    struct State { open_for, drift, ramp }
}

fn is_pulse(verdict: Verdict) -> Signal {
    verdict.phase.eq(Phase::Slope) & verdict.differenced
}

/// The verdict of `hindsight` frames ago, settled by the last step.
pub fn delay(m: &Builder, params: &Params, inputs: Inputs) -> Verdict {
    m.doc("Delays the gate's verdict, and takes the reference's own drift off each pulse.");
    let steps = Steps(inputs.step);
    let newest = m.name_all("newest", unpack(inputs.verdict, verdict_layout(params)));
    let place = indexing(params.hindsight + 1);
    let depth = params.channels << place.width;
    let ago = |frames: Signal| {
        cat([inputs.channel, (inputs.place - frames).wrap(place)]).wrap(indexing(depth))
    };
    let ramp_shape = params.tap().wider(params.ramp_fraction() + 1);
    let longest = holding(params.hindsight as i64);
    let layout = State { open_for: longest, drift: ramp_shape, ramp: ramp_shape };
    let states = m.bundle_ram("state", layout, params.channels);
    let state = m.enabled(steps.at(0), || states.read(inputs.channel));
    let line = m.bundle_ram("line", verdict_layout(params), depth);
    let drifts = m.ram("drifts", ramp_shape, depth);

    let table: Vec<i64> = (0..=params.hindsight).map(|open| params.reciprocal(open + 1)).collect();
    let reciprocal = m.rom("reciprocals", holding(table[0]), &table, state.open_for);
    let per_step = m.stage("per_step", (inputs.departure * reciprocal).wrap(ramp_shape));
    let shuts = newest.phase.eq(Phase::Slope) & !newest.differenced & state.open_for.any();
    m.when(inputs.valid & steps.at(NOTE), || {
        line.write(ago(0.into()), newest);
        m.when(shuts, || drifts.write(ago(state.open_for), per_step));
    });
    m.when(inputs.valid & steps.at(0), || drifts.write(ago(0.into()), 0));

    let oldest_place = ago(params.hindsight.into());
    m.when(steps.at(READ), || _ = (line.read(oldest_place), drifts.read(oldest_place)));
    let blank = line.data.map(|_, field| field.only_if(!inputs.filling));
    let oldest = m.stage_all("oldest", Verdict { clear: blank.clear | inputs.filling, ..blank });
    // A pulse has one ramp at most, so the slope that is not zero can be kept by an OR.
    let drift = m.stage("drift", state.drift | drifts.data).only_if(is_pulse(oldest));
    let ramp = m.stage("ramp", (state.ramp + drift).wrap(ramp_shape).only_if(is_pulse(oldest)));
    let level = (oldest.level - ramp.round(params.ramp_fraction())).saturate(params.tap());

    m.when(inputs.valid & steps.at(WRITE), || {
        let longer = (state.open_for + state.open_for.ne(params.hindsight)).wrap(longest);
        let open_for = longer.only_if(is_pulse(newest));
        states.write(inputs.channel, State { open_for, drift, ramp });
    });
    Verdict { level: m.stage("level", level), ..oldest }
}
