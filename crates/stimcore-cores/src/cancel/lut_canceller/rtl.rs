//! The circuit: timers, the DAC's code, reconstruction, the delta loop and the update.

use stimcore_hdl::prelude::*;

use super::gear::{Gear, SHIFT};
use super::{Params, registers};
use crate::triggered::control::{address, index_bits};
use crate::triggered::feedback::rtl::{Engine, Extra, Lane, Stage};

bundle! {
    /// What is kept for each channel: the delta loop's code, and the output's mean.
    struct Track { delta, mean }
}

const GEAR: Gear<Shape> = Gear { shift: SHIFT, negative: BIT, repeated: BIT };

pub(super) fn describe(m: &Builder, params: &Params) {
    m.doc("Plays learned artifacts into a DAC ahead of the amplifier.");
    let (layout, port) = (&params.layout, m.register_port(&registers::map(params)));
    let [cleared, loaded] = [false, true].map(|loaded| Gear::new(loaded).shift);
    let engine =
        Engine::new(m, layout, &port, Extra { bits: packed_shape(GEAR).width, cleared, loaded });
    let settings = port.setting("loop");
    let [averaging, remove_mean, follows] = ["averaging", "remove_mean", "delta"]
        .map(|name| engine.for_frame(name, settings.get(name)));
    port.finish();
    let pending = engine.address(&timers(m, params, &engine), false.into());

    let running = engine.for_frame("running", true.into());
    let taken =
        m.wire("taken", signed(layout.sum().width + params.ratio_bits + 1 - layout.guard_bits));
    let output = m.named("reconstructed", engine.code + taken);
    let shapes = Track { delta: layout.dac(), mean: output.shape().wider(params.mean_bits) };
    let tracks = m.ram("tracks", packed_shape(shapes), layout.channels);
    let stored =
        unpack(m.enabled(engine.stage.is(Stage::Play), || tracks.read(engine.channel)), shapes);
    // The RAM holds nothing in the first frame.
    let written = engine.for_frame("tracks_are_written", running);
    let track = m.stage_all("track", stored.map(|_, value| value.only_if(written)));

    let played = engine.drive(dac_code(params, engine.sum, track.delta));
    taken.set(beyond_artifact(m, params, &engine, played, running));
    engine.put(output);

    let deviation = m.named("deviation", output - (track.mean >> params.mean_bits));
    let centred = remove_mean & !engine.clipped;
    let error = m.stage("error", mux(centred, deviation.saturate(layout.adc()), engine.code));
    engine.learn(pending, update(m, params, &engine, error, averaging));

    // An artifact that saturates the amplifier says nothing about the signal.
    let informs = m.named("informs", !(engine.clipped & engine.covered));
    let averages = informs & (!engine.covered | engine.code.fits(params.calm()));
    let next = Track {
        delta: follow(m, params, track.delta, output, informs).only_if(follows),
        mean: mux(averages, (track.mean + deviation).wrap(shapes.mean), track.mean),
    };
    engine.stage.on(Stage::Finish, || tracks.write(engine.channel, pack(next)));
}

fn timers(m: &Builder, params: &Params, engine: &Engine) -> Vec<Lane> {
    let stimulators = params.layout.banks as u32;
    let doc = "One bit for each stimulator: a pulse starts. Its first tap is the next strobe.";
    let fired = engine.gather(m.input("trigger", unsigned(stimulators)).doc(doc));
    let lane = |stimulator: u32| {
        let (active, tap) =
            m.scope(&format!("stimulator{stimulator}"), || engine.timer(fired.bit(stimulator)));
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
    engine: &Engine,
    played: Signal,
    running: Signal,
) -> Signal {
    let layout = &params.layout;
    let artifact = (engine.sum << params.ratio_bits) >> layout.guard_bits;
    let taken = (played << params.ratio_bits) - artifact;
    // The code has just reached its register, and the sum is still there.
    let fresh = m.delay("code_is_fresh", engine.stage.is(Stage::Drive));
    if layout.loop_delay == 0 {
        return m.enabled(fresh, || m.stage("taken_now", taken));
    }
    let slot = m.reg("frame_slot", holding(layout.loop_delay as i64), 0);
    m.when(engine.start, || slot.set_wrapped(slot + 1));
    let channel = (engine.channel, index_bits(layout.channels));
    let place = |of: Signal| address(&[(of, slot.width()), channel]);
    let line = m.ram("in_flight", taken.shape(), 1 << (slot.width() + channel.1));
    m.when(fresh, || line.write(place(slot), taken));
    let then =
        m.enabled(engine.stage.is(Stage::Play), || line.read(place(slot - layout.loop_delay)));
    m.stage("taken_then", then.only_if(engine.answered("running", running)))
}

/// One step towards the output, once that is three quarters of a step away.
fn follow(m: &Builder, params: &Params, delta: Signal, output: Signal, informs: Signal) -> Signal {
    let gap = m.named("quarter_steps", (output >> (params.ratio_bits - 2)) - (delta << 2));
    let near = gap.fits(signed(3)) & gap.bits(0..3).ne(3) & gap.bits(0..3).ne(4);
    let step = cat([gap.is_negative(), true.into()]).as_signed();
    let moved = m.named("moved_delta", delta + step);
    let moves = informs & !near & moved.fits(delta.shape());
    mux(moves, moved.wrap(delta.shape()), delta)
}

/// The entry after a shift and an add.
fn update(
    m: &Builder,
    params: &Params,
    engine: &Engine,
    error: Signal,
    averaging: Signal,
) -> Signal {
    let value = engine.value();
    let gear = unpack(engine.word >> value.width(), GEAR);
    let gear = m.name_all("gear", gear.next(m, error.is_negative(), engine.clipped, averaging));
    let step = m.named("step", error << gear.shift);
    let moved = match params.dropped_bits() {
        0 => value + step,
        dropped => {
            // Halves round away from zero. Rounding them up would leave a pedestal under each pulse.
            let beyond_half = (step & ((1 << (dropped - 1)) - 1)).any();
            let rounds_up = step.bit(dropped - 1) & (beyond_half | !error.is_negative());
            value.add_with_carry(step >> dropped, rounds_up)
        }
    };
    cat([pack(gear), m.named("moved_value", moved).saturate(value.shape())])
}
