"""The container of donor and acceptor intensities from a camera."""

from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from skdiffusion.containers.checks import check_positive
from skdiffusion.containers.ragged import Ragged
from skdiffusion.containers.traces import Traces, pooled_records


class IntensityTraces(Traces):
    """Donor and acceptor intensities of one molecule per trace, frame by frame.

    One sample is one trace. Intensities may have any unit, and each trace its own. Their background
    must have been subtracted, and a trace must end before a dye bleaches, as ``read_intensities``
    sees to.

    Parameters
    ----------
    traces : list of array-like of shape (n_bins, 2)
        Donor and acceptor under donor excitation.
    dt : float
        Frame interval in seconds.

    Attributes
    ----------
    intensities : Ragged
        A row (donor, acceptor) per frame.
    alternation : ndarray of shape (n_molecules, 3) or None
        As for ``PhotonTraces``, with mean intensities.
    provenance : tuple
        For each file: its ``path``, ``format``, ``left_out`` counts and ``notes``.

    Examples
    --------
    >>> from skdiffusion import IntensityTraces
    >>> IntensityTraces([[[310.5, 95.2], [-4.1, 402.0]]], dt=0.1)
    IntensityTraces(1 traces, 2 frames, dt=0.1 s)
    """

    dt: float

    def __init__(self, traces: Iterable[ArrayLike], *, dt: float) -> None:
        ragged = Ragged(traces)
        values = ragged.values
        if values.shape[1:] != (2,) or values.dtype.kind not in "iuf":
            raise ValueError(
                "Each trace must be an array of numbers of shape (n_bins, 2): donor and acceptor "
                "intensities. If there is only one trace, pass it in a list."
            )
        if (wrong := ~np.isfinite(values).all(axis=1)).any():
            trace = ragged.owners[row := wrong.argmax()]
            raise ValueError(
                f"Trace {trace} has no finite intensity in frame {row - ragged.offsets[trace]}. "
                "Cut the trace there, or split it in two."
            )
        self.intensities = ragged.with_values(values.astype(float))
        self.dt = check_positive(dt, "dt")

    @property
    def _entries(self) -> Ragged:
        return self.intensities

    def _take(self, indices: np.ndarray) -> Self:
        return self._replace(intensities=self.intensities._take(indices))

    @classmethod
    def _concatenate(cls, parts: Sequence[Self]) -> Self:
        records = pooled_records(parts, "Analyse them separately.")
        intensities = Ragged._concatenate([part.intensities for part in parts])
        return parts[0]._replace(intensities=intensities, **records)

    def __repr__(self) -> str:
        return f"IntensityTraces({len(self)} traces, {len(self.values)} frames, dt={self.dt:g} s)"
