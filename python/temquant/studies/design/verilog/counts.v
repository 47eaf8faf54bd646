// The logic of a variable-rate time encoder, as `temquant design` specified it. Verilog-2005.
//
// It counts the ticks of `clk` (@CLOCK@) until the comparator fires, resets the integrator, and codes the count k:
//
//   v = k - REST;   p = (sum of w[j] h[j] + 2048) >> 12, within -REST and 7 REST;   e = v - p
//   u = 2 e if e >= 0, else -2 e - 1;   r = max(0, bitlength((A + 3) >> 3) - 1);   q = u >> r
//   send q ones and a zero (from q = 6 on: six ones, and the Elias gamma code of q - 5), then the r low bits of u
//   n = bitlength(sum of |h[j]|);   w[j] += (256 sign(e) h[j] + (2^n >> 1)) >> n, within 16 bits
//   shift v into h;   A += u - ((A + 4) >> 3)
//
// A block is SYNC, the time in ticks (32 bits), RESTART codes from w = h = 0 and A = 8, and a CRC of time and counts.

module converter (
    input  wire       clk,
    input  wire       rst,        // synchronous; its last edge is time 0
    input  wire       fire,       // the comparator: the integrator has reached its level
    output reg        discharge,  // hold the integrator at zero, for DEAD ticks after each event
    output reg        fired,      // high for one clock after each event
    output reg        overload,   // with `fired`: the count was held within LEAST and MOST
    output reg        valid,      // high for one clock, with each word for the link's FIFO:
    output reg [@CODE_BITS@-1:0] code,  // send its low `length` bits, the highest first
    output reg  [5:0] length
);
    localparam REST = @REST@, DEAD = @DEAD@, LEAST = @LEAST@, MOST = @MOST@;
    localparam RESTART = @RESTART@, SYNC = 16'h@SYNC@;
    localparam LANES = @LANES@;  // taps in each clock: enough to code the shortest interval in time
    localparam W = @WIDTH@;  // a signed count

    // ---- The gate and the counter ----

    reg signed [W-1:0] count;  // ticks of integration at the next edge
    reg [W-1:0] k;
    reg early;
    wire seen = fire && count >= LEAST;
    wire done = seen || count == MOST;

    always @(posedge clk) begin
        fired <= !rst && done;
        if (rst || done) begin
            k <= count;
            overload <= !rst && (early || !seen);
            early <= 0;
            count <= 1 - DEAD;
            discharge <= DEAD > 0;
        end else begin
            early <= early || (fire && count > 0);
            count <= count + 1;
            discharge <= count < 0;
        end
    end

    // ---- The coder ----

    function [4:0] bit_length(input [W+3:0] value);
        integer i;
        begin
            bit_length = 0;
            for (i = 0; i <= W + 3; i = i + 1) if (value[i]) bit_length = i + 1;
        end
    endfunction

    function [W-1:0] magnitude(input signed [W-1:0] value);
        magnitude = value < 0 ? -value : value;
    endfunction

    // CRC-16/CCITT-FALSE, a word at a time.
    function [15:0] crc_after(input [15:0] crc, input [15:0] word);
        integer i;
        begin
            crc_after = crc ^ word;
            for (i = 0; i < 16; i = i + 1) crc_after = crc_after << 1 ^ (crc_after[15] ? 16'h1021 : 16'h0000);
        end
    endfunction

    localparam WAIT = 0, SEND = 1, ADAPT = 2, CLOSE = 3, OPEN = 4;
    reg [2:0] state, tap;
    reg [8*16-1:0] w;  // w and h rotate past the lanes, tap 0 first
    reg [8*W-1:0] h;
    reg signed [W+18:0] sum;
    reg signed [W-1:0] v, e;
    reg [W+3:0] A, size;
    reg [4:0] n;
    reg [15:0] crc;
    reg [31:0] now;
    reg [@RESTART_BITS@-1:0] coded;
    reg first;

    wire signed [W+6:0] guess = sum >>> 12;
    wire signed [W-1:0] p = guess < -REST ? -REST : guess > MOST - REST ? MOST - REST : guess;
    wire [W-1:0] u = e << 1 ^ {W{e[W-1]}};
    wire [4:0] r = bit_length((A + 3) >> 4);
    wire [W-1:0] q = u >> r;
    wire [W-1:0] excess = q - 5;
    wire [5:0] gamma_length = 2 * bit_length(excess) - 1;
    wire [@CODE_BITS@-1:0] prefix = q < 6 ? (@CODE_BITS@'d2 << q[2:0]) - 2 : @CODE_BITS@'d63 << gamma_length | excess;
    wire [W-1:0] low_bits = u & ~({W{1'b1}} << r);

    // One clock's taps: each is updated, and adds its share of the next prediction.
    reg [8*16-1:0] next_w;
    reg [8*W-1:0] next_h;
    reg signed [W+18:0] next_sum;
    reg signed [W-1:0] next_v, older;
    reg signed [W+9:0] step;
    reg signed [9:0] change;
    reg signed [16:0] moved;
    reg signed [15:0] weight;
    integer lane;

    always @* begin
        {next_w, next_h, next_sum, next_v} = {w, h, sum, v};
        for (lane = 0; lane < LANES; lane = lane + 1) begin
            older = next_h[W-1:0];
            step = e == 0 ? 0 : e < 0 ? -older : older;
            step = (step <<< 8) + ((1 <<< n) >>> 1);
            change = step >>> n;
            moved = $signed(next_w[15:0]) + change;
            weight = moved > 32767 ? 32767 : moved < -32768 ? -32768 : moved;
            next_sum = next_sum + weight * next_v;
            next_w = {weight, next_w[8*16-1:16]};
            next_h = {next_v, next_h[8*W-1:W]};
            next_v = older;
        end
    end

    always @(posedge clk) begin
        valid <= 0;
        if (rst) begin
            {now, crc, coded, tap} <= 0;
            first <= 1;
            state <= CLOSE;
        end else case (state)
            WAIT: if (fired) begin
                v <= k - REST;
                e <= k - REST - p;
                crc <= crc_after(crc, k);
                now <= now + k + DEAD;
                state <= SEND;
            end
            SEND: begin
                valid <= 1;
                code <= prefix << r | low_bits;
                length <= (q < 6 ? q[2:0] + 1 : 6 + gamma_length) + r;
                A <= A + u - ((A + 4) >> 3);
                n <= bit_length(size);
                size <= size + magnitude(v) - magnitude(h[8*W-1:7*W]);
                sum <= 2048;
                coded <= coded + 1;
                state <= coded == RESTART - 1 ? CLOSE : ADAPT;
            end
            ADAPT: begin
                {w, h, sum, v} <= {next_w, next_h, next_sum, next_v};
                tap <= tap + LANES;
                if (tap == 8 - LANES) state <= WAIT;
            end
            CLOSE: begin
                valid <= 1;
                code <= {crc, SYNC};
                length <= first ? 16 : 32;
                crc <= crc_after(16'hFFFF, now[31:16]);
                state <= OPEN;
            end
            default: begin  // OPEN
                valid <= 1;
                code <= now;
                length <= 32;
                crc <= crc_after(crc, now[15:0]);
                {w, h, size, first} <= 0;
                sum <= 2048;
                A <= 8;
                state <= WAIT;
            end
        endcase
    end
endmodule
