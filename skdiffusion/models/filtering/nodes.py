"""Sums over molecules that differ.

Each track draws two standard normal numbers: one scales its D, and one its localisation error. A
longer track tells them more exactly, and so needs a finer grid of nodes. An even grid serves better
than Gauss-Hermite nodes, which spend most of their number far out in the tails.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax

#: The values of the first number, for which a model works out its tables.
DIFFUSION_DRAWS = 0.3 * np.arange(-10, 11)
#: The most steps of a track on each level of fineness but the last.
LEVELS = np.array([6, 16, 48])
_STRIDES = (4, 3, 2, 1)  # through DIFFUSION_DRAWS
_ERROR_SPACINGS = (3**0.5, 3**0.5, 1.35, 0.75)
_RADIUS = 3.25


class Nodes(NamedTuple):
    """The nodes of all levels, end to end."""

    variants: np.ndarray  # which of a model's tables each uses
    error_draws: np.ndarray
    log_weights: np.ndarray
    offsets: np.ndarray  # where each level begins

    def levels_of(self, lengths: np.ndarray) -> np.ndarray:
        """Return the level for tracks with so many steps."""
        return np.searchsorted(LEVELS[: len(self.offsets) - 2], lengths)

    def variant_weights(self) -> np.ndarray:
        """Return the weight of each variant, on the finest level."""
        finest = slice(self.offsets[-2], None)
        return np.bincount(self.variants[finest], np.exp(self.log_weights[finest]))

    def for_each(self, n_components: int) -> "Nodes":
        """Repeat every node for components that each have variants of their own."""
        count = self.variants.max() + 1
        variants = (self.variants[:, None] + count * np.arange(n_components)).ravel()
        draws, log_weights = (
            np.repeat(x, n_components) for x in (self.error_draws, self.log_weights)
        )
        return Nodes(variants, draws, log_weights, self.offsets * n_components)


#: For molecules that are all alike.
ONE_NODE = Nodes(np.zeros(1, np.int64), np.zeros(1), np.zeros(1), np.arange(2))


@cache
def spread_nodes(errors_differ: bool) -> Nodes:
    """Return the nodes for molecules that differ in D, and perhaps in their error."""
    levels, middle = [], len(DIFFUSION_DRAWS) // 2
    for stride, spacing in zip(_STRIDES, _ERROR_SPACINGS, strict=True):
        across = spacing * np.arange(-4, 5) if errors_differ else np.zeros(1)
        along = np.arange(middle % stride, len(DIFFUSION_DRAWS), stride)
        variants, draws = (grid.ravel() for grid in np.meshgrid(along, across))
        kept = np.hypot(DIFFUSION_DRAWS[variants], draws) < _RADIUS
        variants, draws = variants[kept], draws[kept]
        squares = np.array([DIFFUSION_DRAWS[variants] ** 2, draws**2])
        levels.append((variants, draws, _unit_variance(squares[: 1 + errors_differ])))
    offsets = np.cumsum([0, *(len(level[0]) for level in levels)])
    return Nodes(*map(np.concatenate, zip(*levels, strict=True)), offsets)  # type: ignore[call-arg]


def _unit_variance(squares: np.ndarray) -> np.ndarray:
    """Return Gaussian log weights, widened so that the cut-off grid still has variances of 1."""
    precisions = np.ones(len(squares))
    for _ in range(20):
        log_weights = log_softmax(-precisions @ squares / 2)
        precisions *= squares @ np.exp(log_weights)
    return log_weights
