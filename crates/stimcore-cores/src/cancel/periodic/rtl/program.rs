//! The algorithm, assembled into instructions for the processor.

use std::sync::LazyLock;

use stimcore_hdl::prelude::*;

use crate::periodic::algorithm::{self, variables::*};
use crate::periodic::language::{Binary, Machine, Pass, Reader, Slot, Term, Unary, Variable};
use crate::periodic::model::Arithmetic;

enumeration! {
    /// What an instruction does. Results go to the accumulator, which is also the left operand.
    pub enum Opcode {
        Nothing,
        Load,
        Add,
        Subtract,
        Multiply,
        Divide,
        Min,
        Max,
        Square,
        Not,
        Abs,
        Wrap,
        /// By one more bit than its number.
        ShiftLeft,
        ShiftRight,
        Jump,
        /// If the accumulator is negative.
        JumpIf,
        JumpUnless,
        /// Waits for the last pass to end, and starts that of its number.
        Start,
        /// Only waits.
        Wait,
        /// Waits for a sample, and jumps.
        Take,
        /// Sends `OUTPUT` out.
        Give,
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operand {
    Slot(Slot),
    /// An entry of [`Program::constants`].
    Constant(u8),
    /// A count, a pass or an address.
    Number(usize),
}

#[derive(Clone, Copy, Debug)]
pub struct Instruction {
    /// Where the accumulator is stored first.
    pub store: Option<Slot>,
    pub opcode: Opcode,
    pub operand: Operand,
}

const NONE: Operand = Operand::Number(0);

#[derive(Debug, Default)]
pub struct Program {
    pub instructions: Vec<Instruction>,
    pub constants: Vec<i64>,
    /// The shared slots, with those that hold parts of expressions.
    pub shared_slots: usize,
    /// What the accumulator is known to equal.
    accumulator: Vec<Operand>,
    /// A store that the next instruction will carry.
    pending: Option<Slot>,
    /// A pass may have started since the last wait.
    is_summing: bool,
}

pub static PROGRAM: LazyLock<Program> = LazyLock::new(|| {
    let mut program = Program { shared_slots: SHARED_SLOTS, ..Program::default() };
    // The jump gives the ports time to change before an operand is fetched.
    program.emit(Opcode::Take, Operand::Number(1));
    algorithm::sample(&mut program);
    program.flush();
    program.emit(Opcode::Give, NONE);
    program.emit(Opcode::Take, Operand::Number(1));
    program.shorten_jumps();
    program
});

enum Tree {
    Constant(i64),
    Slot(Slot),
    Unary(Unary, Box<Tree>),
    Binary(Binary, Box<[Tree; 2]>),
}

struct Parser;

impl Reader for Parser {
    type Value = Tree;

    fn constant(&self, value: f64) -> Tree {
        Tree::Constant(i64::from_real(value))
    }

    fn read(&self, slot: Slot) -> Tree {
        Tree::Slot(slot)
    }

    fn unary(&self, operation: Unary, operand: Tree) -> Tree {
        Tree::Unary(operation, operand.into())
    }

    fn binary(&self, operation: Binary, left: Tree, right: Tree) -> Tree {
        Tree::Binary(operation, [left, right].into())
    }
}

impl Program {
    fn push(&mut self, opcode: Opcode, operand: Operand) {
        self.instructions.push(Instruction { store: self.pending.take(), opcode, operand });
    }

    fn flush(&mut self) {
        if self.pending.is_some() {
            self.push(Opcode::Nothing, NONE);
        }
    }

    fn store(&mut self, slot: Slot) {
        self.flush();
        self.pending = Some(slot);
        self.accumulator.push(Operand::Slot(slot));
    }

    fn emit(&mut self, opcode: Opcode, operand: Operand) {
        if opcode == Opcode::Load && self.accumulator.contains(&operand) {
            return;
        }
        if opcode == Opcode::Multiply && self.accumulator.contains(&operand) {
            return self.emit(Opcode::Square, NONE);
        }
        // An operand is fetched in the last cycle of the instruction before, and a store is made
        // in the first of its own.
        if let Operand::Slot(slot) = operand {
            let is_slow =
                |opcode| matches!(opcode, Opcode::Multiply | Opcode::Square | Opcode::Jump);
            let clashes = |last: &Instruction| last.store == Some(slot) && !is_slow(last.opcode);
            while self.pending == Some(slot) || self.instructions.last().is_some_and(clashes) {
                self.push(Opcode::Nothing, NONE);
            }
            if slot == SUM.0 && std::mem::take(&mut self.is_summing) {
                self.push(Opcode::Wait, NONE);
            }
        }
        self.push(opcode, operand);
        match opcode {
            Opcode::Load => self.accumulator = vec![operand],
            Opcode::JumpIf | Opcode::JumpUnless => {}
            _ => self.accumulator.clear(),
        }
        self.is_summing |= opcode == Opcode::Start;
    }

    fn operand(&mut self, tree: &Tree) -> Option<Operand> {
        match *tree {
            Tree::Slot(slot) => Some(Operand::Slot(slot)),
            Tree::Constant(value) => {
                if !self.constants.contains(&value) {
                    self.constants.push(value);
                }
                let index = self.constants.iter().position(|&known| known == value)?;
                Some(Operand::Constant(index as u8))
            }
            _ => None,
        }
    }

    /// Leaves `tree` in the accumulator. The first `busy` spare slots are in use.
    fn work_out(&mut self, tree: &Tree, busy: usize) {
        match tree {
            Tree::Unary(operation, operand) => {
                self.work_out(operand, busy);
                let count = |bits: i32| Operand::Number(bits.unsigned_abs() as usize - 1);
                match *operation {
                    Unary::Not => self.emit(Opcode::Not, NONE),
                    Unary::Abs => self.emit(Opcode::Abs, NONE),
                    Unary::Wrap => self.emit(Opcode::Wrap, NONE),
                    Unary::Shift(bits) if bits < 0 => self.emit(Opcode::ShiftRight, count(bits)),
                    Unary::Shift(bits) => self.emit(Opcode::ShiftLeft, count(bits)),
                }
            }
            Tree::Binary(operation, pair) => self.combine(*operation, pair, busy),
            leaf => self.operand(leaf).into_iter().for_each(|leaf| self.emit(Opcode::Load, leaf)),
        }
    }

    fn combine(&mut self, operation: Binary, [left, right]: &[Tree; 2], busy: usize) {
        let (opcode, commutes) = match operation {
            Binary::Add => (Opcode::Add, true),
            Binary::Subtract => (Opcode::Subtract, false),
            Binary::Multiply => (Opcode::Multiply, true),
            Binary::Divide => (Opcode::Divide, false),
            Binary::Min => (Opcode::Min, true),
            Binary::Max => (Opcode::Max, true),
        };
        let (first, operand, busy) = match (self.operand(left), self.operand(right)) {
            (Some(left), known)
                if commutes && known.is_none_or(|known| self.accumulator.contains(&known)) =>
            {
                (right, left, busy)
            }
            (_, Some(right)) => (left, right, busy),
            (_, None) => {
                let spare = Slot::Shared((SHARED_SLOTS + busy) as u8);
                self.shared_slots = self.shared_slots.max(SHARED_SLOTS + busy + 1);
                self.work_out(right, busy);
                self.store(spare);
                (left, Operand::Slot(spare), busy + 1)
            }
        };
        self.work_out(first, busy);
        self.emit(opcode, operand);
    }

    /// A jump to a jump goes straight to where that leads.
    fn shorten_jumps(&mut self) {
        for index in (0..self.instructions.len()).rev() {
            let Instruction { opcode, operand, .. } = self.instructions[index];
            if let (Opcode::Jump | Opcode::JumpIf | Opcode::JumpUnless, Operand::Number(target)) =
                (opcode, operand)
                && let Instruction { store: None, opcode: Opcode::Jump, operand } =
                    self.instructions[target]
            {
                self.instructions[index].operand = operand;
            }
        }
    }

    /// A jump whose target is still to come.
    fn jump(&mut self, opcode: Opcode) -> usize {
        self.emit(opcode, NONE);
        self.instructions.len() - 1
    }

    fn land(&mut self, jump: usize) {
        self.flush();
        self.instructions[jump].operand = Operand::Number(self.instructions.len());
        self.is_summing = true;
        self.accumulator.clear();
    }
}

impl Machine for Program {
    fn set(&mut self, variable: Variable, value: impl Term) {
        self.work_out(&value.value(&Parser), 0);
        self.store(variable.0);
    }

    fn pass(&mut self, pass: Pass, operand: impl Term) {
        self.work_out(&operand.value(&Parser), 0);
        self.emit(Opcode::Start, Operand::Number(pass.code() as usize));
    }

    fn either(
        &mut self,
        condition: impl Term,
        then: impl FnOnce(&mut Self),
        otherwise: impl FnOnce(&mut Self),
    ) {
        let (tree, opcode) = match condition.value(&Parser) {
            Tree::Unary(Unary::Not, opposite) => (*opposite, Opcode::JumpIf),
            tree => (tree, Opcode::JumpUnless),
        };
        self.work_out(&tree, 0);
        let over_then = self.jump(opcode);
        then(self);
        let over_otherwise = self.jump(Opcode::Jump);
        self.land(over_then);
        otherwise(self);
        if self.instructions.len() == over_otherwise + 1 && self.pending.is_none() {
            self.pending = self.instructions.pop().and_then(|jump| jump.store);
            self.land(over_then);
        } else {
            self.land(over_otherwise);
        }
    }
}
