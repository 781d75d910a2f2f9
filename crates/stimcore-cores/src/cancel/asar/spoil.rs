//! The models' record of what a flagged sample of the reference spoils.

use super::Params;
use super::model::{GateOutput, Input, Phase};

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Spoil {
    /// Of every flagged sample that still has a part in the taps.
    flags: u8,
    /// Samples until the last of them has left.
    timer: usize,
    /// While the slope gate is open, those of its base.
    base_flags: Option<u8>,
}

impl Spoil {
    /// Moves on by one sample, and returns `gate_output` with the flags that spoil it.
    pub fn mark<V>(
        &mut self,
        params: &Params,
        input: &Input<V>,
        gate_output: GateOutput,
    ) -> GateOutput {
        let [now, older] = input.reference_flags;
        self.base_flags = gate_output.is_pulse().then(|| self.base_flags.unwrap_or(older));
        let fresh = now | self.base_flags.unwrap_or(0);
        (self.flags, self.timer) = match self.timer {
            _ if gate_output.phase == Phase::Starting => (0, 0),
            0 if fresh == 0 => (0, 0),
            left if fresh == 0 => (self.flags, left - 1),
            _ => (self.flags | fresh, params.spoiled_for()),
        };
        GateOutput { spoiled: self.flags, ..gate_output }
    }
}
