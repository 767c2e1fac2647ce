"""Proves a GPU against the CPU before it is trusted."""

import numpy as np

from ._errors import BackendError
from .backends._base import Backend
from .backends._cpu import CpuBackend
from .backends._driver import run_one
from .signals._array import Array
from .signals._expression import Expression
from .signals._tone_sum import Tones
from .transform.plan._settings import checked_settings
from .transform.recover._choose_method import recover


def self_test(backend: Backend) -> None:
    """Takes a few signals through every method, here and on the CPU, and compares the answers."""
    array = np.cos(2 * np.pi * 777 * np.arange(5000) / 5000)
    for signal, bandwidth, method in (
        (Expression("sin(2*pi*99*t)"), 1000, "majority"),
        (Tones([-(10**9), 12345], [1, 2j], noise=0.01), 2**32, "peel"),
        (Array(array), 5000, "peel"),
        (Array(array), 5000, "dense"),
    ):
        settings = checked_settings(bandwidth, 2, method)
        got, wanted = (
            run_one(b, signal, recover(settings, signal)) for b in (backend, CpuBackend(1))
        )
        same = got.status == wanted.status and np.array_equal(got.frequencies, wanted.frequencies)
        if not same or not np.allclose(got.coefficients, wanted.coefficients, rtol=1e-6):
            raise BackendError(f'its self-test of method="{method}" disagrees with the CPU')
