"""Tracks from TrackMate's two kinds of XML and from ISBI's, streamed."""

import re
from array import array

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from skdiffusion.containers.notices import DataWarning
from skdiffusion.containers.points import Points, id_array
from skdiffusion.io.errors import FileFormatError, NoTracksError, parsing
from skdiffusion.io.markup import xml_parser
from skdiffusion.io.raw import RawTracks, Request
from skdiffusion.io.source import Source
from skdiffusion.io.units import is_pixel, seconds_per

#: The numeric attributes that are kept of each element.
_NUMBERS = {
    "detection": ("t", "x", "y", "z"),
    "particle": (),
    "Spot": ("ID", "FRAME", "POSITION_X", "POSITION_Y", "POSITION_Z", "POSITION_T"),
    "Edge": ("SPOT_SOURCE_ID", "SPOT_TARGET_ID"),
    "Track": ("TRACK_ID",),
    "TrackID": ("TRACK_ID",),
}
_DEFAULTS = {"z": "0", "POSITION_Z": "0", "POSITION_T": "nan"}
_PARENTS = {"detection": "particle", "Edge": "Track"}
_HEADERS = ("Tracks", "TrackMate", "TrackContestISBI2012", "Model", "ImageData", "FilteredTracks")
_OTHER_XML = "This XML is neither a TrackMate model, nor TrackMate's tracks, nor an ISBI file."


class _Document:
    """The numbers of a document, in flat arrays. No tree is built."""

    def __init__(self, source: Source) -> None:
        self.headers: dict[str, dict[str, str]] = {}
        self._numbers = {name: array("d") for name in _NUMBERS}
        self.counts = dict.fromkeys(_NUMBERS, 0)
        self.announced_spots = array("d")
        self._parser = xml_parser(self._start)
        with parsing("XML file"), source.text() as text:
            self._parser.Parse(text.read().lstrip())
            while block := text.read():
                self._parser.Parse(block)
            self._parser.Parse("", True)

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if name in _HEADERS:
            self.headers.setdefault(name, attributes)
        if name not in _NUMBERS:
            return
        self.counts[name] += 1
        numbers = self._numbers[name]
        if name in _PARENTS:
            numbers.append(self.counts[_PARENTS[name]] - 1)
        elif name == "particle":
            count = attributes.get("nSpots", "")
            self.announced_spots.append(float(count) if count.isdecimal() else 0)
        for key in _NUMBERS[name]:
            value = attributes.get(key, _DEFAULTS.get(key))
            try:
                numbers.append(float(value))  # type: ignore[arg-type]
            except (TypeError, ValueError):
                raise FileFormatError(
                    f"<{name}> in line {self._parser.CurrentLineNumber} needs a number with a "
                    f"decimal point as {key}, but has {value!r}. Correct it."
                ) from None

    def table(self, name: str) -> np.ndarray:
        """Return a row per element: its parent's number if it has one, and its attributes."""
        rows = np.frombuffer(self._numbers[name]).reshape(
            -1, len(_NUMBERS[name]) + (name in _PARENTS)
        )
        if name in _PARENTS and (rows[:, 0] < 0).any():
            raise FileFormatError(f"A <{name}> stands outside any <{_PARENTS[name]}>.")
        return rows


def read_xml(source: Source, request: Request) -> RawTracks:
    """Read any of the three schemas."""
    request.refuse_columns()
    document = _Document(source)
    headers = document.headers
    if "Model" in headers:
        units = headers["Model"].get("spatialunits"), headers["Model"].get("timeunits")
        interval = headers.get("ImageData", {}).get("timeinterval")
        raw, times = _model(document)
    elif "Tracks" in headers or "TrackContestISBI2012" in headers:
        header = headers.get("Tracks", {})
        units, interval = (
            (header.get("spaceUnits"), header.get("timeUnits")),
            header.get("frameInterval"),
        )
        rows = document.table("detection")
        ids = np.arange(document.counts["particle"])
        points = Points(ids, rows[:, 0].astype(np.int64), rows[:, 1], rows[:, 2:].copy())
        is_isbi = "Tracks" not in headers
        raw = RawTracks("isbi" if is_isbi else "trackmate-tracks", points, usually_pixels=is_isbi)
        _leave_out_splits(raw, np.frombuffer(document.announced_spots))
        if "ExTrack_results" in header and units[1] == "ms" and re.match(r"0\.", interval or ""):
            units = units[0], "s"
            raw.notes.append("ExTrack writes its interval in seconds and calls them ms.")
    else:
        raise NoTracksError(_OTHER_XML)
    raw.length_unit = units[0]
    raw.points.positions = raw.points.positions[:, : request.n_dims]
    if interval is not None and (seconds := seconds_per(units[1])):
        try:
            raw.dt = float(interval) * seconds or None
        except ValueError:
            raise FileFormatError(f"The frame interval {interval!r} is not a number.") from None
    if "Model" in headers:
        raw.take_times(times, "POSITION_T", seconds_per(units[1]), request.dt, has_frames=True)
        width = headers.get("ImageData", {}).get("pixelwidth", "")
        if is_pixel(raw.length_unit) and re.fullmatch(r"\d+\.\d+", width):
            raw.scaled_by = float(width) or 1.0
    return raw


def check_xml(source: Source) -> None:
    """Raise ``NoTracksError`` for XML that is of something else."""
    with parsing("XML file"), source.text() as text:
        if not re.search(rf"<(\w+:)?({'|'.join(_HEADERS)})\b", text.read()):
            raise NoTracksError(_OTHER_XML)


def _leave_out_splits(raw: RawTracks, announced: np.ndarray) -> None:
    """Of a track that splits, this export holds one spot per frame, from either branch."""
    points = raw.points
    missing = announced - np.bincount(points.owners, minlength=len(announced))
    if (missing > 0).any():
        points.left_out["spots announced but not exported"] = int(missing.clip(min=0).sum())
        points.leave_out((missing > 0)[points.owners], "points of tracks that split or merge")
        message = (
            f"{(missing > 0).sum()} tracks have fewer spots than they announce, as when they split "
            "or merge, and are left out. TrackMate's model XML (File > Save) has their links."
        )
        raw.doubts.append(DataWarning(message))


def _model(document: _Document) -> tuple[RawTracks, np.ndarray]:
    """Return the kept tracks, and the time of each of their points."""
    spots, edges = document.table("Spot"), document.table("Edge")
    track_ids = document.table("Track")[:, 0]
    order = np.argsort(spots[:, 0])
    if not np.isin(edges[:, 1:], spots[:, 0]).all() or (np.diff(spots[order, 0]) == 0).any():
        raise FileFormatError("A link names a spot that is missing or not unique. Save it again.")
    if not (np.abs(track_ids) < 2**53).all():
        raise FileFormatError("A TRACK_ID is not a whole number. Save the file again.")
    ends = order[np.searchsorted(spots[order, 0], edges[:, 1:])]
    ends = np.where((spots[ends[:, 0], 1] > spots[ends[:, 1], 1])[:, None], ends[:, ::-1], ends)
    kept = np.ones(len(track_ids), dtype=bool)
    if "FilteredTracks" in document.headers:
        kept = np.isin(track_ids, document.table("TrackID"))
    tracks = edges[:, 0].astype(np.int64)
    n_linked, visible = len(np.unique(ends)), kept[tracks]
    ends, tracks = ends[visible], track_ids[tracks[visible]].astype(np.int64)

    ids, owners, rows = _cut_at_branches(ends, tracks, spots[:, 1])
    points = Points(ids, owners, spots[rows, 1], spots[rows, 2:5])
    counts = {
        "hidden tracks": int((~kept).sum()),
        "spots in hidden tracks": n_linked - len(np.unique(ends)),
        "spots in no track": len(spots) - n_linked,
    }
    points.left_out.update({reason: count for reason, count in counts.items() if count})
    raw = RawTracks("trackmate-model", points)
    if len(ids) > len(np.unique(tracks)):
        raw.notes.append(
            f"{len(np.unique(tracks))} tracks were cut at their splits and merges into {len(ids)}. "
            "Each link is kept once; a branching spot belongs to every piece that meets there."
        )
    return raw, spots[rows, 5]


def _cut_at_branches(
    ends: np.ndarray, tracks: np.ndarray, frames: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Chain links through spots with one link in and one out; return ids, owners and spots."""
    n_links, n_spots = len(ends), len(frames)
    if not n_links:
        return tracks, tracks, tracks
    leaving, arriving = (np.bincount(column, minlength=n_spots) for column in ends.T)
    onward = np.zeros(n_spots, dtype=np.int64)
    onward[ends[:, 0]] = np.arange(n_links)
    continues = ((leaving == 1) & (arriving == 1))[ends[:, 1]]
    pairs = np.flatnonzero(continues), onward[ends[continues, 1]]
    graph = coo_array((np.ones(len(pairs[0])), pairs), shape=(n_links, n_links))
    labels = connected_components(graph, directed=False)[1]
    lasts = np.flatnonzero(~continues)
    if len(lasts) <= labels.max():
        raise FileFormatError("Links form a ring within one frame. Correct the track.")
    lasts = lasts[np.lexsort((ends[lasts, 1], frames[ends[lasts, 1]], tracks[lasts]))]
    numbers = np.argsort(labels[lasts])
    names = tracks[lasts]
    first, last = np.searchsorted(names, names), np.searchsorted(names, names, side="right")
    ids = [
        name if stop - start == 1 else f"{name}/{index - start + 1}"
        for index, (name, start, stop) in enumerate(zip(names.tolist(), first, last, strict=True))
    ]
    owners = np.concatenate([numbers[labels], np.arange(len(lasts))])
    return id_array(ids), owners, np.concatenate([ends[:, 0], ends[lasts, 1]])
