"""The record that a reader of FRET traces keeps of each file."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from skdiffusion.containers.notices import DataWarning, warn
from skdiffusion.containers.trajectories import Provenance


@dataclass
class Ledger:
    """What was left out of a file, and what was assumed."""

    left_out: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    #: Whether a stream was searched for bursts in vain.
    lacks_bursts: bool = False

    def count(self, reason: str, number: Any) -> None:
        """Record ``number`` things as left out."""
        if number:
            self.left_out[reason] += int(number)

    def warn(self, note: str, argument: str | None = None) -> None:
        """Record a note that must not go unread."""
        if note not in self.notes:  # each spot of a file would repeat it
            self.notes.append(note)
            warn(DataWarning(note, argument))

    def provenance(self, path: Path, format: str) -> Provenance:
        """Return the record as the traces carry it."""
        return Provenance(str(path), format, dict(self.left_out), tuple(self.notes))
