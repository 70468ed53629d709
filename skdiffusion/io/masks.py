"""Read masks and label images from TIFF and PNG files."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from skdiffusion.io.errors import FileFormatError

_SUFFIXES = (".tif", ".tiff", ".png")
_PHOTOMETRIC, _WHITE_IS_ZERO = 262, 0


def read_mask(path: Path) -> np.ndarray:
    """Return the stored value of each pixel. Colours are numbered from 1, and black is 0."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no mask at {path}. Check the path.")
    try:
        with Image.open(path, formats=["TIFF", "PNG"]) as image:
            n_planes, values = getattr(image, "n_frames", 1), _values(image)
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise FileFormatError(
            f"{path}: This mask cannot be read. Save it as a TIFF or PNG of 8, 16 or 32 bits."
        ) from error
    if n_planes > 1:
        raise FileFormatError(
            f"{path}: This mask is a stack of {n_planes} images. Save one, or their projection."
        )
    if not values.any():
        raise FileFormatError(f"{path}: This mask is 0 everywhere. Mark what to keep above 0.")
    return values


def _values(image: Image.Image) -> np.ndarray:
    if len(image.getbands()) == 1:
        # Pillow inverts these for display. ImageJ writes them for masks with an inverting LUT.
        is_inverted = getattr(image, "tag_v2", {}).get(_PHOTOMETRIC) == _WHITE_IS_ZERO
        return ~np.asarray(image) if is_inverted and image.mode in ("1", "L") else np.asarray(image)
    channels = np.asarray(image.convert("RGBA"))
    colours = (channels[..., :3] @ np.array([2**16, 2**8, 1])) * (channels[..., 3] > 0)
    return np.searchsorted(np.union1d(colours, [0]), colours)


class MaskFolder(Mapping[Any, np.ndarray]):
    """The mask of each file of tracks, found by its stem and read when it is needed."""

    def __init__(self, folder: Path, sources: Iterable[Any]) -> None:
        images: dict[str, list[Path]] = {}
        for path in sorted(folder.iterdir()):
            if path.suffix.lower() in _SUFFIXES:
                images.setdefault(path.stem, []).append(path)
        self.paths: dict[Any, Path] = {}
        owners: dict[str, Any] = {}
        for source in sources:
            stem = Path(str(source).removesuffix(".gz")).stem
            found = images.get(stem, [])
            if len(found) != 1:
                raise ValueError(
                    f"{folder} has {len(found) or 'no'} masks for {source or 'these tracks'}. "
                    f"It needs one, named {stem}.tif or {stem}.png."
                )
            if owners.setdefault(stem, source) != source:
                raise ValueError(
                    f"{owners[stem]} and {source} would both get the mask {found[0]}. "
                    "Give the files, and their masks, different names."
                )
            self.paths[source] = found[0]

    def __getitem__(self, source: Any) -> np.ndarray:
        return read_mask(self.paths[source])

    def __contains__(self, source: object) -> bool:
        return source in self.paths

    def __iter__(self) -> Iterator[Any]:
        return iter(self.paths)

    def __len__(self) -> int:
        return len(self.paths)
