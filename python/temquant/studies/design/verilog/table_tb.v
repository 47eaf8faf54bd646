// Checks converter.v against vectors.csv and events.csv, and writes the bits of the second to bits.txt. In this folder:
//
//   iverilog -o bench converter.v converter_tb.v && vvp bench

module converter_tb;
    reg clk = 0, rst = 1, strobe = 0;
    reg [31:0] ticks = 0;
    wire ready, valid, overload;
    wire [@BITS@-1:0] codeword;
    converter dut (clk, rst, ticks, strobe, ready, valid, codeword, overload);
    always #1 clk = !clk;

    integer rows = 0, errors = 0, bits;

    task run(input [8*16-1:0] name, input integer out);
        integer file, wanted, carry, waited;
        reg [8*80-1:0] titles;
        begin
            file = $fopen(name, "r");
            @(negedge clk) rst = 1;
            @(negedge clk) rst = 0;
            if (file != 0 && $fgets(titles, file))
                while ($fscanf(file, "%d,%d,%d\n", ticks, wanted, carry) == 3) begin
                    strobe = ready;
                    @(negedge clk) strobe = 0;
                    for (waited = 0; waited <= @BITS@ && valid !== 1; waited = waited + 1) @(negedge clk);
                    rows = rows + 1;
                    if (valid !== 1 || codeword !== wanted || dut.carry !== carry) begin
                        if (errors == 0) $display("%0s, %0d ticks: codeword %0d, not %0d", name, ticks, codeword, wanted);
                        errors = errors + 1;
                    end
                    if (out != 0) $fdisplay(out, "%b", codeword);
                end
        end
    endtask

    initial begin
        bits = $fopen("bits.txt", "w");
        run("vectors.csv", 0);
        run("events.csv", bits);
        $fclose(bits);
        if (errors == 0 && rows == @ROWS@) $display("PASS: %0d events", rows);
        else $display("FAIL: %0d errors in %0d of @ROWS@ events", errors, rows);
        $finish(0);
    end
endmodule
