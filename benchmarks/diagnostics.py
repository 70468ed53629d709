"""Diagnostics and the spectrum.

The MSD is of 1,000 gap-free tracks of 100 points at 20 lags. The spectrum is of 10,000 tracks of 20
points; saspt gets our grid of D and localisation errors, our number of iterations, and whole
tracks. Each program is timed as often as its rival. Molecules leave a slab of 0.7 µm at 10 ms per
frame, with 40% bound and the rest at 6 µm²/s. The checks use the 1-D cases of Bullerjahn and
Hummer's Figs. 3 and 4; their false alarms are counted on 400 sets of 200 ordinary tracks.
"""

import numpy as np
import saspt
import trackpy

import skdiffusion as sd
from benchmarks.harness import Row, in_turns, listed, range_row, speed_row, timed
from skdiffusion.models.populations.grid import ERRORS
from skdiffusion.simulate import make_position_dependent_tracks, make_tracks

CAMERA = {"localization_error": 0.03, "dt": 0.01}
PAPER = {"diffusion": 0.5, "localization_error": 0.5**0.5, "n_dims": 1}


def msd():
    X = make_tracks(1000, 100, **CAMERA, random_state=0)[0]
    table = X.to_trackpy()
    ours, curve = timed(lambda: sd.diagnostics.msd(X, 20), repeat=10)
    theirs, peer = timed(lambda: trackpy.emsd(table, 1, 1 / X.dt, 20), repeat=10)
    yield speed_row("MSD, against trackpy", ours, theirs, 300)
    yield range_row(
        "… largest relative difference",
        abs(curve["msd"] / peer.to_numpy() - 1).max(),
        high=1e-10,
        form=".0e",
    )


def spectrum():
    X = make_tracks(
        10_000, 20, diffusion=[0.02, 0.5, 5], weights=[2, 3, 5], **CAMERA, random_state=0
    )[0]
    table = X.to_dataframe().rename(columns={"track": "trajectory"})

    def peer():
        array = saspt.StateArray.from_detections(
            table,
            likelihood_type=saspt.RBME,
            pixel_size_um=1.0,
            frame_interval=X.dt,
            diff_coefs=fit.grid_,
            loc_errors=ERRORS * fit._scale,
            max_iter=fit.n_iter_,
            splitsize=20,
            sample_size=len(X),
        )
        return array.diff_coefs, array.posterior_occs.sum(axis=1)

    fit = sd.DiffusionSpectrum().fit(X)
    (ours, _), (theirs, rival) = in_turns(lambda: sd.DiffusionSpectrum().fit(X), peer, repeat=3)
    yield speed_row("spectrum, against saspt", ours, theirs, 20)
    shares = [
        listed(np.bincount(np.searchsorted([0.1, 1.6], grid), weights), ".3f")
        for grid, weights in ((fit.grid_, fit.occupations_), rival)
    ]
    yield Row("… fractions (truth 0.2, 0.3, 0.5): ours; saspt's", "; ".join(shares))


def defocalization():
    X = make_tracks(
        20_000,
        15,
        diffusion=[0.01, 6],
        weights=[0.4, 0.6],
        focal_depth=0.7,
        **CAMERA,
        random_state=0,
    )[0]
    found = {}
    for depth in (None, 0.7):
        fit = sd.DiffusionSpectrum(focal_depth=depth).fit(X)
        mixture = sd.DiffusionMixtureEM(2, focal_depth=depth, random_state=0).fit(X)
        found[depth] = mixture.step_fractions_[0], fit.occupations_[fit.grid_ < 0.3].sum()
    yield Row(
        "bound fraction by the mixture and the spectrum, uncorrected", listed(found[None], ".3f")
    )
    yield range_row("… corrected", found[0.7], 0.36, 0.44, ".3f")


def pvalues(X, seed):
    fit = sd.DiffusionMLE().fit(X)
    found = sd.diagnostics.check_model(fit, X, random_state=seed)["pvalue"]
    found["split_half_test"] = sd.diagnostics.split_half_test(
        fit, X, n_simulations=39, random_state=seed
    ).pvalue
    return found


def checks():
    for name, X in {
        "fBm with H = 0.75": make_tracks(1000, (4, 101), alpha=1.5, **PAPER, random_state=0)[0],
        "position-dependent diffusion": make_position_dependent_tracks(
            1000, (4, 101), **PAPER, random_state=0
        )[0],
    }.items():
        failed = [f"`{check}`" for check, pvalue in pvalues(X, 0).items() if pvalue < 0.002]
        yield Row(f"checks that flag {name} at p < 0.002", ", ".join(failed), "any", bool(failed))
    data = (
        make_tracks(200, (4, 40), **PAPER, n_substeps=16, random_state=seed)[0]
        for seed in range(400)
    )
    alarms = np.mean([pvalues(X, seed) <= 0.05 for seed, X in enumerate(data)], axis=0)
    # 400 sets put 99% of the rates of an exact test below 7.8%.
    yield range_row(
        "false alarms of the six checks at the 5% level", alarms, high=0.078, form=".1%"
    )


def run():
    yield from msd()
    yield from spectrum()
    yield from defocalization()
    yield from checks()
