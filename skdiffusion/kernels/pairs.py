"""Sums over pairs of rows that are a given number of frames apart."""

import numpy as np

from skdiffusion.kernels.compile import kernel


@kernel
def pair_moments(
    values: np.ndarray,
    frames: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    groups: np.ndarray,
    products: bool,
    moments: np.ndarray,
) -> None:
    """Add up squared differences, or ``products``, within each run of rows ``starts:stops``.

    ``moments`` is shaped (6, n_groups, max_lag + 1). With s a run's sum and n its count of pairs,
    it receives the sums over each group's runs of s, n, s², s n and n², and of the lags' excess
    over their whole number.
    ``frames`` may be floats. Pairs then go to the nearest whole lag, which is at least 1.
    """
    max_lag, n_dims, flat = moments.shape[2] - 1, values.shape[1], values.ravel()
    sums, counts = np.zeros(max_lag + 1), np.zeros(max_lag + 1)
    is_uneven = frames.dtype.kind == "f"
    for run in range(len(starts)):
        start, stop = starts[run], stops[run]
        if stop <= start:
            continue
        span, group = frames[stop - 1] - frames[start], groups[run]
        reach = min(int(span) + is_uneven, max_lag)
        # Without gaps, each lag is one pass over contiguous numbers.
        if span == stop - 1 - start and not is_uneven:
            for lag in range(reach + 1):
                early, late, total = (
                    np.uint64(start * n_dims),
                    np.uint64((start + lag) * n_dims),
                    0.0,
                )
                for k in range(np.uint64((stop - start - lag) * n_dims)):
                    first, second = flat[early + k], flat[late + k]
                    total += first * second if products else (second - first) ** 2
                sums[lag], counts[lag] = total, stop - start - lag
        else:
            for lag in range(reach + 1):
                sums[lag] = counts[lag] = 0.0
            for row in range(start, stop):
                for other in range(row, stop):
                    exact = frames[other] - frames[row]
                    lag = max(int(exact + 0.5), int(other > row))
                    if lag > max_lag:
                        break
                    counts[lag] += 1
                    moments[5, group, lag] += exact - lag
                    for axis in range(n_dims):
                        first, second = values[row, axis], values[other, axis]
                        sums[lag] += first * second if products else (second - first) ** 2
        for lag in range(reach + 1):
            total, count = sums[lag], counts[lag]
            moments[0, group, lag] += total
            moments[1, group, lag] += count
            moments[2, group, lag] += total * total
            moments[3, group, lag] += total * count
            moments[4, group, lag] += count * count
