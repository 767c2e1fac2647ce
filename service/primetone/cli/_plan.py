"""`primetone plan`."""

import json
from itertools import groupby
from typing import Any

from .. import InputError, Plan, propose_rates
from ..present._text import aligned

_OPTIONS = (
    "method",
    "certify",
    "sparsity",
    "seed",
    "source",
    "constants",
    "decay",
    "decay_rate",
    "delta",
    "adaptive",
    "dynamic_range",
)
_MOST_ROWS = 12


def _rates(options: Any) -> str:
    if options.max_rate is None:
        raise InputError("--band needs --max-rate, the fastest ADC clock")
    rates = propose_rates(options.band, options.k, options.max_rate, real=not options.iq)
    if options.json:
        return json.dumps({"rates": rates})
    rows = [(str(number), f"{rate:.12g}") for number, rate in enumerate(rates, 1)]
    return "\n".join(aligned([("ADC", "rate, Hz"), *rows]))


def _grids(options: Any) -> str:
    made = Plan(options.bandwidth, options.k, **{name: getattr(options, name) for name in _OPTIONS})
    if options.json:
        return made.to_json()
    rows = [
        (str(length), str(taps or 1), ", ".join(str(grid.shift) for grid in grids))
        for (length, taps), grids in groupby(made.grids, lambda grid: (grid.length, grid.taps))
    ]
    shown = [("length", "taps", "shifts"), *rows[:_MOST_ROWS]]
    lines = [
        f"{made.method}: {len(made.grids):,} grids, {made.samples:,} samples "
        f"({made.samples / made.bandwidth:.2g} of the band), {made.memory / 1e6:,.1f} MB",
        *(
            f"{head}  {row[2]}"
            for head, row in zip(aligned([r[:2] for r in shown]), shown, strict=True)
        ),
    ]
    if len(rows) > _MOST_ROWS:
        lines.append(f"and {len(rows) - _MOST_ROWS:,} more lengths; --json lists every grid")
    return "\n".join(lines)


def plan(options: Any) -> int:
    print(_rates(options) if options.band else _grids(options))
    return 0
