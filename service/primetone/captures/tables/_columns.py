"""A table's columns as arrays: quickly through pandas, or cell by cell where that fails."""

import io
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from ..._errors import InputError, shown
from .._capture import Wanted
from ..resolve._dates import STAMP
from ._cells import EMPTY, BadCellError, Spelled, cells_of, fits, kind_of, spelled_out
from ._shape import Shape

_PEEK_BYTES = 2**18
_EXACT_DIGITS = 15  # of a double


def _are_alike(texts: Any) -> bool:
    """Whether all are as long as the first, which spares a look at each."""
    return all(texts) and len(set(map(len, texts))) == 1


class BadLineError(InputError):
    def __init__(self, message: str, shape: Shape | None = None) -> None:
        super().__init__(message)
        self.shape: Any = shape


class Table:
    def __init__(self, data: bytes, shape: Shape, wanted: Wanted) -> None:
        """For several channels, the first read parses every column, and later ones use that."""
        self.data, self.shape, self._wanted = data, shape, wanted
        self._all: Any = None
        self._reads_all, self._known = wanted.kept is not None, dict[int, Spelled]()

    def _rows(self) -> Iterator[tuple[int, bytes]]:
        """Each row with its line number, slowly."""
        lines = io.BytesIO(self.data)
        lines.seek(self.shape.start)
        blank = b" \r\n" if self.shape.separator == "\t" else None
        for number, line in enumerate(lines, self.shape.first_line):
            if lines.tell() - len(line) < self.shape.end and line.strip(blank):
                yield number, line

    def line_of(self, row: int) -> str:
        return f"line {next(islice(self._rows(), row, None), (row, None))[0]:,}"

    def _frame(self, types: dict[int, Any], rows: int | None) -> Any:
        import pandas

        shape, end = self.shape, self.shape.end
        if rows and end > shape.start + _PEEK_BYTES:
            end = self.data.rfind(b"\n", 0, shape.start + _PEEK_BYTES) + 1
        stream = io.BytesIO(self.data if end == len(self.data) else self.data[:end])
        stream.seek(shape.start)
        return pandas.read_csv(
            stream,
            sep=r"\s+" if shape.separator == " " else shape.separator,
            decimal=shape.decimal,
            header=None,
            names=range(max(types) + 1),
            usecols=list(types),
            index_col=False,
            nrows=rows,
            dtype=types,
            skipinitialspace=True,
            keep_default_na=False,
            na_values=EMPTY,
            encoding="latin-1",
        )

    def _type_of(self, column: int) -> Any:
        if self.shape.kinds[column] != "number":
            return object
        first = cells_of(next(self._rows())[1], self.shape.separator)[column : column + 1]
        return np.int64 if "".join(first).isdigit() and len(first[0]) > _EXACT_DIGITS else float

    def _column(self, cells: Any, column: int, is_peek: bool) -> Spelled:
        if cells.dtype != object:
            return Spelled(cells.to_numpy())
        kind = self.shape.kinds[column]
        if kind == "stamp":
            texts = cells.to_numpy(object, na_value=None)
            if "words" in self._wanted.missing or (is_peek and not _are_alike(texts)):
                texts = np.array(
                    [t if t and STAMP.fullmatch(t.strip()[:80]) else None for t in texts], object
                )
            return Spelled(texts)
        try:
            return spelled_out(cells.tolist(), self.shape.decimal, kind, self._wanted)
        except BadCellError as error:
            if is_peek:  # this column may not be wanted
                return self._column(cells[: error.row], column, is_peek)
            number, line = next(islice(self._rows(), error.row, None), (error.row, b""))
            raise self._bad_line(
                number, self._cell(line, column), "a number like the others"
            ) from None

    def _parsed(self, columns: list[int], rows: int | None) -> Any:
        try:
            frame = self._frame({n: self._type_of(n) for n in columns}, rows)
        except (ValueError, OverflowError):
            try:
                frame = self._frame(dict.fromkeys(columns, object), rows)
            except ValueError as error:
                raise InputError(
                    f"the table cannot be read: {str(error).splitlines()[0]}"
                ) from None
        return frame

    def read(self, columns: list[int], rows: int | None = None) -> dict[int, Spelled]:
        """With `rows`, a look at the first few, which passes over what it cannot read."""
        if rows or not self._reads_all:
            frame = self._parsed(columns, rows)
            if rows and len(frame) < rows and self.shape.end <= self.shape.start + _PEEK_BYTES:
                self._all, self._reads_all = frame, True  # the look was at all of it
            return {n: self._column(frame[n], n, rows is not None) for n in columns}
        if self._all is None:
            self._all = self._parsed(list(self.shape.kinds), None)
        for n in set(columns) - self._known.keys():
            self._known[n] = self._column(self._all[n], n, False)
        return {n: self._known[n] for n in columns}

    def values(self, column: int) -> Any:
        """All of a column. Whoever needs that of one may need it of the next, so all are parsed."""
        self._reads_all = True
        return self.read([column])[column].values

    def _cell(self, line: bytes, column: int) -> str:
        return "".join(cells_of(line, self.shape.separator)[column : column + 1])

    def _bad_line(self, number: int, cell: str, what: str) -> BadLineError:
        return BadLineError(
            f"line {number:,} has {shown(cell)} where {what} belongs; to leave out all such cells, "
            "set missing (--missing) to words",
            self.shape,
        )

    def bad_stamp(self, column: int) -> BadLineError | None:
        for number, line in self._rows() if self.shape.kinds[column] == "stamp" else ():
            if not fits(kind_of(cell := self._cell(line, column)), "stamp"):
                return self._bad_line(number, cell, "a time stamp")
        return None
