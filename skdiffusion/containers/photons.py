"""The container of donor and acceptor photons."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skdiffusion.containers.checks import check_positive
from skdiffusion.containers.ragged import Ragged
from skdiffusion.containers.traces import Traces, pooled_records


class PhotonTraces(Traces):
    """Donor and acceptor photons of one molecule per trace, in bins or one by one.

    One sample is one trace, and photons of different traces are never joined.

    Parameters
    ----------
    counts : list of array-like of shape (n_bins, 2)
        Donor and acceptor counts: whole numbers, without any correction.
    dt : float
        Width of a bin in seconds.

    Attributes
    ----------
    counts : Ragged
        A row (donor, acceptor) per bin or, without bins, per photon.
    times : Ragged or None
        Without bins, each photon's arrival in seconds.
    dt : float or None
        With bins, their width.
    background : (float, float) or None
        Donor and acceptor counts per second between bursts, if a burst search measured them.
    alternation : ndarray of shape (n_molecules, 3) or None
        With alternating lasers, a row for every molecule that the files held, kept or not: its
        donor and acceptor under donor excitation, and its acceptor under acceptor excitation.
    provenance : tuple
        For each file: its ``path``, ``format``, ``left_out`` counts and ``notes``.

    Examples
    --------
    >>> from skdiffusion import PhotonTraces
    >>> PhotonTraces([[[3, 1], [2, 4]]], dt=0.001)
    PhotonTraces(1 traces, 5 donor and 5 acceptor photons, dt=0.001 s)
    >>> PhotonTraces.from_timestamps([[0.1, 0.2, 0.4]], [[True, False, True]])
    PhotonTraces(1 traces, 1 donor and 2 acceptor photons, unbinned)
    """

    times: Ragged | None = None

    def __init__(self, counts: Iterable[ArrayLike], *, dt: float) -> None:
        ragged = Ragged(counts)
        values = ragged.values
        if values.shape[1:] != (2,) or values.dtype.kind not in "biuf":
            raise ValueError(
                "Each trace must be an array of numbers of shape (n_bins, 2): donor and acceptor "
                "counts. If there is only one trace, pass it in a list."
            )
        with np.errstate(invalid="ignore"):
            wrong = ~((values >= 0) & (values < np.float64(2**31)) & (values % 1 == 0))
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            trace = ragged.owners[row]
            raise ValueError(
                f"Trace {trace} has {values[row, column]:g} in bin {row - ragged.offsets[trace]}, "
                "but photon counts are whole numbers and not negative. Camera intensities and "
                "background-corrected values do not have the shot noise of counts: "
                "use the raw counts, or else IntensityTraces (see read_intensities)."
            )
        self.counts = ragged.with_values(values.astype(np.int64))
        self.dt: float | None = check_positive(dt, "dt")

    @classmethod
    def from_timestamps(cls, times: Any, is_acceptor: Any, *, unit: float = 1.0) -> Self:
        """Hold photons that are not binned.

        Parameters
        ----------
        times : list of array-like of shape (n_photons,)
            Arrival times in each trace, never falling. One flat array is one trace.
        is_acceptor : list of array-like of shape (n_photons,)
            True for an acceptor photon and False for a donor photon.
        unit : float, default=1.0
            Seconds per unit of ``times``.

        Returns
        -------
        PhotonTraces
        """
        if not isinstance(times, Ragged) and len(times) and np.ndim(times[0]) == 0:
            times, is_acceptor = [times], [is_acceptor]
        times, colours = (x if isinstance(x, Ragged) else Ragged(x) for x in (times, is_acceptor))
        if not np.array_equal(times.offsets, colours.offsets) or times.values.ndim != 1:
            raise ValueError("times and is_acceptor must each have one value for every photon.")
        if not np.isin(colours.values, [0, 1]).all():
            raise ValueError("is_acceptor must be True or False. Map detector numbers to it first.")
        if times.values.dtype.kind not in "iuf" or not np.isfinite(times.values).all():
            raise ValueError("Arrival times must be finite numbers.")
        check_rising(times)
        traces = cls.__new__(cls)
        acceptor = colours.values.astype(np.int64)
        traces.counts = times.with_values(np.column_stack([1 - acceptor, acceptor]))
        traces.times = times.with_values(times.values * check_positive(unit, "unit"))
        traces.dt = None
        return traces

    @property
    def elapsed(self) -> Ragged:
        """Time from the start of the trace to each photon, or to the middle of each bin."""
        if self.times is None:
            return super().elapsed
        starts = np.repeat(self.counts.offsets[:-1], self.lengths)
        return self.times.with_values(self.times.values - self.times.values[starts])

    @property
    def durations(self) -> np.ndarray:
        """Length of each trace in seconds; without bins, from its first photon to its last."""
        if self.times is None:
            return super().durations
        return np.append(0, self.elapsed.values)[self.counts.offsets[1:]] * (self.lengths > 0)

    def _binned(self, dt: float) -> Self:
        return self._replace(counts=self._pooled(dt), times=None, dt=dt)

    @property
    def _entries(self) -> Ragged:
        return self.counts

    def _take(self, indices: np.ndarray) -> Self:
        times = None if self.times is None else self.times._take(indices)
        return self._replace(counts=self.counts._take(indices), times=times)

    @classmethod
    def _concatenate(cls, parts: Sequence[Self]) -> Self:
        records = pooled_records(parts, "Bring them to one width with PhotonBinner.")
        times = [part.times for part in parts if part.times is not None]
        backgrounds = [part.background for part in parts if part.background]
        return parts[0]._replace(
            counts=Ragged._concatenate([part.counts for part in parts]),
            times=Ragged._concatenate(times) if times else None,
            background=tuple(np.mean(backgrounds, axis=0).tolist()) if backgrounds else None,
            **records,
        )

    def __repr__(self) -> str:
        donor, acceptor = self.values.sum(axis=0)
        bins = "unbinned" if self.dt is None else f"dt={self.dt:g} s"
        photons = f"{donor} donor and {acceptor} acceptor photons"
        return f"PhotonTraces({len(self)} traces, {photons}, {bins})"


def check_rising(times: Ragged) -> None:
    """Refuse arrival times that fall within a trace. Unsigned ones must not be subtracted."""
    values, owners = times.values, times.owners
    falls = (values[1:] < values[:-1]) & (owners[1:] == owners[:-1])
    if falls.any():
        row = int(falls.argmax()) + 1
        raise ValueError(
            f"In trace {owners[row]}, photon {row - times.offsets[owners[row]]} arrives at "
            f"{values[row]}, before the one at {values[row - 1]}. Sort the photons by time, undo a "
            "counter overflow, or split the trace there."
        )
