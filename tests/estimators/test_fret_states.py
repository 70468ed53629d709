"""FRET states, recovered from sub-step simulations, and beside the landscape."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

import skdiffusion as sd
from skdiffusion.simulate import make_photon_traces, make_state_traces
from tests.reference import JUMPS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KINDS = {
    "camera": {"noise": 0.1},
    "counts": {},
    "sparse counts": {"dt": 0.005, "n_bins": 8000, "photon_rate": 100},
    "photons": {"is_binned": False, "photon_rate": 100},
}


def jumps(seed=0, **options):
    return make_state_traces(**{"n_traces": 30, "n_bins": 400} | JUMPS | options, random_state=seed)


def assert_near(fit, **truth):
    for name, value in truth.items():
        found, error = getattr(fit, f"{name}_"), getattr(fit, f"{name}_stderr_")
        assert (np.abs(found - value) < 4.5 * error).all(), name
        assert (error < 0.15 * np.abs(value)).all(), name


@pytest.mark.parametrize("kind", KINDS)
def test_states_are_recovered(kind):
    X, truth = jumps(**KINDS[kind])
    fit = sd.FRETStateHMM(forster_radius=5).fit(X)
    assert (fit.n_components_, fit.converged_) == (2, True)
    assert_near(fit, efficiency=[0.25, 0.7], rates=[[-1, 1], [2, -2]], dwell_times=[1, 0.5])
    assert_near(fit, stationary=[2 / 3, 1 / 3], distance=5 * np.array([3, 3 / 7]) ** (1 / 6))
    assert fit.log_likelihood_ == pytest.approx(fit.score_samples(X).sum())
    assert sd.metrics.step_accuracy(truth, fit.predict(X)) > 0.93
    assert fit.dwell_times(X)["duration"].sum() == pytest.approx(X.durations.sum())
    assert sd.diagnostics.efficiency_histogram(fit, X, random_state=0).attrs["misfit"] < 0.07
    assert_array_equal(pickle.loads(pickle.dumps(fit)).transform(X[:3]), fit.transform(X)[:3])


def test_three_states_in_a_row_get_no_shortcut():
    rates = np.array([[0, 0.6, 0], [0.3, 0, 0.8], [0, 0.9, 0]])
    X = jumps(efficiency=[0.2, 0.5, 0.8], rates=rates, noise=0.08)[0]
    with pytest.warns(sd.ModelWarning, match="cannot be told from their bound of zero"):
        fit = sd.FRETStateHMM(max_components=3).fit(X)
    assert (np.abs(fit.rates_ - rates) < 4.5 * fit.rates_stderr_)[rates > 0].all()
    assert max(fit.rates_[0, 2], fit.rates_[2, 0]) < 0.06


def test_a_camera_s_unit_and_corrections_and_threads_change_nothing():
    X = jumps(noise=0.1, n_bins=700)[0]
    plain = sd.FRETStateHMM(2).fit(X)
    seen = X.intensities.with_values(X.values @ [[1, 0.1], [0, 1.4]] + np.array([3, 5]) * X.dt)
    fit = sd.FRETStateHMM(2, gamma=1.4, crosstalk=0.1, background=(3, 5), n_jobs=2)
    assert_allclose(fit.fit(sd.IntensityTraces(seen, dt=X.dt)).rates_, plain.rates_, rtol=1e-6)
    scaled = sd.IntensityTraces([x * (1 + i) for i, x in enumerate(X)][::-1], dt=1e3 * X.dt)
    assert_allclose(1e3 * sd.FRETStateHMM(2).fit(scaled).rates_, plain.rates_, rtol=1e-6)


@pytest.mark.parametrize("is_normalised", [False, True])
def test_a_flickering_lamp_moves_no_efficiency(is_normalised):
    X = jumps(noise=0.03)[0]
    factors = np.random.default_rng(0).uniform(0.6, 1.4, len(X.values))
    factors = 1 / X.values.sum(axis=1) if is_normalised else factors
    X = sd.IntensityTraces(X.intensities.with_values(X.values * factors[:, None]), dt=X.dt)
    fit = sd.FRETStateHMM(2).fit(X)
    assert_allclose(fit.efficiency_, [0.25, 0.7], atol=0.005)
    assert is_normalised or fit.acceptor_slope_ == pytest.approx(fit.efficiency_, abs=0.02)


@pytest.mark.parametrize(("n_bins", "spread"), [(5, 0), (10, 0.3)])
def test_short_camera_traces_split_no_state(n_bins, spread):
    X = jumps(n_traces=10_000 // n_bins, n_bins=n_bins, noise=0)[0]
    random = np.random.default_rng(0)
    noises = 0.1 * X.values.sum(axis=1).mean() * random.lognormal(0, spread, (len(X), 1, 1))
    X = sd.IntensityTraces(random.normal(X.values.reshape(len(X), -1, 2), noises), dt=X.dt)
    fit = sd.FRETStateHMM().fit(X)
    assert fit.n_components_ == 2
    assert_near(fit, efficiency=[0.25, 0.7], dwell_times=[1, 0.5])
    assert_allclose(fit.noise_factor_, 1, atol=0.15)
    assert_allclose(fit.score_samples(X[:3]), fit.score_samples(X)[:3], rtol=1e-12)


def test_molecules_that_differ_widen_the_errors_and_need_a_min_gain():
    shifts = np.linspace(-0.03, 0.03, 10)
    parts = [
        jumps(i, n_traces=1, n_bins=1500, efficiency=[0.25 + x, 0.7 + x])
        for i, x in enumerate(shifts)
    ]
    X = np.concatenate([traces for traces, _ in parts])
    fit = sd.FRETStateHMM(min_gain=0.002).fit(X)
    assert fit.n_components_ == 2
    assert_allclose(fit.efficiency_stderr_, shifts.std(ddof=1) / 10**0.5, rtol=0.3)


def test_a_start_out_of_equilibrium_is_fitted():
    X, truth = jumps(n_traces=900, n_bins=20)
    fit = sd.FRETStateHMM(2).fit(X[np.array([states[0] for states in truth]) == 1])
    assert fit.initial_ == "free"
    assert fit.start_[1] > 0.85
    assert_allclose(fit.stationary_, [2 / 3, 1 / 3], atol=0.1)


def test_given_values_are_held_or_started_from():
    X = jumps(noise=0.1)[0]
    fit = sd.FRETStateHMM(fixed={"efficiency": [0.25, np.nan]}, initial="stationary").fit(X)
    assert (fit.efficiency_[0], fit.efficiency_stderr_[0], fit.n_parameters_) == (0.25, 0, 7)
    assert fit.set_params(warm_start=True).fit(X).n_iter_ <= 2
    again = sd.FRETStateHMM(2).fit(fit.sample(30, 400, random_state=0)[0])
    assert_near(again, efficiency=fit.efficiency_, rates=fit.rates_)


@pytest.mark.parametrize(
    "model", [sd.FRETStateHMM(), sd.FRETDiffusionGibbs(method="map")], ids=repr
)
def test_a_donor_alone_gets_no_distance(model):
    X = jumps(n_traces=5, efficiency=0.06, rates=0)[0]
    with pytest.warns(sd.DataWarning, match="no sign of an acceptor"):
        table = model.fit(X).summary()
    assert table.filter(like="distance").isna().all(axis=None)
    assert table["efficiency"].max() == pytest.approx(0.06, abs=0.02)


def test_other_data_than_were_fitted_are_refused():
    with pytest.raises(TypeError, match="fitted to IntensityTraces"):
        sd.FRETStateHMM(1).fit(jumps(noise=0.1)[0]).score(jumps()[0])
    with pytest.raises(ValueError, match="Trace 1 is dark"):
        sd.FRETStateHMM().fit(sd.IntensityTraces([np.ones((9, 2)), np.zeros((9, 2))], dt=1))


def as_camera(X, distances):
    efficiency = 1 / (1 + distances.values**6)
    seen = np.random.default_rng(0).normal(np.column_stack([1 - efficiency, efficiency]), 0.1)
    return sd.IntensityTraces(distances.with_values(seen), dt=X.dt)


def best_of_both(X):
    rivals = [sd.FRETStateHMM(3), sd.FRETDiffusionGibbs(method="map", initial="stationary")]
    search = GridSearchCV(Pipeline([("model", rivals[0])]), {"model": rivals}, cv=2, refit=False)
    return type(search.fit(X).best_params_["model"])


def test_a_landscape_is_found_in_intensities():
    X, distances = make_photon_traces(20, 1000, dt=1e-3, n_substeps=10, random_state=0)
    X = as_camera(X, distances)
    fit = sd.FRETDiffusionGibbs(method="map", initial="stationary").fit(X)
    assert abs(fit.diffusion_ - 0.98) < 4 * fit.diffusion_stderr_ < 0.4
    assert fit._noise[0] == pytest.approx(1, abs=0.1)
    assert np.isfinite(fit.rates_).all()
    assert fit.score(X) > sd.FRETStateHMM(3).fit(X).score(X)
    assert isinstance(fit.sample(2, 50, random_state=0)[0], sd.IntensityTraces)


def test_on_jumps_the_states_win_and_the_landscape_gives_no_rates():
    X = jumps(n_traces=10, noise=0.1)[0]
    assert best_of_both(X) is sd.FRETStateHMM
    with pytest.warns(sd.ModelWarning, match="rates are not given.*FRETStateHMM"):
        fit = sd.FRETDiffusionGibbs(method="map", initial="stationary").fit(X)
    assert np.isnan(fit.rates_).all()
    assert_allclose(fit.efficiency_, [0.7, 0.25], atol=0.03)


@pytest.mark.parametrize(
    ("noises", "gain", "gamma", "expected"),
    [
        ([0.05, 0.12], 1.0, 1.0, [0.3, 0.7]),
        ([0.08, 0.08], 0.5, 0.5, [0.3, 0.7]),
        ([0.08, 0.08], 2.0, 1.0, [0.6 / 1.3, 1.4 / 1.7]),
    ],
    ids=["unequal noise", "gamma given", "states differ in brightness"],
)
def test_efficiencies_do_not_lean_on_the_total(noises, gain, gamma, expected):
    clean = sd.simulate.make_state_traces(
        60, 300, efficiency=[0.3, 0.7], rates=[[0, 0.5], [1, 0]], noise=0, random_state=0
    )[0]
    light = clean.values / clean.values.sum(axis=1, keepdims=True) * [1, gain]
    light += np.random.default_rng(0).normal(size=light.shape) * noises
    X = sd.IntensityTraces(clean.intensities.with_values(light), dt=clean.dt)
    fit = sd.FRETStateHMM(2, gamma=gamma, initial="stationary").fit(X)
    assert fit.efficiency_ == pytest.approx(expected, abs=0.006)
    assert fit.score_samples(X).sum() == pytest.approx(fit.log_likelihood_)


def test_given_efficiencies_of_a_camera_may_lie_just_outside_the_unit_interval():
    states = [-0.01, 1.01], [[0, 1], [2, 0]]
    model = sd.FRETStateHMM.from_parameters(*states, noise_factor=1, acceptor_slope=[-0.02, 1.0])
    assert model.efficiency_.tolist() == states[0]
    with pytest.raises(ValueError, match="not negative"):
        sd.FRETStateHMM.from_parameters(*states)


@pytest.mark.parametrize("photons", [1000, 20_000])
def test_bins_full_of_photons(photons):
    random, n_substeps = np.random.default_rng(photons), 500
    dwells = random.exponential([10 * n_substeps, 5 * n_substeps], (20, 40, 2)).astype(int)
    paths = [np.repeat([0.25, 0.7] * 40, row.ravel())[: 100 * n_substeps] for row in dwells]
    acceptor = random.binomial(photons, np.reshape(paths, (20, 100, -1)).mean(axis=-1))
    fit = sd.FRETStateHMM(2, dt=0.01).fit(list(np.stack([photons - acceptor, acceptor], axis=-1)))
    assert_near(fit, efficiency=[0.25, 0.7], rates=[[-10, 10], [20, -20]])


def test_brief_excursions_in_bright_bins_are_no_further_state():
    X = jumps(n_traces=8, rates=[[0, 3], [4, 0]], photon_rate=10_000)[0]
    fit = sd.FRETStateHMM(max_components=3).fit(X)
    assert fit.n_components_ == 2
    assert_near(fit, efficiency=[0.25, 0.7], rates=[[-3, 3], [4, -4]])


def test_the_search_goes_past_too_few_states_that_switch_rapidly():
    efficiency, rates = [0.2, 0.65, 0.8], np.full((3, 3), 0.3)
    X = jumps(n_traces=8, n_bins=200, efficiency=efficiency, rates=rates, photon_rate=3000)[0]
    assert_allclose(sd.FRETStateHMM().fit(X).efficiency_, efficiency, atol=0.01)
