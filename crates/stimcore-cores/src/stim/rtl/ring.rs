//! State for each engine in a ring of registers, which brings it round with no multiplexer.

use stimcore_hdl::prelude::*;

/// Its registers reset to zero, and must be rotated once for each engine in each scan.
pub struct Ring<B>(pub Vec<B>);

pub fn ring<L: Bundle<Shape>>(
    m: &Builder,
    name: &str,
    layout: L,
    count: usize,
) -> Ring<L::Of<Signal>> {
    Ring((0..count).map(|place| m.regs(&format!("{name}{place}"), layout)).collect())
}

impl<B: Bundle<Signal>> Ring<B> {
    /// The state of the engine whose turn is next.
    pub fn oldest(&self) -> B {
        self.0[self.0.len() - 1]
    }

    /// What the last rotation stored.
    pub fn newest(&self) -> B {
        self.0[0]
    }

    /// Replaces the oldest with `next`, while the enclosing `when`s hold.
    pub fn rotate(&self, next: B) {
        self.newest().set(next);
        self.0.windows(2).for_each(|pair| pair[1].set(pair[0]));
    }
}
