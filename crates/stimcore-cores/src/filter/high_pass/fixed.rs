//! The filter in integers. The offset follows the rounded output, so that output has no mean.

use super::params::{FRACTION, HALF};
use crate::stage::{Filter, Settings};

#[derive(Default)]
pub struct Fixed {
    offsets: Vec<i64>,
}

impl Filter<i64> for Fixed {
    fn frame(&mut self, settings: &Settings, frame: &mut [(i64, u8)]) -> bool {
        if self.offsets.is_empty() {
            self.offsets = frame.iter().map(|&(x, _)| (x << FRACTION) + HALF).collect();
        }
        let (shift, bypass) = (settings.get("corner"), settings.bypass());
        for (offset, (x, _)) in self.offsets.iter_mut().zip(frame) {
            let y = *x - (*offset >> FRACTION);
            *offset += y << (FRACTION - shift);
            *x = if bypass { *x } else { y };
        }
        true
    }
}
