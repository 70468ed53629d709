import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import skdiffusion as sd
from skdiffusion import plot
from skdiffusion.plot.export import render

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def tracks_of(diffusion):
    return sd.simulate.make_tracks(60, 10, diffusion=diffusion, dt=0.01, random_state=0)[0]


def numbers(function, *args, **options):
    data = render(lambda ax: function(*args, **options, ax=ax)).data
    return dict(list(data.groupby("series")))


@pytest.mark.parametrize(
    "draw",
    [
        lambda X, **options: plot.msd(X, **options),
        lambda X, **options: plot.step_autocovariance(X, **options),
        lambda X, **options: plot.jump_lengths(X, lag=[1, 2], **options),
        lambda X, **options: plot.spectrum(sd.DiffusionSpectrum().fit(X), **options),
        lambda X, **options: plot.diffusion_distribution(sd.DiffusionMLE().fit(X), X, **options),
    ],
)
def test_overlays_are_named_and_fit_in_the_axes(draw):
    ax = Figure().subplots()
    draw(tracks_of(1.0), label="slow", ax=ax)
    draw(tracks_of(50.0), label="fast", color="red", ax=ax)
    assert {"slow", "fast"} <= {text.get_text() for text in ax.get_legend().get_texts()}
    assert ax.get_xlim()[1] >= ax.dataLim.x1
    assert ax.get_ylim()[1] >= ax.dataLim.y1


def test_overlaying_other_units_warns():
    ax = plot.msd(tracks_of(1.0), ax=Figure().subplots())
    with pytest.warns(sd.DataWarning, match="same units"):
        plot.msd(list(tracks_of(1.0)), ax=ax)


def test_a_stack_simulates_once_and_exports_densities(monkeypatch):
    X, calls = tracks_of(1.0), []
    model = sd.DiffusionMLE().fit(X)
    sample = model.sample
    monkeypatch.setattr(model, "sample", lambda **options: calls.append(1) or sample(**options))
    series = numbers(plot.jump_lengths, X, model, lag=[1, 2, 50])
    assert (len(calls), len(series)) == (1, 4)
    for rows in series.values():
        assert_allclose(rows["y"].sum() * np.diff(rows["x"])[0], 1, atol=0.05)


def test_exports_hold_the_numbers_and_not_the_outlines():
    X = tracks_of(1.0)
    model, table = sd.DiffusionSpectrum().fit(X), sd.diagnostics.msd(X, 5)
    assert_allclose(numbers(plot.spectrum, model)["fraction of steps"]["y"], model.occupations_)
    series = numbers(plot.msd, X, max_lag=5)
    assert_allclose(series["data"]["y"], table["msd"])
    assert_allclose(series["data, standard error"]["y"], table["msd_stderr"])
    last = numbers(plot.tracks, X, diffusion=np.arange(1.0, 61))["track 59"]
    assert_allclose(last[["x", "y", "value"]], np.column_stack([X[59], [60] * 9 + [np.nan]]))
    (squares,) = numbers(plot.spatial_map, X, model).values()
    assert_allclose(squares["value"], sd.diagnostics.spatial_map(X, model)["diffusion"].dropna())
