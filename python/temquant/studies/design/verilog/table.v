// The quantizer of a fixed-rate time encoder, as `temquant design` specified it. Verilog-2005.
//
//   sum      = min(ticks, LIMIT) + carry
//   codeword = the number of thresholds that are <= sum        (a binary search, one bit each clock)
//   carry    = sum - level(codeword), held within -LIMIT and LIMIT
//
// The ticks are those of a @CLOCK@ counter. `clk` is any clock that gives BITS + 2 edges between two events.

module converter (
    input  wire        clk,
    input  wire        rst,       // synchronous
    input  wire [31:0] ticks,     // since the event before; the first counts from the start
    input  wire        strobe,    // high for one clock, while `ready`, to give them
    output wire        ready,
    output reg         valid,     // high for one clock, with each codeword
    output reg  [@BITS@-1:0] codeword,
    output reg         overload   // with `valid`: a limit was reached, so time was lost
);
    localparam BITS = @BITS@, WIDTH = @WIDTH@;
    localparam signed [WIDTH-1:0] LIMIT = @LIMIT@;

    // The least sum that gives this codeword or a higher one.
    function signed [WIDTH-1:0] threshold(input [BITS-1:0] code);
        case (code)
@THRESHOLDS@
            default: threshold = 0;
        endcase
    endfunction

    function signed [WIDTH-1:0] level(input [BITS-1:0] code);
        case (code)
@LEVELS@
            default: level = 0;
        endcase
    endfunction

    reg signed [WIDTH-1:0] sum, carry;
    reg [BITS-1:0] trial;  // the bit that is being decided
    reg busy;

    wire too_long = ticks > {{32{1'b0}}, LIMIT};
    wire signed [WIDTH-1:0] interval = too_long ? LIMIT : ticks;
    wire signed [WIDTH-1:0] left = sum - level(codeword);
    assign ready = !busy;

    always @(posedge clk) begin
        valid <= 0;
        if (rst) begin
            busy <= 0;
            carry <= 0;
        end else if (!busy) begin
            if (strobe) begin
                sum <= interval + carry;
                overload <= too_long;
                codeword <= 0;
                trial <= 1 << (BITS - 1);
                busy <= 1;
            end
        end else if (trial != 0) begin
            if (sum >= threshold(codeword | trial)) codeword <= codeword | trial;
            trial <= trial >> 1;
        end else begin
            carry <= left > LIMIT ? LIMIT : left < -LIMIT ? -LIMIT : left;
            overload <= overload || left > LIMIT || left < -LIMIT;
            valid <= 1;
            busy <= 0;
        end
    end
endmodule
