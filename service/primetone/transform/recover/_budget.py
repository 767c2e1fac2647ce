"""The account of one recovery: what it has read, what it may read, and its answer."""

import math

import numpy as np

from ..._errors import PrimetoneError
from ..._result import Spectrum
from ...grids._grid import Grid
from ...grids._layout import Layout
from ...signals._base import Signal
from ..plan._fixed_grids import Outline
from ..plan._settings import Settings
from ._tone_list import NOTHING, Report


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


class Tally:
    __slots__ = ("fit", "method", "outline", "points", "reads", "settings", "signal")

    def __init__(self, settings: Settings, signal: Signal, outline: Outline) -> None:
        self.settings, self.signal, self.outline = settings, signal, outline
        self.method = outline.method
        self.reads = self.points = 0
        self.fit: Report = NOTHING  # the best list of tones so far

    def require(self, *layouts: Layout) -> None:
        """Asks for the grids of several steps at once, which spares an instrument a round trip."""
        missing = [grid for layout in layouts for grid in self.signal._missing(layout)]
        if missing:
            raise GridsMissingError(tuple(dict.fromkeys(missing)))

    def charge(self, layout: Layout) -> None:
        if missing := self.signal._missing(layout):
            raise GridsMissingError(missing)
        self.reads += layout.reads
        self.points += layout.points

    def affords(self, points: float, memory: float = 0) -> bool:
        return self.settings.allows(self.points + points, memory)

    def answer(
        self,
        status: str,
        floor: float | None = None,
        bound: float = math.inf,
        sparsity: int | None = None,
        reason: str | None = None,
    ) -> Spectrum:
        settings, fit = self.settings, self.fit
        reads = (
            min(self.reads, settings.bandwidth) if self.signal._traits.interpolated else self.reads
        )
        return Spectrum(
            fit.frequencies[: settings.k].copy(),
            fit.coefficients[: settings.k].copy(),
            status,
            bound,
            reads,
            self.method,
            "",
            sparsity or settings.sparsity,
            floor,
            reason,
            warnings=fit.warnings(settings.k),
        )

    def doubt(self, reason: str) -> Spectrum:
        return self.answer("unverified", reason=reason)

    def tie_at_cut(self, margin: float) -> str | None:
        """Says so if there are more tones than declared, and no telling which k are strongest.

        The two halves of a real tone are no rivals: they tie exactly, and frequency decides.
        """
        k, fit = self.settings.k, self.fit
        if fit.count <= self.settings.sparsity:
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
