//! The circuit. Time is cut into slots, and in each slot three channels are at work: one in the
//! gate, the one before it in the filter, and the one before that in the guard and the learner.
//!
//! Within a slot most registers load in every cycle, and a stage's results are taken at the cycle
//! by which they have settled.

mod drift;
mod filter;
mod gate;
mod guard;
mod history;
mod host;
mod learner;
mod logarithm;
mod nlms;
mod published;
mod sequencer;
mod solver;
mod spoil;

use stimcore_hdl::prelude::*;

use self::learner::LearnerInputs;
use super::model::Phase;
use super::params::LEVEL_STEP_LOG2;
use super::{Algorithm, Command, Params, registers};
use crate::flags;

/// The cycles of a slot in which the history shows each sample.
mod shown {
    pub const BEFORE: usize = 1;
    pub const SAMPLE: usize = 2;
    pub const REFERENCE_OLDER: usize = 3;
    pub const REFERENCE_PREVIOUS: usize = 4;
    pub const REFERENCE: usize = 5;
}

/// The cycles that every stage needs, without the cycle between slots.
fn busy_cycles(params: &Params) -> usize {
    let (detect, learn) = match params.algorithm {
        Algorithm::Nlms => (gate::CYCLES, nlms::CYCLES),
        Algorithm::LeastSquares => (gate::CYCLES, solver::cycles(params)),
        Algorithm::Published => (published::CYCLES, nlms::CYCLES),
    };
    let detect = if params.drift_delay > 0 { drift::CYCLES } else { detect };
    filter::cycles(params).max(detect).max(learn).max(guard::CYCLES)
}

pub fn slot_cycles(params: &Params) -> usize {
    busy_cycles(params) + 1
}

/// The cycle counter of a slot. It rests past the last cycle between slots.
#[derive(Clone, Copy)]
struct Cycles(Signal);

impl Cycles {
    fn at(self, cycle: usize) -> Signal {
        self.0.eq(cycle)
    }

    /// `value` as it was in `cycle`.
    fn capture(self, m: &Builder, name: &str, cycle: usize, value: Signal) -> Signal {
        m.enabled(self.at(cycle), || m.stage(name, value))
    }
}

bundle! {
    /// What travels with a sample from the gate to the guard.
    struct Sideband {
        valid,
        channel,
        /// The frame's place in the history.
        place,
        phase,
        /// Zero the weights and all that was learned.
        clear,
        /// The weights may move.
        learns,
        /// The guard may hold this sample.
        watching,
        bypass,
        /// μ is two to minus this power.
        step_size,
        /// The peak energy falls in this frame.
        decays,
    }
}

pub fn module(params: &Params) -> Result<Module, BuildError> {
    Module::build("asar", |m| {
        m.doc("Adaptive stimulation artifact rejection, one datapath for all channels.");
        let layout = flags::sample_layout(params.sample(), params.channels);
        let input = m.stream_input("s_axis", layout);
        let output = Stream {
            valid: m.reg("out_valid", BIT, 0),
            ready: m.wire("out_ready", BIT),
            payload: m.regs("out", layout),
        };
        m.stream_output("m_axis", output);
        let port = m.register_port(&registers::map(params));

        let host = host::RegisterAccess::new(m, params, &port);
        let history = history::History::new(m, params, input);
        let slot = sequencer::run(m, params, &history, host.waiting, output.valid);
        let cycles = slot.cycles;
        let settings = host.settings(m, &slot);

        let command = m.named("command", mux(slot.warming, Command::Restart, settings.command));
        let inputs = gate::Inputs {
            cycle: cycles.0,
            valid: slot.valid,
            read: slot.reads_state,
            channel: host.channel(&slot),
            history: history.value,
            gate: settings.gate,
            threshold: settings.threshold,
            command,
            triggered: history.triggered,
            stand_in: if params.heed_flags {
                spoil::is_stand_in(history.flags)
            } else {
                false.into()
            },
        };
        let detected = if params.is_published() {
            m.block("template", inputs, |m, inputs| published::detect(m, params, inputs))
        } else {
            m.block("gate", inputs, |m, inputs| gate::detect(m, params, inputs))
        };
        let gate_output = gate_output(m, params, &slot, detected, command);

        let spoil = params.heed_flags.then(|| spoil(m, params, &slot, &history, detected));

        let mut sideband = Sideband {
            valid: slot.valid,
            channel: slot.channel,
            place: slot.place,
            phase: gate_output.phase,
            clear: gate_output.clear,
            learns: gate_output.settled & !settings.freeze,
            watching: gate_output.watching & !settings.bypass,
            bypass: settings.bypass,
            step_size: mux(
                gate_output.phase.eq(Phase::Level),
                settings.step + LEVEL_STEP_LOG2,
                settings.step,
            ),
            decays: slot.decays,
        };
        if let Some(spoil) = spoil {
            // Without its reference, any sample may be an artifact.
            let blind = spoil.spoiled.any() & gate_output.phase.eq(Phase::Slope);
            sideband.watching = sideband.watching | (blind & !settings.bypass);
            sideband.learns = sideband.learns & !spoil.spoiled.any();
        }
        let filtering = m.enabled(slot.ends, || m.delay_all("filtering", sideband));
        let guarding = m.enabled(slot.ends, || m.delay_all("guarding", filtering));
        let newest = m.enabled(slot.ends, || m.stage_all("newest", gate_output));
        slot.in_flight.set(filtering.valid | guarding.valid);
        history.fetch(m, params, &slot, settings.reference, guarding);

        let weight_update = m.wire("weight_update", filter::weight_update_shape(params));
        let inputs = filter::Inputs {
            cycle: cycles.0,
            valid: filtering.valid,
            channel: filtering.channel,
            clear: filtering.clear,
            level: newest.level,
            differenced: newest.differenced,
            weight_update,
            peek: slot.serves_host,
            peek_address: host.weight_address(),
        };
        let filtered = m.block("filter", inputs, |m, inputs| filter::filter(m, params, inputs));

        let inputs = guard::Inputs {
            cycle: cycles.0,
            valid: guarding.valid,
            channel: guarding.channel,
            phase: guarding.phase,
            learns: guarding.learns,
            watching: guarding.watching,
            bypass: guarding.bypass,
            step_size: guarding.step_size,
            history: history.value,
            history_flags: history.flags,
            estimate: filtered.estimate,
            slope_estimate: filtered.slope_estimate,
            has_energy: filtered.has_energy,
        };
        let guarded = m.block("guard", inputs, |m, inputs| guard::guard(m, params, inputs));
        let (mut user, mut learns) = (guarded.flags, guarding.learns);
        if let Some(spoil) = spoil {
            let spoiled = m.enabled(slot.ends, || m.pipeline("spoiled", spoil.spoiled, 2))[2];
            user = user | spoiled.only_if(!guarded.training & !guarding.bypass);
            learns = learns & !spoil.unsound;
        }
        let ends_frame = guarding.channel.eq(params.channels - 1);
        m.when(output.ready, || output.valid.set(0));
        m.when(guarded.done, || {
            let (id, last) = (guarding.channel, ends_frame);
            output.payload.set(Sample { data: guarded.value, id, last, user });
            output.valid.set(1);
        });

        let inputs = LearnerInputs {
            cycle: cycles.0,
            valid: guarding.valid,
            channel: guarding.channel,
            clear: guarding.clear,
            learns,
            step_size: guarding.step_size,
            decays: guarding.decays,
            error: guarded.error,
            error_size: guarded.error_size,
            energy_log: filtered.energy_log,
            has_energy: filtered.has_energy,
            newest_slope: filtered.newest_slope,
            at_top: filtered.at_top,
            at_bottom: filtered.at_bottom,
            filter_channel: filtering.channel,
            filter_tap: filtered.old_tap,
            filter_slope: filtered.old_slope,
        };
        let learned = if params.algorithm == Algorithm::LeastSquares {
            m.block("solver", inputs, |m, inputs| solver::learn(m, params, inputs))
        } else {
            m.block("nlms", inputs, |m, inputs| nlms::learn(m, params, inputs))
        };
        weight_update.set(learned.weight_update);

        let readings = host::Readings {
            training: detected.training,
            weight: filtered.weight,
            any_training: any_training(m, guarded, ends_frame),
            framing_error: history.framing_error,
        };
        host.serve(m, params, &slot, readings);
        port.finish();
    })
}

/// What the filter is told of a sample: the gate's output, late if its drift is corrected.
fn gate_output(
    m: &Builder,
    params: &Params,
    slot: &sequencer::Slot,
    detected: gate::Detected,
    command: Signal,
) -> drift::GateOutput {
    let gate::Detected { phase, level, departure, differenced, settled, watching, .. } = detected;
    let clear = command.eq(Command::Restart);
    let newest = drift::GateOutput { phase, differenced, settled, watching, clear, level };
    if params.drift_delay == 0 {
        return newest;
    }
    let inputs = drift::Inputs {
        cycle: slot.cycles.0,
        valid: slot.valid,
        channel: slot.channel,
        place: slot.place,
        filling: slot.filling,
        departure,
        gate_output: pack(newest),
    };
    m.block("drift_correction", inputs, |m, inputs| drift::delay(m, params, inputs))
}

fn spoil(
    m: &Builder,
    params: &Params,
    slot: &sequencer::Slot,
    history: &history::History,
    detected: gate::Detected,
) -> spoil::Spoil {
    let inputs = spoil::Inputs {
        cycle: slot.cycles.0,
        valid: slot.valid,
        channel: slot.channel,
        place: slot.place,
        filling: slot.filling,
        history_flags: history.flags,
        phase: detected.phase,
        differenced: detected.differenced,
    };
    m.block("spoil", inputs, |m, inputs| spoil::follow(m, params, inputs))
}

/// Whether any channel of the last frame out was training.
fn any_training(m: &Builder, guarded: guard::Guarded, ends_frame: Signal) -> Signal {
    let (training_so_far, any_training) =
        (m.reg("training_so_far", BIT, 0), m.reg("any_training", BIT, 1));
    m.when(guarded.done, || {
        training_so_far.set((training_so_far | guarded.training) & !ends_frame);
        m.when(ends_frame, || any_training.set(training_so_far | guarded.training));
    });
    any_training
}
