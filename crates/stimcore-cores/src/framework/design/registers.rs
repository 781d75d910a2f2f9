//! Registers and their values, as users name them, and those that a design carries.

use anyhow::{Context, Result, bail, ensure};
use serde_json::Value;
use stimcore_hdl::registers::{Access, Bus, Field, Register, RegisterMap};

use super::{Design, suggest};
use crate::framework::model::Chain;
use crate::replay::Engine;

/// The part of a design that maps names of registers or fields to their values.
pub const REGISTERS: &str = "registers";

/// What `REGISTER[INDEX].FIELD` names. The index and the field may be left out.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RegisterName {
    /// The register.
    pub register: Register,
    /// One of its elements.
    pub index: Option<usize>,
    /// One of its fields.
    pub field: Option<Field>,
}

impl RegisterName {
    /// Finds `text` in `map`.
    pub fn parse(map: &RegisterMap, text: &str) -> Result<Self> {
        let (rest, field) = text.split_once('.').map_or((text, None), |(a, b)| (a, Some(b)));
        let (name, index) = rest.split_once('[').map_or((rest, None), |(a, b)| (a, Some(b)));
        let known = map.registers.iter().map(|register| register.name.as_str());
        let Ok(register) = map.register(name) else {
            bail!("the design has no register {name:?}; {}", suggest(name, known));
        };
        let number = |index: &str| {
            let index = index.strip_suffix(']').and_then(|index| index.parse().ok());
            let index =
                index.with_context(|| format!("{text:?} needs a number in its brackets"))?;
            register.address_of(index).map(|_| index)
        };
        let field = field.map(|name| register.field(name).cloned()).transpose()?;
        Ok(Self { register: register.clone(), index: index.map(number).transpose()?, field })
    }
}

/// A checked value for a register, or for one of its fields.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RegisterValue {
    /// The register or field, as it was named.
    pub name: String,
    /// The value, as it was given.
    pub text: String,
    /// The word address.
    pub address: u32,
    /// The bits to write, in their places.
    pub word: u32,
    /// The bits that stay as they are.
    pub kept: u32,
}

impl RegisterValue {
    /// `text` is a number, in decimal or after 0x, or the name of one of a field's values.
    pub fn parse(map: &RegisterMap, name: &str, text: &str) -> Result<Self> {
        let RegisterName { register, index, field } = RegisterName::parse(map, name)?;
        let made = |address, word, kept| Self {
            name: name.into(),
            text: text.into(),
            address,
            word,
            kept,
        };
        let (name, last) = (&register.name, register.count - 1);
        ensure!(register.access != Access::ReadOnly, "register {name} is read-only");
        ensure!(index.is_some() || last == 0, "give an index: {name}[0] to {name}[{last}]");
        let address = register.address_of(index.unwrap_or(0))?;
        let only = register.fields.first().filter(|f| register.fields.len() == 1 && f.low == 0);
        let all = register.mask();
        let Some(field) = field.as_ref().or(only) else {
            let word = u32::try_from(value(text, &[])?).ok().filter(|word| word & !all == 0);
            let word =
                word.with_context(|| format!("{name} has only the bits {all:#x}, not {text}"))?;
            return Ok(made(address, word, 0));
        };
        let kept = if register.access == Access::ReadWrite { all & !field.mask() } else { 0 };
        Ok(made(address, field.encode(0, value(text, &field.choices)?)?, kept))
    }

    /// Writes it.
    pub fn write(&self, bus: &mut dyn Bus) -> Result<()> {
        let others = if self.kept == 0 { 0 } else { bus.read(self.address)? & self.kept };
        bus.write(self.address, others | self.word)
    }

    /// Whether the register behind `bus` has this value.
    pub(crate) fn is_held(&self, bus: &mut dyn Bus) -> Result<bool> {
        Ok(bus.read(self.address)? & !self.kept == self.word)
    }

    /// Whether both set some same bit, and if so whether they agree on all such.
    pub(crate) fn agrees_with(&self, other: &Self) -> Option<bool> {
        let shared = !self.kept & !other.kept;
        // Bits that no field has are set by both, and are zero.
        let overlap = self.kept == 0 || other.kept == 0 || self.kept == other.kept;
        (self.address == other.address && overlap).then_some((self.word ^ other.word) & shared == 0)
    }
}

impl Design {
    /// The values in its `registers`, which are to be written after reset, in order.
    pub fn register_values(&self) -> Result<Vec<RegisterValue>> {
        let Some(given) = self.given.get(REGISTERS) else { return Ok(Vec::new()) };
        let given = given.as_object().context("it must be an object of names and values")?;
        let map = self.core.registers();
        let parse = |(name, value): (&String, &Value)| {
            let text = value.as_str().map_or(value.to_string(), String::from);
            RegisterValue::parse(&map, name, &text).with_context(|| format!("{name:?}"))
        };
        given.iter().map(parse).collect()
    }

    /// With these in place of its register values.
    pub(crate) fn with_registers(&self, values: &[RegisterValue]) -> Self {
        let entry = |RegisterValue { name, text, .. }: &RegisterValue| {
            (name.clone(), text.parse::<i64>().map_or(text.as_str().into(), Value::from))
        };
        let mut design = self.clone();
        design.given.shift_remove(REGISTERS);
        if !values.is_empty() {
            design.given.insert(REGISTERS.into(), values.iter().map(entry).collect());
        }
        design
    }

    /// A design sets up its sensing chain and nothing else, so loading one can never stimulate.
    pub(crate) fn check_registers(&self) -> Result<()> {
        let values = self.register_values()?;
        if values.is_empty() {
            return Ok(());
        }
        let stages = self.core.clone().stream_stages();
        let maps: Vec<_> = stages.iter().map(|(_, core)| core.registers()).collect();
        let mut model = Chain::new(&stages, Engine::Fixed)?;
        for value in &values {
            let is_setting = stages.iter().zip(&maps).any(|((base, core), map)| {
                let register = value.address.checked_sub(*base).and_then(|at| map.at(at));
                register.is_some_and(|register| core.is_setting(register))
            });
            let RegisterValue { name, text, .. } = value;
            ensure!(is_setting, "{name:?} is no setting of a filter or a canceller; leave it out");
            value.write(&mut model)?;
            ensure!(value.is_held(&mut model)?, "the core would refuse {text} for {name:?}");
        }
        Ok(())
    }
}

fn value(text: &str, choices: &[String]) -> Result<i64> {
    let named = choices.iter().position(|choice| choice == text).map(|code| code as i64);
    let hexadecimal = text.strip_prefix("0x").and_then(|rest| i64::from_str_radix(rest, 16).ok());
    named.or(hexadecimal).or(text.parse().ok()).with_context(|| {
        let words: String = choices.iter().map(|choice| format!(" or {choice}")).collect();
        format!("the value must be a whole number{words}, not {text:?}")
    })
}
