"""What was read: the counts, the units and the assumptions."""

from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np

from skdiffusion.app.invocation import Invocation
from skdiffusion.app.report import Section, facts
from skdiffusion.containers.distributed import DistributedTracks
from skdiffusion.containers.intensities import IntensityTraces
from skdiffusion.containers.photons import PhotonTraces
from skdiffusion.containers.steps import Steps
from skdiffusion.containers.trajectories import Provenance, Trajectories, total_left_out
from skdiffusion.physics.camera import FULL_EXPOSURE_BLUR, blur_coefficient

_NAMED_FILES = 5
_WAITS = 100_000  # are enough for their median


def over_partitions(
    X: Trajectories | DistributedTracks, function: Any, **arguments: Any
) -> list[Any]:
    """Return ``function`` of the tracks, in one piece or for each partition."""
    if isinstance(X, DistributedTracks):
        return X.map_partitions(function, **arguments)
    return [function(X, **arguments)]


def random_share(tracks: Trajectories, share: float, seed: int) -> Trajectories:
    """Return a random share of the tracks that have a step, and at least one if there is any."""
    tracks = tracks[tracks.lengths > 1]
    count = int(np.ceil(min(share, 1) * len(tracks)))
    return tracks[np.sort(np.random.default_rng(seed).permutation(len(tracks))[:count])]


def _count(tracks: Trajectories) -> dict[str, int]:
    durations = Steps(tracks).durations.values
    skipped = durations[:0] if tracks.has_uneven_times else durations - 1
    return {
        "n_tracks": len(tracks),
        "n_points": len(tracks.values),
        "n_steps": len(durations),
        "n_one_point_tracks": int((tracks.lengths == 1).sum()),
        "n_gaps": int((skipped > 0).sum()),
        "n_missing_frames": int(skipped.sum()),
        "longest_track": int(tracks.lengths.max(initial=0)),
    }


def _of_files(provenance: tuple[Provenance, ...]) -> dict[str, Any]:
    return {
        "files": [asdict(source) for source in provenance],
        "left_out": total_left_out(provenance),
    }


def describe_tracks(X: Trajectories | DistributedTracks) -> dict[str, Any]:
    """Return the facts about a set of tracks."""
    parts = over_partitions(X, _count)
    counts = {name: sum(part[name] for part in parts) for name in parts[0]}
    counts["longest_track"] = max(part["longest_track"] for part in parts)
    units: dict[str, Any] = {"n_dims": X.n_dims, "length_unit": X.length_unit, "dt": X.dt}
    if X.has_uneven_times and counts["n_steps"]:
        waits = np.concatenate(over_partitions(X, _some_waits, share=_WAITS / counts["n_steps"]))
        names = ("shortest", "median", "longest")
        units["waits"] = dict(zip(names, np.quantile(waits, [0, 0.5, 1]).tolist(), strict=True))
    return counts | units | _of_files(X.provenance)


def _some_waits(tracks: Trajectories, share: float) -> np.ndarray:
    """Return about a share of the waits, with the shortest and the longest."""
    waits = np.sort(Steps(tracks).durations.values)
    return np.append(waits[:: int(np.ceil(1 / share))], waits[-1:]) if share < 1 else waits


def blur_of(exposure: float | None, data: dict[str, Any]) -> float:
    """Return the blur coefficient. With uneven times, ``exposure`` is that of the median wait."""
    if exposure is None:
        return FULL_EXPOSURE_BLUR
    dt = data["waits"]["median"] if "waits" in data else data["dt"]
    if exposure and dt is None:
        raise ValueError("--exposure needs the frame interval, which the file lacks. Give --dt.")
    return blur_coefficient(exposure, dt or 1.0)


def describe_waits(waits: dict[str, float]) -> str:
    """Put the ``waits`` of ``describe_tracks`` into words."""
    shortest, median, longest = (f"{1e3 * wait:.3g}" for wait in waits.values())
    return f"waits of {shortest} to {longest} ms, {median} ms at the median"


def describe_photons(X: PhotonTraces) -> dict[str, Any]:
    """Return the facts about a set of photon traces."""
    donor, acceptor = X.values.sum(axis=0).tolist()
    return _describe_traces(X, {"n_donor_photons": donor, "n_acceptor_photons": acceptor})


def describe_intensities(X: IntensityTraces) -> dict[str, Any]:
    """Return the facts about a set of camera traces."""
    donor, acceptor = X.values.mean(axis=0).tolist()
    own = {"n_frames": len(X.values), "mean_donor": donor, "mean_acceptor": acceptor}
    return _describe_traces(X, own)


def _describe_traces(X: PhotonTraces | IntensityTraces, own: dict[str, Any]) -> dict[str, Any]:
    times = {"dt": X.dt, "total_time": X.durations.sum(), "median_duration": np.median(X.durations)}
    return {"n_traces": len(X)} | own | times | _of_files(X.provenance)


def _section(data: dict[str, Any], items: dict[str, str], command: Invocation) -> Section:
    files = data["files"]
    names = ", ".join(file["path"] for file in files[:_NAMED_FILES])
    more = f", and {len(files) - _NAMED_FILES} more" if len(files) > _NAMED_FILES else ""
    left_out = "; ".join(f"{count:,} {reason}" for reason, count in data["left_out"].items())
    rows = {
        "file" + "s" * (len(files) > 1): names + more,
        "format": ", ".join(dict.fromkeys(file["format"] for file in files)),
    }
    table = facts(rows | items | {"left out": left_out or "nothing"})
    notes = Counter(command.explain(note) for file in files for note in file["notes"])
    for note, count in list(notes.items())[:12]:
        table.rows.append(
            ["note", note + f" ({count} of {len(files)} files)" * (count < len(files))]
        )
    if len(notes) > 12:
        table.rows.append(["note", f"{len(notes) - 12} more are listed in results.json."])
    return Section("What was read and assumed", tables=[table], is_brief=True)


def tracks_section(data: dict[str, Any], assumed: dict[str, str], command: Invocation) -> Section:
    """Present the result of ``describe_tracks``."""
    items = {
        "tracks": f"{data['n_tracks']} in {data['n_dims']}-D; {data['n_one_point_tracks']} have "
        f"one point, the longest has {data['longest_track']}",
        "points": f"{data['n_points']}, with {data['n_steps']} steps",
        "gaps": f"{data['n_gaps']}, which skip {data['n_missing_frames']} frames",
        "length unit": data["length_unit"] or "unknown",
        "frame interval": f"{data['dt']:g} s" if data["dt"] else "unknown, so times are in frames",
    }
    if "waits" in data:
        del items["gaps"], items["frame interval"]
        items["times"] = f"uneven, with {describe_waits(data['waits'])}"
    return _section(data, items | assumed, command)


def _traces_row(data: dict[str, Any]) -> str:
    return (
        f"{data['n_traces']}, of {data['total_time']:.4g} s in all and "
        f"{data['median_duration']:.3g} s at the median"
    )


def intensities_section(
    data: dict[str, Any], assumed: dict[str, str], command: Invocation
) -> Section:
    """Present the result of ``describe_intensities``."""
    items = {
        "traces": _traces_row(data),
        "frames": f"{data['n_frames']:,}, of {data['dt']:g} s",
        "mean": f"{data['mean_donor']:.4g} donor and {data['mean_acceptor']:.4g} acceptor",
    }
    return _section(data, items | assumed, command)


def detectors_section(
    source: Provenance, counts: dict[int, int], duration: float, command: Invocation
) -> Section:
    """Present a counter's file, whichever detectors see the dyes."""
    items = {"photons": f"{sum(counts.values()):,}, in {duration:.4g} s"}
    items |= {f"detector {name}": f"{count:,} photons" for name, count in counts.items()}
    return _section(_of_files((source,)), items, command)


def photons_section(data: dict[str, Any], assumed: dict[str, str], command: Invocation) -> Section:
    """Present the result of ``describe_photons``."""
    items = {
        "traces": _traces_row(data),
        "photons": f"{data['n_donor_photons']:,} donor and {data['n_acceptor_photons']:,} acceptor",
        "bins": f"{data['dt']:g} s" if data["dt"] else "none: single photons",
    }
    return _section(data, items | assumed, command)
