"""Measurements that fit all lines at once: distortion, and tones in several channels."""

from collections.abc import Sequence
from typing import Any, Unpack, overload

from .._errors import InputError, finite, flag, one_of, whole
from .._result import Spectrum
from ..captures._capture import Capture
from ._inputs import Length, Reading, Source, as_capture, as_channels, framing
from ._settings import checked_tone_settings
from ._span import Span
from .joint._distortion import Distortion
from .joint._doubts import MOST_HARMONICS
from .joint._noise import WEIGHTINGS, Filter
from .joint._plans import JointPlan
from .joint._source import Wanted


def channel_plan(
    length: int,
    k: int,
    *,
    method: str = "auto",
    min_amplitude: float | None = None,
    damped: bool = False,
    **asked: Any,
) -> JointPlan:
    """The arguments are those of `TonePlan`."""
    tones = checked_tone_settings(length, k, method, min_amplitude, **asked)
    return JointPlan(tones, flag("damped", damped))


def distortion_plan(
    length: int,
    harmonics: int,
    fold_aliases: bool,
    full_scale: float | None,
    tones: int,
    band: tuple[float, float] | None = None,
    fundamental: float | None = None,
    weighting: str | None = None,
    follow: bool = True,
    **limits: int,
) -> JointPlan:
    settings = checked_tone_settings(length, 1, "auto", None, band, **limits)
    if weighting is not None:
        one_of("weighting", weighting, WEIGHTINGS)
    wanted = Wanted(
        whole("harmonics", harmonics, 2, MOST_HARMONICS),
        flag("fold_aliases", fold_aliases),
        None if full_scale is None else finite("full_scale", full_scale, above=0),
        whole("tones", tones, 1, 2),
        Filter(settings.asked.band, weighting),
        None if fundamental is None else finite("fundamental", fundamental),
        flag("follow", follow),
    )
    return JointPlan(settings, False, wanted)


def _framing(record: Capture, frame: Length | None, hop: Length | None) -> tuple[int, int | None]:
    if frame is not None:
        return framing(frame, hop, record.sample_rate)
    if hop is not None:
        raise InputError("hop needs frame as well")
    return len(record.samples), None


@overload
def find_channel_tones(
    rows: Any, k: int = ..., *, frame: None = ..., **options: Any
) -> list[Spectrum]: ...


@overload
def find_channel_tones(
    rows: Any, k: int = ..., *, frame: Length, **options: Any
) -> list[list[Spectrum]]: ...


def find_channel_tones(  # type: ignore[misc]
    rows: Any,
    k: int = 5,
    *,
    sample_rate: float | None = None,
    center_frequency: float | None = None,
    band: tuple[float, float] | None = None,
    times: Any = None,
    damped: bool = False,
    backend: str = "auto",
    workers: int | None = None,
    span: Span | None = None,
    frame: Length | None = None,
    hop: Length | None = None,
    channels: str | Sequence[str | int] | None = None,
    **reading: Unpack[Reading],
) -> list[Spectrum] | list[list[Spectrum]]:
    """`find_tones` for channels that share a clock, with one set of frequencies fitted to them all.

    It gives a `Spectrum` for each row, with the same frequencies in one order, so a tone that is
    too weak to be found in one channel is still measured there. `gains` and `phase_differences` are
    against the first row. With `frame` and `hop`, as for `track_tones`, it gives such a list for
    each frame.

    `rows` is a matrix, a list of what `find_tones` takes, a DataFrame, or the path of a file.
    Of the last two, `channels` names those to fit, by default all. Each result has its `channel`.

    >>> t = numpy.arange(1000) / 1000
    >>> rows = [numpy.cos(2 * numpy.pi * 50.3 * t), 2 * numpy.sin(2 * numpy.pi * 50.3 * t)]
    >>> _, second = primetone.find_channel_tones(rows, sample_rate=1000)
    >>> second.gains.round(6), numpy.degrees(second.phase_differences).round(4)
    (array([2.]), array([-90.]))
    """
    record = as_channels(rows, sample_rate, center_frequency, times, span, channels, **reading)
    length, step = _framing(record, frame, hop)
    plan = channel_plan(length, k, band=band, damped=damped)
    if frame is not None:
        return list(map(list, plan.frames(record, step, backend=backend, workers=workers)))
    (found,) = plan.run_many([record], backend=backend, workers=workers)
    for row, spectrum in enumerate(found):
        spectrum._source = Source(
            rows, (sample_rate, center_frequency, times, span, channels), reading, row
        )
    return list(found)


@overload
def measure_distortion(
    x: Any,
    sample_rate: float | None = ...,
    harmonics: int = ...,
    fold_aliases: bool = ...,
    full_scale: float | None = ...,
    tones: int = ...,
    *,
    frame: None = ...,
    **options: Any,
) -> Distortion: ...


@overload
def measure_distortion(
    x: Any,
    sample_rate: float | None = ...,
    harmonics: int = ...,
    fold_aliases: bool = ...,
    full_scale: float | None = ...,
    tones: int = ...,
    *,
    frame: Length,
    **options: Any,
) -> list[Distortion]: ...


def measure_distortion(  # type: ignore[misc]
    x: Any,
    sample_rate: float | None = None,
    harmonics: int = 6,
    fold_aliases: bool = True,
    full_scale: float | None = None,
    tones: int = 1,
    *,
    frame: Length | None = None,
    hop: Length | None = None,
    center_frequency: float | None = None,
    times: Any = None,
    backend: str = "auto",
    workers: int | None = None,
    span: Span | None = None,
    band: tuple[float, float] | None = None,
    fundamental: float | None = None,
    weighting: str | None = None,
    follow: bool = True,
    **reading: Unpack[Reading],
) -> Distortion | list[Distortion]:
    """THD, SNR, SINAD, SFDR and ENOB of a record's strongest tone. It needs no window, and the
    record need not hold a whole number of cycles.

    Args:
        x, sample_rate, center_frequency, times, span, backend, workers: As for `find_tones`, and so
            are the options for files.
        harmonics: The highest harmonic to count; the fundamental is the first.
        fold_aliases: Whether harmonics beyond the Nyquist limit are measured where they alias to.
            If not, they count as noise.
        full_scale: The peak amplitude of a full-scale sine, to which ENOB then refers.
        tones: 2 for a two-tone test, which gives `imd3_db` and `toi_db` as well.
        frame, hop: As for `track_tones`. The result is then a list.
        band: `(low, high)` in hertz. Only noise and products in it count.
        fundamental: The fundamental is the strongest tone within a tenth of so many hertz.
        weighting: "A" or "C", for the noise and the products.
        follow: Whether to follow the source's drift, and leave out a lead-in, a dropout and a
            settling baseline. If not, a constant sine is fitted to it all, as in IEEE 1241.

    >>> t = 2 * numpy.pi * 100.3 * numpy.arange(1000) / 1000
    >>> round(primetone.measure_distortion(numpy.cos(t) + 0.01 * numpy.cos(3 * t)).thd_db, 4)
    -40.0
    """
    record = as_capture(x, sample_rate, center_frequency, times, span, **reading)
    length, step = _framing(record, frame, hop)
    wanted = harmonics, fold_aliases, full_scale, tones, band, fundamental, weighting, follow
    plan = distortion_plan(length, *wanted)
    if frame is None:
        (found,) = plan.run_many([record], backend=backend, workers=workers)
        found.spectrum._source = Source(x, (sample_rate, center_frequency, times, span), reading)
        return found
    return list(plan.frames(record, step, backend=backend, workers=workers))
