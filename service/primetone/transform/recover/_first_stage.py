"""Peeling's first stage on an array, on the CPU, with every argument worked out beforehand.

That stage is so brief that the general path's Python takes as long as its kernels. This launches
the same kernels with the same arguments, and hands over unless they settle the answer.
"""

import math
from array import array
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._result import Spectrum
from ...backends._base import Backend
from ...backends._cpu import CpuBackend
from ...backends._driver import run_one
from ...signals._array import Array
from ...signals._base import STORAGES
from ..plan._cost import chosen_method
from ..plan._peel_stages import CROWDED, first_stage
from ..plan._settings import Settings
from ._choose_method import recover
from ._peel import is_blurred, is_clear, peel_settings
from ._tone_list import Report, report_words


class Shortcut:
    def __init__(self, settings: Settings, dtype: np.dtype[Any], backend: CpuBackend) -> None:
        stage = first_stage(settings.bandwidth, settings.sparsity, True)
        self._settings, self._backend, self._stage = settings, backend, stage
        self._storage, self._report_words = STORAGES[dtype], report_words(stage.capacity)
        self._reads = min(stage.layout.reads, settings.bandwidth)
        self._threads = backend.measuring_threads(stage.layout, 1, Array._effort)
        self._traits = Array(np.zeros(1, dtype))._traits
        self._scalars = peel_settings(stage, settings.k, CROWDED, self._traits, False)

    def run(self, x: NDArray[Any]) -> Spectrum:
        backend, stage, settings = self._backend, self._stage, self._settings
        kernels, empty, layout = backend.kernels, backend.empty, stage.layout
        table, bins, words = (
            layout.table,
            empty(layout.bins, "c16"),
            empty(self._report_words, "f8"),
        )
        where = array("q", (self._storage, x.strides[0], kernels.address(x)))
        sampling, transforming = self._threads
        kernels.sample_array(layout.tiles, sampling, table, None, where, layout.polynomials, bins)
        kernels.fft(1, transforming, table, bins, layout.reused)
        kernels.peel(
            1, transforming, table, bins, words, words, empty(stage.words, "f8"), *self._scalars
        )
        fit = Report(words, stage.capacity)
        if is_clear(fit, settings.sparsity) and not is_blurred(fit, self._traits, False):
            tones = fit.frequencies[: settings.k].copy(), fit.coefficients[: settings.k].copy()
            return Spectrum(
                *tones, "checked", math.inf, self._reads, "peel", "cpu", settings.sparsity, fit.peak
            )
        recovery = recover(settings, signal := Array(x))
        next(recovery)  # asks for the stage that has just run
        return run_one(backend, signal, recovery, fit)


@lru_cache(maxsize=256)
def shortcut_for(settings: Settings, dtype: np.dtype[Any], backend: Backend) -> Shortcut | None:
    if settings.certify or not isinstance(backend, CpuBackend):
        return None
    return Shortcut(settings, dtype, backend) if chosen_method(settings, True) == "peel" else None
