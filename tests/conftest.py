import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

import skdiffusion as sd

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def samples():
    """The folder of public sample files, which are not ours to distribute."""
    folder = os.environ.get("SKDIFFUSION_SAMPLES")
    if not folder:
        pytest.skip("SKDIFFUSION_SAMPLES is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def halotag(samples):
    path = samples / "quot_saspt/u2os_ht_nls_region_0_7ms_trajs.csv"
    return sd.read_tracks(path, pixel_size=0.16, dt=0.00748)


def pytest_collection_modifyitems(items):
    """Let one worker compile the kernels for tracks while the others run tests that need none."""
    first = ("test_awkward_inputs", "tests/io", "containers", "test_fret", "test_drift", "simulate")
    items.sort(key=lambda item: next((n for n, x in enumerate(first) if x in item.location[0]), 9))


def pytest_collection_finish():
    """Spare the garbage collector all that is loaded by now, and call it less often."""
    gc.freeze()
    gc.set_threshold(50_000)
