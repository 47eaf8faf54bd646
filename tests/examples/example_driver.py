"""Runs a compiled example in a process of its own: `python example_driver.py NAME`, in its folder.

The examples run until they are stopped, so each function here says when it has seen enough.
"""

import importlib
import json
import sys
import time
from pathlib import Path


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "the flowgraph did not get there"
        application.processEvents()
        time.sleep(0.005)


def shown(top, *sides):
    """The text of each side's NMSE, once its window holds only samples that are yet to be encoded."""
    renewed = top.throttle.nitems_written(0) + 2 * top.samp_rate
    wait_for(lambda: all(getattr(top, f"error_{side}").nitems_read(0) > renewed for side in sides))
    top.timer.timeout.emit()
    application.processEvents()
    return [getattr(top, f"_nmse_{side}_label").text() for side in sides]


def dashboard(top):
    """The NMSE that each side displays, at 4 and at 8 bits; and the gamma that its slider sets."""
    top.throttle.set_sample_rate(20 * top.samp_rate)
    top.start()
    readings = {"start": shown(top, "power_law", "uniform")}
    readings["levels"] = [len(top.power_law.levels), len(top.uniform.levels)]
    top.plot.grab()  # paints it
    top._bits_win.d_widget.counter.setValue(8)
    readings["8 bits"] = shown(top, "power_law", "uniform")
    top._gamma_win.d_widget.counter.setValue(0.5)
    readings["gamma"] = top.power_law.settings.gamma
    wait_for(lambda: top.histogram.nitems_read(0) and top.wave_uniform.nitems_read(0))
    return readings


def real_circuit(top):
    """The NMSE that each side displays, as it starts and with more jitter; and the leak that its slider sets."""
    top.throttle.set_sample_rate(20 * top.samp_rate)
    top.start()
    readings = {"start": shown(top, "ideal", "real")}
    top._jitter_ns_win.d_widget.counter.setValue(1000)
    top._leak_rate_win.d_widget.counter.setValue(0)
    readings["jitter"] = shown(top, "ideal", "real")
    readings["leak"] = top.real.settings.leak
    return readings


def radio_link(top):
    """The channel's bit error rate and the deframer's status after 10 s of signal; then the display in heavy noise."""
    import numpy as np

    from gnuradio import blocks

    sent, received = blocks.vector_sink_b(), blocks.vector_sink_b()
    top.connect(top.packets, sent)
    top.connect(top.demodulator, received)
    top.throttle.set_sample_rate(4 * top.samp_rate)
    top.start()
    wait_for(lambda: top.error.nitems_read(0) > 10.2 * top.samp_rate)
    readings = {"status": top.deframer.status, "nmse_db": top.probe.nmse_db}
    top._noise_voltage_win.d_widget.counter.setValue(0.85)
    goal = top.throttle.nitems_written(0) + 4 * top.samp_rate
    wait_for(lambda: top.throttle.nitems_written(0) > goal)
    top.timer.timeout.emit()
    application.processEvents()
    readings["noisy"] = top._lost_label.text()
    top.stop()
    top.wait()
    a, b = (np.array(sink.data()[:1_000_000]) for sink in (sent, received))
    readings["ber"] = min(np.mean(a[100:990_000] != b[100 + delay : 990_000 + delay]) for delay in range(20))
    top.grab().save("radio_link.png")
    return readings


def a_scans(top):
    top.pulser.set_period(20)
    top.start()
    wait_for(lambda: top.view.nitems_read(1) >= 3 * top.length)


def recorder(top):
    top.start()
    wait_for(lambda: top.view.nitems_read(1) > 0.3 * top.samp_rate)
    return top.probe.nmse_db


def transmitter(top):
    top.start()
    print(top.link.last_endpoint(), flush=True)
    sys.stdin.read()


if __name__ == "__main__":
    sys.path.insert(0, str(Path.cwd()))
    name = sys.argv[1]
    example = getattr(importlib.import_module(name), name)
    if name == "zeromq_transmitter":
        top, drive = example(address="tcp://127.0.0.1:*"), transmitter
    else:
        from PyQt5 import Qt

        application = Qt.QApplication([name, "-platform", "offscreen"])
        top, drive = example(), globals().get(name, recorder)
        top.show()
        sys.modules[name].snippets_main_after_init(top)
    try:
        result = drive(top)
    finally:
        top.stop()
        top.wait()
    Path(f"{name}.json").write_text(json.dumps(result))
