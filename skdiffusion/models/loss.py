"""What the lengths and gaps of tracks say about how molecules are lost."""

from typing import Any

import numpy as np

from skdiffusion.containers.checks import check_positive
from skdiffusion.inference.parameters import Parameter, log_above
from skdiffusion.models.step_chunk import StepChunk
from skdiffusion.physics.focus import Slab
from skdiffusion.physics.quantities import Quantity
from skdiffusion.runtime.chunks import Chunks

_LONGEST_STEP = 10  # frames
_RARE = 1e-3  # of all steps


def check_focal_depth(depth: Any) -> float | None:
    """Return a positive depth, which may be infinite, or None."""
    is_given = depth is not None and not (isinstance(depth, float) and depth == np.inf)
    return check_positive(depth, "focal_depth") if is_given else depth


def loss_parameters(slab: Slab) -> tuple[Parameter, ...]:
    """Declare the rate of bleaching, the chance of missing a molecule, and how soft the slab is."""
    bleaching = Quantity("bleaching_rate", "bleaching rate", time=-1)
    missing = Quantity("miss_probability", "miss probability")
    edge = Quantity("focal_edge", "focal edge", length=1)
    most = 0.95 if slab.longest_step > 1 else 0.0  # without gaps, a miss looks like bleaching
    parameters = (
        Parameter("bleaching", bleaching, 0, log_above(1e-3), 1e-9, 5.0, 0.05),
        Parameter("missing", missing, 0, log_above(1e-2), min(1e-9, most), most, 0.03),
    )
    if np.isinf(slab.depth):
        return parameters
    knee = 0.05 * slab.depth
    return *parameters, Parameter("edge", edge, 0, log_above(knee), 0, 0.4 * slab.depth, knee)


def slab_of(steps: Chunks, depth: float) -> Slab:
    """Read from ``StepChunk``s which gaps the tracker allowed, and which tracks were kept."""
    counts, shortest = zip(*steps.map(_pattern), strict=True)
    total = np.sum(counts, axis=0)
    at_least = np.cumsum(total[:-1][::-1])[::-1]
    longest = np.flatnonzero(at_least > _RARE * total.sum()).max(initial=1)
    return Slab(depth, int(longest), int(min(shortest)))


def _pattern(chunk: StepChunk) -> tuple[np.ndarray, float]:
    weights = np.repeat(chunk.weights, chunk.lengths)
    counts = np.bincount(np.minimum(chunk.durations, _LONGEST_STEP + 1), weights, _LONGEST_STEP + 2)
    return counts, chunk.lengths[chunk.weights > 0].astype(float).min(initial=np.inf)
