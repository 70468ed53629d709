"""The fret command on camera traces, and its two models."""

import json

import numpy as np
import pandas as pd
import pytest

from skdiffusion.app.cli import main
from skdiffusion.app.fret_analysis import _default_min_gain
from skdiffusion.simulate import make_state_traces
from tests.io.camera import camera_trace
from tests.reference import JUMPS


def write_traces(folder, **case):
    X = make_state_traces(12, 300, **JUMPS | case, noise=0.1, random_state=0)[0]
    for number, trace in enumerate(X):
        np.savetxt(folder / f"{number}.dat", np.column_stack([np.arange(300) * X.dt, trace]))
    return [str(folder), "--time-unit", "s", "-o", str(folder / "out"), "-q"]


def results(folder):
    return json.loads((folder / "out/results.json").read_text(encoding="utf-8"))


def test_intensities_get_states_and_a_verdict_on_the_landscape(tmp_path, capsys):
    assert main(["fret", *write_traces(tmp_path), "--forster-radius", "5"]) == 0
    found = results(tmp_path)
    assert found["model"] == "states"
    assert found["fit"]["efficiency"] == pytest.approx([0.25, 0.7], abs=0.02)
    assert found["fit"]["distance"] == pytest.approx([6.0, 4.34], abs=0.1)
    assert "States predict held-out traces better" in capsys.readouterr().out
    paths, stays = (pd.read_csv(tmp_path / f"out/{name}.csv") for name in ("paths", "dwell_times"))
    assert stays["duration (s)"].sum() == pytest.approx(0.1 * len(paths))
    assert paths["state"].mean() == pytest.approx(1 / 3, abs=0.1)
    drawn = pd.read_csv(tmp_path / "out/figures/efficiency_histogram.csv")
    assert {"data", "simulated from the model"} <= set(drawn.iloc[:, 0])


@pytest.mark.parametrize("flags", [[], ["--model", "landscape", "--method", "map"]])
def test_a_donor_alone_gets_no_distance(flags, tmp_path, capsys):
    arguments = write_traces(tmp_path, efficiency=0.03, rates=0)
    assert main(["fret", *arguments, "--forster-radius", "5.4", *flags]) == 0
    answer = capsys.readouterr().out.partition("What was read")[0]
    assert "no sign of an acceptor" in answer
    assert "nm" not in answer
    fit = results(tmp_path)["fit"]
    assert set(fit.get("distance") or fit["minima"]) == {None}


@pytest.mark.parametrize(
    "flags", [["--basis", "flat"], ["--model", "landscape", "--min-gain", "1"]]
)
def test_a_flag_of_the_other_model_is_refused(flags, tmp_path, capsys):
    assert main(["fret", *write_traces(tmp_path), *flags]) == 1
    assert f"does not take {flags[-2]}" in capsys.readouterr().err


def test_crosstalk_reaches_the_cut_where_acceptors_bleach(tmp_path):
    random = np.random.default_rng(0)
    for number in range(12):
        donor, acceptor, _ = camera_trace(random, 300, acceptor_life=100 + 10 * number)[0].T
        rows = np.column_stack([0.1 * np.arange(300), donor, acceptor + 0.2 * donor])
        np.savetxt(tmp_path / f"{number}.dat", rows)
    flags = ["--time-unit", "s", "-o", str(tmp_path / "out"), "-q", "--no-compare"]
    assert main(["fret", str(tmp_path), *flags, "--crosstalk", "0.2"]) == 0
    assert results(tmp_path)["fit"]["efficiency"] == pytest.approx([0.3, 0.7], abs=0.02)
    n_frames = len(pd.read_csv(tmp_path / "out/paths.csv"))
    assert n_frames == pytest.approx(12 * 154, abs=24)


@pytest.mark.parametrize(("photon_rate", "expected"), [(100, 0.001), (2000, 0.0001)])
def test_a_full_bin_needs_the_gain_of_one_frame(photon_rate, expected):
    X = make_state_traces(5, 200, **JUMPS, dt=0.1, photon_rate=photon_rate, random_state=0)[0]
    assert _default_min_gain(X, is_camera=False) == pytest.approx(expected, rel=0.05)
