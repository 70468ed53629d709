"""What the pictures show, against numbers worked out without them."""

import io

import numpy as np
import pytest
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import skdiffusion as sd
from skdiffusion import plot
from skdiffusion.plot._style import state_colours
from skdiffusion.plot.export import render
from tests.plot.test_overlays_and_numbers import numbers, tracks_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CORNER = [[[0, 0], [1, 0], [2, 0], [2, 1]], [[5, 5], [5, 6]]]


def test_each_step_has_the_colour_of_its_state():
    ax = plot.tracks(CORNER, states=sd.Ragged([[0, 0, 1], [1]]), ax=Figure().subplots())
    (lines,), colours = ax.collections, [to_rgba(colour) for colour in state_colours(2)]
    assert_array_equal(lines.get_segments()[2], [[2, 0], [2, 1]])
    assert_allclose(lines.get_colors(), np.take(colours, [0, 0, 1, 1], axis=0))


@pytest.mark.parametrize("by", ["states", "diffusion"])
def test_a_rendered_picture_joins_only_steps_of_one_track_and_colour(by):
    drawn = []
    colouring = {by: sd.Ragged([[1, 1, 2], [2]])}
    render(lambda ax: drawn.append(plot.tracks(CORNER, **colouring, ax=ax)))
    (lines,) = drawn[0].collections
    expected = [[[0, 0], [1, 0], [2, 0]], [[2, 0], [2, 1]], [[5, 5], [5, 6]]]
    assert [line.tolist() for line in lines.get_segments()] == expected
    first, second, third = map(tuple, lines.get_edgecolor())
    assert first != second == third


def test_nothing_is_cut_off_at_the_edges():
    X = tracks_of(1.0)
    model = sd.DiffusionMixtureEM(2, random_state=0).fit(X)
    for draw in (
        lambda ax: plot.diffusion_distribution(model, X, ax=ax),
        lambda ax: plot.msd(X, model, label="cells that were given a drug overnight", ax=ax),
        lambda ax: plot.tracks(X, diffusion=np.arange(1.0, 61), ax=ax),
    ):
        pixels = np.asarray(Image.open(io.BytesIO(render(draw).png)).convert("L"))
        assert min(pixels[[0, -1]].min(), pixels[:, [0, -1]].min()) == 255 > pixels.min()


def test_the_distribution_of_d_counts_every_track_and_marks_the_fit():
    X = tracks_of(2.0)
    model = sd.DiffusionMLE(localization_error=0).fit(X)
    series = numbers(plot.diffusion_distribution, model, X)
    edges, counts = series["data"]["x"].to_numpy(), series["data"]["y"].to_numpy()[:-1]
    assert counts.sum() == np.nansum(series["simulated"]["y"]).round() == len(X)
    assert np.average(np.sqrt(edges[1:] * edges[:-1]), weights=counts) == pytest.approx(2, rel=0.35)
    assert_allclose(series["D"]["x"], model.diffusion_)


def test_jump_lengths_are_a_histogram_of_the_steps():
    X = tracks_of(1.0)
    (rows,) = numbers(plot.jump_lengths, X).values()
    mean = np.average(rows["x"], weights=rows["y"])
    assert mean == pytest.approx(np.linalg.norm(np.diff(X, axis=1), axis=-1).mean(), rel=0.03)


def test_selection_and_quality_show_the_model_s_numbers():
    X = tracks_of([0.1, 5.0])
    model = sd.DiffusionMixtureEM(random_state=0).fit(X)
    series, bic = numbers(plot.selection, model), model.selection_["bic"]
    assert_allclose(series["BIC above its lowest value"]["y"], bic - bic.min())
    assert series["chosen"][["x", "y"]].to_numpy().tolist() == [[model.n_components_, 0]]
    bars = numbers(plot.quality_factors, model, X)["data"]["y"][:-1]
    assert_array_equal(bars, np.bincount((20 * model.quality_factors(X)).astype(int), minlength=20))


def test_dwell_times_are_survival_curves():
    model = sd.DiffusionHMM.from_parameters([1e-4, 10], [[0, 0.2], [0.2, 0]], blur=0, dt=0.5)
    sizes = np.repeat([0.001, 3, 0.001, 3], [2, 3, 4, 3])
    track = np.append(0, sizes).cumsum()[:, None] * np.ones(2)
    series = numbers(plot.dwell_times, model, [track])
    assert_allclose(series["state 0"][["x", "y"]], [[1, 1], [2, 0.5]])
    assert_allclose(series["state 1"][["x", "y"]], [[1.5, 1]])


def test_autocovariance_and_chains_are_drawn_as_computed():
    X = tracks_of(1.0)
    steps = np.diff(X, axis=1)
    table = sd.diagnostics.step_autocovariance(X, 3)["covariance"]
    drawn = numbers(plot.step_autocovariance, X, max_lag=3)["data"]
    assert_allclose(drawn[["x", "y"]], np.column_stack([[0.01, 0.02, 0.03], table[1:]]))
    assert np.sign(drawn["y"].iloc[0]) == np.sign((steps[:, 1:] * steps[:, :-1]).mean())
    model = sd.DiffusionHMM(1, method="mcmc", n_burn_in=0, n_draws=5, random_state=0).fit(X)
    chain = numbers(plot.mcmc_trace, model)["chain 1"]["y"]
    assert_allclose(chain, model.draws_.xs(1, level="chain").iloc[:, 0])
