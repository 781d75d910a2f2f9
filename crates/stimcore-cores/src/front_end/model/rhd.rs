//! The RHD2132's commands and registers.

use anyhow::{Context, Result, ensure};
use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::amplifier::Controls;
use super::chip::{Analog, Logic, Moment};
use super::{bit, bits, tables};

const CONVERT: u32 = 0b00;
const WRITE: u32 = 0b10;
const READ: u32 = 0b11;
const CALIBRATE: u32 = 0x5500;
const CLEAR: u32 = 0x6a00;

/// The bits of each register that may be set. The others are unlisted, or choose a factory load or
/// an outside resistor.
const LISTED_BITS: [u32; 18] = [
    0xff, 0x7f, 0x3f, 0x1f, 0xff, 0x5f, 0xff, 0x3f, 0x3f, 0x9f, 0x3f, 0x9f, 0x7f, 0xff, 0xff, 0xff,
    0xff, 0xff,
];
const DUMMY_WORDS: u32 = 2;
const CALIBRATION_WORDS: u32 = 9;
const SETTLING_SECONDS: f64 = 100e-6;
/// 3.3 V at 74.8 µV a code.
const SUPPLY_CODE: u32 = 44_118;

pub(super) struct Rhd {
    ram: [u32; LISTED_BITS.len()],
    /// A bit for each register that holds what it powered up with, and when the last was written.
    unwritten: u32,
    set_up_at: f64,
    dummies_due: u32,
    calibration_due: u32,
    is_calibrated: bool,
    corners_hz: (f64, f64),
}

impl Rhd {
    pub fn new(random: &mut ChaCha8Rng) -> Self {
        let ram = LISTED_BITS.map(|listed| random.r#gen::<u32>() & listed);
        Self {
            ram,
            unwritten: (1 << ram.len()) - 1,
            set_up_at: 0.0,
            dummies_due: DUMMY_WORDS,
            calibration_due: 0,
            is_calibrated: false,
            corners_hz: Self::corners_hz(&ram),
        }
    }

    fn corners_hz(ram: &[u32]) -> (f64, f64) {
        let upper = |fine: usize| bits(ram[fine + 1], 4, 0) << 6 | ram[fine];
        (
            tables::upper_hz(upper(8), upper(10)),
            tables::lower_hz(bits(ram[13], 6, 0) << 7 | ram[12]),
        )
    }

    fn check(&self, word: u32) -> Result<()> {
        let (number, data) = (bits(word, 13, 8), bits(word, 7, 0));
        let listed = match bits(word, 15, 14) {
            CONVERT => {
                ensure!(matches!(number, 0..=34 | 48 | 49 | 63), "there is no channel {number}");
                1
            }
            WRITE => {
                ensure!(
                    number != 5 || bits(data, 4, 3) != 2,
                    "there is no test capacitor of code 2"
                );
                LISTED_BITS.get(number as usize).copied().unwrap_or(0xff)
            }
            READ => 0,
            _ => 0xff,
        };
        ensure!(data & !listed == 0, "bits {:04X} must be zero", data & !listed);
        Ok(())
    }

    fn calibrate(&mut self, seconds: f64) -> Result<()> {
        let first = self.unwritten.trailing_zeros();
        ensure!(self.unwritten == 0, "CALIBRATE came before R{first} was written");
        let waited = seconds - self.set_up_at;
        ensure!(
            waited >= SETTLING_SECONDS,
            "CALIBRATE came {:.0} µs after the registers were written, and must wait 100 µs",
            waited * 1e6
        );
        (self.calibration_due, self.is_calibrated) = (CALIBRATION_WORDS, true);
        Ok(())
    }

    fn read(&self, register: usize) -> u32 {
        match register {
            40..=44 => b"INTAN"[register - 40].into(),
            60 | 61 | 63 => 1,
            62 => 32,
            _ => self.register(register),
        }
    }
}

impl Logic for Rhd {
    fn accept(&mut self, word: u32, seconds: f64) -> Result<bool> {
        self.check(word)?;
        let (is_write, register) = (bits(word, 15, 14) == WRITE, bits(word, 13, 8) as usize);
        if self.dummies_due > 0 {
            self.dummies_due -= 1;
            return Ok(false);
        }
        if self.calibration_due > 0 {
            ensure!(!is_write, "a WRITE is lost in the nine words after CALIBRATE");
            self.calibration_due -= 1;
            return Ok(false);
        }
        match word {
            CALIBRATE => self.calibrate(seconds)?,
            CLEAR => self.is_calibrated = false,
            _ if is_write && register < self.ram.len() && bit(self.unwritten, register) => {
                (self.unwritten, self.set_up_at) = (self.unwritten & !(1 << register), seconds);
            }
            _ => {}
        }
        Ok(true)
    }

    fn acts(&self, word: u32, moment: Moment) -> bool {
        moment == if bits(word, 15, 14) == CONVERT { Moment::AcSample } else { Moment::Access }
    }

    fn act(&mut self, word: u32, _: Moment, analog: &mut Analog, _: &[f64]) -> Result<u32> {
        let (number, data) = (bits(word, 13, 8), bits(word, 7, 0));
        Ok(match (bits(word, 15, 14), number) {
            (CONVERT, 48) if bit(self.ram[1], 6) => SUPPLY_CODE,
            // Nothing is joined to the auxiliary inputs, and there is no temperature.
            (CONVERT, 32..=49) => analog.random.r#gen::<u16>().into(),
            (CONVERT, _) => {
                analog.select(number).with_context(|| format!("the word {word:04X}"))?;
                analog.convert(self.is_calibrated, bit(word, 0))
            }
            (WRITE, _) => {
                if let Some(register) = self.ram.get_mut(number as usize) {
                    *register = data;
                }
                if (8..=13).contains(&number) {
                    self.corners_hz = Self::corners_hz(&self.ram);
                }
                0xff00 | data
            }
            (READ, _) => self.read(number as usize),
            _ => analog.amplifiers.zero_code(),
        })
    }

    fn controls(&self) -> Controls {
        let (ram, (upper_hz, lower_hz)) = (&self.ram, self.corners_hz);
        let powered = ram[14..].iter().rev().fold(0, |mask, byte| mask << 8 | byte);
        Controls {
            upper_hz,
            lower_hz: [lower_hz; 2],
            uses_corner_a: 0,
            clamped: if bit(ram[0], 5) { !0 } else { 0 },
            powered: if bit(ram[0], 4) { powered } else { 0 },
            format: ram[4],
            dac: bit(ram[5], 6).then_some(ram[6]),
            tested: bit(ram[5], 0).then_some((ram[7] as usize, bits(ram[5], 4, 3))),
        }
    }

    fn biases(&self) -> Option<(u32, u32)> {
        self.is_calibrated.then_some((bits(self.ram[1], 5, 0), self.ram[2]))
    }

    fn register(&self, number: usize) -> u32 {
        self.ram.get(number).copied().unwrap_or(0)
    }

    fn is_started(&self) -> bool {
        self.is_calibrated && self.calibration_due == 0
    }
}
