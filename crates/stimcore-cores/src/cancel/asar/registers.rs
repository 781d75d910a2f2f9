//! The registers, and typed access to them.

use anyhow::{Context, Result, ensure};
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::Bus;

use super::params::{MAX_CHANNELS, MAX_TAPS, Params};

enumeration! {
    /// What the filter takes from the reference.
    pub enum Gate {
        /// Only the stretches around steep slopes. It needs a quiet start to train on.
        Slope,
        /// Its first difference, always. For stimulation that never pauses.
        Open,
        /// All of it less its running mean. For slow artifacts such as sines and square waves.
        Level,
    }
}

enumeration! {
    /// Something that a channel does once, at its next sample.
    pub enum Command {
        /// Nothing.
        None,
        /// Train again and keep the weights.
        Retrain,
        /// Train again and zero the weights.
        Restart,
        /// End training now, as if the rest of it had been silent. For production tests.
        EndTraining,
    }
}

/// One channel's settings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// The channel that artifacts are detected on.
    pub reference: usize,
    /// 0 to 3. Each step doubles the detection threshold.
    pub threshold: u8,
    /// 0 to 7. The NLMS step size is two to minus this power, or a sixteenth of that with the
    /// level gate.
    pub step: u8,
    /// What the filter takes from the reference. The published algorithm has no gate.
    pub gate: Gate,
    /// Stop learning.
    pub freeze: bool,
    /// Put the input out unchanged. Learning goes on.
    pub bypass: bool,
}

impl Settings {
    /// What `channel` of `channels` has after reset. Neighbours are each other's references.
    pub fn initial(channel: usize, channels: usize) -> Self {
        let reference =
            if channel ^ 1 < channels { channel ^ 1 } else { channel.saturating_sub(1) };
        Self { reference, threshold: 1, step: 0, gate: Gate::Slope, freeze: false, bypass: false }
    }

    /// With this gate, and the step size that suits it.
    pub fn with_gate(self, gate: Gate) -> Self {
        Self { gate, step: if gate == Gate::Level { 2 } else { 0 }, ..self }
    }
}

const WEIGHTS: u32 = (MAX_CHANNELS * MAX_TAPS) as u32;

pub(super) fn map(params: &Params) -> RegisterMap {
    let status = Register::new("status", 0, Access::ReadOnly, "The whole core.").with(
        Field::flag("training", 0, "Some channel of the last frame out was training.").reset(1),
    );
    let errors = Register::new("errors", 1, Access::WriteOneToClear, "What went wrong.")
        .with(Field::flag("framing", 0, "A sample came out of turn and was dropped."))
        .with(Field::flag("setting", 1, "A write to `channel` was illegal and was ignored."));
    let training = Register::new("training", 0x200, Access::ReadOnly, "Each channel's state.")
        .array(params.channels)
        .with(Field::flag("active", 0, "It is training, and passes its input through.").reset(1));
    let stride = params.taps.next_power_of_two();
    let doc = format!("Tap `k` of channel `c` is element {stride}`c` + `k`.");
    let value = format!("{} is a weight of one.", params.unit_weight());
    let weight = Register::new("weight", WEIGHTS, Access::ReadOnly, &doc)
        .array(params.channels * stride)
        .with(Field::new("value", 0, params.weight(), &value));
    RegisterMap::new(WEIGHTS.ilog2() + 1, [status, errors, channel(params), training, weight])
}

fn channel(params: &Params) -> Register {
    let initial = Settings::initial(0, params.channels);
    let reference = "The channel that artifacts are detected on. Resets to a neighbour.";
    let threshold = if params.is_published() {
        "The template starts at 2, 4, 8 or 16 deviations from the mean."
    } else {
        "The slope gate opens at 8, 16, 32 or 64 times the mean slope."
    };
    let gate = "What the filter takes from the reference. A change retrains.";
    let step = "The NLMS step size is two to minus this; with the level gate, a sixteenth of that.";
    let command = "Done once, then reads as `none`. Restart when changing the reference.";
    let register = Register::new("channel", 0x100, Access::ReadWrite, "Each channel's settings.")
        .array(params.channels)
        .effect("Whole, at the channel's next sample")
        .with(
            Field::new("reference", 0, indexing(params.channels), reference)
                .reset(initial.reference as i64),
        )
        .with(Field::new("threshold", 8, unsigned(2), threshold).reset(initial.threshold))
        .with(Field::new("step", 12, unsigned(3), step))
        .with(Field::flag("freeze", 16, "Stop learning."))
        .with(Field::flag("bypass", 17, "Put the input out unchanged."))
        .with(Field::choice("command", 24, Command::None, command));
    if params.is_published() {
        return register;
    }
    register.with(Field::choice("gate", 20, Gate::Slope, gate))
}

/// The registers of one ASAR core, by their meaning.
#[derive(Clone, Debug)]
pub struct Driver {
    params: Params,
    map: RegisterMap,
}

impl Driver {
    /// For a core with these parameters.
    pub fn new(params: &Params) -> Self {
        Self { params: params.clone(), map: map(params) }
    }

    /// Gives a channel these settings and this command, in one write.
    pub fn configure(
        &self,
        bus: &mut dyn Bus,
        channel: usize,
        settings: Settings,
        command: Command,
    ) -> Result<()> {
        let (Settings { reference, .. }, last) = (settings, self.params.channels - 1);
        ensure!(reference <= last, "reference must be 0 to {last}, not {reference}");
        let mut values = vec![
            ("reference", reference as i64),
            ("threshold", settings.threshold.into()),
            ("step", settings.step.into()),
            ("freeze", settings.freeze.into()),
            ("bypass", settings.bypass.into()),
            ("command", command.code()),
        ];
        values.extend((!self.params.is_published()).then_some(("gate", settings.gate.code())));
        self.map.write(bus, "channel", channel, &values)
    }

    /// Reads a channel's settings.
    pub fn settings(&self, bus: &mut dyn Bus, channel: usize) -> Result<Settings> {
        let register = self.map.register("channel")?;
        let word = bus.read(register.address_of(channel)?)?;
        let field = |name: &str| register.field(name).map_or(0, |field| field.decode(word));
        Ok(Settings {
            reference: field("reference") as usize,
            threshold: field("threshold") as u8,
            step: field("step") as u8,
            gate: Gate::from_code(field("gate")).context("the gate reads as no known mode")?,
            freeze: field("freeze") == 1,
            bypass: field("bypass") == 1,
        })
    }

    /// Whether a channel is still training.
    pub fn is_training(&self, bus: &mut dyn Bus, channel: usize) -> Result<bool> {
        Ok(self.map.read(bus, "training", channel, "active")? == 1)
    }

    /// A channel's weights, newest tap first, in units of [`Params::unit_weight`].
    pub fn weights(&self, bus: &mut dyn Bus, channel: usize) -> Result<Vec<i64>> {
        let first = channel * self.params.taps.next_power_of_two();
        (first..first + self.params.taps)
            .map(|index| self.map.read(bus, "weight", index, "value"))
            .collect()
    }
}
