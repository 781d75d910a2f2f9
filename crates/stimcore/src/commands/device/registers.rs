//! Registers by name.

use anyhow::{Result, ensure};
use stimcore_cores::design::{RegisterName, RegisterValue};
use stimcore_hdl::registers::{Access, Bus, Field};

use super::{Board, say};

/// An array without an index is printed whole.
pub fn print(board: &mut Board, name: &str) -> Result<()> {
    let RegisterName { register, index, field, .. } = RegisterName::parse(&board.map, name)?;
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

/// A ceiling takes one write, so that one that was ignored must not pass for a lower limit.
pub fn write(board: &mut Board, value: &RegisterValue) -> Result<()> {
    let RegisterValue { name, text, address, word, .. } = value;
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
