"""Fast switching, and molecules that differ.

Each figure is the mean of 10 simulated data sets. Fast switching has 6,000 tracks of 30 points, and
its biases are those of the slow D, the fast D, k_off and k_on. Spread has 1,000 tracks of 20
points, with D = 0.02 and 1 µm²/s.
"""

import numpy as np

import skdiffusion as sd
from benchmarks.harness import bias_row, listed, range_row
from tests.reference import switching_case

SEEDS = range(10)
STROBE = 1 / 48


def motion_and_rates(fit, end="_"):
    return np.hstack([getattr(fit, name + end) for name in ("diffusion", "k_off", "k_on")])


def fast_switching(diffusion, per_frame, blur, limit):
    k_off, k_on = np.divide(per_frame, 0.02)
    case = {"diffusion": diffusion, "rates": [[0, k_off], [k_on, 0]], "blur": blur}
    fits = [sd.TwoStateHMM(blur=blur).fit(switching_case(s, 6000, **case)[0]) for s in SEEDS]
    exposure = "a strobe" if blur == STROBE else "full exposure"
    return bias_row(
        f"{listed(per_frame)} switches per frame, {exposure}, D = {listed(diffusion)}",
        [motion_and_rates(fit) for fit in fits],
        [*diffusion, k_off, k_on],
        limit,
    )


def spread():
    def fits(model, **case):
        return [
            sd.DiffusionHMM(spread=True, **model).fit(switching_case(s, 1000, 20, **case)[0])
            for s in SEEDS
        ]

    truth, case = [0.7, 0.5, 0.3], {"diffusion": [0.02, 1.0], "rates": [[0, 2], [3, 0]]}
    found = fits({}, **case, diffusion_spread=truth[:2], localization_error_spread=truth[2])
    two = [fit for fit in found if fit.n_components_ == 2]
    yield range_row("spread: sets in which `auto` finds two states", len(two), low=9)
    yield bias_row("… both D", [fit.diffusion_ for fit in two], case["diffusion"], 0.05)
    yield bias_row(f"… spreads of {listed(truth)}", list(map(spreads, two)), truth, 0.15)
    alike = np.mean([spreads(fit) for fit in fits({"n_components": 2}, **case)], axis=0)
    yield range_row("… spreads where there are none", alike, high=0.1, form=".2f")
    found = fits({"min_gain": 0.01}, diffusion=[0.05, 0.5, 5], rates=np.ones((3, 3)))
    count = sum(fit.n_components_ == 3 for fit in found)
    yield range_row("… sets in which `min_gain=0.01` finds three states, tenfold apart", count, 9)


def spreads(fit):
    return [*fit.diffusion_spread_, fit.localization_error_spread_]


def run():
    yield fast_switching([0.02, 0.5], [0.25, 0.25], 1 / 6, 0.03)
    yield fast_switching([0.02, 0.5], [0.25, 0.25], STROBE, 0.03)
    yield fast_switching([0.02, 4], [0.15, 0.3], STROBE, 0.03)
    yield fast_switching([0.02, 0.5], [0.5, 0.5], 1 / 6, 0.1)
    yield from spread()
