import os
from pathlib import Path

import pytest
from hypothesis import settings

# As the commands and batch's workers do, before numpy loads. Tests call `main` in their own process.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")

RECORDINGS = Path(__file__).resolve().parents[2] / "shared" / "recordings"


@pytest.fixture(scope="session")
def recordings():
    """The folder of third-party recordings, which is not part of the repository."""
    if not RECORDINGS.is_dir():
        pytest.skip("the third-party recordings (../shared/recordings) are absent")
    return RECORDINGS
