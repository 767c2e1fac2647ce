"""Files of named arrays: npy, npz, JSON and HDF5, and the choice among their variables."""

import json
import struct
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._errors import InputError
from ..signals._lazy import LazySamples
from ._binary import mapped
from ._capture import Found, Wanted, choose, needs_extra, require_room, require_whole
from ._clock import TIME_NAME, fitted_rate, seconds_in, stated_in, unit_in
from ._table_shape import as_utf8

Variables = dict[str, Any]
_USUAL_NAMES = ("samples", "data", "signal", "iq", "iqdata", "y", "x", "values")


def _leaf(name: str) -> str:
    return name.rpartition("/")[2]


def _vectors(variables: Variables) -> Iterator[tuple[str, Any]]:
    """A matrix has its channels along the shorter axis."""
    for name, values in variables.items():
        if values.size < 2 or values.dtype.kind not in "cfiub":
            continue
        values = values.squeeze() if values.ndim > 1 else values
        if values.ndim == 1:
            yield name or "0", values
        elif values.ndim == 2:
            rows = values.T if values.shape[0] > values.shape[1] else values
            yield from ((f"{name}/{n}".lstrip("/"), row) for n, row in enumerate(rows[:4096]))


def paired(real: Any, imaginary: Any) -> LazySamples:
    if len(real) != len(imaginary):
        raise InputError(
            f"there are {len(real):,} real parts but {len(imaginary):,} imaginary ones"
        )
    return LazySamples(_Pairs(real, imaginary), lambda values: values)


class _Pairs:
    def __init__(self, real: Any, imaginary: Any) -> None:
        self._real, self._imaginary = real, imaginary

    def __len__(self) -> int:
        return len(self._real)

    def __getitem__(self, index: Any) -> Any:
        return self._real[index] + 1j * self._imaginary[index]


def _is_clock(name: str, values: Any) -> bool:
    """By its name or, in a matrix, by being the first column and rising in fractions."""
    if values.dtype.kind == "c" or not (TIME_NAME.fullmatch(_leaf(name)) or _leaf(name) == "0"):
        return False
    some = np.asarray(values[:: 1 + len(values) // 1000], float)
    return bool(
        (np.diff(some) >= 0).all()
        and some[-1] > some[0]
        and (_leaf(name) != "0" or (some % 1).any())
    )


def select(variables: Variables, wanted: Wanted) -> Found:
    vectors = dict(_vectors(variables))
    for a, b in (("re", "im"), ("real", "imag"), ("i", "q"), ("I", "Q")):
        for name in [
            name for name in vectors if _leaf(name) == a and name[: -len(a)] + b in vectors
        ]:
            stem = name[: -len(a)]
            vectors[stem + "iq"] = paired(vectors.pop(name), vectors.pop(stem + b))
    clocks = {
        name: values
        for name, values in vectors.items()
        if len(vectors) > 1 and _is_clock(name, values)
    }
    longest = max(map(len, vectors.values()), default=0)
    names = [
        name
        for name in vectors
        if name not in clocks and (wanted.channel is not None or 8 * len(vectors[name]) > longest)
    ]
    if wanted.iq and len(names) == 2:
        name, samples = "iq", paired(*(vectors[name] for name in names))
    else:
        usual = [name for name in names if _leaf(name).lower() in _USUAL_NAMES]
        asked = usual[0] if wanted.channel is None and len(usual) == 1 else wanted.channel
        name = names[
            choose(names, asked, first_will_do=all(_leaf(name).isdigit() for name in names))
        ]
        samples = vectors[name]

    scalars = [
        (key, value)
        for key, value in variables.items()
        if value.size == 1 and value.dtype.kind in "fiuU"
    ]
    scalars.sort(
        key=lambda entry: entry[0].rpartition("/")[0] not in (name, name.rpartition("/")[0])
    )
    stated = stated_in((_leaf(key), str(value.item())) for key, value in scalars)
    rate = stated.rate
    for key, times in clocks.items():
        if len(times) == len(samples) and not wanted.sample_rate:
            times = np.asarray(times[:], float) * (seconds_in(unit_in(key)) or 1)
            rate, part = fitted_rate(times, rate, wanted.partial, lambda row: f"sample {row:,}")
            samples = samples if part == slice(0, len(samples)) else samples[part]
            break
    return Found(samples, name, names, rate, stated.centre)


def _npy(file: IO[bytes], path: Path | None, start: int, size: int, wanted: Wanted) -> Any:
    """An array that takes `size` bytes; mapped from `start` in `path`, if that is given."""
    reader = np.lib.format
    old = reader.read_magic(file) == (1, 0)
    shape, fortran, dtype = (reader.read_array_header_1_0 if old else reader.read_array_header_2_0)(
        file
    )
    if dtype.hasobject:
        return None
    offset, count = file.tell(), int(np.prod(shape, dtype=object))
    require_whole(
        wanted._replace(partial=wanted.partial and len(shape) == 1),
        "bytes",
        offset + count * dtype.itemsize,
        size,
    )
    count = min(count, (size - offset) // max(dtype.itemsize, 1))
    values = (
        mapped(path, dtype, start + offset, count)
        if path and count
        else np.frombuffer(file.read(), dtype, count)
    )
    return values if len(shape) == 1 else values.reshape(shape, order="F" if fortran else "C")


def _fields(name: str, values: Any) -> Variables:
    if values is None:
        return {}
    if not values.dtype.names:
        return {name: values}
    return {f"{name}/{field}".lstrip("/"): values[field] for field in values.dtype.names}


def read_npy(path: Path, wanted: Wanted) -> Found:
    with path.open("rb") as file:
        values = _npy(file, path, 0, path.stat().st_size, wanted)
    if values is None:
        raise InputError(
            "the file holds pickled objects, which are never loaded; save a numeric array"
        )
    return select(_fields("", values), wanted)


def read_npz(path: Path, wanted: Wanted) -> Found:
    variables: Variables = {}
    with path.open("rb") as raw, zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise InputError(
                "the zip archive holds no NumPy arrays; unpack it, or export a spreadsheet as CSV"
            )
        require_room(wanted, sum(member.file_size for member in members if member.compress_type))
        for member in members:
            raw.seek(member.header_offset + 26)
            start = member.header_offset + 30 + sum(struct.unpack("<HH", raw.read(4)))
            with archive.open(member) as file:
                values = _npy(
                    file, None if member.compress_type else path, start, member.file_size, wanted
                )
            variables |= _fields(member.filename.removesuffix(".npy"), values)
    if not variables:
        raise InputError(
            "the file holds pickled objects, which are never loaded; save numeric arrays"
        )
    return select(variables, wanted)


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, list) and value and all(isinstance(row, dict) for row in value):
        if any(isinstance(cell, list) for cell in value[0].values()):
            value = {str(row.get("name", n)): row for n, row in enumerate(value)}
        else:
            value = {key: [row.get(key) for row in value] for key in value[0]}
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flattened(f"{name}/{key}".lstrip("/"), item)
    elif not isinstance(value, list):
        yield name, np.asarray(value)
    elif not all(isinstance(item, str) for item in value) or len(value) > 15:
        try:
            yield name, np.asarray(value, float)
        except (TypeError, ValueError) as error:
            if len(value) > 15 and not all(isinstance(item, str) for item in value):
                raise InputError(
                    f"the list {name or 'at the top'!r:.60} is not all numbers: {error!s:.100}"
                ) from None


def read_json(path: Path, wanted: Wanted) -> Found:
    require_room(wanted, 8 * path.stat().st_size)
    document = json.loads(as_utf8(path.read_bytes(), wanted.encoding).decode(errors="replace"))
    return select(dict(_flattened("", document)), wanted)


def read_hdf5(path: Path, wanted: Wanted) -> Found:
    """Also MAT files of version 7.3. Data that lies in other files is never followed."""
    try:
        import h5py
    except ImportError:
        raise needs_extra("HDF5, and so MAT 7.3,", "hdf5") from None
    variables: Variables = {}
    loaded = 0

    def visit(name: str, item: Any) -> None:
        nonlocal loaded
        variables.update(
            {f"{name}/{key}".lstrip("/"): np.asarray(value) for key, value in item.attrs.items()}
        )
        if (
            not isinstance(item, h5py.Dataset)
            or item.is_virtual
            or item.external
            or item.dtype.hasobject
        ):
            return
        if name.startswith("#") or item.attrs.get("MATLAB_class") == b"char" or not item.size:
            return
        if offset := item.id.get_offset():
            values = mapped(path, item.dtype, offset, item.size).reshape(item.shape)
        else:
            require_room(wanted, loaded := loaded + item.nbytes)
            values = np.asarray(item[()])
        if values.dtype.names == ("real", "imag"):
            variables[name] = paired(values["real"].ravel(), values["imag"].ravel())
        else:
            variables.update(_fields(name, values))

    with h5py.File(path, "r") as file:
        visit("", file)
        file.visititems(visit)
    return select(variables, wanted)
