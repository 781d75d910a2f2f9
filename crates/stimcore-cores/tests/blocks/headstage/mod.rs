//! The models of Intan's chips, driven by hand.

mod analog;
mod breaches;
mod commands;

use anyhow::Result;
use stimcore_cores::front_end::model::{Headstage, Part, Pins, Setup};
use stimcore_signals::tissue::Preparation;

const U: u32 = 1 << 29;
const M: u32 = 1 << 28;
const D: u32 = 1 << 27;
const CLEAR: u32 = 0x6a00_0000;
const IDLE: u32 = read(255);
/// Cycles of 5 ns, with every time at its least.
const CLOCK_HZ: f64 = 200e6;
const RHS_TIMES: Times = Times { lead: 4, high: 4, low: 4, set_up: 2, trail: 4, rest: 24 };
const RHD_TIMES: Times = Times { lead: 5, high: 5, low: 5, set_up: 3, trail: 5, rest: 31 };
const WORD_SECONDS: f64 = 1.42e-6;

const fn read(register: u32) -> u32 {
    0xc000_0000 | register << 16
}

const fn write(register: u32, data: u32) -> u32 {
    0x8000_0000 | register << 16 | data
}

/// In cycles.
#[derive(Clone, Copy)]
struct Times {
    lead: u32,
    high: u32,
    low: u32,
    set_up: u32,
    trail: u32,
    rest: u32,
}

struct Master {
    headstage: Headstage,
    pins: Pins,
    times: Times,
    bits: u32,
    /// Cycles from the edge that launches a bit of MISO to the one that takes it.
    lag: usize,
}

fn rhs() -> Setup {
    Setup::new(Part::Rhs2116, 1, CLOCK_HZ)
}

fn resistors(ohms: f64) -> Setup {
    let mut setup = rhs();
    setup.tissue = Preparation::resistors(16, ohms);
    setup
}

/// 1 Hz or 1 kHz to 7.5 kHz, two's complement, and steps of 1 µA.
fn start_up() -> Vec<u32> {
    let mut words = vec![IDLE, write(32, 0), write(33, 0), write(38, 0xffff), CLEAR];
    #[rustfmt::skip]
    let settings = [
        (0, 0x0084), (1, 0x0540), (2, 0x0040), (3, 0x0080), (4, 0x0016), (5, 0x0017), (6, 0x032c),
        (7, 0x000a), (8, 0xffff), (10, 0), (12, 0xffff), (34, 0x00e2), (35, 0x00aa), (36, 0x0080),
        (37, 0x0009), (42, 0), (44, 0), (46, 0), (48, 0),
    ];
    words.extend(settings.map(|(register, data)| write(register, data)));
    words.extend((64..80).chain(96..112).map(|register| write(register, 0x8000)));
    *words.last_mut().unwrap() |= U;
    words.extend([write(32, 0xaaaa), write(33, 0x00ff), IDLE | M]);
    words
}

impl Master {
    fn new(setup: &Setup) -> Self {
        let (times, bits) =
            if setup.part == Part::Rhs2116 { (RHS_TIMES, 32) } else { (RHD_TIMES, 16) };
        let lag = ((22.0 + 12.0 * setup.cable_metres) / 5.0).ceil() as usize;
        let headstage = Headstage::new(setup).unwrap();
        let mut master = Self { headstage, pins: Pins::IDLE, times, bits, lag };
        master.hold(40).unwrap();
        master
    }

    fn started(setup: &Setup) -> Self {
        let mut master = Self::new(setup);
        master.send(&start_up()).unwrap();
        master.pins.stim_en = true;
        master
    }

    fn hold(&mut self, cycles: u32) -> Result<Vec<u8>> {
        (0..cycles).map(|_| self.headstage.cycle(self.pins)).collect()
    }

    fn wait(&mut self, seconds: f64) {
        self.hold((seconds * CLOCK_HZ) as u32).unwrap();
    }

    /// Returns what comes in during the word, from chip 0.
    fn word(&mut self, word: u32) -> Result<u32> {
        let Times { lead, high, low, set_up, trail, rest } = self.times;
        let (mut heard, mut launches) = (Vec::new(), Vec::new());
        self.pins.cs_n = false;
        for index in (0..self.bits).rev() {
            launches.push(heard.len());
            heard.extend(self.hold(if index == self.bits - 1 { lead } else { low } - set_up)?);
            self.pins.mosi = (u64::from(word) >> index & 1) as u8 * 0b11;
            heard.extend(self.hold(set_up)?);
            self.pins.sclk = true;
            heard.extend(self.hold(high)?);
            self.pins.sclk = false;
        }
        heard.extend(self.hold(trail)?);
        self.pins.cs_n = true;
        heard.extend(self.hold(rest)?);
        Ok(launches.iter().fold(0, |word, at| word << 1 | u32::from(heard[at + self.lag - 1] & 1)))
    }

    /// Returns each word's answer, which takes two words more.
    fn send(&mut self, words: &[u32]) -> Result<Vec<u32>> {
        let idle = if self.bits == 16 { 0xff00 } else { IDLE };
        let heard: Result<Vec<_>> = words.iter().chain(&[idle; 2]).map(|&w| self.word(w)).collect();
        Ok(heard?.split_off(2))
    }

    fn ask(&mut self, word: u32) -> u32 {
        self.send(&[word]).unwrap()[0]
    }

    fn microvolts(&mut self, channel: u32) -> f64 {
        f64::from((self.ask(channel << 16) >> 16) as i16) * 0.195
    }

    /// Turns one source on, or with 0 all off.
    fn drive(&mut self, channel: u32, microamperes: i32) {
        let (anodic, size) = (u32::from(microamperes > 0), microamperes.unsigned_abs());
        let magnitude = write(64 + 32 * anodic + channel, 0x8000 | size);
        let on = write(42, u32::from(size > 0) << channel) | U;
        self.send(&[magnitude, write(44, anodic << channel), on]).unwrap();
    }
}

#[track_caller]
fn assert_near(found: f64, wanted: f64, within: f64) {
    assert!((found - wanted).abs() <= within, "{found} is not within {within} of {wanted}");
}
