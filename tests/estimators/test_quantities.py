"""Every published quantity: its unit, its value, and its place in the tables.

No case is symmetric and no frame interval is near 1, so a swap or a missing factor shows.
"""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import expm
from sklearn.base import clone

import skdiffusion as sd
from skdiffusion.simulate import make_langevin_tracks, make_photon_traces, make_tracks

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DT, ERROR = 0.02, 0.03
CAMERA = {"dt": DT, "localization_error": ERROR, "n_substeps": 16, "random_state": 0}
DIFFUSION, RATES = np.array([0.02, 0.8]), np.array([[-1.0, 1.0], [4.0, -4.0]])
RADIUS = 5.4


def assert_recovers(fit, precision=0.25, **truths):
    """Each result lies within 4 standard errors of its truth, and those errors are small."""
    for name, truth in truths.items():
        value, error = getattr(fit, f"{name}_"), getattr(fit, f"{name}_stderr_")
        assert np.all(abs(value - truth) < 4 * error), (name, value, error)
        assert np.all(error < precision * np.abs(truth)), (name, error)


def assert_summarises(fit, columns):
    """``columns`` maps a label to a result; each standard error stands under its own label."""
    table = fit.summary()
    for label, name in columns.items():
        assert_allclose(table[label], getattr(fit, f"{name}_"))
        if hasattr(fit, f"{name}_stderr_"):
            twin = re.sub(r"( \(.*\))?$", r" stderr\1", label, count=1)
            assert_allclose(table[twin], getattr(fit, f"{name}_stderr_"))


def assert_summarises_rates(fit):
    table = fit.summary()
    for source, target in np.argwhere(~np.eye(fit.n_components_, dtype=bool)):
        row = table.loc[source, [f"rate to {target} (1/s)", f"rate to {target} stderr (1/s)"]]
        assert_allclose(row, [fit.rates_[source, target], fit.rates_stderr_[source, target]])


def assert_describes_draws(fit, **results):
    for name, (value, error) in results.items():
        draws, row = fit.draws_[name], fit.posterior_.loc[name]
        assert_allclose([draws.mean(), row["mean"]], value)
        assert_allclose([draws.std(), row["sd"]], error, rtol=0.05)
        assert_allclose(row[["lower", "upper"]], draws.quantile([0.025, 0.975]))


# Units: the same data in other units must give the same results in those units.

LENGTH, TIME = 8.0, 1 / 64
# The powers of length and time in a name. Whatever is not listed must not change at all.
POWERS = {
    "spread": (0, 0),
    "diffusion|grid": (2, -1),
    "localization_error|confinement|limits|distance|focal_edge": (1, 0),
    "covariances|msd|means|scales": (2, 0),
    "rates|k_on|k_off|bleaching_rate": (0, -1),
    "dwell_times|duration|lag_time|^dt|bin_width": (0, 1),
}
FRET_POWERS = {"grid|minima|barriers": (1, 0), "stationary_density": (-1, 0)} | POWERS
# Log densities are shifted rather than scaled, and the count of iterations is no result.
UNSCALED = "log_likelihood|log_evidence|n_iter"


def published(fit, X):
    """Return the numbers in all public attributes and in the columns of all tables."""
    found = {name: value for name, value in vars(fit).items() if re.fullmatch("[a-z].*_", name)}
    for method in ("estimate_tracks", "estimate_states", "dwell_times"):
        if hasattr(fit, method):
            found[f"{method}()"] = getattr(fit, method)(X)
    found.pop("selection_", None)
    if "posterior_" in found:
        found["posterior_"] = found["posterior_"][["mean", "sd", "lower", "upper"]].T
    numbers = {}
    for source, value in found.items():
        columns = value.items() if isinstance(value, pd.DataFrame) else [(source, value)]
        for name, column in columns:
            if not isinstance(column, tuple) and np.asarray(column).dtype.kind in "biuf":
                numbers[source, name] = np.asarray(column, dtype=float)
    return numbers


def assert_converted(first, second, powers):
    assert first.keys() == second.keys()
    for (source, name), value in first.items():
        if re.search(UNSCALED, name):
            continue
        length, time = next((p for key, p in powers.items() if re.search(key, name)), (0, 0))
        converted = second[source, name] / LENGTH**length
        # The D of fBm is per second to the power alpha, which also enters its standard error.
        prefix, _, suffix = name.partition("diffusion")
        alpha = first.get((source, f"{prefix}alpha"), first.get(("alpha_", "alpha_")))
        if "diffusion" in name and alpha is not None:
            time = -np.nan_to_num(alpha, nan=1)
            converted = np.where(("stderr" in suffix) & (time != -1), value * TIME**time, converted)
        assert_allclose(converted / TIME**time, value, 0.02, 1e-6, err_msg=f"{name} in {source}")


SHORT_CHAINS = {"n_burn_in": 10, "n_draws": 20, "random_state": 0}


@pytest.mark.parametrize(
    "estimator",
    [
        sd.DiffusionMLE(),
        sd.DiffusionMLE("confined"),
        sd.DiffusionMLE("fbm"),
        sd.DiffusionMixtureEM(2, random_state=0),
        sd.DiffusionSpectrum(),
        sd.DiffusionHMM(2, random_state=0),
        sd.TwoStateHMM(random_state=0),
        sd.TwoStateHMM(method="mcmc", **SHORT_CHAINS),
        sd.DiffusionHMM(2, spread=True, mislinks=True, focal_depth=np.inf),
        sd.DiffusionMixtureEM(1, spread=True),
        sd.GammaMixture(2, random_state=0),
        sd.GammaMixtureHMM(2, random_state=0),
        sd.ModeSelectorBIC(),
        sd.PEMv2(2, n_lags=2, bin_size=10, n_perturbations=0, random_state=0),
        sd.DriftDiffusionGibbs(n_basis=2, **SHORT_CHAINS),
    ],
    ids=lambda estimator: repr(estimator).split(",")[0],
)
def test_results_are_in_the_units_of_the_tracks(estimator):
    X = make_tracks(40, 31, diffusion=DIFFUSION, rates=RATES, **CAMERA)[0]
    first = sd.Trajectories(X, dt=1.0)
    second = sd.Trajectories(X.positions * LENGTH, dt=TIME)
    fits = [clone(estimator).fit(data) for data in (first, second)]
    assert_converted(published(fits[0], first), published(fits[1], second), POWERS)
    # A density of squared steps in 2-D has the same unit as one of steps.
    shift = (X.lengths - 1) * 2 * np.log(LENGTH)
    assert_allclose(fits[1].score_samples(second) + shift, fits[0].score_samples(first), 1e-4)
    if hasattr(fits[1], "log_likelihood_"):
        assert fits[1].log_likelihood_ + shift.sum() == pytest.approx(fits[0].log_likelihood_)


def tilted_wells(x):
    return np.minimum(2.5 * (((x - 1) / 0.25) ** 2 - 1) ** 2 + 2 * x, 40)


@pytest.fixture(scope="module")
def photons():
    settings = {"potential": tilted_wells, "diffusion": 0.3, "dt": 1e-3, "n_substeps": 10}
    return make_photon_traces(40, 1000, **settings, photon_rate=8000, random_state=0)


@pytest.mark.parametrize("method", ["map", "gibbs"])
def test_results_are_in_the_units_of_the_photons_and_the_forster_radius(photons, method):
    first = photons[0][:5]
    second = sd.PhotonTraces(first, dt=first.dt * TIME)
    settings = {"initial": "stationary", "n_basis": 8, "n_cells": 24, "n_burn_in": 2, "n_draws": 6}
    plain = sd.FRETDiffusionGibbs(method=method, **settings, random_state=0).fit(first)
    fit = clone(plain).set_params(forster_radius=LENGTH).fit(second)
    assert_converted(published(plain, first), published(fit, second), FRET_POWERS)
    for own, other in zip(fit.predict(second, True), plain.predict(first, True), strict=True):
        assert np.allclose(own / LENGTH, other, rtol=1e-3)
    paths = fit.sample_paths(second, 5, random_state=0)
    assert paths.mean() == pytest.approx(fit.predict(second).mean(), rel=0.03)
    if method == "gibbs":
        assert fit.posterior_.loc["minima_0", "mean"] == pytest.approx(fit.minima_[0])
        assert fit.draws_["diffusion"].mean() == pytest.approx(fit.diffusion_)


# Values: each result against the truth, and against the others that define it.


@pytest.mark.parametrize(
    ("model", "shape", "labels"),
    [
        ("normal", {}, {"D (µm²/s)": "diffusion"}),
        ("confined", {"confinement": 0.8}, {"confinement (µm)": "confinement"}),
        ("fbm", {"alpha": 1.4}, {"D (µm²/s^α)": "diffusion", "α": "alpha"}),
    ],
)
def test_one_population(model, shape, labels):
    # An error that is not small beside a step, so that a single track can measure it.
    truths = {"diffusion": 0.3, "localization_error": 0.05} | shape
    X = make_tracks(60, 200, **CAMERA | truths)[0]
    fit = sd.DiffusionMLE(model).fit(X)
    assert_recovers(fit, **truths)
    assert_summarises(fit, labels | {"localisation error (µm)": "localization_error"})
    assert (fit.dt_, fit.n_dims_, fit.n_parameters_) == (DT, 2, 2 + len(shape))

    table = fit.estimate_tracks(X)
    assert_array_equal(table["n_steps"], X.lengths - 1)
    assert_allclose(fit.predict(X), table["diffusion"])
    assert (table["log_likelihood"] > fit.score_samples(X) - 1e-6).all()
    for name, truth in truths.items():
        error = getattr(fit, f"{name}_stderr_")
        assert table[name].median() == pytest.approx(truth, abs=5 * error)
        assert table[f"{name}_stderr"].median() == pytest.approx(error * np.sqrt(len(X)), rel=0.3)

    selector = sd.ModeSelectorBIC().fit(X[:12])
    modes = selector.estimate_tracks(X[:12])
    chosen, row = modes["mode"] == model, selector.summary(X[:12]).loc[model]
    for name in table.columns.drop("n_steps"):
        assert_allclose(modes[f"{model}_{name}"], table[name][:12], rtol=0.01)
        assert_array_equal(modes[name][chosen], modes[f"{model}_{name}"][chosen])
    shares = modes[[f"probability_{mode}" for mode in selector.classes_]]
    assert_allclose(shares, selector.predict_proba(X[:12]))
    assert_allclose(modes["log_evidence"], selector.score_samples(X[:12]))
    assert (row["tracks"], row["fraction of tracks"]) == (chosen.sum(), chosen.mean())
    for label, name in {
        "median D (µm²/s; fBm: per s^α)": "diffusion",
        "median localisation error (µm)": "localization_error",
        "median confinement (µm)": "confinement",
        "median α": "alpha",
    }.items():
        assert_allclose(row[label], modes[name][chosen].dropna().median())


@pytest.fixture(scope="module")
def populations():
    """A quarter of the tracks are slow, and so long that they hold half of the steps."""
    labels = np.repeat([0, 1], [150, 450])
    settings = {"diffusion": [0.05, 2.0], "weights": np.eye(2)[labels]}
    return make_tracks(600, np.where(labels, 11, 31), **settings, **CAMERA)[0]


def test_mixture(populations):
    fit = sd.DiffusionMixtureEM(2, random_state=0).fit(populations)
    assert_recovers(fit, diffusion=[0.05, 2], weights=[0.25, 0.75], step_fractions=[0.5, 0.5])
    assert fit.localization_error_[0] == pytest.approx(ERROR, rel=0.1)
    assert_allclose(fit.weights_stderr_, np.sqrt(0.25 * 0.75 / 600), rtol=0.05)
    columns = {"D (µm²/s)": "diffusion", "localisation error (µm)": "localization_error"}
    fractions = {"fraction of tracks": "weights", "fraction of steps": "step_fractions"}
    assert_summarises(fit, columns | fractions)
    test = fit.goodness_of_fit(populations)
    assert_allclose(fit.selection_.loc[2, ["kuiper", "kuiper_pvalue"]], test, rtol=1e-4)


def test_spectrum(populations):
    X = populations[:450]
    fit = sd.DiffusionSpectrum().fit(X)
    slow = fit.grid_ < 0.3
    assert_allclose([fit.weights_[slow].sum(), fit.occupations_[slow].sum()], [1 / 3, 0.6], 0.03)
    for part, truth in ((slow, 0.05), (~slow, 2)):
        mean = np.average(fit.grid_[part], weights=fit.occupations_[part])
        assert mean == pytest.approx(truth, rel=0.15)
    assert_allclose(fit.predict(X), fit.predict_proba(X) @ fit.grid_)
    fractions = {"fraction of tracks": "weights", "fraction of steps": "occupations"}
    assert_summarises(fit, {"D (µm²/s)": "grid"} | fractions)


@pytest.mark.parametrize(
    ("estimator", "n_parameters"),
    [
        (sd.DiffusionMixtureEM(max_components=2, random_state=0), [2, 5]),
        (sd.DiffusionHMM(max_components=2, random_state=0), [2, 5]),
        (sd.PEMv2(max_components=2, n_lags=2, n_perturbations=0, random_state=0), [3, 7]),
        (sd.GammaMixture(max_components=2, random_state=0), [2, 5]),
    ],
    ids=lambda item: type(item).__name__,
)
def test_criteria(estimator, n_parameters, populations):
    X = populations[100:250]
    fit, n_steps = estimator.fit(X), (X.lengths - 1).sum()
    table = fit.selection_
    assert table["n_parameters"].tolist() == n_parameters
    count, deviance = table["n_parameters"], -2 * table["log_likelihood"]
    assert_allclose(table["bic"], deviance + count * np.log(n_steps))
    assert_allclose(table["aic"], deviance + 2 * count)
    assert_allclose(table["aicc"] - table["aic"], 2 * count * (count + 1) / (n_steps - count - 1))
    weights = np.exp((table["aicc"].min() - table["aicc"]) / 2)
    assert_allclose(table["akaike_weight"], weights / weights.sum())
    own = [fit.log_likelihood_, fit.n_parameters_, fit.bic(X), fit.aic(X)]
    assert_allclose(table[["log_likelihood", "n_parameters", "bic", "aic"]].loc[2], own, atol=0.2)
    assert fit.log_likelihood_ == pytest.approx(fit.score_samples(X).sum())


def test_pem(populations):
    fit = sd.PEMv2(2, n_lags=2, n_perturbations=0, random_state=0).fit(populations)
    motion = 2 * np.array([[0.05], [2]]) * DT
    msd = 2 * (motion * (np.arange(1, 4) - 1 / 3) + 2 * ERROR**2)
    assert_recovers(fit, diffusion=[0.05, 2], weights=[0.25, 0.75], msd=msd)
    covariances = motion * [2 / 3, 1 / 6, 0] + ERROR**2 * np.array([2, -1, 0])
    assert (abs(fit.covariances_ - covariances) < 4 * fit.covariances_stderr_).all()
    assert_allclose(fit.msd_stderr_[:, 0], 2 * fit.covariances_stderr_[:, 0], rtol=1e-4)
    assert_allclose(fit.diffusion_, (fit.msd_[:, 1] - fit.msd_[:, 0]) / (4 * DT))
    assert (fit.lag_time_, fit.bin_size_, fit.transmat_.tolist()) == (DT, None, [[1, 0], [0, 1]])
    assert_summarises(fit, {"apparent D (µm²/s)": "diffusion", "fraction of tracks": "weights"})

    states = fit.estimate_states(populations)
    assert (states["mode"] == "normal").all()
    assert (states["bic_normal"] == 0).all()
    assert (states["bic_immobile"] > 100).all()
    for state, row in states.iterrows():
        own = sd.DiffusionMLE().fit(populations[fit.predict(populations) == state])
        for name in ("diffusion", "diffusion_stderr", "localization_error"):
            assert row[name] == pytest.approx(getattr(own, f"{name}_"), rel=0.05)


def test_pem_counts_transitions_from_row_to_column():
    # Three slow bins and one fast one: a third of the slow bins that have a successor turn fast.
    steps = (
        np.random.default_rng(0).normal(size=(40, 40, 2)) * np.repeat([1, 30], [30, 10])[:, None]
    )
    X = sd.Trajectories(np.pad(steps, [(0, 0), (1, 0), (0, 0)]).cumsum(axis=1), dt=DT)
    fit = sd.PEMv2(2, n_lags=1, bin_size=10, n_perturbations=0, random_state=0).fit(X)
    assert_allclose(fit.transmat_[0], [2 / 3, 1 / 3])
    assert_allclose(fit.summary()["fraction of bins"], [0.75, 0.25], atol=1e-3)


def test_gamma_mixture():
    weights, diffusion = np.array([0.25, 0.75]), np.array([0.02, 2.0])
    starts = np.repeat(np.eye(2), [100, 300], axis=0)
    X = make_tracks(400, 11, diffusion=diffusion, weights=starts, dt=DT, blur=0, random_state=0)[0]
    fit = sd.GammaMixture(2, random_state=0).fit(sd.FrameAverager(1).fit_transform(X))
    means = 4 * diffusion * DT
    assert_recovers(fit, weights=weights, means=means, shapes=3, scales=means / 3)
    assert_summarises(fit, {"weight": "weights", "mean": "means", "shape": "shapes"})


@pytest.fixture(scope="module")
def switching():
    X = make_tracks(400, 40, diffusion=DIFFUSION, rates=RATES, missing=0.05, **CAMERA)[0]
    return X, sd.TwoStateHMM(random_state=0).fit(X)


def assert_kinetics(fit):
    """The truth, the definitions, and the standard errors that follow from those of the rates."""
    kinetics = {"rates": RATES, "transmat": expm(RATES * DT), "stationary": [0.8, 0.2]}
    assert_recovers(fit, **kinetics, dwell_times=[1, 0.25])
    exits, errors = -fit.rates_.diagonal(), fit.rates_stderr_.diagonal()
    assert_allclose(fit.transmat_, expm(fit.rates_ * DT))
    assert_allclose(fit.stationary_ @ fit.transmat_, fit.stationary_)
    assert_allclose(fit.dwell_times_, 1 / exits)
    assert_allclose(fit.dwell_times_stderr_, errors / exits**2, rtol=0.01)
    assert_allclose(fit.transmat_stderr_, fit.rates_stderr_ * DT, rtol=0.15)
    assert fit.effective_diffusion_ == pytest.approx(fit.stationary_ @ fit.diffusion_)
    # As many molecules leave each state as enter it, so both rates are known about equally well.
    assert errors[0] / exits[0] == pytest.approx(errors[1] / exits[1], rel=0.25)
    assert_summarises(fit, {"occupancy": "stationary", "dwell time (s)": "dwell_times"})
    assert_summarises_rates(fit)


def test_hmms(switching):
    X, two_state = switching
    for fit in (two_state, sd.DiffusionHMM(2, random_state=0).fit(X)):
        assert_kinetics(fit)
        assert_recovers(
            fit, diffusion=DIFFUSION, localization_error=ERROR, effective_diffusion=0.176
        )
        columns = {"D (µm²/s)": "diffusion", "localisation error (µm)": "localization_error"}
        assert_summarises(fit, columns)


def test_gamma_hmm():
    plain = {"transmat": expm(RATES * DT), "dt": DT, "blur": 0, "n_substeps": 1}
    X = make_tracks(400, 40, diffusion=DIFFUSION, **plain, random_state=0)[0]
    fit = sd.GammaMixtureHMM(2, random_state=0).fit(X)
    assert_kinetics(fit)
    assert_recovers(fit, diffusion=DIFFUSION, effective_diffusion=0.176)
    assert_summarises(fit, {"apparent D (µm²/s)": "diffusion"})


def test_binding_constants(switching):
    fit = switching[1]
    assert_recovers(fit, k_on=4, k_off=1, equilibrium_constant=4)
    assert_allclose([fit.k_on_, fit.k_off_], fit.rates_[[1, 0], [0, 1]])
    assert_allclose([fit.k_on_stderr_, fit.k_off_stderr_], fit.rates_stderr_[[1, 0], [0, 1]], 1e-4)
    assert fit.equilibrium_constant_ == pytest.approx(fit.k_on_ / fit.k_off_)
    # K = p / (1 - p) for the bound fraction p.
    error = fit.stationary_stderr_[0] / fit.stationary_[1] ** 2
    assert fit.equilibrium_constant_stderr_ == pytest.approx(error, rel=0.01)


def test_draws_of_an_hmm(switching):
    settings = {"method": "mcmc", "n_burn_in": 30, "n_draws": 60, "random_state": 0}
    fit = sd.TwoStateHMM(**settings).fit(switching[0][:100])
    scalars = "k_on", "k_off", "equilibrium_constant", "effective_diffusion", "localization_error"
    assert_describes_draws(
        fit,
        **{name: (getattr(fit, f"{name}_"), getattr(fit, f"{name}_stderr_")) for name in scalars},
        diffusion_1=(fit.diffusion_[1], fit.diffusion_stderr_[1]),
        dwell_times_0=(fit.dwell_times_[0], fit.dwell_times_stderr_[0]),
        stationary_0=(fit.stationary_[0], fit.stationary_stderr_[0]),
        transmat_1_0=(fit.transmat_[1, 0], fit.transmat_stderr_[1, 0]),
    )
    draws = fit.draws_
    assert_allclose(draws[["k_on", "k_off"]], draws[["rates_1_0", "rates_0_1"]])
    assert_allclose(draws["equilibrium_constant"], draws["k_on"] / draws["k_off"])


def scripted_track(sizes, durations):
    """A track whose steps have the given lengths, each at a right angle to the one before."""
    steps = np.array(sizes)[:, None] * np.resize(
        [[1, 0], [0, 1], [-1, 0], [0, -1]], (len(sizes), 2)
    )
    positions, frames = np.cumsum([[0, 0], *steps], axis=0), np.cumsum([0, *durations])
    return sd.Trajectories([positions], frames=[frames], ids=["a"], dt=DT)


def test_tables_of_a_track_with_known_states(switching):
    fit = switching[1]
    durations = np.ones(40, dtype=int)
    durations[3] = 3
    X = scripted_track(np.repeat([0.03, 0.3, 0.03], [12, 8, 20]), durations)
    stays, row = fit.dwell_times(X), fit.estimate_tracks(X).loc["a"]
    assert stays[["track", "state", "censored"]].to_numpy().tolist() == [
        ["a", 0, True],
        ["a", 1, False],
        ["a", 0, True],
    ]
    assert_allclose(stays["duration"], np.array([14, 8, 20]) * DT, atol=1.1 * DT)
    assert stays["duration"].sum() == pytest.approx(42 * DT)
    assert (row["n_steps"], row["n_switches"]) == (40, 2)
    assert_allclose(row[["fraction_0", "fraction_1", "bound_fraction"]], [0.8, 0.2, 0.8], atol=0.04)


@pytest.mark.parametrize("blur", [0, 0.05, 1 / 6])
def test_a_step_across_a_long_gap_is_shared_by_the_states_at_its_ends(blur):
    settings = {"diffusion": DIFFUSION, "rates": RATES / 4, "blur": blur}
    fit = sd.TwoStateHMM(blur=blur).fit(make_tracks(150, 40, **settings, **CAMERA)[0])
    # The switch lies anywhere in the gap, and the distance is that of half a gap at the fast D.
    sizes = np.repeat([0.03, np.sqrt(4 * DIFFUSION[1] * 10 * DT), 0.3], [10, 1, 10])
    for order in (sizes, sizes[::-1]):
        fast = fit.predict_proba(scripted_track(order, np.repeat([1, 20, 1], [10, 1, 10])))[0][:, 1]
        assert_allclose(fast[[8, 12]], order[[8, 12]] > 0.1, atol=0.1)
        assert 0.35 < fast[10] < 0.7


def test_landscape(photons):
    X, distances = photons
    fit = sd.FRETDiffusionGibbs(method="map", initial="stationary", forster_radius=RADIUS).fit(X)
    grid, potential = fit.grid_, tilted_wells(fit.grid_ / RADIUS)
    left = grid < RADIUS
    minima = [grid[side][potential[side].argmin()] for side in (left, ~left)]
    assert_allclose(fit.minima_, minima, rtol=0.05)
    assert_allclose(fit.barriers_, [RADIUS], rtol=0.06)
    weights = [np.exp(-potential[side]).sum() / np.exp(-potential).sum() for side in (left, ~left)]
    assert_recovers(fit, 0.4, diffusion=0.3 * RADIUS**2, weights=weights)
    wells = fit.constrained_ & (potential < potential.min() + 3)
    assert np.std((fit.potential_ - potential)[wells]) < 0.4
    assert fit.potential_.min() == 0
    density = np.exp(-fit.potential_)
    assert_allclose(fit.stationary_density_, density / np.trapezoid(density, grid))

    # The mean first-passage time from one minimum to the other, by its double integral.
    behind = cumulative_trapezoid(density, grid, initial=0)
    between = np.linspace(*fit.minima_, 200)
    for rate, mass in ((fit.rates_[0, 1], behind), (fit.rates_[1, 0], behind[-1] - behind)):
        time = np.trapezoid(np.interp(between, grid, mass / density), between) / fit.diffusion_
        assert rate == pytest.approx(1 / time, rel=0.02)
    assert fit.rates_[1, 0] > fit.rates_[0, 1]

    assert abs(fit.predict(X[:5]) - distances[:5] * RADIUS).mean() < 0.06 * RADIUS
    columns = {"distance (nm)": "minima", "population": "weights", "D (nm²/s)": "diffusion"}
    assert_summarises(fit, columns)
    assert_summarises_rates(fit)


@pytest.mark.parametrize("method", ["map", "gibbs"])
def test_force_field(method):
    matrix, stiffness = np.array([[3.0, 0.6], [0.6, 1.0]]), np.array([4.0, 16.0])

    def force(x):
        return -(x * stiffness) @ matrix

    X = make_langevin_tracks(force, np.zeros((60, 2)), 500, diffusion=matrix, random_state=0)[0]
    settings = {"conservative": True, "n_basis": 3, "n_burn_in": 10, "n_draws": 60}
    fit = sd.DriftDiffusionGibbs(method=method, **settings, random_state=0).fit(X)
    assert_allclose(fit.diffusion_, matrix, rtol=0.05, atol=0.04)
    wishart = (matrix**2 + np.outer(matrix.diagonal(), matrix.diagonal())) / (60 * 499)
    assert_allclose(fit.diffusion_stderr_, np.sqrt(wishart), rtol=0.3)
    assert_allclose(fit.limits_, [X.values.min(axis=0), X.values.max(axis=0)])
    points = np.array([[0.0, 0.0], [0.5, 0.0], [0.0, -0.3]])
    truth = (stiffness * points**2).sum(axis=1) / 2
    for (value, error), expected, largest in (
        (fit.force(points, return_std=True), force(points), 1.5),
        (fit.potential(points, return_std=True), truth - truth.mean(), 0.15),
    ):
        assert (abs(value - expected) < 4 * error).all()
        assert error.max() < largest
    assert_allclose(fit.predict(X[:1])[0], fit.force(X[0]))
    table = fit.summary()
    assert_allclose(table["D (µm²/s)"], fit.diffusion_.diagonal())
    assert_allclose(table["D stderr (µm²/s)"], fit.diffusion_stderr_.diagonal())
    assert_summarises(fit, {"localisation error (µm)": "localization_error"})
    if method == "gibbs":
        assert_describes_draws(
            fit, diffusion_0_1=(fit.diffusion_[0, 1], fit.diffusion_stderr_[0, 1])
        )
