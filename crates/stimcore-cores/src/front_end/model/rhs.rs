//! The RHS2116's commands and registers.

use anyhow::{Context, Result, bail, ensure};
use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::amplifier::Controls;
use super::chip::{Analog, Logic, Moment};
use super::sources::Sources;
use super::start_up::{self, AMPLIFIERS, ENABLING, StartUp};
use super::{bit, bits, tables};

const CONVERT: u32 = 0b00;
const WRITE: u32 = 0b10;
const READ: u32 = 0b11;
const CLEAR: u32 = 0x6a00_0000;
const CALIBRATE: u32 = 0x5500_0000;
const U: usize = 29;
const M: usize = 28;
const D: usize = 27;
const H: usize = 26;

const ENABLING_WORDS: [(usize, u32); 2] = [(32, 0xaaaa), (33, 0x00ff)];
const RAM_WORDS: usize = 112;
const TRIM_SHARE: f64 = 0.0022;
const TARGET_CODE_VOLTS: f64 = 9.57e-3;
const DC_CODE_VOLTS: f64 = -19.23e-3;
const RETURN_FAULT_AMPERES: f64 = 20e-6;

fn is_triggered(register: usize) -> bool {
    matches!(register, 10 | 12 | 42 | 44 | 46 | 48 | 64..=79 | 96..=111)
}

fn is_ram(register: usize) -> bool {
    register < RAM_WORDS && start_up::step_of(register).is_some()
}

/// The bits of a register that may be set.
fn listed_bits(register: usize) -> u32 {
    match register {
        0 => 0x0fff,
        1 => 0x1fff,
        2 => 0x3f59,
        3 | 35 | 36 => 0x00ff,
        4 | 5 => 0x07ff,
        6 | 7 => 0x3fff,
        34 | 37 => 0x7fff,
        _ => 0xffff,
    }
}

pub(super) struct Rhs {
    buffered: [u32; RAM_WORDS],
    in_force: [u32; RAM_WORDS],
    start_up: StartUp,
    has_had_a_word: bool,
    /// The upper corner, and lower corners B and A.
    corners_hz: (f64, [f64; 2]),
}

impl Rhs {
    /// With `may_be_enabled`, chance has put the enabling words in its RAM.
    pub fn new(may_be_enabled: bool, random: &mut ChaCha8Rng) -> Self {
        let mut anything = || std::array::from_fn(|n| random.r#gen::<u32>() & listed_bits(n));
        let (mut buffered, mut in_force): ([_; RAM_WORDS], [_; RAM_WORDS]) =
            (anything(), anything());
        for (register, word) in ENABLING_WORDS {
            in_force[register] = if may_be_enabled { word } else { !word & 0xffff };
        }
        (0..RAM_WORDS).filter(|&n| !is_triggered(n)).for_each(|n| buffered[n] = in_force[n]);
        let (start_up, corners_hz) = (StartUp::new(), Self::corners_hz(&in_force));
        Self { buffered, in_force, start_up, has_had_a_word: false, corners_hz }
    }

    fn corners_hz(ram: &[u32]) -> (f64, [f64; 2]) {
        (tables::upper_hz(ram[4], ram[5]), [ram[7], ram[6]].map(tables::lower_hz))
    }

    fn is_enabled(&self) -> bool {
        ENABLING_WORDS.iter().all(|&(register, word)| self.in_force[register] == word)
    }

    fn step_amperes(&self) -> Result<f64> {
        let (step, bias) = (self.in_force[34], self.in_force[35]);
        tables::step_amperes(step, bias)
            .with_context(|| format!("R34 = {step:04X} with R35 = {bias:04X} is no listed step"))
    }

    fn check_write(&self, register: usize, data: u32) -> Result<()> {
        let unlisted = data & !listed_bits(register);
        ensure!(unlisted == 0, "bits {unlisted:04X} of R{register} must be zero");
        match register {
            2 => ensure!(bits(data, 4, 3) != 2, "there is no test capacitor of code 2"),
            37 => ensure!(tables::recovery_amperes(data).is_some(), "R37 is no listed limit"),
            38 => ensure!(data == 0xffff, "R38 must be FFFF: each zero draws 2 mA more"),
            _ => {}
        }
        if ENABLING_WORDS.contains(&(register, data)) {
            self.start_up.allow(ENABLING)?;
            return self.step_amperes().map(drop);
        }
        let turns_off = matches!(register, 42 | 46 | 48) && data == 0;
        let step = start_up::step_of(register).filter(|_| !turns_off);
        step.map_or(Ok(()), |step| self.start_up.allow(step))
    }

    fn write(&mut self, register: usize, data: u32) {
        let is_in_force = !is_triggered(register);
        self.start_up.written(register, is_in_force);
        self.buffered[register] = data;
        if is_in_force {
            self.in_force[register] = data;
        }
        if (4..=7).contains(&register) {
            self.corners_hz = Self::corners_hz(&self.in_force);
        }
    }

    fn read(&self, register: usize, analog: &Analog) -> u32 {
        match register {
            40 => analog.out_of_compliance,
            50 => (analog.return_amperes.abs() > RETURN_FAULT_AMPERES).into(),
            251 => 0x494e,
            252 => 0x5441,
            253 => 0x4e00,
            254 => 0x0110,
            255 => 32,
            _ if is_ram(register) => self.buffered[register],
            _ => 0,
        }
    }

    fn access(&mut self, word: u32, analog: &mut Analog) -> Result<u32> {
        let (register, data) = (bits(word, 23, 16) as usize, bits(word, 15, 0));
        let command = bits(word, 31, 30);
        if command != 0b01 && bit(word, M) {
            analog.out_of_compliance = 0;
        }
        Ok(match command {
            CONVERT => 0,
            READ => self.read(register, analog),
            WRITE => {
                if is_ram(register) {
                    self.check_write(register, data)?;
                    self.write(register, data);
                }
                0xffff_0000 | data
            }
            _ => {
                if word == CLEAR {
                    self.start_up.written(start_up::CLEAR, true);
                }
                analog.amplifiers.zero_code() << 16
            }
        })
    }
}

impl Logic for Rhs {
    fn accept(&mut self, word: u32, _: f64) -> Result<bool> {
        let unlisted = match bits(word, 31, 30) {
            CONVERT => {
                let channel = bits(word, 21, 16);
                ensure!(channel < 16 || channel == 63, "there is no channel {channel}");
                word & 0x03c0_ffff
            }
            WRITE => word & 0x0f00_0000,
            READ => word & 0x0f00_ffff,
            _ if word == CALIBRATE => bail!("an RHS2116 must not be sent CALIBRATE"),
            _ => 0,
        };
        ensure!(unlisted == 0, "bits {unlisted:08X} must be zero");
        Ok(std::mem::replace(&mut self.has_had_a_word, true))
    }

    fn acts(&self, word: u32, moment: Moment) -> bool {
        let command = bits(word, 31, 30);
        match moment {
            Moment::AcSample => command == CONVERT,
            Moment::Access => command != CONVERT || bit(word, M),
            Moment::Update => command != 0b01 && bit(word, U),
            Moment::DcSample => command == CONVERT && bit(word, D),
        }
    }

    fn act(
        &mut self,
        word: u32,
        moment: Moment,
        analog: &mut Analog,
        volts: &[f64],
    ) -> Result<u32> {
        match moment {
            Moment::AcSample => {
                analog.select(bits(word, 21, 16))?;
                Ok(analog.convert(self.start_up.has_done(AMPLIFIERS), bit(word, H)) << 16)
            }
            Moment::Access => {
                self.access(word, analog).with_context(|| format!("the word {word:08X}"))
            }
            Moment::Update => {
                self.in_force = self.buffered;
                self.start_up.updated();
                Ok(0)
            }
            Moment::DcSample => {
                let rail = analog.rail_volts;
                let linear = volts[analog.channel()].clamp(1.2 - rail, rail - 0.6);
                let code = (512.0 + linear / DC_CODE_VOLTS).round() as u32;
                Ok(code & !1 | analog.random.r#gen::<u32>() & 1)
            }
        }
    }

    fn controls(&self) -> Controls {
        let (ram, (upper_hz, lower_hz)) = (&self.in_force, self.corners_hz);
        let test = ram[2];
        Controls {
            upper_hz,
            lower_hz,
            uses_corner_a: ram[12],
            clamped: ram[10],
            powered: ram[8],
            format: bits(ram[1], 7, 0),
            dac: bit(test, 6).then_some(ram[3]),
            tested: bit(test, 0).then_some((bits(test, 13, 8) as usize, bits(test, 4, 3))),
        }
    }

    fn sources(&self, stim_en: bool) -> Result<Sources> {
        let ram = &self.in_force;
        let mut sources = Sources {
            amperes: [0.0; 16],
            shorted: ram[46],
            recovering: ram[48],
            target_volts: (f64::from(ram[36]) - 128.0) * TARGET_CODE_VOLTS,
            limit_amperes: tables::recovery_amperes(ram[37]).unwrap_or(0.0),
        };
        if !stim_en || !self.is_enabled() || ram[42] == 0 {
            return Ok(sources);
        }
        ensure!(self.is_started(), "stim_en was high while RAM held what it powered up with");
        let step = self.step_amperes()?;
        for channel in (0..16).filter(|&channel| bit(ram[42], channel)) {
            let (first, sign) = if bit(ram[44], channel) { (96, 1.0) } else { (64, -1.0) };
            let word = ram[first + channel];
            let trim = 1.0 + (f64::from(bits(word, 15, 8)) - 128.0) * TRIM_SHARE;
            sources.amperes[channel] = sign * step * f64::from(bits(word, 7, 0)) * trim;
        }
        Ok(sources)
    }

    fn biases(&self) -> Option<(u32, u32)> {
        let word = self.in_force[0];
        self.start_up.has_done(AMPLIFIERS).then_some((bits(word, 11, 6), bits(word, 5, 0)))
    }

    fn register(&self, number: usize) -> u32 {
        if is_ram(number) { self.in_force[number] } else { 0 }
    }

    fn is_started(&self) -> bool {
        self.start_up.has_done(ENABLING)
    }
}
