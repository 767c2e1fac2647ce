"""The account of one recovery: what it has read, what it may read, and its answer."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..._caveats import Caveat
from ..._errors import PrimetoneError
from ..._result import Spectrum
from ...grids._grid import Grid
from ...grids._layout import Layout
from ...signals._base import Signal, Traits
from ...signals._streams import Streams
from ..plan import _cost
from ..plan._fixed_grids import Outline
from ..plan._settings import Settings
from ._tone_list import NOTHING, Report

LARGEST_FALLBACK = 2**27  # samples


class GridsMissingError(PrimetoneError):
    """The streams at hand lack grids that the recovery wants next."""

    def __init__(self, grids: tuple[Grid, ...]) -> None:
        self.grids = grids


def ask_for(answer: Spectrum, grids: tuple[Grid, ...]) -> Spectrum:
    """The best answer so far, marked as needing more."""
    answer.status, answer.further_grids = "unverified", grids
    answer.reason = (
        f"these streams do not settle the answer; sample the {len(grids)} further_grids too, "
        "and send all streams again"
    )
    return answer


@dataclass(frozen=True, slots=True)
class _DenseWay:
    """Finishing by a dense FFT."""

    spare_points: float  # the most that may have been read before it
    cost: float  # infinite unless the recovery is free to take it whenever that is cheaper
    most_tones: float  # that are worth peeling instead


@lru_cache(maxsize=256)
def _dense_way(settings: Settings, traits: Traits, is_streams: bool) -> _DenseWay:
    length = settings.bandwidth
    if length > LARGEST_FALLBACK or (traits.interpolated and is_streams):
        return _DenseWay(-1, math.inf, math.inf)
    spare = settings.max_samples - length if _cost.dense_fits(settings) else -1
    if settings.method != "auto":
        return _DenseWay(spare, math.inf, math.inf)
    cost = _cost.dense_cost(length, traits.interpolated, traits.real)
    return _DenseWay(spare, cost, _cost.most_tones(settings.sparsity, cost))


class Tally:
    __slots__ = (
        *("settings", "signal", "outline", "method"),
        *("reads", "points", "spent", "fit", "warnings", "_is_streams", "_dense"),
    )

    def __init__(self, settings: Settings, signal: Signal, outline: Outline) -> None:
        self.settings, self.signal, self.outline = settings, signal, outline
        self.method = outline.method
        self.reads = self.points = 0
        self.spent = 0.0  # nanoseconds, by the cost model
        self.fit: Report = NOTHING  # the best list of tones so far
        self.warnings: tuple[Caveat, ...] = ()
        self._is_streams = isinstance(signal, Streams)  # which alone may lack a grid
        self._dense = _dense_way(settings, signal._traits, self._is_streams)

    def require(self, *layouts: Layout) -> None:
        """Asks for the grids of several steps at once, which spares an instrument a round trip."""
        if self._is_streams:
            missing = [grid for layout in layouts for grid in self.signal._missing(layout)]
            if missing:
                raise GridsMissingError(tuple(dict.fromkeys(missing)))

    def charge(self, layout: Layout) -> None:
        if self._is_streams:
            self.require(layout)
        self.reads += layout.reads
        self.points += layout.points
        self.spent += _cost.step_cost(layout)

    def affords(self, points: float, memory: float = 0) -> bool:
        return self.settings.allows(self.points + points, memory)

    def may_use_dense(self) -> bool:
        return self.points <= self._dense.spare_points

    def is_worth(self, cost: float, outlook: _cost.Outlook | None = None) -> bool:
        """False where it is better to finish densely than to take a step of this cost. Without
        an outlook it is a proof, which should settle the answer if the fit looks sparse."""
        way, spent = self._dense, self.spent + cost
        dense = way.cost if self.points <= way.spare_points else math.inf
        if spent <= _cost.TRIFLE:
            return cost < dense
        step, in_all = outlook or (_cost.SETTLING if self.looks_sparse else _cost.DOUBTFUL)
        return cost <= step * dense and spent <= in_all * dense

    def most_tones(self) -> float:
        """That are worth peeling."""
        return self._dense.most_tones if self.points <= self._dense.spare_points else math.inf

    @property
    def looks_sparse(self) -> bool:
        """Whether the fit has no more tones than declared, and leaves only noise."""
        return self.fit.quiet != 0 and self.fit.count <= self.settings.sparsity

    @property
    def depth(self) -> float:
        """The amplitude under which tones need not be found; 0 without `dynamic_range`."""
        return 0.0 if self.settings.dynamic_range is None else self.settings.depth * self.fit.top

    def widest_bound(self) -> float:
        """Under this bound, each tone asked for either exceeds it or is shown to be too weak."""
        if not self.fit.count:
            return math.inf
        least, depth = self.fit.least_of(self.settings.k), self.depth
        is_short = depth and self.fit.count < self.settings.k
        return max(min(least, depth) if is_short else least, depth / 2)

    def clear_of(self, bound: float) -> tuple[int, float]:
        """How many of the first k tones exceed the bound, and the most that any other may be if
        those are fewer than k."""
        sizes = self.fit.sizes[: self.settings.k]
        count = sum(size > bound for size in sizes)
        return count, bound + max(sizes[count:], default=0.0)

    def answer(
        self,
        status: str,
        floor: float | None = None,
        bound: float = math.inf,
        sparsity: int | None = None,
        reason: str | None = None,
    ) -> Spectrum:
        settings, fit, count = self.settings, self.fit, self.settings.k
        if settings.dynamic_range is not None and status == "certified":
            count, bound = self.clear_of(bound)
        elif settings.dynamic_range is not None and floor is not None:
            count, _ = self.clear_of(floor)
        frequencies, coefficients = fit.copies(count)
        answer = Spectrum(
            frequencies,
            coefficients,
            status,
            bound,
            self.reads,
            self.method,
            "",
            sparsity or settings.sparsity,
            floor,
            reason,
        )
        answer.warnings = fit.warnings(count) + self.warnings if fit.between else self.warnings
        return answer

    def doubt(self, reason: str) -> Spectrum:
        return self.answer("unverified", reason=reason)

    def tie_at_cut(self, margin: float) -> str | None:
        """Says so if there are more tones than declared, and no telling which k are strongest.

        The two halves of a real tone are no rivals: they tie exactly, and frequency decides.
        """
        k, fit = self.settings.k, self.fit
        if fit.count <= self.settings.sparsity or fit.sizes[k - 1] < self.depth:
            return None
        near = fit.coefficients[max(k - 2, 0) : k + 2]
        gaps = -np.diff(np.abs(near))
        cut = min(k - 1, 1)
        twins = fit.frequencies[k] == -fit.frequencies[k - 1]
        if twins and abs(near[cut] - near[cut + 1].conjugate()) <= margin:
            gaps = np.delete(gaps, cut)
        else:
            gaps = gaps[cut : cut + 1]
        if (gaps > margin).all() or abs(fit.coefficients[self.settings.sparsity]) < abs(
            near[cut]
        ) - margin:
            return None
        return (
            f"the signal has at least {fit.count} tones, and those around number {k} are too alike "
            "to rank; raise k or sparsity"
        )
