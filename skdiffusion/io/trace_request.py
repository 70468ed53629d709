"""What a reader of FRET traces is asked."""

from collections.abc import Sequence
from dataclasses import dataclass

from skdiffusion.containers.checks import check_choice, check_count, check_positive
from skdiffusion.io.roles import Columns
from skdiffusion.io.units import seconds_per


@dataclass(frozen=True)
class TraceRequest:
    """The arguments of ``read_photons`` and ``read_intensities``, checked."""

    dt: float | None = None
    time_unit: str | float | None = None
    columns: Columns | None = None
    donor: Sequence[int] | None = None
    acceptor: Sequence[int] | None = None
    bursts: bool | str = "auto"
    burst_threshold: float = 6.0
    min_burst_photons: int = 30
    decimal: str | None = None
    encoding: str | None = None
    cut_bleaching: bool = True
    crosstalk: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.bursts, bool):
            check_choice(self.bursts, "bursts, unless True or False,", ["auto"])
        unit = self.time_unit
        if unit is not None and not (isinstance(unit, str) and seconds_per(unit)):
            check_positive(unit, "time_unit, unless 's', 'ms', 'us', 'ns' or 'ps',")
        if self.dt is not None:
            object.__setattr__(self, "dt", check_positive(self.dt, "dt"))
        check_positive(self.burst_threshold, "burst_threshold")
        check_positive(self.crosstalk, "crosstalk", allow_zero=True)
        check_count(self.min_burst_photons, "min_burst_photons")
        if self.decimal is not None:
            check_choice(self.decimal, "decimal", [".", ","])
        if self.cut_bleaching not in (True, False):
            raise ValueError(f"cut_bleaching must be True or False, not {self.cut_bleaching!r}.")

    def seconds(self, stated: str | None = None) -> float | None:
        """Return the seconds per unit of a file's times: as given, or else as it states them."""
        unit = stated if self.time_unit is None else self.time_unit
        return seconds_per(unit) if unit is None or isinstance(unit, str) else unit
