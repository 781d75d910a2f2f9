//! The register map, the number formats, and the registers' values as the models see them.

use anyhow::Result;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::Bus;

pub const FEATURES: usize = 2;
pub const ADDRESS_WIDTH: u32 = 7;
/// Every filter's state. A sample's full scale is 2^[`FULL_SCALE_BITS`] in it, whatever its width.
pub const STATE: Shape = signed(36);
pub const FULL_SCALE_BITS: u32 = 32;
/// A state without its low bits, for the host.
pub const READING: Shape = signed(32);
pub const COEFFICIENT: Shape = signed(25);
pub const FRACTION_BITS: u32 = 22;
pub const ONE: i64 = 1 << FRACTION_BITS;
/// A feature is divided by two to this power before it is compared, so that a coefficient can
/// stand for a large multiple of the baseline.
pub const COMPARE_BITS: u32 = 4;
/// What a fixed threshold's coefficient multiplies. A coefficient of 2 is then full scale.
pub const FIXED_REFERENCE: i64 = 1 << (FULL_SCALE_BITS - COMPARE_BITS - 1);
pub const FRAMES: Shape = unsigned(20);
pub const DEAD_FRAMES: Shape = unsigned(24);
const CHANNEL: Shape = unsigned(8);

pub const COMMAND: u32 = 1;
pub const STATUS: u32 = 2;
/// Within a feature's block.
pub const VALUE: u32 = 0;
pub const BASELINE: u32 = 1;

enumeration! {
    pub enum Measure { Off, Power, LineLength, Spike, SpikeEitherSign }
}

enumeration! {
    pub enum Event { Onset, Repeat, Phase }
}

enumeration! {
    pub enum Coefficient {
        HighPass, Drift, Cosine, Sine, Damping, GainReal, GainImaginary, MixReal, MixImaginary,
        Smoothing, Lower, Upper,
    }
}

const COEFFICIENT_DOCS: [&str; 12] = [
    "The step of the first high-pass.",
    "The step of the second.",
    "The cosine of the resonator's turn in one frame.",
    "Its sine.",
    "The share of the resonator that a good sample replaces.",
    "The gain from the sample to the resonator's real part.",
    "The same to its imaginary part. Together they set the phase.",
    "The real part's weight in the in-phase signal.",
    "The imaginary part's weight.",
    "The step of the feature's mean.",
    "The lower threshold: 2 is full scale or, if relative, 32 baselines.",
    "The upper threshold, likewise.",
];

enumeration! {
    pub enum Count { Onset, Termination, Settling, BaselineInterval, CatchUp }
}

const COUNT_DOCS: [&str; 5] = [
    "How long a threshold must stay passed before that counts.",
    "The same for the way back.",
    "The good frames after a restart in which the feature is blind.",
    "The frames between two steps of the baseline, which follows over 256 steps.",
    "The most flagged frames that later samples make up for, by weighing 2 or 4.",
];

/// The values of every setting.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Config {
    pub bypass: bool,
    /// A code of [`Event`].
    pub event: i64,
    pub either: bool,
    pub dead_time: i64,
    pub patience: i64,
    pub features: [FeatureConfig; FEATURES],
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct FeatureConfig {
    pub channel: i64,
    pub minus: i64,
    pub differential: bool,
    /// A code of [`Measure`].
    pub measure: i64,
    pub below: bool,
    pub relative: bool,
    pub hold_baseline: bool,
    pub coefficients: [i64; COEFFICIENT_DOCS.len()],
    pub counts: [i64; COUNT_DOCS.len()],
}

/// The address of a feature's block.
pub const fn base(feature: usize) -> u32 {
    32 * (feature as u32 + 1)
}

/// The name of one of a feature's registers.
pub fn name(feature: usize, register: &str) -> String {
    format!("feature{feature}_{register}")
}

/// The map in which `reset` is the state after reset.
pub fn map(reset: &Config) -> RegisterMap {
    let flag = |name, bit, doc, value: bool| Field::flag(name, bit, doc).reset(value);
    let event = "`onset`: on becoming active. `repeat` and `phase`: while active.";
    let level = "0 below the lower threshold, 1 between the two, 2 above the upper.";
    let patience = "A flagged frame counts 1 and a good one -16. Above this, a feature is blind \
                    until the count is back at 0.";
    let own = [
        setting("control", 0, "Switches the core out.").with(flag(
            "bypass",
            0,
            "No feature is followed, and it is blind.",
            reset.bypass,
        )),
        Register::new("command", COMMAND, Access::WriteOnly, "Write it after the settings.")
            .effect(EFFECT)
            .with(Field::flag("restart", 0, "Forgets the signal so far.")),
        Register::new("status", STATUS, Access::ReadOnly, "The decision on the last frame.")
            .with(Field::new("level", 0, unsigned(2), level))
            .with(Field::flag("active", 2, "Set at level 2, and cleared at level 0."))
            .with(Field::flag("fire", 3, "The frame was an event."))
            .with(flag("blind", 4, "It is off, settling, or short of good samples.", true)),
        setting("decision", 3, "How the features become events.")
            .with(Field::choice("event", 0, Event::Onset, event).reset(reset.event))
            .with(flag(
                "either",
                4,
                "The higher of two levels counts, not the lower.",
                reset.either,
            )),
        setting("dead_time", 4, "The pause after an event.").with(
            Field::new("frames", 0, DEAD_FRAMES, "No other comes in these.").reset(reset.dead_time),
        ),
        setting("patience", 5, "How long a feature may go without good samples.")
            .with(Field::new("frames", 0, FRAMES, patience).reset(reset.patience)),
    ];
    let mut map = RegisterMap::new(ADDRESS_WIDTH, own);
    for (index, feature) in reset.features.iter().enumerate() {
        map.include(&format!("feature{index}"), base(index), &feature_map(feature));
    }
    map
}

const EFFECT: &str = "From the next frame to end";

fn setting(name: &str, address: u32, doc: &str) -> Register {
    Register::new(name, address, Access::ReadWrite, doc).effect(EFFECT)
}

fn feature_map(reset: &FeatureConfig) -> RegisterMap {
    let flag = |name, bit, doc, value: bool| Field::flag(name, bit, doc).reset(value);
    let reading = |name, address, doc| {
        let field = Field::new("value", 0, READING, "A sample's full scale is 2^28.");
        Register::new(name, address, Access::ReadOnly, doc).with(field)
    };
    let channel = "If a frame lacks it, that frame counts as flagged.";
    let measure = Field::choice("measure", 0, Measure::Off, "Other codes act as `spike`.");
    let fixed = [
        reading("value", VALUE, "The feature."),
        reading("baseline", BASELINE, "The slow mean of its magnitude."),
        setting("input", 2, "What is watched.")
            .effect("From the next sample")
            .with(Field::new("channel", 0, CHANNEL, channel).reset(reset.channel))
            .with(Field::new("minus", 8, CHANNEL, "A second channel.").reset(reset.minus))
            .with(flag("differential", 16, "That one is subtracted.", reset.differential)),
        setting("mode", 3, "What is measured, and how it is judged.")
            .with(measure.reset(reset.measure))
            .with(flag("below", 4, "The levels are the other way up.", reset.below))
            .with(flag("relative", 5, "Thresholds multiply the baseline.", reset.relative))
            .with(flag("hold_baseline", 6, "It stands still while active.", reset.hold_baseline)),
    ];
    let coefficients = Coefficient::keywords().into_iter().enumerate().map(|(n, name)| {
        let field = Field::new("value", 0, COEFFICIENT, "In steps of 2^-22.");
        setting(&name, 4 + n as u32, COEFFICIENT_DOCS[n]).with(field.reset(reset.coefficients[n]))
    });
    let counts = Count::keywords().into_iter().enumerate().map(|(n, name)| {
        let field = Field::new("frames", 0, FRAMES, "In frames.");
        setting(&name, 16 + n as u32, COUNT_DOCS[n]).with(field.reset(reset.counts[n]))
    });
    RegisterMap::new(5, fixed.into_iter().chain(coefficients).chain(counts))
}

impl Config {
    /// The writes that give a core these values. It is blind while they are under way.
    pub fn writes(&self) -> Result<Vec<(u32, u32)>> {
        let map = map(self);
        map.check()?;
        let settings = map.registers.iter().filter(|r| r.access == Access::ReadWrite);
        let mut writes: Vec<_> = settings.map(|r| (r.address, r.reset_word())).collect();
        let control = std::mem::replace(&mut writes[0], (0, 1));
        writes.extend([(COMMAND, 1), control]);
        Ok(writes)
    }

    pub fn read(map: &RegisterMap, bus: &mut dyn Bus) -> Result<Self> {
        let mut config = Self::default();
        let mut get = |register: &str, field: &str| map.read(bus, register, 0, field);
        config.bypass = get("control", "bypass")? == 1;
        (config.event, config.either) =
            (get("decision", "event")?, get("decision", "either")? == 1);
        config.dead_time = get("dead_time", "frames")?;
        config.patience = get("patience", "frames")?;
        for (index, feature) in config.features.iter_mut().enumerate() {
            let mut get = |register: &str, field: &str| get(&name(index, register), field);
            (feature.channel, feature.minus) = (get("input", "channel")?, get("input", "minus")?);
            feature.differential = get("input", "differential")? == 1;
            feature.measure = get("mode", "measure")?;
            feature.below = get("mode", "below")? == 1;
            feature.relative = get("mode", "relative")? == 1;
            feature.hold_baseline = get("mode", "hold_baseline")? == 1;
            for (value, register) in feature.coefficients.iter_mut().zip(Coefficient::keywords()) {
                *value = get(&register, "value")?;
            }
            for (value, register) in feature.counts.iter_mut().zip(Count::keywords()) {
                *value = get(&register, "frames")?;
            }
        }
        Ok(config)
    }
}

impl FeatureConfig {
    pub fn is(&self, measure: Measure) -> bool {
        self.measure == measure.code()
    }

    pub fn coefficient(&self, which: Coefficient) -> i64 {
        self.coefficients[which as usize]
    }

    pub fn count(&self, which: Count) -> i64 {
        self.counts[which as usize]
    }
}
