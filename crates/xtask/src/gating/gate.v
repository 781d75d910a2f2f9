// A latch-based clock gate, which ends the simulation if it opens while the circuit should rest.
module clock_gate (
  input  wire clk,
  input  wire enable,
  output wire gated_clk
);
  reg is_open;
  always @* if (!clk) is_open = enable;
  assign gated_clk = clk & is_open;

  always @(posedge gated_clk) begin
    if (gated.resting) begin
      $display("FAIL: a clock gate opened at rest: %m");
      $finish;
    end
  end
endmodule
