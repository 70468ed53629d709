"""The exact likelihood of photon colours, with the hidden distance summed out on a grid."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from skdiffusion.containers.photons import PhotonTraces
from skdiffusion.containers.ragged import Ragged
from skdiffusion.kernels.photons import backward, draw_cells, forward
from skdiffusion.runtime.chunks import LocalChunks
from skdiffusion.runtime.threads import Threads

_BINS_PER_CHUNK = 6000  # its forward and backward arrays then stay in the cache


class GridChain(NamedTuple):
    """The distribution of a trace's first cell, and the transitions over one bin."""

    start: np.ndarray
    transmat: np.ndarray


@dataclass(frozen=True)
class PhotonChunk:
    """Whole traces. Bins with the same counts share a row of ``emissions``."""

    symbols: np.ndarray
    offsets: np.ndarray
    emissions: np.ndarray  # relative to the best cell
    log_scales: np.ndarray  # what that takes from each trace's log-likelihood

    @classmethod
    def of(cls, counts: Ragged, acceptor_share: np.ndarray) -> Self:
        """Tabulate the chance of each bin's sequence of colours, in each cell."""
        symbols, codes = pd.factorize(counts.values @ [2**31, 1])
        share = acceptor_share.clip(1e-12, 1 - 1e-12)
        logs = np.outer(codes >> 31, np.log1p(-share)) + np.outer(codes % 2**31, np.log(share))
        tops = logs.max(axis=1)
        emissions = np.exp((logs - tops[:, None]).clip(min=-200))
        return cls(
            symbols, counts.offsets.copy(), emissions, counts.with_values(tops[symbols]).sums()
        )

    def _forward(self, chain: GridChain, n_rows: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        filtered = np.empty((n_rows, len(chain.start)))
        values, totals = forward(self.symbols, self.offsets, self.emissions, *chain, filtered)
        return values + self.log_scales, totals, filtered

    def log_likelihoods(self, chain: GridChain) -> np.ndarray:
        """Return the log probability of each trace's colours."""
        return self._forward(chain, 1)[0]

    def _both_ways(self, chain: GridChain) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """Return the log-likelihood, the filter, its slopes, and the first bin of each trace."""
        values, totals, filtered = self._forward(chain, len(self.symbols))
        transposed = np.ascontiguousarray(chain.transmat.T)
        slopes = backward(self.symbols, self.offsets, self.emissions, transposed, totals)
        return values.sum(), filtered, slopes, self.offsets[:-1][np.diff(self.offsets) > 0]

    def gradient(self, chain: GridChain) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the log-likelihood and its slopes in the start and the transitions."""
        value, filtered, slopes, firsts = self._both_ways(chain)
        by_start = slopes[firsts].sum(axis=0)
        slopes[firsts] = 0  # no transition leads from one trace into the next
        return value, by_start, filtered[:-1].T @ slopes[1:]

    def expectations(self, chain: GridChain, features: np.ndarray) -> np.ndarray:
        """Return each bin's posterior mean of ``features``, which has a row per cell."""
        _, filtered, slopes, firsts = self._both_ways(chain)
        slopes[firsts] = 1
        filtered[:-1] *= slopes[1:] @ chain.transmat.T
        return filtered @ features / filtered.sum(axis=1, keepdims=True)

    def draw(self, chain: GridChain, seed: int) -> np.ndarray:
        """Draw a cell for each bin."""
        # The data enter the seed so that chunks draw independently.
        random = np.random.default_rng([seed, len(self.symbols), int(self.symbols.sum())])
        filtered = self._forward(chain, len(self.symbols))[2]
        return draw_cells(filtered, self.offsets, chain.transmat, random.random(len(filtered)))


def photon_chunks(
    binned: PhotonTraces, acceptor_share: np.ndarray, n_jobs: int | None
) -> LocalChunks:
    """Cut binned traces into chunks, between traces only."""
    groups = binned.counts.offsets[:-1] // _BINS_PER_CHUNK
    edges = [0, *(np.flatnonzero(np.diff(groups)) + 1), len(binned)]
    parts = [binned.counts[start:stop] for start, stop in pairwise(edges)]
    return LocalChunks(parts, Threads(n_jobs)).transform(PhotonChunk.of, acceptor_share)
