import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import skdiffusion as sd
from skdiffusion import FRETDiffusionGibbs
from skdiffusion.simulate import make_photon_traces, three_well_potential, two_well_potential
from tests.reference import FRET_MINIMA, FRET_RATES, divergence

QUICK = {"method": "map", "initial": "stationary"}


@pytest.fixture(scope="module")
def long_case():
    X, distances = make_photon_traces(30, 20_000, dt=1.5e-4, random_state=0)
    return X, distances, FRETDiffusionGibbs(method="map").fit(X)


@pytest.fixture(scope="module")
def small():
    return make_photon_traces(20, 3000, random_state=0)[0]


def test_long_traces(long_case):
    X, distances, fit = long_case
    assert fit.initial_ == "stationary"
    assert_allclose(fit.minima_, FRET_MINIMA, atol=0.05)
    assert abs(fit.diffusion_ - 0.98) < 3 * fit.diffusion_stderr_ < 0.3
    assert divergence(fit, three_well_potential) < 0.1
    rates = fit.rates_[[0, 1, 1, 2], [1, 0, 2, 1]]
    assert (abs(np.log(rates / FRET_RATES)) < np.log(2)).all()
    mean, spread = fit.predict(X, return_std=True)
    errors = mean.values - distances.values
    assert 0.93 < (abs(errors) < 1.96 * spread.values).mean() < 0.97
    baseline = sd.diagnostics.time_window_distance(X[:3]).values - distances[:3].values
    assert (errors**2).mean() < min(0.0075, np.nanmean(baseline**2) / 2)


def test_wells_and_drawn_paths(long_case):
    X, distances, fit = long_case
    shares = fit.predict_proba(X[:3]).values
    assert_allclose(shares.sum(axis=1), 1)
    assert (
        shares.argmax(axis=1) == np.searchsorted([0.738, 1.264], distances[:3].values)
    ).mean() > 0.9
    paths, (mean, spread) = fit.sample_paths(X[:1], 40, random_state=0)[0], fit.predict(X[:1], True)
    assert np.std((paths - mean[0][:, None]) / spread[0][:, None]) == pytest.approx(1, abs=0.1)
    assert fit.sample(2, 50, random_state=0)[0].lengths.tolist() == [50, 50]


def test_short_traces():
    fit = FRETDiffusionGibbs(**QUICK).fit(make_photon_traces(2400, 250, dt=1e-4, random_state=0)[0])
    assert divergence(fit, three_well_potential) < 0.08
    assert abs(fit.diffusion_ - 0.98) < 3 * fit.diffusion_stderr_


def test_traces_that_start_out_of_equilibrium():
    X = make_photon_traces(potential=two_well_potential, start=0.5, random_state=0)[0]
    fit = FRETDiffusionGibbs(method="map").fit(X)
    assert fit.initial_ == "free"
    assert_allclose(fit.minima_, [0.5, 1.5], atol=0.05)
    # Molecules spent most of the time in the left well, but at equilibrium 0.85% are there.
    assert fit.weights_[0] < 0.03
    assert abs(np.log(fit.weights_[0] / 0.0085)) < 3 * fit.weights_stderr_[0] / fit.weights_[0]
    assert divergence(fit, two_well_potential) < 0.05


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_samplers_from_far_apart_starts_agree_with_the_mode(small):
    settings = {"initial": "stationary", "n_basis": 8, "bin_width": 1e-3, "n_draws": 60}
    mode = FRETDiffusionGibbs(**settings, method="map").fit(small)
    for seed, start in enumerate([0.125, 8.0]):
        fit = FRETDiffusionGibbs(**settings, diffusion_init=start, random_state=seed).fit(small)
        assert fit.posterior_.loc["diffusion", "r_hat"] < 1.1
        assert abs(fit.diffusion_ - mode.diffusion_) < 0.5 * mode.diffusion_stderr_
        assert fit.diffusion_stderr_ == pytest.approx(mode.diffusion_stderr_, rel=0.3)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("binned", [True, False])
def test_results_do_not_depend_on_units(small, binned):
    def traces(unit):
        if binned:
            return sd.PhotonTraces(small, dt=small.dt * unit)
        photons = [np.nonzero(counts) for counts in small]
        return sd.PhotonTraces.from_timestamps(*zip(*photons, strict=True), unit=small.dt * unit)

    seconds = FRETDiffusionGibbs(**QUICK).fit(traces(1))
    other = FRETDiffusionGibbs(**QUICK, forster_radius=5.0).fit(traces(1000))
    assert other.diffusion_ == pytest.approx(seconds.diffusion_ * 25 / 1000, rel=1e-3)
    assert_allclose(other.rates_ * 1000, seconds.rates_, rtol=1e-2)
    assert_allclose(
        other.predict(traces(1000)).values / 5, seconds.predict(traces(1)).values, atol=1e-3
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_corrections_put_the_well_in_its_place():
    optics = {"gamma": 0.6, "crosstalk": 0.1, "background": (600.0, 100.0)}
    X = make_photon_traces(
        10, 10_000, potential=lambda x: 30 * (x - 0.8) ** 2, **optics, random_state=0
    )[0]
    fit, blind = (FRETDiffusionGibbs(**QUICK, **given).fit(X) for given in (optics, {}))
    assert abs(fit.minima_ - 0.8) < 4 * fit.minima_stderr_ < 0.25
    right, wrong = (abs(model.predict(X).values.mean() - 0.8) for model in (fit, blind))
    assert right < 0.03 < wrong


def test_static_molecules_do_not_constrain_d():
    X = make_photon_traces(200, 100, diffusion=0, random_state=0)[0]
    with pytest.warns(UserWarning, match="do not constrain D"):
        fit = FRETDiffusionGibbs(**QUICK).fit(X)
    assert not fit.constrained_[[0, -1]].any()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_cross_validation_chooses_the_basis():
    X = make_photon_traces(12, 20_000, random_state=0)[0]
    pipeline = make_pipeline(sd.PhotonBinner(1e-3), FRETDiffusionGibbs(**QUICK))
    search = GridSearchCV(pipeline, {"fretdiffusiongibbs__basis": ["flat", "fuzzy"]}, cv=2).fit(X)
    assert search.best_params_ == {"fretdiffusiongibbs__basis": "fuzzy"}
    assert pickle.loads(pickle.dumps(search)).score(X) == search.score(X)


def narrow_wells(x):
    return np.minimum(2 * (((x - 1) / 0.25) ** 2 - 1) ** 2, 40)


def test_bright_traces_get_finer_bins():
    X = make_photon_traces(
        45,
        2000,
        potential=narrow_wells,
        diffusion=0.3,
        dt=1e-3,
        photon_rate=10_000,
        n_substeps=20,
        random_state=0,
    )[0]
    fit = FRETDiffusionGibbs(**QUICK).fit(X)
    assert fit.bin_width_ <= 2e-3
    assert abs(fit.diffusion_ - 0.3) < 3 * fit.diffusion_stderr_


def test_background_counts_for_more_where_the_molecule_is_dim():
    optics = {"gamma": 0.3, "crosstalk": 0.05, "background": (600, 600)}
    X = make_photon_traces(
        20,
        1000,
        potential=narrow_wells,
        diffusion=0.3,
        dt=1e-3,
        n_substeps=20,
        **optics,
        random_state=0,
    )[0]
    assert_allclose(FRETDiffusionGibbs(**QUICK, **optics).fit(X).minima_, [0.75, 1.25], atol=0.03)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_list_has_the_bins_of_the_fitted_traces():
    X = sd.simulate.make_photon_traces(2, 2000, random_state=0)[0]
    fit = sd.FRETDiffusionGibbs(method="map", basis="flat", initial="uniform").fit(X)
    assert fit.score(list(X)) == fit.score(X)
    assert (fit.predict(list(X)).values == fit.predict(X).values).all()
