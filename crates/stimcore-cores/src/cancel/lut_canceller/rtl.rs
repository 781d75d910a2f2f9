//! The circuit: timers, the DAC's code, reconstruction, the delta loop and the update.

use stimcore_hdl::prelude::*;

use super::step_size::{SHIFT, StepSize};
use super::{Params, registers};
use crate::triggered::control::{address, index_bits};
use crate::triggered::feedback::rtl::{Datapath, Extra, Lane, State};

bundle! {
    /// What is kept for each channel: the delta loop's code, and the output's mean.
    struct Track { delta, mean }
}

const STEP_SIZE: StepSize<Shape> = StepSize { shift: SHIFT, negative: BIT, repeated: BIT };

pub(super) fn describe(m: &Builder, params: &Params) {
    m.doc("Plays learned artifacts into a DAC ahead of the amplifier.");
    let (layout, port) = (&params.layout, m.register_port(&registers::map(params)));
    let [cleared, loaded] = [false, true].map(|loaded| StepSize::new(loaded).shift);
    let datapath = Datapath::new(
        m,
        layout,
        &port,
        Extra { bits: packed_shape(STEP_SIZE).width, cleared, loaded },
    );
    let settings = port.setting("loop");
    let [averaging, remove_mean, follows] = ["averaging", "remove_mean", "delta"]
        .map(|name| datapath.for_frame(name, settings.get(name)));
    port.finish();
    let pending = datapath.address(&timers(m, params, &datapath), false.into());

    let running = datapath.for_frame("running", true.into());
    let taken =
        m.wire("taken", signed(layout.sum().width + params.ratio_bits + 1 - layout.guard_bits));
    let reconstructed = m.named("reconstructed", datapath.code + taken);
    let shapes = Track { delta: layout.dac(), mean: reconstructed.shape().wider(params.mean_bits) };
    let tracks = m.ram("tracks", packed_shape(shapes), layout.channels);
    let stored =
        unpack(m.enabled(datapath.state.is(State::Play), || tracks.read(datapath.channel)), shapes);
    // The RAM holds nothing in the first frame.
    let written = datapath.for_frame("tracks_are_written", running);
    let track = m.stage_all("track", stored.map(|_, value| value.only_if(written)));

    let played = datapath.drive(dac_code(params, datapath.sum, track.delta));
    taken.set(beyond_artifact(m, params, &datapath, played, running));
    datapath.put(reconstructed);

    let deviation = m.named("deviation", reconstructed - (track.mean >> params.mean_bits));
    let centred = remove_mean & !datapath.clipped;
    let error = m.stage("error", mux(centred, deviation.saturate(layout.adc()), datapath.code));
    datapath.learn(pending, update(m, params, &datapath, error, averaging));

    // An artifact that saturates the amplifier says nothing about the signal.
    let informs = m.named("informs", !(datapath.clipped & datapath.covered));
    let averages = informs & (!datapath.covered | datapath.code.fits(params.calm()));
    let next = Track {
        delta: follow(m, params, track.delta, reconstructed, informs).only_if(follows),
        mean: mux(averages, (track.mean + deviation).wrap(shapes.mean), track.mean),
    };
    datapath.state.on(State::Finish, || tracks.write(datapath.channel, pack(next)));
}

fn timers(m: &Builder, params: &Params, datapath: &Datapath) -> Vec<Lane> {
    let stimulators = params.layout.banks as u32;
    let doc = "One bit for each stimulator: a pulse starts. Its first tap is the next strobe.";
    let fired = datapath.gather(m.input("trigger", unsigned(stimulators)).doc(doc));
    let lane = |stimulator: u32| {
        let (active, tap) =
            m.scope(&format!("stimulator{stimulator}"), || datapath.timer(fired.bit(stimulator)));
        Lane { active, bank: None, tap: Some(tap) }
    };
    (0..stimulators).map(lane).collect()
}

/// The artifacts, rounded, and the delta loop's code, on one carry chain.
fn dac_code(params: &Params, artifact: Signal, delta: Signal) -> Signal {
    match params.layout.guard_bits {
        0 => artifact + delta,
        guard => (artifact >> guard).add_with_carry(delta, artifact.bit(guard - 1)),
    }
}

/// What the DAC took away beyond the artifact, in ADC steps, when the ADC's code was made.
fn beyond_artifact(
    m: &Builder,
    params: &Params,
    datapath: &Datapath,
    played: Signal,
    running: Signal,
) -> Signal {
    let layout = &params.layout;
    let artifact = (datapath.sum << params.ratio_bits) >> layout.guard_bits;
    let taken = (played << params.ratio_bits) - artifact;
    // The code has just reached its register, and the sum is still there.
    let fresh = m.delay("code_is_fresh", datapath.state.is(State::Drive));
    if layout.loop_delay == 0 {
        return m.enabled(fresh, || m.stage("taken_now", taken));
    }
    let slot = m.reg("frame_slot", holding(layout.loop_delay as i64), 0);
    m.when(datapath.start, || slot.set_wrapped(slot + 1));
    let channel = (datapath.channel, index_bits(layout.channels));
    let place = |of: Signal| address(&[(of, slot.width()), channel]);
    let in_flight = m.ram("in_flight", taken.shape(), 1 << (slot.width() + channel.1));
    m.when(fresh, || in_flight.write(place(slot), taken));
    let then = m.enabled(datapath.state.is(State::Play), || {
        in_flight.read(place(slot - layout.loop_delay))
    });
    m.stage("taken_then", then.only_if(datapath.answered("running", running)))
}

/// One step towards the output, once that is three quarters of a step away.
fn follow(m: &Builder, params: &Params, delta: Signal, output: Signal, informs: Signal) -> Signal {
    let quarter_steps =
        m.named("quarter_steps", (output >> (params.ratio_bits - 2)) - (delta << 2));
    let near = quarter_steps.fits(signed(3))
        & quarter_steps.bits(0..3).ne(3)
        & quarter_steps.bits(0..3).ne(4);
    let step = cat([quarter_steps.is_negative(), true.into()]).as_signed();
    let moved = m.named("moved_delta", delta + step);
    let moves = informs & !near & moved.fits(delta.shape());
    mux(moves, moved.wrap(delta.shape()), delta)
}

/// The entry after a shift and an add.
fn update(
    m: &Builder,
    params: &Params,
    datapath: &Datapath,
    error: Signal,
    averaging: Signal,
) -> Signal {
    let value = datapath.value();
    let step_size = unpack(datapath.word >> value.width(), STEP_SIZE);
    let step_size = m
        .name_all("step_size", step_size.next(m, error.is_negative(), datapath.clipped, averaging));
    let step = m.named("step", error << step_size.shift);
    let moved = match params.dropped_bits() {
        0 => value + step,
        dropped => {
            // Halves round away from zero. Rounding them up would leave a pedestal under each pulse.
            let beyond_half = (step & ((1 << (dropped - 1)) - 1)).any();
            let rounds_up = step.bit(dropped - 1) & (beyond_half | !error.is_negative());
            value.add_with_carry(step >> dropped, rounds_up)
        }
    };
    cat([pack(step_size), m.named("moved_value", moved).saturate(value.shape())])
}
