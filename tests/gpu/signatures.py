"""The kernels' parameters. CuPy checks neither the number nor the types of a launch's arguments."""

import re
from functools import cache
from importlib import resources

_POINTERS = {"i64*": "i8", "double*": "f8", "float*": "f4", "cplx*": "c16", "byte*": "u1"}
_NUMBERS = {"i64": int, "double": float}


@cache
def shipped_source():
    folder = resources.files("primetone.backends") / "gpu_kernels"
    names = (folder / "sources.txt").read_text().split()
    return "".join((folder / name).read_text() for name in names)


@cache
def signatures(source):
    """For each kernel, the C type of each parameter."""
    return {
        name: [re.match(r"\s*(?:const )?(\w+\*?)", parameter)[1] for parameter in listed.split(",")]
        for name, listed in re.findall(r"^KERNEL\((\w+),([^)]*)\)", source, re.MULTILINE)
    }


def check_arguments(cupy, kernel, arguments):
    """Refuses what a GPU would silently misread."""
    for wanted, value in zip(signatures(shipped_source())[kernel], arguments, strict=True):
        if wanted in _NUMBERS:
            is_right = type(value) is _NUMBERS[wanted]
        else:  # a kernel ignores strides
            is_array = type(value) is cupy.ndarray and value.flags.c_contiguous
            is_right = is_array and value.dtype == _POINTERS[wanted]
        if not is_right:
            raise TypeError(f"{kernel} wants {wanted}, not {getattr(value, 'dtype', type(value))}")
