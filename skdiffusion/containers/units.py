"""Names of the units in which results are given."""

from typing import NamedTuple, Self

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
