"""The whole analysis.

`skdiffusion analyze` on the eight CTCF cells, on all cores, with compiled kernels. Release 0.1.0
runs without `--focal-depth` and without its bootstrap; this one with both. The demo and the
mixture's search have their defaults in both releases, which take turns; the best of nine runs
counts. The demo of 0.1.0 draws 8 pictures as PNG, and this one 12 as PNG and SVG.
"""

import contextlib
import io
import json
import os
import tempfile
from pathlib import Path

import numpy as np

import skdiffusion as sd
from benchmarks.harness import range_row, seconds, speed_row, timed
from benchmarks.release import ROOT, in_process, in_release
from benchmarks.samples import EXPERIMENTS
from skdiffusion.app.cli import main


def analyze(*flags):
    cells = Path(os.environ["SKDIFFUSION_SAMPLES"]) / EXPERIMENTS["CTCF"][0]
    with tempfile.TemporaryDirectory() as folder:
        command = ["analyze", str(cells), "--exposure", "0.001", "-q", "-o", folder, *flags]
        time = timed(lambda: main(command))[0]
        return time, json.loads(Path(folder, "results.json").read_text(encoding="utf-8"))


def demo_time():
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        return timed(lambda: main(["demo", "-o", folder]), repeat=3)[0]


def search_time():
    cells = Path(os.environ["SKDIFFUSION_SAMPLES"]) / EXPERIMENTS["CTCF"][0]
    X = sd.read_tracks(sorted(cells.iterdir())[:2])
    return timed(lambda: sd.DiffusionMixtureEM(random_state=0).fit(X), repeat=3)[0]


def run():
    for label, job, target in [
        ("the mixture's search on two of the cells, against 0.1.0", search_time, 3),
        ("`skdiffusion demo`, against 0.1.0", demo_time, 1.3),
    ]:
        # In turns, so that a slow spell of the machine meets both.
        times = [(in_process(job, [], ROOT), in_release(job)) for _ in range(3)]
        yield speed_row(label, *np.min(times, axis=0), target)
    theirs = in_release(analyze, "--n-bootstrap", "0")[0]
    ours, results = in_process(analyze, ["--focal-depth", "0.7"], ROOT)
    label = f"`analyze`: time ({seconds(ours)}) over that of 0.1.0 ({seconds(theirs)})"
    yield range_row(label, ours / theirs, high=1.5, form=".2f")
    yield range_row("states", results["fit"]["n_components"], high=3)
