"""Saved plans."""

import json
from typing import Any

from ..._errors import InputError, one_of, shown
from ..._result import grid_to_dict
from ._fixed_grids import Outline, outline_for
from ._settings import METHODS, Settings, checked_settings

PLAN_FORMAT = 1
_OPTIONS = ("certify", "sparsity", "seed", "constants", "max_samples", "max_memory")


def saved_plan(settings: Settings, outline: Outline) -> dict[str, Any]:
    grids = outline.grids
    return {
        "format": PLAN_FORMAT,
        **{name: value for name, value in settings._asdict().items() if name != "adaptive"},
        "method": outline.method,
        "requested_method": settings.method,
        "source": "array" if outline.interpolated else "sampler",
        "samples": sum(grid.length * max(grid.taps, 1) for grid in grids),
        "memory": outline.memory,
        "grids": [grid_to_dict(grid) for grid in grids],
    }


def _number(text: str) -> float:
    """Some JSON writers give a million as 1e+06."""
    return int(value) if (value := float(text)).is_integer() else value


def _opened(saved: Any) -> tuple[Settings, Outline]:
    if saved["format"] != PLAN_FORMAT:
        raise InputError(
            f"the plan has format {shown(saved['format'])}, and this release reads "
            f"{PLAN_FORMAT}; upgrade primetone"
        )
    options = {name: saved[name] for name in _OPTIONS}
    settings = checked_settings(
        saved["bandwidth"], saved["k"], saved["requested_method"], **options
    )
    method = one_of("the plan's method", saved["method"], METHODS[1:])
    interpolated = one_of("source", saved["source"], ("sampler", "array")) == "array"
    grids = [(grid["length"], grid["shift"]) for grid in saved["grids"]]
    outline = outline_for(settings._replace(method=method), interpolated)
    if grids != [(grid.length, grid.shift) for grid in outline.grids]:
        raise InputError("the plan's grids are not those of its settings; make the plan again")
    return settings, outline


def opened_plan(text: str | bytes) -> tuple[Settings, Outline]:
    try:
        text = text.lstrip("\ufeff") if isinstance(text, str) else text
        return _opened(json.loads(text, parse_float=_number))
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"this is not a saved plan: {cause}") from None
