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
from ..plan._fixed_grids import Outline, outline_for
from ..plan._settings import Settings
from ._budget import GridsMissingError, Tally, ask_for
from ._dense import dense
from ._majority import majority, single_tone
from ._peel import peel

_METHODS = {"peel": peel, "majority": majority, "randomized": majority, "dense": dense}
_MOST_OWN_STREAMS = 64


def start(tally: Tally) -> Steps[Spectrum]:
    return _METHODS[tally.method](tally)


def recover(settings: Settings, signal: Signal, planned: Outline | None = None) -> Steps[Spectrum]:
    """`planned` has a plan's own grids, which serve for signals of the source that it is for."""
    signal._check(settings.bandwidth)
    interpolated = signal._traits.interpolated
    if isinstance(signal, Streams):
        return _from_streams(settings, signal, planned)
    if planned is None or planned.interpolated != interpolated:
        planned = outline_for(settings, interpolated)
    return _METHODS[planned.method](Tally(settings, signal, planned))


def _first_grids_missing(outline: Outline, streams: Streams) -> tuple[Grid, ...]:
    if first := outline.stage or outline.vote:
        return streams._missing(first.layout)
    return () if outline.bandwidth in streams._unshifted_lengths() else outline.grids


def _outline_sampled(
    settings: Settings, streams: Streams, planned: Outline | None
) -> Outline | None:
    """The outline that the streams were sampled for."""
    if planned and not _first_grids_missing(planned, streams):
        return planned
    automatic = settings.method == "auto"
    for method in ("dense", "peel", "majority") if automatic else (settings.method,):
        with suppress(LimitError):
            outline = outline_for(settings._replace(method=method), streams._traits.interpolated)
            if not _first_grids_missing(outline, streams):
                return outline
    return None


def _require_own_streams(
    settings: Settings, streams: Streams, planned: Outline | None
) -> list[int]:
    """The lengths of streams that follow no plan, if they can give a single tone."""
    lengths = streams._unshifted_lengths()
    if (
        settings.sparsity > 1
        or settings.method not in ("auto", "majority")
        or not 0 < len(lengths) <= _MOST_OWN_STREAMS
    ):
        outline = planned or outline_for(settings, streams._traits.interpolated)
        method, missing = outline.method, _first_grids_missing(outline, streams)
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


def _from_streams(settings: Settings, streams: Streams, planned: Outline | None) -> Steps[Spectrum]:
    """Replays the run, and stops at the first grid that was not supplied."""
    outline = _outline_sampled(settings, streams, planned)
    if outline is None:
        lengths = _require_own_streams(settings, streams, planned)
        tally = Tally(settings, streams, Outline(settings.bandwidth, "majority", False))
        return (yield from single_tone(tally, lengths))
    tally = Tally(settings._replace(method=outline.method), streams, outline)
    try:
        return (yield from start(tally))
    except GridsMissingError as missing:
        return ask_for(tally.answer("unverified"), missing.grids)
