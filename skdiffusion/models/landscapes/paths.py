"""Apply a fitted landscape to traces: scores, posterior means and paths."""

from dataclasses import dataclass

import numpy as np

from skdiffusion.containers.traces import Traces
from skdiffusion.inference.markov import Emissions
from skdiffusion.models.fret.light import Appearance
from skdiffusion.models.landscapes.likelihood import draw_cells, emission_chunks, expectations
from skdiffusion.models.landscapes.model import LandscapeModel
from skdiffusion.runtime.chunks import Chunks
from skdiffusion.runtime.threads import one_blas_thread


@dataclass(frozen=True)
class Smoother:
    """A model with the mode of its parameters and some draws of them."""

    model: LandscapeModel
    appearance: Appearance
    bin_width: float
    mode: np.ndarray
    draws: np.ndarray
    #: Whether it ignores what the traces show, and so draws paths from the model alone.
    is_blind: bool = False

    def _prepare(self, traces: Traces, n_jobs: int | None) -> tuple[Traces, Chunks]:
        width = self.bin_width
        if traces.dt is not None:
            width = traces.dt * max(round(width / traces.dt), 1)
        binned = self.appearance.light.features(traces)._binned(width)
        coefficients = self.appearance.coefficients(self.model.cells) * (not self.is_blind)
        return binned, emission_chunks(binned, coefficients, n_jobs)

    def log_likelihoods(self, traces: Traces, n_jobs: int | None) -> np.ndarray:
        """Return each trace's log-likelihood at the mode."""
        binned, chunks = self._prepare(traces, n_jobs)
        chain = self.model.chain(self.mode, binned.dt or 1)
        return np.concatenate(chunks.map(Emissions.log_likelihoods, chain))

    @one_blas_thread
    def expectations(self, traces: Traces, features: np.ndarray, n_jobs: int | None) -> np.ndarray:
        """Return the posterior mean of per-cell ``features`` for each row of the traces."""
        binned, chunks = self._prepare(traces, n_jobs)
        chains = (self.model.chain(draw, binned.dt or 1) for draw in self.draws)
        total = sum(np.vstack(chunks.map(expectations, chain, features)) for chain in chains)
        return _interpolate(np.asarray(total) / len(self.draws), binned, traces)

    @one_blas_thread
    def paths(
        self, traces: Traces, count: int, random: np.random.RandomState, n_jobs: int | None
    ) -> np.ndarray:
        """Return a column of distances per draw, with a row for each row of the traces."""
        binned, chunks = self._prepare(traces, n_jobs)
        paths = np.empty((len(binned.values), count))
        for path in paths.T:
            chain = self.model.chain(self.draws[random.randint(len(self.draws))], binned.dt or 1)
            cells = np.concatenate(chunks.map(draw_cells, chain, random.randint(2**31)))
            path[:] = (cells + random.random_sample(len(cells))) * 2 * self.model.cells[0]
        return paths[np.rint(_places(binned, traces)).astype(np.int64)]


def _places(binned: Traces, traces: Traces) -> np.ndarray:
    """Return where each row of ``traces`` lies among the middles of its own trace's bins."""
    owners = traces._entries.owners
    within = (traces.elapsed.values / (binned.dt or 1) - 0.5).clip(0, binned.lengths[owners] - 1)
    return binned._entries.offsets[owners] + within


def _interpolate(values: np.ndarray, binned: Traces, traces: Traces) -> np.ndarray:
    places = _places(binned, traces)
    below, above = np.floor(places).astype(np.int64), np.ceil(places).astype(np.int64)
    return values[below] + (places - below)[:, None] * (values[above] - values[below])
