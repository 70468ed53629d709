"""The exact likelihood of FRET traces, with the hidden distance summed out on a grid."""

import numpy as np

from skdiffusion.containers.ragged import Ragged
from skdiffusion.containers.traces import Traces
from skdiffusion.inference.markov import Chain, Emissions
from skdiffusion.models.fret.likelihood import distinct_counts, whole_traces
from skdiffusion.runtime.chunks import LocalChunks
from skdiffusion.runtime.threads import Threads

_BINS_PER_CHUNK = 6000  # its forward and backward arrays then stay in the cache


def cell_emissions(features: Ragged, coefficients: np.ndarray) -> Emissions:
    """Tabulate the density of each bin in each cell. Equal counts share a row."""
    if features.dtype.kind == "f":
        return Emissions.of(features.values @ coefficients, features.offsets)
    symbols, counts = distinct_counts(features.values)
    return Emissions.of(counts @ coefficients, features.offsets, symbols)


def expectations(chunk: Emissions, chain: Chain, features: np.ndarray) -> np.ndarray:
    """Return each bin's posterior mean of ``features``, which has a row per cell."""
    posteriors = chunk.posteriors(chain)
    return posteriors @ features / posteriors.sum(axis=1, keepdims=True)


def draw_cells(chunk: Emissions, chain: Chain, seed: int) -> np.ndarray:
    """Draw a cell for each bin."""
    # The data enter the seed so that chunks draw independently.
    size, mark = chunk.offsets[-1], chunk.symbols.sum() or chunk.table.argmax(axis=1).sum()
    return chunk.draw(chain, np.random.default_rng([seed, size, int(mark)]).random(size))


def emission_chunks(binned: Traces, coefficients: np.ndarray, n_jobs: int | None) -> LocalChunks:
    """Cut binned features into chunks of ``Emissions``, between traces only."""
    parts = [part._entries for part in whole_traces(binned, _BINS_PER_CHUNK)]
    return LocalChunks(parts, Threads(n_jobs)).transform(cell_emissions, coefficients)
