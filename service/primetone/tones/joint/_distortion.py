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
from .._waves import Reals, Waves
from ._fit import Fit, Model
from ._noise import Noise
from ._products import Product, placed, products_of
from ._record import Record

FIGURES = ("thd_db", "snr_db", "sinad_db", "sfdr_db", "enob", "imd3_db", "toi_db", "image_db")
_SPURS = 8  # that are fitted too, so that they do not leak into the harmonics
_APART = 0.5  # bins; a spur nearer to a known line is a part of that
_AT_NYQUIST = 0.25  # bins; this near it a line's power is not half its squared amplitude
_WANDERING = 0.5  # of the noise, around a fundamental that is not steady enough for the figures
_SECOND_TONE = -20  # dBc; a line this strong is hardly its distortion
_WHOLE = 0.01  # a ratio of frequencies this near a whole number is taken for one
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
        figures = {name: finite_or_none(getattr(self, name)) for name in (*FIGURES, "fundamental")}
        return answer | figures | {"harmonics": self.harmonics}


class Wanted(NamedTuple):
    harmonics: int
    fold_aliases: bool
    full_scale: float | None
    tones: int


def _decibels(power: float) -> float:
    return 10 * math.log10(power) if power else -math.inf


def _lack_in(seen: Spectrum, tones: int) -> str | None:
    amplitudes = seen.amplitudes
    if not len(amplitudes):
        return "the record has no tone whose distortion could be measured"
    if tones == 2 and (len(amplitudes) < 2 or amplitudes[1] < _WEAKEST_TONE * amplitudes[0]):
        return "tones (--tones) is 2, but the record has only one tone"
    return None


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


def _spurs(record: Record, fit: Fit) -> Reals:
    """The lines in what is left, in hertz."""
    (left,) = record.tones_in(fit.residual(), Asked(_SPURS))
    known = record.folded(fit.model.at, record.length)[0] * record.hertz
    gaps = abs(left.frequencies[:, None] - known).min(axis=1)
    is_real = left.amplitudes**2 > record.least
    return left.frequencies[(gaps > _APART * record.hertz) & is_real]


def _are_apart(record: Record, fit: Fit) -> NDArray[np.bool_]:
    """Each line from those before it. A spur that the fit has moved onto another line only shapes
    that one, and the two may cancel at any size."""
    at = record.folded(fit.model.at, record.length)[0]
    return np.tril(abs(at[:, None] - at) < _APART, -1).sum(axis=1) == 0


def _highest_peak(record: Record, fit: Fit, noise: Noise) -> Reals:
    """Where the noise is highest, in hertz. With no spur, that limits the range."""
    if record.times is not None:
        return np.zeros(0)
    powers = noise.bins[0].copy()
    at = record.folded(np.arange(len(powers), dtype=float), record.length)[0]
    for line in record.folded(fit.model.at, record.length)[0]:
        powers[abs(at - line) < 2 * _APART] = 0
    return at[[powers.argmax()]] * record.hertz if powers.any() else np.zeros(0)


def _powers(record: Record, fit: Fit) -> Reals:
    """Of each line but DC."""
    powers = abs(fit.model.sizes[0]) ** 2 / (1 + record.real)
    at = record.folded(fit.model.at, record.length)[0]
    is_edge = (abs(at - record.length / 2) < _AT_NYQUIST) & record.real
    return np.where(is_edge, fit.energies()[0] / fit.waves.weight, powers)[1:] + 1e-300


def _warnings(seen: Spectrum, is_steady: bool, last: Line, tones: int) -> list[Caveat]:
    told = [each for each in seen.warnings if each.code in ("clipped", "drift")]
    if any(each.code == "clicks" for each in seen.warnings):
        told.append(Caveat("clicks_as_noise", "The record has clicks, which count as noise."))
    if not is_steady:
        told.append(
            Caveat(
                "unsteady_fundamental",
                "The fundamental is not steady, and its wandering counts as noise and as spurs; "
                "use shorter frames.",
            )
        )
    if last.name == "spur" and last.is_detected and last.dbc > _SECOND_TONE and is_steady:
        order = abs(last.frequency / seen.frequencies[0])
        is_harmonic = order > 1.5 and abs(order - round(order)) < _WHOLE
        cure = (
            "for a two-tone test, set tones (--tones) to 2" if tones == 1 else "it is a third tone"
        )
        cure = f"raise harmonics (--harmonics) to {round(order)}" if is_harmonic else cure
        told.append(
            Caveat(
                "strong_spur",
                f"The strong line at {last.frequency:.6g} Hz counts as noise; {cure}.",
            )
        )
    return told


def _two_tones(levels: dict[str, float], detected: set[str]) -> tuple[float | None, float | None]:
    """IMD3 and the intercept, from levels in decibels. A product lost in noise does not count."""
    beside = {"2f1-f2": ("f1", "f2"), "2f2-f1": ("f2", "f1")}
    names = [n for n in beside if n in detected] or [n for n in beside if n in levels]
    if not names:
        return None, None
    points = [levels[beside[n][0]] + (levels[beside[n][1]] - levels[n]) / 2 for n in names]
    worst = max(levels[name] for name in names) - (levels["f1"] + levels["f2"]) / 2
    return worst, sum(points) / len(points)


def _fitted(record: Record, tones: Reals, products: list[Product]) -> tuple[Fit, Noise]:
    """Its lines are DC, the products, and then the spurs or the noise's highest peak."""
    waves = record.waves()
    fit = _fit(record, waves, tones, products, np.zeros(0))
    spurs, tones = _spurs(record, fit), fit.model.at[1 : 1 + len(tones)] * record.hertz
    while len(spurs):
        tried = _fit(record, waves, tones, products, spurs)
        if (is_apart := _are_apart(record, tried)[-len(spurs) :]).all():
            fit = tried
            break
        spurs = spurs[is_apart]
    noise, model = record.noise_of(fit), fit.model
    if len(spurs) or not len(peak := _highest_peak(record, fit, noise)):
        return fit, noise
    held = Model(
        np.append(model.exponents, 2j * np.pi * peak / record.hertz),
        np.append(model.sizes, 0)[None],
        np.vstack([model.ties, np.zeros(len(tones))]),
    )
    return Fit(fit.waves, held, fit.trust), noise


def _left_by(fit: Fit, is_taken: NDArray[np.bool_]) -> float:
    """The power that is left once DC and these lines are taken out."""
    sizes = fit.model.sizes * np.append(True, is_taken)
    return float(fit.waves.sums(fit.model.at, 0, sizes)[0][0]) / fit.waves.weight + 1e-300


def _table(
    record: Record, fit: Fit, noise: Noise, products: list[Product], powers: Reals, count: int
) -> tuple[tuple[Line, ...], Spectrum]:
    """Of the `count` tones, their products and the worst spur."""
    known = len(products)
    rows = np.array([*range(known), *known + np.argsort(-powers[known:])[:1]])
    (found,) = record.spectra(fit, noise, rows + 1)
    spreads = np.asarray(found.frequency_uncertainties)
    spreads[:known] = np.sqrt(np.square([each.orders for each in products]) @ spreads[:count] ** 2)
    unaliased = np.append(fit.model.at[1 : known + 1] * record.hertz, found.frequencies[known:])
    columns = (
        [product.name for product in products] + ["spur"],
        found.frequencies.tolist(),
        unaliased.tolist(),
        found.amplitudes.tolist(),
        (10 * np.log10(powers[rows] / powers[:count].max())).tolist(),
        (found.amplitudes > (found.floor or 0)).tolist(),
    )
    return tuple(map(Line, *columns)), found


def distortion_of(record: Record, wanted: Wanted, is_frame: bool) -> Distortion:
    """A silent frame must not cost the others their answers."""
    (seen,) = record.tones_in(record.rows, Asked(wanted.tones + _SPURS))
    if lack := _lack_in(seen, wanted.tones):
        if is_frame:
            return _unmeasured(record, wanted.harmonics, lack)
        raise InputError(lack)
    tones, count = np.sort(seen.frequencies[: wanted.tones]), wanted.tones
    every = products_of(count, wanted.harmonics, record.real)
    products, folds = placed(every, tones, record, wanted.fold_aliases)
    fit, noise = _fitted(record, tones, products)
    powers = _powers(record, fit)
    lines, spectrum = _table(record, fit, noise, products, powers, count)
    wandering = max(map(noise.share_near, fit.model.at[1 : 1 + count]))
    is_steady = np.all(np.asarray(seen.steady)[:count]) and wandering <= _WANDERING
    spectrum.steady = (np.arange(len(lines)) >= count) | is_steady
    spectrum.warnings = (*_warnings(seen, bool(is_steady), lines[-1], count), *folds)
    spectrum.more_lines = len(powers) > len(lines)  # spurs other than the worst

    kinds = np.array([each.kind for each in products] + ["spur"] * (len(powers) - len(products)))
    signal, unit_db = powers[:count].sum(), 20 * math.log10(record.scales[0, 0])
    rest = _left_by(fit, ~np.isin(kinds, ("spur", "image")))
    sinad_db = _decibels(signal / (rest + powers[np.isin(kinds, ("harmonic", "mixed"))].sum()))
    peak_db = _decibels(signal * (1 + record.real)) + unit_db
    shortfall = 20 * math.log10(wanted.full_scale) - peak_db if wanted.full_scale else 0
    levels = {line.name: line.dbc + _decibels(powers[:count].max()) + unit_db for line in lines}
    return Distortion(
        lines[powers[:count].argmax()].frequency,
        _decibels(powers[kinds == "harmonic"].sum() / signal),
        _decibels(signal / rest),
        sinad_db,
        -max((line.dbc for line in lines[count:]), default=-math.inf),
        (sinad_db - 1.76 + shortfall) / 6.02,
        *_two_tones(levels, {line.name for line in lines if line.is_detected}),
        max((line.dbc for line in lines if line.name.startswith("image")), default=None),
        wanted.harmonics,
        lines,
        spectrum,
    )
