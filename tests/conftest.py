import gc
import os
import zlib

os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["PROCIDENT_DEBUG"] = "1"

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")
pytest.register_assert_rewrite("driver")
gc.set_threshold(50_000)  # at the usual 700, searches of all that is imported take 7% of the time


@pytest.fixture
def rng(request):
    """Noise that is the same on every run of a test, and differs between tests."""
    return np.random.default_rng(zlib.crc32(request.node.name.encode()))


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
