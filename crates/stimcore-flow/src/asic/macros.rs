//! A Liberty view of the RAM macros, so that the paths into and out of them are timed.

use crate::netlist::{Module, Netlist, Port};

const HEADING: &str = "/* Stand-ins for the RAM macros, which take no time, area or power.
   Replace them with your memory compiler's views. */
library (macros) {
  delay_model : table_lookup;
  time_unit : \"1ns\";
  capacitive_load_unit (1, pf);
  input_threshold_pct_rise : 50; input_threshold_pct_fall : 50;
  output_threshold_pct_rise : 50; output_threshold_pct_fall : 50;
  slew_lower_threshold_pct_rise : 20; slew_lower_threshold_pct_fall : 20;
  slew_upper_threshold_pct_rise : 80; slew_upper_threshold_pct_fall : 80;
";

/// The modules of the design that are RAMs.
pub fn rams(netlist: &Netlist) -> impl Iterator<Item = (&String, &Module)> {
    netlist.modules.iter().filter(|(_, module)| module.is_black_box())
}

pub fn liberty(netlist: &Netlist) -> String {
    let ports = rams(netlist).flat_map(|(_, module)| module.ports.values());
    let mut widths: Vec<usize> = ports.map(|port| port.bits.len()).filter(|&n| n > 1).collect();
    widths.sort();
    widths.dedup();
    let mut text = HEADING.to_owned();
    for width in widths {
        text += &format!(
            "  type (bits{width}) {{ base_type : array; data_type : bit; bit_width : {width}; \
             bit_from : {}; bit_to : 0; }}\n",
            width - 1
        );
    }
    for (name, module) in rams(netlist) {
        let pins: String = module.ports.iter().map(|(name, port)| pin(name, port)).collect();
        text += &format!("  cell ({name}) {{\n{pins}  }}\n");
    }
    text + "}\n"
}

fn pin(name: &str, port: &Port) -> String {
    let (kind, tables): (_, &[&str]) = match port.direction.as_str() {
        _ if name == "clk" => return "    pin (clk) { direction : input; clock : true; }\n".into(),
        "input" => ("setup_rising", &["rise_constraint", "fall_constraint"]),
        _ => ("rising_edge", &["cell_rise", "cell_fall", "rise_transition", "fall_transition"]),
    };
    let heading = match port.bits.len() {
        1 => format!("pin ({name}) {{"),
        width => format!("bus ({name}) {{\n      bus_type : bits{width};"),
    };
    let tables: String = tables
        .iter()
        .map(|table| format!("        {table} (scalar) {{ values (\"0\"); }}\n"))
        .collect();
    format!(
        "    {heading}\n      direction : {};\n      timing () {{\n        related_pin : \"clk\";\n        \
         timing_type : {kind};\n{tables}      }}\n    }}\n",
        port.direction
    )
}
