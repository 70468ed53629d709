"""What containers of a donor's and an acceptor's light share."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from skdiffusion.containers.checks import same_interval
from skdiffusion.containers.ragged import Ragged, SampleSequence, even_pieces, offsets_from_lengths
from skdiffusion.containers.trajectories import Provenance, total_left_out

MAX_BINS = 5 * 10**8


class Traces(SampleSequence):
    """A row of donor and acceptor for each bin, or photon, of each trace."""

    dt: float | None
    provenance: tuple[Provenance, ...] = ()
    alternation: np.ndarray | None = None
    background: tuple[float, float] | None = None

    @property
    def left_out(self) -> dict[str, int]:
        """What the files held that is not in these traces: a count by reason."""
        return total_left_out(self.provenance)

    @property
    def elapsed(self) -> Ragged:
        """Time from the start of the trace to the middle of each bin."""
        rows = self._entries
        starts = np.repeat(rows.offsets[:-1], self.lengths)
        return rows.with_values((np.arange(len(starts)) - starts + 0.5) * (self.dt or 1))

    @property
    def durations(self) -> np.ndarray:
        """Length of each trace in seconds."""
        return self.lengths * (self.dt or 1)

    def _check_bin_width(self, width: float, name: str) -> None:
        """Refuse a width into which these traces' own bins do not fit."""
        if self.dt is not None and not same_interval(width, round(width / self.dt) * self.dt):
            raise ValueError(
                f"{name}={width:g} must be a whole multiple of the bins of {self.dt:g} s."
            )

    def _in_pieces(self, size: int) -> Self:
        """Cut each trace into equal pieces of at most ``size`` rows, which count as traces."""
        owners, starts, _ = even_pieces(self.lengths, -(-self.lengths // size))
        offsets = np.append(self._entries.offsets[owners] + starts, len(self.values))
        columns = {name: x for name, x in vars(self).items() if isinstance(x, Ragged)}
        return self._replace(
            **{key: Ragged.from_flat(x.values, offsets) for key, x in columns.items()}
        )

    def _binned(self, dt: float) -> Self:
        """Return the traces in wider bins."""
        raise NotImplementedError

    def _pooled(self, dt: float) -> Ragged:
        """Add up the rows of each trace in bins, the last of which may be short."""
        if self.durations.sum() / dt > MAX_BINS:
            raise ValueError(f"Bins of {dt:g} s would be more than {MAX_BINS:.0e}. Widen them.")
        # The allowance keeps a photon on a bin's edge on the same side in any unit of time.
        bins = self._entries.with_values((self.elapsed.values / dt + 1e-6).astype(np.int64))
        lengths = np.append(0, bins.values + 1)[bins.offsets[1:]] * (self.lengths > 0)
        offsets = offsets_from_lengths(lengths)
        slots = bins.values + offsets[bins.owners]
        sums = [np.bincount(slots, column, offsets[-1]) for column in self.values.T]
        return Ragged.from_flat(np.column_stack(sums).astype(self.dtype), offsets)


def pooled_records(parts: Sequence[Traces], remedy: str) -> dict[str, Any]:
    """Check that traces can be pooled, and join what their files recorded."""
    for part in parts:
        if not same_interval(part.dt, parts[0].dt):
            raise ValueError(
                f"Cannot pool traces with bins of {parts[0].dt} and {part.dt} s. {remedy}"
            )
    provenance = {id(source): source for part in parts for source in part.provenance}
    tables = {id(x.alternation): x.alternation for x in parts if x.alternation is not None}
    alternation = np.vstack(list(tables.values())) if tables else None
    return {"provenance": tuple(provenance.values()), "alternation": alternation}
