"""``read_tracks``: from any tracker's files to calibrated tracks."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from skdiffusion.containers.checks import check_choice, check_count, check_positive, same_interval
from skdiffusion.containers.inspection import inspect, slips_of_unit
from skdiffusion.containers.notices import DataWarning, warn
from skdiffusion.containers.points import DUPLICATES, Duplicates, id_array
from skdiffusion.containers.ragged import read_only
from skdiffusion.containers.trajectories import (
    Provenance,
    Trajectories,
    with_common_clock,
)
from skdiffusion.containers.units import MICROMETRE, PIXEL
from skdiffusion.io.dialects import DIALECTS
from skdiffusion.io.errors import FileFormatError, reading
from skdiffusion.io.folders import Likeness, find_files, unwanted_among
from skdiffusion.io.kinds import read_source
from skdiffusion.io.notes import Advice
from skdiffusion.io.raw import RawTracks, Request
from skdiffusion.io.roles import Columns
from skdiffusion.io.source import Paths, Source, short_names
from skdiffusion.io.units import is_pixel, micrometres_per

_LOOKED_AT, _WIDEST_FIELD = 30_000, 200  # points; µm
_LARGEST_IN_METRES = 1e-3
_TABLE_FORMATS = list(dict.fromkeys(dialect.name for dialect in DIALECTS))
_OTHER_FORMATS = [
    "trackmate-model",
    "trackmate-tracks",
    "isbi",
    "spoton-mat",
    "utrack",
    "cell-array",
]


def read_tracks(
    paths: Paths,
    *,
    dt: float | None = None,
    pixel_size: float | Sequence[float] | None = None,
    format: str | None = None,
    columns: Columns | None = None,
    n_dims: int | None = None,
    duplicates: Duplicates = "error",
    variable: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Trajectories:
    """Read the files that a tracker wrote, in µm and seconds where their units are known.

    The format is found from the content: tables from TrackMate, trackpy, quot, saspt, Spot-On,
    ExTrack, MosaicSuite, swift, Imaris, AnDi 2, CellProfiler, btrack, DoM, Picasso and pyMINFLUX
    or with columns of the usual names, as text, .xlsx or Parquet; TrackMate and ISBI XML; MAT
    and NumPy files from Spot-On, u-track, pEM, vbSPT and MINFLUX, or with a plain matrix. Any may
    be gzipped. Times that lie on no grid of frames are kept as they are.

    Parameters
    ----------
    paths : path-like or list of path-like
        Files, wildcards or folders. Tracks of several files get ids like ``"cell1.csv:7"``.
    dt : float, default=None
        Frame interval in seconds. It overrides the file's, with a warning if they differ.
        Uneven times have none, and it is ignored with a warning.
    pixel_size : float or (x, y, z), default=None
        µm per unit of the file, or one for each axis. Refused if the file is already calibrated.
    format : str, default=None
        Insist on one format. ``"table"`` assumes no tracker's conventions; ``"evalspt"``,
        ``"trc"`` and ``"trxyt"`` are tables without a header.
    columns : mapping or list, default=None
        A mapping from ``"track"``, ``"frame"``, ``"time"``, ``"x"``, ``"y"``, ``"z"``, ``"error"``
        or ``"error_x"``, ... to a column's name or position. Or a list of those words in the
        order of the columns, with None for one to skip.
    n_dims : int, default=None
        Take only the first so many coordinates. By default, all that are not constant.
    duplicates : {"error", "mean", "first", "drop_track"}, default="error"
        What to do where a track has several points in one frame.
    variable : str, default=None
        The variable of a MAT or .npz file, or the sheet of a workbook, that holds the tracks.
    decimal : {".", ","}, default=None
        The decimal mark, if the numbers leave it open.
    encoding : str, default=None
        Code page of a text file without a byte-order mark. By default UTF-8, else Latin-1.

    Returns
    -------
    Trajectories
        ``left_out`` counts what was not taken, and ``provenance`` notes what was assumed.

    Raises
    ------
    FileFormatError
        If a file is damaged, ambiguous or of another kind.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import skdiffusion as sd
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "spots.csv")
    ...     _ = path.write_text("particle,frame,x,y\\n1,0,10,20\\n1,1,11,22\\n")
    ...     sd.read_tracks(path, pixel_size=0.1, dt=0.02)
    Trajectories(1 tracks, 2 points, 2-D, µm, dt=0.02 s)
    """  # noqa: D301
    request = Request(
        dt, pixel_size, format, columns, n_dims, duplicates, variable, decimal, encoding
    )
    check_request(request)
    files, note, optional = find_files(paths, request)
    prefixes: Any = short_names(files) if len(files) > 1 else [None]
    parts = [read_file(*pair, request) for pair in zip(files, prefixes, strict=True)]
    unwanted = {}
    if len(parts) > 1:
        parts = list(with_common_clock(parts))
        unwanted = unwanted_among(files, optional, list(map(Likeness.of, parts)))
    parts = [part for index, part in enumerate(parts) if index not in unwanted]
    parts[0] = with_notes(parts[0], note, *unwanted.values())
    if len(parts) == 1:
        return parts[0]
    if len({part.errors and part.errors.values.ndim for part in parts}) > 1:
        parts = [_without_errors(part) for part in parts]
    return Trajectories._concatenate(parts)


def check_request(request: Request) -> None:
    """Validate the arguments before any file is opened."""
    if request.dt is not None:
        check_positive(request.dt, "dt")
    if request.pixel_size is not None:
        sizes: Any = request.pixel_size
        for size in sizes if np.ndim(sizes) == 1 else [sizes]:
            check_positive(size, "pixel_size")
    if request.format is not None:
        check_choice(request.format, "format", _TABLE_FORMATS + _OTHER_FORMATS)
    if request.n_dims is not None:
        check_count(request.n_dims, "n_dims")
    if request.decimal is not None:
        check_choice(request.decimal, "decimal", [".", ","])
    check_choice(request.duplicates, "duplicates", DUPLICATES)


def read_file(path: Path, prefix: str | None, request: Request) -> Trajectories:
    """Read one file, and put ``prefix`` before its ids."""
    with reading(path):
        raw = read_source(Source(path, request.encoding), request)
        if request.format and not raw.format.startswith(request.format):
            raise FileFormatError(
                f"This is {raw.format!r}, not {request.format!r}. Leave out format.",
                argument="format",
            )
        points = raw.points
        points.tidy(request.duplicates)
        has_points = points.drop_empty_tracks()
        if not len(points.ids):
            counts = ", ".join(f"{count} {reason}" for reason, count in points.left_out.items())
            is_unlinked = "spots in no track" in points.left_out
            remedy = (
                "Link the spots first" if is_unlinked else "Check its columns, or export it again"
            )
            raise FileFormatError(f"There are no tracks in it ({counts or 'no points'}). {remedy}.")
        axes = np.ones(points.positions.shape[1], dtype=bool)
        if request.n_dims is not None:
            if request.n_dims > len(axes):
                raise FileFormatError(
                    f"n_dims is {request.n_dims}, but it has fewer coordinates.", argument="n_dims"
                )
            axes[request.n_dims :] = False
        elif not raw.is_verbatim:
            axes = points.varying_axes()
        points.keep_axes(axes)
        unit = _calibrate_length(raw, _size_of_axes(request.pixel_size, axes) or _own_size(raw))
        dt = _interval(raw, request.dt, path)
        _inspect(raw, request, unit, dt, path)
        tracks = Trajectories._from_points(points, dt, unit)
    ids = tracks.ids if prefix is None else id_array([f"{prefix}:{id}" for id in tracks.ids])
    sources = None if raw.sources is None else raw.sources[has_points]
    provenance = Provenance(str(path), raw.format, dict(points.left_out), tuple(raw.notes))
    if sources is None:
        sources = np.full(len(ids), str(path), dtype=object)
    return tracks._replace(ids=read_only(ids), sources=read_only(sources), provenance=(provenance,))


def _inspect(
    raw: RawTracks, request: Request, unit: str | None, dt: float | None, path: Path
) -> None:
    """Look at the result of reading, and note and warn of all that is doubtful."""
    doubts = list(raw.doubts)
    if not raw.is_verbatim:
        doubts += inspect(raw.points, may_blink=raw.are_picks)
        raw.notes += raw.points.fill_errors()
    if unit == MICROMETRE and (request.dt or request.pixel_size is not None or not raw.is_verbatim):
        is_stated = request.dt is None and not raw.is_assumed
        slips = list(slips_of_unit(raw.points, dt, is_stated))
        if raw.is_assumed:
            raw.notes.append("µm and seconds are assumed, as this format has them by convention.")
            is_wide = np.ptp(raw.points.positions[:_LOOKED_AT], axis=0).max() > _WIDEST_FIELD
            if raw.format == "spoton" and (slips or is_wide):
                message = (
                    "This table is taken to be in µm and seconds, but its numbers are large for "
                    "that. If they are pixels, give format='table', pixel_size and dt."
                )
                slips = [DataWarning(message, "format")]
        doubts += slips
    for doubt in doubts:
        raw.notes.append(str(doubt))
        warn(DataWarning(f"{path}: {doubt}", doubt.argument))


def _size_of_axes(pixel_size: Any, axes: np.ndarray) -> float | tuple[float, ...] | None:
    """Return the pixel size of the axes that were kept: one number if they share it."""
    if np.ndim(pixel_size) == 0:
        return pixel_size
    kept = np.flatnonzero(axes)
    if not kept[-1] < len(pixel_size) <= max(len(axes), 3):
        raise FileFormatError(
            f"pixel_size has {len(pixel_size)} values, but the file has {len(axes)} coordinates. "
            "Give one number, or one for each.",
            argument="pixel_size",
        )
    sizes = tuple(float(pixel_size[axis]) for axis in kept)
    return sizes if len(set(sizes)) > 1 else sizes[0]


def _own_size(raw: RawTracks) -> float | None:
    """Return the µm per unit that the file states, or that its kind implies."""
    if raw.pixel_size or raw.length_unit or raw.is_verbatim:
        return raw.pixel_size
    unit, reason = raw.usual_unit, "as is usual in this format"
    is_tiny = np.abs(raw.points.positions).max() < _LARGEST_IN_METRES
    if is_tiny and (unit or raw.points.times is not None):
        unit, reason = "metres", "as MINFLUX writes them: all are below 0.001"
    if unit:
        fact = f"The positions state no unit, and are assumed to be in {unit}, {reason}."
        raw.notes.append(Advice(fact, "If they are not, give {pixel_size}."))
    return micrometres_per(unit)


def _calibrate_length(raw: RawTracks, pixel_size: float | tuple[float, ...] | None) -> str | None:
    stated = micrometres_per(raw.length_unit)
    if stated and pixel_size is not None:
        raise FileFormatError(
            f"Its positions are already in {raw.length_unit}, so pixel_size would scale them "
            "twice. Leave it out"
            + " or, if they are pixels after all, give format='table'" * (raw.format == "spoton")
            + ".",
            argument="pixel_size",
        )
    own = raw.pixel_size
    if own and pixel_size is not None and not np.allclose(np.ravel(pixel_size)[0], own, rtol=0.01):
        raw.doubts.append(DataWarning(f"pixel_size replaces the file's {own:g} µm.", "pixel_size"))
    if raw.is_verbatim and pixel_size is None:
        return raw.length_unit
    if raw.scaled_by != 1:
        scaled = f"The positions are called pixels, but have been multiplied by {raw.scaled_by:g}."
        if pixel_size is None:
            raw.notes.append(Advice(scaled, "If that gives µm, give {pixel_size} as 1."))
            return None
        if np.allclose(pixel_size, raw.scaled_by):
            raw.doubts.append(
                DataWarning(f"{scaled} That is not done a second time.", "pixel_size")
            )
            pixel_size = 1.0
    if factor := stated or pixel_size:
        raw.points.rescale(factor)
        if factor != 1:
            factors = ", ".join(f"{size:g}" for size in np.atleast_1d(factor))
            raw.notes.append(f"Positions were multiplied by {factors} to give µm.")
        return MICROMETRE
    if is_pixel(raw.length_unit):
        raw.notes.append(Advice("Positions are in pixels.", "Give {pixel_size} to get µm."))
        return PIXEL
    what = (
        f"The unit {raw.length_unit!r} is unknown"
        if raw.length_unit
        else "The file states no unit of length"
    )
    usually = "; this format usually holds pixels" * raw.usually_pixels
    already = "" if raw.length_unit else ": 1 if they are µm already"
    raw.notes.append(Advice(f"{what}{usually}.", f"Give {{pixel_size}} to get µm{already}."))
    return None


def _interval(raw: RawTracks, dt: float | None, path: Path) -> float | None:
    if raw.points.times is not None:
        if unused := dt or raw.dt:
            message = (
                f"The frame interval of {unused:g} s is not used, since the times are uneven. "
                "Leave out dt or, if the points do come from frames, add a column of their "
                "numbers."
            )
            raw.doubts.append(DataWarning(message, "dt"))
        return None
    # ImageJ and others write exactly 1 s when nobody has told them the interval.
    is_suspect = raw.dt == 1 and not raw.is_verbatim
    if dt is None:
        if raw.dt is None:
            raw.notes.append(
                Advice("The file states no frame interval.", "Give {dt} to get results per second.")
            )
        elif is_suspect:
            raw.notes.append("An interval of exactly 1 s is often an unset default. Check it.")
        return raw.dt
    if raw.dt is not None and not same_interval(dt, raw.dt):
        raw.notes.append(f"dt={dt:g} s replaces the file's frame interval of {raw.dt:g} s.")
        if not is_suspect:
            warn(DataWarning(f"{path}: {raw.notes[-1]}", "dt"))
    return dt


def _without_errors(tracks: Trajectories) -> Trajectories:
    if tracks.errors is None:
        return tracks
    note = "Its localisation errors were left out, since other files have none of that kind."
    return with_notes(tracks._replace(errors=None), note)


def with_notes(tracks: Trajectories, *notes: str) -> Trajectories:
    """Add those of the notes that are not empty to the tracks of one file."""
    (source,) = tracks.provenance
    notes = (*source.notes, *filter(None, notes))
    return tracks._replace(provenance=(replace(source, notes=notes),))
