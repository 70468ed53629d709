import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def samples():
    """The folder of public sample files, which are not ours to distribute."""
    folder = os.environ.get("SKDIFFUSION_SAMPLES")
    if not folder:
        pytest.skip("SKDIFFUSION_SAMPLES is not set")
    return Path(folder)
