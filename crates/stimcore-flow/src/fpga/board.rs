//! The boards: their parts, pins and constraint files.

use std::collections::HashSet;

use anyhow::{Context, Result, ensure};
use stimcore_hdl::{Direction, Module, Port};

/// A maker's line of parts, which share their tools and cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Family {
    Ice40,
    Ecp5,
}

/// One FPGA.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Part {
    /// As it is chosen on the command line.
    pub key: &'static str,
    pub name: &'static str,
    pub nextpnr_flags: &'static str,
}

/// A port that a design may have, and the pin of each of its bits from the lowest up.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Pins {
    pub port: &'static str,
    pub direction: Direction,
    sites: &'static str,
}

impl Pins {
    /// The name of each bit in the board's top module, with its site on the package.
    pub fn bits(&self) -> impl Iterator<Item = (String, &'static str)> {
        let is_bus = self.sites.contains(' ');
        self.sites.split(' ').enumerate().map(move |(bit, site)| match is_bus {
            true => (format!("{}_{bit}", self.port), site),
            false => (self.port.to_owned(), site),
        })
    }
}

/// A board, with the part that is fitted to it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Board {
    /// `icebreaker` or `ulx3s`.
    pub name: &'static str,
    /// The frequency of its oscillator.
    pub oscillator_hz: f64,
    pub(super) family: Family,
    pub(super) part: Part,
    parts: &'static [Part],
    oscillator_site: &'static str,
    pub(super) pins: &'static [Pins],
    pub(super) leds_light_when_low: bool,
    /// Inputs that every top module has and none reads, only so that they are pulled up.
    pub(super) pulled_up: &'static [Pins],
    /// Whether each pin of `CHIP_BUS` is the positive one of a pair.
    uses_lvds: bool,
}

/// The ports of a front-end chip's bus.
const CHIP_BUS: [&str; 4] = ["rhs_cs_n", "rhs_sclk", "rhs_mosi", "rhs_miso"];

/// The ULX3S's sites for that bus, each with the other of its pair.
const PAIRS: [(&str, &str); 6] =
    [("H18", "H17"), ("F17", "G18"), ("D18", "E17"), ("C18", "D17"), ("A4", "A5"), ("A2", "B1")];

const fn input(port: &'static str, sites: &'static str) -> Pins {
    Pins { port, direction: Direction::Input, sites }
}

const fn output(port: &'static str, sites: &'static str) -> Pins {
    Pins { port, direction: Direction::Output, sites }
}

const UP5K: Part = Part { key: "up5k", name: "iCE40UP5K", nextpnr_flags: "--up5k --package sg48" };

const ECP5: [Part; 4] = [
    Part { key: "12f", name: "LFE5U-12F", nextpnr_flags: "--12k --package CABGA381 --speed 6" },
    Part { key: "25f", name: "LFE5U-25F", nextpnr_flags: "--25k --package CABGA381 --speed 6" },
    Part { key: "45f", name: "LFE5U-45F", nextpnr_flags: "--45k --package CABGA381 --speed 6" },
    Part { key: "85f", name: "LFE5U-85F", nextpnr_flags: "--85k --package CABGA381 --speed 6" },
];

/// Every board, with its usual part.
pub const BOARDS: [Board; 2] = [
    Board {
        name: "icebreaker",
        oscillator_hz: 12e6,
        family: Family::Ice40,
        part: UP5K,
        parts: &[UP5K],
        oscillator_site: "35",
        pins: &[
            input("uart_rx", "6"),
            output("uart_tx", "9"),
            input("button_n", "10"),
            output("led", "11 37"),
            input("gpio_in", "4 2 47 45 3 48 46 44"),
            output("gpio_out", "43 38 34 31 42 36 32 28"),
            output("dac_code", "4 2 47 45 3 48 46 44"),
            output("adc_convert", "43"),
            output("adc_clock", "38"),
            input("adc_data", "34"),
            output("sense_off", "31"),
            output("dac_latch", "42 36"),
            output("recovery", "32 28"),
            // The snap-off part of the board has LEDs on these outputs and buttons on these inputs.
            output("anodic", "27 25"),
            output("cathodic", "21 23"),
            input("trigger", "20 19"),
            input("emergency_stop", "18"),
            input("emergency_stop_n", "18"),
            output("anodic_n", "27 25"),
            output("cathodic_n", "21 23"),
            output("recovery_n", "32 28"),
            // No pin is free, so these two take the last engine's.
            output("heartbeat", "36"),
            input("out_of_compliance", "19"),
            // All on PMOD 1B. One chip leaves room for an engine's pins.
            output("rhs_cs_n", "43"),
            output("rhs_sclk", "38"),
            output("rhs_mosi", "28 32"),
            input("rhs_miso", "34 42"),
            output("stim_en", "31"),
        ],
        leds_light_when_low: true,
        pulled_up: &[],
        uses_lvds: false,
    },
    Board {
        name: "ulx3s",
        oscillator_hz: 25e6,
        family: Family::Ecp5,
        part: ECP5[1],
        parts: &ECP5,
        oscillator_site: "G2",
        pins: &[
            input("uart_rx", "M1"),
            output("uart_tx", "L4"),
            input("button_n", "D6"),
            output("led", "B2 C2 C1 D2 D1 E2 E1 H3"),
            input("gpio_in", "B11 A10 A9 B9 A7 C8 C6 A6"),
            output("gpio_out", "C11 A11 B10 C10 A8 B8 C7 B6"),
            output("dac_code", "B11 A10 A9 B9 A7 C8 C6 A6"),
            output("dac_latch", "C11 A11 B10 C10 A8 B8 C7 B6"),
            output("adc_convert", "A4"),
            output("adc_clock", "A5"),
            input("adc_data", "A2"),
            output("sense_off", "B1"),
            input("emergency_stop", "C4"),
            // The last three are shared with the board's radio, so no output goes there.
            input("trigger", "U18 U17 N17 P16 B4 H4 G5 G3"),
            output("anodic", "N16 L16 H18 F17 D18 C18 B15 B17"),
            output("cathodic", "M17 L17 H17 G18 E17 D17 C15 C17"),
            output("recovery", "C16 D16 D14 E14 B13 C13 D13 E13"),
            input("emergency_stop_n", "C4"),
            output("anodic_n", "N16 L16 H18 F17 D18 C18 B15 B17"),
            output("cathodic_n", "M17 L17 H17 G18 E17 D17 C15 C17"),
            output("recovery_n", "C16 D16 D14 E14 B13 C13 D13 E13"),
            // These two take the last engine's pins.
            output("heartbeat", "B6"),
            input("out_of_compliance", "G3"),
            // Positive pins of pairs that the board shares with nothing. Two engines' pins fit too.
            output("rhs_cs_n", "H18"),
            output("rhs_sclk", "F17"),
            output("rhs_mosi", "D18 C18"),
            input("rhs_miso", "A4 A2"),
            output("stim_en", "B15"),
        ],
        leds_light_when_low: false,
        // While the ESP32's GPIO0 is low, its stock firmware may replace the bitstream. The first
        // site is that of boards v2 and v3.0.
        pulled_up: &[input("wifi_gpio0", "L2"), input("wifi_gpio0_v31", "F1")],
        uses_lvds: false,
    },
];

impl Board {
    /// The board of this name.
    pub fn named(name: &str) -> Result<Self> {
        let known = BOARDS.map(|board| board.name).join(" and ");
        let found = BOARDS.into_iter().find(|board| board.name == name);
        found.with_context(|| format!("there is no board {name:?}, only {known}"))
    }

    /// The same board with another of the parts that it is sold with, such as `85f`.
    pub fn with_part(self, key: &str) -> Result<Self> {
        let part = self.parts.iter().find(|part| part.key.eq_ignore_ascii_case(key));
        let part = *part.with_context(|| {
            let known: Vec<&str> = self.parts.iter().map(|part| part.key).collect();
            format!("{} has no part {key:?}; the choices are {}", self.name, known.join(", "))
        })?;
        Ok(Self { part, ..self })
    }

    /// The same board with a front-end chip's bus on differential pairs.
    pub fn with_lvds(self) -> Result<Self> {
        ensure!(self.family == Family::Ecp5, "the {} has no LVDS here; the ulx3s has", self.name);
        Ok(Self { uses_lvds: true, ..self })
    }

    /// Whether `module` has a front-end chip's bus, and goes straight on the board's pins.
    pub fn has_chip_pins_for(&self, module: &Module) -> bool {
        self.has_pins_for(module) && module.ports().iter().any(|port| port.name == CHIP_BUS[0])
    }

    /// Whether `module` goes straight on the board's pins, and so needs no harness.
    ///
    /// It does if it has one clock, and each of its ports has pins of its own in the board's
    /// table: `uart_rx`, `uart_tx`, `button_n`, `led` (high to light), `gpio_in`, `gpio_out`, and
    /// the pins of a system. The inputs are not synchronised for it. It gets a clock of exactly
    /// its `clock_hz`, and a reset that lasts 256 cycles from when that clock is steady.
    pub fn has_pins_for(&self, module: &Module) -> bool {
        let mut taken = HashSet::new();
        let has_pins = |port: Port| {
            let is_it = |pins: &&Pins| pins.port == port.name && pins.direction == port.direction;
            let sites = self.pins.iter().filter(is_it).flat_map(Pins::bits);
            let width = port.shape.width as usize;
            let is_pair = self.uses_lvds && CHIP_BUS.contains(&port.name.as_str());
            let is_free = |&(_, site): &(String, &'static str)| {
                let other = PAIRS.iter().find(|pair| is_pair && pair.0 == site);
                taken.insert(site) && other.is_none_or(|pair| taken.insert(pair.1))
            };
            sites.take(width).filter(is_free).count() == width
        };
        module.domains().is_empty() && module.ports().into_iter().all(has_pins)
    }

    /// The `.pcf` or `.lpf` that places every pin which a design might use.
    pub fn constraints(&self) -> crate::File {
        let oscillator = input("oscillator", self.oscillator_site);
        let pins = [&oscillator].into_iter().chain(self.pins).chain(self.pulled_up);
        let bits = pins.flat_map(|pins| pins.bits().map(move |(name, site)| (name, site, pins)));
        let mhz = self.oscillator_hz / 1e6;
        let mut text =
            format!("# Pins of the {}. Generated by stimcore. Do not edit.\n", self.name);
        for (name, site, pins) in bits {
            text += &match self.family {
                Family::Ice40 => format!("set_io -nowarn {name} {site}\n"),
                Family::Ecp5 => lpf(
                    &name,
                    site,
                    pins.direction,
                    self.uses_lvds && CHIP_BUS.contains(&pins.port),
                ),
            };
        }
        let (extension, frequency) = match self.family {
            Family::Ice40 => ("pcf", format!("set_frequency oscillator {mhz}\n")),
            Family::Ecp5 => ("lpf", format!("FREQUENCY PORT \"oscillator\" {mhz} MHZ;\n")),
        };
        let variant = if self.uses_lvds { "_lvds" } else { "" };
        crate::File::new(format!("{}{variant}.{extension}", self.name), text + &frequency)
    }
}

fn lpf(name: &str, site: &str, direction: Direction, is_pair: bool) -> String {
    // An input that is left open must read as idle, but for a stop that is active low.
    let pull = match name {
        "uart_rx" | "button_n" | "wifi_gpio0" | "wifi_gpio0_v31" => "UP",
        _ if direction == Direction::Input && name != "oscillator" => "DOWN",
        _ => "NONE",
    };
    // A true LVDS output needs a bank of 2.5 V. Outside resistors make one of two 3.3 V pins.
    let (pull, standard) = match (is_pair, direction) {
        (false, _) => (pull, "LVCMOS33"),
        (true, Direction::Input) => ("NONE", "LVDS"),
        (true, Direction::Output) => ("NONE", "LVCMOS33D"),
    };
    format!(
        "LOCATE COMP \"{name}\" SITE \"{site}\";\n\
         IOBUF PORT \"{name}\" PULLMODE={pull} IO_TYPE={standard};\n"
    )
}

#[cfg(test)]
mod tests {
    use stimcore_hdl::prelude::*;

    use super::Board;

    #[test]
    fn only_the_chips_bus_becomes_lvds() {
        let lpf = Board::named("ulx3s").unwrap().with_lvds().unwrap().constraints();
        let text = String::from_utf8(lpf.contents).unwrap();
        let pairs = text.lines().filter(|line| line.contains("LVDS") || line.contains("33D"));
        assert_eq!(pairs.map(|line| line.contains("rhs_")).collect::<Vec<_>>(), [true; 6]);
        assert!(Board::named("icebreaker").unwrap().with_lvds().is_err());
    }

    #[test]
    fn ports_that_are_too_wide_or_share_a_pin_need_the_harness() {
        let fits = |input: &str, output: &str, bits| {
            let module = Module::build("core", |m| {
                m.output(output, m.input(input, BIT).repeat(bits));
            });
            Board::named("icebreaker").unwrap().has_pins_for(&module.unwrap())
        };
        assert!(fits("adc_data", "dac_code", 8) && fits("gpio_in", "anodic", 2));
        assert!(!fits("gpio_in", "anodic", 3) && !fits("gpio_in", "dac_code", 1));
        assert!(!fits("dac_code", "anodic", 1));
    }
}
