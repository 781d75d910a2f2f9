//! The registers. Those that live in RAM are served between slots.

use stimcore_hdl::BundleRam;
use stimcore_hdl::prelude::*;

use super::sequencer::Slot;
use crate::asar::{Command, Gate, Params, Settings};

bundle! {
    /// A word of the settings RAM, named as the fields of the `channel` register. `step` is the
    /// step size: μ is two to minus it.
    pub struct Stored { reference, threshold, step, freeze, bypass, command, gate }
}

pub struct RegisterAccess<'p, 'm> {
    /// A request needs the RAMs.
    pub waiting: Signal,
    port: &'p RegisterPort<'m>,
    channel: Window<'p, 'm>,
    training: Window<'p, 'm>,
    weight: Window<'p, 'm>,
    settings: BundleRam<Stored>,
}

/// What the registers show of the other stages.
pub struct Readings {
    /// Of the channel and the weight that the host asked for.
    pub training: Signal,
    pub weight: Signal,
    pub any_training: Signal,
    pub framing_error: Signal,
}

impl<'p, 'm> RegisterAccess<'p, 'm> {
    pub fn new(m: &Builder, params: &Params, port: &'p RegisterPort<'m>) -> Self {
        let [channel, training, weight] =
            ["channel", "training", "weight"].map(|name| port.window(name));
        let layout = Stored {
            reference: indexing(params.channels),
            threshold: unsigned(2),
            step: unsigned(3),
            freeze: BIT,
            bypass: BIT,
            command: Command::shape(),
            gate: Gate::shape(),
        };
        let settings = m.bundle_ram("settings", layout, params.channels);
        Self { waiting: m.wire("host_waiting", BIT), port, channel, training, weight, settings }
    }

    /// The channel whose state is read: the host's or the gate's.
    pub fn channel(&self, slot: &Slot) -> Signal {
        mux(slot.serves_host | slot.answers_host, self.channel.index, slot.channel)
    }

    /// That channel's settings, from the cycle after they are read.
    pub fn settings(&self, m: &Builder, slot: &Slot) -> Stored {
        m.enabled(slot.reads_state, || self.settings.read(self.channel(slot)))
    }

    pub fn weight_address(&self) -> Signal {
        self.weight.index
    }

    pub fn serve(self, m: &Builder, params: &Params, slot: &Slot, readings: Readings) {
        let asked = self.channel.selected | self.training.selected | self.weight.selected;
        self.waiting.set(m.delay("host_asked", asked & !slot.answers_host));
        let refused = self.write_settings(m, params, slot);

        let has_field = |&(name, _): &(&str, Signal)| name != "gate" || !params.is_published();
        let fields: Vec<_> = self.settings.data.fields().into_iter().filter(has_field).collect();
        self.channel.respond(slot.answers_host, &fields);
        // Until the first frames have been through, these RAMs hold nothing.
        self.training.respond(slot.answers_host, &[("active", slot.warming | readings.training)]);
        let is_tap = self.weight.index.wrap(indexing(params.taps)).lt(params.taps);
        let value = readings.weight.only_if(!slot.warming & is_tap);
        self.weight.respond(slot.answers_host, &[("value", value)]);
        self.port.status("status", &[("training", readings.any_training)]);
        self.port.sticky("errors", &[("framing", readings.framing_error), ("setting", refused)]);
    }

    /// Returns whether a write is being refused.
    fn write_settings(&self, m: &Builder, params: &Params, slot: &Slot) -> Signal {
        let given = self.settings.data.map(|name, _| match name {
            "gate" if params.is_published() => Gate::Slope.into(),
            _ => self.channel.data.get(name),
        });
        let setting_is_legal = m.delay(
            "setting_is_legal",
            given.reference.lt(params.channels) & given.gate.le(Gate::Level),
        );
        let writes = slot.answers_host & self.channel.selected & self.channel.write;
        m.when(slot.clearing, || {
            self.settings.write(slot.clearing_channel, initial(params, slot.clearing_channel));
        })
        .else_when(writes & setting_is_legal, || self.settings.write(self.channel(slot), given))
        .else_when(slot.ends & slot.valid, || {
            let done = Stored { command: Command::None.into(), ..self.settings.data };
            self.settings.write(self.channel(slot), done);
        });
        writes & !setting_is_legal
    }
}

fn initial(params: &Params, channel: Signal) -> Stored {
    let last = Settings::initial(params.channels - 1, params.channels);
    Stored {
        reference: mux(channel.eq(params.channels - 1), last.reference, channel ^ 1),
        threshold: last.threshold.into(),
        step: last.step.into(),
        freeze: last.freeze.into(),
        bypass: last.bypass.into(),
        command: Command::None.into(),
        gate: last.gate.into(),
    }
}
