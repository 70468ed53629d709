"""The page and the files of ``skdiffusion compare``."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from typing import Any

import pandas as pd

from skdiffusion import plot
from skdiffusion.app.compare_words import headline, methods, pvalue_text
from skdiffusion.app.invocation import Invocation
from skdiffusion.app.notes import Message
from skdiffusion.app.report import (
    Picture,
    Report,
    Section,
    Table,
    facts,
    number,
    picture,
    results_json,
)
from skdiffusion.app.selection import Selection
from skdiffusion.app.sheet import Entry
from skdiffusion.containers.trajectories import Trajectories, total_left_out
from skdiffusion.io.output import csv_text
from skdiffusion.io.source import short_names
from skdiffusion.study.conditions import ConditionComparison
from skdiffusion.study.design import some_of

_TOP_WARNINGS, _LISTED_NOTES, _LISTED_CELLS = 3, 12, 60


def outputs(
    result: ConditionComparison,
    sets: list[tuple[Entry, Trajectories]],
    selection: Selection,
    settings: Mapping[str, Any],
    messages: list[Message],
    command: Invocation,
) -> tuple[Report, dict[str, str | bytes]]:
    """Return the report, and all files by name. ``messages`` has the gravest first."""
    warnings = [command.explain(message) for message in messages]
    top, rest = warnings[:_TOP_WARNINGS], warnings[_TOP_WARNINGS:]
    answer, means = headline(result), _means(result)
    text = methods(result, settings, [e.exposure for e, _ in sets], selection.sentences())
    dots = [_dots(result, quantity) for quantity in result.labels]
    spectra = picture(
        "spectra",
        partial(plot.conditions, result, "spectrum"),
        "The distribution of D. Thick lines are means over cells; thin lines, if any, are cells.",
    )
    read = _reading(sets, selection, command)
    read.warnings = rest[:_LISTED_NOTES]
    if rest:
        read.paragraphs.append(f"results.json lists all {len(warnings):,} warnings.")
    more = [f"The report has {len(rest):,} further warning(s)."] if rest else []
    sections = [
        Section(
            "Answer",
            answer[1:],
            warnings=top,
            pictures=[dots[0], spectra],
            is_brief=True,
            lead=answer[0],
        ),
        Section("Conditions", more, [means, _tests(result)], pictures=dots[1:], is_brief=True),
        _cells(result),
        read,
        Section("Methods", [text], command=command.line),
    ]
    report = Report(
        f"Conditions compared: {some_of(list(result.conditions['condition']), 4)}", sections
    )
    results = {
        "command": command.line,
        "headline": answer[0],
        "bound_below": result.bound_below,
        "focal_depth": settings["focal_depth"],
        "units": {"length": result.units.length, "time": result.units.time},
        "quantities": result.labels,
        "conditions": result.conditions,
        "tests": result.tests,
        "files": [asdict(source) for _, X in sets for source in X.provenance],
        "warnings": warnings,
        "top_warnings": top,
        "methods": text,
    }
    cells = result.cells.assign(length_unit=result.units.length, time_unit=result.units.time)
    return report, report.files() | {
        "results.json": results_json(results),
        "cells.csv": csv_text(cells),
        "table.csv": csv_text(pd.DataFrame(means.rows, columns=means.header)),
    }


def _dots(result: ConditionComparison, quantity: str) -> Picture:
    caption = f"The {result.labels[quantity]}: a dot per cell, "
    if "replicate" in result.cells:
        caption += "a diamond per replicate, and the mean of the replicates"
    else:
        caption += "and their mean"
    caption += " with its 95% interval"
    if result.conditions[f"{quantity}_lower"].isna().any():
        caption += " where there are three or more"
    return picture(quantity, partial(plot.conditions, result, quantity), caption + ".")


def _means(result: ConditionComparison) -> Table:
    counts = [name for name in ("n_cells", "n_replicates") if name in result.conditions]
    rows = [
        [row["condition"], *(number(row[name]) for name in counts)]
        + [number(row[name], row[f"{name}_stderr"]) for name in result.labels]
        for row in result.conditions.to_dict("records")
    ]
    header = ["condition", *(name.removeprefix("n_") for name in counts), *result.labels.values()]
    return Table(header, rows, f"Mean ± standard error over {header[len(counts)]}.")


def _tests(result: ConditionComparison) -> Table:
    rows = [
        [
            f"{test['b']} − {test['a']}",
            result.labels[test["quantity"]],
            *_effect(test["difference"], test["lower"], test["upper"]),
            pvalue_text(test["pvalue"]),
            pvalue_text(test["adjusted_pvalue"]),
        ]
        for test in result.tests.to_dict("records")
    ]
    header = ["pair", "quantity", "difference", "95% interval", "p", "adjusted p"]
    return Table(header, rows, "Differences. Adjusted p allows for the number of tests.")


def _effect(difference: float, lower: float, upper: float) -> tuple[str, str]:
    """Round a difference and its interval to two digits of the interval's half-width."""
    if not upper > lower:
        return number(difference), "–"
    digits = max(0, 1 - math.floor(math.log10((upper - lower) / 2)))
    return f"{difference:+.{digits}f}", f"{lower:+.{digits}f} to {upper:+.{digits}f}"


def _cells(result: ConditionComparison) -> Section:
    cells = result.cells
    if len(cells) > _LISTED_CELLS:
        return Section("Cells", [f"cells.csv has a row for each of the {len(cells):,} cells."])
    columns = {name: name for name in ("condition", "replicate") if name in cells}
    columns |= {"n_steps": "steps"} | result.labels
    fractions = [name for name in result.labels if name != "free_diffusion"]
    cells = cells.assign(**{name: cells[name].map("{:.3f}".format) for name in fractions})
    names = short_names(list(cells["cell"].map(str)))
    rows = [
        [name, *map(number, row.values())]
        for name, row in zip(names, cells[list(columns)].to_dict("records"), strict=True)
    ]
    return Section("Cells", tables=[Table(["cell", *columns.values()], rows)])


def _reading(
    sets: list[tuple[Entry, Trajectories]], selection: Selection, command: Invocation
) -> Section:
    rows = []
    for condition in dict.fromkeys(entry.condition for entry, _ in sets):
        own = [(entry, X) for entry, X in sets if entry.condition == condition]
        rows.append(
            [
                condition,
                number(len(own)),
                number(sum((X.lengths > 1).sum() for _, X in own)),
                _values([X.dt for _, X in own], "unknown"),
                _values([entry.exposure for entry, _ in own], "whole frame (assumed)"),
                _values([entry.pixel_size for entry, _ in own], "not given"),
            ]
        )
    header = ["condition", "files", "tracks with a step"]
    header += ["interval (s)", "exposure (s)", "pixel (µm)"]
    sources = [source for _, X in sets for source in X.provenance]
    left_out = "; ".join(f"{n:,} {reason}" for reason, n in total_left_out(sources).items())
    table = facts({**selection.facts(), "left out": left_out or "nothing"})
    notes = Counter(command.explain(note) for source in sources for note in source.notes)
    for note, count in notes.most_common(_LISTED_NOTES):
        table.rows.append(["note", f"{note} ({count:,} of {len(sets):,} files)"])
    if len(notes) > _LISTED_NOTES:
        table.rows.append(["note", f"{len(notes) - _LISTED_NOTES} more are in results.json."])
    return Section("What was read and assumed", tables=[Table(header, rows), table])


def _values(values: list[float | None], missing: str) -> str:
    return some_of(list(dict.fromkeys(missing if v is None else f"{v:.4g}" for v in values)))
