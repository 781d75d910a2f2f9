//! RAMs and ROMs, in the form that synthesis tools map to block RAM.

use super::layout::{comment, literal, ranged};
use super::{Definition, VerilogOptions};
use crate::ir::{Body, Memory, NetKind, memory_port};

pub fn definition(body: &Body, memory: &Memory, options: &VerilogOptions) -> Definition {
    let width = body.nets[memory_port::READ_DATA].shape.width;
    let mut text = String::from("(\n  input  wire clk");
    if options.properties {
        text += &format!(",\n  input  wire {}", options.reset.port());
    }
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
            text += "    if (read_enable) read_data <= words[read_address];\n";
            text += &match options.properties {
                true => ram_properties(body, *depth, options.reset.asserted()),
                false => "  end\n".to_owned(),
            };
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

/// Ends a RAM's process so that a proof sees what the simulator does: a word that is read as it is
/// written could be anything, and a write past the end is an error.
fn ram_properties(body: &Body, depth: usize, in_reset: &str) -> String {
    let mut text = String::from(
        "    if (read_enable && write_enable && read_address == write_address) \
         read_data <= $anyseq;\n  end\n",
    );
    for property in &body.properties {
        let name = &property.name;
        let hit = format!("!({in_reset}) && write_enable && write_address >= {depth}");
        text += &format!("  wire {name}__hit = {hit};\n");
        text += &format!("  always @* {name}: assert (!{name}__hit);\n");
    }
    text
}
