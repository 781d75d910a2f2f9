//! The description.

use anyhow::{Context, Result, bail, ensure};

use crate::{BIT, Enumeration, Shape};

/// Who may do what to a register.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// A setting.
    ReadWrite,
    /// A status. Writes are ignored.
    ReadOnly,
    /// A command. It reads as zero.
    WriteOnly,
    /// Flags that the hardware sets and that stay set until a one is written to them.
    WriteOneToClear,
}

/// Some bits of a register.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Field {
    /// Its name.
    pub name: String,
    /// Its lowest bit.
    pub low: u32,
    /// Its width and signedness.
    pub shape: Shape,
    /// Its value after reset.
    pub reset: i64,
    /// What it means.
    pub doc: String,
    /// The names of its values from zero up, if they have names.
    pub choices: Vec<String>,
}

impl Field {
    /// A field from bit `low` up that resets to zero.
    pub fn new(name: &str, low: u32, shape: Shape, doc: &str) -> Self {
        Self { name: name.into(), low, shape, reset: 0, doc: doc.into(), choices: Vec::new() }
    }

    /// One bit that resets to zero.
    pub fn flag(name: &str, bit: u32, doc: &str) -> Self {
        Self::new(name, bit, BIT, doc)
    }

    /// A field that holds a variant of an enum.
    pub fn choice<E: Enumeration>(name: &str, low: u32, reset: E, doc: &str) -> Self {
        Self { choices: E::keywords(), ..Self::new(name, low, E::shape(), doc).reset(reset.code()) }
    }

    /// With this value after reset.
    pub fn reset(self, reset: impl Into<i64>) -> Self {
        Self { reset: reset.into(), ..self }
    }

    /// Its bits in the register.
    pub fn mask(&self) -> u32 {
        (self.shape.mask() << self.low) as u32
    }

    /// Its value in `word`.
    pub fn decode(&self, word: u32) -> i64 {
        self.shape.wrap(i64::from(word) >> self.low)
    }

    /// `word` with this field set to `value`.
    pub fn encode(&self, word: u32, value: i64) -> Result<u32> {
        let least = self.shape.min();
        let most =
            if self.choices.is_empty() { self.shape.max() } else { self.choices.len() as i64 - 1 };
        ensure!(
            (least..=most).contains(&value),
            "{} must be {least} to {most}, not {value}",
            self.name
        );
        Ok(word & !self.mask() | (value << self.low) as u32 & self.mask())
    }
}

/// One 32-bit register, or an array of them at consecutive addresses.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Register {
    /// Its name.
    pub name: String,
    /// The word address of its first element.
    pub address: u32,
    /// Its elements.
    pub count: usize,
    /// Who may do what.
    pub access: Access,
    /// What it is for.
    pub doc: String,
    /// When a write takes effect.
    pub effect: String,
    /// Its fields. Other bits read as zero.
    pub fields: Vec<Field>,
}

impl Register {
    /// One register without fields, whose writes take effect at once.
    pub fn new(name: &str, address: u32, access: Access, doc: &str) -> Self {
        let effect = if access == Access::ReadOnly { "" } else { "At once" }.into();
        Self {
            name: name.into(),
            address,
            count: 1,
            access,
            doc: doc.into(),
            effect,
            fields: vec![],
        }
    }

    /// As an array. Its address must be a multiple of `count` rounded up to a power of two.
    pub fn array(self, count: usize) -> Self {
        Self { count, ..self }
    }

    /// With writes that take effect at this other time.
    pub fn effect(self, effect: &str) -> Self {
        Self { effect: effect.into(), ..self }
    }

    /// With one more field.
    pub fn with(mut self, field: Field) -> Self {
        self.fields.push(field);
        self
    }

    /// The field of this name.
    pub fn field(&self, name: &str) -> Result<&Field> {
        self.fields.iter().find(|field| field.name == name).with_context(|| {
            let names: Vec<&str> = self.fields.iter().map(|field| field.name.as_str()).collect();
            format!("register {} has no field {name:?}, only {}", self.name, names.join(", "))
        })
    }

    /// The bits that belong to a field.
    pub fn mask(&self) -> u32 {
        self.fields.iter().fold(0, |bits, field| bits | field.mask())
    }

    /// Its value after reset.
    pub fn reset_word(&self) -> u32 {
        self.fields
            .iter()
            .fold(0, |word, field| word | (field.reset << field.low) as u32 & field.mask())
    }

    /// `word` with these fields changed.
    pub fn encode(&self, word: u32, values: &[(&str, i64)]) -> Result<u32> {
        values.iter().try_fold(word, |word, &(name, value)| self.field(name)?.encode(word, value))
    }

    /// The address of one element.
    pub fn address_of(&self, index: usize) -> Result<u32> {
        let last = self.count - 1;
        ensure!(index <= last, "the index of {} must be 0 to {last}, not {index}", self.name);
        Ok(self.address + index as u32)
    }

    fn check(&self) -> Result<()> {
        ensure!(self.count > 0 && !self.fields.is_empty(), "it is empty");
        let stride = self.count.next_power_of_two() as u32;
        ensure!(self.address.is_multiple_of(stride), "its address must be a multiple of {stride}");
        let mut used = 0;
        for field in &self.fields {
            ensure!(field.low + field.shape.width <= 32, "{} passes bit 31", field.name);
            ensure!(used & field.mask() == 0, "{} overlaps another field", field.name);
            field.encode(0, field.reset)?;
            used |= field.mask();
        }
        Ok(())
    }
}

/// Every register of a design.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct RegisterMap {
    /// The width of `reg_address`.
    pub address_width: u32,
    /// The registers.
    pub registers: Vec<Register>,
}

impl RegisterMap {
    /// A map with word addresses of `address_width` bits.
    pub fn new(address_width: u32, registers: impl IntoIterator<Item = Register>) -> Self {
        Self { address_width, registers: registers.into_iter().collect() }
    }

    /// Adds the registers of `part` from `base` up, each named `prefix_NAME`.
    pub fn include(&mut self, prefix: &str, base: u32, part: &RegisterMap) {
        self.registers.extend(part.registers.iter().map(|register| Register {
            name: format!("{prefix}_{}", register.name),
            address: base + register.address,
            ..register.clone()
        }));
    }

    /// The register of this name.
    pub fn register(&self, name: &str) -> Result<&Register> {
        self.registers.iter().find(|register| register.name == name).with_context(|| {
            let names: Vec<&str> = self.registers.iter().map(|other| other.name.as_str()).collect();
            format!("there is no register {name:?}, only {}", names.join(", "))
        })
    }

    /// The register that has an element at this address.
    pub fn at(&self, address: u32) -> Option<&Register> {
        let holds = |register: &&Register| {
            address
                .checked_sub(register.address)
                .is_some_and(|index| (index as usize) < register.count)
        };
        self.registers.iter().find(holds)
    }

    /// Refuses registers or fields that overlap or do not fit.
    pub fn check(&self) -> Result<()> {
        let end = |register: &Register| u64::from(register.address) + register.count as u64;
        for (index, register) in self.registers.iter().enumerate() {
            let name = &register.name;
            register.check().with_context(|| format!("register {name}"))?;
            ensure!(
                end(register) <= 1 << self.address_width,
                "register {name} is past the last address"
            );
            for other in &self.registers[..index] {
                let apart = end(other) <= u64::from(register.address)
                    || end(register) <= u64::from(other.address);
                if !apart || other.name == *name {
                    bail!("register {name} collides with {}", other.name);
                }
            }
        }
        Ok(())
    }
}
