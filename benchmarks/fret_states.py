"""FRET states.

kinSoft's tests 1 and 2 are simulated camera traces with known rates, and ACTR/NCBD is five of its
experimental traces (Götz et al., Nat. Commun. 13, 5402, 2022). The 4,468 bursts are those that come
with H2MM_C, which runs beside us on one thread from its default start. These need
`SKDIFFUSION_SAMPLES`. The sets for the choice of model are 10 traces of Wu and Noé's case, and 10
of two states with as many photons. The higher score of `compare_models` wins, with nothing
subtracted per state. For bleaching, either dye goes dark at an exponential time in 100 camera
traces.
"""

import os
import tempfile
from pathlib import Path

import H2MM_C
import numpy as np

import skdiffusion as sd
from benchmarks.harness import Row, bias_row, listed, range_row, speed_row, timed
from skdiffusion.physics.kinetics import off_diagonal
from skdiffusion.simulate import make_photon_traces, make_state_traces
from tests.reference import JUMPS

KINSOFT = {
    1: ([0.3, 0.7], [1.0, 0.666]),
    2: ([0.25, 0.5, 0.8], [0.32, 0, 0.11, 0.39, 0.06, 0.4]),
}
TICK = 50e-9


def landscape_beside(name, X, states):
    fit = sd.FRETDiffusionGibbs(method="map").fit(X)
    label, target = f"… {name}: the landscape's rates", "within 15% of the states', or none"
    if np.isnan(fit.rates_).all():
        return Row(label, "declined", target, True)
    return bias_row(label, [off_diagonal(fit.rates_)[::-1]], off_diagonal(states.rates_), 0.15)


def kinsoft(folder):
    for number, (efficiency, rates) in KINSOFT.items():
        X, rates = (
            sd.read_intensities(folder / f"fret_camera/kinsoft/test{number}.npz"),
            np.array(rates),
        )
        fit, size = sd.FRETStateHMM().fit(X), len(efficiency)
        yield range_row(
            f"kinSoft test {number}: states found", fit.n_components_, size, size, ".0f"
        )
        misses = np.abs(fit.efficiency_ - efficiency).max()
        yield range_row("… largest error of an efficiency", misses, high=0.01, form=".4f")
        found = off_diagonal(fit.rates_)
        error = np.abs(found[rates > 0] / rates[rates > 0] - 1).mean()
        yield range_row("… mean error of the rates that are not zero", error, high=0.04, form=".1%")
        if number == 1:
            yield landscape_beside("test 1", X, fit)
        else:
            yield range_row("… the rate that is zero, per second", found[rates == 0], high=0.02)
    X = sd.read_photons(folder / "fret_binned/kinsoft_ACTR_NCBD_10ms", time_unit="ms")
    fit = sd.FRETStateHMM(min_gain=0.001).fit(X)
    yield range_row("ACTR/NCBD: states found", fit.n_components_, 2, 2, ".0f")
    label = "… rates, beside the published medians of all 19 traces"
    yield bias_row(label, [off_diagonal(fit.rates_)], [2.72, 3.15], 0.15)


def bursts(folder):
    X = sd.read_photons(folder / "photon_raw/h2mm_bursts.txt", time_unit=TICK)
    ticks = [np.rint(times / TICK).astype(np.int64) for times in X.times]
    colours = [counts[:, 1].astype(np.uint8) for counts in X]

    def peer(size):
        start = H2MM_C.factory_h2mm_model(size, 2)
        return H2MM_C.EM_H2MM_C(start, colours, ticks, num_cores=1, print_func=None)

    ours, theirs = sd.FRETStateHMM(2).fit(X), peer(2)
    order = np.argsort(theirs.obs[:, 1])
    misses = np.abs(ours.efficiency_ - theirs.obs[order, 1]).max()
    yield range_row(
        "bursts, two states: efficiencies beside H2MM_C's", misses, high=0.005, form=".4f"
    )
    rates = off_diagonal(theirs.trans[np.ix_(order, order)]) / TICK
    yield bias_row("… rates", [off_diagonal(ours.rates_)], rates, 0.03)
    yield landscape_beside("bursts", X, ours)
    sd.FRETStateHMM(3).fit(X[:50])  # loads the kernels
    time, ours = timed(lambda: sd.FRETStateHMM(3, initial="free").fit(X))
    peer_time, theirs = timed(lambda: peer(3))
    yield speed_row("three states with a fitted start, against H2MM_C", time, peer_time, 10)
    values = [ours.log_likelihood_, theirs.loglik]
    yield Row(
        "… log-likelihood: ours, its", listed(values, ".2f"), "no lower", np.diff(values) < 0.01
    )


def choices():
    rivals = {
        "states": sd.FRETStateHMM(min_gain=0.001),
        "landscape": sd.FRETDiffusionGibbs(method="map", initial="stationary"),
    }
    makers = {
        "landscape": lambda seed: make_photon_traces(10, random_state=seed),
        "states": lambda seed: make_state_traces(
            10, 3000, **JUMPS, dt=1e-3, photon_rate=4000, random_state=seed
        ),
    }
    for name, make in makers.items():
        tables = [sd.compare_models(make(seed)[0], rivals) for seed in range(10)]
        wins = sum(table["score"].idxmax() == name for table in tables)
        yield range_row(f"sets of 10 in which the true model wins: {name}", wins, low=9, form=".0f")


def bleaching():
    """Let either dye go dark at a random time, and compare with the traces cut at that time."""
    random, shifts = np.random.default_rng(0), []
    for seed in range(3):
        X = make_state_traces(100, 600, **JUMPS, noise=0.1, random_state=seed)[0]
        ends = random.exponential(300, len(X)).astype(int).clip(10, 600)
        light, dark = np.array(X), np.arange(600) >= ends[:, None]
        after = np.where(random.random((len(X), 1, 1)) < 0.5, [0, 0], [50, 0])
        light[dark] = random.normal(after, 5, light.shape)[dark]
        with tempfile.TemporaryDirectory() as folder:
            for number, trace in enumerate(light):
                table = np.column_stack([np.arange(600) * X.dt, trace])
                np.savetxt(Path(folder, f"{number}.dat"), table)
            read = sd.read_intensities(folder)
        whole = sd.IntensityTraces([x[:end] for x, end in zip(X, ends, strict=True)], dt=X.dt)
        ours, true = (off_diagonal(sd.FRETStateHMM().fit(x).rates_) for x in (read, whole))
        shifts.append(ours / true - 1)
    label = "largest shift of a rate by bleaching, in three sets"
    return range_row(label, np.abs(shifts).max(), high=0.05, form=".1%")


def run():
    if folder := os.environ.get("SKDIFFUSION_SAMPLES"):
        yield from kinsoft(Path(folder))
        yield from bursts(Path(folder))
    yield from choices()
    yield bleaching()
