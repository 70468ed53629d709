import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from skdiffusion.kernels.compile import kernel


def test_kernels_work_where_no_cache_can_be_written(monkeypatch):
    def without_a_cache(function):
        raise RuntimeError("cannot cache function: no locator available")

    monkeypatch.setattr("skdiffusion.kernels.compile._ForgivingCache", without_a_cache)
    assert kernel(lambda x: x + 1)(1) == 2


def test_only_the_first_run_says_that_it_is_compiling(tmp_path):
    command = [sys.executable, "-c", "import skdiffusion as sd; sd.diagnostics.msd([[[0], [1]]])"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    runs = [subprocess.run(command, env=environment, capture_output=True, check=True) for _ in "12"]
    assert [run.stderr.count(b"compiling") for run in runs] == [1, 0]


@pytest.mark.parametrize(("pattern", "kept"), [("*.nbi", 0), ("*.nbi", 30), ("*.nbc", 100)])
def test_a_damaged_cache_is_compiled_anew(pattern, kept, tmp_path):
    (path := tmp_path / "tiny.py").write_text("def double(x):\n    return 2 * x\n")
    double = runpy.run_path(str(path), run_name=__name__)["double"]
    first = kernel(double)
    assert first(1) == 2
    (damaged,) = Path(first.stats.cache_path).glob(f"tiny{pattern}")
    damaged.write_bytes(damaged.read_bytes()[:kept])
    second, third = kernel(double), kernel(double)
    assert (second(2), third(3)) == (4, 6)
    assert (len(second.stats.cache_hits), len(third.stats.cache_hits)) == (0, 1)


def test_a_change_to_a_kernel_in_another_file_is_noticed(tmp_path):
    header = "from skdiffusion.kernels.compile import kernel\n"
    caller = "from callee import inner\n@kernel\ndef outer(x):\n    return inner(x)\n"
    (tmp_path / "caller.py").write_text(header + caller + "print(outer(1))")
    for factor in (2, 30):
        callee = f"@kernel\ndef inner(x):\n    return {factor} * x"
        (tmp_path / "callee.py").write_text(header + callee)
        output = subprocess.check_output([sys.executable, tmp_path / "caller.py"])
        assert int(output) == factor
