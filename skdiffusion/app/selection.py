"""The flags that choose among the tracks, and correct them, before any analysis."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from skdiffusion.containers.trajectories import Trajectories


@dataclass(frozen=True)
class Selection:
    """``--mask``, ``--mask-pixel-size``, ``--frames``, ``--min-length`` and ``--correct-drift``."""

    mask: Path | None = None
    mask_pixel_size: float | None = None
    frames: tuple[int, int] | None = None
    min_length: int | None = None
    correct_drift: bool = False

    def apply(self, X: Any, pixel_size: float | None) -> "Trajectories":
        """Return the chosen tracks. ``pixel_size`` is the default size of the mask's pixels.

        The mask refers to the positions as they were measured. Drift is measured on all tracks of
        a movie, so that markers outside the mask count.
        """
        from skdiffusion.containers.trajectories import Trajectories

        if self == Selection():
            return X
        if self.mask is None and self.mask_pixel_size is not None:
            raise ValueError("--mask-pixel-size has no effect without a mask. Give --mask too.")
        if not isinstance(X, Trajectories):
            raise ValueError(
                "--mask, --frames, --min-length and --correct-drift do not work on a cluster. "
                "Leave them out, or run on one machine."
            )
        kept = X if self.frames is None else self._in_frames(X)
        if self.mask is not None:
            kept = self._in_mask(kept, self.mask, pixel_size)
        if self.min_length is not None:
            if self.min_length > (longest := kept.lengths.max(initial=0)):
                raise ValueError(
                    f"No track has {self.min_length} points: the longest has {longest}. "
                    "Lower --min-length."
                )
            kept = kept.filter(self.min_length)
        return _without_drift(kept, X) if self.correct_drift else kept

    def sentences(self) -> list[str]:
        """Say what was done, for a Methods paragraph."""
        said = []
        if self.frames is not None:
            said.append(f"Only frames {self.frames[0]} to {self.frames[1]} were analysed.")
        if self.mask is not None:
            said.append(
                "Only localisations inside a mask were kept, and tracks were cut where they "
                "crossed its edge."
            )
        if self.min_length is not None:
            said.append(f"Tracks of fewer than {self.min_length} localisations were left out.")
        if self.correct_drift:
            said.append(
                "Drift was estimated for each movie as the running mean of all steps, and was "
                "subtracted only where it significantly shortened the steps of held-out tracks."
            )
        return said

    def facts(self) -> dict[str, str]:
        """Return rows for the table of assumptions."""
        rows = {}
        if self.frames is not None:
            rows["frames"] = f"{self.frames[0]} to {self.frames[1]}"
        if self.mask is not None:
            size = f", with pixels of {self.mask_pixel_size:g} µm" if self.mask_pixel_size else ""
            rows["mask"] = f"{self.mask.name or self.mask}{size}; tracks are cut at its edge"
        if self.min_length is not None:
            rows["shortest track"] = f"{self.min_length} points"
        if self.correct_drift:
            rows["drift"] = "subtracted from each movie in which it could be detected"
        return rows

    def _in_frames(self, X: "Trajectories") -> "Trajectories":
        kept = X.filter(frames=self.frames)
        if not len(kept):
            raise ValueError(
                f"No track lies in frames {self.facts()['frames']}: the tracks span frames "
                f"{X.frames.values.min()} to {X.frames.values.max()}. Change --frames."
            )
        return kept

    def _in_mask(self, X: "Trajectories", path: Path, pixel_size: float | None) -> "Trajectories":
        from skdiffusion.containers.notices import DataWarning, warn
        from skdiffusion.containers.regions import movies_of
        from skdiffusion.containers.units import PIXEL
        from skdiffusion.io.masks import MaskFolder, read_mask

        size = pixel_size if self.mask_pixel_size is None else self.mask_pixel_size
        if size is None and X.length_unit != PIXEL:
            unit = X.length_unit or "the unit of the tracks (1 if they are in pixels)"
            raise ValueError(
                f"The size of the mask's pixels is unknown. Give --mask-pixel-size in {unit}."
            )
        movies = dict.fromkeys(movies_of(X.sources, len(X)))
        mask = MaskFolder(path, movies) if path.is_dir() else read_mask(path)
        kept = X.filter(mask=mask, mask_pixel_size=size)
        if not len(kept):
            x, y = X.values[:, :2].T / (size or 1)
            raise ValueError(
                f"No track lies inside the mask {path}. In its pixels, the tracks span x from "
                f"{x.min():.0f} to {x.max():.0f} and y from {y.min():.0f} to {y.max():.0f}. "
                "Check --mask-pixel-size, and that the mask is 0 outside."
            )
        if empty := sorted(movies.keys() - set(movies_of(kept.sources, len(kept))), key=str):
            message = (
                f"{len(empty)} of {len(movies)} files, such as {empty[0]}, have no track inside "
                "the mask, and were left out. Check the mask."
            )
            warn(DataWarning(message, "mask"))
        return kept


def _without_drift(kept: "Trajectories", X: "Trajectories") -> "Trajectories":
    from skdiffusion.containers.notices import DataWarning, warn
    from skdiffusion.preprocessing.drift import DriftCorrector

    corrector = DriftCorrector("auto").fit(X)
    drifts = corrector.drift_.any(axis=1).groupby("file").any()
    if not drifts.all():
        message = (
            f"In {(~drifts).sum()} of {len(drifts)} movies no drift could be told from the "
            "molecules' own motion, so none was subtracted there. To measure a slight drift, "
            "track fixed markers."
        )
        warn(DataWarning(message, "correct_drift"))
    corrected: Any = corrector.transform(kept)
    return corrected
