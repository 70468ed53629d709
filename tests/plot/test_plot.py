import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import skdiffusion as sd
from skdiffusion import plot
from tests.reference import switching_case

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def X():
    return switching_case(0, 80, (1, 30), missing=0.05)[0]


@pytest.fixture(scope="module")
def hmm(X):
    return sd.TwoStateHMM(method="mcmc", n_burn_in=0, n_draws=10, random_state=0).fit(X)


@pytest.mark.parametrize(
    ("draw", "unit"),
    [
        (lambda X, hmm, ax: plot.tracks(X, states=hmm.predict(X), ax=ax), "µm"),
        (
            lambda X, hmm, ax: plot.tracks(X, diffusion=sd.DiffusionMLE().fit_predict(X), ax=ax),
            "µm",
        ),
        (lambda X, hmm, ax: plot.tracks([X[0][:, :1]], ax=ax), "unknown unit"),
        (lambda X, hmm, ax: plot.barcode(X, hmm.predict(X), ax=ax), "(s)"),
        (lambda X, hmm, ax: plot.diffusion_distribution(hmm, X, ax=ax), "µm²/s"),
        (lambda X, hmm, ax: plot.spectrum(sd.DiffusionSpectrum().fit(X), ax=ax), "µm²/s"),
        (
            lambda X, hmm, ax: plot.selection(
                sd.DiffusionMixtureEM().fit(X), criterion="kuiper", ax=ax
            ),
            "Kuiper",
        ),
        (lambda X, hmm, ax: plot.quality_factors(sd.DiffusionMLE().fit(X), X, ax=ax), "quality"),
        (lambda X, hmm, ax: plot.msd(X, states=hmm.predict(X), ax=ax), "µm²"),
        (lambda X, hmm, ax: plot.step_autocovariance(X, hmm, ax=ax), "µm²"),
        (lambda X, hmm, ax: plot.jump_lengths(X, hmm, ax=ax), "1/µm"),
        (lambda X, hmm, ax: plot.dwell_times(hmm, X, ax=ax), "(s)"),
        (lambda X, hmm, ax: plot.mcmc_trace(hmm, "k_on", ax=ax), "1/s"),
        (
            lambda X, hmm, ax: plot.potential(
                sd.DriftDiffusionGibbs(method="map", conservative=True, n_basis=2).fit(X), ax=ax
            ),
            "µm",
        ),
    ],
)
def test_pictures_use_the_given_axes_and_name_their_units(draw, unit, X, hmm, ax):
    assert draw(X, hmm, ax) is ax
    assert unit in ax.get_xlabel() + ax.get_ylabel()
    assert ax.has_data()
    ax.figure.draw_without_rendering()


def test_tracks_are_not_joined_to_each_other(X, ax):
    assert len(plot.tracks(X, ax=ax).collections[0].get_segments()) == sum(X.lengths - 1)


def test_barcode_spans_the_time_of_each_stay(ax):
    X = sd.Trajectories([np.zeros((4, 2))], frames=[[5, 6, 9, 10]], dt=0.5)
    boxes = plot.barcode(X, sd.Ragged([[0, 0, 1]]), ax=ax).collections[0].get_paths()
    assert_allclose([box.get_extents().intervalx for box in boxes], [[0, 2], [2, 2.5]])


def test_the_wrong_kind_of_model_is_explained(X, hmm):
    with pytest.raises(TypeError, match="DiffusionSpectrum"):
        plot.spectrum(hmm)
