"""What a nonlinear system makes of one tone or two."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._caveats import Caveat

KINDS = ("tone", "image", "mixed", "harmonic")  # as in gpu_kernels/tones/distortion.cu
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
    kind: str
    orders: tuple[int, ...]  # of each tone


@lru_cache(maxsize=32)
def products_of(tones: int, harmonics: int, real: bool) -> tuple[Product, ...]:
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
    return tuple(products)


def of_folds(products: Sequence[Product], folds: Sequence[int]) -> Caveat:
    """`folds` has 0 for each product that stands alone, 1 if it falls on DC, and so on."""
    names = ["", "DC", *(product.name for product in products)]
    told = [f"{each.name} on {names[on]}" for each, on in zip(products, folds, strict=True) if on]
    more = f" and {len(told) - _MOST_TOLD} more" * (len(told) > _MOST_TOLD)
    return Caveat(
        "lines_fold",
        "Lines fold together, and each such pair is measured as its second: "
        f"{', '.join(told[:_MOST_TOLD])}{more}. A slightly different test frequency would "
        "part them.",
    )
