// A yosys techmap rule: a register with an enable becomes a plain one behind a clock gate.
module \$dffe (CLK, EN, D, Q);
  parameter WIDTH = 1, CLK_POLARITY = 1, EN_POLARITY = 1;
  input CLK, EN;
  input [WIDTH-1:0] D;
  output [WIDTH-1:0] Q;

  wire gated_clk;
  clock_gate gate (.clk(CLK), .enable(EN_POLARITY ? EN : !EN), .gated_clk(gated_clk));
  \$dff #(.WIDTH(WIDTH), .CLK_POLARITY(CLK_POLARITY)) register (.CLK(gated_clk), .D(D), .Q(Q));
endmodule
