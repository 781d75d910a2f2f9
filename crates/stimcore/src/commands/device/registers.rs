//! Registers by name.

use anyhow::{Context, Result, bail, ensure};
use stimcore_cores::design::suggest;
use stimcore_hdl::registers::{Access, Bus, Field, Register};

use super::{Board, say};

/// What `REGISTER[INDEX].FIELD` names.
struct Target {
    register: Register,
    index: Option<usize>,
    field: Option<Field>,
}

impl Target {
    fn parse(board: &Board, text: &str) -> Result<Self> {
        let (rest, field) = text.split_once('.').map_or((text, None), |(a, b)| (a, Some(b)));
        let (name, index) = rest.split_once('[').map_or((rest, None), |(a, b)| (a, Some(b)));
        let known = board.map.registers.iter().map(|register| register.name.as_str());
        let Ok(register) = board.map.register(name) else {
            bail!("{} has no register {name:?}; {}", board.name, suggest(name, known));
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

/// An array without an index is printed whole.
pub fn print(board: &mut Board, name: &str) -> Result<()> {
    let Target { register, index, field } = Target::parse(board, name)?;
    ensure!(register.access != Access::WriteOnly, "register {} is write-only", register.name);
    for index in index.map_or(0..register.count, |index| index..index + 1) {
        let word = board.host.read(register.address_of(index)?)?;
        let element = if register.count > 1 { format!("[{index}]") } else { String::new() };
        let shown = |field: &Field| {
            let value = field.decode(word);
            field.choices.get(value as usize).cloned().unwrap_or(value.to_string())
        };
        say(&match &field {
            Some(field) => format!("{}{element}.{} = {}", register.name, field.name, shown(field)),
            None => {
                let fields = register.fields.iter().map(|f| format!("{} {}", f.name, shown(f)));
                let fields = fields.collect::<Vec<_>>().join(", ");
                format!("{}{element} = {word:#010x}: {fields}", register.name)
            }
        });
    }
    Ok(())
}

/// A write that has been checked.
pub struct Write {
    address: u32,
    word: u32,
    /// The bits that stay as they are.
    kept: u32,
}

impl Write {
    pub fn parse(board: &Board, name: &str, text: &str) -> Result<Self> {
        let Target { register, index, field } = Target::parse(board, name)?;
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

    pub fn make(&self, board: &mut Board) -> Result<()> {
        let others = if self.kept == 0 { 0 } else { board.host.read(self.address)? & self.kept };
        board.host.write(self.address, others | self.word)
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
