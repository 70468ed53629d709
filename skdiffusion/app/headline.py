"""The answer that a report opens with: the spectrum of D, and how much of it is bound."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import t as student

from skdiffusion.app.options import Options
from skdiffusion.app.overview import over_partitions, random_share
from skdiffusion.app.report import Picture, picture
from skdiffusion.containers.distributed import DistributedTracks
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.estimators.spectrum import DiffusionSpectrum
from skdiffusion.study.cells import BOUND_BELOW, CellSpectra, cell_spectra, in_batches, shared_grid
from skdiffusion.study.held_out import MIN_TRACKS, in_pieces
from skdiffusion.study.threshold import doubt_about, median_of

#: Beyond this many steps, the spectra are of a random share of each cell's tracks.
MOST_STEPS = 1_000_000
#: A spectrum gives each track one D, so a few long tracks are cut into pieces of this many steps.
PIECE = 20
_BATCHES, _FEW_STEPS = 10, 100


@dataclass(frozen=True)
class Headline:
    """Each cell's spectrum, and the mean share of them below the threshold."""

    spectra: CellSpectra
    #: None if the tracks have no units for the default to be in.
    threshold: float | None
    stderr: float
    unit: str
    is_corrected: bool
    is_cut: bool
    #: A spectrum of the tracks that the pictures show, and those tracks.
    shown: tuple[DiffusionSpectrum, Trajectories]

    @property
    def cells(self) -> pd.Series:
        """The bound fraction of each cell."""
        fractions = self.spectra.fractions_below(self.threshold or 0)
        return fractions if self.threshold else fractions * np.nan

    @property
    def counted(self) -> str:
        """What the fractions are of."""
        return "molecules" if self.is_corrected else "steps"

    def results(self) -> dict[str, Any]:
        """Return the entries of results.json."""
        bound = {"value": self.cells.mean(), "stderr": self.stderr, "threshold": self.threshold}
        bound |= {"n_cells": len(self.cells), "corrected": self.is_corrected}
        mean = self.spectra.occupations.mean()
        spectrum = {"grid": mean.index.to_numpy(), "occupations": mean.to_numpy()}
        return {"bound_fraction": bound, "spectrum": spectrum}

    def sentence(self) -> str:
        """Give the answer."""
        mean, count = self.spectra.occupations.mean(), len(self.cells)
        if self.threshold is None:
            return f"The median D is {median_of(mean):.2g} {self.unit}."
        bound, decimals = 100 * self.cells.mean(), int(not self.stderr > 0.015)
        if abs(bound - 50) > 49.5:
            return (
                f"Over 99% of the {self.counted} have a D {'below' if bound > 50 else 'above'} "
                f"{self.threshold:g} {self.unit}; the median is {median_of(mean):.2g} {self.unit}."
            )
        error = f" ± {100 * self.stderr:.{decimals}f}" if np.isfinite(self.stderr) else ""
        of = f"mean ± standard error of {count} cells" if count > 1 else "one cell"
        text = (
            f"{bound:.{decimals}f}{error}% of the {self.counted} are bound (D below "
            f"{self.threshold:g} {self.unit}; {of})"
        )
        free = median_of(mean[mean.index > self.threshold])
        return f"{text}, and the rest have a median D of {free:.2g} {self.unit}."

    def remarks(self) -> Iterator[str]:
        """Say what a reader must know to quote the answer."""
        if self.threshold is None:
            yield (
                "A bound fraction needs D in µm²/s. Give --pixel-size and --dt, or --bound-below "
                f"in {self.unit}."
            )
            return
        if self.is_cut:
            yield (
                f"The tracks are few, so pieces of up to {PIECE} steps were each given one D. No "
                "correction for the focus applies to those."
            )
        if len(self.cells) > 1 and (small := (self.spectra.counts["n_steps"] < _FEW_STEPS).sum()):
            yield (
                f"{small} of the cells have under {_FEW_STEPS} steps, yet count as much as the "
                "others. Leave them out if they are nearly empty."
            )
        if doubt := doubt_about(self.spectra.occupations.mean(), self.threshold, self.unit):
            yield f"{doubt} Choose the threshold from the picture, with --bound-below."
            if not 0.03 < self.cells.mean() < 0.97:
                return
        if not (self.is_cut or self.is_corrected or self.shown[1].has_uneven_times):
            yield (
                "If fast molecules leave the focus, they give too few steps, and the share of "
                "bound molecules is lower. --focal-depth corrects for that."
            )
        if len(self.cells) == 1:
            yield "The error is that of this one cell. Cells usually differ by much more."

    def pictures(self) -> Iterator[Picture]:
        """Draw the spectrum and, for several cells, a dot for each."""
        from skdiffusion.plot.cells import cell_curves, cell_dots

        count, labels = len(self.cells), (f"D ({self.unit})", f"fraction of {self.counted}")
        curves = {f"mean of {count} cells" if count > 1 else "spectrum": self.spectra.occupations}
        caption = "The spectrum of D. Read areas, not the height or width of a peak."
        yield picture("cell_spectra", partial(cell_curves, curves, self.threshold, labels), caption)
        if count > 1 and self.threshold:
            mean, reach = self.cells.mean(), student.ppf(0.975, count - 1) * self.stderr
            interval = {"all": (mean, max(mean - reach, 0), min(mean + reach, 1))}
            dots = partial(cell_dots, {"all": self.cells}, interval, "bound fraction")
            caption = "The bound fraction of each cell, and their mean with its 95% interval."
            yield picture(
                "bound_fraction", lambda ax: dots(ax).set(ylim=(0, 1), xticks=[]), caption
            )


def headline(
    X: Trajectories | DistributedTracks,
    sample: Trajectories,
    n_steps: int,
    options: Options,
    blur: float,
) -> Headline:
    """Fit a spectrum to each cell. ``sample`` has tracks with a step, from all of them."""
    has_units = X.length_unit == "µm" and (X.dt is not None or X.has_uneven_times)
    threshold = options.bound_below or (BOUND_BELOW if has_units else None)
    is_cut = bool(len(sample) < MIN_TRACKS and sample.lengths.max() > 2 * PIECE)
    grid, depth = shared_grid([sample], threshold or 1), options.focal_depth
    if is_cut or depth == np.inf:
        depth = None
    settings = {"blur": blur, "localization_error": options.localization_error}
    chosen = {"share": MOST_STEPS / n_steps, "seed": options.seed, "is_cut": is_cut}
    fit = partial(cell_spectra, grid=grid, settings=settings | {"focal_depth": depth})
    spectra = CellSpectra.joined(
        over_partitions(X, _spectra, fit=partial(fit, n_jobs=options.n_jobs), **chosen)
    )
    if is_cut:
        sample = in_pieces(sample, PIECE)
    fractions = spectra.fractions_below(threshold or 0)
    stderr = fractions.sem()
    if len(fractions) == 1 and threshold and len(sample) >= 3 * _BATCHES:
        parts = fit(in_batches(sample, _BATCHES), n_jobs=options.n_jobs)
        shrink = np.sqrt(parts.counts["n_steps"].sum() / spectra.counts["n_steps"].sum())
        stderr = parts.fractions_below(threshold).sem() * min(shrink, 1)
    if sample.sources is not None:  # tracks of different movies share no field of view
        steps = pd.Series(sample.lengths - 1).groupby(sample.sources).sum()
        sample = sample[sample.sources == steps.idxmax()]
    shown = DiffusionSpectrum(grid, **settings, n_jobs=options.n_jobs).fit(sample)  # type: ignore[arg-type]
    stderr, unit = stderr if threshold else np.nan, shown.units_.diffusion
    return Headline(spectra, threshold, stderr, unit, depth is not None, is_cut, (shown, sample))


def _spectra(tracks: Trajectories, fit: Any, share: float, seed: int, is_cut: bool) -> CellSpectra:
    tracks = in_pieces(tracks, PIECE) if is_cut else tracks
    return fit(random_share(tracks, share, seed))
