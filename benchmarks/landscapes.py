"""Energy landscapes from photons.

The cases are Wu and Noé's: 30 traces of 3 s with 4,000 photons per second and √(2D) = 1.4. "Short"
cuts them into 3,600 pieces; "non-equilibrium" starts all in the shallow one of two wells. Fits use
`method="map"`; the estimator's default is the sampler. The oracle is the smoother that is given the
true potential and D. KL is the divergence of the fitted from the true equilibrium density.
"""

import numpy as np

import skdiffusion as sd
from benchmarks.harness import Row, listed, range_row, seconds, timed
from benchmarks.single_site import sample_sigma
from skdiffusion.inference.mcmc_diagnostics import effective_sample_size, r_hat
from skdiffusion.models.fret.light import Appearance
from skdiffusion.models.landscapes.model import FINE_GRID, Basis, LandscapeModel
from skdiffusion.models.landscapes.paths import Smoother
from skdiffusion.simulate import make_photon_traces, three_well_potential, two_well_potential
from tests.reference import FRET_MINIMA, FRET_RATES, divergence


def oracle_error(X, distances, potential):
    model = LandscapeModel.of(
        48, Basis(potential(FINE_GRID)[:, None], np.eye(1)), "stationary", 0.98
    )
    truth = np.array([0.0, 1.0])
    means = Smoother(model, Appearance(), 1e-3, truth, truth[None]).expectations(
        X, model.cells[:, None], None
    )
    return np.mean((means[:, 0] - distances.values) ** 2)


def assess(X, distances, potential=three_well_potential):
    time, fit = timed(lambda: sd.FRETDiffusionGibbs(method="map").fit(X))
    mean, spread = fit.predict(X, return_std=True)
    errors = mean.values - distances.values
    return {
        "fit": fit,
        "time": time,
        "kl": divergence(fit, potential),
        "mse": np.mean(errors**2) / oracle_error(X, distances, potential),
        "coverage": np.mean(abs(errors) < 1.96 * spread.values),
        "root": np.sqrt(2 * fit.diffusion_),
    }


def columns(rows):
    return {name: [row[name] for row in rows] for name in rows[0]}


def long_case():
    found = columns([assess(*make_photon_traces(random_state=seed)) for seed in range(10)])
    fits = [fit for fit in found["fit"] if fit.n_components_ == 3]
    yield range_row("long, 10 sets: those with three wells", len(fits), low=10)
    yield range_row(
        "… error of the minima",
        [abs(fit.minima_ - FRET_MINIMA).max() for fit in fits],
        high=0.04,
        form=".3f",
    )
    yield range_row("… √(2D)", found["root"], 1.3, 1.5, ".2f")
    yield range_row("… its mean", np.mean(found["root"]), 1.365, 1.435, ".3f")
    yield range_row(
        "… its standard error",
        [fit.diffusion_stderr_ / np.sqrt(2 * fit.diffusion_) for fit in fits],
        0.025,
        0.045,
        ".3f",
    )
    yield range_row("… squared path error over the oracle's", found["mse"], high=1.03, form=".3f")
    yield range_row(
        "… rates over the true ones",
        [fit.rates_[[0, 1, 1, 2], [1, 0, 2, 1]] / FRET_RATES for fit in fits],
        0.5,
        2,
        ".2f",
    )
    yield range_row("… coverage of the 95% path band", found["coverage"], 0.93, 0.97, ".3f")
    yield range_row("… median KL", np.median(found["kl"]), high=0.025, form=".3f")
    yield range_row("… KL", found["kl"], high=0.1, form=".3f")
    yield range_row(
        "… seconds for the fit with standard errors", found["time"], high=10, form=".1f"
    )


def other_cases():
    short = []
    for seed in range(3):
        X, distances = make_photon_traces(random_state=seed)
        pieces = sd.PhotonTraces(np.reshape(X, (3600, 500, 2)), dt=X.dt)
        short.append(assess(pieces, distances))
    found = columns(short)
    yield range_row("short, 3 sets: median KL", np.median(found["kl"]), high=0.04, form=".3f")
    yield range_row("… squared path error over the oracle's", found["mse"], high=1.03, form=".3f")
    yield Row("… seconds for the fit", listed(found["time"]))
    cases = (
        make_photon_traces(potential=two_well_potential, start=0.5, random_state=seed)
        for seed in range(10)
    )
    found = columns([assess(*case, two_well_potential) for case in cases])
    yield range_row("non-equilibrium, 10 sets: KL", found["kl"], high=0.02, form=".3f")
    within = np.less_equal(found["kl"], 0.02).sum()
    yield Row("… its median, and the sets within 0.02", f"{np.median(found['kl']):.3f}, {within}")
    left = [np.trapezoid(fit.stationary_density_[:101], fit.grid_[:101]) for fit in found["fit"]]
    yield range_row("… equilibrium share below 1 R0 (truth 0.0085)", left, high=0.03, form=".3f")
    yield Row("… median seconds for the fit", listed(np.median(found["time"])))


def samplers():
    X = make_photon_traces(random_state=0)[0]
    fits = [
        sd.FRETDiffusionGibbs(method="map", diffusion_init=root**2 / 2).fit(X) for root in (0.5, 4)
    ]
    roots = [np.sqrt(2 * fit.diffusion_) for fit in fits]
    yield Row(
        "√(2D) from starts at 0.5 and 4", listed(roots, ".3f"), "the same", np.ptp(roots) < 0.01
    )
    yield range_row(
        "seconds for `score`", timed(lambda: fits[0].score(X), repeat=3)[0], high=0.1, form=".2f"
    )
    time, fit = timed(lambda: sd.FRETDiffusionGibbs(random_state=0).fit(X))
    size, mixing = fit.posterior_.loc["diffusion", ["effective_size", "r_hat"]]
    yield Row(
        "default sampler, whole fit: effective draws of D",
        f"{size:.0f} in {seconds(time)}, {size / time:.2g} per second, R-hat {mixing:.2f}",
        "≥ 100 in 60 s",
        size >= 100 and time <= 60,
    )
    sample_sigma(X[:1], 0.03, 1, 0)  # compile
    time, draws = timed(
        lambda: np.array([sample_sigma(X, window, 300, 0)[100:] for window in (0.03, 0.2)])
    )
    size = effective_sample_size(draws)
    yield Row(
        "the paper's single-site sampler, started from windows of 30 and 200 ms",
        f"{size:.0f} in {seconds(time)}, {size / time:.2g} per second, "
        f"R-hat {r_hat(draws):.0f}; √(2D) = {listed(np.sqrt(draws.mean(axis=1)))}",
    )


def run():
    yield from long_case()
    yield from other_cases()
    yield from samplers()
