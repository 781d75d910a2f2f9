//! Registers and their values, as users name them.

use anyhow::{Context, Result, bail, ensure};
use stimcore_hdl::registers::{Access, Bus, Field, Register, RegisterMap};

use super::suggest;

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
            return Ok(Self { address, word, kept: 0 });
        };
        let kept = if register.access == Access::ReadWrite { all & !field.mask() } else { 0 };
        Ok(Self { address, word: field.encode(0, value(text, &field.choices)?)?, kept })
    }

    /// Writes it.
    pub fn write(&self, bus: &mut dyn Bus) -> Result<()> {
        let others = if self.kept == 0 { 0 } else { bus.read(self.address)? & self.kept };
        bus.write(self.address, others | self.word)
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
