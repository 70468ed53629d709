"""Integrate overdamped motion in a tabulated force, for the simulator."""

import numpy as np

from skdiffusion.kernels.compile import kernel


@kernel
def _lookup(table: np.ndarray, length: float, position: float) -> float:
    place = min(max(position / length, 0.0), 1 - 1e-12) * (len(table) - 1)
    index = int(place)
    return table[index] + (place - index) * (table[index + 1] - table[index])


@kernel
def heun_paths(
    starts: np.ndarray, kicks: np.ndarray, drifts: np.ndarray, length: float
) -> np.ndarray:
    """Return a path for each row of random ``kicks``, reflected at 0 and ``length``.

    ``drifts`` tabulates the displacement by the force in one step, evenly from 0 to ``length``.
    """
    paths = np.empty_like(kicks)
    for path in range(len(starts)):
        position = starts[path]
        for step in range(kicks.shape[1]):
            paths[path, step] = position
            first = _lookup(drifts, length, position)
            second = _lookup(drifts, length, position + first + kicks[path, step])
            position += (first + second) / 2 + kicks[path, step]
            position = abs((position + length) % (2 * length) - length)
    return paths
