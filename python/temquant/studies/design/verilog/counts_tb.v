// Checks converter.v against vectors.csv and events.csv, and writes the bits of the second to bits.txt. In this folder:
//
//   iverilog -o bench converter.v converter_tb.v && vvp bench
//
// It plays the integrator: the comparator fires in a row's tick, counted from the end of the discharge.

module converter_tb;
    localparam DEAD = @DEAD@, MOST = @MOST@, TICK = 2;
    reg clk = 0, rst = 1, fire = 0;
    wire discharge, fired, overload, valid;
    wire [@CODE_BITS@-1:0] code;
    wire [5:0] length;
    converter dut (clk, rst, fire, discharge, fired, overload, valid, code, length);
    always #1 clk = !clk;

    integer rows = 0, errors = 0, bits, out = 0, i;
    reg [255:0] queue;  // its low `waiting` bits are still to come
    integer waiting = 0;
    time began;

    task fail(input [8*24-1:0] what);
        begin
            if (errors == 0) $display("at event %0d: wrong %0s", rows, what);
            errors = errors + 1;
        end
    endtask

    always @(posedge valid)
        while (valid) begin
            @(negedge clk)
            if (valid) begin
                for (i = length - 1; i >= 0; i = i - 1) begin
                    waiting = waiting - 1;
                    if (waiting < 0 || code[i] !== queue[waiting]) fail("bit");
                    if (out != 0) $fwrite(out, "%b", code[i]);
                end
                if (out != 0) $fwrite(out, "\n");
            end
        end

    always @(negedge discharge) if (!rst && $time - began != DEAD * TICK) fail("time of discharge");

    task run(input [8*16-1:0] name);
        integer file, ticks, count, size;
        reg [127:0] wanted;
        reg [8*80-1:0] titles;
        begin
            file = $fopen(name, "r");
            queue = {16'h@SYNC@, 32'd0};
            waiting = 48;
            @(posedge clk) began = $time;
            rst <= 0;
            if (file != 0 && $fgets(titles, file))
                while ($fscanf(file, "%d,%d,%d,%b\n", ticks, count, size, wanted) == 4) begin
                    queue = queue << size | wanted;
                    waiting = waiting + size;
                    if (ticks <= MOST) fire <= #((DEAD + ticks) * TICK - 1) 1;
                    @(posedge fired) fire <= 0;
                    rows = rows + 1;
                    if ($time - began != (DEAD + count) * TICK) fail("count");
                    if (overload !== (count != ticks)) fail("overload");
                    began = $time;
                end
            repeat (4) @(posedge clk);
            rst <= 1;
            repeat (2) @(posedge clk);
            if (waiting != 0) fail("number of bits");
        end
    endtask

    task finish;
        begin
            $fclose(bits);
            if (errors == 0 && rows == @ROWS@) $display("PASS: %0d events", rows);
            else $display("FAIL: %0d errors in %0d of @ROWS@ events", errors, rows);
            $finish(0);
        end
    endtask

    initial begin
        bits = $fopen("bits.txt", "w");
        run("vectors.csv");
        out = bits;
        run("events.csv");
        finish;
    end

    initial #(64'd@TICKS@ * TICK + 100) finish;  // a converter that hangs
endmodule
