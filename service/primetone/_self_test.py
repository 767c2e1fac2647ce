"""Proves a GPU against the CPU before it is trusted."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import BackendError
from .backends._base import Backend
from .backends._cpu import CpuBackend
from .backends._driver import Job, run_one
from .signals._array import Array
from .signals._base import Signal
from .signals._expression import Expression
from .signals._tone_sum import Tones
from .tones._routes import recover_tones
from .tones._settings import checked_tone_settings, first_tone_stage
from .transform.plan._settings import checked_settings
from .transform.recover._choose_method import recover
from .transform.recover._scan import scanned


def _transform(signal: Signal, bandwidth: int, method: str) -> Job:
    return signal, recover(checked_settings(bandwidth, 2, method, adaptive=True), signal)


def _scan(signal: Array) -> Job:
    return signal, scanned(checked_settings(len(signal.values), 2, "peel"), signal)


def _tones(samples: NDArray[Any], method: str) -> Job:
    tones, signal = checked_tone_settings(len(samples), 1, method, None), Array(samples)
    return signal, recover_tones(tones, first_tone_stage(tones), tones.asked, signal)


def _cases() -> dict[str, Callable[[], Job]]:
    array = np.cos(2 * np.pi * 777 * np.arange(5000) / 5000)
    record = np.cos(0.7 * np.arange(2**16)) + np.random.default_rng(0).normal(0, 0.01, 2**16)
    clicked = record[:1000] + 100 * (np.arange(1000) == 300)
    noisy = Tones([-(10**9), 12345], [1, 2j], noise=0.01)
    return {
        "the majority method": partial(_transform, Expression("sin(2*pi*99*t)"), 1000, "majority"),
        "peeling a sampler": partial(_transform, noisy, 2**32, "peel"),
        "peeling an array": partial(_transform, Array(array), 5000, "peel"),
        "scanning an array": partial(_scan, Array(array)),
        "the dense method": partial(_transform, Array(array), 5000, "dense"),
        "the tones of a short record": partial(_tones, clicked, "dense"),
        "the tones of a long record": partial(_tones, record, "peel"),
    }


def self_test(backend: Backend) -> None:
    """Takes a few signals through every method, here and on the CPU, and compares the answers."""
    for name, job in _cases().items():
        got, wanted = (run_one(each, *job()) for each in (backend, CpuBackend(1)))
        if not (
            (got.status, len(got.frequencies)) == (wanted.status, len(wanted.frequencies))
            and np.allclose(got.frequencies, wanted.frequencies, rtol=0, atol=1e-9)
            and np.allclose(got.coefficients, wanted.coefficients, rtol=1e-6)
        ):
            raise BackendError(f"its self-test of {name} disagrees with the CPU")
