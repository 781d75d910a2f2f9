//! What a system does with its detector's decisions, a sample period at a time.

use std::collections::VecDeque;

use anyhow::Result;

use super::Params;
use crate::detector::Decision;
use crate::stim::program::Compiled;
use crate::stim::{Change, Fault, Program, TickModel};

/// The start of a pulse.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Onset {
    /// The engine that gives it.
    pub engine: usize,
    /// Its time after the strobe, as a share of the sample period.
    pub phase: f64,
    /// Its highest current.
    pub amplitude_ua: f64,
    /// The same as a DAC code, which is what a canceller is told.
    pub code: u8,
}

/// What the stimulator did from one strobe to the next.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Frame {
    /// Each change of current, in order: its time as a share of the period, its engine, and the
    /// microamperes out of side A from then on.
    pub steps: Vec<(f64, usize, f64)>,
    /// The pulses that began.
    pub pulses: Vec<Onset>,
    /// `sense_off` was high at some time, so the next frame is flagged as blanked.
    pub sense_off: bool,
    /// A train was under way at the end.
    pub stimulating: bool,
    /// What has stopped the loop, now or earlier.
    pub fault: Option<Fault>,
}

/// The model of a system's stimulator, running a program with a host that never fails it.
///
/// `verify` holds its pulses to the RTL's in every cycle. The time at which a decision arrives is
/// worked out from the stages' latencies.
pub struct Actor {
    program: Compiled,
    model: TickModel,
    /// Cycles from a strobe to the decision on its frame, and from a change to the electrodes.
    decision_cycles: u64,
    pulse_delay_cycles: u64,
    /// The cycle of the next strobe.
    strobe: u64,
    decisions: VecDeque<(u64, Decision)>,
    frame: Frame,
}

impl Actor {
    /// With `program` loaded, armed and started.
    pub fn new(system: &Params, program: &Program) -> Result<Self> {
        let decision_cycles = program.detector().map_or(0, |keys| system.decision_cycles(keys));
        let program = system.compile(program)?;
        Ok(Self {
            model: TickModel::new(&program, 0),
            program,
            decision_cycles,
            pulse_delay_cycles: system.pulse_delay_cycles(),
            strobe: 0,
            decisions: VecDeque::new(),
            frame: Frame::default(),
        })
    }

    /// The program as the system has it.
    pub fn compiled(&self) -> &Compiled {
        &self.program
    }

    /// Runs one sample period. `decision` is that on the frame of its opening strobe.
    pub fn frame(&mut self, decision: Decision) -> &Frame {
        let (params, start) = (self.program.params(), self.strobe);
        let end = start + u64::from(params.sample_cycles());
        self.decisions.push_back((start + self.decision_cycles, decision));
        let mut due = |by: u64| self.decisions.pop_front_if(|(cycle, _)| *cycle <= by);
        self.model.has_blanked = self.model.is_sense_off();
        self.model.step(start, true, due(start).map(|(_, decision)| decision));
        if let Some((cycle, decision)) = due(end - 1) {
            self.model.step(cycle, false, Some(decision));
        }
        self.model.step(end - 1, false, None);
        self.strobe = end;

        let Frame { steps, pulses, .. } = &mut self.frame;
        steps.clear();
        pulses.clear();
        let (changes, delay) = (&mut self.model.changes, self.pulse_delay_cycles);
        changes.sort_by_key(|change| change.cycle);
        let count = changes.partition_point(|change| change.cycle + delay < end);
        for Change { cycle, engine, code, onset } in changes.drain(..count) {
            let phase = (cycle + delay - start) as f64 / (end - start) as f64;
            steps.push((phase, engine, f64::from(code) * params.code_ua()));
            pulses.extend(onset.map(|code| Onset {
                engine,
                phase,
                amplitude_ua: f64::from(code) * params.code_ua(),
                code,
            }));
        }
        self.frame.sense_off = self.model.has_blanked;
        self.frame.stimulating = self.model.is_stimulating();
        self.frame.fault = self.model.fault;
        &self.frame
    }
}
