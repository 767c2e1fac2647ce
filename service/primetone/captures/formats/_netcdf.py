"""Classic NetCDF, through SciPy. NetCDF-4 is HDF5."""

from pathlib import Path

import numpy as np

from .._binary import WaryFile
from .._capture import Found, Wanted, require_room
from .._format import Format, signature
from .._variables import Variables, select


def _variables(path: Path, wanted: Wanted) -> Variables:
    import scipy.io

    require_room(wanted, 4 * path.stat().st_size)
    with WaryFile(path) as stream, scipy.io.netcdf_file(stream, mmap=False) as file:
        variables = {key: np.asarray(value) for key, value in file._attributes.items()}
        for name, variable in file.variables.items():
            variables[name] = variable.data.astype(variable.data.dtype.newbyteorder("="))
            notes = variable._attributes.items()
            variables |= {f"{name}/{key}": np.asarray(value) for key, value in notes}
    return variables


def _read(path: Path, wanted: Wanted) -> Found:
    return select(wanted.once(_variables, path, wanted), wanted, has_holes=True)


FORMATS = [Format("netcdf", signature(rb"CDF[\1\2]\0"), _read)]
