"""`find_tracks`: tones over time, each in a column of its own."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from .._caveats import Caveat, as_caveats, warning_fields
from .._errors import not_finite
from .._result import RESULT_FORMAT, Presentable
from .._synthesis import Reals
from ..backends._choose import choose_backend
from ..captures._capture import Capture
from ._find import TonePlan, plan_for
from ._frames import DenseFrames, frame_starts, start_time_of
from ._inputs import Length, Reading, Source, as_capture, framing
from ._middles import AMPLITUDE, BINS, PHASE, Middles, middles_in_rows, points_of
from ._span import Span
from ._spectra import NOT_FINITE, frame_warnings

# Columns. Beyond so many for each of k, and the least, new tones take the columns of old ones.
_COLUMNS_FOR_EACH, _LEAST_COLUMNS = 4, 32
_LINK_NANOSECONDS = 30  # for each tone of each frame
_HARMONIC_BINS = 0.25  # how near a track must lie to a multiple of the strongest one's frequency


@dataclass(slots=True, eq=False, repr=False)
class Tracks(Presentable):
    """Tones over time. Each has a column, and the strongest over the whole record comes first.

    Attributes:
        times: The middle of each frame, in seconds from the record's first sample.
        frequencies, amplitudes, phases: `[frame, track]`, at those times, and NaN where the tone is
            absent. A real tone is `amplitude * cos(phase)` there. Phases are unwrapped.
        frame, hop: In samples.
        sample_rate, center_frequency: In hertz.
        unit: Of the amplitudes, where a capture states it.
        channel: The name of the channel, where the input has one.
        backend: "cpu" or "cuda".
        warnings: Sentences on whatever was assumed, mended or left out. Each has a `code`.
    """

    times: Reals
    frequencies: Reals
    amplitudes: Reals
    phases: Reals
    frame: int
    hop: int
    sample_rate: float
    center_frequency: float | None = None
    unit: str | None = None
    channel: str | None = None
    backend: str = ""
    warnings: tuple[Caveat, ...] = ()
    _source: Source | None = None

    @property
    def absolute_frequencies(self) -> Reals | None:
        """The frequencies plus the centre frequency, where that is known."""
        return None if self.center_frequency is None else self.frequencies + self.center_frequency

    @property
    def thd_db(self) -> Reals:
        """For each frame, the power of the tracks that are harmonics of the first, over its own.
        It is NaN where there are none. `measure_distortion` counts those under the noise too."""
        with np.errstate(divide="ignore", invalid="ignore"):
            first, others = self.frequencies[:, :1], self.frequencies[:, 1:]
            orders = np.rint(others / first)
            misses = abs(others - orders * first) * (self.frame / self.sample_rate)
            ratios = self.amplitudes[:, 1:] / self.amplitudes[:, :1]
        shares = (ratios**2).sum(axis=1, where=(orders > 1) & (misses < _HARMONIC_BINS))
        return 10 * np.log10(np.where(shares > 0, shares, np.nan))

    def to_dict(self) -> dict[str, Any]:
        """The answer as the server gives it, in types that JSON holds. None stands for NaN."""
        named = {"frequency": self.frequencies, "amplitude": self.amplitudes, "phase": self.phases}
        columns = zip(*(_listed(values.T) for values in named.values()), strict=True)
        return {
            "time": self.times.tolist(),
            "tracks": [dict(zip(named, each, strict=True)) for each in columns],
            "thd_db": _listed(self.thd_db),
            "frame": self.frame,
            "hop": self.hop,
            "sample_rate": self.sample_rate,
            "center_frequency": self.center_frequency,
            "unit": self.unit,
            "backend": self.backend,
            "format": RESULT_FORMAT,
            **warning_fields(self.warnings),
        }


def _listed(values: Reals) -> Any:
    return np.where(np.isnan(values), None, values).tolist()  # type: ignore[call-overload]


def _by_kernels(
    plan: TonePlan, record: Capture, starts: range, stop: Any = None, **how: Any
) -> tuple[Reals, list[tuple[Caveat, int]], set[str]]:
    """The points of all frames, each warning with its number of frames, and the back ends."""
    choice = choose_backend(how.get("backend", "auto"), how.get("workers"))
    dense = DenseFrames(choice, record, plan._length, plan._tones.asked, middles_in_rows)
    names, _, parts = zip(*dense.batches(starts, stop), strict=True)
    found = Middles(*map(np.concatenate, zip(*parts, strict=True)))
    if (found.findings == NOT_FINITE).all():
        raise not_finite()
    strongest = found.points[:, 0, AMPLITUDE]
    told = frame_warnings(*found[1:], strongest, plan._tones.asked.k)
    return found.points, told, set(names)


def _by_results(
    plan: TonePlan, record: Capture, starts: range, **how: Any
) -> tuple[Reals, list[tuple[Caveat, int]], set[str]]:
    """The same for long frames, uneven instants and damped modes, which are fitted one by one."""
    points, names = [], set()
    examples: dict[str, Caveat] = {}
    counts: Counter[str] = Counter()
    middles, duration = _times(record, starts, plan._length), plan._length / record.sample_rate
    for found, middle in zip(plan.frames(record, starts.step, **how), middles, strict=True):
        began = (found.start_time or 0) - (found.onset or 0)
        points.append(points_of(found, plan._tones.asked.k, middle - began, duration))
        names.add(found.backend)
        own = {each.code: each for each in found.warnings if each not in record.warnings}
        examples = own | examples
        counts.update(own.keys())
    return np.array(points), [(examples[code], count) for code, count in counts.items()], names


def _times(record: Capture, starts: range, frame: int) -> Reals:
    if record.times is None:
        offsets = np.arange(0, len(starts) * starts.step, starts.step) + frame / 2
        return start_time_of(record, 0, frame) + offsets / record.sample_rate
    return record.times[np.array(starts) + frame // 2] + (record._start or 0)


def _linked(points: Reals, times: Reals) -> tuple[Reals, int]:
    """Bins, amplitudes and phases as `[3, frame, track]`, and how many tones took another's column.
    `times` are in frames."""
    frames, k, _ = points.shape
    most = max(_COLUMNS_FOR_EACH * k, _LEAST_COLUMNS)
    owners, energies = np.empty((frames, k), np.intc), np.zeros(most + 1)
    host, cost = choose_backend("cpu", 1).cpu, frames * k * _LINK_NANOSECONDS
    host.launch("link_tracks", frames, cost, points, times, k, most, owners, energies)
    count = int(owners.max()) + 1
    # Unused places have the owner -1, and go to a column beyond the last.
    columns = np.append(np.argsort(np.argsort(-energies[:count], kind="stable")), count)
    places = (columns[owners] + (count + 1) * np.arange(frames)[:, None]).ravel()
    table = np.full((3, frames * (count + 1)), np.nan)
    for row, word in zip(table, (BINS, AMPLITUDE, PHASE), strict=True):
        row[places] = points[:, :, word].ravel()
    return table.reshape(3, frames, -1)[:, :, :count].copy(), int(energies[most])


def _warnings(told: list[tuple[Caveat, int]], frames: int, reused: int) -> Iterator[Caveat]:
    for caveat, count in told:
        where = f"In {count:,} of {frames:,} frames: " * (count < frames)
        yield Caveat(caveat.code, where + caveat)
    if reused:
        yield Caveat(
            "columns_reused",
            f"Tones come and go so often that {reused:,} of them took the column of one that had "
            "ended; set band or dynamic_range to leave out those that do not matter.",
        )


def tracks_of(plan: TonePlan, record: Capture, hop: int | None, **how: Any) -> Tracks:
    """Of a checked record, with the plan's length as the frame. `how` is as for `plan.frames`."""
    frame, rate = plan._length, record.sample_rate
    starts = frame_starts(len(record.samples), frame, hop)
    is_dense = plan.method == "dense" and not plan._joint and record.times is None
    points, told, names = (_by_kernels if is_dense else _by_results)(plan, record, starts, **how)
    times = _times(record, starts, frame)
    (bins, amplitudes, phases), reused = _linked(points, times * (rate / frame))
    return Tracks(
        *(times, bins * (rate / frame), amplitudes, phases, frame, starts.step, rate),
        *(record.center_frequency, record.unit, record.channel or None, max(names)),
        (*as_caveats(record.warnings), *_warnings(told, len(starts), reused)),
    )


def find_tracks(
    x: Any,
    k: int = 5,
    *,
    frame: Length = 4096,
    hop: Length | None = None,
    sample_rate: float | None = None,
    center_frequency: float | None = None,
    min_amplitude: float | None = None,
    method: str = "auto",
    backend: str = "auto",
    workers: int | None = None,
    band: tuple[float, float] | None = None,
    dynamic_range: float | None = None,
    times: Any = None,
    damped: bool = False,
    span: Span | None = None,
    **reading: Unpack[Reading],
) -> Tracks:
    """The `k` strongest tones of each frame, joined into tracks: arrays of frames by tracks.

    A tone keeps its column while others overtake it, while it sweeps, and when it returns from an
    absence. Its values are those at each frame's middle, not averages over the frame. The arguments
    are those of `track_tones`.

    >>> t = numpy.arange(3000) / 1000
    >>> x = numpy.cos(2 * numpy.pi * (49 * t + t**2 / 2))  # from 49 Hz, at 1 Hz a second
    >>> r = primetone.find_tracks(x, frame="1s", sample_rate=1000)
    >>> r.times, r.frequencies[:, 0].round(3)
    (array([0.5, 1.5, 2.5]), array([49.5, 50.5, 51.5]))
    """
    record = as_capture(x, sample_rate, center_frequency, times, span, **reading)
    length, step = framing(frame, hop, record.sample_rate)
    plan = plan_for(length, k, method, min_amplitude, band, dynamic_range, damped)
    found = tracks_of(plan, record, step, backend=backend, workers=workers)
    found._source = Source(x, (sample_rate, center_frequency, times, span), reading)
    return found
