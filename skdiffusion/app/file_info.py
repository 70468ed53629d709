"""What ``info`` says of one file, be it of tracks, photons or intensities."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from skdiffusion.app import overview
from skdiffusion.app.invocation import Invocation
from skdiffusion.app.report import Section
from skdiffusion.containers.photons import PhotonTraces
from skdiffusion.io.errors import FileFormatError, NoTracksError, reading
from skdiffusion.io.ledger import Ledger
from skdiffusion.io.notes import Advice
from skdiffusion.io.photon_records import CONTAINERS, load_records
from skdiffusion.io.photon_stream import count_detectors
from skdiffusion.io.source import Source
from skdiffusion.io.traces import read_traces
from skdiffusion.io.tracks import read_tracks


def file_sections(
    path: Path,
    track_options: Mapping[str, Any] | None,
    trace_options: Mapping[str, Any],
    command: Invocation,
) -> list[Section]:
    """Describe a file's tracks or, if it has none or ``track_options`` is None, its traces."""
    with reading(path):
        source = Source(path)
    if source.kind in CONTAINERS:
        has_dyes = trace_options["donor"] is not None or trace_options["acceptor"] is not None
        detectors = _detectors(source, has_dyes, command)
        return [detectors, _traces(path, trace_options, command)] if has_dyes else [detectors]
    is_photon_hdf5 = source.kind == "hdf5"
    if track_options is None or is_photon_hdf5:
        return [_traces(path, trace_options, command)]
    try:
        tracks = read_tracks(path, **track_options)
    except NoTracksError as refusal:
        if any(track_options[name] is not None for name in ("pixel_size", "format", "n_dims")):
            raise
        try:
            return [_traces(path, trace_options, command)]
        except FileFormatError as error:
            if error.argument not in ("dt", "time_unit"):
                raise refusal from None
            cause = str(error).removeprefix(f"{path}: ")
            raise FileFormatError(
                f"{refusal} If it holds FRET traces: {cause}", argument=error.argument
            ) from None
        except ValueError:  # the columns were named for tracks
            raise refusal from None
    return [overview.tracks_section(overview.describe_tracks(tracks), {}, command)]


def _traces(path: Path, options: Mapping[str, Any], command: Invocation) -> Section:
    try:
        X, warnings = read_traces(path, **options), []
    except FileFormatError as error:
        if error.argument != "cut_bleaching":
            raise
        X, warnings = read_traces(path, **options, cut_bleaching=False), [str(error)]
    if isinstance(X, PhotonTraces):
        return overview.photons_section(overview.describe_photons(X), {}, command)
    section = overview.intensities_section(overview.describe_intensities(X), {}, command)
    section.warnings = warnings
    return section


def _detectors(source: Source, has_dyes: bool, command: Invocation) -> Section:
    with reading(source.path):
        times, detectors, n_markers = load_records(source)
    ledger = Ledger()
    ledger.count("markers", n_markers)
    if not has_dyes:
        fact = "The file does not say which detectors see which dye."
        ledger.notes.append(Advice(fact, "Give {donor} and {acceptor} to see its bursts."))
    record = ledger.provenance(source.path, source.kind)
    return overview.detectors_section(record, count_detectors(detectors), times[-1], command)
