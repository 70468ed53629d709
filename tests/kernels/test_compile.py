import os
import subprocess
import sys

import numba

from skdiffusion.kernels.compile import kernel


def test_kernels_work_where_no_cache_can_be_written(monkeypatch):
    real = numba.njit

    def without_a_cache(cache=False, **options):
        if cache:
            raise RuntimeError("cannot cache function: no locator available")
        return real(**options)

    monkeypatch.setattr(numba, "njit", without_a_cache)
    assert kernel(lambda x: x + 1)(1) == 2


def test_only_the_first_run_says_that_it_is_compiling(tmp_path):
    command = [sys.executable, "-c", "import skdiffusion as sd; sd.diagnostics.msd([[[0], [1]]])"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    runs = [subprocess.run(command, env=environment, capture_output=True, check=True) for _ in "12"]
    assert [run.stderr.count(b"compiling") for run in runs] == [1, 0]
