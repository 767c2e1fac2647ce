"""The sparse Fourier transform, as one call and as a reusable plan."""

import json
import math
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache
from typing import Any, Literal, overload

import numpy as np

from .._errors import InputError, one_of, shown
from .._result import Spectrum, grid_to_dict
from ..backends._base import Backend
from ..backends._choose import choose_backend
from ..backends._driver import Job, run_all, run_one
from ..grids._grid import Grid
from ..signals._array import Array
from ..signals._base import STORAGES, Signal
from ..signals._sampler import Sampler
from .plan._cost import chosen_method
from .plan._fixed_grids import Outline, outline
from .plan._settings import DEFAULT_MEMORY, DEFAULT_SAMPLES, Settings, checked_settings
from .recover._choose_method import recover
from .recover._first_stage import shortcut_for

PLAN_FORMAT = 1
_POWERS = {"forward": 0.0, "ortho": 0.5, "backward": 1.0}
_SAVED = ("certify", "sparsity", "seed", "source", "constants", "max_samples", "max_memory")
_PLAIN = (np.ndarray, np.memmap)
_cached_settings = lru_cache(maxsize=256, typed=True)(checked_settings)


def _as_signal(signal: Any) -> Signal:
    if isinstance(signal, Signal):
        return signal
    if isinstance(signal, str):
        raise InputError("the signal is text; wrap a formula in primetone.Expression")
    return Sampler(signal) if callable(signal) else Array(signal)


def _normed(spectrum: Spectrum, norm: str, bandwidth: int) -> Spectrum:
    if norm != "forward":
        scale = math.pow(bandwidth, _POWERS[norm])
        spectrum.coefficients *= scale
        spectrum.error_bound *= scale
        spectrum.floor = spectrum.floor and spectrum.floor * scale
    return spectrum


def _number(text: str) -> float:
    """Some JSON writers give a million as 1e+06."""
    return int(value) if (value := float(text)).is_integer() else value


def _plain_length(x: Any) -> int:
    """Of a vector that needs no converting; 0 for anything else."""
    return len(x) if type(x) in _PLAIN and x.ndim == 1 and x.dtype in STORAGES else 0


def _run(settings: Settings, x: Any, backend: Backend, norm: str) -> Spectrum:
    if norm != "forward":
        one_of("norm", norm, _POWERS)
        return _normed(_run(settings, x, backend, "forward"), norm, settings.bandwidth)
    plain = _plain_length(x) == settings.bandwidth
    if plain and (shortcut := shortcut_for(settings, x.dtype, backend)):
        return shortcut.run(x)
    signal = _as_signal(x)
    return run_one(backend, signal, recover(settings, signal))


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
) -> Spectrum:
    """The `k` strongest terms of `f(t) = sum of c * exp(2*pi*i*w*t)`, `-(N//2) <= w <= (N-1)//2`.

    For an array, `c == numpy.fft.fft(x, norm="forward")[w]`.

    Args:
        x: A one-dimensional array or memmap; a function `sampler(grid)` that returns
            `grid.length` values; or `Tones`, `Expression` or `Streams`.
        k: How many tones to return at most.
        bandwidth: N, up to 2**53. An array's is its length.
        method: "auto", "peel", "majority" (the paper's), "randomized" or "dense".
        certify: Whether to prove that no tone was missed. Without it the answer is "checked".
        sparsity: How many tones the signal has at most, if more than `k`.
        backend: "auto", "cpu" or "cuda".
        workers: CPU threads; all cores by default.
        norm: "forward", "ortho" or "backward", as in `numpy.fft`.
        seed: Chooses the grids of `method="randomized"`.

    >>> x = numpy.exp(2j * numpy.pi * 104134 * numpy.arange(10**6) / 10**6)
    >>> s = primetone.sfft(x, k=1)
    >>> s.frequencies, s.status
    (array([104134]), 'certified')
    """
    if bandwidth is None and not (bandwidth := _plain_length(x)):
        x = _as_signal(x)
        if (bandwidth := x._length) is None:
            raise InputError("bandwidth is needed for a signal that is not an array")
    try:
        settings = _cached_settings(bandwidth, k, method, certify, sparsity, seed)
    except TypeError:  # a value that cannot be hashed, which the checks will name
        settings = checked_settings(bandwidth, k, method, certify, sparsity, seed)
    return _run(settings, x, choose_backend(backend, workers), norm)


class Plan:
    """A transform whose grids, sample count and memory are known before anything is sampled.

    The arguments are those of `sfft`, and:
        source: "sampler" plans instants, "array" plans runs of array elements.
        constants: "tight", or "paper" for the paper's own, which need many more samples.
        decay, decay_rate, delta: In place of `sparsity`. The b-th largest coefficient falls as
            `b**-decay_rate` ("algebraic") or `2**(-decay_rate*b)` ("exponential"), and the squared
            error may exceed that of the best k terms by the share `delta`.
        max_samples, max_memory: No run takes more instants, or plans for more bytes.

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
    ) -> None:
        self._settings = checked_settings(
            *(bandwidth, k, method, certify, sparsity, seed, constants),
            *(decay, decay_rate, delta, max_samples, max_memory),
        )
        self._source = one_of("source", source, ("sampler", "array"))
        self._outline: Outline = outline(self._settings, source == "array")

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
        return chosen_method(self._settings, self._source == "array")

    @cached_property
    def grids(self) -> tuple[Grid, ...]:
        """All that a noiseless signal of this sparsity is expected to need."""
        return self._outline.grids()

    @cached_property
    def samples(self) -> int:
        """How many samples, or array elements, the grids hold."""
        return sum(grid.length * max(grid.taps, 1) for grid in self.grids)

    @property
    def memory(self) -> int:
        """About how many bytes a run on these grids works in."""
        return self._outline.memory

    def run(
        self, x: Any, *, backend: str = "auto", workers: int | None = None, norm: str = "forward"
    ) -> Spectrum:
        """Transforms one signal."""
        return _run(self._settings, x, choose_backend(backend, workers), norm)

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
    ) -> list[Any]:
        """Transforms several signals, or the rows of a matrix, in one set of launches.

        `stop(n)` is asked between launches whether to give up signal n. With `return_errors`, a
        signal that fails has its error in its place, and the others still have their answers.
        """
        one_of("norm", norm, _POWERS)

        def start(x: Any) -> Job:
            signal = _as_signal(x)
            return signal, recover(self._settings, signal)

        results = run_all(choose_backend(backend, workers), signals, start, stop, return_errors)
        return [_normed(r, norm, self.bandwidth) if isinstance(r, Spectrum) else r for r in results]

    def to_dict(self) -> dict[str, Any]:
        """The plan as /v1/plans gives it."""
        settings = self._settings._asdict()
        return {
            "format": PLAN_FORMAT,
            **settings,
            "method": self.method,
            "requested_method": settings["method"],
            "source": self._source,
            "samples": self.samples,
            "memory": self.memory,
            "grids": [grid_to_dict(grid) for grid in self.grids],
        }

    def to_json(self) -> str:
        return json.dumps(self.to_dict())

    @classmethod
    def from_json(cls, text: str | bytes) -> "Plan":
        """Opens what `to_json`, `primetone plan --json` or /v1/plans wrote."""
        try:
            text = text.lstrip("\ufeff") if isinstance(text, str) else text
            saved = json.loads(text, parse_float=_number)
            if saved["format"] != PLAN_FORMAT:
                raise InputError(
                    f"the plan has format {shown(saved['format'])}, and this release reads "
                    f"{PLAN_FORMAT}; upgrade primetone"
                )
            options = {name: saved[name] for name in _SAVED}
            plan = cls(saved["bandwidth"], saved["k"], method=saved["requested_method"], **options)
            grids = [(grid["length"], grid["shift"]) for grid in saved["grids"]]
        except InputError:
            raise
        except (ValueError, TypeError, KeyError, RecursionError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
            raise InputError(f"this is not a saved plan: {cause}") from None
        if grids != [(grid.length, grid.shift) for grid in plan.grids]:
            raise InputError("the plan's grids are not those of its settings; make the plan again")
        return plan

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Plan) and (self._settings, self._source) == (
            other._settings,
            other._source,
        )

    def __hash__(self) -> int:
        return hash(self._settings)

    def __repr__(self) -> str:
        return f"Plan({self.bandwidth}, k={self.k}, method={self.method!r}, samples={self.samples})"


def plan_for_streams(bandwidth: int, k: int, **options: Any) -> Plan:
    """A plan that can only run. Streams bring their own grids, which may be within the limits
    where a sampler's would not be."""
    plan = Plan.__new__(Plan)
    plan._settings, plan._source = checked_settings(bandwidth, k, **options), "sampler"
    return plan
