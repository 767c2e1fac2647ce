"""Hands the counting certificate fits that are wrong on purpose. It has no public entrance."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.random import Generator

from hard_signals import Terms, Trial, signal_of, some_band, some_terms, vanishing_on, wrapped
from primetone import Spectrum
from primetone.backends._choose import choose_backend
from primetone.backends._driver import Steps, run_one
from primetone.grids._interpolation import DIRECT, FLAT
from primetone.grids._layout import Layout
from primetone.transform._sfft import _as_signal
from primetone.transform.plan._fixed_grids import outline_for
from primetone.transform.plan._peel_stages import NOISY_RATIO, Stage, first_stage, stage_from
from primetone.transform.plan._settings import checked_settings
from primetone.transform.recover._budget import Tally
from primetone.transform.recover._count import counted, counting_for
from primetone.transform.recover._tone_list import Report, pack, report_of


class _Noting(Tally):
    lengths: tuple[int, ...] = ()

    def charge(self, layout: Layout) -> None:
        self.lengths += layout.moduli
        super().charge(layout)


def _verdict(tally: Tally, stage: Stage) -> Steps[Spectrum]:
    counting = counting_for(tally, stage)
    return (counting and (yield from counted(tally, stage, counting))) or tally.doubt("refused")


def judge(
    fit: Terms, x: Any, stage: Stage, sparsity: int, noise: float, backend: str
) -> tuple[Spectrum, tuple[int, ...]]:
    """The verdict on `fit`, as if `stage` had left only noise; and the lengths that were read."""
    signal, ranked = _as_signal(x), sorted(fit, key=lambda w: -abs(fit[w]))
    settings = checked_settings(stage.layout.bandwidth, sparsity, "peel", adaptive=True)
    tally = _Noting(settings, signal, outline_for(settings, signal._traits.interpolated))
    listed = report_of(np.array(ranked), np.array([fit[w] for w in ranked]))
    report = tally.fit = Report(pack([listed], stage.capacity), stage.capacity)
    kernel = stage.layout.kernel
    report.quiet, report.rounding = 1, (kernel.leak + 1e-14) * report.total
    report.noise = noise * math.sqrt(kernel.noise_gain / stage.layout.moduli[-1]) / kernel.edge
    report.peak = 4 * report.noise + report.rounding
    return run_one(choose_backend(backend, 1), signal, _verdict(tally, stage)), tally.lengths


def _moves(w: int, bandwidth: int, step: int, rng: Generator) -> list[int]:
    """Places in the same bin: next door, where a shift turns it least, and across the band."""
    gaps = [step, step * int(rng.integers(1, bandwidth // step + 2))]
    gaps += [step * round((bandwidth >> int(rng.integers(24))) / step), bandwidth // step * step]
    ways = (1, -1) if rng.integers(2) else (-1, 1)
    return [wrapped(w + way * gap, bandwidth) for gap in gaps for way in ways]


def _changed(fit: Terms, bandwidth: int, lengths: tuple[int, ...], rng: Generator) -> Terms:
    """No more tones than the fit, and as like it on grids of these lengths as one change can be."""
    truth, step = dict(fit), math.lcm(*lengths[: rng.integers(len(lengths)) + 1])
    w = list(fit)[rng.integers(len(fit))]
    moves = [place for place in _moves(w, bandwidth, step, rng) if place not in fit]
    mates = [other for other in fit if other != w and (other - w) % lengths[0] == 0]
    kind, value = rng.integers(6), truth.pop(w)
    if kind == 0:
        truth[w] = value * rng.choice([-1, 2, 1j])
    elif kind == 1 and mates and moves:  # one tone stands for two, which frees a place
        truth[mates[0]] += value
        truth[moves[-1]] = value
    elif kind == 2 and mates:
        truth[w], truth[mates[0]] = truth[mates[0]] - value, 2 * value
    elif moves:
        truth[moves[rng.integers(len(moves))]] = value
    return truth


def on_chosen_grids(rng: Generator, backend: str = "cpu") -> Iterator[Trial]:
    """The grids depend on the fit alone, so the signal is made knowing them."""
    while True:
        is_array, tones = bool(rng.integers(2)), int(2 ** rng.uniform(0, 5.5))
        bandwidth, noise = some_band(is_array, rng), rng.choice([0, 0, 1e-4, 0.1])
        fit, sparsity = some_terms(bandwidth, tones, 6, rng), tones + (rng.integers(5) == 0)
        # Such a stage gives the certificate no evidence, which for a wrong fit would be a lie.
        stage = stage_from(bandwidth, int(sparsity), 256, NOISY_RATIO, FLAT if is_array else DIRECT)
        x = signal_of(fit, bandwidth, is_array, noise, rng)
        right, lengths = judge(fit, x, stage, sparsity, noise, backend)
        for _ in range(8 if right.status == "certified" else 0):
            truth = _changed(fit, bandwidth, lengths, rng)
            x = signal_of(truth, bandwidth, is_array, noise, rng)
            yield Trial(truth, judge(fit, x, stage, sparsity, noise, backend)[0])


def _with_room_filled(
    fit: Terms, spare: int, bandwidth: int, lengths: tuple[int, ...], rng: Generator
) -> Terms:
    """Each spare place splits a fitted tone in two, or holds half of a pair that cancels. They
    share their bins on the counting grid, which was read last, and on as many others as can be."""
    truth = dict(fit)
    for w in rng.permutation(list(fit))[: rng.integers(spare) + 1].tolist():
        step = lengths[-1]
        for length in rng.permutation(lengths[:-1]).tolist():
            step *= length if 2 * step * length < bandwidth else 1
        above, below = wrapped(w + step, bandwidth), wrapped(w - step, bandwidth)
        if len({above, below} - set(truth)) < 2 or len(truth) == len(fit) + spare:
            continue
        if rng.integers(2) or len(truth) + 2 > len(fit) + spare:
            truth[above] = truth[below] = truth.pop(w) / 2
        else:
            truth[above], truth[below] = 0.3, -0.3
    return truth


def in_the_spare_places(rng: Generator, backend: str = "cpu") -> Iterator[Trial]:
    while True:
        is_array, tones = bool(rng.integers(2)), int(2 ** rng.uniform(1, 5))
        bandwidth, noise = some_band(is_array, rng), rng.choice([0, 0, 1e-4, 0.01])
        fit, spare = some_terms(bandwidth, tones, 6, rng), int(rng.integers(1, min(tones, 6)))
        stage = stage_from(bandwidth, tones + spare, 256, NOISY_RATIO, FLAT if is_array else DIRECT)
        x = signal_of(fit, bandwidth, is_array, noise, rng)
        right, lengths = judge(fit, x, stage, tones + spare, noise, backend)
        for _ in range(8 if right.status == "certified" else 0):
            if (truth := _with_room_filled(fit, spare, bandwidth, lengths, rng)) != fit:
                x = signal_of(truth, bandwidth, is_array, noise, rng)
                yield Trial(truth, judge(fit, x, stage, tones + spare, noise, backend)[0])


def equal_on_the_first_stage(rng: Generator, backend: str = "cpu") -> Iterator[Trial]:
    """The fit has half of some tones that cancel on the stage, and the signal the other half."""
    while True:
        bandwidth, shared = 2 ** int(rng.integers(32, 54)), int(rng.integers(1, 40))
        stage = first_stage(bandwidth, shared + 3, False)
        start = -int(rng.integers(bandwidth // 8, bandwidth // 2))
        places = list(hidden := vanishing_on(list(stage.layout.grids), start, 6) or {})
        rng.shuffle(places)
        both = some_terms(bandwidth, shared + 3 - (len(places) + 1) // 2, 6, rng)
        fit = both | {w: -hidden[w] for w in places[::2]}
        truth = both | {w: hidden[w] for w in places[1::2]}
        if hidden:
            x = signal_of(truth, bandwidth, False, 0, rng)
            yield Trial(truth, judge(fit, x, stage, shared + 3, 0, backend)[0])


WRONG_FITS = {
    "a wrong fit, like the signal on the grids chosen for it": on_chosen_grids,
    "a wrong fit, with tones in the spare places": in_the_spare_places,
    "a wrong fit, equal to the signal on the first stage": equal_on_the_first_stage,
}
