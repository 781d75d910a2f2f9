//! The circuit. Time is cut into slots, and in each slot three channels are at work: one in the
//! gate, the one before it in the filter, and the one before that in the guard and the learner.
//!
//! Within a slot most registers load in every cycle, and a stage's results are taken at the step
//! by which they have settled.

mod filter;
mod gate;
mod guard;
mod hindsight;
mod history;
mod host;
mod logarithm;
mod nlms;
mod published;
mod sequencer;
mod solver;

use stimcore_hdl::prelude::*;

use super::model::Phase;
use super::params::LEVEL_STEP_LOG2;
use super::{Algorithm, Command, Params, registers};
use crate::flags;

/// The steps of a slot in which the history shows each sample.
mod shown {
    pub const BEFORE: usize = 1;
    pub const SAMPLE: usize = 2;
    pub const REFERENCE_OLDER: usize = 3;
    pub const REFERENCE_PREVIOUS: usize = 4;
    pub const REFERENCE: usize = 5;
}

/// The steps that every stage needs, without the cycle between slots.
fn slot_steps(params: &Params) -> usize {
    let (detect, learn) = match params.algorithm {
        Algorithm::Nlms => (gate::STEPS, nlms::STEPS),
        Algorithm::LeastSquares => (gate::STEPS, solver::steps(params)),
        Algorithm::Published => (published::STEPS, nlms::STEPS),
    };
    let detect = if params.hindsight > 0 { hindsight::STEPS } else { detect };
    filter::steps(params).max(detect).max(learn).max(guard::STEPS)
}

pub fn slot_cycles(params: &Params) -> usize {
    slot_steps(params) + 1
}

/// The step counter of a slot. It rests past the last step between slots.
#[derive(Clone, Copy)]
struct Steps(Signal);

impl Steps {
    fn at(self, step: usize) -> Signal {
        self.0.eq(step)
    }

    /// `value` as it was in `step`.
    fn capture(self, m: &Builder, name: &str, step: usize, value: Signal) -> Signal {
        m.enabled(self.at(step), || m.stage(name, value))
    }
}

bundle! {
    /// What travels with a sample from the gate to the guard.
    struct Job {
        valid,
        channel,
        /// The frame's place in the history.
        place,
        phase,
        /// Zero the weights and all that was learned.
        clear,
        learns,
        /// The guard may hold this sample.
        watching,
        bypass,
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

        let host = host::Host::new(m, params, &port);
        let history = history::History::new(m, params, input);
        let slot = sequencer::run(m, params, &history, host.waiting, output.valid);
        let steps = slot.steps;
        let settings = host.settings(m, &slot);

        let command = m.named("command", mux(slot.warming, Command::Restart, settings.command));
        let inputs = gate::Inputs {
            step: steps.0,
            valid: slot.valid,
            read: slot.reads_state,
            channel: host.channel(&slot),
            history: history.value,
            gate: settings.gate,
            threshold: settings.threshold,
            command,
        };
        let detected = if params.is_published() {
            m.block("template", inputs, |m, inputs| published::detect(m, params, inputs))
        } else {
            m.block("gate", inputs, |m, inputs| gate::detect(m, params, inputs))
        };
        let verdict = verdict(m, params, &slot, detected, command);

        let job = Job {
            valid: slot.valid,
            channel: slot.channel,
            place: slot.place,
            phase: verdict.phase,
            clear: verdict.clear,
            learns: verdict.settled & !settings.freeze,
            watching: verdict.watching & !settings.bypass,
            bypass: settings.bypass,
            step_size: mux(
                verdict.phase.eq(Phase::Level),
                settings.step + LEVEL_STEP_LOG2,
                settings.step,
            ),
            decays: slot.decays,
        };
        let filtering = m.enabled(slot.ends, || m.delay_all("filtering", job));
        let guarding = m.enabled(slot.ends, || m.delay_all("guarding", filtering));
        let newest = m.enabled(slot.ends, || m.stage_all("newest", verdict));
        slot.in_flight.set(filtering.valid | guarding.valid);
        history.fetch(m, params, &slot, settings.reference, guarding);

        let change = m.wire("change", filter::change_shape(params));
        let inputs = filter::Inputs {
            step: steps.0,
            valid: filtering.valid,
            channel: filtering.channel,
            clear: filtering.clear,
            level: newest.level,
            differenced: newest.differenced,
            change,
            peek: slot.serves_host,
            peek_address: host.weight_address(),
        };
        let filtered = m.block("filter", inputs, |m, inputs| filter::filter(m, params, inputs));

        let inputs = guard::Inputs {
            step: steps.0,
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
        let ends_frame = guarding.channel.eq(params.channels - 1);
        m.when(output.ready, || output.valid.set(0));
        m.when(guarded.done, || {
            let (id, last) = (guarding.channel, ends_frame);
            output.payload.set(Sample { data: guarded.value, id, last, user: guarded.flags });
            output.valid.set(1);
        });

        let lesson = Lesson {
            step: steps.0,
            valid: guarding.valid,
            channel: guarding.channel,
            clear: guarding.clear,
            learns: guarding.learns,
            step_size: guarding.step_size,
            decays: guarding.decays,
            error: guarded.error,
            error_size: guarded.error_size,
            energy_log: filtered.energy_log,
            has_energy: filtered.has_energy,
            newest_slope: filtered.newest_slope,
            filter_channel: filtering.channel,
            filter_tap: filtered.old_tap,
            filter_slope: filtered.old_slope,
        };
        let learned = if params.algorithm == Algorithm::LeastSquares {
            m.block("solver", lesson, |m, lesson| solver::learn(m, params, lesson))
        } else {
            m.block("nlms", lesson, |m, lesson| nlms::learn(m, params, lesson))
        };
        change.set(learned.halves);

        let readings = host::Readings {
            training: detected.training,
            weight: filtered.weight,
            any_training: any_training(m, guarded, ends_frame),
            out_of_turn: history.out_of_turn,
        };
        host.serve(m, params, &slot, readings);
        port.finish();
    })
}

/// What the filter is told of a sample: the gate's verdict, late if there is hindsight.
fn verdict(
    m: &Builder,
    params: &Params,
    slot: &sequencer::Slot,
    detected: gate::Detected,
    command: Signal,
) -> hindsight::Verdict {
    let gate::Detected { phase, level, departure, differenced, settled, watching, .. } = detected;
    let clear = command.eq(Command::Restart);
    let newest = hindsight::Verdict { phase, differenced, settled, watching, clear, level };
    if params.hindsight == 0 {
        return newest;
    }
    let inputs = hindsight::Inputs {
        step: slot.steps.0,
        valid: slot.valid,
        channel: slot.channel,
        place: slot.place,
        filling: slot.filling,
        departure,
        verdict: pack(newest),
    };
    m.block("hindsight", inputs, |m, inputs| hindsight::delay(m, params, inputs))
}

/// Whether any channel of the last frame out was training.
fn any_training(m: &Builder, guarded: guard::Guarded, ends_frame: Signal) -> Signal {
    let (so_far, last_frame) = (m.reg("training_so_far", BIT, 0), m.reg("any_training", BIT, 1));
    m.when(guarded.done, || {
        so_far.set((so_far | guarded.training) & !ends_frame);
        m.when(ends_frame, || last_frame.set(so_far | guarded.training));
    });
    last_frame
}

bundle! {
    /// What a learner is given. It learns for the channel in the guard, and meanwhile hands what
    /// it learned a frame ago to the channel in the filter.
    struct Lesson {
        step,
        valid,
        channel,
        clear,
        learns,
        step_size,
        decays,
        error,
        error_size,
        energy_log,
        has_energy,
        newest_slope,
        filter_channel,
        /// The tap whose change is wanted two cycles from now, and the slope that it last held.
        filter_tap,
        filter_slope,
    }
}
