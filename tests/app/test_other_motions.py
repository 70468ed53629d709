"""The report on anomalous states, on uneven times, and on molecules that switch within tracks."""

import json

import numpy as np
import pandas as pd
import pytest

import skdiffusion as sd
from skdiffusion.app.cli import main
from tests.reference import anomalous_case, uneven_case


def analyzed(X, folder, *flags):
    sd.write_tracks(X, folder / "tracks.txt")
    assert main(["analyze", str(folder / "tracks.txt"), "-o", str(folder / "out"), *flags]) == 0
    return json.loads((folder / "out/results.json").read_text(encoding="utf-8"))


def test_anomalous_states_get_segments_and_their_pictures(tmp_path):
    X = anomalous_case(0, 40, 120)[0]
    results = analyzed(X, tmp_path, "--model", "anomalous", "--no-compare")
    assert results["fit"]["alpha"] == pytest.approx([0.5, 1.2], abs=0.2)
    table = pd.read_csv(tmp_path / "out/segments.csv")
    assert (table["stop"] - table["start"]).sum() == results["data"]["n_steps"]
    dots = pd.read_csv(tmp_path / "out/figures/segments.csv")
    assert np.sort(dots.iloc[:, 2]) == pytest.approx(np.unique(table["alpha"]), rel=1e-4)
    assert "superdiffusive" in (tmp_path / "out/figures/modes.csv").read_text(encoding="utf-8")


def test_correlated_steps_in_long_tracks_point_to_it(tmp_path):
    X = anomalous_case(0, 40, 120, diffusion=0.3, alpha=1.5, rates=None)[0]
    assert "--model anomalous" in analyzed(X, tmp_path, "--no-compare")["top_warnings"][0]


def test_uneven_times_are_analysed_in_seconds(tmp_path, capsys):
    X = uneven_case(0, 60, 60, diffusion=[0.01, 1], rates=[[0, 4], [8, 0]])[0]
    results = analyzed(X, tmp_path, "--model", "hmm", "--no-compare")
    assert results["units"]["diffusion"] == "µm²/s"
    assert results["data"]["waits"]["median"] == pytest.approx(0.01, rel=0.1)
    assert results["fit"]["diffusion"][1] == pytest.approx(1, rel=0.2)
    assert "time" in pd.read_csv(tmp_path / "out/steps.csv")
    bound = results["fit"]["stationary"][0]
    assert f"molecules are bound {bound:.0%} of the time" in " ".join(
        capsys.readouterr().out.split()
    )
    assert main(["analyze", str(tmp_path / "tracks.txt"), "--focal-depth", "0.7"]) == 1
    assert "needs frames" in capsys.readouterr().err
