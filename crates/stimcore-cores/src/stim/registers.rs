//! The register map.

use stimcore_hdl::prelude::*;

use super::ceilings::Ceilings;
use super::params::{MAX_ENGINES, Params};
use super::settings::{
    ELECTRODE_BITS, PHASES, SECOND_ELECTRODE, STEPS, SenseMode, Start, WORDS, Word, mode, step,
    step_word,
};
use super::{Fault, closed_loop};

pub const ADDRESS_WIDTH: u32 = 12;
pub const CONTROL: u32 = 0;
pub const RUN: u32 = 1;
pub const EMERGENCY: u32 = 2;
pub const FEED: u32 = 3;
pub const WATCHDOG: u32 = 4;
pub const FAULTS: u32 = 5;
pub const STATUS: u32 = 6;
pub const SENSING: u32 = 7;
/// The first ceiling. The others follow, in the order of [`Ceilings`].
pub const CEILINGS: u32 = 8;
/// In the register of a ceiling, the bit that says it has been written.
pub const LOCKED: u32 = 31;
pub const COMMIT: u32 = 0x10;
pub const DELIVERED: u32 = 0x20;
pub const SENSE_MODE: u32 = 0x40;
pub const DRAFT: u32 = 0x400;
pub const ACTIVE: u32 = 0x800;
/// Where the second field of a register of two engine masks starts.
pub const UPPER: u32 = MAX_ENGINES as u32;
/// The watchdog counts in units of two to this power ticks.
pub const WATCHDOG_SHIFT: u32 = 4;

/// The address of one word of an engine's settings, in the set at `base`.
pub fn word_address(base: u32, engine: usize, word: usize) -> u32 {
    base + (word * MAX_ENGINES + engine) as u32
}

/// Every register, as users see it.
pub fn map(params: &Params) -> RegisterMap {
    let draft = set(params, "draft", DRAFT, Access::ReadWrite).map(|r| r.effect("After a commit"));
    let active = set(params, "active", ACTIVE, Access::ReadOnly);
    let mut controls: Vec<_> = controls(params).into_iter().chain(monitors(params)).collect();
    controls.sort_by_key(|register| register.address);
    RegisterMap::new(ADDRESS_WIDTH, controls.into_iter().chain(draft).chain(active))
}

/// The same map with each set of settings as one array, since each is one RAM.
pub fn served(params: &Params, has_monitor: bool) -> RegisterMap {
    let whole = |name, base, access| {
        let word = Field::new("word", 0, word_shape(params), "");
        Register::new(name, base, access, "").array(WORDS * MAX_ENGINES).with(word)
    };
    let monitors = monitors(params).filter(|_| has_monitor);
    let sets =
        [whole("draft", DRAFT, Access::ReadWrite), whole("active", ACTIVE, Access::ReadOnly)];
    RegisterMap::new(ADDRESS_WIDTH, controls(params).into_iter().chain(monitors).chain(sets))
}

pub fn word_shape(params: &Params) -> Shape {
    unsigned(params.timer_bits.max(16))
}

/// The bits that each word of a set has.
pub fn word_masks(params: &Params) -> [u32; WORDS] {
    std::array::from_fn(|index| {
        let fields = match Word::from_code(index as i64) {
            Some(word) => word_fields(params, word).1,
            None if index % STEPS < params.table.steps => step_fields(params),
            None => Vec::new(),
        };
        fields.iter().fold(0, |mask, field| mask | field.mask())
    })
}

/// About a second.
pub fn default_watchdog(params: &Params) -> u16 {
    (1e6 / params.tick_us() / f64::from(1 << WATCHDOG_SHIFT)).round().max(1.0) as u16
}

fn controls(params: &Params) -> Vec<Register> {
    use Access::{ReadOnly, ReadWrite, WriteOneToClear, WriteOnly};
    let mask = |name, low, doc| Field::new(name, low, unsigned(params.engines as u32), doc);
    let faults = Register::new("faults", FAULTS, WriteOneToClear, "What has gone wrong.");
    let timeout = "In units of 16 ticks. 0 turns the watchdog off.";
    let mut registers = vec![
        Register::new("control", CONTROL, ReadWrite, "No current flows unless armed.")
            .effect("0 at once; 1 within a tick")
            .with(Field::flag("arm", 0, "Clearing it cuts any pulse and runs charge recovery.")),
        Register::new("run", RUN, WriteOnly, "Starts and stops engines, a bit for each.")
            .effect("Within a tick")
            .with(mask("start", 0, "Starts an engine that is armed, if its last commit passed."))
            .with(mask("stop", UPPER, "Stops it after any pulse, or its ramp. Wins over start.")),
        Register::new("emergency", EMERGENCY, WriteOnly, "As the emergency_stop pin.")
            .with(Field::flag("now", 0, "Disarms, and flags a fault.")),
        Register::new("feed", FEED, WriteOnly, "Shows that the host is alive.").with(Field::flag(
            "watchdog",
            0,
            "Restarts the watchdog.",
        )),
        Register::new("watchdog", WATCHDOG, ReadWrite, "Unfed, it stops every engine and disarms.")
            .with(Field::new("timeout", 0, unsigned(16), timeout).reset(default_watchdog(params))),
        Fault::all(params).fold(faults, |register, fault| {
            register.with(Field::flag(&fault.keyword(), fault as u32, fault.meaning()))
        }),
        Register::new("status", STATUS, ReadOnly, "A bit for each engine.")
            .with(mask("running", 0, "It has been started and has not stopped."))
            .with(mask("pending", UPPER, "An accepted commit waits for a pulse to end.")),
        Register::new("sensing", SENSING, ReadWrite, "What drives sense_off.")
            .effect("At the next tick")
            .with(mask("sources", 0, "The engines that raise it.").reset(params.all_engines()))
            .with(Field::flag("forced", UPPER, "Keeps it low, and every sensed electrode on.")),
        Register::new("commit", COMMIT, WriteOnly, "For each engine. Completes once checked.")
            .array(params.engines)
            .effect("Between pulses")
            .with(Field::flag("apply", 0, "Checks the draft and, if it passes, makes it active.")),
    ];
    if params.electrodes > 0 {
        // A front-end chip must record before any program is loaded.
        let mode = if params.has_front_end { SenseMode::Blanked } else { SenseMode::Off };
        registers.push(
            Register::new("sense", SENSE_MODE, ReadWrite, "For each electrode.")
                .array(params.electrodes)
                .effect("At the next tick")
                .with(Field::choice("mode", 0, mode, "When it is sensed.")),
        );
    }
    registers.extend(closed_loop::registers(params));
    registers
}

fn monitors(params: &Params) -> impl Iterator<Item = Register> {
    let docs = Ceilings {
        amplitude: "The highest DAC code.",
        phase_ticks: "The most ticks in a phase.",
        phase_charge: "The most codes × ticks in a phase.",
        period: "The fewest ticks from one pulse to the next.",
        net_charge: "The most codes × ticks left since arming. All ones is no ceiling.",
    };
    let shapes = Ceilings::layout(params.timer_bits).fields();
    let fields = docs.fields().into_iter().zip(shapes).zip(params.ceilings.fields());
    let ceilings =
        (CEILINGS..).zip(fields).map(|(address, (((name, doc), (_, shape)), (_, reset)))| {
            let about = "The monitor's. One write may make it stricter than the design's.";
            Register::new(&format!("ceiling_{name}"), address, Access::ReadWrite, about)
                .effect("At once, and until reset")
                .with(Field::new("value", 0, shape, doc).reset(reset))
                .with(Field::flag(
                    "locked",
                    LOCKED,
                    "It has been written. Writes do not reach this bit.",
                ))
        });
    ceilings.chain([Register::new(
        "delivered",
        DELIVERED,
        Access::ReadOnly,
        "For each engine, as the monitor saw it.",
    )
    .array(params.engines)
    .with(Field::new("pulses", 0, unsigned(params.timer_bits), "Since reset. It wraps."))])
}

/// One set of settings. Each register has an element for each engine.
fn set(params: &Params, name: &str, base: u32, access: Access) -> impl Iterator<Item = Register> {
    let register = |suffix: String, word, count, doc: &str, fields: Vec<Field>| {
        let address = word_address(base, 0, word);
        let register = Register::new(&format!("{name}_{suffix}"), address, access, doc);
        fields.into_iter().fold(register.array(count), Register::with)
    };
    let words = Word::VARIANTS.iter().map(|&(word, _)| {
        let (doc, fields) = word_fields(params, word);
        register(word.keyword(), word as usize, params.engines, doc, fields)
    });
    let tables = (0..PHASES).map(|phase| {
        let count = (STEPS - 1) * MAX_ENGINES + params.engines;
        let doc = "Its steps: element 16 × step + engine.";
        register(
            format!("phase{}", phase + 1),
            step_word(phase, 0),
            count,
            doc,
            step_fields(params),
        )
    });
    let present = words.chain(tables).filter(|register| !register.fields.is_empty());
    present.collect::<Vec<_>>().into_iter()
}

fn word_fields(params: &Params, word: Word) -> (&'static str, Vec<Field>) {
    let wide = |name, doc| vec![Field::new(name, 0, unsigned(params.timer_bits), doc)];
    let (optional, needed) = (wide("ticks", "0 leaves it out."), wide("ticks", "0 acts as 1."));
    let (count, charge) = (wide("count", "0 is continuous."), wide("charge", "Codes × ticks."));
    let electrode = |name, low| Field::new(name, low, unsigned(ELECTRODE_BITS), "Its number.");
    let code = Field::new("code", 0, unsigned(params.table.code_bits), "A DAC code.");
    match word {
        Word::Mode => ("How the engine runs.", mode_fields(params)),
        Word::Electrodes if params.electrodes == 0 => ("", Vec::new()),
        Word::Electrodes => {
            ("The bridge's two sides.", vec![electrode("a", 0), electrode("b", SECOND_ELECTRODE)])
        }
        Word::Delay => ("From the start or the trigger to the first pulse.", optional),
        Word::Lead => ("Blanking before the first phase.", needed),
        Word::Gap1 => ("After the first phase.", optional),
        Word::Gap2 => ("After the second phase.", optional),
        Word::Gap3 => ("After the third phase, if there is one.", optional),
        Word::Recovery => ("The recovery short.", needed),
        Word::Tail => ("Blanking after it.", needed),
        Word::Rest => ("From a tail to the next lead, within a burst.", needed),
        Word::Pause => ("The same between bursts, and after a triggered train.", needed),
        Word::Pulses => ("Pulses in a burst.", count),
        Word::Bursts => ("Bursts in a train.", count),
        Word::AmplitudeLimit => ("The highest code that a commit accepts.", vec![code]),
        Word::PhaseLimit => ("The most charge in a phase that it accepts.", charge),
        Word::NetLimit => ("The most net charge in a pulse that it accepts.", charge),
    }
}

fn mode_fields(params: &Params) -> Vec<Field> {
    let ramp = "The time of a soft start and stop, in units of 1,024 ticks. 0 is none.";
    let mut fields = vec![
        Field::choice("start", 0, Start::Command, "What begins a train."),
        Field::flag("trigger_low", mode::TRIGGER_LOW, "The trigger is active when low."),
        Field::flag("anodic_first", mode::ANODIC_FIRST, "Current first leaves side A."),
        Field::flag("triphasic", mode::TRIPHASIC, "There is a third phase."),
        Field::flag("locked", mode::LOCKED, "Each pulse waits for a sample strobe."),
    ];
    let bits = params.table.ramp_bits;
    fields.extend((bits > 0).then(|| Field::new("ramp", mode::RAMP, unsigned(bits), ramp)));
    fields
}

fn step_fields(params: &Params) -> Vec<Field> {
    vec![
        Field::new("ticks", 0, unsigned(params.table.tick_bits), "The step's time. 0 acts as 1."),
        Field::flag("last", step::LAST, "The phase ends with this step."),
        Field::new("code", step::CODE, unsigned(params.table.code_bits), "The DAC code."),
    ]
}
