"""Proves a GPU against the CPU before it is trusted. The cases launch every kernel."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import BackendError
from ._result import Spectrum
from .backends._choose import Choice, choose_backend
from .backends._driver import Batch, Job, Step, Steps, run_one
from .captures._capture import Capture
from .grids._grid import Grid
from .signals._array import Array
from .signals._base import Signal
from .signals._expression import Expression
from .signals._rows import Cut
from .signals._streams import Streams
from .signals._tone_sum import Tones
from .tones._measure import channel_plan, distortion_plan
from .tones._middles import AMPLITUDE, BINS, PHASE, middles_in_rows
from .tones._query import Asked
from .tones._routes import recover_tones
from .tones._settings import checked_tone_settings, first_tone_stage
from .tones._uneven import at_instants
from .tones.joint._plans import spectra_in
from .transform.plan._settings import checked_settings
from .transform.recover._choose_method import recover
from .transform.recover._scan import scanned

# By how much two back ends may differ: in cycles per sample, and as a share of a coefficient. A fit
# starts from a survey in single precision, whose last bits are the card's own, and ends once its
# steps are far under the noise. Its slack is about a fiftieth of these records' uncertainties.
_TRANSFORM_SLACK, _FIT_SLACK = (1e-9, 1e-6), (1e-8, 1e-5)


def _transform(signal: Signal, bandwidth: int, method: str, k: int = 2) -> Job:
    return signal, recover(checked_settings(bandwidth, k, method, adaptive=True), signal)


def _scan(signal: Array) -> Job:
    return signal, scanned(checked_settings(len(signal.values), 2, "peel"), signal)


def _tones(samples: NDArray[Any], method: str, as_runs: bool = False) -> Job:
    tones = checked_tone_settings(len(samples), 1, method, None)
    stage = first_tone_stage(tones)
    signal: Signal = Array(samples)
    if stage and as_runs:
        grids = stage.layout.grids
        runs = (samples.take(g.starts[:, None] + np.arange(g.taps), mode="wrap") for g in grids)
        signal = Streams(map(np.ravel, runs), [g.shift for g in grids], [g.taps for g in grids])
    return signal, recover_tones(tones, stage, tones.asked, signal)


def _uneven(times: NDArray[Any]) -> Job:
    signal = Array(np.cos(0.7 * times) + np.random.default_rng(0).normal(0, 0.01, len(times)))
    return signal, at_instants(checked_tone_settings(len(times), 1, "auto", None), signal, times, 1)


def _modes(samples: NDArray[Any]) -> Job:
    return channel_plan(len(samples), 1, damped=True).job(Capture(samples, 1.0))


def _distortion(samples: NDArray[Any]) -> Job:
    return distortion_plan(len(samples), 3, True, None, 1).job(Capture(samples, 1.0))


def _middles(samples: NDArray[Any]) -> Job:
    def find(batch: Batch) -> list[Spectrum]:
        rows = batch.backend.rows([Cut(samples, (0,), length)])
        (points,) = middles_in_rows(batch.backend, rows, length, 1e-16, Asked(2), batch.poll).points
        phasors = points[:, AMPLITUDE] * np.exp(1j * points[:, PHASE])
        return [Spectrum(points[:, BINS] / length, phasors, "exact", np.inf, length, "dense")]

    def steps() -> Steps[Spectrum]:
        return (yield Step(find, (), length), None)

    length = len(samples)
    return Array(samples), steps()


def _cases() -> dict[str, Callable[[], Job]]:
    array = np.cos(2 * np.pi * 777 * np.arange(5000) / 5000)
    record = np.cos(0.7 * np.arange(2**16)) + np.random.default_rng(0).normal(0, 0.01, 2**16)
    clicked = record[:1000] + 100 * (np.arange(1000) == 300)
    swept = np.cos(np.arange(1000) * np.linspace(2, 2.01, 1000)) + record[:1000] / 2
    noisy = Tones([-(10**9), 12345], [1, 2j], noise=0.01)
    single = Streams(np.exp(1j * Grid(length, 0, 5000).phases(77)) for length in (70, 73))
    return {
        "the majority method": partial(_transform, Expression("sin(2*pi*99*t)"), 1000, "majority"),
        "a single tone": partial(_transform, single, 5000, "auto", 1),
        "peeling a sampler": partial(_transform, noisy, 2**32, "peel"),
        "peeling an array": partial(_transform, Array(array), 5000, "peel"),
        "peeling a short array": partial(_transform, Array(array[::25]), 200, "peel"),
        "scanning an array": partial(_scan, Array(array)),
        "the dense method": partial(_transform, Array(array), 5000, "dense"),
        "the tones of a short record": partial(_tones, clicked, "dense"),
        "a line that moves": partial(_tones, swept, "dense"),
        "the tones of a long record": partial(_tones, record, "peel"),
        "the tones of a plan's runs": partial(_tones, record, "peel", as_runs=True),
        "the middle of a frame": partial(_middles, swept[:250]),
        "a damped mode": partial(_modes, record[:300] * np.exp(-np.arange(300) / 300)),
        "distortion": partial(_distortion, record[:300] + 0.1 * record[:300] ** 2),
        "tones at uneven instants": partial(_uneven, np.arange(300) + np.sin(np.arange(300)) / 3),
    }


def self_test(choice: Choice) -> None:
    """Takes a few signals through every method, here and on the CPU, and compares the answers."""
    for name, job in _cases().items():
        found = (run_one(each, *job()) for each in (choice, choose_backend("cpu", 1)))
        (got,), (wanted,) = map(spectra_in, found)
        of_frequency, share = (
            _FIT_SLACK if wanted.frequencies.dtype.kind == "f" else _TRANSFORM_SLACK
        )
        if not (
            (got.status, len(got.frequencies)) == (wanted.status, len(wanted.frequencies))
            and np.allclose(got.frequencies, wanted.frequencies, rtol=0, atol=of_frequency)
            and np.allclose(got.coefficients, wanted.coefficients, rtol=share)
        ):
            raise BackendError(f"its self-test of {name} disagrees with the CPU")
