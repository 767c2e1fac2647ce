"""Which route a record takes: every sample, strides, or a plan's runs."""

from typing import Any

from .._errors import InputError
from .._result import Spectrum
from ..backends._driver import Batch, Step, Steps
from ..signals._array import Array
from ..signals._base import Signal
from ..signals._rows import Cut
from ..signals._streams import Streams
from ..transform.plan._fixed_grids import Outline
from ..transform.plan._peel_stages import Stage
from ..transform.recover._budget import Tally
from ._engine import NANOSECONDS, tones_in_rows
from ._query import Asked
from ._runs import by_runs
from ._settings import ToneSettings
from ._strides import by_strides, first_rows


def _every_sample(batch: Batch, length: int, asked: Asked) -> list[Any]:
    backend, signals, _, poll = batch
    values = backend.rows(
        [Cut(signal.values, (0,), length) for signal in signals if isinstance(signal, Array)]
    )
    return tones_in_rows(backend, values, length, signals[0]._traits.precision, asked, poll)


def _sublinear(
    tones: ToneSettings, stage: Stage, asked: Asked, signal: Signal
) -> Steps[Spectrum | None]:
    """None where the dense route is the better way to go on."""
    length = tones.settings.bandwidth
    tally = Tally(tones.settings, signal, Outline(length, "peel", True, stage))
    if isinstance(signal, Array) and (rows := first_rows(length, asked.k)):
        found = yield from by_strides(tally, asked, rows)
        if found or (tones.settings.method == "auto" and tones.dense_fits):
            return found
        tally.points = 0  # the limit is on what is held at once, and the rows are gone
    return (yield from by_runs(tally, tones, asked, stage))


def recover_tones(
    tones: ToneSettings, stage: Stage | None, asked: Asked, signal: Signal
) -> Steps[Spectrum]:
    """`stage` is the first of the sub-linear route, or None for the dense one."""
    length = tones.settings.bandwidth
    signal._check(length)
    if isinstance(signal, Streams) and (stage is None or signal._missing(stage.layout)):
        raise InputError(
            "the streams do not fit the plan; give the runs of every grid that it lists"
        )
    found = (yield from _sublinear(tones, stage, asked, signal)) if stage else None
    if found is None:
        found = yield Step(_every_sample, (length, asked), length, NANOSECONDS, asked.k), None
    if isinstance(found, InputError):
        raise found
    return found
