# Times @NAME@ and estimates its power. cells.lib is the library of standard cells.
read_liberty cells.lib
read_liberty @NAME@_macros.lib
set_cmd_units -time ns
read_verilog @NAME@_netlist.v
link_design @NAME@
read_sdc @NAME@.sdc
report_checks -path_delay max -digits 3
puts -nonewline "constrained "
report_worst_slack -digits 4

set_power_activity -global -activity @ACTIVITY@ -duty 0.5
report_power -digits 5

# The fastest clock of the circuit alone, with no time spent outside its ports.
foreach port [all_inputs] {
  if {[get_name $port] ni {@CLOCKS@}} { set_input_delay -clock clk 0 $port }
}
set_output_delay -clock clk 0 [all_outputs]
report_checks -path_delay max -digits 3
puts -nonewline "alone "
report_worst_slack -digits 4
