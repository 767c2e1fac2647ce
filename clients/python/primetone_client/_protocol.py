"""Each call as a conversation without I/O, which the sync and the async client both carry out.

A conversation yields a `Request` and is sent its JSON answer, or yields an `Ask` and is sent what
the user's sampler returns.
"""

import warnings
from collections.abc import Callable, Generator, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ._errors import InputError, LimitError, ServerError
from ._inputs import Options
from ._results import Plan, Spectrum, Tracks, grids_of
from ._signals import Adc, Expression, Grid, Instants, Streams, Tones
from ._spans import Part
from ._wire import Request, as_vector, counted, described, enveloped, sent_as, size_of

_SMALL = 2**16  # bytes that cost less to send than a plan costs to fetch
_MOST_ROUNDS = 64


class Ask(NamedTuple):
    sampler: Callable[[Any], Any]
    where: Any


T = TypeVar("T")
Result = TypeVar("Result", Spectrum, Tracks)
Talk = Generator[Request | Ask, Any, T]


def _gather(array: Any, where: Instants) -> Any:
    if isinstance(array, np.ndarray):
        return array[where.indices]
    rising, places = np.unique(where.indices, return_inverse=True)  # as HDF5 datasets need them
    return np.asarray(array[rising])[places]


def _sampled(sampler: Callable[[Any], Any], where: Grid | Instants) -> Talk[Any]:
    values = as_vector("the sampler's answer", (yield Ask(sampler, where)))
    if len(values) != where.length:
        raise InputError(
            f"the sampler returned {len(values):,} values for {where.length:,} instants; it must "
            "return one for each"
        )
    return np.array(values)  # a copy, since a sampler may reuse its buffer


def _runs(grid: Grid) -> Instants:
    indices = (grid.starts[:, None] + np.arange(max(grid.taps, 1))) % grid.bandwidth
    return Instants(indices.ravel(), grid.bandwidth)


def _reads(grids: Iterable[Grid]) -> int:
    return sum(grid.length * max(grid.taps, 1) for grid in grids)


def whole(path: str, options: Options, array: Any) -> Request:
    return enveloped(path, options | {"signal": {"kind": "samples", **counted(array)}}, [array])


def _streams(path: str, options: Options, streams: Sequence[tuple[Any, int, int]]) -> Request:
    listed = [counted(values) | {"shift": shift, "taps": taps} for values, shift, taps in streams]
    signal = {"kind": "streams", "streams": listed}
    return enveloped(path, options | {"signal": signal}, [values for values, _, _ in streams])


class Source(NamedTuple):
    """An array or a sampler, of which only planned samples are sent if that can be."""

    length: int
    sampler: Callable[[Any], Any]
    indexed: bool  # whether the sampler takes `Instants`, rather than a `Grid`
    array: Any = None

    @classmethod
    def of_array(cls, array: Any) -> "Source":
        return cls(len(array), partial(_gather, array), True, array)

    def cut(self, part: Part, limit: int) -> "Source":
        """A part that is too long to send is not sliced, which would load it from a dataset."""
        rows = part.rows
        if self.array is not None and len(rows) * sent_as(self.array.dtype).itemsize <= limit:
            return Source.of_array(part.of(self.array))

        def sampler(where: Instants) -> Any:
            return self.sampler(Instants(where.indices + rows.start, self.length))

        return Source(len(rows), sampler, True)


def sparsely(
    path: str, options: Options, plan: Options, source: Source, limit: int
) -> Talk[Spectrum]:
    """Sends the planned samples, then with them any that the server asks for as well."""
    array, length = source.array, source.length
    width = 16 if array is None else sent_as(array.dtype).itemsize
    if array is not None and size_of(array) <= min(_SMALL, limit):
        return Spectrum((yield whole(path, options, array)))
    planned = yield described("v1/plans", plan | {"starts": False})
    grids = grids_of(planned["grids"], length)
    if (
        source.indexed
        and planned["method"] == "dense"
        and array is None
        and length * width <= limit
    ):
        array = yield from _sampled(source.sampler, _runs(grids[0]))
    may_send_all = array is not None and size_of(array) <= limit
    streams: list[tuple[Any, int, int]] = []
    found, held, sent = None, 0, 0
    for _ in range(_MOST_ROUNDS):
        held += _reads(grids)
        sent += held
        if held * width > limit or (may_send_all and 2 * sent > length):
            break
        for grid in grids:
            values = yield from _sampled(source.sampler, _runs(grid) if source.indexed else grid)
            streams.append((values, grid.shift, grid.taps))
        size = {"length" if path == "v1/tones" else "bandwidth": length}
        found = Spectrum((yield _streams(path, options | size, streams)), length)
        if not (grids := found.further_grids):
            # As in the library, an array has the dense FFT to fall back on.
            falls_back = options["method"] == "auto" or options.get("certify")
            silent = options["method"] == "auto" and not found.frequencies.size
            if not (silent or (falls_back and found.status == "unverified")):
                return found
            break
        for caveat in found.warnings:
            if caveat.code == "spare_room":  # while the samples can still be saved
                warnings.warn(caveat, RuntimeWarning, stacklevel=1)
    if may_send_all:
        return Spectrum((yield whole(path, options, array)))
    if found is None:
        raise LimitError(
            f"the plan needs {held * width:,} bytes of samples, over max_upload={limit:,}; lower "
            "k, or raise max_upload"
        )
    if found.further_grids:
        found._answer["reason"] = (
            f"a settled answer needs more samples than max_upload={limit:,} allows; raise it, or "
            f"ask for less with k{', min_amplitude' * (path == 'v1/tones')} or dynamic_range"
        )
    return found


def _description(x: Tones | Expression) -> Options:
    if isinstance(x, Expression):
        return {"kind": "expression", "expression": x.text}
    try:
        pairs = zip(x.frequencies, map(complex, x.coefficients), strict=True)
        tones = [{"frequency": w, "coefficient": {"re": c.real, "im": c.imag}} for w, c in pairs]
    except (TypeError, ValueError):
        raise InputError("Tones needs one number in coefficients for each frequency") from None
    return {"kind": "tones", "tones": tones, "noise": x.noise, "seed": x.seed}


def _transform(x: Any, options: Options, limit: int) -> Talk[Spectrum]:
    if (saved := options.get("plan")) is not None:
        saved = saved.to_dict() if hasattr(saved, "to_dict") else saved
        if not isinstance(x, Streams) or not isinstance(saved, dict):
            raise InputError("plan goes with Streams, and is what Client.plan gave, or its to_dict")
        stated = options["bandwidth"] or saved.get("bandwidth")
        options = options | {"plan": saved, "bandwidth": stated}
    path, bandwidth = "v1/transform", options["bandwidth"]
    if isinstance(x, Tones | Expression):
        return Spectrum((yield described(path, options | {"signal": _description(x)})))
    if isinstance(x, str):
        raise InputError("the signal is text; wrap a formula in Expression")
    if (callable(x) or isinstance(x, Streams)) and bandwidth is None:
        raise InputError("bandwidth is needed for a signal that is not an array")
    if isinstance(x, Streams):
        vectors = [as_vector("a stream", values) for values in x.streams]
        shifts, taps = ([0] * len(vectors) if each is None else each for each in (x.shifts, x.taps))
        if not len(vectors) == len(shifts) == len(taps):
            raise InputError(f"shifts and taps need a value for each of the {len(vectors)} streams")
        streams = list(zip(vectors, shifts, taps, strict=True))
        return Spectrum((yield _streams(path, options, streams)), bandwidth)
    if callable(x):
        source = Source(integer("bandwidth", bandwidth), x, False)
    else:
        source = Source.of_array(as_vector("the signal", x))
        if bandwidth not in (None, source.length):
            raise InputError(
                f"the array has {source.length:,} samples but bandwidth is {bandwidth}"
            )
    if options["scan"]:
        return (yield from _scanned(path, options, source.array, limit))
    options = {"adaptive": True} | options
    plan = options | {
        "bandwidth": source.length,
        "source": "array" if source.indexed else "sampler",
    }
    return (yield from sparsely(path, options, plan, source, limit))


def _scanned(path: str, options: Options, array: Any, limit: int) -> Talk[Spectrum]:
    if array is None:
        raise InputError("scan=True compares the elements of an array, and this signal is none")
    if size_of(array) > limit:
        raise LimitError(
            f"scan=True sends the whole array, {size_of(array):,} bytes, over "
            f"max_upload={limit:,}; raise max_upload"
        )
    return Spectrum((yield whole(path, options, array)))


def integer(name: str, value: Any) -> int:
    if not isinstance(value, int | np.integer):
        raise InputError(f"{name} must be an integer, not {value!r:.60}")
    return int(value)


def transform(x: Any, options: Options, backend: str, limit: int) -> Talk[Spectrum]:
    found = yield from _transform(x, options, limit)
    return on_backend(backend, found)


def on_backend(backend: str, found: Result) -> Result:
    if backend not in ("auto", found.backend):
        raise ServerError(f'backend is {backend!r}, but the server computes on "{found.backend}"')
    return found


def bank(adcs: Iterable[Adc], k: int, band: tuple[float, float]) -> Talk[Spectrum]:
    adcs = [Adc(*adc) for adc in adcs]
    vectors = [as_vector("a stream", adc.samples) for adc in adcs]
    listed = [
        counted(values) | {"sample_rate": adc.sample_rate, "delay": adc.delay}
        for values, adc in zip(vectors, adcs, strict=True)
    ]
    signal = {"kind": "bank", "streams": listed, "band": band}
    return Spectrum((yield enveloped("v1/tones", {"k": k, "signal": signal}, vectors)))


def plan(options: Options) -> Talk[Plan]:
    made = yield described("v1/plans", options | {"starts": False})
    grids = grids_of(made["grids"], made["bandwidth"])
    return Plan(
        made["bandwidth"], made["k"], made["method"], made["samples"], made["memory"], grids, made
    )


def rates(options: Options) -> Talk[list[float]]:
    return (yield described("v1/plans", options | {"task": "rates"}))["rates"]


def streams() -> Talk[list[dict[str, Any]]]:
    return (yield Request("v1/streams"))["streams"]


def health() -> Talk[dict[str, str]]:
    return (yield Request("healthz"))
