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

_BLOCK, _CHUNK = 256, 128

Vector = NDArray[np.complex128]


def top_k(bins: Vector, k: int) -> NDArray[np.intp]:
    """The k largest bins lie in the k blocks with the largest maxima, or past the last block."""
    blocks = bins[: len(bins) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    tops, sizes = np.empty(len(blocks)), np.empty((_CHUNK, _BLOCK))
    for first in range(0, len(blocks), _CHUNK):
        part = blocks[first : first + _CHUNK]
        np.abs(part, out=sizes[: len(part)]).max(axis=1, out=tops[first : first + _CHUNK])
    best = np.argpartition(tops, -k)[-k:] if k < len(tops) else np.arange(len(tops))
    near = best[:, None] * _BLOCK + np.arange(_BLOCK)
    places = np.concatenate([near.ravel(), np.arange(blocks.size, len(bins))])
    return places[np.argpartition(np.abs(bins[places]), -k)[-k:]]


def planned(x: Vector, seconds: float) -> dict[str, tuple[float, Callable[[], Vector]]]:
    """Each peer's planning time, and a function that transforms `x` on one thread.

    Planning overwrites `x`. MKL plans in its first call, so that call's excess is its planning.
    It is given a new or a prepared output array, whichever it is faster with.
    """
    out = pyfftw.empty_aligned(len(x), complex)
    x[:] = out[:] = 0
    fftw_planning, fftw = timed(pyfftw.FFTW, x, out, threads=1, planning_timelimit=seconds)
    peers = {"pyFFTW": (fftw_planning, fftw)}
    for name, ways in (
        ("mkl_fft", (lambda: mkl_fft.fft(x), lambda: mkl_fft.fft(x, out=out))),
        ("scipy.fft", (lambda: scipy.fft.fft(x),)),
    ):
        first = timed(ways[0])[0]
        times = [min(timed(way)[0] for _ in range(2)) for way in ways]
        peers[name] = (max(0.0, first - times[0]), ways[int(np.argmin(times))])
    return peers
