"""Newton's step within bounds, for the small systems that an optimiser solves at every iteration.

The step s maximises g's - s'Hs / 2. A coordinate that would cross a bound is held there, and the
others are solved for again.
"""

import math

import numpy as np

from skdiffusion.kernels.compile import ZERO, kernel, kernel_in_place


@kernel_in_place
def _solve(matrix: np.ndarray, vector: np.ndarray, size: int) -> bool:
    """Solve in place by Cholesky's method. Return whether the matrix is positive definite."""
    for row in range(size):
        for column in range(row + 1):
            rest = matrix[row, column]
            for k in range(column):
                rest -= matrix[row, k] * matrix[column, k]
            if column < row:
                matrix[row, column] = rest / matrix[column, column]
            elif rest > 0:
                matrix[row, row] = math.sqrt(rest)
            else:
                return False
        for k in range(row):
            vector[row] -= matrix[row, k] * vector[k]
        vector[row] /= matrix[row, row]
    for row in range(size - 1, -1, -1):
        vector[row] /= matrix[row, row]
        for k in range(row):
            vector[k] -= matrix[row, k] * vector[row]
    return True


@kernel
def newton_step(
    gradient: np.ndarray,
    information: np.ndarray,
    room_below: np.ndarray,
    room_above: np.ndarray,
    step: np.ndarray,
) -> bool:
    """Write the step to ``step``, which must be zero. Return False if the model is not concave."""
    size = len(gradient)
    matrix, pull, moving = np.empty((size, size)), np.empty(size), np.empty(size, np.int64)
    count = ZERO
    for i in range(size):
        if room_above[i] > 0 if gradient[i] > 0 else room_below[i] < 0:
            moving[count] = i
            count += 1
    while count:
        for row in range(count):
            step[moving[row]] = 0.0
        for row in range(count):
            pull[row] = gradient[moving[row]]
            for i in range(size):
                pull[row] -= information[moving[row], i] * step[i]
            for column in range(row + 1):
                matrix[row, column] = information[moving[column], moving[row]]
        if not _solve(matrix, pull, count):
            return False
        inside = ZERO
        for row in range(count):
            i = moving[row]
            if pull[row] < room_below[i]:
                step[i] = room_below[i]
            elif pull[row] > room_above[i]:
                step[i] = room_above[i]
            else:
                step[i], moving[inside] = pull[row], i
                inside += 1
        count = ZERO if inside == count else inside
    return True
