"""What the lengths and gaps of tracks say about how molecules are lost."""

from typing import Any

import numpy as np

from skdiffusion.containers.checks import check_positive
from skdiffusion.containers.notices import DataWarning, warn
from skdiffusion.containers.units import MICROMETRE
from skdiffusion.inference.parameters import Parameter, log_above
from skdiffusion.models.step_chunk import StepChunk
from skdiffusion.physics.focus import Slab
from skdiffusion.physics.quantities import Quantity
from skdiffusion.runtime.chunks import Chunks

LOSS_NEEDS_FRAMES = "focal_depth describes how molecules are lost from one to the next"
_LONGEST_STEP = 10  # frames
_DEEPEST = 50  # µm
_LONGEST_CUT = 1000  # steps
_RARE = 1e-3  # of all steps
_STRAY, _NEARLY_ALL = 0.005, 0.95  # of all tracks


def check_focal_depth(depth: Any) -> float | None:
    """Return a positive depth, which may be infinite, or None."""
    is_given = depth is not None and not (
        isinstance(depth, float | np.floating) and depth == np.inf
    )
    return check_positive(depth, "focal_depth") if is_given else depth


def warn_if_too_deep(depth: Any, length_unit: str | None) -> None:
    """Warn of a depth that was probably meant in nm."""
    if length_unit == MICROMETRE and _DEEPEST < (check_focal_depth(depth) or 0) < np.inf:
        message = (
            f"A focal depth of {depth:g} µm corrects nothing. If it is in nm, give {depth / 1e3:g}."
        )
        warn(DataWarning(message, "focal_depth"))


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


def slab_of(steps: Chunks, depth: float) -> tuple[Slab, bool]:
    """Read from ``StepChunk``s which gaps the tracker allowed, and which tracks were kept.

    Also tell whether the tracks were cropped to one length, which then says nothing of loss.
    """
    durations, lengths = steps.sum(_pattern)
    at_least = np.cumsum(durations[:-1][::-1])[::-1]
    longest = int(np.flatnonzero(at_least > _RARE * durations.sum()).max(initial=1))
    if lengths[:-1].max() > _NEARLY_ALL * lengths.sum() or not lengths[:-1].any():
        message = (
            "The tracks all have about one length, so they do not show how molecules are lost. The "
            "correction for the focus is rough at best. Use the tracks as the tracker wrote them."
        )
        warn(DataWarning(message, "focal_depth"))
        return Slab(depth, longest), True
    # A stray short track does not undo a filter.
    return Slab(depth, longest, int((lengths.cumsum() > _STRAY * lengths.sum()).argmax())), False


def _pattern(chunk: StepChunk) -> tuple[np.ndarray, np.ndarray]:
    """Count the steps by their duration, and the tracks by their length."""
    weights = np.repeat(chunk.weights, chunk.lengths)
    return (
        np.bincount(chunk.durations.clip(max=_LONGEST_STEP + 1), weights, _LONGEST_STEP + 2),
        np.bincount(chunk.lengths.clip(max=_LONGEST_CUT), chunk.weights, _LONGEST_CUT + 1),
    )
