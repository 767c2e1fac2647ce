"""Starts the recovery that the settings, and any streams at hand, call for."""

import math
from contextlib import suppress
from itertools import combinations

from ..._errors import InputError, LimitError
from ..._result import Spectrum
from ...backends._driver import Steps
from ...grids._grid import Grid
from ...signals._base import Signal
from ...signals._streams import Streams
from ..plan._cost import chosen_method
from ..plan._majority_grids import election
from ..plan._peel_stages import first_stage
from ..plan._settings import Settings
from ._budget import GridsMissingError, Tally, ask_for
from ._dense import dense
from ._majority import majority, single_tone
from ._peel import peel

_METHODS = {"peel": peel, "majority": majority, "randomized": majority, "dense": dense}
_MOST_OWN_STREAMS = 64


def recover(settings: Settings, signal: Signal) -> Steps[Spectrum]:
    signal._check(settings.bandwidth)
    if isinstance(signal, Streams):
        return _from_streams(settings, signal)
    method = chosen_method(settings, signal._traits.interpolated)
    return _METHODS[method](Tally(settings, signal, method))


def _first_grids_missing(settings: Settings, streams: Streams, method: str) -> tuple[Grid, ...]:
    interpolated, bandwidth = streams._traits.interpolated, settings.bandwidth
    settings = settings._replace(method=method)
    chosen_method(settings, interpolated)
    if method == "dense":
        return () if bandwidth in streams._unshifted_lengths() else (Grid(bandwidth, 0, bandwidth),)
    if method == "peel":
        return streams._missing(first_stage(bandwidth, settings.sparsity, interpolated).layout)
    return streams._missing(election(settings, interpolated).layout)


def _planned_method(settings: Settings, streams: Streams) -> str | None:
    """The method whose plan the streams were sampled for."""
    automatic = settings.method == "auto"
    for method in ("dense", "peel", "majority") if automatic else (settings.method,):
        with suppress(LimitError):
            if not _first_grids_missing(settings, streams, method):
                return method
    return None


def _require_own_streams(settings: Settings, streams: Streams) -> list[int]:
    """The lengths of streams that follow no plan, if they can give a single tone."""
    lengths = streams._unshifted_lengths()
    if (
        settings.sparsity > 1
        or settings.method not in ("auto", "majority")
        or not 0 < len(lengths) <= _MOST_OWN_STREAMS
    ):
        method = chosen_method(settings, streams._traits.interpolated)
        missing = _first_grids_missing(settings, streams, method)
        raise InputError(
            f'the streams do not fit the plan for method="{method}", '
            f"bandwidth={settings.bandwidth:,} and k={settings.k}: {len(missing):,} of its grids "
            f"have no stream, the first of length {missing[0].length:,} and shift "
            f"{missing[0].shift:,}; sample every grid of the plan"
        )
    for a, b in combinations(lengths, 2):
        if math.gcd(a, b) > 1:
            raise InputError(
                f"the streams fit no plan, and their lengths {a:,} and {b:,} share the factor "
                f"{math.gcd(a, b)}; use pairwise coprime lengths"
            )
    if math.prod(lengths) < settings.bandwidth:
        raise InputError(
            f"the streams' lengths multiply to {math.prod(lengths):,}, less than the bandwidth "
            f"{settings.bandwidth:,}; add a stream of coprime length, or lower bandwidth"
        )
    return lengths


def _from_streams(settings: Settings, streams: Streams) -> Steps[Spectrum]:
    """Replays the adaptive run, and stops at the first grid that was not supplied."""
    method = _planned_method(settings, streams)
    if method is None:
        lengths = _require_own_streams(settings, streams)
        return (yield from single_tone(Tally(settings, streams, "majority"), lengths))
    tally = Tally(settings._replace(method=method), streams, method)
    try:
        return (yield from _METHODS[method](tally))
    except GridsMissingError as missing:
        return ask_for(tally.answer("unverified"), missing.grids)
