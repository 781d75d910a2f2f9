//! The order in which an RHS2116 must be set up.

use anyhow::{Result, bail};

/// It stands in the list as if it were a register.
pub(super) const CLEAR: usize = 127;
/// The step that sets the amplifiers up, and the one that writes the enabling words.
pub(super) const AMPLIFIERS: u32 = 4;
pub(super) const ENABLING: u32 = 7;

/// The step that first writes a register, or `None` if it is not RAM. Step 1 is a dummy read.
pub(super) fn step_of(register: usize) -> Option<u32> {
    match register {
        32 | 33 | 38 | CLEAR => Some(2),
        0..=3 => Some(3),
        4..=8 | 10 | 12 => Some(AMPLIFIERS),
        34..=37 => Some(5),
        42 | 44 | 46 | 48 | 64..=79 | 96..=111 => Some(6),
        _ => None,
    }
}

/// What still holds what it held at power-up. Masks have a bit for each register.
pub(super) struct StartUp {
    unwritten: u128,
    /// Written or not, its first value has not been put in force.
    stale: u128,
    steps: [u128; ENABLING as usize + 1],
}

impl StartUp {
    pub fn new() -> Self {
        let up_to = |step: usize| {
            let within = |&n: &usize| step_of(n).is_some_and(|own| own as usize <= step);
            (0..=CLEAR).filter(within).fold(0, |mask, n| mask | 1 << n)
        };
        let steps = std::array::from_fn(up_to);
        let all = steps[ENABLING as usize];
        Self { unwritten: all, stale: all, steps }
    }

    /// Fails unless every step before `step` has been written.
    pub fn allow(&self, step: u32) -> Result<()> {
        for earlier in 0..step {
            match (self.unwritten & self.steps[earlier as usize]).trailing_zeros() as usize {
                128 => {}
                CLEAR => bail!("step {step} of the start-up came before CLEAR"),
                n => bail!("step {step} of the start-up came before R{n}, of step {earlier}"),
            }
        }
        if step == ENABLING && self.stale != 0 {
            let register = self.stale.trailing_zeros();
            bail!("stimulation was enabled before a U put R{register} in force");
        }
        Ok(())
    }

    pub fn written(&mut self, register: usize, is_in_force: bool) {
        self.unwritten &= !(1 << register);
        self.stale &= !(u128::from(is_in_force) << register);
    }

    pub fn updated(&mut self) {
        self.stale &= self.unwritten;
    }

    /// Whether all up to and with `step` is in force.
    pub fn has_done(&self, step: u32) -> bool {
        self.stale & self.steps[step as usize] == 0
    }
}
