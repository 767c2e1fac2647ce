"""THD and its kin, from a fit of the fundamental with its products at their known places."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._caveats import Caveat
from ..._errors import InputError
from ..._result import Spectrum, finite_or_none
from .._query import Asked
from .._settings import asked_at
from .._waves import Reals, Waves
from ._course import Course, Ride
from ._doubts import of_record, of_spurs
from ._fit import Fit, Model
from ._follow import FEWEST_CYCLES, followed
from ._noise import Noise
from ._products import Product, placed, products_of
from ._record import Record
from ._settled import settled_part
from ._weighting import Filter

FIGURES = ("thd_db", "snr_db", "sinad_db", "sfdr_db", "enob", "imd3_db", "toi_db", "image_db")
LATER_FIGURES = ("thd_n_db", "thd_percent", "wander_db")  # the last columns of a CSV file
_SPURS = 8  # that are fitted too, so that they do not leak into the harmonics
_APART = 0.5  # bins; a spur nearer to a known line is a part of that
_AT_NYQUIST = 0.25  # bins; this near it a line's power is not half its squared amplitude
_WANDERING = 0.5  # of the noise, around a fundamental that is not steady enough for the figures
_DRIFTING = 0.05  # of the noise, around DC; less changes no figure by 0.3 dB
_WIDEST_TONE = 0.01  # of its frequency; a source wanders by less, and a modulated band by more
_NEAR_SHARE, _NEAR_BINS = 0.1, 2  # how far from `fundamental` it is sought; whichever is more
_CREST = 40  # times its mean power, which noise reaches in one sample of 10^9
_COLOURED = 30  # times the lowest floor; noise of less power cannot leak over that
_LEAKING = 3  # times the floor under a taper, which the two medians do not differ by by chance
_WEAKEST_TONE = 1e-3  # of the first's amplitude; a weaker one is no tone of a two-tone test


class Line(NamedTuple):
    """A row of the table. `name` is such as "f", "3f", "2f1-f2", "image" or "spur"."""

    name: str
    frequency: float  # where it shows, in hertz
    unaliased_frequency: float
    amplitude: float
    dbc: float  # against the fundamental, or the stronger of two
    is_detected: bool  # whether it stands over the noise


@dataclass(slots=True, eq=False)
class Distortion:
    """How pure a record of one tone, or of two, is. docs/measurements.md has the definitions.

    Attributes:
        fundamental: In hertz; of two, the stronger. In a frame with no tone, it and the figures
            are NaN.
        thd_db, snr_db, sinad_db, sfdr_db, enob: THD is negative, and the others positive.
        imd3_db, toi_db: For two tones. The first is in dBc; the second is a power, in decibels over
            that of 1 in the samples' unit, RMS.
        image_db: For IQ, the line at -f in dBc.
        warnings: Sentences on what makes a figure doubtful. Each has a `code`.
        harmonics: The highest harmonic that is counted; the fundamental is the first.
        lines: The fundamental, each product and the worst spur.
        spectrum: The same lines, with their phases and uncertainties.
        backend: "cpu" or "cuda".
        wander_db: What following took out of the noise, over the fundamental. It is minus infinity
            where nothing was followed.
        thd_n_db, thd_percent: THD+N, which is minus SINAD; and THD as a ratio of amplitudes.
    """

    fundamental: float
    thd_db: float
    snr_db: float
    sinad_db: float
    sfdr_db: float
    enob: float
    imd3_db: float | None
    toi_db: float | None
    image_db: float | None
    harmonics: int
    lines: tuple[Line, ...]
    spectrum: Spectrum = field(repr=False)
    backend: str = ""
    wander_db: float = math.nan

    @property
    def thd_n_db(self) -> float:
        return -self.sinad_db

    @property
    def thd_percent(self) -> float:
        return 100 * 10 ** (self.thd_db / 20)

    @property
    def warnings(self) -> tuple[Caveat, ...]:
        return self.spectrum.warnings

    @property
    def start_time(self) -> float | None:
        """Of a frame, in seconds."""
        return self.spectrum.start_time

    def to_dict(self) -> dict[str, Any]:
        """The answer as the server gives it."""
        answer = self.spectrum.to_dict()
        for tone, line in zip(answer["tones"], self.lines, strict=True):
            tone |= {"name": line.name, "unaliased_frequency": line.unaliased_frequency}
            tone |= {"dbc": line.dbc, "detected": line.is_detected}
        names = *FIGURES, "fundamental", *LATER_FIGURES
        figures = {name: finite_or_none(getattr(self, name)) for name in names}
        return answer | figures | {"harmonics": self.harmonics}


class Wanted(NamedTuple):
    harmonics: int
    fold_aliases: bool
    full_scale: float | None
    tones: int
    counted: Filter
    fundamental: float | None
    follow: bool


def _decibels(power: float) -> float:
    return 10 * math.log10(power) if power else -math.inf


class _Source(NamedTuple):
    """The test's tones, as the search saw them."""

    seen: Spectrum
    tones: Reals  # in hertz, rising
    envelopes: list[Any]
    is_steady: bool


def _source_in(record: Record, wanted: Wanted) -> _Source | str:
    """Or else what the record lacks."""
    (seen,) = record.tones_in(record.rows, Asked(wanted.tones + _SPURS))
    # A wide band counts for half its amplitude, so that a tone of like power is taken before it.
    narrow = np.maximum(_WIDEST_TONE * abs(seen.frequencies), _NEAR_BINS * record.hertz)
    ranks = seen.amplitudes / (1 + (np.asarray(seen.widths) > narrow))
    lines = [(seen, int(line)) for line in np.argsort(-ranks, kind="stable")]
    if band := wanted.counted.band:  # no harmonic of a line beyond it could count
        lines = [each for each in lines if abs(seen.frequencies[each[1]]) <= max(map(abs, band))]
    if (given := wanted.fundamental) is not None:
        reach = max(_NEAR_SHARE * abs(given), _NEAR_BINS * record.hertz)
        (near,) = record.tones_in(record.rows, Asked(1, band=(given - reach, given + reach)))
        if not len(near.frequencies):
            return f"the record has no tone within {reach:.3g} Hz of fundamental, {given:.9g} Hz"
        is_other = abs(seen.frequencies - near.frequencies[0]) > _APART * record.hertz
        lines = [(near, 0), *(each for each in lines if is_other[each[1]])]
    elif band and not lines:
        (inside,) = record.tones_in(record.rows, Asked(wanted.tones, band=band))
        lines = [(inside, line) for line in range(len(inside.frequencies))]
    amplitudes = [found.amplitudes[line] for found, line in lines]
    if not lines:
        return f"the {'band' if band else 'record'} has no tone whose distortion could be measured"
    if wanted.tones == 2 and (len(lines) < 2 or amplitudes[1] < _WEAKEST_TONE * amplitudes[0]):
        return "tones (--tones) is 2, but the record has only one tone"
    lines = sorted(lines[: wanted.tones], key=lambda each: each[0].frequencies[each[1]])
    envelopes = [(found._timeline.envelopes if found._timeline else (), n) for found, n in lines]
    return _Source(
        seen,
        np.array([found.frequencies[line] for found, line in lines]),
        [every[line] if every else None for every, line in envelopes],
        all(np.asarray(found.steady)[line] for found, line in lines),
    )


def _unmeasured(record: Record, harmonics: int, lack: str) -> Distortion:
    fit = _fit(record, record.waves(), np.zeros(0), [], np.zeros(0))
    (found,) = record.spectra(fit, record.noise_of(fit), np.zeros(0, np.intp))
    found.warnings = (Caveat("no_tone", f"There are no figures, since {lack}."),)
    nan = math.nan
    return Distortion(nan, nan, nan, nan, nan, nan, None, None, None, harmonics, (), found)


def _fit(record: Record, waves: Waves, tones: Reals, products: list[Product], spurs: Reals) -> Fit:
    orders = np.array([product.orders for product in products], float)
    orders = orders.reshape(len(products), len(tones))
    ties = np.zeros((1 + len(orders) + len(spurs), len(tones) + len(spurs)), complex)
    ties[1 : 1 + len(orders), : len(tones)] = 1j * orders
    ties[1 + len(orders) :, len(tones) :] = 1j * np.eye(len(spurs))
    return record.refit(waves, record.steady_model(np.append(orders @ tones, spurs), ties))


def _spurs(record: Record, fit: Fit, band: tuple[float, float] | None) -> Reals:
    """The lines in what is left, in hertz. Those outside a band must not crowd out those in it."""
    residual, spurs = fit.residual(), np.zeros(0)
    for within in dict.fromkeys([band, None]):
        (left,) = record.tones_in(residual, Asked(_SPURS, band=within))
        known = np.append(record.folded(fit.model.at, record.length)[0] * record.hertz, spurs)
        gaps = abs(left.frequencies[:, None] - known).min(axis=1)
        is_real = left.amplitudes**2 > record.least
        spurs = np.append(spurs, left.frequencies[(gaps > _APART * record.hertz) & is_real])
    return spurs


def _shown(record: Record, at: Reals) -> Reals:
    return record.folded(at, record.length)[0] * record.hertz


def _are_apart(record: Record, fit: Fit) -> NDArray[np.bool_]:
    """Each line from those before it. A spur that the fit has moved onto another line only shapes
    that one, and the two may cancel at any size."""
    at = record.folded(fit.model.at, record.length)[0]
    return np.tril(abs(at[:, None] - at) < _APART, -1).sum(axis=1) == 0


def _highest_peak(record: Record, fit: Fit, noise: Noise, counted: Filter) -> Reals:
    """Where the noise is highest, in hertz. With no spur, that limits the range."""
    if record.times is not None:
        return np.zeros(0)
    powers = noise.bins[0].copy()
    at = record.folded(np.arange(len(powers), dtype=float), record.length)[0]
    powers *= counted.passes(at * record.hertz)
    for line in record.folded(fit.model.at, record.length)[0]:
        powers[abs(at - line) < 2 * _APART] = 0
    return at[[powers.argmax()]] * record.hertz if powers.any() else np.zeros(0)


def _powers(record: Record, fit: Fit) -> Reals:
    """Of each line but DC."""
    powers = abs(fit.model.sizes[0]) ** 2 / (1 + record.real)
    at = record.folded(fit.model.at, record.length)[0]
    is_edge = (abs(at - record.length / 2) < _AT_NYQUIST) & record.real
    return np.where(is_edge, fit.energies()[0] / fit.waves.weight, powers)[1:] + 1e-300


def _two_tones(levels: dict[str, float], detected: set[str]) -> tuple[float | None, float | None]:
    """IMD3 and the intercept, from levels in decibels. A product lost in noise does not count."""
    beside = {"2f1-f2": ("f1", "f2"), "2f2-f1": ("f2", "f1")}
    names = [n for n in beside if n in detected] or [n for n in beside if n in levels]
    if not names:
        return None, None
    points = [levels[beside[n][0]] + (levels[beside[n][1]] - levels[n]) / 2 for n in names]
    worst = max(levels[name] for name in names) - (levels["f1"] + levels["f2"]) / 2
    return worst, sum(points) / len(points)


def _fitted(
    record: Record, tones: Reals, products: list[Product], counted: Filter
) -> tuple[Fit, Noise]:
    """Its lines are DC, the products, and then the spurs or the noise's highest peak."""
    waves = record.waves()
    fit = _fit(record, waves, tones, products, np.zeros(0))
    spurs = _spurs(record, fit, counted.band)
    tones = fit.model.at[1 : 1 + len(tones)] * record.hertz
    while len(spurs):
        tried = _fit(record, waves, tones, products, spurs)
        if (is_apart := _are_apart(record, tried)[-len(spurs) :]).all():
            fit = tried
            break
        spurs = spurs[is_apart]
    noise, model = record.noise_of(fit), fit.model
    if counted.passes(spurs).any() or not len(peak := _highest_peak(record, fit, noise, counted)):
        return fit, noise
    held = Model(
        np.append(model.exponents, 2j * np.pi * peak / record.hertz),
        np.append(model.sizes, 0)[None],
        np.vstack([model.ties, np.zeros(model.ties.shape[1])]),
    )
    return Fit(fit.waves, held, fit.trust), noise


def _leaks(record: Record, fit: Fit, noise: Noise, counted: Filter) -> bool:
    """Whether strong noise elsewhere may reach the lines or the band through the record's ends."""
    if record.times is not None or noise.mean[0, 0] < _COLOURED * noise.floors.min():
        return False
    if any(counted):
        return True
    tapered, at = record.with_rows(record.rows, is_tapered=True), fit.model.at[1:]
    return bool((noise.floor(at) > _LEAKING * tapered.noise_of(fit).floor(at)).any())


def _rest(record: Record, fit: Fit, is_taken: NDArray[np.bool_], counted: Filter) -> float:
    """The power that counts, of what is left once DC and these lines are taken out."""
    if not any(counted):
        sizes = fit.model.sizes * np.append(True, is_taken)
        waves = record.with_rows(record.rows).waves() if record.is_tapered else fit.waves
        return float(waves.sums(fit.model.at, 0, sizes)[0][0]) / waves.weight + 1e-300
    bins = np.arange(record.length // 2 + 1 if record.real else record.length, dtype=float)
    shares = counted.gains(_shown(record, bins)) / record.length
    if record.real:
        shares[1 : (record.length + 1) // 2] *= 2
    spurs = _powers(record, fit) * counted.gains(_shown(record, fit.model.at[1:]))
    return float((record.noise_of(fit).bins[0] * shares).sum() + spurs[~is_taken].sum()) + 1e-300


def _table(
    record: Record, fit: Fit, noise: Noise, products: list[Product], wanted: Wanted
) -> tuple[tuple[Line, ...], Spectrum]:
    """Of the tones, their products and the worst spur in the band."""
    known, count, powers = len(products), wanted.tones, _powers(record, fit)
    spurs = known + np.flatnonzero(wanted.counted.passes(_shown(record, fit.model.at[known + 1 :])))
    rows = np.array([*range(known), *spurs[np.argsort(-powers[spurs])[:1]]])
    (found,) = record.spectra(fit, noise, rows + 1)
    floors = record.least_detected(fit, noise.floor(fit.model.at[rows + 1])[0]) * record.scales[0]
    found.floor, found.more_lines = float(floors[powers[:count].argmax()]), len(spurs) > 1
    spreads = np.asarray(found.frequency_uncertainties)
    spreads[:known] = np.sqrt(np.square([each.orders for each in products]) @ spreads[:count] ** 2)
    unaliased = np.append(fit.model.at[1 : known + 1] * record.hertz, found.frequencies[known:])
    columns = (
        [product.name for product in products] + ["spur"],
        found.frequencies.tolist(),
        unaliased.tolist(),
        found.amplitudes.tolist(),
        (10 * np.log10(powers[rows] / powers[:count].max())).tolist(),
        (found.amplitudes > floors).tolist(),
    )
    return tuple(map(Line, *columns)), found


def _figures(
    record: Record, fit: Fit, noise: Noise, products: list[Product], wanted: Wanted
) -> Distortion:
    """Its only warnings are those of the spurs."""
    count, counted, known = wanted.tones, wanted.counted, len(products)
    powers, shown = _powers(record, fit), _shown(record, fit.model.at[1:])
    lines, spectrum = _table(record, fit, noise, products, wanted)
    kinds = np.array([each.kind for each in products] + ["spur"] * (len(powers) - known))
    signal, unit_db = powers[:count].sum(), 20 * math.log10(record.scales[0, 0])
    shares = powers * counted.gains(shown) / signal
    rest = _rest(record, fit, ~np.isin(kinds, ("spur", "image")), counted) / signal
    thd = shares[kinds == "harmonic"].sum()
    sinad_db = -_decibels(rest + thd + shares[kinds == "mixed"].sum())
    peak_db = _decibels(signal * (1 + record.real)) + unit_db
    shortfall = 20 * math.log10(wanted.full_scale) - peak_db if wanted.full_scale else 0
    levels = {line.name: line.dbc + _decibels(powers[:count].max()) + unit_db for line in lines}
    floors = record.least_detected(fit, noise.floor(fit.model.at[1:])[0])
    is_spur = (kinds == "spur") & (abs(fit.model.sizes[0, 1:]) > floors)
    spurs = shown[is_spur], shares[is_spur]
    told = of_spurs(record, shown[:count], *spurs, thd, rest, wanted.fold_aliases)
    spectrum.warnings = tuple(told)
    return Distortion(
        lines[powers[:count].argmax()].frequency,
        _decibels(thd),
        -_decibels(rest),
        sinad_db,
        -max((line.dbc for line in lines[count:]), default=-math.inf),
        (sinad_db - 1.76 + shortfall) / 6.02,
        *_two_tones(levels, {line.name for line in lines if line.is_detected}),
        max((line.dbc for line in lines if line.name.startswith("image")), default=None),
        wanted.harmonics,
        lines,
        spectrum,
        wander_db=-math.inf,
    )


def _set_in_time(
    found: Spectrum, record: Record, start: float, course: Course | None, orders: Reals
) -> None:
    """Refers the phases to the whole record's first sample, and gives the lines their course."""
    found.coefficients = found.coefficients * np.exp(-2j * np.pi * found.frequencies * start)
    if course is not None:
        mirrored = record.folded(orders @ course.at, record.length)[1]
        rides = [
            Ride(course, own, start, record.hertz, bool(is_mirrored))
            for own, is_mirrored in zip(orders, mirrored, strict=True)
        ]
        np.asarray(found.widths)[: len(rides)] = [ride.width() for ride in rides]
        spurs = [None] * (len(found.frequencies) - len(rides))
        found._timeline = record.timeline._replace(envelopes=[*rides, *spurs])


class _Steadied(NamedTuple):
    record: Record
    fit: Fit
    noise: Noise
    course: Course | None = None
    wander: float = 0.0  # the power that following took out


def _follows(record: Record, source: _Source, wanted: Wanted) -> bool:
    return wanted.follow and bool(abs(source.tones).min() >= FEWEST_CYCLES * record.hertz)


def _steadied(
    record: Record, source: _Source, products: list[Product], wanted: Wanted
) -> _Steadied:
    """A steady record with no baseline is fitted as it is."""
    tones, follows = source.tones, _follows(record, source, wanted)
    if not (moves := follows and any(source.envelopes)):
        fit, noise = _fitted(record, tones, products, wanted.counted)
        if not (follows and noise.has_baseline()):
            return _Steadied(record, fit, noise)
    orders = np.array([product.orders for product in products], float)
    record, moved, course = followed(record, source.seen, tones, source.envelopes, orders)
    fit, noise = _fitted(record, course.at * record.hertz, products, wanted.counted)
    if not moves:
        return _Steadied(record, fit, noise)
    alone = record.with_rows(moved)
    wander = _fit(alone, alone.waves(), tones, products, np.zeros(0)).squares[0] / record.count
    return _Steadied(record, fit, noise, course, wander)


def _measured(
    record: Record, source: _Source, wanted: Wanted, start: float
) -> tuple[Distortion, bool]:
    """Of the part that begins at `start` seconds; and whether it plainly has no break."""
    seen, count, counted = source.seen, wanted.tones, wanted.counted
    every = products_of(count, wanted.harmonics, record.real)
    products, folds = placed(every, source.tones, record, wanted.fold_aliases)
    # Outside the band, a product would only let the noise there pull at the tones.
    shown = _shown(record, np.array([p.orders for p in products]) @ source.tones / record.hertz)
    inside = zip(products, counted.passes(shown), strict=True)
    products = [each for each, is_in in inside if is_in or each.kind == "tone"]
    done = _steadied(record, source, products, wanted)
    may_hold = source.is_steady or done.course is not None
    is_still = done.course is not None or not any(source.envelopes)  # or else its skirts leak
    if (is_still or any(counted)) and _leaks(done.record, done.fit, done.noise, counted):
        done = _steadied(record.with_rows(record.rows, is_tapered=True), source, products, wanted)
    record, fit, noise, course, wander = done
    found = _figures(record, fit, noise, products, wanted)
    found.wander_db = _decibels(wander / _powers(record, fit)[:count].sum())
    wandering = max(map(noise.share_near, fit.model.at[1 : 1 + count]))
    is_held = may_hold and wandering <= _WANDERING
    spectrum = found.spectrum
    spectrum.steady = (np.arange(len(found.lines)) >= count) | (is_held and source.is_steady)
    drifts = not _follows(record, source, wanted) or noise.share_near(0) > _DRIFTING
    told = of_record(seen, is_held, drifts)
    spectrum.warnings = (*told, *spectrum.warnings * is_held, *folds)
    _set_in_time(spectrum, record, start, course, np.array([each.orders for each in products]))
    return found, not record.is_tapered and noise.peak < _CREST * noise.mean[0, 0]


def distortion_of(record: Record, wanted: Wanted, is_frame: bool) -> Distortion:
    """A silent frame must not cost the others their answers."""
    asked_at(Asked(1, band=wanted.counted.band), record.rate, record.real)
    if isinstance(source := _source_in(record, wanted), str):
        if is_frame:
            return _unmeasured(record, wanted.harmonics, source)
        raise InputError(source)
    whole = None
    if not (wanted.follow and any(source.envelopes)):
        whole, is_unbroken = _measured(record, source, wanted, 0)
        if is_unbroken or not wanted.follow:
            return whole
    lines = source.seen.frequencies
    others = lines[abs(lines[:, None] - source.tones).min(axis=1) > _APART * record.hertz]
    has_clicks = any(each.code == "clicks" for each in source.seen.warnings)
    part, told = settled_part(record, source.tones, others, has_clicks)
    settled = record.with_rows(record.rows[:, part])
    if not told or isinstance(again := _source_in(settled, wanted), str):
        return whole or _measured(record, source, wanted, 0)[0]
    found = _measured(settled, again, wanted, part.start / record.rate)[0]
    found.spectrum.warnings = (*told, *found.warnings)
    return found
