"""From a request to /v1/transform or /v1/plans to the work that answers it."""

from functools import lru_cache
from operator import attrgetter
from typing import Any

import orjson

from .. import (
    Expression,
    Grid,
    InputError,
    LimitError,
    Plan,
    Spectrum,
    TonePlan,
    Tones,
    propose_rates,
)
from .._result import grid_to_dict
from ..signals._base import require_finite
from ..transform._sfft import plan_for_streams
from ..transform.plan._certificate_grids import certificate_shape
from ._body import Body, parse_json
from ._engine import Alone, Work
from ._problems import over
from ._samples import Message, parsed_query, raw_samples
from ._schemas import (
    PLANS,
    RatesPlan,
    ToneOptions,
    TonesPlan,
    TransformOptions,
    TransformPlan,
    TransformQuery,
    TransformRequest,
)
from ._settings import Settings

_OPTIONS = ("method", "certify", "sparsity", "seed", "constants", "decay", "decay_rate", "delta")
_options_of = attrgetter(*_OPTIONS)
_QUICK_SAMPLES = 2**19
_MOST_STARTS = 2**22


def encoded(found: Spectrum) -> bytes:
    return orjson.dumps(found.to_dict())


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


_tone_plan = lru_cache(maxsize=256)(TonePlan)


def tone_plan(length: int, options: ToneOptions, settings: Settings) -> TonePlan:
    """The same object for the same question, so that requests can share a batch."""
    check_k(settings, options.k)
    return _tone_plan(
        length,
        options.k,
        method=options.method,
        min_amplitude=options.min_amplitude,
        band=options.band,
        dynamic_range=options.dynamic_range,
        max_samples=settings.max_samples,
        max_memory=settings.max_memory,
    )


def _plan_for(
    request: TransformOptions,
    bandwidth: int | None,
    source: str,
    settings: Settings,
    terms: int = 1,
) -> Plan:
    """Each instant of a described signal costs `terms`, so fewer instants are allowed it."""
    if bandwidth is None:
        raise InputError("bandwidth is needed for a signal that is not samples")
    samples = max(1, min(settings.max_samples, settings.max_terms >> (terms - 1).bit_length()))
    # Streams, and the plans that they are sampled for, keep to fixed grids unless told otherwise.
    is_fixed = source == "streams" or isinstance(request, TransformPlan)
    options = (
        *_options_of(request),
        not is_fixed if request.adaptive is None else request.adaptive,
    )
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
    bandwidth = request.bandwidth or (len(signal) if source == "array" else None)
    plan = _plan_for(request, bandwidth, source, settings, terms)
    heavy = (
        source != "streams" and _likely_samples(plan, request) * (1 + terms / 16) > _QUICK_SAMPLES
    )
    return Work(plan, signal, encoded, heavy, (("norm", request.norm), ("scan", request.scan)))


class RawTransforms:
    """Requests whose body is the samples. An instrument repeats its query and its length."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._planned = settings, lru_cache(maxsize=256)(self._plan)

    def _plan(self, query: bytes, length: int) -> tuple[Work, bool]:
        options = parsed_query(TransformQuery, query)
        check_k(self._settings, options.k, options.sparsity)
        work = _work(options, range(length), "array", self._settings)
        return work, work.plan.method == "dense"

    def work(self, body: Body, query: bytes, dtype: str | None) -> Work:
        samples = raw_samples(body.bytes(), dtype)
        work, reads_all = self._planned(query, len(samples))
        if not reads_all:  # the library looks only at what it reads
            require_finite(samples)
        return Work(work.plan, samples, work.finish, work.heavy, work.options)


def described_transform(body: Body, enveloped: bool, settings: Settings) -> Work:
    message = Message(body, enveloped, settings)
    request = TransformRequest.model_validate(message.document)
    check_k(settings, request.k, request.sparsity)
    signal = request.signal
    if signal.kind == "samples":
        return _work(request, message.vectors([signal])[0], "array", settings)
    if signal.kind == "streams":
        return _work(request, message.streams(signal), "streams", settings)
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


def plan_work(body: Body, settings: Settings) -> Work:
    document = parse_json(body.bytes().tobytes(), settings)
    task = document.get("task", "transform") if isinstance(document, dict) else "transform"
    if not isinstance(task, str) or task not in PLANS:
        raise InputError(f"task must be one of {', '.join(PLANS)}")
    request = PLANS[task].model_validate(document)
    check_k(settings, request.k, getattr(request, "sparsity", None))

    def answer(**_: Any) -> dict[str, Any]:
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
                "grids": _listed(tones.grids, request.starts),
            }
        plan = _plan_for(request, request.bandwidth, request.source, settings)
        return plan.to_dict() | {"grids": _listed(plan.grids, request.starts)}

    return Work(Alone, answer, lambda plan: orjson.dumps(plan, option=orjson.OPT_SERIALIZE_NUMPY))
