"""Forward and backward passes over a grid of distances, for photon counts.

With dozens of states, the work is a matrix-vector product per bin, laid out here to vectorise.
The number of cells must be a multiple of ``CELL_BLOCK``.
"""

import math

import numpy as np

from skdiffusion.kernels.compile import kernel

CELL_BLOCK = 8
_FLOOR = 1e-100  # keeps every cell possible, and clear of slow subnormal numbers


@kernel
def _multiply(vectors: np.ndarray, row: np.uint64, matrix: np.ndarray, out: np.ndarray) -> None:
    """Write ``vectors[row] @ matrix``, adding several rows of the matrix per pass over ``out``."""
    size = np.uint64(len(out))
    for j in range(size):
        out[j] = 0.0
    for block in range(len(out) // CELL_BLOCK):
        i = np.uint64(block * CELL_BLOCK)
        for j in range(size):
            total = out[j]
            for k in range(CELL_BLOCK):
                total += vectors[row, i + np.uint64(k)] * matrix[i + np.uint64(k), j]
            out[j] = total


@kernel
def forward(
    symbols: np.ndarray,
    offsets: np.ndarray,
    emissions: np.ndarray,
    start: np.ndarray,
    transmat: np.ndarray,
    filtered: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each trace's log-likelihood and each bin's normaliser.

    A bin's chances in each cell are ``emissions[symbols[bin]]``. ``filtered`` has a row per bin,
    or just one if only the likelihood is wanted.
    """
    log_likelihoods, totals = np.zeros(len(offsets) - 1), np.empty(len(symbols))
    predicted = np.empty(len(start))
    for trace in range(len(log_likelihoods)):
        for j in range(len(start)):
            predicted[j] = start[j]
        for t in range(offsets[trace], offsets[trace + 1]):
            row, symbol, total = np.uint64(min(t, len(filtered) - 1)), np.uint64(symbols[t]), 0.0
            for j in range(len(start)):
                predicted[j] = predicted[j] * emissions[symbol, j] + _FLOOR
                total += predicted[j]
            inverse = 1 / total
            for j in range(len(start)):
                filtered[row, j] = predicted[j] * inverse
            totals[t] = total
            log_likelihoods[trace] += math.log(total)
            _multiply(filtered, row, transmat, predicted)
    return log_likelihoods, totals


@kernel
def backward(
    symbols: np.ndarray,
    offsets: np.ndarray,
    emissions: np.ndarray,
    transposed: np.ndarray,
    totals: np.ndarray,
) -> np.ndarray:
    """Return the slope of the log-likelihood in each bin's predicted distribution."""
    n_cells = len(transposed)
    slopes, later = np.empty((len(symbols), n_cells)), np.empty(n_cells)
    for trace in range(len(offsets) - 1):
        later[:] = 1.0
        for t in range(offsets[trace + 1] - 1, offsets[trace] - 1, -1):
            row, symbol, inverse = np.uint64(t), np.uint64(symbols[t]), 1 / totals[t]
            for j in range(n_cells):
                slopes[row, j] = min(later[j] * emissions[symbol, j] * inverse + _FLOOR, 1e150)
            _multiply(slopes, row, transposed, later)
    return slopes


@kernel
def draw_cells(
    filtered: np.ndarray, offsets: np.ndarray, transmat: np.ndarray, uniforms: np.ndarray
) -> np.ndarray:
    """Draw each bin's cell from the posterior over paths, from the last bin back."""
    cells, cumulative = np.empty(len(filtered), np.int64), np.empty(len(transmat))
    for trace in range(len(offsets) - 1):
        last = offsets[trace + 1] - 1
        for t in range(last, offsets[trace] - 1, -1):
            total = 0.0
            for i in range(len(transmat)):
                total += filtered[t, i] * (1.0 if t == last else transmat[i, cells[t + 1]])
                cumulative[i] = total
            cell = 0
            while cell < len(transmat) - 1 and cumulative[cell] < uniforms[t] * total:
                cell += 1
            cells[t] = cell
    return cells
