"""The spectrum of D, and the bound fraction, of each cell. A cell is a track's source."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skdiffusion.containers.steps import Steps
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.estimators.spectrum import DiffusionSpectrum
from skdiffusion.runtime.threads import Threads

#: In µm²/s.
BOUND_BELOW = 0.1
_PER_DECADE = 10


class CellSpectra(NamedTuple):
    """A row per cell that has a step, indexed by its source."""

    #: The fraction of steps, or of molecules if corrected, with a column for each value of D.
    occupations: pd.DataFrame
    #: ``n_tracks`` and ``n_steps``.
    counts: pd.DataFrame

    def fractions_below(self, diffusion: float) -> pd.Series:
        """Return each cell's share below a value of D."""
        return self.occupations.loc[:, self.occupations.columns < diffusion].sum(axis=1)

    @classmethod
    def joined(cls, parts: Iterable["CellSpectra"]) -> "CellSpectra":
        """Put the cells of several parts together."""
        return cls(*map(pd.concat, zip(*parts, strict=True)))


def cells_of(X: Trajectories) -> Iterator[tuple[Any, Trajectories]]:
    """Yield each source that has a step, with its tracks. Tracks without a source are one cell."""
    codes, sources = pd.factorize(np.full(len(X), "") if X.sources is None else X.sources)
    order = np.argsort(codes, kind="stable")
    for source, tracks in zip(sources, np.split(order, np.bincount(codes).cumsum()), strict=False):
        if (X.lengths[tracks] > 1).any():
            yield source, X[tracks]


def in_batches(X: Trajectories, count: int) -> Trajectories:
    """Make cells of consecutive tracks, whose scatter gives the error of a single cell."""
    return X._replace(sources=np.arange(len(X)) * count // len(X))


def shared_grid(sets: Iterable[Trajectories], threshold: float) -> np.ndarray:
    """Return values of D that suit all the tracks, with ``threshold`` midway between two."""
    ends = []
    for X in sets:
        steps = Steps(X)
        squares = (steps.values**2).mean(axis=1) / (2 * steps.durations.values * (X.dt or 1.0))
        moving = squares[squares > 0]
        ends += [np.median(moving) / 2000, 2 * np.quantile(moving, 0.999)] if len(moving) else []
    low, high = np.log10(np.array([min(ends, default=1e-3), max(ends, default=1)]) / threshold)
    steps_from_threshold = np.arange(np.floor(low * _PER_DECADE), np.ceil(high * _PER_DECADE))
    return threshold * 10 ** ((steps_from_threshold + 0.5) / _PER_DECADE)


def cell_spectra(
    X: Trajectories, grid: np.ndarray, settings: Mapping[str, Any], n_jobs: int | None = None
) -> CellSpectra:
    """Fit a ``DiffusionSpectrum`` with these settings to each cell."""
    cells = dict(cells_of(X))

    def fit(tracks: Trajectories) -> np.ndarray:
        own_jobs = n_jobs if len(cells) == 1 else None
        return DiffusionSpectrum(grid, **settings, n_jobs=own_jobs).fit(tracks).occupations_

    index = pd.Index(list(cells), name="cell")
    occupations = np.reshape(Threads(n_jobs).map(fit, list(cells.values())), (-1, len(grid)))
    counts = [(len(tracks), int((tracks.lengths - 1).sum())) for tracks in cells.values()]
    return CellSpectra(
        pd.DataFrame(occupations, index, grid), pd.DataFrame(counts, index, ["n_tracks", "n_steps"])
    )
