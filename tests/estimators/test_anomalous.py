"""Anomalous states, recovered from sub-step simulations."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import skdiffusion as sd
from skdiffusion.models.anomalous.mislinks import Mislinks
from skdiffusion.models.anomalous.segments import merged
from skdiffusion.simulate import make_tracks
from tests.kernels.test_free_diffusion import prepared
from tests.reference import ANOMALOUS_CASE, anomalous_case

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def case():
    X, truth = anomalous_case(0, 150, 150, diffusion_spread=[0.2, 0.4], alpha_spread=[0.1, 0.15])
    return X, truth, sd.AnomalousHMM().fit(X)


def test_states_are_recovered_through_blur_and_gaps(case):
    X, truth, fit = case
    assert (fit.n_components_, fit.converged_) == (2, True)
    expected = {name: ANOMALOUS_CASE[name] for name in ("diffusion", "alpha", "localization_error")}
    expected |= {"rates": [[-1, 1], [1.5, -1.5]], "dwell_times": [1, 1 / 1.5]}
    expected |= {"diffusion_spread": [0.2, 0.4], "alpha_spread": [0.1, 0.15]}
    for name, value in expected.items():
        found, error = getattr(fit, f"{name}_"), getattr(fit, f"{name}_stderr_")
        assert (np.abs(found - value) < 4 * error).all(), name
        assert (error < 0.3 * np.abs(value)).all(), name
    assert fit.log_likelihood_ == pytest.approx(fit.score_samples(X).sum())
    assert sd.metrics.step_accuracy(truth.states, fit.predict(X)) > 0.92
    assert "D (µm²/s^α)" in fit.summary()


def test_segments_cover_their_tracks_and_their_errors_the_truth(case):
    X, truth, fit = case
    named = sd.Trajectories(X, frames=X.frames, ids=[f"m{i}" for i in range(len(X))], dt=X.dt)
    table = fit.estimate_segments(named, min_steps=4)
    rows, steps = table["track"].str[1:].astype(int), table["stop"] - table["start"]
    assert_array_equal(steps.groupby(rows).sum(), X.lengths - 1)
    assert_array_equal(table["start"], table.groupby(rows)["stop"].shift(fill_value=0))
    assert steps.min() == 4
    assert table.groupby(["track", "state"])["alpha"].nunique().max() == 1
    for name, own in ("alpha", truth.alpha), ("diffusion", truth.diffusion):
        misses = np.abs(table[name] - own[rows, table["state"]])
        assert 0.87 < (misses < 1.96 * table[f"{name}_stderr"]).mean() < 0.995
    assert (table["mode"][table["state"] == 0] == "subdiffusive").mean() > 0.9
    unmerged = fit.estimate_segments(X, min_steps=1)
    states = np.repeat(unmerged["state"], unmerged["stop"] - unmerged["start"])
    assert_array_equal(states, fit.predict(X).values)


def test_it_passes_the_checks_and_beats_free_diffusion(case):
    X, _, fit = case
    assert sd.diagnostics.check_model(fit, X, n_repeats=2, random_state=0)["pvalue"].min() > 1e-4
    assert fit.score(X) > sd.DiffusionHMM(2).fit(X).score(X) + 1
    assert_array_equal(pickle.loads(pickle.dumps(fit)).score_samples(X), fit.score_samples(X))


def test_the_unit_of_time_changes_only_the_unit_of_d(case):
    X, _, fit = case
    other = sd.AnomalousHMM().fit(sd.Trajectories(X, frames=X.frames, dt=20.0))
    order = np.argsort(other.alpha_)
    assert_allclose(other.alpha_[order], fit.alpha_, atol=1e-4)
    assert_allclose(other.diffusion_[order] * 1e3**fit.alpha_, fit.diffusion_, rtol=1e-3)


@pytest.mark.parametrize("n_dims", [1, 3])
def test_free_diffusion_is_one_normal_state(n_dims):
    X = anomalous_case(0, 150, 150, diffusion=0.3, alpha=1, rates=None, n_dims=n_dims)[0]
    fit = sd.AnomalousHMM().fit(X)
    assert fit.n_components_ == 1
    assert abs(fit.alpha_ - 1) < 4 * fit.alpha_stderr_ < 0.1
    assert (fit.estimate_segments(X)["mode"] == "normal").mean() > 0.85


@pytest.mark.parametrize(
    ("slow", "mode"),
    [
        ({"diffusion": [0, 1], "alpha": 1}, "immobile"),
        ({"diffusion": [0.2, 1], "alpha": 1, "confinement": [0.25, np.inf]}, "confined"),
        ({"diffusion": [0.02, 1], "alpha": [0.4, 1]}, "subdiffusive"),
    ],
)
def test_modes_of_a_slow_state(slow, mode):
    X = anomalous_case(0, 60, 150, **slow, missing=0)[0]
    table = sd.AnomalousHMM(2).fit(X).estimate_segments(X)
    shares = table.groupby("state")["mode"].value_counts(normalize=True)
    assert shares[0, mode] > 0.8
    assert shares[1, "normal"] > 0.7


def test_given_values_are_held_or_started_from(case):
    X, _, fit = case
    fixed = {"diffusion": [0.02, np.nan], "alpha": [np.nan, 1.2], "alpha_spread": 0}
    held = sd.AnomalousHMM(fixed=fixed).fit(X)
    assert (held.diffusion_[0], held.alpha_[1], *held.alpha_spread_) == (0.02, 1.2, 0, 0)
    assert (held.diffusion_stderr_[0], held.alpha_stderr_[1]) == (0, 0)
    assert abs(held.alpha_[0] - 0.5) < 0.05
    assert held.n_parameters_ == fit.n_parameters_ - 4
    warm = pickle.loads(pickle.dumps(fit)).set_params(warm_start=True).fit(X)
    assert warm.n_iter_ <= 5
    assert_allclose(warm.alpha_, fit.alpha_, atol=1e-3)


def test_repeated_positions_count_among_the_steps_of_segments():
    X = make_tracks(40, 30, diffusion=[0.02, 1], rates=[[0, 0.1], [0.1, 0]], random_state=0)[0]
    held = [np.repeat(track, 1 + (np.arange(30) % 4 == 1), axis=0) for track in X]
    fit = sd.AnomalousHMM(2).fit(held)
    table = fit.estimate_segments(held, min_steps=1)
    states = np.repeat(table["state"], table["stop"] - table["start"])
    assert_array_equal(states, fit.predict(held).values)


@given(
    st.lists(st.lists(st.integers(0, 2), max_size=12), min_size=1, max_size=4), st.integers(1, 5)
)
def test_merging_leaves_no_short_stay_and_keeps_long_ones(paths, min_steps):
    states = sd.Ragged([np.array(path, dtype=int) for path in paths])
    result = merged(states, 0.1 + 0.7 * np.eye(3)[states.values], min_steps)
    for ragged in states, result:
        starts = ragged.run_starts()
        lengths = np.diff(starts, append=len(ragged.values))
        is_long = np.repeat(lengths >= min_steps, lengths)
        assert_array_equal(result.values[is_long], ragged.values[is_long])
    assert (lengths >= np.minimum(min_steps, states.lengths[states.owners[starts]])).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"localization_error": "per_point"}, "one error"),
        ({"blur": 0.2}, "at most 1/6"),
        ({"fixed": {"alpha": 2}}, "between 0 and 2"),
    ],
)
def test_what_it_cannot_do_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        sd.AnomalousHMM(**arguments).fit(make_tracks(5, 5)[0])


def test_gross_mislinks_change_no_estimate(case):
    X, _, clean = case
    tracks = [np.array(track) for track in X]
    tracks[3][40:] += 50
    tracks[7][20] += [0, 8]  # a jump and its return
    mislinked = sd.Trajectories(tracks, frames=X.frames, dt=X.dt)
    with pytest.warns(sd.DataWarning, match="3 lone step"):
        fit = sd.AnomalousHMM().fit(mislinked)
    for name in ("diffusion", "alpha", "localization_error", "rates"):
        shift = getattr(fit, f"{name}_") - getattr(clean, f"{name}_")
        assert (np.abs(shift) < 0.3 * getattr(clean, f"{name}_stderr_")).all(), name
    assert fit.log_likelihood_ == pytest.approx(fit.score_samples(mislinked).sum())
    assert (fit.estimate_segments(mislinked)["mode"] == "confined").mean() < 0.05
    for decode in ("posterior", "viterbi"):
        states = fit.set_params(decode=decode).predict(mislinked)
        assert (states.values == clean.predict(X).values).mean() > 0.97


def test_a_rare_run_of_long_steps_is_no_mislink():
    steps = np.random.default_rng(0).normal(size=(40, 100, 2))
    steps[0, 50:60] = 30
    chunks = sd.AnomalousHMM()._begin_fit(steps.cumsum(axis=1), None)[0]
    mislinks, count = Mislinks.fit(chunks)
    assert count == 0
    assert np.sqrt(chunks.items[0].squares.max()) > mislinks.limit


@pytest.mark.parametrize("weight", [1, 1e-12])
def test_a_rare_short_track_of_long_steps_is_no_mislink(weight):
    steps = np.random.default_rng(0).normal(size=(900, 3, 2))
    steps[0], steps[1, 1] = 30, 30
    chunks = sd.AnomalousHMM()._begin_fit(steps.cumsum(axis=1), np.full(900, weight))[0]
    assert Mislinks.fit(chunks)[1] / weight == pytest.approx(1)


@pytest.mark.parametrize("n_dims", [1, 2, 3])
def test_the_density_of_a_mislink_integrates_to_its_probability(n_dims):
    radii = np.geomspace(4, 4e7, 4000)
    tracks = np.zeros((len(radii), 2, n_dims))
    tracks[:, 1, 0] = radii
    densities = np.exp(
        Mislinks(4, 0.01).log_densities(prepared(sd.Trajectories(tracks)), radii > 0)
    )
    spheres = [2, 2 * np.pi, 4 * np.pi][n_dims - 1] * radii ** (n_dims - 1)
    assert np.trapezoid(densities * spheres, radii) == pytest.approx(0.01, rel=1e-3)
