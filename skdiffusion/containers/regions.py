"""Masks and label images: which region a point lies in, and what its cell is called."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

_LABEL = re.compile(r"(?:^label \d+| \(label \d+\))+$")


def movies_of(sources: np.ndarray | None, n_tracks: int) -> np.ndarray:
    """Return each track's source as it was before a label image divided it; "" for none."""
    if sources is None:
        return np.full(n_tracks, "", dtype=object)
    codes, names = pd.factorize(sources, use_na_sentinel=False)
    movies = [_LABEL.sub("", name) if isinstance(name, str) else name for name in names]
    return np.fromiter(movies, object, len(movies))[codes]


def labelled_sources(sources: np.ndarray | None, labels: np.ndarray) -> np.ndarray:
    """Name a cell for each pair of a source and a label. Labels below 1 leave the source as is."""
    codes, names = pd.factorize(
        np.full(len(labels), "") if sources is None else sources, use_na_sentinel=False
    )
    pairs, cells = np.unique(np.column_stack([codes, labels]), axis=0, return_inverse=True)
    named = [_cell_name(names[code], label) for code, label in pairs]
    return np.fromiter(named, object, len(named))[cells.ravel()]


def _cell_name(source: Any, label: int) -> Any:
    if label < 1:
        return source
    return f"label {label}" if source == "" else f"{source} (label {label})"


def regions_of(points: np.ndarray, owners: np.ndarray, movies: np.ndarray, mask: Any) -> np.ndarray:
    """Return for points in pixels: 0 outside, -1 inside a plain mask, or else the label."""
    if points.shape[1] < 2:
        raise ValueError("A mask needs tracks with x and y, but these have one dimension.")
    if not isinstance(mask, Mapping):
        return _look_up(points, mask)
    codes, names = pd.factorize(movies, use_na_sentinel=False)
    regions = np.zeros(len(points), dtype=np.int64)
    for code, rows in pd.Series(owners).groupby(codes[owners]).indices.items():
        if names[code] not in mask:
            raise ValueError(f"mask has no entry for the source {names[code]!r}. Give one to each.")
        regions[rows] = _look_up(points[rows], mask[names[code]])
    return regions


def _look_up(points: np.ndarray, mask: Any) -> np.ndarray:
    image = np.asarray(mask)
    if image.ndim != 2 or not image.size:
        raise ValueError(
            f"A mask must be one image, an array indexed [y, x], not of shape {image.shape}. "
            "Choose one plane of a stack or one channel, or read a file into an array first."
        )
    if image.dtype.kind not in "biuf" or not ((image >= 0) & (image < 2**62)).all():
        raise ValueError("A mask must hold 0 outside, and True or positive labels inside.")
    if image.dtype.kind == "f" and (image % 1).any():
        raise ValueError("The mask holds fractions, which are not labels. Threshold it first.")
    pixels = np.floor(points[:, 1::-1] + 0.5)
    within = ((pixels >= 0) & (pixels < image.shape)).all(axis=1)
    regions = np.zeros(len(points), dtype=np.int64)
    regions[within] = image[tuple(pixels[within].astype(np.int64).T)]
    has_labels = ((image > 0) & (image < image.max())).any()
    return regions if has_labels else -np.sign(regions)
