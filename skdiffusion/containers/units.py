"""Names of the units in which results are given."""

from typing import Any, NamedTuple, Self

MICROMETRE = "µm"
PIXEL = "pixel"


class Units(NamedTuple):
    """The units of length and time, and those that follow from them."""

    length: str
    time: str

    @classmethod
    def of(cls, length_unit: str | None, dt: float | None) -> Self:
        """Name the units of data that may lack a length unit or a frame interval."""
        return cls(length_unit or "unknown unit", "frame" if dt is None else "s")

    @classmethod
    def of_tracks(cls, tracks: Any) -> Self:
        """Name the units of a container of tracks."""
        return cls.of(tracks.length_unit, 1.0 if tracks.has_uneven_times else tracks.dt)

    @property
    def area(self) -> str:
        """Unit of a squared displacement."""
        return f"{self.length}²"

    @property
    def diffusion(self) -> str:
        """Unit of a diffusion coefficient."""
        return f"{self.area}/{self.time}"

    @property
    def rate(self) -> str:
        """Unit of a rate."""
        return f"1/{self.time}"
