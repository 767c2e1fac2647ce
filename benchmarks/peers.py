"""Dense FFTs that pip installs, each followed by a block-maximum top-k."""

import os
from collections.abc import Callable

os.environ["MKL_NUM_THREADS"] = "1"

import mkl_fft
import numpy as np
import pyfftw
import scipy.fft
from numpy.typing import NDArray

from common import timed

_BLOCK, _CHUNK = 1024, 2**14

Vector = NDArray[np.complex128]


def block_maxima(bins: Vector) -> NDArray[np.float64]:
    """The largest |re| or |im| of each block: one pass, and within sqrt(2) of its largest bin."""
    blocks = bins.view(float)[: len(bins) // _BLOCK * _BLOCK * 2].reshape(-1, 2 * _BLOCK)
    tops = np.empty(len(blocks))
    for first in range(0, len(blocks), _CHUNK // _BLOCK):
        rows = slice(first, first + _CHUNK // _BLOCK)
        np.maximum(blocks[rows].max(axis=1), -blocks[rows].min(axis=1), out=tops[rows])
    return tops


def top_k(bins: Vector, k: int) -> NDArray[np.intp]:
    tops = block_maxima(bins)
    bar = np.partition(tops, -k)[-k] / np.sqrt(2) if k < len(tops) else 0
    near = np.flatnonzero(tops >= bar)[:, None] * _BLOCK + np.arange(_BLOCK)
    places = np.concatenate([near.ravel(), np.arange(len(tops) * _BLOCK, len(bins))])
    return places[np.argpartition(np.abs(bins[places]), -k)[-k:]]


def planned(x: Vector, seconds: float) -> dict[str, tuple[float, Callable[[], Vector]]]:
    """Each peer's planning time, and a function that transforms `x` on one thread.

    Planning overwrites `x`. MKL plans in its first call, so that call's excess is its planning.
    """
    out = pyfftw.empty_aligned(len(x), complex)
    x[:] = out[:] = 0
    fftw_planning, fftw = timed(pyfftw.FFTW, x, out, threads=1, planning_timelimit=seconds)
    peers = {"pyFFTW": (fftw_planning, fftw)}
    for name, transform in (
        ("mkl_fft", lambda: mkl_fft.fft(x, out=out)),
        ("scipy.fft", lambda: scipy.fft.fft(x)),
    ):
        peers[name] = (max(0.0, timed(transform)[0] - timed(transform)[0]), transform)
    return peers
