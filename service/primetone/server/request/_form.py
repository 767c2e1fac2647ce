"""The files and the fields of a multipart form."""

import re
from pathlib import Path
from typing import IO, Any

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from ... import InputError
from ...captures._format import is_pair
from ._body import Body
from ._documents import Poll

_MOST_PARTS = 32
_LONGEST_FIELD = 1000
_LONGEST_NAME = 160
_PIECE = 2**18


def own_name(filename: str) -> str:
    """A radio file's name tells its rate, so it reaches the disk, but as plain characters only."""
    return "_" + re.sub(r"[^A-Za-z0-9.-]", "_", re.split(r"[/\\]", filename)[-1][-_LONGEST_NAME:])


class Form:
    """Writes a form's files into a folder, and gathers its other fields."""

    def __init__(self, folder: Path) -> None:
        self.fields: dict[str, str] = {}
        self.paths: list[Path] = []
        self._folder, self._parts, self._ended = folder, 0, False
        self._headers = self._value = b""
        self._name = ""
        self._file: IO[bytes] | None = None

    def _on_header(self, data: bytes, start: int, end: int) -> None:
        self._headers = (self._headers + data[start:end])[:8192]

    def _on_headers_finished(self) -> None:
        disposition = re.search(rb"(?im)^content-disposition(.*)", self._headers)
        options = parse_options_header(disposition[1] if disposition else b"")[1]
        self._headers, self._value, self._parts = b"", b"", self._parts + 1
        self._name = options.get(b"name", b"").decode(errors="replace")
        if self._parts > _MOST_PARTS:
            raise InputError(f"the form has over {_MOST_PARTS} parts")
        if b"filename" in options or self._name == "file":
            self.paths.append(
                self._folder / own_name(options.get(b"filename", b"").decode("latin-1"))
            )
            self._file = self.paths[-1].open("wb")

    def _on_part_data(self, data: bytes, start: int, end: int) -> None:
        if self._file:
            self._file.write(data[start:end])
        else:
            self._value = (self._value + data[start:end])[:_LONGEST_FIELD]

    def _on_part_end(self) -> None:
        if self._file:
            self._file.close()
        elif self._value:
            self.fields[self._name] = self._value.decode(errors="replace")
        self._file = None

    def read(self, body: Body, content_type: str, poll: Poll) -> None:
        callbacks: Any = {
            "on_header_field": self._on_header,
            "on_header_value": self._on_header,
            "on_header_end": lambda: self._on_header(b"\n", 0, 1),
            "on_headers_finished": self._on_headers_finished,
            "on_part_data": self._on_part_data,
            "on_part_end": self._on_part_end,
            "on_end": lambda: setattr(self, "_ended", True),
        }
        try:
            parser = MultipartParser(
                parse_options_header(content_type)[1].get(b"boundary", b"-"), callbacks
            )
            with body.open() as file:
                while piece := file.read(_PIECE):
                    poll()
                    parser.write(piece)
        except FormParserError as error:
            raise InputError(f"the multipart form is malformed: {error}") from None
        finally:
            self._on_part_end()
        if not self._ended:
            raise InputError("the multipart form is truncated")
        if len(self.paths) != 1 and not is_pair([path.name for path in self.paths]):
            raise InputError(
                f"the form has {len(self.paths)} files; send one, or the two of a SigMF or "
                "COMTRADE pair"
            )
        for other in self.paths[1:]:
            other.rename(self.paths[0].with_suffix(other.suffix.lower()))
