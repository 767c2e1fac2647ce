"""What a nonlinear system makes of one tone or two, and where that shows."""

from typing import NamedTuple

import numpy as np

from ..._caveats import Caveat
from .._waves import Reals
from ._record import Record

_TOGETHER = 0.5  # bins; lines that are nearer cannot be measured apart without much more noise
_MOST_TOLD = 4
_MIXED = {
    "2f1-f2": (2, -1),
    "2f2-f1": (-1, 2),
    "f2-f1": (-1, 1),
    "f1+f2": (1, 1),
    "2f1+f2": (2, 1),
    "2f2+f1": (1, 2),
}


class Product(NamedTuple):
    name: str
    kind: str  # "tone", "image", "mixed" or "harmonic"
    orders: tuple[int, ...]  # of each tone


def products_of(tones: int, harmonics: int, real: bool) -> list[Product]:
    """Likelier ones first. In IQ, each branch's own distortion lies at negative multiples too."""
    names = ("f",) if tones == 1 else ("f1", "f2")

    def multiples(order: int, kind: str, name: str) -> list[Product]:
        orders = (order * np.eye(tones, dtype=int)).tolist()
        return [Product(name.format(n), kind, tuple(o)) for n, o in zip(names, orders, strict=True)]

    products = multiples(1, "tone", "{}")
    products += [] if real else multiples(-1, "image", "image" if tones == 1 else "image of {}")
    products += [Product(name, "mixed", orders) for name, orders in _MIXED.items() if tones == 2]
    for order in range(2, harmonics + 1):
        for signed in (order,) if real else (order, -order):
            products += multiples(signed, "harmonic", f"{signed}{{}}")
    return products


def placed(
    products: list[Product], tones: Reals, record: Record, fold_aliases: bool
) -> tuple[list[Product], list[Caveat]]:
    """Those that can be measured, and warnings of those that fall on another line."""
    at = np.array([product.orders for product in products]) @ tones / record.hertz
    shown, half = record.folded(at, record.length)[0], record.length / 2
    kept, names, places, told = [], ["DC"], np.zeros(1), []
    for product, true, place in zip(products, at, shown, strict=True):
        # Uneven instants alias nothing exactly, and know little beyond half their usual rate.
        if abs(true) > half + 1e-3 and not (fold_aliases and record.times is None):
            continue
        gaps = abs((places - place + half) % record.length - half)
        if gaps.min() < _TOGETHER and product.kind != "tone":
            told.append(f"{product.name} on {names[gaps.argmin()]}")
            continue
        kept.append(product)
        names.append(product.name)
        places = np.append(places, place)
    listed = ", ".join(told[:_MOST_TOLD]) + f" and {len(told) - _MOST_TOLD} more" * (
        len(told) > _MOST_TOLD
    )
    sentence = Caveat(
        "lines_fold",
        f"Lines fold together, and each such pair is measured as its second: {listed}. A slightly "
        "different test frequency would part them.",
    )
    return kept, [sentence] * bool(told)
