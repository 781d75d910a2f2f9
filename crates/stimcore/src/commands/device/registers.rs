//! Registers by name.

use anyhow::{Result, ensure};
use stimcore_cores::design::{RegisterName, RegisterValue};
use stimcore_hdl::registers::{Access, Bus, Field};

use super::{Board, chips, say};

/// One element of a register, as it was read.
#[derive(serde::Serialize)]
pub struct Element {
    name: String,
    word: u32,
    /// The name and the value of each field that was asked for.
    fields: Vec<(String, String)>,
}

/// An array without an index is read whole.
pub fn read(board: &mut Board, name: &str) -> Result<Vec<Element>> {
    let RegisterName { register, index, field, .. } = RegisterName::parse(&board.map, name)?;
    ensure!(register.access != Access::WriteOnly, "register {} is write-only", register.name);
    let fields = field.map_or(register.fields.clone(), |field| vec![field]);
    let element = |index: usize| {
        let word = board.host.read(register.address_of(index)?)?;
        let shown = |field: &Field| {
            let value = field.decode(word);
            let text = field.choices.get(value as usize).cloned().unwrap_or(value.to_string());
            (field.name.clone(), text)
        };
        let place = if register.count > 1 { format!("[{index}]") } else { String::new() };
        let name = format!("{}{place}", register.name);
        Ok(Element { name, word, fields: fields.iter().map(shown).collect() })
    };
    index.map_or(0..register.count, |index| index..index + 1).map(element).collect()
}

pub fn print(board: &mut Board, asked: &str) -> Result<()> {
    for Element { name, word, fields } in read(board, asked)? {
        let pairs = fields.iter().map(|(field, value)| format!("{field} {value}"));
        say(&match &fields[..] {
            [(field, value)] if asked.contains('.') => format!("{name}.{field} = {value}"),
            _ => format!("{name} = {word:#010x}: {}", Vec::from_iter(pairs).join(", ")),
        });
    }
    Ok(())
}

/// A ceiling takes one write, so that one that was ignored must not pass for a lower limit.
pub fn write(board: &mut Board, value: &RegisterValue) -> Result<()> {
    let RegisterValue { name, text, address, word, .. } = value;
    if name.starts_with("rhs_") && name.contains("_corner") {
        return chips::write_corner(board, value);
    }
    value.write(&mut board.host)?;
    let Some(ceiling) = board.map.at(*address).filter(|_| name.starts_with("stim_ceiling_")) else {
        return Ok(());
    };
    ensure!(
        (board.host.read(*address)? ^ word) & ceiling.field("value")?.mask() == 0,
        "the device ignored {text} for {name}: a ceiling takes one write after reset, and none \
         that is laxer than its design's"
    );
    Ok(())
}
