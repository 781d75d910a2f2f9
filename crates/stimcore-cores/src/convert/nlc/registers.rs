//! The registers, and loading curves through them.

use anyhow::{Context, Result, ensure};
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::Bus;

use super::golden::SCALE_STEP;
use super::params::{MAX_ENGINES, SCALE};
use super::{Arithmetic, Calibration, Curve, Params};

pub(super) const ADDRESS_WIDTH: u32 = 7;
/// From one section's elements of `coefficient` to the next's.
pub(super) const SECTION_STRIDE: usize = 16;
/// The steepest section for which the rounding of its variable costs under a quarter of an LSB.
const MAX_SLOPE: f64 = 15.0;

pub(super) fn map(p: &Params) -> RegisterMap {
    let flag = Field::flag;
    let idle = "One bit for each engine. An idle engine's channels come out as zero, flagged held.";
    let control = Register::new("control", 0, Access::ReadWrite, "Modes.")
        .effect("From the next sample accepted")
        .with(flag("bypass", 0, "Put out the top bits of each raw code, less mid-scale."))
        .with(Field::new("idle", 8, unsigned(p.engines as u32), idle));
    let events = Register::new("events", 1, Access::WriteOneToClear, "What has happened.")
        .with(flag("clipped", 0, "A code was outside its channel's range, or an output saturated."))
        .with(flag("bad_channel", 1, "A sample or a copy named a channel that does not exist."));
    let copy = Register::new("copy", 3, Access::WriteOnly, "Moves all the words of the draft.")
        .effect("Between two samples, before the write completes")
        .with(Field::new("channel", 0, unsigned(8), "The channel."))
        .with(flag("recall", 8, "0 commits the draft to the channel; 1 fills the draft from it."));
    let registers = [control, events, layout(p), copy].into_iter().chain(draft(p));
    RegisterMap::new(ADDRESS_WIDTH, registers)
}

fn layout(p: &Params) -> Register {
    let register = Register::new("layout", 2, Access::ReadOnly, "The design's parameters.");
    [
        ("channels", 0, 9, p.channels),
        ("order", 9, 4, p.order),
        ("sections", 13, 3, p.sections),
        ("engines", 16, holding(MAX_ENGINES as i64).width, p.engines),
        ("input_bits", 19, 5, p.input.width as usize),
        ("input_signed", 24, 1, p.input.signed.into()),
        ("output_bits", 25, 5, p.output.width as usize),
        ("arithmetic", 30, 1, p.arithmetic.code() as usize),
    ]
    .into_iter()
    .fold(register, |register, (key, low, width, value)| {
        let field = Field::new(key, low, unsigned(width), &format!("The key `{key}`."));
        register.with(field.reset(value as i64))
    })
}

fn draft(p: &Params) -> [Register; 3] {
    let (scale, coefficient) = match p.arithmetic {
        Arithmetic::Fixed => {
            ("In steps of 2^-32.", format!("With {} fraction bits.", p.fraction()))
        }
        Arithmetic::Float => ("Single precision.", "Single precision.".into()),
    };
    let word = |name, address, doc, value| {
        Register::new(name, address, Access::ReadWrite, doc).effect("At a commit").with(value)
    };
    let value = |shape, doc: &str| Field::new("value", 0, shape, doc);
    let straight = Words::straight(p);
    [
        word(
            "centre",
            4,
            "Draft: the middle of the channel's range.",
            value(p.input, "A raw code.").reset(straight.centre),
        ),
        word(
            "scale",
            5,
            "Draft: the number of sections over half that range.",
            value(p.scale(), scale).reset(straight.scale),
        ),
        word(
            "coefficient",
            64,
            "Draft: element 16 s + k multiplies power k in section s. Those beyond the order read \
             as zero. After reset, powers 0 and 1 hold a straight line.",
            value(p.coefficient(), &coefficient),
        )
        .array(SECTION_STRIDE * p.sections),
    ]
}

/// One channel's curve, as the values of its registers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Words {
    pub centre: i64,
    pub scale: i64,
    /// By section, then by power.
    pub coefficients: Vec<Vec<i64>>,
}

impl Words {
    /// What every channel holds after reset.
    pub fn straight(p: &Params) -> Self {
        Self::of(p, &p.straight_line()).expect("every format holds a straight line")
    }

    /// Fails if the design cannot follow `curve` to within one output LSB.
    pub fn of(p: &Params, curve: &Curve) -> Result<Self> {
        let (order, sections) = (curve.order(), curve.sections().len());
        ensure!(order <= p.order, "its order is {order}; set the design's order to {order}");
        ensure!(
            p.sections.is_multiple_of(sections),
            "it has {sections} sections; set the design's sections to {sections}"
        );
        let centre = curve.centre() as i64;
        ensure!(p.input.holds(centre), "its centre, {centre}, is not a code that is {}", p.input);
        let scale = curve.scale() * p.sections as f64;
        ensure!(
            SCALE.holds((scale / SCALE_STEP) as i64),
            "its range of {:.0} codes overflows the scale's format; a section needs over 512",
            2.0 / curve.scale()
        );
        let curve = curve.recut(curve.centre(), curve.scale(), p.sections);
        let section = |section: &Vec<f64>| {
            let padded = (0..=p.order).map(|power| section.get(power).copied().unwrap_or(0.0));
            padded.enumerate().map(|(power, value)| coefficient(p, power, value)).collect()
        };
        let coefficients = curve.sections().iter().map(section).collect::<Result<_>>()?;
        let scale = match p.arithmetic {
            Arithmetic::Fixed => {
                let slope = curve.slopes().map(f64::abs).fold(0.0, f64::max);
                ensure!(
                    slope <= MAX_SLOPE,
                    "its slope of {slope:.1} overflows the format's {MAX_SLOPE}; {OVERFLOW_ADVICE}"
                );
                (scale / SCALE_STEP) as i64
            }
            Arithmetic::Float => (scale as f32).to_bits().into(),
        };
        Ok(Self { centre, scale, coefficients })
    }

    /// Each word with its register and element.
    pub fn elements(&self) -> impl Iterator<Item = (&'static str, usize, i64)> {
        let coefficients = self.coefficients.iter().enumerate().flat_map(|(section, words)| {
            (section * SECTION_STRIDE..).zip(words).map(|(at, &word)| ("coefficient", at, word))
        });
        [("centre", 0, self.centre), ("scale", 0, self.scale)].into_iter().chain(coefficients)
    }

    /// Fills the draft and commits it.
    pub fn commit(&self, map: &RegisterMap, bus: &mut dyn Bus, channel: usize) -> Result<()> {
        for (register, element, word) in self.elements() {
            map.write(bus, register, element, &[("value", word)])?;
        }
        map.write(bus, "copy", 0, &[("channel", channel as i64)])
    }
}

const OVERFLOW_ADVICE: &str = "raise the full scale, lower the order or use nlc-float";

fn coefficient(p: &Params, power: usize, value: f64) -> Result<i64> {
    match p.arithmetic {
        Arithmetic::Fixed => {
            let word = (value * f64::from(1 << p.fraction())).round() as i64;
            ensure!(
                p.coefficient().holds(word),
                "coefficient a{power} is {value:.3e}, which overflows the format's -8 to 8; \
                 {OVERFLOW_ADVICE}"
            );
            Ok(word)
        }
        Arithmetic::Float => {
            let single = value as f32;
            ensure!(single.is_finite(), "coefficient a{power} overflows single precision");
            Ok(single.to_bits().into())
        }
    }
}

/// The host's side. `bus` must reach this core's registers from address 0.
impl Params {
    /// Loads curve `n` of `calibration` into channel `n`. Samples may flow meanwhile.
    ///
    /// Nothing is written unless every curve fits the design. It never reads.
    pub fn load(&self, bus: &mut dyn Bus, calibration: &Calibration) -> Result<()> {
        let map = map(self);
        let channels = self.encode(calibration)?;
        channels.iter().enumerate().try_for_each(|(n, words)| words.commit(&map, bus, n))
    }

    /// Replaces one channel's curve.
    pub fn load_curve(&self, bus: &mut dyn Bus, channel: usize, curve: &Curve) -> Result<()> {
        let last = self.channels - 1;
        ensure!(channel <= last, "the channel must be 0 to {last}, not {channel}");
        let words = Words::of(self, curve).with_context(|| format!("channel {channel}"))?;
        words.commit(&map(self), bus, channel)
    }

    /// Reads the channels back, and fails at the first word that `calibration` would not give.
    pub fn compare(&self, bus: &mut dyn Bus, calibration: &Calibration) -> Result<()> {
        let map = map(self);
        for (channel, words) in self.encode(calibration)?.iter().enumerate() {
            map.write(bus, "copy", 0, &[("channel", channel as i64), ("recall", 1)])?;
            for (register, element, word) in words.elements() {
                let found = map.read(bus, register, element, "value")?;
                ensure!(
                    found == word,
                    "channel {channel}: {register}[{element}] holds {found}, not {word}"
                );
            }
        }
        Ok(())
    }

    /// From the lowest code to the highest.
    pub(super) fn straight_line(&self) -> Curve {
        let (centre, scale) = (self.input.middle() as f64, 2.0 / (self.input.mask() + 1) as f64);
        Curve::new(centre, scale, vec![vec![0.0, 1.0]]).expect("every input has a middle")
    }

    pub(super) fn encode(&self, calibration: &Calibration) -> Result<Vec<Words>> {
        let (input, count) = (calibration.input, calibration.curves.len());
        ensure!(
            input == self.input,
            "the calibration is for codes that are {input}; set the design's input_bits to {} and \
             input_signed to {}",
            input.width,
            input.signed
        );
        ensure!(
            count <= self.channels,
            "the calibration has {count} channels and the design only {}",
            self.channels
        );
        let words = |(n, curve)| Words::of(self, curve).with_context(|| calibration.label(n));
        calibration.curves.iter().enumerate().map(words).collect()
    }
}
