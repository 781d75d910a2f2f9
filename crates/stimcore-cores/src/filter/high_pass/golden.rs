//! The filter in `f64`.

use crate::stage::{Filter, Settings};

#[derive(Default)]
pub struct Golden {
    offsets: Vec<f64>,
}

impl Filter<f64> for Golden {
    fn frame(&mut self, settings: &Settings, frame: &mut [(f64, u8)]) -> bool {
        if self.offsets.is_empty() {
            self.offsets = frame.iter().map(|&(x, _)| x).collect();
        }
        let (step, bypass) = (0.5_f64.powi(settings.get("corner") as i32), settings.bypass());
        for (offset, (x, _)) in self.offsets.iter_mut().zip(frame) {
            let y = *x - *offset;
            *offset += step * y;
            *x = if bypass { *x } else { y };
        }
        true
    }
}
