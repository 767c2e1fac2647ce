"""Plans that come back with the streams that were sampled by them."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from ... import Grid, InputError, Plan, Streams
from ..._errors import whole
from ..._result import grid_to_dict
from .._encoding import encoded
from .._problems import over
from .._settings import Settings
from ..request._schemas import SavedPlan, TonesRequest, TransformRequest

_FIXED = {
    *("k", "bandwidth", "method", "certify", "sparsity"),
    *("seed", "constants", "adaptive", "dynamic_range"),
}
_SPENT = {"decay", "decay_rate", "delta"}  # a plan holds only the sparsity that they gave

_from_json = lru_cache(maxsize=16)(Plan.from_json)


def count_in(plan: SavedPlan | None, name: str) -> int | None:
    value = plan and (plan.model_extra or {}).get(name)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return None if value is None else whole(f"the plan's {name}", value, 1, 2**62)


def _without_starts(plan: SavedPlan) -> list[dict[str, Any]]:
    return [{name: grid[name] for name in grid if name != "starts"} for grid in plan.grids]


def _require_agreement(stated: dict[str, Any], saved: dict[str, Any]) -> None:
    for name, value in stated.items():
        if value not in (saved.get(name), saved.get(f"requested_{name}")):
            raise InputError(
                f"{name} is {value!r}, but the plan's is {saved.get(name)!r:.40}; leave it out"
            )


def opened(request: TransformRequest, most_samples: int, settings: Settings) -> Plan:
    """Within this server's limits, whatever those that it was made under."""
    assert request.plan
    saved = (request.plan.model_extra or {}) | {"grids": _without_starts(request.plan)}
    if max(count_in(request.plan, name) or 0 for name in ("k", "sparsity")) > settings.max_k:
        raise over("max_k", settings.max_k, "the plan's k or sparsity")
    for name, most in (("max_samples", most_samples), ("max_memory", settings.max_memory)):
        saved[name] = min(count_in(request.plan, name) or most, most)
    plan = _from_json(encoded(saved))
    stated = request.model_dump(include=_FIXED | _SPENT, exclude_defaults=True)
    _require_agreement(stated, {"adaptive": False} | saved)
    return plan


def as_planned(request: TonesRequest) -> TonesRequest:
    """With the length, k and method of its plan, if it has one."""
    if not request.plan:
        return request
    saved = request.plan.model_extra or {}
    if "length" not in saved:
        raise InputError("the plan is not one for tones, since it has no length")
    planned = {name: count_in(request.plan, name) or request.k for name in ("length", "k")}
    stated = request.model_dump(include={"length", "k"}, exclude_defaults=True)
    _require_agreement(stated, planned)
    method = str(saved.get("requested_method", request.method))
    return request.model_copy(update=planned | {"method": method})


def require_same_grids(plan: SavedPlan, grids: Iterable[Grid]) -> None:
    if _without_starts(plan) != list(map(grid_to_dict, grids)):
        raise InputError("the plan's grids are not those of its length and k; make the plan again")


def require_streams(grids: Iterable[Grid], streams: Streams) -> None:
    for grid in grids:
        if (grid.length, grid.shift, grid.taps) not in streams._streams:
            raise InputError(
                f"the streams do not fit the plan: none has length {grid.length:,}, shift "
                f"{grid.shift:,} and taps {grid.taps}"
            )
