"""`primetone doctor`."""

import importlib.util
import os
import platform
from typing import Any

import numpy as np

from .. import __version__, sfft
from ..backends._choose import choose_backend, gpu_or_reason

_EXTRAS = {
    "tdms": ("nptdms", "TDMS files"),
    "hdf5": ("h5py", "HDF5 and MATLAB 7.3 files"),
    "formats": (
        "RigolWFM",
        "oscilloscopes' own files, COMTRADE, UFF, EDF, miniSEED, xlsx, Parquet",
    ),
    "dask": ("distributed", "--scheduler"),
}


def _agrees_with_numpy(backend: str) -> bool:
    phases = 2 * np.pi * np.arange(30011) / 30011
    x = np.exp(-9001j * phases) + 0.5 * np.exp(77j * phases)
    truth = np.fft.fft(x, norm="forward")
    answers = (
        sfft(x, 2, method=method, backend=backend) for method in ("peel", "majority", "dense")
    )
    return all(
        found.frequencies.tolist() == [-9001, 77]
        and np.allclose(found.coefficients, truth[found.frequencies])
        for found in answers
    )


def doctor(options: Any) -> int:
    print(f"primetone {__version__}, Python {platform.python_version()}, NumPy {np.__version__}")
    sound = {}
    for name in ("cpu", "cuda"):
        backend = gpu_or_reason() if name == "cuda" else choose_backend(name, None).cpu
        if isinstance(backend, str):
            print(f"cuda    not available: {backend}")
            continue
        sound[name] = _agrees_with_numpy(name)
        verdict = "agrees with numpy.fft" if sound[name] else "DISAGREES with numpy.fft"
        print(f"{name:<7} {backend.describe()}; {verdict}")
    for extra, (module, use) in _EXTRAS.items():
        missing = f'missing, for {use}: pip install ".[{extra}]" in the source folder'
        print(f"{extra:<7} {'installed' if importlib.util.find_spec(module) else missing}")
    needs_gpu = (options.backend or os.environ.get("PRIMETONE_BACKEND")) == "cuda"
    return int(not all(sound.values()) or (needs_gpu and "cuda" not in sound))
