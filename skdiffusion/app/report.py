"""A report as data, and its forms: a page, lines for the terminal, and JSON."""

import base64
import gc
import json
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table as TerminalTable
from rich.text import Text

from skdiffusion import __version__
from skdiffusion.io.output import csv_text

if TYPE_CHECKING:
    from skdiffusion.plot.export import Rendered

RESULTS_VERSION = 1


class Table(NamedTuple):
    """Cells as text. The first of each row names it."""

    header: list[str]
    rows: list[list[str]]
    caption: str = ""

    def upright(self) -> "Table":
        """Give each of a few rows a column instead, which fits a narrow page."""
        if len(self.rows) > min(4, len(self.header) - 1):
            return self
        names, *rows = map(list, zip(self.header, *self.rows, strict=True))
        header = ["", *(f"{names[0]} {name}" for name in names[1:])]
        return Table(header, rows, self.caption)


class Picture(NamedTuple):
    """A picture, the name of its files, and what to see in it."""

    name: str
    forms: "Rendered"
    caption: str


@dataclass
class Section:
    """Part of a report. Only those marked ``is_brief`` go to the terminal too."""

    title: str
    paragraphs: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    command: str = ""
    is_brief: bool = False
    #: A sentence that stands out, before the others. Its pictures then come before its warnings.
    lead: str = ""


class Report(NamedTuple):
    """A title and sections."""

    title: str
    sections: list[Section]

    def html(self) -> str:
        """Return one self-contained page, in which all text is escaped."""
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("skdiffusion.app"), autoescape=True, trim_blocks=True
        )
        environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
        return environment.get_template("report.html").render(report=self)

    def files(self) -> dict[str, str | bytes]:
        """Return the page, and each picture as SVG with its numbers as CSV, by name."""
        files: dict[str, str | bytes] = {"report.html": self.html()}
        for name, forms, _ in (item for section in self.sections for item in section.pictures):
            files[f"figures/{name}.svg"] = forms.svg
            files[f"figures/{name}.csv"] = csv_text(forms.data)
        return files

    def show(self) -> None:
        """Print the brief sections."""
        console = Console(highlight=False, soft_wrap=True)
        for section in self.sections:
            if not section.is_brief:
                continue
            console.print(Text(f"\n{section.title}", "bold"))
            for text in filter(None, [section.lead, *section.paragraphs]):
                console.print(_safe(text))
            for table in section.tables:
                _show_table(table, console)
            for text in section.warnings:
                console.print(Text("Warning: ", "bold"), _safe(text), sep="")


def _safe(text: str) -> Text:
    """Keep a file's text from acting as markup or as terminal commands."""
    return Text(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text))


def _show_table(table: Table, console: Console) -> None:
    if not table.header:
        width = max(len(row[0]) for row in table.rows)
        for name, value in table.rows:
            console.print(_safe(f"  {name:{width}}  {value}"))
        return
    if table.caption:
        console.print(_safe(table.caption))
    grid = TerminalTable(box=box.SIMPLE_HEAD, show_edge=False)
    width = 0
    for index, name in enumerate(table.header):
        cells = [*name.split(), *(row[index] for row in table.rows)]
        grid.add_column(_safe(name), width=max(map(len, cells), default=1))
        width += max(map(len, cells), default=1) + 3
    for row in table.rows:
        grid.add_row(*map(_safe, row))
    Console(highlight=False, width=width).print(grid)  # never squeeze a number to fit


def picture(name: str, draw: Callable[..., Any], caption: str) -> Picture:
    """Render ``draw(ax=...)``."""
    from skdiffusion.plot import export

    # A figure's many short-lived objects would set off full collections, each as slow as drawing.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return Picture(name, export.render(draw), caption)
    finally:
        if was_collecting:
            gc.enable()


def number(value: Any, error: float | None = None) -> str:
    """Format a value, with as many digits as its error, if any, warrants."""
    if isinstance(value, str | bool | np.bool_):
        return str(value)
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if not math.isfinite(value):
        return "–"
    if error is None or error == 0:
        return f"{value:,.1f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"
    if not math.isfinite(error):
        return f"{value:.3g} ± ?"
    decimals = 1 - math.floor(math.log10(error))
    if not -3 <= decimals <= 7:
        return f"{value:.3g} ± {error:.2g}"
    return " ± ".join(f"{round(x, decimals):.{max(decimals, 0)}f}" for x in (value, error))


def tabulate(frame: pd.DataFrame, caption: str = "") -> Table:
    """Turn a DataFrame into cells, joining each column with its ``stderr`` twin."""
    twins = {re.sub(r"[ _]stderr", "", name): name for name in frame if "stderr" in name}
    names = [name for name in frame if "stderr" not in name]
    columns = [
        [
            number(*pair)
            for pair in zip(
                frame[name],
                frame[twins[name]] if name in twins else [None] * len(frame),
                strict=True,
            )
        ]
        for name in names
    ]
    rows = [list(row) for row in zip(map(str, frame.index), *columns, strict=True)]
    return Table([frame.index.name or "", *names], rows, caption)


def facts(items: Mapping[str, str]) -> Table:
    """Return a table of names and values."""
    return Table([], [[name, value] for name, value in items.items()])


def results_json(results: Mapping[str, Any]) -> str:
    """Return strict JSON, with null for what is not a finite number."""
    header = {"format_version": RESULTS_VERSION, "skdiffusion_version": __version__}
    return (
        json.dumps(_plain(header | dict(results)), indent=2, ensure_ascii=False, allow_nan=False)
        + "\n"
    )


def _plain(item: Any) -> Any:
    if isinstance(item, pd.DataFrame):
        return _plain((item.reset_index() if item.index.name else item).to_dict("records"))
    if isinstance(item, Mapping):
        return {str(key): _plain(value) for key, value in item.items()}
    if isinstance(item, np.ndarray | np.generic):
        return _plain(item.tolist())
    if isinstance(item, list | tuple):
        return [_plain(value) for value in item]
    return None if isinstance(item, float) and not math.isfinite(item) else item


def fitted_results(model: Any, keys: Iterable[str]) -> dict[str, Any]:
    """Return an estimator's fitted attributes, by their names without the underscore."""
    return {key: getattr(model, f"{key}_") for key in keys}


def with_stderr(*keys: str) -> tuple[str, ...]:
    """Return each key, followed by that of its standard error."""
    return tuple(key + suffix for key in keys for suffix in ("", "_stderr"))
