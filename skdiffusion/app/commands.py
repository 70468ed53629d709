"""What each command does, once its flags are parsed."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from skdiffusion.app.destination import EVERY_RUN, check_output, replace_results
from skdiffusion.app.file_info import file_sections
from skdiffusion.app.invocation import Invocation
from skdiffusion.app.notes import Message, collected
from skdiffusion.app.options import Options
from skdiffusion.app.report import Report, Section
from skdiffusion.io.distributed import dask_distributed, read_tracks_distributed
from skdiffusion.io.errors import FileFormatError, NoTracksError
from skdiffusion.io.folders import track_files
from skdiffusion.io.output import csv_text, folder_made, write_files
from skdiffusion.io.raw import Request
from skdiffusion.io.trace_files import trace_paths
from skdiffusion.io.traces import read_traces
from skdiffusion.io.tracks import read_tracks

if TYPE_CHECKING:
    from skdiffusion.app import fret_analysis

_OF_TRACES = (*EVERY_RUN, "potential.csv", "paths.csv", "dwell_times.csv")
_OF_TRACKS = (*EVERY_RUN, "tracks.csv", "steps.csv", "segments.csv", "cells.csv", "table.csv")
_MOST_REPORTS = 5  # in the terminal


def info(
    paths: list[Path],
    reading_options: Mapping[str, Any],
    trace_options: Mapping[str, Any],
    photons: bool,
    command: Invocation,
) -> None:
    """Print what each file holds. ``trace_options`` are those that only FRET traces take."""
    photons = photons or any(value is not None for value in trace_options.values())
    shared = {name: reading_options[name] for name in ("dt", "columns", "decimal", "encoding")}
    trace_options = {**trace_options, **shared}
    files: list[Path] = []
    note = ""
    if not photons:
        with suppress(FileFormatError), collected():  # a folder may hold only photons
            files, note = track_files(paths, Request(**reading_options))
    if note:
        Report("", [Section("Passed over", [note], is_brief=True)]).show()
    listed, in_folders = (files, set()) if files else trace_paths(paths)
    refusals: list[NoTracksError] = []
    for path in listed:
        warnings: list[Message] = []
        try:
            with collected(warnings):
                sections = file_sections(
                    path, None if photons else reading_options, trace_options, command
                )
        except NoTracksError as error:
            refusals.append(error)
            if path not in in_folders or len(refusals) == len(listed):
                raise refusals[0 if path in in_folders else -1] from None
            continue
        sections[-1].warnings += [command.explain(warning) for warning in warnings]
        Report("", sections).show()
    if refusals:
        Report("", [Section("Passed over", list(map(str, refusals)), is_brief=True)]).show()


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        client = dask_distributed().Client(address, timeout=10)
    except OSError:
        raise ValueError(f"No Dask scheduler answers at {address}. Start one first.") from None
    with client:
        if not client.nthreads():
            raise ValueError(f"The scheduler at {address} has no workers. Start some first.")
        yield client


def analyze(
    paths: list[Path],
    output: Path,
    reading_options: Mapping[str, Any],
    options: Options,
    command: Invocation,
    separate: bool = False,
    scheduler: str | None = None,
) -> None:
    """Analyse files together or one by one, and write the results."""
    passed_over: list[Message] = []
    with collected(passed_over):
        files = track_files(paths, Request(**reading_options))[0]
    groups = {"": paths}
    if separate:
        safe = (re.sub(r"[^\w.-]", "_", file.stem) for file in files)
        groups = {
            f"{n}-{name}/": [file]
            for n, (name, file) in enumerate(zip(safe, files, strict=True), 1)
        }
    names = [folder + name for folder in groups for name in _OF_TRACKS]
    check_output(output, files, [*names, *["files.csv"] * separate])
    reports, contents = _analyses(groups, reading_options, options, command, scheduler, passed_over)
    finish(reports, output, contents)


def _analyses(
    groups: dict[str, list[Path]],
    reading_options: Mapping[str, Any],
    options: Options,
    command: Invocation,
    scheduler: str | None = None,
    passed_over: Iterable[Message] = (),
) -> tuple[list[Report], dict[str, str | bytes]]:
    """Analyse the files of each folder of results; return the reports and the files to write."""
    from skdiffusion.app import analysis, track_report

    contents: dict[str, str | bytes] = {}
    reports, summaries = [], {}
    with _cluster(scheduler) as client:
        for folder, members in groups.items():
            warnings = list(passed_over)
            with collected(warnings):
                X = (
                    read_tracks(members, **reading_options)
                    if client is None
                    else read_tracks_distributed(members, client=client, **reading_options)
                )
                sizes = reading_options.get("pixel_size")
                X = options.selection.apply(X, sizes[0] if isinstance(sizes, tuple) else sizes)
            result = analysis.analyze(X, options, warnings)
            report, written = track_report.outputs(
                result, reading_options.get("pixel_size"), command
            )
            contents |= {folder + name: content for name, content in written.items()}
            reports.append(report)
            summaries[str(members[0]), result.name] = result.summary
    if "" not in groups:  # --separate
        contents["files.csv"] = csv_text(
            pd.concat(summaries, names=["file", "model", "state"]).reset_index()
        )
    return reports, contents


def demo(spots: Path, options: Options, command: Invocation) -> None:
    """Simulate a file of spots, unless an earlier demo has, and analyse it into its folder."""
    from skdiffusion.app.demo import HEADER, TRUTH, demo_table

    output = spots.parent
    is_there = spots.is_file() and spots.read_bytes().startswith(HEADER.encode())
    check_output(output, [], _OF_TRACKS if is_there else (*_OF_TRACKS, spots.name))
    with folder_made(output), ExitStack() as undo:
        if not is_there:
            undo.callback(spots.unlink, missing_ok=True)
            write_files(output, {spots.name: demo_table()})
        print(TRUTH)
        reports, contents = _analyses({"": [spots]}, {}, options, command)
        replace_results(output, contents)
        undo.pop_all()
    _show(reports, output, contents)


def fret(
    paths: list[Path],
    output: Path,
    reading_options: Mapping[str, Any],
    request: "fret_analysis.Request",
    command: Invocation,
) -> None:
    """Analyse photons or intensities, and write the results."""
    from skdiffusion.app import fret_analysis, fret_report

    check_output(output, trace_paths(paths)[0], _OF_TRACES)
    warnings: list[Message] = []
    with collected(warnings):
        X = read_traces(paths, **reading_options)
    report, contents = fret_report.outputs(fret_analysis.analyze(X, request, warnings), command)
    finish([report], output, contents)


def finish(reports: list[Report], output: Path, contents: dict[str, str | bytes]) -> None:
    """Write the files in place of those of an earlier run, and print the reports."""
    replace_results(output, contents)
    _show(reports, output, contents)


def _show(reports: list[Report], output: Path, names: Iterable[str]) -> None:
    for report in reports[:_MOST_REPORTS]:
        report.show()
    if len(reports) > _MOST_REPORTS:
        print(f"\nThe reports on {len(reports) - _MOST_REPORTS} more files are in their folders.")
    tops = dict.fromkeys("".join(name.partition("/")[:2]) for name in names)
    written = ", ".join(tops) if len(reports) == 1 else "a folder for each file, and files.csv"
    print(f"\nWrote to {output}: {written}")
