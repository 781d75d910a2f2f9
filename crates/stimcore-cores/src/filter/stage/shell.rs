//! The ports of a stage, and the one register in which a sample comes, is worked on and leaves.

use stimcore_hdl::prelude::*;

use super::Stage;
use crate::design::Core;
use crate::flags::{self, CLIPPED};

/// For each sample that it [`takes`](Self::takes), a stage must [`offer`](Self::offer) a result or
/// [`skip`](Self::skip) it. Nothing here is enabled between samples.
pub struct Shell<'m> {
    m: &'m Builder,
    port: RegisterPort<'m>,
    /// The beat on `s_axis`.
    pub beat: Sample,
    /// That beat is accepted in this cycle, and is in turn.
    pub takes: Signal,
    /// It is the first of a frame.
    pub starts_frame: Signal,
    /// The sample in hand, which `m_axis` shows. Between samples, `id` is the next channel.
    pub sample: Sample,
    /// High from the cycle after `takes` until the sample is done with.
    pub busy: Signal,
    /// High while busy and not yet offering.
    pub working: Signal,
    /// The last sample of a frame is done with in this cycle.
    pub ends_frame: Signal,
    pub output: Stream,
    done: Signal,
}

impl<'m> Shell<'m> {
    pub fn new(m: &'m Builder, stage: &impl Stage) -> Self {
        Self::behind(m, stage, |input| input)
    }

    /// With `front` between `s_axis` and the stage.
    pub fn behind(
        m: &'m Builder,
        stage: &impl Stage,
        front: impl FnOnce(Stream) -> Stream,
    ) -> Self {
        let format = stage.format();
        let layout = flags::sample_layout(format.sample(), format.channels);
        let input = front(m.stream_input("s_axis", layout));
        let channel = m.reg("channel", layout.id, 0);
        let sample = Sample {
            data: m.reg("sample", layout.data, 0),
            id: channel,
            last: m.named("is_last_channel", channel.eq(format.channels - 1)),
            user: m.reg("flags", layout.user, 0),
        };
        let (busy, valid) = (m.reg("busy", BIT, 0), m.reg("offering", BIT, 0));
        let output = Stream { valid, ready: m.wire("out_ready", BIT), payload: sample };
        m.stream_output("m_axis", output);
        m.assert("offers_only_what_it_took", valid.implies(busy));

        let (beat, port) = (input.payload, m.register_port(&stage.registers()));
        let takes = m.named("takes", input.moves() & beat.id.eq(channel));
        port.sticky("events", &[("out_of_turn", input.moves() & !takes)]);
        input.ready.set(!busy);
        m.when(takes, || {
            sample.data.set(beat.data);
            sample.user.set(beat.user);
            busy.set(1);
        });
        let done = m.wire_or("done", BIT, output.moves());
        m.when(done, || {
            valid.set(0);
            busy.set(0);
            channel.set_wrapped((channel + 1).only_if(!sample.last));
        });
        Self {
            m,
            port,
            beat,
            takes,
            starts_frame: m.named("starts_frame", takes & channel.eq(0)),
            sample,
            busy,
            working: m.named("working", busy & !valid),
            ends_frame: m.named("ends_frame", done & sample.last),
            output,
            done,
        }
    }

    /// A register's field as the host last wrote it.
    pub fn written(&self, register: &str, field: &str) -> Signal {
        self.port.setting(register).get(field)
    }

    /// The elements of a register as they were when this frame started.
    pub fn settings(&self, register: &str, field: &str) -> Vec<Signal> {
        let elements = self.port.settings(register);
        let hold = |(index, element): (usize, &Fields)| {
            let suffix = if elements.len() > 1 { index.to_string() } else { String::new() };
            self.m.stage(&format!("frame_{field}{suffix}"), element.get(field))
        };
        self.m.enabled(self.starts_frame, || elements.iter().enumerate().map(hold).collect())
    }

    /// As [`settings`](Self::settings), for a single register.
    pub fn setting(&self, register: &str, field: &str) -> Signal {
        self.settings(register, field)[0]
    }

    /// High in the first frame after reset. A stage that ignores what it reads from its RAM in
    /// that frame, and writes every word, has cleared it without a pause.
    pub fn first_frame(&self) -> Signal {
        let first = self.m.reg("first_frame", BIT, 1);
        self.m.when(self.ends_frame, || first.set(0));
        first
    }

    /// Replaces the sample by the nearest to `value`, and its flags by `flags` and any clipping.
    pub fn replace(&self, value: Signal, flags: Signal) {
        self.sample.data.set_saturated(value);
        let clipped = !value.fits(self.sample.data.shape());
        self.sample.user.set(flags | flags::flag_if(CLIPPED, clipped));
    }

    /// Offers the sample from the next cycle.
    pub fn offer(&self) {
        self.output.valid.set(1);
    }

    /// Is done with the sample, without an output.
    pub fn skip(&self) {
        self.done.set(1);
    }

    /// Says outright that these registers keep their values between samples. Under nested `when`s
    /// synthesis can miss that, and with it the clock gate. Call it after every other set.
    pub fn rest(&self, registers: &[Signal]) {
        let rests = !self.takes & !self.busy;
        self.m.when(rests, || registers.iter().for_each(|&register| register.set(register)));
    }

    pub fn finish(self) {
        let Sample { data, id, user, .. } = self.sample;
        self.rest(&[data, id, user, self.busy, self.output.valid]);
        self.port.finish();
    }
}
