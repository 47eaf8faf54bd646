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
