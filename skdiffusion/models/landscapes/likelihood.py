"""The exact likelihood of photon colours, with the hidden distance summed out on a grid."""

from itertools import pairwise

import numpy as np
import pandas as pd

from skdiffusion.containers.photons import PhotonTraces
from skdiffusion.containers.ragged import Ragged
from skdiffusion.inference.markov import Chain, Emissions
from skdiffusion.runtime.chunks import LocalChunks
from skdiffusion.runtime.threads import Threads

_BINS_PER_CHUNK = 6000  # its forward and backward arrays then stay in the cache


def colour_emissions(counts: Ragged, acceptor_share: np.ndarray) -> Emissions:
    """Tabulate the chance of each bin's sequence of colours. Equal counts share a row."""
    symbols, codes = pd.factorize(counts.values @ [2**31, 1])
    share = acceptor_share.clip(1e-12, 1 - 1e-12)
    logs = np.outer(codes >> 31, np.log1p(-share)) + np.outer(codes % 2**31, np.log(share))
    return Emissions.of(logs, counts.offsets, symbols)


def expectations(chunk: Emissions, chain: Chain, features: np.ndarray) -> np.ndarray:
    """Return each bin's posterior mean of ``features``, which has a row per cell."""
    posteriors = chunk.posteriors(chain)
    return posteriors @ features / posteriors.sum(axis=1, keepdims=True)


def draw_cells(chunk: Emissions, chain: Chain, seed: int) -> np.ndarray:
    """Draw a cell for each bin."""
    # The data enter the seed so that chunks draw independently.
    random = np.random.default_rng([seed, len(chunk.symbols), int(chunk.symbols.sum())])
    return chunk.draw(chain, random.random(len(chunk.symbols)))


def photon_chunks(
    binned: PhotonTraces, acceptor_share: np.ndarray, n_jobs: int | None
) -> LocalChunks:
    """Cut binned traces into chunks of ``Emissions``, between traces only."""
    groups = binned.counts.offsets[:-1] // _BINS_PER_CHUNK
    edges = [0, *(np.flatnonzero(np.diff(groups)) + 1), len(binned)]
    parts = [binned.counts[start:stop] for start, stop in pairwise(edges)]
    return LocalChunks(parts, Threads(n_jobs)).transform(colour_emissions, acceptor_share)
