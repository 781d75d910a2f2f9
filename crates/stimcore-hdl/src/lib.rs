//! Circuit builder, Verilog writer and cycle simulator.
