"""No result depends on the number of threads."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import hashlib, numpy as np, temquant, threadpoolctl
before = threadpoolctl.threadpool_info()
frames = temquant.encode(0.5 * np.sin(0.05 * np.arange(50_000)), temquant.EncoderSettings(5e6, 250e3))
data = b"".join(map(temquant.pack_frame, frames)) + temquant.reconstruct(frames, accuracy="best").tobytes()
assert all(pool in threadpoolctl.threadpool_info() for pool in before)
print(hashlib.sha256(data).hexdigest())
"""


@pytest.mark.skipif(os.cpu_count() < 2, reason="one core has one BLAS thread")
def test_the_library_gives_the_same_bytes_with_any_blas_threads_and_leaves_them_as_they_were():
    environments = (os.environ | {"OPENBLAS_NUM_THREADS": count} for count in "12")
    one, two = (subprocess.check_output([sys.executable, "-c", PROGRAM], env=env) for env in environments)
    assert one == two


AFTER_MAIN = """
import threading
def job():
    threading.main_thread().join()
    {change}
    import numpy as np, temquant
    from temquant._core.threads import ahead
    signal = 0.5 * np.sin(np.arange(1_100_000) / 9)[:, None] * [1, -1]
    rebuilt = temquant.reconstruct(ahead(temquant.encode(signal, temquant.EncoderSettings(48000, 4000))))
    print(temquant.nmse_db(signal[999:-999], rebuilt[999:-999]))
def refuse(thread):
    raise RuntimeError("can't start new thread")
threading.Thread(target=job).start()
"""


@pytest.mark.parametrize("change", ["pass", "threading.Thread.start = refuse"])
def test_the_library_works_in_a_thread_after_the_main_one_has_ended(change):
    assert float(subprocess.check_output([sys.executable, "-c", AFTER_MAIN.format(change=change)])) < -80
