//! The line in integers. Each step is rounded down, and the later ones make up for it.

use super::Params;

#[derive(Clone)]
pub struct Level {
    stored: i64,
    fraction: u32,
}

impl Level {
    pub fn zero(params: &Params) -> Self {
        Self { stored: 1 << (params.fraction() - 1), fraction: params.fraction() }
    }
}

impl super::gaps::Level for Level {
    type Value = i64;

    fn approach(&mut self, target: i64, steps: usize) {
        let target = (2 * target + 1) << (self.fraction - 1);
        self.stored += (target - self.stored).div_euclid(steps as i64);
    }

    fn value(&self) -> i64 {
        self.stored >> self.fraction
    }
}
