"""The report of ``analyze``: its answer, its errors across cells, and its page in a browser."""

import html
import inspect
import json
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import typer
from numpy.testing import assert_allclose

import skdiffusion as sd
from skdiffusion.app import concerns
from skdiffusion.app.cli import app, main
from skdiffusion.app.concerns import CHECKS
from skdiffusion.study.errors import summary_across_cells
from skdiffusion.study.spread import evidence_for_spread
from skdiffusion.study.threshold import doubt_about
from tests.app.test_cli import QUICK, results, run
from tests.reference import slab_case, switching_case

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BOUND = [0.2, 0.35, 0.5, 0.65]
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.fixture(scope="module")
def cells(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cells")
    for seed, bound in enumerate(BOUND):
        X = slab_case(seed, [0.01, 6], 0.0075, bound, 0.5, 2000, n_substeps=8)[0]
        sd.write_tracks(X, folder / "ab"[seed // 2] / f"cell{seed}.csv")
    return folder


@pytest.fixture(scope="module")
def report(cells, tmp_path_factory):
    output = tmp_path_factory.mktemp("report")
    flags = ["--exposure", 0.001, "--focal-depth", 0.7, "--model", "hmm", "--n-components", 2]
    assert run("analyze", cells / "a", cells / "b", *flags, *QUICK, "-o", output) == 0
    return output


def test_the_bound_fraction_is_a_mean_over_cells_with_their_scatter(report):
    found, by_cell = results(report), pd.read_csv(report / "cells.csv")
    assert_allclose(by_cell["bound fraction"], BOUND, atol=0.1)
    assert_allclose(by_cell["molecules in state 0"], BOUND, atol=0.1)
    assert (by_cell["molecules in state 0"] < by_cell["steps in state 0"]).all()
    bound = found["bound_fraction"]
    assert bound["value"] == pytest.approx(by_cell["bound fraction"].mean())
    assert (bound["stderr"], bound["threshold"]) == (
        pytest.approx(by_cell["bound fraction"].sem()),
        0.1,
    )
    across = found["between_files"][0]["occupancy stderr"]
    assert across == pytest.approx(bound["stderr"], rel=0.4)
    assert across > 3 * found["fit"]["stationary_stderr"][0]
    table = pd.read_csv(report / "table.csv", index_col="quantity")
    assert float(table.loc["occupancy", "state 0"].split("±")[1]) == pytest.approx(across, rel=0.1)


def test_rates_beyond_the_tracks_are_apparent_and_warnings_are_few(report):
    found = results(report)
    assert 0 in found["apparent_rates"]
    assert any("only apparent" in text for text in found["top_warnings"])
    assert found["top_warnings"] == found["warnings"][: len(found["top_warnings"])]
    assert len(found["top_warnings"]) <= 3


def test_every_figure_comes_as_svg_with_its_data(report):
    count = (report / "report.html").read_text(encoding="utf-8").count("<img")
    figures = list((report / "figures").glob("*.svg"))
    assert len(figures) == count
    assert all(len(pd.read_csv(path.with_suffix(".csv"))) for path in figures)
    dots = pd.read_csv(report / "figures/bound_fraction.csv").query("series == 'all cells'")
    assert_allclose(dots["y"], pd.read_csv(report / "cells.csv")["bound fraction"])


@pytest.mark.parametrize(
    ("model", "column"),
    [
        (sd.TwoStateHMM(), "occupancy"),
        (sd.DiffusionMixtureEM(2, spread=True, localization_error=0.03), "fraction of steps"),
    ],
    ids=["hmm", "mixture"],
)
def test_errors_across_cells_equal_a_jackknife_of_refits(model, column):
    parts = [
        switching_case(n, 70, 8, diffusion=[0.02, 1 + n / 8], rates=[[0, 1], [1 + n, 0]])[0]
        for n in range(5)
    ]
    X, cells = np.concatenate(parts), np.repeat(range(5), 70)
    found = summary_across_cells(model.fit(X), X, cells)
    model.set_params(warm_start=True)
    refits = pd.concat(model.fit(X[cells != n]).summary() for n in range(5))
    expected = refits.groupby(level=0).std(ddof=0) * np.sqrt(5 - 1)
    assert_allclose(found[f"{column} stderr"], expected[column], rtol=0.3)
    assert found["D stderr (µm²/s)"][1] == pytest.approx(expected["D (µm²/s)"][1], rel=0.3)


def test_one_long_track_is_compared_in_pieces(tmp_path, unsaved_figures):
    sd.write_tracks(switching_case(0, 1, 4000, n_substeps=4)[0], tmp_path / "in.csv")
    flags = ["--no-spread", "--no-mislinks", "-q"]
    assert run("analyze", tmp_path / "in.csv", "-o", tmp_path, *flags) == 0
    found = results(tmp_path)
    assert (found["model"], found["fit"]["n_components"]) == ("hmm", 2)
    assert 0 <= found["gain_of_one_more"] < 0.01


def test_spread_is_preferred_to_more_states():
    X = switching_case(0, 400, 15, rates=None, diffusion=0.5, diffusion_spread=0.8, n_substeps=8)[0]
    rivals = [sd.DiffusionMLE(), sd.DiffusionMixtureEM(3), sd.DiffusionMixtureEM(1, spread=True)]
    table = sd.compare_models(X, rivals, min_gain=0.01)
    assert table["preferred"].tolist() == [False, False, True]
    assert table["score_per_step"].tolist() == pytest.approx((table["score"] / 14).tolist())
    with pytest.raises(ValueError, match="takes 10 tracks"):
        sd.compare_models(X[:2], rivals)


@pytest.mark.parametrize(
    ("peaks", "words"), [([0.001], "lies below"), ([5], "lies above"), ([0.1, 5], "cuts through")]
)
def test_a_threshold_that_divides_nothing_is_pointed_out(peaks, words):
    grid = np.geomspace(1e-4, 100, 60)

    def spectrum(peaks):
        weights = sum(np.exp(-2 * np.log(grid / peak) ** 2) for peak in peaks)
        return pd.Series(weights / weights.sum(), grid)

    assert words in doubt_about(spectrum(peaks), 0.1, "µm²/s")
    assert doubt_about(spectrum([0.005, 5]), 0.1, "µm²/s") is None


def test_every_remedy_is_a_flag():
    flags = {
        x for item in typer.main.get_command(app).commands["analyze"].params for x in item.opts
    }
    texts = [check.meaning for check in CHECKS.values()] + [inspect.getsource(concerns)]
    named = set(re.findall(r"--[a-z-]+", " ".join(texts)))
    assert "--correct-drift" in named
    assert named <= flags


def test_many_files_get_a_summary(tmp_path, capsys, unsaved_figures):
    X = sd.simulate.make_tracks(90, 6, localization_error=0.03, dt=0.01, random_state=0)[0]
    for cell in range(30):
        sd.write_tracks(X[cell::30], tmp_path / "in" / f"cell{cell}.csv")
    flags = ["--model", "single", "--n-bootstrap", 0, "--min-length", 6, "--frames", "0,5", *QUICK]
    assert run("analyze", tmp_path / "in", "-o", tmp_path / "out", *flags) == 0
    assert capsys.readouterr().out.count("cell") < 20
    assert len(pd.read_csv(tmp_path / "out/cells.csv")) == 30


_PHONE = """<iframe src="report.html" style="width: 360px; border: 0" onload="
  const page = this.contentDocument, tooWide = (x) => x.scrollWidth > x.clientWidth + 1;
  document.title = JSON.stringify({
    lead: page.querySelector('.lead')?.innerText ?? page.querySelector('p').innerText,
    pictures: [...page.images].map((x) => x.naturalWidth > 0 && x.width <= 360),
    overflows: [page.documentElement, ...page.querySelectorAll('.wide')].filter(tooWide).length,
  })"></iframe>"""


def on_a_phone(folder):
    (folder / "phone.html").write_text(_PHONE)
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--allow-file-access-from-files"]
    flags += ["--disable-background-networking", f"--user-data-dir={folder / 'profile'}"]
    command = [CHROMIUM, *flags, "--dump-dom", (folder / "phone.html").as_uri()]
    page = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()
    return json.loads(html.unescape(re.search("<title>(.*)</title>", page)[1]))


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("analyze", "% of the molecules are bound"),
        ("compare", "bound fraction"),
        ("fret", "with E = 0."),
    ],
)
def test_reports_in_a_browser(kind, words, cells, report, tmp_path):
    if kind == "compare":
        assert main(["compare", f"a={cells / 'a'}", f"b={cells / 'b'}", "-qo", str(tmp_path)]) == 0
    elif kind == "fret":
        photons = sd.simulate.make_photon_traces(2, 1000, random_state=0)[0]
        counts = sd.PhotonBinner(1e-3).fit_transform(photons).values
        pd.DataFrame(counts, columns=["donor", "acceptor"]).to_csv(tmp_path / "in.csv", index=False)
        flags = ["--dt", 1e-3, "--method", "map", "-q", "-o", tmp_path]
        assert run("fret", tmp_path / "in.csv", *flags) == 0
    seen = on_a_phone(report if kind == "analyze" else tmp_path)
    assert words in seen["lead"]
    assert len(seen["pictures"]) >= 2
    assert all(seen["pictures"])
    assert seen["overflows"] == 0


@pytest.mark.parametrize("spread", [0.0, 0.6])
def test_spread_is_fitted_only_if_molecules_may_differ(spread):
    X = switching_case(0, 600, 30, diffusion_spread=spread, n_substeps=8)[0]
    evidence = evidence_for_spread(sd.DiffusionHMM(2).fit(X), X)
    assert evidence > 3 if spread else evidence < 3


def test_mislinks_hide_no_evidence_for_spread():
    X = switching_case(0, 600, 21, diffusion=[0, 1], diffusion_spread=0.5, n_substeps=8)[0]
    tracks = X.values.reshape(len(X), -1, 2).copy()
    tracks[:2, 10:, 0] += [[3], [6]]
    assert evidence_for_spread(sd.DiffusionHMM(2).fit(X), sd.Trajectories(tracks, dt=X.dt)) > 3
