"""What ``skdiffusion compare`` does, once its flags are parsed."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from skdiffusion.app.commands import finish
from skdiffusion.app.compare_report import outputs
from skdiffusion.app.destination import EVERY_RUN, check_output
from skdiffusion.app.invocation import Invocation
from skdiffusion.app.notes import Message, collected
from skdiffusion.app.overview import blur_of, describe_tracks
from skdiffusion.app.selection import Selection
from skdiffusion.app.sheet import Entry, entries_of
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.containers.units import MICROMETRE
from skdiffusion.io.errors import reading
from skdiffusion.io.source import short_names
from skdiffusion.io.tracks import read_tracks
from skdiffusion.runtime.progress import progress
from skdiffusion.study.conditions import compare_conditions
from skdiffusion.study.design import some_of


def run(
    arguments: list[str],
    output: Path,
    reading_options: Mapping[str, Any],
    exposure: float | None,
    selection: Selection,
    settings: Mapping[str, Any],
    command: Invocation,
) -> None:
    """Read each file with its own calibration, compare the conditions, and write the results."""
    read_warnings: list[Message] = []
    defaults = {name: reading_options[name] for name in ("dt", "pixel_size")}
    entries = [
        _completed(entry, defaults | {"exposure": exposure})
        for entry in entries_of(arguments, read_warnings)
    ]
    inputs = [Path(arguments[0]), *(entry.file for entry in entries)]
    check_output(output, inputs, (*EVERY_RUN, "cells.csv", "table.csv"))
    sets: list[tuple[Entry, Trajectories]] = []
    blurs: dict[Any, float] = {}
    files_by_warning: dict[str, list[str]] = {}
    with progress("Reading", len(entries), settings["verbose"]) as advance:
        for entry, name in zip(entries, short_names(inputs[1:]), strict=True):
            messages: list[Message] = []
            with collected(messages):
                own = {"dt": entry.dt, "pixel_size": entry.pixel_size}
                X = read_tracks(entry.file, **{**reading_options, **own})
                with reading(entry.file):
                    _check_calibrated(X, settings)
                    X = selection.apply(X, entry.pixel_size)
                    _add_blur(blurs, X, entry.exposure)
            for message in messages:
                text = command.explain(message).removeprefix(f"{entry.file}: ")
                files_by_warning.setdefault(text, []).append(name)
            sets.append((entry, X))
            advance()
    read_warnings += [f"{some_of(files)}: {text}" for text, files in files_by_warning.items()]
    warnings: list[Message] = []
    with collected(warnings):
        result = compare_conditions(_grouped(sets), blur=blurs, **settings)
    report, contents = outputs(result, sets, selection, settings, warnings + read_warnings, command)
    finish([report], output, contents)


def _completed(entry: Entry, defaults: Mapping[str, Any]) -> Entry:
    """Fill what the sheet leaves blank from the flags."""
    values: dict[str, Any] = dict(zip(Entry.__annotations__, entry, strict=True))
    return Entry(**values | {name: defaults[name] for name in defaults if values[name] is None})


def _check_calibrated(X: Trajectories, settings: Mapping[str, Any]) -> None:
    in_micrometres = settings["focal_depth"] is not None or not isinstance(
        settings["localization_error"], str
    )
    needs_default = settings["bound_below"] is None
    if X.length_unit != MICROMETRE and (in_micrometres or needs_default):
        raise ValueError(
            "Its positions are not known to be in µm. Give --pixel-size, or pixel_size in a sheet."
        )
    if X.dt is None and not X.has_uneven_times and needs_default:
        raise ValueError("It states no frame interval. Give --dt, or dt in a sheet.")


def _add_blur(blurs: dict[Any, float], X: Trajectories, exposure: float | None) -> None:
    if exposure and X.dt is None and not X.has_uneven_times:
        raise ValueError("An exposure needs the frame interval. Give --dt, or dt in a sheet.")
    blur = blur_of(exposure, describe_tracks(X))
    for source in set(() if X.sources is None else X.sources):
        if blurs.setdefault(source, blur) != blur:
            raise ValueError(f"Another file has a cell {source} with another exposure. Rename one.")


def _grouped(sets: list[tuple[Entry, Trajectories]]) -> dict[str, Any]:
    conditions: dict[str, dict[str | None, list[Trajectories]]] = {}
    for entry, X in sets:
        conditions.setdefault(entry.condition, {}).setdefault(entry.replicate, []).append(X)
    return {name: replicates.get(None, replicates) for name, replicates in conditions.items()}
