//! The register map.

use stimcore_hdl::prelude::*;

use super::Params;

const ADDRESS_WIDTH: u32 = 9;
const RECORD: u32 = 0x100;

pub fn map(params: &Params) -> RegisterMap {
    use Access::{ReadOnly, ReadWrite, WriteOneToClear, WriteOnly};
    let lag = |chip: usize| {
        let doc = "This chip's MISO is taken this many clock cycles, plus one, after SCLK falls.";
        let shape = indexing(params.lags as usize);
        Field::new(&format!("lag{chip}"), 8 + 8 * chip as u32, shape, doc)
    };
    let status = Register::new("status", 0, ReadOnly, "What the controller is doing.")
        .with(Field::flag("ready", 0, "Start-up is over, and frames are being converted."))
        .with(Field::flag("armed", 1, "The stimulator is armed."))
        .with(Field::flag("recorded", 2, "`impedance_record` is complete."));
    let each_chip = |name, low, doc| Field::new(name, low, unsigned(params.chips as u32), doc);
    let resistor =
        |name, low, bits, reset: u16, doc| Field::new(name, low, unsigned(bits), doc).reset(reset);
    let [rh1, rh2] = params.codes.upper;
    let capacitor = "The series capacitor: 0 is 0.1 pF, 1 is 1 pF and 3 is 10 pF.";
    let mut registers = vec![
        (0..params.chips).map(lag).fold(status, Register::with),
        Register::new("faults", 1, WriteOneToClear, "Each stops all current until it is cleared.")
            .with(each_chip("missing", 0, "For each chip: it did not name itself at any lag."))
            .with(each_chip("link", 2, "For each chip: an answer was wrong."))
            .with(Field::flag("not_ready", 4, "The stimulator was armed during start-up.")),
        Register::new("command", 3, WriteOnly, "Orders.").with(Field::flag(
            "restart",
            0,
            "Runs start-up again. No frames come meanwhile.",
        )),
        Register::new("upper_corner", 4, ReadWrite, "The amplifiers' low-pass resistors.")
            .effect("After a restart")
            .with(resistor("rh1", 0, 11, rh1, "As the RHS2116's register 4."))
            .with(resistor("rh2", 16, 11, rh2, "As its register 5.")),
        Register::new("lower_corner", 5, ReadWrite, "Their high-pass resistor.")
            .effect("After a restart")
            .with(resistor("rl", 0, 14, params.codes.lower, "As the RHS2116's register 6.")),
        Register::new("impedance", 6, ReadWrite, "The impedance test. A write begins a record.")
            .effect("Within two ticks, unless armed")
            .with(Field::flag("on", 0, "Drives a sine of current into the channel."))
            .with(Field::new("capacitor", 1, unsigned(2), capacitor))
            .with(Field::new("channel", 8, indexing(params.channels()), "The electrode.")),
        Register::new("impedance_record", RECORD, ReadOnly, "Its samples, from the sine's start.")
            .array(params.record_frames())
            .with(Field::new("sample", 0, signed(16), "Zero until the record is complete.")),
    ];
    if params.chip.stimulates() {
        let doc = "For each: its source ran out of voltage.";
        let electrodes = Field::new("electrodes", 0, unsigned(params.channels() as u32), doc);
        let compliance = Register::new("compliance", 2, WriteOneToClear, "As `faults`.");
        registers.insert(2, compliance.with(electrodes));
    }
    RegisterMap::new(ADDRESS_WIDTH, registers)
}
