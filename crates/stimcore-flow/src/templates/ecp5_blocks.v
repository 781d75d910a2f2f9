// The ECP5's multiplier and block RAM, for which yosys has no simulation models, in the modes that
// yosys maps to: no pipeline or output registers, no chip selects, and rising clock edges.

module MULT18X18D (@A_PORTS@, @B_PORTS@, @C_PORTS@, SIGNEDA, SIGNEDB, SOURCEA, SOURCEB, @P_PORTS@);
  input @A_PORTS@, @B_PORTS@, @C_PORTS@, SIGNEDA, SIGNEDB, SOURCEA, SOURCEB;
  output @P_PORTS@;
  wire [35:0] a = {{18{SIGNEDA & A17}}, @A_PORTS@};
  wire [35:0] b = {{18{SIGNEDB & B17}}, @B_PORTS@};
  assign {@P_PORTS@} = a * b;
endmodule

module DP16KD (
  input CLKA, CEA, OCEA, WEA, RSTA, CSA0, CSA1, CSA2, @ADA_PORTS@, @DIA_PORTS@,
  input CLKB, CEB, OCEB, WEB, RSTB, CSB0, CSB1, CSB2, @ADB_PORTS@, @DIB_PORTS@,
  output @DOA_PORTS@, @DOB_PORTS@
);
  parameter DATA_WIDTH_A = 18, DATA_WIDTH_B = 18;
  parameter REGMODE_A = "NOREG", REGMODE_B = "NOREG", CSDECODE_A = "0b000", CSDECODE_B = "0b000";
  parameter RESETMODE = "SYNC", ASYNC_RESET_RELEASE = "SYNC", GSR = "AUTO";
  parameter CLKAMUX = "CLKA", CLKBMUX = "CLKB", WRITEMODE_A = "NORMAL", WRITEMODE_B = "NORMAL";
  parameter [319:0] @INITVAL_DEFAULTS@;

  // Nine bits a byte. Ports narrower than a byte do not see the ninth.
  reg [8:0] bytes [0:2047];
  reg [64*320-1:0] contents;
  integer word;
  initial begin
    contents = {@INITVALS@};
    for (word = 0; word < 1024; word = word + 1)
      {bytes[2*word+1], bytes[2*word]} = contents[20*word +: 18];
  end

  function [35:0] fetch(input integer width, input [13:0] address);
    reg [10:0] low;
    begin
      low = width == 36 ? {address[13:5], 2'd0} : width == 18 ? {address[13:4], 1'd0} : address[13:3];
      fetch = {bytes[low | 11'd3], bytes[low | 11'd2], bytes[low | 11'd1], bytes[low]};
      if (width < 9) fetch = fetch >> (address[2:0] & ~(width[2:0] - 3'd1));
      fetch = fetch & ~(~36'd0 << width);
    end
  endfunction

  function [8:0] merged(input integer width, input [13:0] address, input [8:0] data);
    reg [8:0] mask;
    reg [2:0] shift;
    begin
      shift = width < 9 ? address[2:0] & ~(width[2:0] - 3'd1) : 3'd0;
      mask = ~(~9'd0 << width) << shift;
      merged = bytes[address[13:3]] & ~mask | data << shift & mask;
    end
  endfunction

  wire [13:0] address_a = {@ADA_PORTS@}, address_b = {@ADB_PORTS@};
  wire [35:0] data_a = {@DIB_PORTS@, @DIA_PORTS@}, data_b = {18'd0, @DIB_PORTS@};
  reg [35:0] read_a = 0, read_b = 0;
  assign {@DOA_PORTS@} = DATA_WIDTH_B == 36 ? read_b[17:0] : read_a[17:0];
  assign {@DOB_PORTS@} = DATA_WIDTH_B == 36 ? read_b[35:18] : read_b[17:0];

  // In the two widest modes the lowest address bits enable the bytes.
`define DP16KD_PORT(CLK, CE, WE, RST, WIDTH, MODE, ADDRESS, DATA, READ) \
  always @(posedge CLK) begin \
    if (RST) READ <= 0; \
    else if (CE && !(WE && MODE == "NORMAL")) \
      READ <= WE && MODE == "WRITETHROUGH" ? DATA : fetch(WIDTH, ADDRESS); \
    if (CE && WE) begin \
      if (WIDTH <= 9) bytes[ADDRESS[13:3]] <= merged(WIDTH, ADDRESS, DATA[8:0]); \
      if (WIDTH == 18 && ADDRESS[0]) bytes[{ADDRESS[13:4], 1'd0}] <= DATA[8:0]; \
      if (WIDTH == 18 && ADDRESS[1]) bytes[{ADDRESS[13:4], 1'd1}] <= DATA[17:9]; \
      if (WIDTH == 36 && ADDRESS[0]) bytes[{ADDRESS[13:5], 2'd0}] <= DATA[8:0]; \
      if (WIDTH == 36 && ADDRESS[1]) bytes[{ADDRESS[13:5], 2'd1}] <= DATA[17:9]; \
      if (WIDTH == 36 && ADDRESS[2]) bytes[{ADDRESS[13:5], 2'd2}] <= DATA[26:18]; \
      if (WIDTH == 36 && ADDRESS[3]) bytes[{ADDRESS[13:5], 2'd3}] <= DATA[35:27]; \
    end \
  end

  `DP16KD_PORT(CLKA, CEA, WEA, RSTA, DATA_WIDTH_A, WRITEMODE_A, address_a, data_a, read_a)
  `DP16KD_PORT(CLKB, CEB, WEB, RSTB, DATA_WIDTH_B, WRITEMODE_B, address_b, data_b, read_b)
endmodule
