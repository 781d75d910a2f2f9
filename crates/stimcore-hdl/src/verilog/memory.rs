//! RAMs and ROMs, in the form that synthesis tools map to block RAM.

use super::Definition;
use super::layout::{comment, literal, ranged};
use crate::ir::{Body, Memory, NetKind, memory_port};

pub fn definition(body: &Body, memory: &Memory) -> Definition {
    let width = body.nets[memory_port::READ_DATA].shape.width;
    let mut text = String::from("(\n  input  wire clk");
    for net in &body.nets {
        let kind = if net.kind == NetKind::Input { "input  wire" } else { "output reg " };
        text += &format!(",\n  {kind} {}", ranged(net.shape.width, &net.name));
    }
    text += "\n);\n\n";
    let summary = match memory {
        Memory::Ram { depth } => {
            // A one-word array would want an index of no bits.
            let last = (*depth).max(2) - 1;
            text +=
                &format!("  (* no_rw_check *)\n  reg {} [0:{last}];\n\n", ranged(width, "words"));
            text += "  always @(posedge clk) begin\n";
            text += "    if (write_enable) words[write_address] <= write_data;\n";
            text += "    if (read_enable) read_data <= words[read_address];\n  end\n";
            format!(
                "RAM of {depth} words of {width} bits. Nothing relies on its first contents, or on \
                 reading a word as it is written."
            )
        }
        Memory::Rom { words } => {
            let address_width = body.nets[memory_port::READ_ADDRESS].shape.width;
            text += "  always @(posedge clk) begin\n    if (read_enable) begin\n";
            text += "      case (read_address)\n";
            for (address, &word) in words.iter().enumerate() {
                let (address, word) =
                    (literal(address as i64, address_width), literal(word, width));
                text += &format!("        {address}: read_data <= {word};\n");
            }
            text += &format!("        default: read_data <= {};\n", literal(0, width));
            text += "      endcase\n    end\n  end\n";
            format!("ROM of {} words of {width} bits.", words.len())
        }
    };
    let mut heading = String::new();
    comment(&mut heading, 0, &format!("{summary} read_data holds while read_enable is low."));
    Definition { comment: heading, ports_and_body: text }
}
