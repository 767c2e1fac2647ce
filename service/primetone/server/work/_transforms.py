"""From a request to /v1/transform or /v1/plans to the work that answers it."""

from functools import lru_cache
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import (
    Expression,
    Grid,
    InputError,
    LimitError,
    Plan,
    Spectrum,
    Tones,
    propose_rates,
)
from ..._caveats import Caveat, warned
from ..._result import grid_to_dict
from ...signals._base import require_finite
from ...tones._answers import plan_for
from ...transform._sfft import plan_for_streams
from ...transform.plan._certificate_grids import certificate_shape
from .._problems import over
from .._settings import Settings
from ..request._schemas import (
    RatesPlan,
    ToneOptions,
    TonesPlan,
    TransformOptions,
    TransformPlan,
    TransformQuery,
    TransformRequest,
    completed,
)
from ._samples import Samples, Vectors, raw_samples
from ._saved_plans import count_in, opened, require_streams
from ._work import Alone, Answer, Work

_OPTIONS = (
    *("method", "certify", "sparsity", "seed", "constants"),
    *("decay", "decay_rate", "delta", "dynamic_range"),
)
_options_of = attrgetter(*_OPTIONS)
_QUICK_SAMPLES = 2**19
_MOST_STARTS = 2**22


def check_k(settings: Settings, *counts: int | None) -> None:
    if max(count or 0 for count in counts) > settings.max_k:
        raise over("max_k", settings.max_k, "k or sparsity")


@lru_cache(maxsize=256)
def _plan(
    bandwidth: int, k: int, source: str, options: tuple[Any, ...], samples: int, memory: int
) -> Plan:
    named = dict(zip((*_OPTIONS, "adaptive"), options, strict=True))
    if source == "streams":
        return plan_for_streams(bandwidth, k, **named, max_samples=samples, max_memory=memory)
    return Plan(bandwidth, k, source=source, **named, max_samples=samples, max_memory=memory)


_tone_plan = lru_cache(maxsize=256)(plan_for)


def tone_plan(
    length: int, options: ToneOptions, settings: Settings, has_channels: bool = False
) -> Any:
    """The same object for the same question, so that requests can share a batch."""
    check_k(settings, options.k)
    return _tone_plan(
        length,
        options.k,
        has_channels=has_channels,
        trace=options.trace,
        method=options.method,
        min_amplitude=options.min_amplitude,
        band=options.band,
        dynamic_range=options.dynamic_range,
        damped=options.damped,
        max_samples=settings.max_samples,
        max_memory=settings.max_memory,
    )


def _most_samples(settings: Settings, terms: int) -> int:
    """Each instant of a described signal costs `terms`, so fewer instants are allowed it."""
    return max(1, min(settings.max_samples, settings.max_terms >> (terms - 1).bit_length()))


def _plan_for(
    request: TransformOptions, bandwidth: int | None, source: str, settings: Settings, terms: int
) -> Plan:
    if request.k is None:
        raise InputError("k is needed: how many tones to return at most")
    if bandwidth is None:
        raise InputError("bandwidth is needed for a signal that is not samples")
    check_k(settings, request.k, request.sparsity)
    # Streams, and the plans that they are sampled for, keep to fixed grids unless told otherwise.
    is_fixed = source == "streams" or isinstance(request, TransformPlan)
    options = (
        *_options_of(request),
        not is_fixed if request.adaptive is None else request.adaptive,
    )
    samples = _most_samples(settings, terms)
    plan = _plan(bandwidth, request.k, source, options, samples, settings.max_memory)
    check_k(settings, plan.sparsity)
    return plan


def _likely_samples(plan: Plan, request: TransformOptions) -> float:
    """An adaptive plan lists its first grids only, and may still need the general certificate."""
    if request.scan:
        return plan.bandwidth
    is_open = request.certify and request.adaptive is not False and plan.method == "peel"
    return plan.samples + (
        certificate_shape(plan.bandwidth, plan.sparsity).points if is_open else 0
    )


def _work(
    request: TransformOptions, signal: Any, source: str, settings: Settings, terms: int = 1
) -> Work:
    if source == "array" and not len(signal):
        raise InputError("the signal is empty; it needs at least one sample")
    if isinstance(request, TransformRequest) and request.plan:
        plan = opened(request, _most_samples(settings, terms), settings)
        if source == "streams":
            require_streams(plan.grids, signal)
    else:
        bandwidth = request.bandwidth or (len(signal) if source == "array" else None)
        plan = _plan_for(request, bandwidth, source, settings, terms)
    options = ("norm", request.norm), ("scan", request.scan)
    if source == "streams":
        return Work(plan, signal, Spectrum.to_dict, options=options)
    heavy = _likely_samples(plan, request) * (1 + terms / 16) > _QUICK_SAMPLES
    return Work(plan, signal, Spectrum.to_dict, heavy, plan.memory, options)


@lru_cache(maxsize=256)
def _planned_for_array(options: TransformOptions, length: int, settings: Settings) -> Work:
    """An instrument repeats its options and its length."""
    return _work(options, range(length), "array", settings)


def array_work(options: TransformOptions, samples: Samples, settings: Settings) -> Work:
    work = _planned_for_array(options, len(samples.values), settings)
    if work.plan.method != "dense":  # the library looks only at what it reads
        require_finite(samples.values)
    return samples.stated_in(work._replace(signal=samples.values))


def raw_transform(data: NDArray[np.uint8], query: TransformQuery, settings: Settings) -> Work:
    return array_work(query, raw_samples(data, query.dtype), settings)


def check_raw_query(query: TransformQuery) -> None:
    for name in query.model_extra or ():
        raise InputError(f"{name:.60}: the query has no such option")
    if query.k is None:
        raise InputError("k is needed in the query: how many tones to return at most")


def transform_with_query(
    request: TransformRequest, vectors: Vectors, query: TransformQuery, settings: Settings
) -> Work:
    options = query.stated()
    unused = [name for name in options if name not in TransformOptions.model_fields]
    options = {name: value for name, value in options.items() if name not in unused}
    work = described_transform(completed(request, options), vectors, settings)
    told = [
        Caveat("option_ignored", f"The query's {name:.60} means nothing to a JSON request.")
        for name in unused
    ]
    return work.then(lambda answer: warned(answer, *told)) if told else work


def described_transform(request: TransformRequest, vectors: Vectors, settings: Settings) -> Work:
    signal = request.signal
    if signal.kind == "samples":
        samples = vectors.one(signal)
        return samples.stated_in(_work(request, samples.values, "array", settings))
    if signal.kind == "streams":
        samples = vectors.streams(signal, request.bandwidth or count_in(request.plan, "bandwidth"))
        return samples.stated_in(_work(request, samples.values, "streams", settings))
    vectors.require_end()
    if signal.kind == "expression":
        if len(signal.expression) > settings.max_expression:
            raise over("max_expression", settings.max_expression, "the expression's length")
        return _work(
            request, Expression(signal.expression), "sampler", settings, 2 * len(signal.expression)
        )
    if len(signal.tones) > settings.max_k:
        raise over("max_k", settings.max_k, "the number of tones")
    frequencies = [tone.frequency for tone in signal.tones]
    coefficients = [complex(tone.coefficient.re, tone.coefficient.im) for tone in signal.tones]
    tones = Tones(frequencies, coefficients, noise=signal.noise, seed=signal.seed)
    return _work(request, tones, "sampler", settings, max(len(frequencies), 16))


def _listed(grids: tuple[Grid, ...], starts: bool) -> list[dict[str, Any]]:
    if starts and sum(grid.length for grid in grids if grid.taps) > _MOST_STARTS:
        raise LimitError(
            f'the plan has over {_MOST_STARTS:,} runs; ask with "starts": false, and work them out'
        )
    return [
        grid_to_dict(grid) | ({"starts": grid.starts} if starts and grid.taps else {})
        for grid in grids
    ]


def plan_work(request: TransformPlan | TonesPlan | RatesPlan, settings: Settings) -> Work:
    check_k(settings, request.k, getattr(request, "sparsity", None))

    def answer(**_: Any) -> Answer:
        if isinstance(request, RatesPlan):
            low, high = request.band
            return {
                "rates": propose_rates((low, high), request.k, request.max_rate, real=request.real)
            }
        if isinstance(request, TonesPlan):
            options = ToneOptions.model_validate(request.model_dump(include={"k", "method"}))
            tones = tone_plan(request.length, options, settings)
            return {
                "method": tones.method,
                "length": request.length,
                "task": "tones",
                "k": request.k,
                "requested_method": request.method,
                "grids": _listed(tones.grids, request.starts),
            }
        plan = _plan_for(request, request.bandwidth, request.source, settings, 1)
        return plan.to_dict() | {"grids": _listed(plan.grids, request.starts)}

    return Work(Alone, answer, dict)
