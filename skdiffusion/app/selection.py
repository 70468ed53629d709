"""The flags that choose among the tracks, and correct them, before any analysis."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Selection:
    """``--mask``, ``--mask-pixel-size``, ``--frames``, ``--min-length`` and ``--correct-drift``."""

    mask: Path | None = None
    mask_pixel_size: float | None = None
    frames: tuple[int, int] | None = None
    min_length: int | None = None
    correct_drift: bool = False
