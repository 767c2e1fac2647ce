"""The part of a record in which its tones are there and settled."""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..._caveats import Caveat
from ..._synthesis import Reals
from ._record import Record

_BLOCKS, _FEWEST_BLOCKS = 256, 6  # side by side; with fewer, none is the usual one
_SHORTEST_BLOCK, _BLOCK_CYCLES = 128, 2  # in samples and in cycles, to leave a misfit to judge
_TONE_TERMS, _OTHER_TERMS = 5, 2  # of the polynomial envelope of a line in one block
_ABSENT = 0.01  # of the tones' highest power in a block
_BROKEN = 6  # times the misfit that three quarters of the blocks stay under
_FAINT = 1e-14  # of the tones' power; a misfit under it is the polynomials' own
_SETTLING = 2  # times as long as a rise breaks the blocks, it then still moves the tone
_SMALL_CHANGE = 1e-4  # of the tones' power in a block; a step of a few percent leaves less
_COSTLY = 0.2  # of all misfits, which is 1 dB of noise before following takes most of it out
_MOST_TOLD = 3


def _shapes(record: Record, width: int, frequencies: Reals, terms: int) -> NDArray[Any]:
    places = np.linspace(-1, 1, width)
    turns = np.exp(2j * np.pi * np.outer(frequencies / record.rate, np.arange(width)))
    shapes = (turns[:, None] * np.vander(places, terms, increasing=True).T).reshape(-1, width)
    return np.vstack([shapes.real, shapes.imag]) if record.real else shapes


def _blocks(
    record: Record, starts: NDArray[np.intp], width: int, tones: Reals, others: Reals
) -> tuple[Reals, NDArray[Any]]:
    """Each block is fitted on its own. The tones' energy in each, and what the fit leaves."""
    flat = _shapes(record, width, np.zeros(1), _OTHER_TERMS)[:_OTHER_TERMS]
    own = _shapes(record, width, tones, _TONE_TERMS)
    shapes = np.linalg.qr(np.vstack([flat, own, _shapes(record, width, others, _OTHER_TERMS)]).T)[0]
    left = sliding_window_view(record.rows[0], width)[starts]
    parts = left @ shapes.conj()
    left -= parts @ shapes.T
    return (abs(parts[:, len(flat) : len(flat) + len(own)]) ** 2).sum(axis=1), left


def _runs(is_in: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The first of each, and the one after its last."""
    return np.flatnonzero(np.diff(is_in, prepend=False, append=False)).reshape(-1, 2)


def settled_part(
    record: Record, tones: Reals, others: Reals, has_clicks: bool
) -> tuple[slice, list[Caveat]]:
    """The longest, and a warning if it is not the whole. Clicks are the converter's, and stay."""
    count, rate, whole = record.count, record.rate, slice(0, record.count)
    cycle = rate / max(abs(tones).min(), record.hertz)
    width = max(_SHORTEST_BLOCK, count // _BLOCKS, math.ceil(_BLOCK_CYCLES * cycle))
    if not record.is_even or count < _FEWEST_BLOCKS * width:
        return whole, []
    starts = np.append(np.arange(0, count - width, width // 2), count - width)
    powers, left = _blocks(record, starts, width, tones, others)
    misfits = np.einsum("ij,ij->i", left.view(float), left.view(float))
    level = powers[powers > misfits].max(initial=np.median(powers))  # a click is no level
    is_absent = powers < _ABSENT * level
    usual = max(np.quantile(misfits[~is_absent], 0.75), _FAINT * level, record.waves.least * width)
    is_bad, faults = is_absent | (misfits > _BROKEN * usual), []
    # A small change of the source is followed like any other. Two blocks cover each sample.
    slight = min(_SMALL_CHANGE * level, _COSTLY * misfits[~is_bad].sum() / 2)
    for first, end in _runs(is_bad):
        begins, ends = starts[first] / rate, (starts[end - 1] + width) / rate
        if first == 0:
            is_bad[end:][: min(_SETTLING * np.sum(~is_absent[:end]), len(starts) // 4)] = True
            faults.append(f"a lead-in up to {ends:.4g} s")
        elif end == len(starts):
            faults.append(f"a dropout or a fade from {begins:.6g} s to the end")
        elif is_absent[first:end].any():
            faults.append(f"a dropout between {begins:.6g} s and {ends:.6g} s")
        elif has_clicks or (misfits[first:end] < slight).all():
            is_bad[first:end] = False
        else:
            worst = first + misfits[first:end].argmax()
            place = starts[worst] + abs(left[worst]).argmax()
            faults.append(
                f"a lost sample or a short dropout near sample {place:,} ({place / rate:.6g} s)"
            )
    if not faults or is_bad.all():
        return whole, []
    first, end = max(_runs(~is_bad), key=lambda run: run[1] - run[0])
    # A good block may overlap the faint edge of a fault, so the part keeps clear of the bad ones.
    start = int(starts[first - 1]) + width if first else 0
    stop = int(starts[end]) if end < len(starts) else count
    if stop - start < width:
        start, stop = int(starts[first]), int(starts[end - 1]) + width
    more = f", and {len(faults) - _MOST_TOLD} more" * (len(faults) > _MOST_TOLD)
    sentence = (
        f"The tone has {', and '.join(faults[:_MOST_TOLD])}{more}. Only the part from "
        f"{start / rate:.6g} s to {stop / rate:.6g} s was measured; follow=False (--no-follow) "
        "measures it all."
    )
    return slice(start, stop), [Caveat("part_measured", sentence)]
