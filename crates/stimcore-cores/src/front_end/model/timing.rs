//! The edges of the bus, and the least times between them.

use anyhow::{Result, ensure};

use super::{Part, Pins};

/// What a change of the pins means. Clocks are counted from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Edge {
    Select,
    Rise(u32),
    Fall(u32),
    /// CS rose after a whole word.
    Deselect,
    /// CS rose on a word that was cut short, and forgiven.
    Abandon,
}

#[derive(Clone, Copy)]
struct Least {
    nanoseconds: f64,
    cycles: u64,
}

/// Watches CS, SCLK and MOSI.
pub(super) struct Timing {
    word_bits: u32,
    cycle_nanoseconds: f64,
    period: Least,
    /// SCLK high, SCLK low, and from each edge of CS to the nearest of SCLK.
    half_period: Least,
    cs_high: Least,
    set_up: Least,
    word_to_word: Least,
    pins: Pins,
    /// SCLK's rises in the word under way.
    clocks: Option<u32>,
    is_forgiven: bool,
    cs_fell: Option<u64>,
    cs_rose: Option<u64>,
    sclk_rose: Option<u64>,
    sclk_fell: Option<u64>,
    mosi_moved: Option<u64>,
}

impl Timing {
    /// It takes no word that is already under way.
    pub fn new(part: Part, clock_hz: f64) -> Self {
        let (word_bits, nanoseconds) = match part {
            Part::Rhs2116 => (32, [40.0, 20.0, 100.0, 10.0, 1400.0]),
            Part::Rhd2132 => (16, [41.6, 20.8, 154.0, 10.4, 950.0]),
        };
        let cycle_nanoseconds = 1e9 / clock_hz;
        let [period, half_period, cs_high, set_up, word_to_word] =
            nanoseconds.map(|nanoseconds: f64| {
                let cycles = (nanoseconds / cycle_nanoseconds - 1e-9).ceil() as u64;
                Least { nanoseconds, cycles }
            });
        Self {
            word_bits,
            cycle_nanoseconds,
            period,
            half_period,
            cs_high,
            set_up,
            word_to_word,
            pins: Pins { cs_n: false, ..Pins::IDLE },
            clocks: None,
            is_forgiven: false,
            cs_fell: None,
            cs_rose: None,
            sclk_rose: None,
            sclk_fell: None,
            mosi_moved: None,
        }
    }

    /// The word under way may be cut short, and the next may follow it early.
    pub fn forgive_word(&mut self) {
        (self.is_forgiven, self.cs_fell) = (self.clocks.is_some(), None);
    }

    #[inline]
    pub fn watch(&mut self, now: u64, pins: Pins) -> Result<Option<Edge>> {
        let before = std::mem::replace(&mut self.pins, pins);
        if pins.mosi != before.mosi {
            self.mosi_moved = Some(now);
        }
        match (before.cs_n, pins.cs_n, self.clocks) {
            (true, false, _) => self.select(now, before.sclk, pins.sclk).map(Some),
            (false, true, Some(clocks)) => self.deselect(now, clocks, before.sclk).map(Some),
            (_, _, Some(clocks)) if pins.sclk && !before.sclk => self.rise(now, clocks).map(Some),
            (_, _, Some(clocks)) if before.sclk && !pins.sclk => {
                self.hold("SCLK high", self.half_period, self.sclk_rose, now)?;
                self.sclk_fell = Some(now);
                Ok(Some(Edge::Fall(clocks)))
            }
            _ => Ok(None),
        }
    }

    fn select(&mut self, now: u64, was_high: bool, is_high: bool) -> Result<Edge> {
        ensure!(!was_high, "SCLK was high as CS fell; the bus is SPI mode 0");
        self.hold("CS fall to SCLK rise", self.half_period, is_high.then_some(now), now)?;
        self.hold("CS high", self.cs_high, self.cs_rose, now)?;
        self.hold("word to word", self.word_to_word, self.cs_fell, now)?;
        (self.clocks, self.cs_fell, self.sclk_rose, self.sclk_fell) =
            (Some(0), Some(now), None, None);
        Ok(Edge::Select)
    }

    fn rise(&mut self, now: u64, clocks: u32) -> Result<Edge> {
        ensure!(clocks < self.word_bits, "CS did not rise after {clocks} clocks");
        self.hold("CS fall to SCLK rise", self.half_period, self.cs_fell, now)?;
        self.hold("SCLK low", self.half_period, self.sclk_fell, now)?;
        self.hold("SCLK's period", self.period, self.sclk_rose, now)?;
        self.hold("MOSI set-up", self.set_up, self.mosi_moved, now)?;
        (self.clocks, self.sclk_rose) = (Some(clocks + 1), Some(now));
        Ok(Edge::Rise(clocks + 1))
    }

    fn deselect(&mut self, now: u64, clocks: u32, was_high: bool) -> Result<Edge> {
        self.clocks = None;
        self.cs_rose = Some(now);
        if std::mem::take(&mut self.is_forgiven) && (clocks < self.word_bits || was_high) {
            return Ok(Edge::Abandon);
        }
        ensure!(clocks == self.word_bits, "a word had {clocks} clocks, not {}", self.word_bits);
        let fell = if was_high { Some(now) } else { self.sclk_fell };
        self.hold("SCLK fall to CS rise", self.half_period, fell, now)?;
        Ok(Edge::Deselect)
    }

    #[inline]
    fn hold(&self, what: &str, least: Least, since: Option<u64>, now: u64) -> Result<()> {
        let cycles = since.map_or(u64::MAX, |since| now - since);
        ensure!(
            cycles >= least.cycles,
            "{what} was {:.1} ns, and must be {} ns or more",
            cycles as f64 * self.cycle_nanoseconds,
            least.nanoseconds
        );
        Ok(())
    }
}
