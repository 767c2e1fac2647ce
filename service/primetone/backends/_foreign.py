"""Other libraries' arrays, on a GPU or on the host."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._errors import BackendError, InputError
from ..signals._base import STORAGES, as_vector, on_host, require_vector
from ..signals._device import DeviceSamples
from ..signals._lazy import LazySamples
from ._choose import cuda_or_reason

_IN_CUDA_MEMORY = (2, 13)  # DLPack's kDLCUDA and kDLCUDAManaged


def _is_on_gpu(x: Any) -> bool:
    if hasattr(x, "__dlpack_device__"):
        return x.__dlpack_device__()[0] in _IN_CUDA_MEMORY
    return hasattr(x, "__cuda_array_interface__")


def _on_gpu(x: Any) -> DeviceSamples | None:
    try:
        if not _is_on_gpu(x):
            return None
    except (TypeError, ValueError, BufferError, RuntimeError):
        return None  # it does not export itself, and NumPy has the last word
    if isinstance(cuda := cuda_or_reason(), str):
        raise BackendError(f"the array is on a GPU, which is not available: {cuda}")
    try:
        samples: DeviceSamples = cuda.view_of(x)
    except BackendError:
        raise
    except (TypeError, ValueError, BufferError, RuntimeError) as error:
        raise InputError(f"the GPU array cannot be read in place: {error}") from None
    if samples.dtype not in STORAGES:
        raise InputError(f"a GPU array of {samples.dtype} cannot be read; convert it to float32")
    return samples


def as_samples(x: Any) -> Any:
    """A vector of samples, where it lies."""
    kind = type(x)
    if kind is LazySamples:
        return x
    found = None if kind is np.ndarray else x if kind is DeviceSamples else _on_gpu(x)
    return as_vector("the signal", x) if found is None else require_vector("the signal", found)


def as_rows(signals: Any) -> Iterable[Any]:
    """The signals of a batch, which may be the rows of such an array."""
    found: Any = _on_gpu(signals)
    if found is None:
        is_packed = hasattr(signals, "__dlpack__") and not hasattr(signals, "__iter__")
        return on_host(signals) if is_packed else signals
    if found.ndim != 2:
        raise InputError(f"a batch on a GPU must be two-dimensional, not of shape {found.shape}")
    return found.rows()
