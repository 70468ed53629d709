"""The flat columns of a Parquet file."""

from typing import Any

import numpy as np

from skdiffusion.io.array_table import ArrayTable
from skdiffusion.io.delimited import SAMPLE_ROWS
from skdiffusion.io.errors import (
    FileFormatError,
    NoRowsError,
    check_depth,
    check_size,
    check_width,
    parsing,
)
from skdiffusion.io.source import Source


def parquet_table(source: Source) -> ArrayTable:
    """Open the table, of which only the wanted columns are then unpacked whole."""
    try:
        import pyarrow as arrow
        from pyarrow import parquet
    except ImportError:
        raise FileFormatError(
            "Parquet files need pyarrow. Install it with: pip install 'skdiffusion[parquet]'"
        ) from None
    with parsing("Parquet file"), source.binary() as stream:
        metadata = parquet.read_metadata(stream)
        _check_limits(metadata, source)
        schema = metadata.schema.to_arrow_schema()
        fields = [field for field in schema if not arrow.types.is_nested(field.type)]
        names = [field.name for field in fields]
        # Text that repeats stays packed as a dictionary.
        options = {"metadata": metadata, "read_dictionary": names}
        batches = parquet.ParquetFile(stream, **options).iter_batches(SAMPLE_ROWS, columns=names)
        first = next(batches, None)
        if first is None:
            raise NoRowsError
        heads = [_values(first.column(name)) for name in names]

    def load(at: int) -> np.ndarray:
        with parsing("Parquet file"), source.binary() as stream:
            return _values(parquet.ParquetFile(stream, **options).read([names[at]]).column(0))

    is_time = (arrow.types.is_timestamp(x.type) or arrow.types.is_duration(x.type) for x in fields)
    header = [name + " [s]" * flag for name, flag in zip(names, is_time, strict=True)]
    return ArrayTable(source, header, heads, load)


def _check_limits(metadata: Any, source: Source) -> None:
    check_width(metadata.num_columns, "The table")
    for index in range(metadata.num_columns):
        check_depth(metadata.schema.column(index).max_definition_level, "A column")
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    n_rows = sum(group.num_rows for group in groups)
    check_size(8 * n_rows * metadata.num_columns, "Unpacked, the table")
    size = max(sum(group.total_byte_size for group in groups), n_rows)
    source.check_expansion(size, "save its table as CSV")


def _values(column: Any) -> np.ndarray:
    # Integers with nulls stay objects, since floats would merge large track ids.
    series = column.to_pandas(integer_object_nulls=True)
    if series.dtype.kind == "M":
        series = series - series.min()
    if series.dtype.kind == "m":
        series = series / np.timedelta64(1, "s")
    return series.to_numpy()
