//! Lines, comments, literals and declarations.

use crate::{Shape, unsigned};

const COLUMNS: usize = 100;

/// Appends `text` at an indent, folded at spaces to fit the page.
pub fn line(out: &mut String, depth: usize, text: &str) {
    let indent = "  ".repeat(depth);
    fold(out, &indent, &format!("{indent}    "), text);
}

/// Appends `text` as a comment, or nothing if it is empty.
pub fn comment(out: &mut String, depth: usize, text: &str) {
    if !text.trim().is_empty() {
        let lead = format!("{}// ", "  ".repeat(depth));
        fold(out, &lead, &lead, &text.split_whitespace().collect::<Vec<_>>().join(" "));
    }
}

fn fold(out: &mut String, first: &str, rest: &str, text: &str) {
    let mut words = text.split(' ');
    let mut current = format!("{first}{}", words.next().unwrap_or_default());
    for word in words {
        if current.len() + 1 + word.len() > COLUMNS {
            *out += &std::mem::replace(&mut current, format!("{rest}{word}"));
            out.push('\n');
        } else {
            current += &format!(" {word}");
        }
    }
    *out += &current;
    out.push('\n');
}

/// The low `width` bits of `value`, as a sized literal.
pub fn literal(value: i64, width: u32) -> String {
    let bits = unsigned(width).wrap(value) as u64;
    match bits {
        _ if width == 1 => format!("1'b{bits}"),
        0..1000 => format!("{width}'d{bits}"),
        _ => format!("{width}'h{bits:x}"),
    }
}

/// `[7:0] name`, or `name` for one bit.
pub fn ranged(width: u32, name: &str) -> String {
    if width == 1 { name.to_owned() } else { format!("[{}:0] {name}", width - 1) }
}

/// Every net is a plain vector, because one unsigned operand makes a whole Verilog expression
/// unsigned. Signs are explicit where they matter, and noted where a net is declared.
pub fn sign_note(shape: Shape) -> &'static str {
    if shape.signed { "  // signed" } else { "" }
}
