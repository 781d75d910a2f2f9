//! The line in `f64`.

#[derive(Clone)]
pub struct Level(pub f64);

impl super::gaps::Level for Level {
    type Value = f64;

    fn approach(&mut self, target: f64, steps: usize) {
        self.0 += (target - self.0) / steps as f64;
    }

    fn value(&self) -> f64 {
        self.0
    }
}
