"""Saved plans.

Format 2 says in `route` what each of its grids is for, and is run from that. Format 1 has no route:
its grids are those that `outline_of` gives a plan that is not adaptive. `dynamic_range` is there
only if it was given; it changes no grid, so a release that ignores it still runs the plan.
"""

import json
import math
from typing import Any

from ..._errors import InputError, one_of, shown, whole
from ..._result import grid_to_dict
from ...grids._interpolation import DIRECT, ELEMENTS, FLAT, SHARP, Kernel
from ...grids._layout import Layout
from ._certificate_grids import Shape
from ._cost import dense_memory
from ._fixed_grids import Outline, outline_for
from ._majority_grids import Election
from ._peel_stages import EXACT_RATIO, Stage
from ._settings import METHODS, Settings, checked_settings

PLAN_FORMAT = 2
_OPTIONS = ("certify", "sparsity", "seed", "constants", "max_samples", "max_memory")
_LONGEST = 2**31 - 1  # of a grid, whose bins the kernels number in 32 bits
_MOST_SHIFTS = 64


def _route(outline: Outline) -> dict[str, Any]:
    route: dict[str, Any] = {}
    if stage := outline.stage:
        shifts, taps = [shift for _, shift in stage.layout.patterns], stage.layout.kernel.taps
        route["stage"] = {"lengths": list(stage.layout.moduli), "shifts": shifts, "taps": taps}
    if vote := outline.vote:
        factors = [factor for factor, _ in vote.layout.patterns]
        route["vote"] = {"moduli": list(vote.layout.moduli), "factors": factors}
        route["vote"]["quorum"] = vote.quorum
    if outline.check:
        route["check"] = {"lengths": list(outline.check.moduli)}
    if outline.certificate:
        route["certificate"] = dict(zip(("least", "primes"), outline.certificate, strict=True))
    return route


def saved_plan(settings: Settings, outline: Outline) -> dict[str, Any]:
    grids = outline.grids
    return {
        "format": PLAN_FORMAT,
        **{name: value for name, value in settings._asdict().items() if value is not None},
        "method": outline.method,
        "requested_method": settings.method,
        "source": "array" if outline.interpolated else "sampler",
        "samples": sum(grid.length * max(grid.taps, 1) for grid in grids),
        "memory": outline.memory,
        "route": _route(outline),
        "grids": [grid_to_dict(grid) for grid in grids],
    }


def _numbers(name: str, values: Any, least: int, most: int) -> tuple[int, ...]:
    if not isinstance(values, list) or not values:
        raise InputError(f"the plan's {name} must be a list of integers, not {shown(values)}")
    numbers = tuple(whole(f"each of the plan's {name}", value, least, most) for value in values)
    if len(set(numbers)) < len(numbers):
        raise InputError(f"the plan's {name} must all differ")
    return numbers


def _require_coprime(numbers: tuple[int, ...]) -> None:
    product = 1
    for number in numbers:
        if math.gcd(product, number) > 1:
            raise InputError(f"the plan's moduli and factors must be coprime, and {number} is not")
        product *= number


def _stage(settings: Settings, interpolated: bool, saved: Any) -> Stage:
    bandwidth = settings.bandwidth
    lengths = _numbers("lengths", saved["lengths"], 2, _LONGEST)
    shifts = _numbers("shifts", saved["shifts"], 0, max(bandwidth - 1, 1))
    kernels: dict[int, Kernel] = {1: ELEMENTS, 16: SHARP} if interpolated else {0: DIRECT}
    kernel = kernels.get(saved["taps"])
    if kernel is None or (kernel is ELEMENTS and any(bandwidth % length for length in lengths)):
        raise InputError(f"the plan's source and lengths do not allow {shown(saved['taps'])} taps")
    is_ladder = shifts[:2] == (0, 1) and sorted(shifts) == list(shifts)
    if len(lengths) < 2 or not is_ladder or len(shifts) > _MOST_SHIFTS:
        raise InputError(
            "the plan's stage needs two lengths or more, and shifts that rise from 0, 1"
        )
    stage = Stage(bandwidth, settings.sparsity, lengths, EXACT_RATIO, kernel, shifts=shifts)
    settings.require("peeling", stage.layout.points, stage.memory, "make the plan again")
    return stage


def _vote(settings: Settings, interpolated: bool, saved: Any) -> Election:
    moduli = _numbers("moduli", saved["moduli"], settings.sparsity + 1, _LONGEST)
    factors = _numbers("factors", saved["factors"], 1, _MOST_SHIFTS)
    kernel = FLAT if interpolated else DIRECT
    widest = 16 * kernel.bands * max(moduli) * sum(factors)
    settings.require("the vote", sum(moduli) * sum(factors), widest, "make the plan again")
    _require_coprime((*factors, *moduli))
    quorum = whole("the plan's quorum", saved["quorum"], len(moduli) // 2 + 1, len(moduli))
    layout = Layout(settings.bandwidth, moduli, [(factor, 0) for factor in factors], kernel)
    vote = Election(layout, settings.sparsity, quorum)
    settings.require("the vote", 0, vote.memory, "make the plan again")
    return vote


def _outline(method: str, settings: Settings, interpolated: bool, route: Any) -> Outline:
    outline, cure = Outline(settings.bandwidth, method, interpolated), "make the plan again"
    if method == "dense":
        settings.require(
            'method="dense"', settings.bandwidth, dense_memory(settings.bandwidth), cure
        )
        return outline
    if method == "peel":
        stage = _stage(settings, interpolated, route["stage"])
        outline, kernel = outline._replace(stage=stage), SHARP
        is_checked = stage.layout.kernel is ELEMENTS
    else:
        vote = _vote(settings, interpolated, route["vote"])
        outline, kernel = outline._replace(vote=vote), vote.layout.kernel
        is_checked = not settings.certify
    if is_checked:
        lengths = _numbers("lengths", route["check"]["lengths"], 2, _LONGEST)
        settings.require("the check", sum(lengths), 64 * max(lengths), cure)
        outline = outline._replace(check=Layout(settings.bandwidth, lengths, kernel=kernel))
    if proof := route.get("certificate"):
        shape = Shape(
            *(whole(f"the plan's {n}", proof[n], 1, _LONGEST) for n in ("least", "primes"))
        )
        settings.require("the certificate", shape.points, 64 * shape.first, cure)
        outline = outline._replace(certificate=shape)
    return outline


def _number(text: str) -> float:
    """Some JSON writers give a million as 1e+06."""
    return int(value) if (value := float(text)).is_integer() else value


def _opened(saved: Any) -> tuple[Settings, Outline]:
    if saved["format"] not in (1, PLAN_FORMAT):
        raise InputError(
            f"the plan has format {shown(saved['format'])}, and this release reads 1 and "
            f"{PLAN_FORMAT}; upgrade primetone"
        )
    is_first = saved["format"] == 1
    options = {name: saved[name] for name in _OPTIONS}
    settings = checked_settings(
        *(saved["bandwidth"], saved["k"], saved["requested_method"]),
        **options,
        adaptive=not is_first and saved["adaptive"],
        dynamic_range=saved.get("dynamic_range"),
    )
    method = one_of("the plan's method", saved["method"], METHODS[1:])
    interpolated = one_of("source", saved["source"], ("sampler", "array")) == "array"
    grids = [(grid["length"], grid["shift"]) for grid in saved["grids"]]
    if is_first:
        outline = outline_for(settings._replace(method=method), interpolated)
    else:
        outline = _outline(method, settings, interpolated, saved["route"])
    # The count comes first, since the primes of a certificate take time to find.
    is_short = outline.certificate and outline.certificate.grids > len(grids)
    if is_short or grids != [(grid.length, grid.shift) for grid in outline.grids]:
        told = "settings" if is_first else "route"
        raise InputError(f"the plan's grids are not those of its {told}; make the plan again")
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
