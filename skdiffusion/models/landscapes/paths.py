"""Apply a fitted landscape to photons: scores, posterior means and paths."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skdiffusion.containers.photons import PhotonTraces
from skdiffusion.inference.markov import Emissions
from skdiffusion.models.landscapes.likelihood import draw_cells, expectations, photon_chunks
from skdiffusion.models.landscapes.model import LandscapeModel
from skdiffusion.runtime.chunks import Chunks
from skdiffusion.runtime.threads import one_blas_thread


@dataclass(frozen=True)
class Smoother:
    """A model with the mode of its parameters and some draws of them."""

    model: LandscapeModel
    acceptor_share: Callable[[np.ndarray], np.ndarray]
    bin_width: float
    mode: np.ndarray
    draws: np.ndarray

    def _prepare(self, traces: PhotonTraces, n_jobs: int | None) -> tuple[PhotonTraces, Chunks]:
        width = self.bin_width
        if traces.dt is not None:
            width = traces.dt * max(round(width / traces.dt), 1)
        binned = traces._binned(width)
        return binned, photon_chunks(binned, self.acceptor_share(self.model.cells), n_jobs)

    def log_likelihoods(self, traces: PhotonTraces, n_jobs: int | None) -> np.ndarray:
        """Return each trace's log-likelihood at the mode."""
        binned, chunks = self._prepare(traces, n_jobs)
        chain = self.model.chain(self.mode, binned.dt or 1)
        return np.concatenate(chunks.map(Emissions.log_likelihoods, chain))

    @one_blas_thread
    def expectations(
        self, traces: PhotonTraces, features: np.ndarray, n_jobs: int | None
    ) -> np.ndarray:
        """Return the posterior mean of per-cell ``features`` for each row of the traces."""
        binned, chunks = self._prepare(traces, n_jobs)
        chains = (self.model.chain(draw, binned.dt or 1) for draw in self.draws)
        total = sum(np.vstack(chunks.map(expectations, chain, features)) for chain in chains)
        return _interpolate(np.asarray(total) / len(self.draws), binned, traces)

    @one_blas_thread
    def paths(
        self, traces: PhotonTraces, count: int, random: np.random.RandomState, n_jobs: int | None
    ) -> np.ndarray:
        """Return a column of distances per draw, with a row for each row of the traces."""
        binned, chunks = self._prepare(traces, n_jobs)
        paths = np.empty((len(binned.values), count))
        for path in paths.T:
            chain = self.model.chain(self.draws[random.randint(len(self.draws))], binned.dt or 1)
            cells = np.concatenate(chunks.map(draw_cells, chain, random.randint(2**31)))
            path[:] = (cells + random.random_sample(len(cells))) * 2 * self.model.cells[0]
        return paths[np.rint(_places(binned, traces)).astype(np.int64)]


def _places(binned: PhotonTraces, traces: PhotonTraces) -> np.ndarray:
    """Return where each row of ``traces`` lies among the middles of its own trace's bins."""
    owners = traces.counts.owners
    within = (traces.elapsed.values / (binned.dt or 1) - 0.5).clip(0, binned.lengths[owners] - 1)
    return binned.counts.offsets[owners] + within


def _interpolate(values: np.ndarray, binned: PhotonTraces, traces: PhotonTraces) -> np.ndarray:
    places = _places(binned, traces)
    below, above = np.floor(places).astype(np.int64), np.ceil(places).astype(np.int64)
    return values[below] + (places - below)[:, None] * (values[above] - values[below])
