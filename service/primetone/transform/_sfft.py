"""The sparse Fourier transform, as one call and as a reusable plan."""

import json
import math
import os
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache
from typing import Any, Literal, cast, overload

import numpy as np

from .._caveats import as_caveats
from .._errors import InputError, flag, one_of
from .._result import Spectrum
from ..backends._choose import Choice, choose_backend
from ..backends._driver import Job, Steps, run_all, run_one
from ..backends._foreign import as_rows, as_samples
from ..captures._capture import Capture
from ..captures._read import read_capture
from ..grids._grid import Grid
from ..signals._array import Array
from ..signals._base import Signal
from ..signals._device import DeviceSamples
from ..signals._sampler import Sampler
from ..signals._streams import Streams
from .plan._fixed_grids import Outline, outline_for
from .plan._saved import opened_plan, saved_plan
from .plan._settings import DEFAULT_MEMORY, DEFAULT_SAMPLES, Settings, checked_settings
from .recover._choose_method import recover
from .recover._scan import scanned

_POWERS = {"forward": 0.0, "ortho": 0.5, "backward": 1.0}


@lru_cache(maxsize=256, typed=True)
def _cached_settings(adaptive: bool, dynamic_range: Any, *given: Any) -> Settings:
    later: dict[str, Any] = {"adaptive": adaptive, "dynamic_range": dynamic_range}
    return checked_settings(*given, **later)


def _captured(source: Any) -> Signal:
    try:
        capture = source if isinstance(source, Capture) else read_capture(source, uneven=True)
    except InputError:  # a file need state no rate, since frequencies are in cycles per record
        capture = read_capture(source, sample_rate=1.0, uneven=True)
    if capture.times is not None:
        raise InputError("the samples are not evenly spaced, as sfft needs; use find_tones")
    signal = Array(as_samples(capture.samples))
    signal._warnings = as_caveats(capture.warnings)
    return signal


def _as_signal(signal: Any) -> Signal:
    if type(signal) is np.ndarray:
        return Array(signal)
    if type(signal) is DeviceSamples:  # a row of a batch, which is spared the slower tests below
        return Array(as_samples(signal))
    if isinstance(signal, Signal):
        return signal
    if isinstance(signal, str) and not os.path.isfile(signal):
        raise InputError(
            "the signal is text that names no file; wrap a formula in primetone.Expression"
        )
    if isinstance(signal, str | os.PathLike | Capture):
        return _captured(signal)
    return Sampler(signal) if callable(signal) else Array(as_samples(signal))


def _normed(spectrum: Spectrum, norm: str, bandwidth: int) -> Spectrum:
    scale = math.pow(bandwidth, _POWERS[norm])
    spectrum.coefficients *= scale
    spectrum.error_bound *= scale
    spectrum.floor = spectrum.floor and spectrum.floor * scale
    return spectrum


def _with_warnings(signal: Signal, recovery: Steps[Spectrum]) -> Steps[Spectrum]:
    found = yield from recovery
    found.warnings = signal._warnings + found.warnings
    return found


def _recovery(
    settings: Settings, planned: Outline | None, scan: bool, signal: Signal
) -> Steps[Spectrum]:
    is_scanned = scan is not False and flag("scan", scan)
    steps = scanned(settings, signal) if is_scanned else recover(settings, signal, planned)
    return _with_warnings(signal, steps) if signal._warnings else steps


def _run(
    settings: Settings,
    planned: Outline | None,
    signal: Signal,
    choice: Choice,
    norm: str,
    scan: bool,
) -> Spectrum:
    is_scaled = norm != "forward" and one_of("norm", norm, _POWERS)
    found = run_one(choice, signal, _recovery(settings, planned, scan, signal))
    return _normed(found, norm, settings.bandwidth) if is_scaled else found


def sfft(
    x: Any,
    k: int,
    *,
    bandwidth: int | None = None,
    method: str = "auto",
    certify: bool = True,
    sparsity: int | None = None,
    backend: str = "auto",
    workers: int | None = None,
    norm: str = "forward",
    seed: int = 0,
    scan: bool = False,
    dynamic_range: float | None = None,
) -> Spectrum:
    """The `k` strongest terms of `f(t) = sum of c * exp(2*pi*i*w*t)`, `-(N//2) <= w <= (N-1)//2`.

    For an array, `c == numpy.fft.fft(x, norm="forward")[w]`.

    Args:
        x: A one-dimensional array, memmap or GPU array; a function `sampler(grid)` that returns
            `grid.length` values; `Tones`, `Expression` or `Streams`; or a path or a `Capture`.
        k: How many tones to return at most.
        bandwidth: N, up to 2**53. An array's is its length.
        method: "auto", "peel", "majority" (the paper's), "randomized" or "dense".
        certify: Whether to prove that no tone was missed, given that all but the `sparsity`
            strongest add at most `floor` to a bin. Without it the answer is "checked".
        sparsity: How many tones the signal has at most, if more than `k`.
        backend: "auto", "cpu" or "cuda".
        workers: CPU threads; all cores by default.
        norm: "forward", "ortho" or "backward", as in `numpy.fft`.
        seed: Chooses the grids of `method="randomized"`.
        scan: For an array: compare every element with the answer, so that `error_bound` needs no
            premise, and a burst or a dropout is named in `warnings`.
        dynamic_range: In decibels. Tones further under the strongest need not be found. Give it
            where the signal has noise and may have fewer than `k` tones, or the search for the
            rest ends in a dense FFT. If fewer come back, `error_bound` is at most that depth.

    >>> x = numpy.exp(2j * numpy.pi * 104134 * numpy.arange(10**6) / 10**6)
    >>> s = primetone.sfft(x, k=1)
    >>> s.frequencies, s.status
    (array([104134]), 'certified')
    """
    signal = _as_signal(x)
    if bandwidth is None and (bandwidth := signal._length) is None:
        raise InputError("bandwidth is needed for a signal that is not an array")
    # Streams were sampled before there was a fit to adapt to.
    adaptive = not isinstance(signal, Streams)
    given = adaptive, dynamic_range, bandwidth, k, method, certify, sparsity, seed
    try:
        settings = _cached_settings(*given)
    except TypeError:  # a value that cannot be hashed, which the checks will name
        settings = _cached_settings.__wrapped__(*given)
    return _run(settings, None, signal, choose_backend(backend, workers), norm, scan)


class Plan:
    """A transform whose grids, sample count and memory are known before anything is sampled.

    The arguments are those of `sfft`, and:
        source: "sampler" plans instants, "array" plans runs of array elements.
        constants: "tight", or "paper" for the paper's own, which need many more samples.
        decay, decay_rate, delta: In place of `sparsity`. The b-th largest coefficient falls as
            `b**-decay_rate` ("algebraic") or `2**(-decay_rate*b)` ("exponential"), and the squared
            error may exceed that of the best k terms by the share `delta`.
        max_samples, max_memory: No run takes more instants, or plans for more bytes.
        adaptive: Whether later grids may depend on what was found, as in `sfft`. `grids` are then
            the first only, and a certificate takes far fewer samples but a second round.

    >>> plan = primetone.Plan(2**40, k=50, certify=False)
    >>> plan.method, plan.samples
    ('peel', 1120)
    """

    def __init__(
        self,
        bandwidth: int,
        k: int,
        *,
        method: str = "auto",
        certify: bool = True,
        sparsity: int | None = None,
        seed: int = 0,
        source: str = "sampler",
        constants: str = "tight",
        decay: str | None = None,
        decay_rate: float | None = None,
        delta: float | None = None,
        max_samples: int = DEFAULT_SAMPLES,
        max_memory: int = DEFAULT_MEMORY,
        adaptive: bool = False,
        dynamic_range: float | None = None,
    ) -> None:
        self._settings = checked_settings(
            *(bandwidth, k, method, certify, sparsity, seed, constants),
            *(decay, decay_rate, delta, max_samples, max_memory, adaptive, dynamic_range),
        )
        interpolated = one_of("source", source, ("sampler", "array")) == "array"
        self._outline = outline_for(self._settings, interpolated)
        if proof := self._outline.certificate:
            self._settings.require("the certificate", proof.points, 0, "set certify=False")

    @property
    def bandwidth(self) -> int:
        return self._settings.bandwidth

    @property
    def k(self) -> int:
        return self._settings.k

    @property
    def sparsity(self) -> int:
        return self._settings.sparsity

    @property
    def method(self) -> str:
        """The method that a run starts with; never "auto"."""
        return self._outline.method

    @cached_property
    def grids(self) -> tuple[Grid, ...]:
        """All that a noiseless signal of this sparsity is expected to need; or if the plan is
        adaptive, all that is read first."""
        return self._outline.grids

    @cached_property
    def samples(self) -> int:
        """How many samples, or array elements, the grids hold."""
        return sum(grid.length * max(grid.taps, 1) for grid in self.grids)

    @property
    def memory(self) -> int:
        """About how many bytes a run on these grids works in, on the back end that needs more."""
        return self._outline.memory

    def run(
        self,
        x: Any,
        *,
        backend: str = "auto",
        workers: int | None = None,
        norm: str = "forward",
        scan: bool = False,
    ) -> Spectrum:
        """Transforms one signal."""
        choice = choose_backend(backend, workers)
        return _run(self._settings, self._outline, _as_signal(x), choice, norm, scan)

    @overload
    def run_many(
        self,
        signals: Iterable[Any],
        *,
        backend: str = ...,
        workers: int | None = ...,
        norm: str = ...,
        stop: Callable[[int], bool] | None = ...,
        return_errors: Literal[False] = ...,
        scan: bool = ...,
    ) -> list[Spectrum]: ...

    @overload
    def run_many(
        self,
        signals: Iterable[Any],
        *,
        backend: str = ...,
        workers: int | None = ...,
        norm: str = ...,
        stop: Callable[[int], bool] | None = ...,
        return_errors: Literal[True],
        scan: bool = ...,
    ) -> list[Spectrum | Exception]: ...

    def run_many(
        self,
        signals: Iterable[Any],
        *,
        backend: str = "auto",
        workers: int | None = None,
        norm: str = "forward",
        stop: Callable[[int], bool] | None = None,
        return_errors: bool = False,
        scan: bool = False,
    ) -> list[Any]:
        """Transforms several signals, or the rows of a matrix, in one set of launches.

        `stop(n)` is asked between launches whether to give up signal n. With `return_errors`, a
        signal that fails has its error in its place, and the others still have their answers.
        """
        one_of("norm", norm, _POWERS)
        choice = choose_backend(backend, workers)

        def start(x: Any) -> Job:
            signal = _as_signal(x)
            return signal, _recovery(self._settings, self._outline, scan, signal)

        results = run_all(choice, as_rows(signals), start, stop, return_errors)
        for result in results if norm != "forward" else ():
            if isinstance(result, Spectrum):
                _normed(result, norm, self.bandwidth)
        return results

    def to_dict(self) -> dict[str, Any]:
        """The plan as /v1/plans gives it."""
        return saved_plan(self._settings, self._outline)

    def to_json(self) -> str:
        return json.dumps(self.to_dict())

    @classmethod
    def from_json(cls, text: str | bytes) -> "Plan":
        """Opens what `to_json`, `primetone plan --json` or /v1/plans wrote."""
        plan = cls.__new__(cls)
        plan._settings, plan._outline = opened_plan(text)
        return plan

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Plan) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(self._settings)

    def __repr__(self) -> str:
        return f"Plan({self.bandwidth}, k={self.k}, method={self.method!r}, samples={self.samples})"


def plan_for_streams(bandwidth: int, k: int, **options: Any) -> Plan:
    """A plan that can only run. Streams bring their own grids, which may be within the limits
    where a sampler's would not be."""
    plan = Plan.__new__(Plan)
    plan._settings, plan._outline = checked_settings(bandwidth, k, **options), cast(Outline, None)
    return plan
