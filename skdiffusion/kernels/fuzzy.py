"""Fuzzy basis functions (Wu and Noé, Eqs. 6 and 7 and Appendix 1)."""

import math

import numpy as np

from skdiffusion.kernels.compile import kernel


@kernel
def fuzzy_functions(
    positions: np.ndarray, centres: np.ndarray, quadratic: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Blend a linear law, or a parabola, around each centre, with Gaussian weights of unit width.

    Returns the functions, shaped (n_points, n), and for parabolas their gradients, shaped
    (n_points, n_dims, n). Each centre's first function is its share in the blend.
    """
    (n_points, n_dims), n_centres = positions.shape, len(centres)
    n_terms = 1 + n_dims + quadratic * n_dims * (n_dims + 1) // 2
    values = np.empty((n_points, n_centres * n_terms))
    gradients = np.empty((quadratic * n_points, n_dims, n_centres * n_terms))
    shares, offsets, middle = np.empty(n_centres), np.empty((n_centres, n_dims)), np.empty(n_dims)
    for point in range(n_points):
        nearest = np.inf
        for centre in range(n_centres):
            shares[centre] = 0.0
            for axis in range(n_dims):
                offsets[centre, axis] = positions[point, axis] - centres[centre, axis]
                shares[centre] += offsets[centre, axis] ** 2
            nearest = min(nearest, shares[centre])
        total = 0.0
        for centre in range(n_centres):
            shares[centre] = math.exp(max(nearest - shares[centre], -100.0))
            total += shares[centre]
        for axis in range(n_dims):
            middle[axis] = 0.0
            for centre in range(n_centres):
                middle[axis] += shares[centre] * offsets[centre, axis] / total
        for centre in range(n_centres):
            first, share = centre * n_terms, shares[centre] / total
            values[point, first] = share
            for axis in range(n_dims):
                values[point, first + 1 + axis] = share * offsets[centre, axis]
            if not quadratic:
                continue
            # Each gradient is the share's own slope times the function, plus the law's slope.
            for along in range(n_dims):
                slope, term = 2 * (middle[along] - offsets[centre, along]), first + 1 + n_dims
                gradients[point, along, first] = slope * share
                for axis in range(n_dims):
                    linear = share * offsets[centre, axis]
                    gradients[point, along, first + 1 + axis] = slope * linear + share * (
                        axis == along
                    )
                    for other in range(axis, n_dims):
                        values[point, term] = linear * offsets[centre, other] / 2
                        own = (axis == along) * share * offsets[centre, other] + (
                            other == along
                        ) * linear
                        gradients[point, along, term] = slope * values[point, term] + own / 2
                        term += 1
    return values, gradients
