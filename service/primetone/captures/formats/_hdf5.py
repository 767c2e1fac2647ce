"""HDF5, and so MAT files of version 7.3. Data that lies in other files is never followed."""

from pathlib import Path
from typing import Any

import numpy as np

from .._capture import Found, Wanted, needs_extra, require_room
from .._format import Fit, Format, Head
from .._mapping import mapped
from .._variables import Variables, fields_of, paired, select

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def _offset_of(h5py: Any, dataset: Any) -> int | None:
    """Where its values lie, if they are all there, in one run, and laid out as NumPy's are."""
    stored = dataset.id
    is_plain = stored.get_type() == h5py.h5t.py_create(dataset.dtype, logical=True)
    return stored.get_offset() if is_plain and stored.get_storage_size() == dataset.nbytes else None


def _read(path: Path, wanted: Wanted) -> Found:
    try:
        import h5py
    except ImportError:
        raise needs_extra("HDF5, and so MAT 7.3,", "hdf5") from None
    variables: Variables = {}
    loaded = 0

    def visit(name: str, item: Any) -> None:
        nonlocal loaded
        for key, value in item.attrs.items():
            variables[f"{name}/{key}".lstrip("/")] = np.asarray(value)
        if not isinstance(item, h5py.Dataset) or item.is_virtual or item.external:
            return
        is_text = item.attrs.get("MATLAB_class") == b"char" or item.dtype.hasobject
        is_axis = "not a netCDF variable" in str(item.attrs.get("NAME"))
        if name.startswith("#") or is_text or is_axis or not item.size:
            return
        if offset := _offset_of(h5py, item):
            values = mapped(path, item.dtype, offset, item.size).reshape(item.shape)
        else:
            require_room(wanted, loaded := loaded + item.nbytes)
            values = np.asarray(item[()])
        if values.dtype.names == ("real", "imag"):
            variables[name] = paired(values["real"].ravel(), values["imag"].ravel())
        else:
            variables.update(fields_of(name, values))

    with h5py.File(path, "r") as file:
        visit("", file)
        file.visititems(visit)
    return select(variables, wanted)


def _fit(head: Head) -> Fit:
    """A block of the user's own may come first, of 512 bytes times a power of two."""
    with head.path.open("rb") as file:
        for place in (0, *(512 << power for power in range(12))):
            file.seek(place)
            if file.read(8) == _SIGNATURE:
                return Fit.SIGNATURE
    return Fit.SIGNATURE if head.begins(rb"MATLAB 7\.3|\x89HDF") else Fit.NONE


FORMATS = [Format("hdf5", _fit, _read)]
