"""The whole analysis.

`skdiffusion analyze` on the eight CTCF cells, on all cores, with compiled kernels. Release 0.1.0
runs without `--focal-depth` and without its bootstrap; this one with both.
"""

import json
import os
import tempfile
from pathlib import Path

from benchmarks.harness import range_row, seconds, timed
from benchmarks.release import ROOT, in_process, in_release
from benchmarks.samples import EXPERIMENTS
from skdiffusion.app.cli import main


def analyze(*flags):
    cells = Path(os.environ["SKDIFFUSION_SAMPLES"]) / EXPERIMENTS["CTCF"][0]
    with tempfile.TemporaryDirectory() as folder:
        command = ["analyze", str(cells), "--exposure", "0.001", "-q", "-o", folder, *flags]
        time = timed(lambda: main(command))[0]
        return time, json.loads(Path(folder, "results.json").read_text(encoding="utf-8"))


def run():
    theirs = in_release(analyze, "--n-bootstrap", "0")[0]
    ours, results = in_process(analyze, ["--focal-depth", "0.7"], ROOT)
    label = f"time ({seconds(ours)}) over that of 0.1.0 ({seconds(theirs)})"
    yield range_row(label, ours / theirs, high=1.5, form=".2f")
    yield range_row("states", results["fit"]["n_components"], high=3)
