"""All the modes of a short record at once, by a matrix pencil."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..._synthesis import Complexes

MOST_SAMPLES = 4096  # over all rows; the decomposition of more would outlast the search
_MOST_LAGS = 192
_OVER_NOISE = 8  # times the lower quartile of the singular values, which noise stays under
_ROUNDING = 1e-13  # of the largest singular value


def pencil(rows: NDArray[Any], most: int) -> Complexes:
    """The exponents over the record, without DC. A real record gives one of each conjugate pair."""
    length, real = rows.shape[1], rows.dtype.kind != "c"
    windows = sliding_window_view(rows, min(length // 2, _MOST_LAGS), axis=1)
    windows = windows - windows.mean(axis=1, keepdims=True)
    _, values, space = np.linalg.svd(np.concatenate(windows), full_matrices=False)
    least = max(_OVER_NOISE * np.quantile(values, 0.25), _ROUNDING * values[0])
    space = space[: min(np.sum(values > least), most * (1 + real))].T
    poles = np.linalg.eigvals(np.linalg.lstsq(space[:-1], space[1:])[0]).astype(complex)
    return np.log(poles[(poles != 0) & ((poles.imag >= 0) | (not real))])[:most] * length
