import os
from pathlib import Path

import pytest
from hypothesis import settings

# As the command does. Spinning BLAS threads would slow the other worker.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of reference traces and third-party files, which a fresh clone lacks."""
    if not (SHARED / "traces").is_dir():
        pytest.skip("needs the reference files in ../shared")
    return SHARED
