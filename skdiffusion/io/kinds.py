"""Hand each kind of file to its reader of tracks."""

from collections.abc import Callable
from dataclasses import replace

from skdiffusion.io.array_table import AnyTable
from skdiffusion.io.delimited import Table
from skdiffusion.io.errors import FileFormatError, NoRowsError, NoTracksError
from skdiffusion.io.parquet import parquet_table
from skdiffusion.io.picasso import picasso_table
from skdiffusion.io.raw import RawTracks, Request
from skdiffusion.io.source import Source
from skdiffusion.io.track_layout import has_ids, locate
from skdiffusion.io.track_table import check_table, read_table
from skdiffusion.io.track_variables import check_variables, read_variables
from skdiffusion.io.track_xml import check_xml, read_xml
from skdiffusion.io.workbook import sheets_of

_TABLES: dict[str, Callable[[Source], AnyTable]] = {
    "table": Table,
    "parquet": parquet_table,
    "picasso": picasso_table,
}


def read_source(source: Source, request: Request) -> RawTracks:
    """Read the tracks of a file as they stand in it."""
    _refuse_photons(source)
    if source.kind == "xml":
        return read_xml(source, request)
    if source.kind not in ("workbook", *_TABLES):
        return read_variables(source, request)
    table, request, notes = _table(source, request)
    raw = read_table(table, request)
    raw.notes += notes
    return raw


def check_source(source: Source, request: Request) -> bool:
    """Raise ``NoTracksError`` for a file of something else; tell whether it names its tracks."""
    _refuse_photons(source)
    if source.kind in ("workbook", *_TABLES):
        return check_table(*_table(source, request)[:2])
    if source.kind in ("npy", "npz"):
        return check_variables(source, request)
    if source.kind == "xml":
        check_xml(source)
    elif source.kind == "hdf5" and source.path.suffix.lower() != ".mat":
        raise NoTracksError("This is an HDF5 file. For photons, use read_photons.")
    return True


def _refuse_photons(source: Source) -> None:
    if source.holds_photons:
        raise NoTracksError("This is a file of photons. Use read_photons or 'skdiffusion fret'.")


def _table(source: Source, request: Request) -> tuple[AnyTable, Request, list[str]]:
    """Return the file's table, the request with the format that its name implies, and notes."""
    if source.kind == "workbook":
        table, note = _sheet(source, request)
        return table, request, [note]
    table = _TABLES[source.kind](source)
    is_trxyt = source.path.name.lower().removesuffix(".gz").endswith(".trxyt")
    if is_trxyt and request.format is None and request.columns is None and not _has_header(table):
        request = replace(request, format="trxyt")
    return table, request, []


def _has_header(table: AnyTable) -> bool:
    try:
        return has_ids(locate(table, Request())[1])
    except NoTracksError:
        return False


def _sheet(source: Source, request: Request) -> tuple[AnyTable, str]:
    sheets = sheets_of(source, request.decimal, request.variable)
    if not sheets:
        raise NoTracksError("The workbook is empty. Export it again.")
    names = list(sheets)
    if len(sheets) > 1:
        names = _sheets_of_tracks(sheets, request)
    if len(names) > 1:
        raise FileFormatError(
            f"The sheets {names[:20]} each hold tracks. Choose one with variable= (--variable), "
            "or save each as a file of its own to read them all.",
            argument="variable",
        )
    others = [name for name in sheets if name != names[0]]
    note = f"Tracks were read from the sheet {names[0]!r}"
    return sheets[names[0]], note + f", and not from {others[:20]}" * bool(others) + "."


def _sheets_of_tracks(sheets: dict[str, Table], request: Request) -> list[str]:
    is_linked, refusals = {}, {}
    for name, table in sheets.items():
        try:
            is_linked[name] = check_table(table, request)
        except (NoTracksError, NoRowsError) as error:
            refusals[name] = error
    if not is_linked:
        largest = max(sheets, key=lambda name: sheets[name].source.size)
        raise NoTracksError(f"No sheet holds tracks. In {largest!r}: {refusals[largest]}")
    return [name for name in is_linked if is_linked[name]] or list(is_linked)
