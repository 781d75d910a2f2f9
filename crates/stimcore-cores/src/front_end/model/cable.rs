//! The way from an edge of SCLK, through the cable and a chip, back to the controller's flip-flop.

use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::Setup;

/// There and back, at 0.555 c.
const NANOSECONDS_A_METRE: f64 = 12.0;
/// The chip's usual 9 ns, and 3.3 in the FPGA.
const EARLIEST_NANOSECONDS: f64 = 9.0 + 3.3;
/// The chip's worst 12 ns, the FPGA's, and 6.7 to settle.
const LATEST_NANOSECONDS: f64 = 12.0 + 3.3 + 6.7;

/// One MISO. Bit `n` of a history is the chip's pin `n + 1` cycles before the sampling edge.
pub(super) struct Miso {
    levels: u64,
    driven: u64,
    /// The cycles whose level may be the one that arrives.
    arriving: u64,
    open: Option<bool>,
}

impl Miso {
    pub fn new(setup: &Setup) -> Self {
        let age = |nanoseconds: f64| {
            let delay = nanoseconds + NANOSECONDS_A_METRE * setup.cable_metres;
            (delay * 1e-9 * setup.clock_hz).ceil() as u32 - 1
        };
        let ages = age(EARLIEST_NANOSECONDS)..=age(LATEST_NANOSECONDS);
        let arriving = ages.fold(0, |mask, age| mask | 1 << age);
        Self { levels: 0, driven: 0, arriving, open: setup.open_miso }
    }

    /// Takes what the chip drives in this cycle, and gives what the next clock edge samples.
    #[inline]
    pub fn carry(&mut self, level: Option<bool>, random: &mut ChaCha8Rng) -> bool {
        let level = level.or(self.open);
        self.levels = self.levels << 1 | u64::from(level == Some(true));
        self.driven = self.driven << 1 | u64::from(level.is_some());
        let high = self.levels & self.arriving;
        let is_steady = !self.driven & self.arriving == 0 && (high == 0 || high == self.arriving);
        if is_steady { high != 0 } else { random.r#gen() }
    }
}
