"""A cache that was written in part, or by two processes, never supplies the wrong code."""

import runpy
from pathlib import Path

from numba.core.caching import IndexDataCacheFile

from skdiffusion.kernels.compile import kernel


def times(factor, folder):
    (path := folder / "tiny.py").write_text(f"def times(x):\n    return {factor} * x\n")
    return runpy.run_path(str(path), run_name=__name__)["times"]


def test_a_failed_write_does_not_revive_an_earlier_version(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    assert kernel(times(2, tmp_path))(1) == 2
    upgraded = times(30, tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", full)
        assert kernel(upgraded)(1) == 30
    assert kernel(upgraded)(1) == 30


def test_code_that_another_process_filed_under_the_same_name_is_not_used(tmp_path):
    function = times(2, tmp_path)
    first = kernel(function)
    assert (first(1), first(0.25)) == (2, 0.5)
    for_integers, for_floats = sorted(Path(first.stats.cache_path).glob("tiny*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert kernel(function)(0.25) == 0.5
