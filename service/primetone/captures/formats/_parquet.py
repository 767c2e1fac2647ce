"""Parquet, through pyarrow."""

from pathlib import Path
from typing import Any

import numpy as np

from .._capture import Found, Wanted, needs_extra, require_room
from .._format import Format, signature
from .._variables import Variables, select

_LONGEST_NOTES = 2**24  # bytes, or entries, of the file's own metadata


def _variables(path: Path, wanted: Wanted) -> Variables:
    try:
        import pyarrow.parquet
    except ImportError:
        raise needs_extra("Parquet", "formats") from None
    kinds = pyarrow.types
    limits = {"thrift_string_size_limit": _LONGEST_NOTES, "thrift_container_size_limit": 10**6}
    with pyarrow.parquet.ParquetFile(path, **limits) as file:
        schema, stated = file.schema_arrow, file.metadata
        tests: Any = kinds.is_floating, kinds.is_integer, kinds.is_temporal, kinds.is_decimal
        tests += kinds.is_string, kinds.is_large_string  # which may be dates
        names = [field.name for field in schema if any(test(field.type) for test in tests)]
        groups = [stated.row_group(number) for number in range(stated.num_row_groups)]
        rows = max(stated.num_rows, sum(abs(group.num_rows) for group in groups))
        require_room(
            wanted, 16 * rows * len(names) + sum(group.total_byte_size for group in groups)
        )
        table = file.read(names, use_threads=False)
    notes = (schema.metadata or {}).items()
    variables: Variables = {
        key.decode(errors="replace"): np.array(value[:80]) for key, value in notes
    }
    for name, column in zip(table.column_names, table.columns, strict=True):
        if kinds.is_time(column.type):
            column = column.cast(pyarrow.time64("ns")).cast("int64").cast(pyarrow.duration("ns"))
        values = (column.cast("float64") if kinds.is_decimal(column.type) else column).to_numpy()
        is_index = name == "__index_level_0__" and values.dtype.kind != "i"
        variables["time" if is_index else name] = values
    variables.pop("__index_level_0__", None)
    return variables


def _read(path: Path, wanted: Wanted) -> Found:
    variables = wanted.once(_variables, path, wanted)
    return select(variables, wanted, first_will_do=True, has_holes=True)


FORMATS = [Format("parquet", signature(rb"PAR1"), _read)]
