//! The longest way through the program.

use super::program::{Instruction, Opcode, Operand, PROGRAM};
use super::{harmonics, processor};
use crate::periodic::Params;
use crate::periodic::algorithm::variables::*;
use crate::periodic::language::Variable;
use crate::periodic::params::{MIN_BLOCK, NOISE_FRAMES};

/// Instructions that are fetched in vain after a jump.
const JUMP_PENALTY: usize = 2;

/// The latest time at which an instruction can start, and at which the last pass can end.
type Times = (usize, usize);

/// The times after a sample for which, among the rare conditions, only `roles` may hold.
fn after_sample(params: &Params, before: Times, roles: &[Variable]) -> Times {
    let is_ruled_out = |operand: Operand| {
        let rare = [RESETTING, STARTS_FRAME, TRIGGERED, TRACKED, ENDS_BLOCK, GAUGES_NOISE];
        rare.iter().any(|role| operand == Operand::Slot(role.0) && !roles.contains(role))
    };
    let instructions = &PROGRAM.instructions;
    // Every jump goes forward, but for the last, to the first instruction of the next sample.
    let mut latest: Vec<Option<Times>> = vec![None; instructions.len() + 1];
    latest[1] = Some(before);
    for (address, &Instruction { opcode, operand, .. }) in instructions.iter().enumerate() {
        let Some((now, mut free)) = latest[address] else { continue };
        let number = if let Operand::Number(number) = operand { number } else { 0 };
        let done = 1 + match opcode {
            Opcode::Start | Opcode::Wait => now.max(free),
            Opcode::Multiply | Opcode::Square => now + processor::MULTIPLY_STALL,
            Opcode::Divide => now + processor::DIVIDE_STALL,
            Opcode::ShiftLeft | Opcode::ShiftRight => now + number,
            _ => now,
        };
        if opcode == Opcode::Start {
            free = done + harmonics::cycles(params);
        }
        let mut reach = |address: usize, time: usize| {
            let (known_time, known_free) = latest[address].unwrap_or_default();
            latest[address] = Some((known_time.max(time), known_free.max(free)));
        };
        let always_jumps = match opcode {
            Opcode::Jump | Opcode::Take => true,
            Opcode::JumpUnless => {
                let before = instructions[address - 1];
                before.opcode == Opcode::Load && is_ruled_out(before.operand)
            }
            _ => false,
        };
        if matches!(opcode, Opcode::Take | Opcode::Jump | Opcode::JumpIf | Opcode::JumpUnless) {
            reach(number, done + JUMP_PENALTY);
        }
        if !always_jumps {
            reach(address + 1, done);
        }
    }
    latest[1].unwrap_or_default()
}

/// The most cycles for a frame, without stalls, and the most for its last sample.
pub fn frame_cycles(params: &Params) -> (usize, usize) {
    let first: &[Variable] =
        if params.triggered { &[STARTS_FRAME, TRIGGERED] } else { &[STARTS_FRAME] };
    // A sample's last pass runs on into the next sample.
    let end = |samples: &[&[Variable]]| {
        samples.iter().fold((0, 0), |times, roles| after_sample(params, times, roles)).0
    };
    let plain = end(&[&[], &[]]) - end(&[&[]]);
    let extra = |roles: &[Variable]| end(&[&[], roles, &[]]) - end(&[&[], &[], &[]]);
    let one_in = |count: usize| params.channels.div_ceil(count);
    // No role's work hides behind another's pass if they fall to different samples.
    let rare = extra(first)
        + extra(&[TRACKED, ENDS_BLOCK])
        + (one_in(MIN_BLOCK) - 1) * extra(&[ENDS_BLOCK])
        + one_in(NOISE_FRAMES) * extra(&[GAUGES_NOISE]);
    let longest = plain + extra(&[first, &[TRACKED, ENDS_BLOCK, GAUGES_NOISE]].concat());
    (params.channels * plain + rare, longest)
}
