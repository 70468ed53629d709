"""Run a benchmark's function in another process, as with release 0.1.0 in place of this one."""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

COMMIT = "a28db6a"
ROOT = Path(__file__).parents[1]
_PROGRAM = """
import pickle, sys, warnings, threadpoolctl
function, arguments = pickle.load(sys.stdin.buffer)
warnings.simplefilter("ignore")
with threadpoolctl.threadpool_limits(1), open(sys.argv[1], "wb") as file:
    pickle.dump(function(*arguments), file)
"""


def release_folder():
    """Unpack the release once, so that its compiled kernels are kept between runs."""
    folder = ROOT / "build" / f"release-{COMMIT}"
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", COMMIT, "skdiffusion"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def in_release(function, *arguments):
    """Return ``function(*arguments)``. Arguments and results must be plain values or arrays."""
    return in_process(function, arguments, release_folder())


def in_process(function, arguments, source, **environment):
    """Call a function in a new process, which imports skdiffusion from the folder ``source``."""
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder) / "result"
        subprocess.run(
            [sys.executable, "-c", _PROGRAM, result],
            input=pickle.dumps((function, arguments)),
            stdout=subprocess.DEVNULL,
            cwd=source,
            env=os.environ | {"PYTHONPATH": str(ROOT)} | environment,
            check=True,
        )
        return pickle.loads(result.read_bytes())
