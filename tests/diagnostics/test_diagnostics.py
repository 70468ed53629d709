from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import ks_2samp, rayleigh

import skdiffusion as sd
from skdiffusion import diagnostics
from skdiffusion.diagnostics._split_half import split_half_statistics
from skdiffusion.simulate import make_position_dependent_tracks, make_tracks
from tests.reference import switching_case

PAPER = {"diffusion": 0.5, "localization_error": 0.5**0.5, "n_dims": 1}


@given(st.integers(0, 99), st.sampled_from([0, 0.3]))
def test_msd_is_the_mean_over_the_pairs_that_exist(seed, missing):
    X, truth = switching_case(seed, 5, (1, 12), missing=missing, rates=[[0, 9], [9, 0]])
    squares = {}
    for index, (track, frames, states) in enumerate(zip(X, X.frames, truth.states, strict=True)):
        for i, j in combinations(range(len(track)), 2):
            stays = [("state", states[i])] * (len(set(states[i:j])) == 1)
            for group in [("all", None), ("track", index), *stays]:
                squares.setdefault((*group, frames[j] - frames[i]), []).append(
                    sum((track[j] - track[i]) ** 2)
                )
    tables = {
        "all": diagnostics.msd(X, 11),
        "track": diagnostics.msd(X, 11, per_track=True),
        "state": diagnostics.msd(X, 11, states=truth.states),
    }
    for (kind, group, lag), values in squares.items():
        row = tables[kind].loc[lag if kind == "all" else (group, lag)]
        assert_allclose(
            row[["lag_time", "msd", "count"]], [lag * X.dt, np.mean(values), len(values)]
        )
    assert sum(table["count"].sum() for table in tables.values()) == sum(map(len, squares.values()))


def test_msd_with_every_other_frame_missing_and_a_huge_jump():
    table = diagnostics.msd(sd.Trajectories([[0.0, 1, 3, 9]], frames=[[0, 2, 4, 10**9]]), 2)
    assert_allclose(table[["msd", "count"]], [[np.nan, 0], [2.5, 2]])


def test_errors_match_the_scatter():
    X = make_tracks(
        40 * 200, (3, 30), localization_error=0.5, missing=0.1, n_substeps=8, random_state=0
    )[0]
    parts = [X[start : start + 40] for start in range(0, len(X), 40)]
    for function, name in [
        (diagnostics.msd, "msd"),
        (diagnostics.covariance_estimate, "diffusion"),
    ]:
        values, errors = np.transpose([function(part)[[name, f"{name}_stderr"]] for part in parts])
        assert_allclose(values.std(axis=1) / errors.mean(axis=1), 1, atol=0.2)
    assert_allclose(
        diagnostics.covariance_estimate(X)[["diffusion", "localization_error"]],
        [[1, 0.5]],
        rtol=0.02,
    )
    assert diagnostics.covariance_estimate(X, per_track=True)["diffusion"].mean() == pytest.approx(
        1, rel=0.03
    )


def test_more_lags_are_suggested_for_longer_memory():
    def usual(size):
        sets = (make_tracks(500, 40, confinement=size, random_state=i)[0] for i in range(5))
        return np.median([diagnostics.suggest_n_lags(X) for X in sets])

    assert usual(np.inf) == 2 < 5 < usual(5)


def test_jump_lengths_follow_rayleighs_law():
    X = make_tracks(2000, 20, blur=0, missing=0.2, random_state=0)[0]
    table = diagnostics.jump_lengths(
        X, sd.DiffusionMLE(blur=0, localization_error=0).fit(X), lag=2, bins=15, random_state=0
    )
    for name in ("density", "model_density"):
        assert_allclose(table[name], rayleigh.pdf(table["length"], scale=2), atol=0.015)


@given(st.lists(st.lists(st.integers(-3, 3), max_size=9), min_size=1, max_size=5))
def test_split_half_statistics_equal_scipys(tracks):
    steps = sd.Ragged([np.array(track, dtype=float).reshape(-1, 1) for track in tracks])
    halves = [
        (track[: len(track) // 2], track[len(track) // 2 :][: len(track) // 2]) for track in tracks
    ]
    expected = [ks_2samp(*pair).statistic if pair[0] else np.nan for pair in halves]
    assert_allclose(split_half_statistics(steps), expected)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("make", "options", "check"),
    [
        (make_tracks, {"alpha": 1.5}, "correlation_2_to_4"),
        (make_position_dependent_tracks, {}, "quality_factors"),
    ],
)
def test_checks_flag_what_is_not_free_diffusion(make, options, check):
    X = make(1000, (4, 101), **PAPER, **options, random_state=0)[0]
    assert (
        diagnostics.check_model(sd.DiffusionMLE().fit(X), X, n_repeats=2, random_state=0).loc[
            check, "pvalue"
        ]
        < 1e-6
    )


def test_checks_pass_ordinary_diffusion_at_their_rate():
    pvalues = []
    for seed in range(60):
        X = make_tracks(60, (4, 30), **PAPER, missing=0.1, n_substeps=8, random_state=seed)[0]
        fit = sd.DiffusionMLE().fit(X)
        halves = diagnostics.split_half_test(fit, X, n_simulations=39, random_state=seed)
        pvalues.append(
            [*diagnostics.check_model(fit, X, random_state=seed)["pvalue"], halves.pvalue]
        )
    assert (np.less(pvalues, 0.05).mean(axis=0) <= 0.12).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "model",
    [
        sd.DiffusionMLE(),
        sd.DiffusionMixtureEM(1),
        sd.DiffusionHMM(1),
        sd.GammaMixtureHMM(1),
        sd.PEMv2(1, bin_size=50),
        sd.DiffusionSpectrum(),
        sd.DriftDiffusionGibbs(method="map", n_basis=1),
    ],
    ids=lambda model: type(model).__name__,
)
def test_any_fitted_estimator_gives_reference_distributions(model):
    X = make_tracks(200, (1, 20), blur=0, missing=0.05, dt=0.1, random_state=0)[0]
    means = (
        diagnostics.reference_distributions(model.fit(X), X, random_state=0)
        .groupby("source")
        .mean()
    )
    assert_allclose(means.loc["model"], means.loc["data"], atol=0.08)


def test_time_windows_stay_within_their_trace():
    X = sd.PhotonTraces([[[4, 0], [0, 0], [0, 0], [0, 0]], [[0, 4]]], dt=1)
    assert_allclose(diagnostics.time_window_distance(X, 2).values, [2.2, 2.2, np.nan, np.nan, 0])


def test_msd_of_the_beads(samples):
    X = sd.read_tracks(
        samples / "trackpy/bulk_water_drift_subtracted_all.csv", pixel_size=100 / 285, dt=1 / 24
    )
    table = diagnostics.msd(X, 100)
    exponent, offset = np.polyfit(np.log(table["lag_time"]), np.log(table["msd"]), 1)
    assert_allclose([np.exp(offset), exponent], [1.606, 1.077], atol=0.001)


def test_errors_hold_when_one_track_outweighs_the_rest():
    data = [
        make_tracks(4, [500, 4, 4, 4], **PAPER, n_substeps=8, random_state=seed)[0]
        for seed in range(60)
    ]
    for name, results in {
        "diffusion": [diagnostics.covariance_estimate(X).iloc[0] for X in data],
        "msd": [diagnostics.msd(X, 1).iloc[0] for X in data],
    }.items():
        values, errors = np.array([row[[name, f"{name}_stderr"]] for row in results]).T
        assert values.std() / errors.mean() == pytest.approx(1, abs=0.3)
